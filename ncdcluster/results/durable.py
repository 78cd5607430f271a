"""The arrays of a result store, opened so that each write is on the disk before the next begins."""

import asyncio
from pathlib import Path

import zarr
from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from ncdcluster.io.durable import replace_durably, sync


class _SyncedStore(LocalStore):
    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(replace_durably, self.root / key, value.to_bytes())

    async def delete(self, key: str) -> None:
        if (self.root / key).exists():
            await super().delete(key)
            await asyncio.to_thread(sync, self.root)


def open_synced(folder: Path, *, keep_empty_chunks: bool = False) -> zarr.Array:
    """An array to write to. Zarr leaves out a chunk that holds only the fill value, unless ``keep_empty_chunks``."""
    with zarr.config.set({"array.write_empty_chunks": keep_empty_chunks}):
        return zarr.open_array(_SyncedStore(folder), mode="r+")
