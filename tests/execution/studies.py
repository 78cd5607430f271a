"""Study files, drivers in their own processes, and comparisons, for the tests of the engine."""

import subprocess
import sys
import time
import warnings

import psutil
import xarray as xr

from ncdcluster import Study

SMALL = {
    "electrodes": {"m": 2, "c": 2, "repeats": 6, "permutations": 2, "null_repeats": 2},
    "grid": {"m": [1, 3, 9], "c": [2, 9], "repeats": 4, "subset_size": 2},
}

# Kills itself at its Nth rename, which is between writing a file and putting it in place.
DIES_MID_WRITE = """
import os, signal, sys
from ncdcluster.cli.main import main

left, place = int(sys.argv.pop(1)), sys.argv.pop(1)

def count(event, arguments):
    global left
    if event == "os.rename" and place in str(arguments[1]):
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(count)
sys.exit(main())
"""


def write_study(folder, data, **keys):
    folder.mkdir(exist_ok=True)
    path = folder / "study.toml"
    path.write_text(Study(data=data, **keys)._as_toml())
    return path


def open_plainly(results):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_datatree(results, engine="zarr").load()


def assert_same_results(first, second):
    first, second = open_plainly(first), open_plainly(second)
    groups = {name for name in first.children if "superseded" not in name}
    assert groups == set(second.children)
    for name in groups:
        xr.testing.assert_identical(first[name].to_dataset(), second[name].to_dataset())


def draws_done(results, group="electrodes"):
    try:
        return int((xr.open_zarr(results, group=group).status == 1).sum())
    except FileNotFoundError:
        return 0


def wait_until(condition, seconds=180):
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(0.2)
    return value


class DriverProcess(subprocess.Popen):
    """``ncdcluster run``, ended on leaving if the test did not see it out."""

    def __init__(self, study, dies_at=None, launcher=(), **options):
        program = ["-c", DIES_MID_WRITE, *map(str, dies_at)] if dies_at else ["-m", "ncdcluster"]
        self._log = study.with_name("driver-output.txt")
        with self._log.open("w") as log:
            super().__init__([*launcher, sys.executable, *program, "run", study], stdout=log, stderr=log, **options)

    @property
    def output(self):
        return self._log.read_text()

    def workers(self):
        return psutil.Process(self.pid).children()

    def ends_with(self, code):
        assert self.wait(timeout=400) == code, f"{self.returncode}: {self.output}"
        assert "Traceback" not in self.output, self.output

    def __exit__(self, *error):
        self.kill()
        super().__exit__(*error)


def all_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def listening_addresses(processes):
    return {
        connection.laddr
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
