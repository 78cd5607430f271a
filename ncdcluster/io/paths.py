"""Files and folders: checks whose errors name them, and writes that outlast a crash of the machine."""

import os
import re
import uuid
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from ncdcluster.errors import UserError
from ncdcluster.io import system

NEXUS_EXTENSIONS = (".nex", ".nexus", ".nxs")
PICTURE_EXTENSIONS = (".png", ".svg", ".pdf")

PathLike = str | os.PathLike[str]


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the file's name before any `UserError` raised inside."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def check_input(path: Path) -> None:
    if path.is_dir():
        raise UserError(f"{path} is a folder. Name a file in it.")
    if not path.exists():
        raise UserError(f"{path} does not exist. Check the path.")


def check_output(path: Path, overwrite: bool, extensions: Collection[str] | None = None) -> None:
    """Refuse a path that cannot or may not be written; cheap, so that it can come before the work."""
    if not path.exists():
        system.check_name(path)
    if path.is_dir():
        raise UserError(f"{path} is a folder. Name a file in it.")
    if extensions is not None and path.suffix.lower() not in extensions:
        raise UserError(f"{path}: the extension chooses the format. Use one of: {', '.join(extensions)}.")
    if not path.parent.is_dir():
        raise UserError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if path.is_file() and not overwrite:
        raise UserError(f"{path} exists. Choose another name, or replace it with --overwrite.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of ``path`` once it is complete."""
    if path.exists() and not path.is_file():
        # A pipe or a device is written to, not replaced.
        yield path
        return
    final = path.resolve()
    partial = final.with_name(f".ncdcluster-{os.getpid()}.partial")
    try:
        yield partial
        system.replace(partial, final)
    finally:
        system.discard(partial)


def natural_order(path: Path) -> list[str]:
    """So that run 2 comes before run 10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]


# A sync mostly waits, and a file system can serve many in one go.
SYNCS_AT_ONCE = 16


def sync_tree(folder: Path) -> None:
    """Sync a folder and all that is in it."""
    with ThreadPoolExecutor(SYNCS_AT_ONCE) as threads:
        # To flush a drive is slow, and the last sync does it for all.
        list(threads.map(lambda path: system.sync(path, flush_drive=False), folder.rglob("*")))
    system.sync(folder)


def replace_durably(path: Path, contents: bytes) -> None:
    """Replace a file. A crash leaves the old contents or the new, and after the return only the new."""
    # A short name, since Windows may limit a path to 260 characters.
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(contents)
            file.flush()
            system.sync_descriptor(file.fileno())
            system.drop_from_cache(file.fileno())
        system.replace(partial, path)
    finally:
        system.discard(partial)
    system.sync(path.parent)
