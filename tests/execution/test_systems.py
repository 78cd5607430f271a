"""Windows and macOS, emulated: each of their rules, and then a user's whole way."""

import errno
import fcntl
import io
import json
import ntpath
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

import ncdcluster
from ncdcluster import Study, UserError, ingest, ingest_by_subject, simulate
from ncdcluster.cli.main import main
from ncdcluster.eeg.store import open_segments
from ncdcluster.execution import stopping
from ncdcluster.execution.driver import run_in_process
from ncdcluster.io import paths, system
from ncdcluster.results import lock
from ncdcluster.results.files import work_folder
from tests.execution import emulation
from tests.execution.studies import assert_same_results, open_plainly, write_study


@pytest.fixture
def windows(monkeypatch):
    emulation.windows(monkeypatch)
    monkeypatch.setattr(system, "PATIENCE_SECONDS", 0.05)


@pytest.fixture
def macos(monkeypatch):
    return emulation.macos(monkeypatch)


@pytest.fixture(scope="module")
def recording():
    return simulate(characters=1, runs=1, electrodes=["Cz"])


@contextmanager
def open_for_a_moment(path, monkeypatch):
    """As a virus scanner holds it: until the program under test has had to wait."""
    with path.open("rb") as file, monkeypatch.context() as patch:
        patch.setattr(system, "time", SimpleNamespace(monotonic=lambda: 0, sleep=lambda _: file.close()))
        yield
        assert file.closed


class TestSyncing:
    def test_windows_syncs_each_file_and_no_folder(self, tmp_path, monkeypatch):
        synced = []
        monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.readlink(f"/proc/self/fd/{descriptor}")))
        emulation.windows(monkeypatch)
        (tmp_path / "inner").mkdir()
        (tmp_path / "inner/file").touch()
        paths.sync_tree(tmp_path)
        assert synced == [str(tmp_path / "inner/file")]

    def test_macos_flushes_the_drive_before_and_after_a_rename(self, tmp_path, macos):
        paths.replace_durably(tmp_path / "chunk", b"1")
        assert [(kind, path.suffix or path) for kind, path in macos] == [("drive", ".partial"), ("drive", tmp_path)]

    def test_macos_flushes_the_drive_once_for_a_whole_folder(self, tmp_path, macos):
        (tmp_path / "file").touch()
        paths.sync_tree(tmp_path)
        assert macos == [("file", tmp_path / "file"), ("drive", tmp_path)]

    def test_macos_flushes_both_stores_and_each_write_of_results(self, tmp_path, recording, macos):
        ingest(recording, tmp_path / "eeg.zarr")
        assert macos[-1] == ("drive", tmp_path)
        keys = {"electrodes": {"m": 1, "c": 1, "repeats": 1}}
        run_in_process(Study(data=tmp_path / "eeg.zarr", results=tmp_path / "results.zarr", **keys), on_disk=True)
        assert ("drive", tmp_path / "results.zarr/electrodes/status") in macos
        assert {kind for kind, path in macos if path.suffix == ".partial"} == {"drive"}

    def test_a_share_that_cannot_flush_is_synced_as_far_as_it_can_be(self, tmp_path, macos, monkeypatch):
        def refuse(*_):
            raise OSError(errno.ENOTSUP, "Operation not supported")

        monkeypatch.setattr(fcntl, "fcntl", refuse)
        system.sync(tmp_path)
        assert macos == [("file", tmp_path)]


