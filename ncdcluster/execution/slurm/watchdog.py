"""Removing a run's key and cancelling its workers' jobs, however the driver ends."""

import shlex
import subprocess
import uuid
from contextlib import suppress
from pathlib import Path

from ncdcluster.errors import UserError
from ncdcluster.execution.slurm.commands import command_environment
from ncdcluster.execution.slurm.queue import JobQueue
from ncdcluster.progress import note

RETRY_SECONDS, RETRIES = 15, 120
CANCEL_SECONDS = 30.0

# Each line of input is a quoted scancel command, and the input ends when the driver does. The drivers of one store
# share the keys' folder and the jobs' name, so nothing is touched once the folder has another owner.
SCRIPT = """\
trap "" INT TERM HUP
keys=$1 owner=$2 pause=$3 retries=$4 commands=
superseded() { now=$(cat "$keys/owner") && [ "$now" != "$owner" ]; }
while IFS= read -r command; do commands="$commands $command || failed=1;"; done
superseded || rm -rf "$keys"
until superseded; do
    failed=
    eval "$commands"
    [ "$failed" ] && [ $((retries -= 1)) -gt 0 ] || break
    sleep "$pause"
done
"""


class Watchdog:
    """A small shell that waits on a pipe, which closes however this process ends.

    While SLURM is out of reach the shell keeps trying, also after the driver has gone.
    """

    def __init__(self, queue: JobQueue, keys: Path) -> None:
        self._queue = queue
        self._keys = keys
        self._owner = uuid.uuid4().hex
        self._told: list[list[str]] = []
        self._shell = subprocess.Popen(
            ["sh", "-c", SCRIPT, "sh", str(self._keys), self._owner, str(RETRY_SECONDS), str(RETRIES)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            text=True,
            env=command_environment(),
            start_new_session=True,
        )
        self._released = False
        self.update()

    def claim_keys(self) -> None:
        """Mark the keys' folder as this driver's, which also stops the watchdogs of earlier ones."""
        (self._keys / "owner").write_text(self._owner)

    def update(self) -> None:
        """Tell the shell of any further cluster that jobs have gone to."""
        for command in self._queue.cancel_commands():
            if command not in self._told:
                self._told.append(command)
                print(shlex.join(command), file=self._shell.stdin, flush=True)

    def release(self) -> None:
        """Have the shell clean up now, and wait a little for the jobs to leave the queue."""
        if self._released:
            return
        self._released = True
        try:
            self._shell.communicate(timeout=CANCEL_SECONDS)
        except subprocess.TimeoutExpired:
            by_hand = "; ".join(map(shlex.join, self._told))
            note(f"SLURM has not cancelled the workers' jobs yet. If any stay in the queue, run: {by_hand}")
            return
        with suppress(UserError):
            # The folder is still there if another driver has it, and then the jobs are that driver's.
            self._queue.await_empty(give_up=self._keys.exists)
