"""A result store's files: the work folder beside it, durable writes, and the errors of writing."""

import asyncio
import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zarr
from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from ncdcluster.errors import UserError
from ncdcluster.io import system
from ncdcluster.io.paths import replace_durably


def work_folder(results: Path) -> Path:
    return results.with_name(f"{results.name}.work")


@contextmanager
def explained_write_errors(results: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fix = "The disk is full. Free some space and run the study again; what was stored is kept."
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR):
            fix = "Set results to a place where you may write."
        else:
            raise
        raise UserError(f"cannot write {results}: {error.strerror}. {fix}") from error


class _SyncedStore(LocalStore):
    """Zarr's default pipeline of codecs writes by ``set`` and ``delete``, and its fused one by their twins."""

    def set_sync(self, key: str, value: Buffer) -> None:
        replace_durably(self.root / key, value.to_bytes())

    def delete_sync(self, key: str) -> None:
        if (self.root / key).exists():
            system.remove(self.root / key)
            system.sync(self.root)

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def delete(self, key: str) -> None:
        await asyncio.to_thread(self.delete_sync, key)


def open_synced(folder: Path, *, keep_empty_chunks: bool = False) -> zarr.Array:
    """An array to write to. Zarr leaves out a chunk that holds only the fill value, unless ``keep_empty_chunks``."""
    with zarr.config.set({"array.write_empty_chunks": keep_empty_chunks}):
        return zarr.open_array(_SyncedStore(folder), mode="r+")
