"""The [speller] study, its summary and its page."""

import tomllib

import numpy as np
import pytest

from ncdcluster import Study, UserError, ingest, run, simulate
from ncdcluster.report.page import write_report
from ncdcluster.studies.design import design_study
from ncdcluster.studies.speller.findings import spelling_accuracies
from ncdcluster.studies.table import TOO_FEW_SEGMENTS

# The simulator's matrix, with markup and a formula for its symbols.
MARKED_UP = [[f"=<b{row}{column}>" for column in range(6)] for row in range(6)]


def study_of(data, folder, **section):
    return Study(data=data, results=folder / "results.zarr", speller=section)


@pytest.fixture(scope="module")
def result(store, client, tmp_path_factory):
    return run(study_of(store, tmp_path_factory.mktemp("study"), folds=2), client=client)


def test_the_curves_follow_from_the_guesses_and_the_recordings_timing(result, texts):
    group = result["speller"].to_dataset()
    assert group.accuracy.dims == group.bits_per_minute.dims == ("classifier", "session", "repetitions")
    assert np.allclose(group.accuracy, (group.spelt == group.meant).sum(["fold", "character"]) / 6)
    cell = group.sel(classifier="jointcode", session="all")
    assert "".join(cell.text_meant.values) == "".join(cell.text_spelt.values) == texts[0] + texts[1]
    assert cell.bits_per_minute.sel(repetitions=15) == pytest.approx(np.log2(36) * 60 / (180 * 0.175 + 2.5))
    assert cell.stopping_accuracy == 1 and cell.stopping_repetitions < 5
    seconds = float(cell.stopping_repetitions) * 12 * 0.175 + 2.5
    assert cell.stopping_bits_per_minute == pytest.approx(np.log2(36) * 60 / seconds)
    assert spelling_accuracies({"speller": group})[0].headline()["characters right, jointcode"] == "100% (54 to 100)"


def test_no_test_character_reaches_the_training_the_calibration_or_the_montage(runs, tmp_path):
    """The held-out run keeps its first character, and the rest of it is turned upside down."""
    start, outcomes = int(runs[1].annotations.onset[180] * 240) - 240, []
    turned = runs[1].copy().apply_function(lambda values: np.r_[values[:start], -values[start:]])
    for name, second in (("plain", runs[1]), ("turned", turned)):
        ingest([runs[0], second], tmp_path / f"{name}.zarr", band=(0, np.inf))
        study = study_of(tmp_path / f"{name}.zarr", tmp_path, folds=2, electrodes="montage", montage_size=2)
        outcomes.append(design_study(study).tables["speller"].job({"classifier": "lda", "session": "all"}).compute(1))
    plain, turned = outcomes
    assert plain["separation"] == turned["separation"]
    assert np.array_equal(plain["electrode_used"], turned["electrode_used"]) and plain["electrode_used"].sum() == 2
    assert np.array_equal(plain["spelt"][3], turned["spelt"][3])
    assert plain["spelt"][4, -1] == plain["meant"][4] != turned["spelt"][4, -1]


def test_short_sessions_spare_folds_a_cut_and_users_symbols(runs, client, cli, tmp_path):
    cut = runs[0].copy().crop(tmax=runs[0].annotations.onset[360 + 66])
    single = runs[1].copy().crop(tmax=runs[1].annotations.onset[179] + 1)
    ingest({"long": cut, "short": single}, tmp_path / "eeg.zarr", matrix=MARKED_UP)
    section = {"classifiers": "lda", "electrodes": ["Cz", "Pz"]}
    study = Study(data=tmp_path / "eeg.zarr", results=tmp_path / "r.zarr", sessions=["long", "short"], speller=section)
    group = run(study, client=client)["speller"].to_dataset().squeeze("classifier")
    assert group.characters.sel(session="long").values.tolist() == [3] * 5 + [2] * 10
    assert (group.status.sel(session="short") == TOO_FEW_SEGMENTS).all()
    write_report(tmp_path / "r.zarr", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "=&lt;b" in page and "=<b" not in page and "Spelling by the number of repetitions" in page
    assert cli("export", tmp_path / "r.zarr", "--out", tmp_path / "r.csv").returncode == 0
    exported = (tmp_path / "r.csv").read_text(encoding="utf-8")
    assert ",'=<b" in exported and ",=<b" not in exported


def test_another_confidence_needs_no_new_folds_and_other_characters_are_refused(runs, client, tmp_path):
    ingest(runs[0], tmp_path / "eeg.zarr")
    stops = []
    for confidence in (0.5, 0.999999):
        group = run(study_of(tmp_path / "eeg.zarr", tmp_path, classifiers="lda", confidence=confidence), client=client)
        stops.append(group["speller"]["stopping_repetitions"].values.item())
        assert group["speller"].attrs["confidence"] == confidence
    assert stops[0] < stops[1]
    ingest(runs[0], tmp_path / "eeg.zarr", sequences=5, overwrite=True)
    with pytest.raises(UserError, match=r"speller\.characters"):
        run(study_of(tmp_path / "eeg.zarr", tmp_path, classifiers="lda"), client=client)


def test_init_asks_for_the_study_only_of_a_speller(cli, store, tmp_path):
    assert tomllib.loads(cli("init", store).stdout)["speller"]["classifiers"] == ["jointcode"]
    ingest(simulate(characters=2, runs=1, electrodes=["Cz"], design="oddball"), tmp_path / "oddball.zarr")
    text = cli("init", tmp_path / "oddball.zarr").stdout
    assert "speller" not in tomllib.loads(text) and "holds no speller" in text
    with pytest.raises(UserError, match="holds no speller"):
        design_study(study_of(tmp_path / "oddball.zarr", tmp_path))


def test_targets_that_point_to_no_symbol_are_refused(runs, tmp_path):
    ingest(runs[0], tmp_path / "eeg.zarr", matrix_codes="symbols", matrix="ABCDEF,GHIJKL")
    with pytest.raises(UserError, match="do not point to one symbol"):
        design_study(study_of(tmp_path / "eeg.zarr", tmp_path))
