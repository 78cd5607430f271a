"""All that differs between Linux, macOS and Windows: syncing, files in use, names, signals and processes.

Where it can, it asks what the system offers and not for the system's name, since a drive from one system is often
mounted on another.
"""

import errno
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from ncdcluster.errors import UserError


def _on(platform: str) -> bool:
    return sys.platform == platform


def sync_descriptor(descriptor: int, *, flush_drive: bool = True) -> None:
    """Wait until an open file is on the disk.

    On macOS, ``fsync`` only hands it to the drive. ``flush_drive`` has the drive store all that it was handed.
    """
    # Windows has no fcntl, Linux no F_FULLFSYNC, and network shares refuse it.
    with suppress(ImportError, AttributeError, OSError):
        if flush_drive:
            fcntl = import_module("fcntl")
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some file systems cannot sync, or not a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def drop_from_cache(descriptor: int) -> None:
    """Let Linux reuse the memory that caches a synced file, which costs a busy writer less than finding more."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def sync(path: Path, *, flush_drive: bool = True) -> None:
    """Wait until a file's contents, or a folder's list of names, is on the disk."""
    try:
        # Windows syncs only a file that is open for writing.
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    except PermissionError:
        # Windows opens no folder. A file that we may not write is a link to one that was synced when it was made.
        return
    try:
        sync_descriptor(descriptor, flush_drive=flush_drive)
    finally:
        os.close(descriptor)


# Windows neither renames nor removes a file that is open, nor its folder. A virus scanner, a backup or a reader of
# the store lets go within a moment, and a spreadsheet does not.
PATIENCE_SECONDS = 8.0


def _patiently(action: Callable[[], object], path: Path, verb: str) -> None:
    give_up, pause = time.monotonic() + PATIENCE_SECONDS, 0.005
    while True:
        try:
            action()
            return
        except PermissionError as error:
            if time.monotonic() > give_up:
                raise UserError(
                    f"{path} cannot be {verb}: {error.strerror}. Close any program that has it open, check that you "
                    "may write there, and try again."
                ) from error
        time.sleep(pause)
        pause = min(2 * pause, 0.1)


def replace(source: Path, destination: Path) -> None:
    """Give a file or a folder the name ``destination``, which may be that of another file, but not of a folder."""
    _patiently(lambda: source.replace(destination), destination, "replaced")


def move_aside(path: Path, destination: Path) -> None:
    """Like ``replace``, for a ``path`` that is the user's and so is the one to name in an error."""
    _patiently(lambda: path.replace(destination), path, "replaced")


def remove(path: Path) -> None:
    """Remove a file, or a folder with all that is in it, if it exists."""
    _patiently(lambda: shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True), path, "removed")


def discard(path: Path) -> None:
    """Remove what is of no further use, or else leave it."""
    with suppress(OSError, UserError):
        remove(path)


_DEVICE_NAME = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\..*)?", re.IGNORECASE)


def check_name(path: Path) -> None:
    """Refuse a new path that Windows would reject, shorten, or take for a device or for a hidden part of a file."""
    for name in path.parts[bool(path.anchor) :] if _on("win32") else ():
        if _DEVICE_NAME.fullmatch(name):
            cause = f"keeps the name {name.split('.')[0]} for a device"
        elif found := re.search(r'[<>:"|?*\x00-\x1f]', name):
            cause = f"allows no {found[0]!r} in a name"
        elif name.endswith((".", " ")) and name != "..":
            cause = "allows no dot or space at the end of a name"
        else:
            continue
        raise UserError(f"{path}: Windows {cause}. Choose another name.")


def folded_name(name: str) -> str:
    """What two names share if Windows or macOS takes them for one file.

    >>> folded_name("Zo\\u00eb") == folded_name("ZOE\\u0308")
    True
    """
    return unicodedata.normalize("NFD", name).lower()


def relative_path(path: Path, folder: Path) -> str:
    """The way from ``folder`` to ``path``, written so that every system can follow it."""
    try:
        return os.path.relpath(path, folder).replace(os.sep, "/")
    except ValueError:
        # On Windows, no way leads from one drive to another.
        return path.as_posix()


def stop_signals() -> list[signal.Signals]:
    """The signals beside Ctrl-C that ask a program to end. Windows has Ctrl-Break, and no hang-up."""
    return [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def beyond_ctrl_c() -> dict[str, Any]:
    """Keywords for ``Popen``, with which the keys that stop this process do not reach the new one."""
    # Ctrl-Break reaches every process of a console, so on Windows the new one gets its own, without a window.
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | getattr(subprocess, "CREATE_NO_WINDOW", 0)
    return {"creationflags": flags} if flags or _on("win32") else {"start_new_session": True}


def reader_has_left(error: BaseException) -> bool:
    """Whether this is the error of printing into a closed pipe, which Windows calls an invalid argument."""
    on_windows = _on("win32") and isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or on_windows


def peak_memory() -> int:
    """The most bytes that this process has held."""
    import psutil

    if peak := getattr(psutil.Process().memory_info(), "peak_wset", 0):
        return peak
    if _on("linux"):
        # getrusage would include the peak of the process that started this one.
        status = Path("/proc/self/status").read_bytes().splitlines()
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith(b"VmHWM"))
    resource = import_module("resource")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


MANY_OPEN_FILES = 2**16


def allow_many_open_files() -> None:
    """Raise this process's limit on open files, which is often 1,024, as far as the system lets it."""
    # Windows has no such limit, and macOS refuses more than its kernel's.
    with suppress(ImportError, ValueError, OSError):
        resource = import_module("resource")
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = MANY_OPEN_FILES if hard == resource.RLIM_INFINITY else min(MANY_OPEN_FILES, hard)
        if 0 <= soft < most:
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def process_namespace() -> str:
    """What tells Linux's containers apart, which can share a host name and still number their processes apart."""
    try:
        return os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""


def require_linux_for_slurm() -> None:
    if system := {"win32": "Windows", "darwin": "macOS"}.get(sys.platform):
        raise UserError(
            f"SLURM needs Linux, and this is {system}. Copy the study and its data to the cluster, and submit it "
            'from a login node. To compute here, set kind = "local" in [cluster], and use `ncdcluster run`.'
        )