@pytest.mark.usefixtures("windows")
class TestOpenFilesOnWindows:
    def test_one_is_replaced_once_it_is_closed(self, tmp_path, monkeypatch):
        (chunk := tmp_path / "chunk").write_bytes(b"old")
        with open_for_a_moment(chunk, monkeypatch):
            paths.replace_durably(chunk, b"new")
        assert chunk.read_bytes() == b"new"

    def test_one_that_stays_open_is_named_and_kept(self, tmp_path):
        (table := tmp_path / "draws.csv").write_bytes(b"old")
        refusal = pytest.raises(UserError, match=r"draws.csv cannot be replaced.*Close any program")
        with table.open("rb"), refusal, paths.replacing(table) as partial:
            partial.write_bytes(b"new")
        assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]

    def test_a_segment_store_in_use_is_kept_whole_and_replaced_later(self, tmp_path, recording, monkeypatch):
        ingest(recording, store := tmp_path / "eeg.zarr", session="old")
        with (store / ".zattrs").open("rb"), pytest.raises(UserError, match=r"eeg.zarr cannot be replaced"):
            ingest(recording, store, session="new", overwrite=True)
        assert (list(tmp_path.iterdir()), open_segments(store).session[0]) == ([store], "old")
        with open_for_a_moment(store / ".zattrs", monkeypatch):
            ingest(recording, store, session="new", overwrite=True)
        assert open_segments(store).session[0] == "new"

    def test_a_result_store_in_use_is_kept_whole_and_extended_later(self, tmp_path, simulated_store, monkeypatch):
        def run_with(repeats):
            keys = {"electrodes": {"names": ["Cz"], "m": 2, "c": 2, "repeats": repeats}}
            return run_in_process(Study(data=simulated_store, results=results, **keys), on_disk=True)["electrodes"]

        results = tmp_path / "results.zarr"
        first = run_with(1).silhouette.item()
        with (results / "zarr.json").open("rb"), pytest.raises(UserError, match=r"results.zarr cannot be replaced"):
            run_with(2)
        assert open_plainly(results)["electrodes"].silhouette.item() == first
        # What an earlier run could not clear away.
        (leftover := work_folder(results) / "previous").mkdir()
        (leftover / "chunk").touch()
        with open_for_a_moment(leftover / "chunk", monkeypatch):
            assert run_with(2).silhouette.count() == 2

    def test_a_dead_drivers_lock_is_taken_over_while_status_reads_it(self, tmp_path):
        results = tmp_path / "results.zarr"
        with lock.StoreLock(results), pytest.raises(UserError, match="already running"), lock.StoreLock(results):
            pass
        earlier = work_folder(results) / "lock.0"
        earlier.write_text(json.dumps(json.loads(earlier.read_bytes()) | {"released": False, "pid": 2**22 + 1}))
        with earlier.open("rb"), lock.StoreLock(results) as taken:
            taken.confirm()
            assert lock.live_driver(results)["pid"] == os.getpid()

    def test_a_process_number_that_was_used_again_holds_no_lock(self, tmp_path):
        with lock.StoreLock(results := tmp_path / "results.zarr"):
            pass
        earlier = work_folder(results) / "lock.0"
        earlier.write_text(json.dumps(json.loads(earlier.read_bytes()) | {"released": False, "started": 0}))
        assert lock.live_driver(results, patience=0) is None


