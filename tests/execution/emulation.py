"""The rules of Windows and of macOS, imposed on this process under Linux.

Each function takes a ``pytest.MonkeyPatch``. Only ``ncdcluster.io.system`` is told the system's name, since the
libraries would then reach for what Linux lacks.
"""

import errno
import fcntl
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from ncdcluster.io import system

NEW_PROCESS_GROUP, NO_WINDOW = 0x200, 0x8000000
F_FULLFSYNC = 51


def _refusal(code, path):
    return OSError(code, os.strerror(code), os.fspath(path))


def _open_paths(processes):
    for process in processes:
        with suppress(OSError):
            for descriptor in os.listdir(f"/proc/{process}/fd"):
                with suppress(OSError):
                    yield os.readlink(f"/proc/{process}/fd/{descriptor}")


def windows(patch):
    real, processes = SimpleNamespace(**vars(os)), [os.getpid()]

    def require_closed(path):
        path = os.path.realpath(path)
        if any(one == path or one.startswith(f"{path}/") for one in _open_paths(processes)):
            raise _refusal(errno.EACCES, path)

    def open_(path, flags, *rest, **named):
        # A temporary file with no name stands for Windows' own, which goes when it is closed.
        if os.path.isdir(path) and flags & os.O_TMPFILE != os.O_TMPFILE:
            raise _refusal(errno.EACCES, path)
        return real.open(path, flags, *rest, **named)

    def fsync(descriptor):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise _refusal(errno.EBADF, "")
        real.fsync(descriptor)

    def replace(source, destination):
        require_closed(source)
        require_closed(destination)
        if os.path.isdir(destination):
            raise _refusal(errno.EACCES, destination)
        real.replace(source, destination)

    def rename(source, destination):
        if os.path.exists(destination):
            raise _refusal(errno.EEXIST, destination)
        replace(source, destination)

    def unlink(path, **named):
        require_closed(path)
        real.unlink(path, **named)

    def start(process, *arguments, creationflags=0, start_new_session=False, **named):
        # Windows ignores start_new_session.
        real_start(process, *arguments, start_new_session=bool(creationflags & NEW_PROCESS_GROUP), **named)
        processes.append(process.pid)

    def import_(name):
        return import_module(f"no_{name}" if name in ("fcntl", "resource") else name)

    real_start = subprocess.Popen.__init__
    for name, function in {"open": open_, "fsync": fsync, "replace": replace, "rename": rename}.items():
        patch.setattr(os, name, function)
    patch.setattr(os, "unlink", unlink)
    patch.setattr(os, "remove", unlink)
    patch.setattr(shutil, "_use_fd_functions", False)
    patch.setattr(shutil, "_rmtree_impl", shutil._rmtree_unsafe, raising=False)
    patch.setattr(subprocess.Popen, "__init__", start)
    patch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", NEW_PROCESS_GROUP, raising=False)
    patch.setattr(subprocess, "CREATE_NO_WINDOW", NO_WINDOW, raising=False)
    patch.delattr(signal, "SIGHUP")
    patch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    patch.setattr(system, "import_module", import_)
    _neither_is_linux(patch, "win32")


def macos(patch):
    """Returns the syncs as they happen, each as its kind and its path."""
    syncs, real_fcntl, real_fsync = [], fcntl.fcntl, os.fsync

    def note(kind, descriptor):
        syncs.append((kind, Path(os.readlink(f"/proc/self/fd/{descriptor}"))))
        real_fsync(descriptor)

    def control(descriptor, command, *rest):
        return note("drive", descriptor) if command == F_FULLFSYNC else real_fcntl(descriptor, command, *rest)

    patch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    patch.setattr(fcntl, "fcntl", control)
    patch.setattr(os, "fsync", lambda descriptor: note("file", descriptor))
    _neither_is_linux(patch, "darwin")
    return syncs


def _neither_is_linux(patch, platform):
    real_readlink = os.readlink

    def readlink(path, **named):
        if os.fspath(path).startswith("/proc/self/ns"):
            raise _refusal(errno.ENOENT, path)
        return real_readlink(path, **named)

    def fork():
        raise AssertionError("a process must be started by spawning")

    patch.setattr(os, "readlink", readlink)
    patch.setattr(os, "fork", fork)
    patch.setattr(system, "sys", SimpleNamespace(platform=platform))
