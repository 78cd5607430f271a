"""From files to text."""

import shutil

import numpy as np
import pytest
import zarr
from scipy.io import savemat

from ncdcluster import UserError, ingest, simulate, spell
from ncdcluster.classify import ElectrodeSelector
from ncdcluster.eeg.recipe import Recipe
from ncdcluster.eeg.speller import find_flashes
from ncdcluster.eeg.store import open_segments
from tests.eeg.test_bci2000 import pack


def saved(raw, path):
    raw.save(path, verbose="error")
    return path


def made_up(text, rows, *, rows_first, seed):
    """Three channels at 100 Hz with a clear response, and each sample's code and class. No pause is under 1 s."""
    random, (height, width) = np.random.default_rng(seed), (len(rows), len(rows[0]))
    codes, targets = [0] * 100, [0] * 100
    for symbol in text:
        ((row, column),) = [(at, one.index(symbol)) for at, one in enumerate(rows) if symbol in one]
        wanted = (1 + row, 1 + height + column) if rows_first else (1 + column, 1 + width + row)
        for code in np.concatenate([1 + random.permutation(height + width) for _ in range(8)]):
            codes += [code] * 8 + [0] * 8
            targets += [int(code in wanted)] * 8 + [0] * 8
        codes, targets = codes + [0] * 100, targets + [0] * 100
    signal = random.normal(size=(3, len(codes))) + 2 * np.roll(targets, 30)
    return signal, np.array(codes), np.array(targets)


def test_the_text_alone_goes_to_standard_output_one_line_a_file(cli, runs, texts, store, tmp_path):
    files = [saved(runs[at], tmp_path / f"{at}_raw.fif") for at in (2, 0)]
    done = cli("spell", *files, "--train", store, "--repetitions", 9)
    assert (done.returncode, done.stdout) == (0, f"{texts[2]}\n{texts[0]}\n")
    assert done.stderr.splitlines()[2].split() == [texts[2][0], "0.999", "9"]
    assert "partial" not in done.stderr


def test_a_character_stops_at_the_first_repetition_that_is_sure_enough(runs, texts, store):
    (early,) = spell(runs[2], store, confidence=0.999, classifier="lda")
    first = early.characters[0]
    (sooner,) = spell(runs[2], store, repetitions=first.repetitions - 1, classifier="lda")
    assert early.text == texts[2] and not first.partial
    assert sooner.characters[0].confidence < 0.999 <= first.confidence


def test_jointcode_spells(runs, texts, store):
    (spelling,) = spell(runs[2], store, confidence=0.99, classifier="jointcode")
    assert spelling.text == texts[2] and all(one.repetitions < 8 for one in spelling.characters)


def test_with_no_response_nothing_is_confident(tmp_path):
    training, test = simulate(strength=0, characters=5, runs=2, electrodes=["Cz", "Pz"])
    ingest(training, tmp_path / "eeg.zarr")
    (spelling,) = spell(test, tmp_path / "eeg.zarr", confidence=0.95, classifier="lda")
    assert [(one.repetitions, one.confidence < 0.5) for one in spelling.characters] == [(15, True)] * 5


@pytest.mark.parametrize("flashes", [361, 365, 450, 456])
def test_a_character_that_is_cut_off_is_marked(cli, runs, texts, store, tmp_path, flashes):
    cut = runs[2].copy().crop(tmax=runs[2].annotations.onset[flashes - 1] + 0.15)
    done = cli("spell", saved(cut, tmp_path / "cut_raw.fif"), "--train", store, "--classifier", "lda")
    assert done.stdout[:2] == texts[2][:2]
    assert ["partial" in line for line in done.stderr.splitlines()[2:]] == [False, False, True]


@pytest.mark.parametrize(
    "settings",
    [
        {"reference": "average", "channels": "Pz,Cz", "band": (1, 12), "sfreq": 60, "baseline": (-0.1, 0)},
        {"reference": "Fz", "tmin": -0.05, "tmax": 0.5, "band": (0.5, np.inf), "sfreq": 100, "reject": 3},
    ],
)
def test_a_recording_is_preprocessed_exactly_as_the_store_was(runs, tmp_path, settings):
    stored = ingest(runs[0], tmp_path / "eeg.zarr", **settings)
    recipe = Recipe(stored, "eeg.zarr")
    ((_, (recording,)),) = recipe.recordings(runs[0].copy().reorder_channels(["Pz", "Cz", "Oz", "Fz"]))
    segments = recipe.segments(recording, find_flashes(recording, recipe.speller), ["Cz"])
    assert np.array_equal(segments.cut("Cz"), stored.segments.sel(electrode="Cz"))


def test_a_bci2000_header_gives_a_matrix_of_any_size_to_an_unlabelled_run(tmp_path):
    header = ["int SamplingRate= 100Hz", "intlist NumMatrixRows= 1 2", "intlist NumMatrixColumns= 1 4"]
    header.append("matrix TargetDefinitions= 8 2 a a b b c c d d e e f f g g Space %20")
    for seed, (name, text) in enumerate({"train.dat": "bead", "test.dat": "g cf"}.items()):
        signal, codes, targets = made_up(text, ["abcd", "efg "], rows_first=True, seed=seed)
        states = {"StimulusCode": (8, codes), "StimulusType": (1, targets * (name == "train.dat"))}
        (tmp_path / name).write_bytes(pack(signal, states, header, "float32"))
    ingest(tmp_path / "train.dat", tmp_path / "eeg.zarr")
    assert spell(tmp_path / "test.dat", tmp_path / "eeg.zarr")[0].text == "g cf"