class TestNames:
    @pytest.mark.parametrize(
        "name", ["AUX.zarr", "nul", "com1.tar.gz", "Con .csv", "LPT²/a.csv", "12:30.zarr", "a?", "a.", "a ", "D\new"]
    )
    def test_windows_refuses_its_reserved_ones_and_linux_does_not(self, name, monkeypatch):
        system.check_name(Path(name))
        emulation.windows(monkeypatch)
        with pytest.raises(UserError, match=r"Windows .* Choose another name"):
            system.check_name(PureWindowsPath("C:/lab", name))

    @pytest.mark.parametrize("name", ["C:/lab/eeg.zarr", "../auxiliary.zarr", "//server/c$/com10", "//?/C:/Zoë/.a"])
    def test_windows_takes_others(self, name, windows):
        assert system.check_name(PureWindowsPath(name)) is None

    def test_every_output_is_checked_before_anything_is_written(self, tmp_path, recording, simulated_store, windows):
        with pytest.raises(UserError, match="device"):
            paths.check_output(tmp_path / "prn.html", overwrite=False)
        with pytest.raises(UserError, match="device"):
            run_in_process(Study(data=simulated_store, results=tmp_path / "con.zarr", electrodes={}), on_disk=True)
        with pytest.warns(UserWarning, match="failed"):
            stores = ingest_by_subject({"Aux": recording, "s:1": recording}, tmp_path)
        assert ["Windows" in store.error for store in stores.values()] == [True, True]
        assert not list(tmp_path.iterdir())

    @pytest.mark.parametrize("names", [("s1", "S1"), ("Zo\u00eb", "Zoe\u0308")])
    def test_subjects_that_would_share_a_file_are_refused(self, names, tmp_path, recording):
        with pytest.raises(UserError, match="differ only in case"):
            ingest_by_subject(dict.fromkeys(names, recording), tmp_path)

    @pytest.mark.parametrize(("data", "way"), [("C:/lab/eeg.zarr", "../eeg.zarr"), ("D:/eeg.zarr", "D:/eeg.zarr")])
    def test_the_way_to_the_data_is_stored_for_every_system_and_drive(self, data, way, monkeypatch):
        monkeypatch.setattr(system, "os", SimpleNamespace(path=ntpath, sep="\\"))
        assert system.relative_path(PureWindowsPath(data), PureWindowsPath("C:/lab/study")) == way


class TestProcessesOnWindows:
    def test_ctrl_break_is_a_request_to_stop(self, windows):
        with stopping.StopRequest() as stop:
            assert signal.getsignal(signal.SIGBREAK) != signal.SIG_DFL
            signal.raise_signal(signal.SIGBREAK)
        assert stop.signal == signal.SIGBREAK
        with stopping.cleaning_up_on_signals():
            assert signal.getsignal(signal.SIGBREAK) != signal.SIG_DFL
        assert signal.getsignal(signal.SIGBREAK) == signal.SIG_DFL

    def test_a_worker_is_beyond_the_consoles_keys(self, windows):
        assert system.beyond_ctrl_c() == {"creationflags": emulation.NEW_PROCESS_GROUP | emulation.NO_WINDOW}

    def test_peak_memory_needs_no_resource_module(self, windows, monkeypatch):
        monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(peak_wset=123))
        assert system.peak_memory() == 123


class TestTheConsole:
    def test_output_that_is_redirected_under_a_code_page_is_utf_8(self, tmp_path, monkeypatch):
        streams = {name: io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for name in ("stdout", "stderr")}
        for name, stream in streams.items():
            monkeypatch.setattr(sys, name, stream)
        for name in ("脳波", "α"):
            (tmp_path / name).write_text(name, "utf-8")
        assert (main(["ncd", str(tmp_path)]), main(["ncd", "β"])) == (0, 2)
        assert "脳波" in streams["stdout"].buffer.getvalue().decode()
        assert "β" in streams["stderr"].buffer.getvalue().decode()

    def test_a_study_file_that_powershell_wrote_is_read(self, tmp_path):
        (tmp_path / "study.toml").write_bytes("data = 'Zoë.zarr'\r\n[electrodes]\r\n".encode("utf-16"))
        assert Study.load(tmp_path / "study.toml").data.name == "Zoë.zarr"

    def test_a_closed_pipe_is_no_error_on_windows(self, monkeypatch):
        closed_pipe, bad_name = OSError(errno.EINVAL, "Invalid argument"), OSError(errno.EINVAL, "Invalid", "a?")
        assert not system.reader_has_left(closed_pipe)
        emulation.windows(monkeypatch)
        assert (system.reader_has_left(closed_pipe), system.reader_has_left(bad_name)) == (True, False)


