"""One store for each subject."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError, ingest, ingest_by_subject, simulate, simulate_cohort
from ncdcluster.eeg.readers.subjects import SeveralSubjectsWarning, files_by_subject, likely_subjects

SMALL = {"characters": 1, "runs": 1, "electrodes": ["Cz"]}
PATTERN = "{subject}_Sess{session}_raw.fif"


def write(folder, *names):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        simulate(seed=seed, **SMALL)[0].save(folder / name, verbose="error")


@pytest.mark.slow
def test_a_failed_subject_is_named_and_running_again_does_only_what_is_missing(tmp_path, cli):
    raw, out = tmp_path / "raw", tmp_path / "eeg"
    write(raw, "A_Sess1_raw.fif", "A_Sess2_raw.fif", "B_Sess1_raw.fif", "C_Sess1_raw.fif")
    intact = (raw / "B_Sess1_raw.fif").read_bytes()
    (raw / "B_Sess1_raw.fif").write_bytes(b"not a recording")

    def ingested(*options):
        return cli("ingest", raw, "--by-subject", "--pattern", PATTERN, "--out", out, *options)

    first = ingested()
    assert (first.returncode, sorted(path.name for path in out.iterdir())) == (1, ["A.zarr", "C.zarr"])
    assert "error: subject B" in first.stderr
    own = ingest(sorted(raw.glob("A_*")), tmp_path / "own.zarr", session=["1", "2"])
    assert xr.open_zarr(out / "A.zarr").segments.drop_vars("run").equals(own.segments.drop_vars("run"))

    (raw / "B_Sess1_raw.fif").write_bytes(intact)
    second = ingested()
    assert (second.returncode, second.stdout.splitlines()[-1]) == (0, "Subjects: 1 written, 2 already there, 0 failed.")
    (raw / "A_Sess2_raw.fif").unlink()
    assert "subject A: " in ingested().stderr
    assert ingested("--tmax", "0.5").stderr.count("other files or options") == 3
    assert "3 written" in ingested("--overwrite").stdout


def test_bids_names_and_dictionaries_need_no_pattern(tmp_path):
    write(tmp_path / "bids", "sub-01/eeg/sub-01_task-p3_eeg.fif", "sub-02/eeg/sub-02_task-p3_eeg.fif")
    assert list(ingest_by_subject(tmp_path / "bids", tmp_path / "eeg")) == ["sub-01", "sub-02"]
    cohort = simulate_cohort(2, **SMALL)
    stores = ingest_by_subject({7: cohort["S001"], 8: cohort["S002"]}, tmp_path / "eeg")
    assert [store.path.name for store in stores.values()] == ["7.zarr", "8.zarr"]
    with pytest.raises(UserError, match="cannot be a file's name"):
        ingest_by_subject({"../up": cohort["S001"]}, tmp_path / "eeg")
    with pytest.warns(SeveralSubjectsWarning, match="S001 and S002"):
        ingest(cohort, tmp_path / "all.zarr")


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        (None, "no BIDS name"),
        ("{subject}.edf", "does not match"),
        ("{who}_*", "not understood"),
        ("*.fif", "must hold"),
    ],
)
def test_files_that_no_subject_is_found_for_are_refused(pattern, words):
    with pytest.raises(UserError, match=words):
        files_by_subject([Path("data/A_Sess1_raw.fif")], pattern)


WORD = st.text("abS019+(é", min_size=1, max_size=6)


@given(WORD, WORD, st.sampled_from(["{subject}_Sess{session}-epo.fif", "{subject}/s.{session}/{subject}_*.edf"]))
def test_a_pattern_finds_what_was_put_into_it(subject, session, pattern):
    file = Path("/data", pattern.format(subject=subject, session=session).replace("*", "run1"))
    assert files_by_subject([file], pattern) == {subject: [(file, {"session": session})]}


@pytest.mark.parametrize(
    ("names", "people"),
    [
        ("S02_Sess01-epo.fif S02_Sess02-epo.fif S11_Sess01-epo.fif", 2),
        ("S001R03.edf S004R03.edf", 2),
        ("s6.mat s7.mat s8.mat", 3),
        ("Subject_A_Train.mat Subject_B_Train.mat", 2),
        ("subject1/session1/a.csv subject2/session1/a.csv", 2),
        ("AAS010R01.mat AAS011R02.mat", 1),
        ("session1/data_2017-02-04.csv session2/data_2017-02-09.csv run1.edf p300_1.edf p300_2.edf", 0),
    ],
)
def test_several_peoples_files_are_told_from_one_persons(names, people):
    assert len(likely_subjects([], (Path("/data", name) for name in names.split()))) == people


def test_simulated_subjects_differ_and_a_larger_cohort_begins_with_a_smaller():
    def responses(subjects):
        loud, silent = (simulate_cohort(subjects, strength=strength, **SMALL) for strength in (1, 0))
        return [loud[name]["1"]["1"].get_data() - silent[name]["1"]["1"].get_data() for name in loud]

    three = responses(3)
    assert len({round(float(one.max()), 7) for one in three}) == 3
    np.testing.assert_array_equal(responses(1)[0], three[0])
