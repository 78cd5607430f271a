"""The objects to compare: bytes in memory, or files that are read only when a block of pairs needs them."""

import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ncdcluster.errors import UserError

# The most that the matrix readers take; the matrix then has 200 MB.
MAX_OBJECTS = 5_000
MAX_OBJECT_BYTES = 256 << 20


@dataclass(frozen=True)
class StoredFile:
    """A file as it was when the job began."""

    path: Path
    size: int

    def __len__(self) -> int:
        return self.size

    def __bytes__(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                data = file.read(self.size + 1)
        except OSError as error:
            raise UserError(f"{self.path}: cannot be read: {error.strerror}.") from error
        if len(data) != self.size:
            raise UserError(f"{self.path}: its size changed during the job. Run again when it is complete.")
        return data


Object = bytes | StoredFile


def check_count(count: int) -> None:
    if count > MAX_OBJECTS:
        raise UserError(f"there are more than {MAX_OBJECTS:,} objects, which is the limit. Use a subset.")


def _stored_file(path: Path) -> StoredFile:
    try:
        status = path.stat()
    except OSError as error:
        raise UserError(f"{path}: cannot be read: {error.strerror}. Check the path.") from error
    if not stat.S_ISREG(status.st_mode):
        raise UserError(f"{path}: is not a regular file. Each object must be a file on disk.")
    if not os.access(path, os.R_OK):
        raise UserError(f"{path}: cannot be read: Permission denied.")
    # Absolute, since a worker may have another current folder.
    return StoredFile(path.absolute(), status.st_size)


def _as_bytes(item: Any, name: str) -> bytes:
    if isinstance(item, bytes):
        return item
    if isinstance(item, str):
        raise UserError(f"{name} is a str. Pass text as text.encode(), and a file as pathlib.Path(name).")
    try:
        view = memoryview(item)
    except (TypeError, ValueError):
        raise UserError(f"{name} is of type {type(item).__name__}. Pass bytes or a pathlib.Path.") from None
    if view.itemsize != 1 or view.ndim == 0:
        raise UserError(f"{name} is not a string of bytes. Encode it as text, or take its raw memory with .tobytes().")
    return view.tobytes()


def _checked_object(item: Any, index: int) -> Object:
    is_path = isinstance(item, os.PathLike)
    name = os.fspath(item) if is_path else f"object {index}"
    checked = _stored_file(Path(item)) if is_path else _as_bytes(item, name)
    if not len(checked):
        raise UserError(f"{name} is empty, so it has no compression distance. Leave it out.")
    if len(checked) > MAX_OBJECT_BYTES:
        raise UserError(
            f"{name} has {len(checked):,} bytes, and the limit is {MAX_OBJECT_BYTES >> 20} MiB. Use a part of it."
        )
    return checked


def checked_objects(objects: Iterable[Any]) -> list[Object]:
    """Refuse what has no distance or is too large, before any file is read."""
    if isinstance(objects, str | bytes | bytearray | os.PathLike | dict) or not isinstance(objects, Iterable):
        raise UserError(f"objects must be a list of bytes or of paths, and is of type {type(objects).__name__}.")
    checked: list[Object] = []
    for index, item in enumerate(objects):
        check_count(index + 1)
        checked.append(_checked_object(item, index))
    if not checked:
        raise UserError("there are no objects to compare.")
    return checked