@pytest.mark.parametrize(("emulate", "name"), [(emulation.windows, "Windows"), (emulation.macos, "macOS")])
def test_slurm_is_refused_in_plain_words(emulate, name, tmp_path, simulated_store, cli, monkeypatch):
    study = write_study(tmp_path, simulated_store, electrodes={"repeats": 1}, cluster={"kind": "slurm"})
    emulate(monkeypatch)
    for command in ("submit", "run"):
        assert f"error: SLURM needs Linux, and this is {name}." in cli(command, study).stderr


def test_no_other_module_asks_for_the_system():
    package, asks = (
        Path(ncdcluster.__file__).parent,
        r"sys\.platform|os\.name\b|platform\.system|signal\.SIGHUP|os\.fsync",
    )
    asking = [file for file in package.rglob("*.py") if re.search(asks, file.read_text("utf-8"))]
    assert asking == [Path(system.__file__)]


WHOLE_WAY = """
import warnings
from pytest import MonkeyPatch
from tests.execution import emulation

emulation.windows(MonkeyPatch())
warnings.filterwarnings("error", category=EncodingWarning, module="ncdcluster")
warnings.filterwarnings("ignore", category=EncodingWarning, append=True)

from tests.execution.test_systems import go_the_whole_way

go_the_whole_way()
"""
KEYS = {"electrodes": {"m": 2, "c": 2, "repeats": 40}, "cluster": {"workers": 1, "task_draws": 5}}


def go_the_whole_way():
    """Ingest, run, stop, resume and report on Windows, while another program keeps reading the results."""
    from ncdcluster.progress import ProgressDisplay

    def stop_at_the_first_result(_display, _label, done, *_):
        if done:
            (worker,) = psutil.Process().children()
            assert os.getpgid(worker.pid) != os.getpgid(0)
            signal.raise_signal(signal.SIGBREAK)

    def keep_reading():
        while not finished.wait(0.05):
            for status in Path("results.zarr").glob("*/status/c.*"):
                with status.open("rb"):
                    finished.wait(0.1)

    assert main(["ingest", "Zoë_raw.fif", "--out", "脳波.zarr"]) == 0
    Path("study.toml").write_text(Study(data="脳波.zarr", **KEYS)._as_toml(), "utf-16")
    finished = threading.Event()
    threading.Thread(target=keep_reading, daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ProgressDisplay, "__call__", stop_at_the_first_result)
        assert main(["run", "study.toml"]) == 1
    assert 0 < open_plainly("results.zarr")["electrodes"].silhouette.count() < 80
    # As it finds a study there, compare resumes it, and writes its report.
    assert (main(["status", "study.toml"]), main(["compare", "脳波.zarr", "--out", "."])) == (0, 0)
    finished.set()


@pytest.mark.slow
def test_the_whole_way_on_windows_gives_linuxs_numbers(tmp_path):
    simulate(characters=2, runs=1, electrodes=["Cz", "Pz"])[0].save(tmp_path / "Zoë_raw.fif", verbose="error")
    (scratch := tmp_path / "scratch").mkdir()
    variables = {"PYTHONIOENCODING": "cp1252", "TMPDIR": str(scratch), "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-X", "warn_default_encoding", "-c", WHOLE_WAY]
    finished = subprocess.run(command, cwd=tmp_path, env=os.environ | variables, capture_output=True, encoding="utf-8")
    assert finished.returncode == 0, finished.stderr
    assert "脳波" in finished.stdout
    assert "<h1" in (tmp_path / "report.html").read_text("utf-8")
    assert not list(scratch.glob("ncdcluster*"))
    names = [path.relative_to(tmp_path) for path in tmp_path.rglob("*")]
    assert len({str(path).casefold() for path in names}) == len(names)
    assert not any(PureWindowsPath(path).is_reserved() or path.suffix == ".partial" for path in names)
    run_in_process(Study(data=tmp_path / "脳波.zarr", results=tmp_path / "linux.zarr", **KEYS), on_disk=True)
    assert_same_results(tmp_path / "results.zarr", tmp_path / "linux.zarr")
