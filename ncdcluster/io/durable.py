"""Writing files so that they outlast a crash of the machine."""

import errno
import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# A sync mostly waits, and a file system can serve many in one go.
SYNCS_AT_ONCE = 16


def _sync_descriptor(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some file systems cannot sync, or not a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def sync(path: Path) -> None:
    """Wait until a file's contents, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        _sync_descriptor(descriptor)
    finally:
        os.close(descriptor)


def sync_tree(folder: Path) -> None:
    """Sync a folder and all that is in it."""
    with ThreadPoolExecutor(SYNCS_AT_ONCE) as threads:
        list(threads.map(sync, [folder, *folder.rglob("*")]))


def replace_durably(path: Path, contents: bytes) -> None:
    """Replace a file. A crash leaves the old contents or the new, and after the return only the new."""
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(contents)
            file.flush()
            _sync_descriptor(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync(path.parent)