def test_competition_threes_blocks_are_characters(tmp_path):
    rows = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_"]
    for seed, (name, text) in enumerate({"Train": "AZ7", "Test": "Q_"}.items()):
        signal, codes, targets = (one[..., 100:] for one in made_up(text, rows, rows_first=False, seed=seed))
        states = {"Flashing": 1.0 * (codes > 0), "StimulusCode": codes} | ({} if seed else {"StimulusType": targets})
        variables = {key: values.reshape(len(text), -1) for key, values in states.items()}
        savemat(tmp_path / f"Subject_A_{name}.mat", variables | {"Signal": signal.T.reshape(len(text), -1, 3)})
    ingest(tmp_path / "Subject_A_Train.mat", tmp_path / "eeg.zarr", sfreq=100)
    assert spell(tmp_path / "Subject_A_Test.mat", tmp_path / "eeg.zarr")[0].text == "Q_"


def test_a_users_matrix_and_columns_carry_over_to_a_file_without_labels(cli, tmp_path):
    for seed, (name, text) in enumerate({"train.csv": "a,=d", "test.csv": "c=,"}.items()):
        signal, codes, targets = made_up(text, ["a,c", "d=f"], rows_first=True, seed=seed)
        columns = {"Cz": signal[0], "Pz": signal[1], "flash": codes} | ({} if seed else {"is_target": targets})
        np.savetxt(
            tmp_path / name, np.transpose(list(columns.values())), "%g", ",", header=",".join(columns), comments=""
        )
    reading = "--sfreq 100 --onsets flash --events is_target --target 1 --nontarget 0 --matrix-codes rows-first"
    out = tmp_path / "eeg.zarr"
    done = cli("ingest", tmp_path / "train.csv", "--out", out, *reading.split(), "--matrix", "a,c", "--matrix", "d=f")
    assert "4 characters on a 2 × 3 matrix: a,=d" in done.stdout
    assert cli("spell", tmp_path / "test.csv", "--train", out).stdout == "c=,\n"


def test_recordings_that_cannot_be_spelt_are_refused_with_the_cause(runs, store, tmp_path):
    oddball = simulate(characters=1, runs=1, electrodes=runs[0].ch_names, design="oddball")
    with pytest.raises(UserError, match=r"not a speller's recording.*--matrix"):
        spell(oddball, store)
    with pytest.raises(UserError, match="not the flashes of a 2 × 2 matrix"):
        ingest(runs[0], tmp_path / "wrong.zarr", matrix="AB,CD")
    with pytest.raises(UserError, match=r"other electrodes.*lacks Fz and Oz.*--channels"):
        spell(runs[2].copy().pick(["Cz", "Pz"]), store)
    with pytest.raises(UserError, match="electrode Oz is flat"):
        spell(runs[2].copy().apply_function(lambda values: 0 * values, ["Oz"]), store)
    marked = runs[2].copy()
    marked.info["bads"] = ["Fz"]
    with pytest.raises(UserError, match="electrode Fz is marked bad"):
        spell(marked, store)
    ingest(runs[0], tmp_path / "average.zarr", reference="average")
    with pytest.raises(UserError, match="average reference would differ"):
        spell(runs[2].copy().pick(["Cz", "Pz"]), tmp_path / "average.zarr", channels="Cz")


@pytest.mark.parametrize("wrong", [{"confidence": 95}, {"repetitions": 0}, {"classifier": "band"}, {"sequences": 0}])
def test_a_wrong_argument_is_named(runs, store, wrong):
    with pytest.raises(UserError, match=next(iter(wrong))):
        spell(runs[2], store, **wrong)


def test_an_older_store_opens_and_asks_to_be_ingested_again(runs, store, tmp_path):
    older = shutil.copytree(store, tmp_path / "older.zarr")
    del zarr.open_group(older, use_consolidated=False).attrs["recipe"]
    assert open_segments(older).sizes["segment"] == 1080
    with pytest.raises(UserError, match="Ingest its recordings again"):
        spell(runs[2], older)


@pytest.mark.slow
def test_the_competitions_test_run_spells_ham_on_all_electrodes_and_on_eight(shared, tmp_path):
    folder, out = shared / "data/bci2-iib", tmp_path / "eeg.zarr"
    stored = ingest(sorted(folder.glob("AAS01[01]*.mat")), out)
    chosen = ElectrodeSelector(8).fit(stored.segments.values.swapaxes(0, 1), stored.target.values).selected_
    for channels in (None, stored.electrode.values[chosen].tolist()):
        assert spell(folder / "AAS012R03.mat", out, channels=channels)[0].text == "HAM"


def test_bci2000s_and_bncis_samples_spell_their_texts(shared, tmp_path):
    ingest(shared / "data/bci2000-speller/eeg3_1.dat", tmp_path / "a.zarr")
    assert spell(shared / "data/bci2000-speller/eeg3_2.dat", tmp_path / "a.zarr")[0].text == "6MK?"
    ingest(shared / "data/bnci2015-003/s8.mat", tmp_path / "b.zarr")
    with pytest.warns(UserWarning, match="one of the recordings"):
        (spelling,) = spell(shared / "data/bnci2015-003/s8.mat", tmp_path / "b.zarr", train_session="train")
    assert spelling.text == "LUKASWATER"
