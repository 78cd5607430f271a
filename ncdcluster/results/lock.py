"""One driver a store, on file systems where ``flock`` does not reach across nodes.

The driver that created the highest ``lock.N`` holds the store, and rewrites that file every second. A
newcomer takes over by creating ``lock.N+1``, which only one can do. It tells a dead holder on its own
machine by the process, and one elsewhere by the file standing still; no two clocks are compared. A holder
that was merely frozen finds the newer file before its next write, and stops.

A holder whose node is cut off from SLURM may still see the files, and so beats on while SLURM starts its job again
elsewhere. That later start of the same job takes over even from a live holder, and waits for it to stop writing.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from ncdcluster.errors import UserError
from ncdcluster.io import system
from ncdcluster.results.files import work_folder

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 12.0
STAND_DOWN_SECONDS = 60.0
RECORD_BYTES = 2048


def _this_machine() -> str:
    return f"{socket.gethostname()} {system.process_namespace()}".rstrip()


def _generations(folder: Path) -> list[int]:
    return sorted(int(path.suffix[1:]) for path in folder.glob("lock.*") if path.suffix[1:].isdigit())


def _read_record(path: Path) -> dict[str, Any]:
    for _ in range(3):
        with suppress(OSError, ValueError):
            return dict(json.loads(path.read_bytes()))
        # The holder may be in the middle of a write.
        time.sleep(0.02)
    return {}


def _known_to_live(record: dict[str, Any]) -> bool | None:
    """None when the record alone cannot tell."""
    if record.get("released"):
        return False
    if record.get("machine") != _this_machine():
        return None
    try:
        process = psutil.Process(record["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        return True if process.create_time() == record["started"] else None
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def live_driver(results: Path, patience: float = SILENCE_SECONDS) -> dict[str, Any] | None:
    """The record of the driver that is running on this store, if there is one."""
    generations = _generations(work_folder(results))
    return _live_holder(work_folder(results) / f"lock.{generations[-1]}", patience) if generations else None


def _live_holder(path: Path, patience: float) -> dict[str, Any] | None:
    first = record = _read_record(path)
    give_up = time.monotonic() + patience
    while (lives := _known_to_live(record)) is None and record == first and time.monotonic() < give_up:
        time.sleep(BEAT_SECONDS / 4)
        record = _read_record(path)
    return record if lives or (lives is None and record != first) else None


def describe_driver(record: dict[str, Any]) -> str:
    job = f", SLURM job {record['job']}" if record.get("job") else ""
    return f"process {record.get('pid')} on {record.get('host')}{job}"


def in_use(results: Path, record: dict[str, Any] | None) -> UserError:
    who = f" ({describe_driver(record)})" if record else ""
    return UserError(
        f"{results} is locked: another driver{who} is already running on it. "
        "Follow it with `ncdcluster status`, or stop it first."
    )


class StoreLock:
    """The right to write a result store, as a context manager.

    What is put in ``progress`` is published with each beat, for ``status``.
    """

    def __init__(self, results: Path) -> None:
        self.progress: dict[str, Any] = {}
        self._results = results
        self._folder = work_folder(results)
        self._released = threading.Event()
        self._heartbeat = threading.Thread(target=self._beat, name="ncdcluster-lock", daemon=True)
        self._identity: dict[str, Any] = {
            "machine": _this_machine(),
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "job": os.environ.get("SLURM_JOB_ID"),
            "restarts": int(os.environ.get("SLURM_RESTART_COUNT") or 0),
        }

    def __enter__(self) -> Self:
        system.check_name(self._results)
        self._folder.mkdir(parents=True, exist_ok=True)
        earlier = _generations(self._folder)
        holder = _live_holder(self._path(earlier[-1]), SILENCE_SECONDS) if earlier else None
        if holder and not self._is_restart_of(holder):
            raise in_use(self._results, holder)
        self._generation = earlier[-1] + 1 if earlier else 0
        try:
            self._path(self._generation).touch(exist_ok=False)
        except FileExistsError:
            raise in_use(self._results, None) from None
        try:
            self._write()
        except OSError:
            self._path(self._generation).unlink()
            raise
        self._heartbeat.start()
        if holder:
            self._await_release(self._path(earlier[-1]))
        self.confirm()
        for generation in earlier:
            system.discard(self._path(generation))
        return self

    def __exit__(self, *_error: object) -> None:
        self._release()

    def _is_restart_of(self, holder: dict[str, Any]) -> bool:
        mine = self._identity
        return bool(mine["job"]) and holder.get("job") == mine["job"] and holder.get("restarts", 0) < mine["restarts"]

    @staticmethod
    def _await_release(path: Path) -> None:
        give_up = time.monotonic() + STAND_DOWN_SECONDS
        while _live_holder(path, SILENCE_SECONDS) and time.monotonic() < give_up:
            time.sleep(BEAT_SECONDS / 4)

    def _release(self) -> None:
        self._released.set()
        self._heartbeat.join()
        with suppress(OSError):
            self._write()

    def confirm(self) -> None:
        """Call before each write to the store, and now and then between writes."""
        if _generations(self._folder)[-1:] != [self._generation]:
            # At once, since releasing the workers of a node that is cut off takes long.
            self._release()
            raise UserError(f"{self._results}: another driver took over, or the lock was removed; this one stops.")

    def _path(self, generation: int) -> Path:
        return self._folder / f"lock.{generation}"

    def _write(self) -> None:
        record = {**self._identity, **self.progress, "beat": time.time(), "released": self._released.is_set()}
        # In place: it needs no room on a full disk, and NFS clients see it at their next open.
        with self._path(self._generation).open("r+b") as file:
            file.write(json.dumps(record).encode().ljust(RECORD_BYTES))
            file.truncate()

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                self._write()
