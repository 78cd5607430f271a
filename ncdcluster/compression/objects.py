"""The objects to compare: bytes in memory, or files that are found by name and read only when they are needed."""

import os
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from ncdcluster.errors import UserError
from ncdcluster.io.text import read_text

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


Note = Callable[[str], None]

# Room for the most objects, each with the longest path that Linux allows.
MAX_LIST_BYTES = MAX_OBJECTS * 4096


def _folder_files(folder: Path, output: Path | None, note: Note) -> list[Path]:
    """A folder's files, sorted by code point so that the order depends on no locale or file system."""
    files: list[Path] = []
    skipped: list[str] = []
    own_output = output.name if output and output.parent.resolve() == folder.resolve() else None
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or entry.is_dir() or entry.name == own_output:
                skipped.append(entry.name)
            else:
                files.append(folder / entry.name)
                check_count(len(files))
    if not files:
        raise UserError(f"{folder} holds no files. Subfolders and hidden files are not searched; name them.")
    if skipped:
        shown = ", ".join(sorted(skipped)[:5]) + (f" and {len(skipped) - 5:,} more" if skipped[5:] else "")
        note(f"note: left out of {folder} (subfolders, hidden files and the output): {shown}")
    return sorted(files, key=lambda path: path.name)


def _resolved(folder: Path, line: str) -> Path:
    """The path on a line. Spaces around it are dropped, unless a file's name really has them."""
    return folder / (line if os.path.exists(folder / line) else line.strip())


def _missing(folder: Path, lines: dict[int, str]) -> list[int]:
    """The numbers of the lines that name nothing. A list beyond the limit is not searched to its end."""
    searched = islice(lines.items(), MAX_OBJECTS)
    return [number for number, line in searched if not os.path.exists(_resolved(folder, line))]


def listed_files(path: Path, note: Note) -> list[Path]:
    """The files that a list names. All relative paths start at the list's folder, or else at the current one."""
    if path.is_file() and path.stat().st_size > MAX_LIST_BYTES:
        raise UserError(f"{path} is too large for a list of at most {MAX_OBJECTS:,} files.")
    text = read_text(path)
    lines = {number: line for number, line in enumerate(text.split("\n"), start=1) if line.strip()}
    if not lines:
        raise UserError(f"{path} is empty. A list file holds one path a line.")
    folder = min(path.parent, Path(), key=lambda start: len(_missing(start, lines)))
    if missing := _missing(folder, lines):
        raise UserError(
            f"{path}, line {missing[0]}: there is no file {lines[missing[0]][:200]!r}. A list file holds one path "
            "a line, relative to the list's folder."
        )
    check_count(len(lines))
    if folder != path.parent:
        note(f"note: the paths in {path} are taken from the current folder, as they are not beside the list")
    return [_resolved(folder, line) for line in lines.values()]


def named_files(paths: Sequence[Path], output: Path | None, note: Note) -> list[Path]:
    """The files that the paths name, in order, with folders expanded. A file alone is read as a list."""
    if len(paths) == 1 and paths[0].exists() and not paths[0].is_dir():
        try:
            return listed_files(paths[0], note)
        except UserError as error:
            raise UserError(
                f"{error} (A file given alone is read as a list. To compare files, name two or more.)"
            ) from None
    files: list[Path] = []
    for path in paths:
        if not path.exists():
            raise UserError(f"{path} does not exist. Check the path.")
        files += _folder_files(path, output, note) if path.is_dir() else [path]
        check_count(len(files))
    return files


def file_labels(files: Sequence[Path], style: str) -> list[str]:
    """Each file's ``name``, ``stem`` or ``path``; no two may be equal."""
    labels = [path.as_posix() if style == "path" else getattr(path, style) for path in files]
    label, times = Counter(labels).most_common(1)[0]
    if times > 1:
        first, second, *_ = (path for path, own in zip(files, labels, strict=True) if own == label)
        if first == second:
            raise UserError(f"{first} is given twice, so the label {label!r} is repeated. Give each file once.")
        raise UserError(
            f"the label {label!r} is repeated: it names both {first} and {second}. Rename one, or use --labels path."
        )
    return labels
