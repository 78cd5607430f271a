"""A speller's codes as MOABB, OpenViBE and labs' own scripts write them, on recordings that are made up here."""

import mne
import numpy as np
import pytest

from ncdcluster import UserError, ingest, spell
from ncdcluster.eeg.recording import Events, Recording
from ncdcluster.eeg.speller import SpellerLayout, find_flashes, stored_characters

ROWS = ["ABCD", "EFGH", "IJKL"]
MATRIX, RATE, REPETITIONS = ",".join(ROWS), 64, 4


def flashes(text, seed=0, rows_first=False):
    """Each flash's sample, its code from 1, and whether it lights the symbol meant."""
    random, found = np.random.default_rng(seed), []
    for number, symbol in enumerate(text):
        row, column = divmod("".join(ROWS).index(symbol), 4)
        meant = (row + 1, column + 4) if rows_first else (column + 1, row + 5)
        codes = np.concatenate([random.permutation(7) + 1 for _ in range(REPETITIONS)])
        found += [(128 + number * 576 + 16 * at, code, code in meant) for at, code in enumerate(codes)]
    return np.array(found).T


def speller(text, seed=0, label=None, rows_first=False):
    samples, codes, target = flashes(text, seed, rows_first)
    signal = np.random.default_rng(seed).normal(size=(2, samples[-1] + 128))
    for sample in samples[target == 1]:
        signal[:, sample + 12 : sample + 24] += 4 * np.hanning(12)
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(["Cz", "Pz"], RATE, "eeg"), verbose="error")
    classes = np.where(target, "Target", "NonTarget")
    labels = [label(name, code) if label else name for name, code in zip(classes, codes, strict=True)]
    return raw.set_annotations(mne.Annotations(samples / RATE, 0, labels))


def meant(store):
    return "".join(each.matrix.symbols[each.meant] for each in stored_characters(store))


def as_moabb(text, seed):
    raw, (samples, codes, target) = speller(text, seed), flashes(text, seed)
    lines = np.zeros((2, raw.n_times))
    lines[:, samples] = target + 1, codes + 2
    stim = mne.io.RawArray(lines, mne.create_info(["Target stim", "Flash stim"], RATE, "stim"), verbose="error")
    return raw.add_channels([stim], force_update_info=True)


def as_openvibe(text, seed, name=str):
    """Rows first from Label_01, among marks of its own, and with the cue as a row's and a column's code in a rest."""
    raw, (samples, codes, target) = speller(text, seed, rows_first=True), flashes(text, seed, rows_first=True)
    marks = []
    for at, (sample, code, is_target) in enumerate(zip(samples, codes, target, strict=True)):
        if at % (7 * REPETITIONS) == 0:
            row, column = divmod("".join(ROWS).index(text[at // (7 * REPETITIONS)]), 4)
            marks += [(sample - 100, 0x8009), (sample - 90, 0x8101 + row), (sample - 87, 0x8104 + column)]
            marks += [(sample, 0x800A), (sample, 0x8005)]
        marks += [(sample, 0x8003)] * (at % 7 == 0)
        marks += [(sample, 0x8206 - is_target), (sample, 0x8100 + code), (sample, 0x800B), (sample + 9, 0x800C)]
    return raw.set_annotations(mne.Annotations([at / RATE for at, _ in marks], 0, [name(code) for _, code in marks]))


def openvibe_name(code):
    names = {0x8005: "TrialStart", 0x8009: "RestStart", 0x800A: "RestStop", 0x8205: "Target", 0x8206: "NonTarget"}
    return "OVTK_StimulationId_" + (f"Label_{code & 255:02X}" if code >> 8 == 0x81 else names.get(code, "Other"))


WRITERS = {
    "from 0": lambda text, seed: speller(text, seed, lambda name, code: f"{name}/{code - 1}"),
    "from 101": lambda text, seed: speller(text, seed, lambda name, code: f"{name}/{code + 100}"),
    "rows and columns": lambda text, seed: speller(
        text, seed, lambda name, code: f"{name}/" + (f"Col{code}" if code < 5 else f"Row{code - 4}")
    ),
    "MOABB": as_moabb,
    "OpenViBE": as_openvibe,
    "OpenViBE's names": lambda text, seed: as_openvibe(text, seed, openvibe_name),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_the_codes_are_read_as_their_software_wrote_them(tmp_path, writer):
    store = ingest(WRITERS[writer]("BIHE", 0), tmp_path / "eeg.zarr", matrix=MATRIX)
    assert meant(store) == "BIHE"
    assert store.flash.values.tolist() == flashes("BIHE")[1].tolist()
    assert ("were taken for the flashes 1 to 7" in store.attrs["summary"]) == (writer != "rows and columns")
    assert spell(WRITERS[writer]("LAG", 1), tmp_path / "eeg.zarr", classifier="lda")[0].text == "LAG"


def numbered(name, code):
    return f"{name}/{code}"


def test_a_matrix_with_a_row_too_few_is_refused_by_ingest_and_by_spell(tmp_path):
    raw, message = speller("BIHE", label=numbered), "2 × 4 matrix.*the matrix has no place for the code 7"
    with pytest.raises(UserError, match=message):
        ingest(raw, tmp_path / "eeg.zarr", matrix=ROWS[:2])
    ingest(raw, tmp_path / "eeg.zarr", matrix=MATRIX)
    with pytest.raises(UserError, match=message):
        spell(speller("LAG", 1, lambda _, code: str(code)), tmp_path / "eeg.zarr", matrix=ROWS[:2])


@pytest.mark.parametrize(("heading", "onsets"), [("code", "code"), ("which", "which"), ("StimulusCode", None)])
def test_a_table_may_hold_the_codes_in_a_column_of_their_own(tmp_path, heading, onsets):
    for text, seed in (("BIHE", 0), ("LAG", 1)):
        speller(text, seed).set_annotations(None).save(tmp_path / f"{text}_raw.fif", verbose="error")
        rows = (f"{at / RATE},{'NonTarget'[3 * hit :]},{code}\n" for at, code, hit in flashes(text, seed).T)
        (tmp_path / f"{text}.csv").write_text(f"onset,trial_type,{heading}\n" + "".join(rows))
    options = {"events": tmp_path / "BIHE.csv", "onsets": onsets}
    assert meant(ingest(tmp_path / "BIHE_raw.fif", tmp_path / "eeg.zarr", matrix=MATRIX, **options)) == "BIHE"
    assert (
        spell(tmp_path / "LAG_raw.fif", tmp_path / "eeg.zarr", events=tmp_path / "LAG.csv", classifier="lda")[0].text
        == "LAG"
    )
    with pytest.raises(UserError, match="no place for the code 7") as refusal:
        ingest(tmp_path / "BIHE_raw.fif", tmp_path / "other.zarr", matrix=ROWS[:2], **options)
    assert ("--onsets" in str(refusal.value)) == (onsets is None)


def found_among(others=(), change=None, matrix=MATRIX):
    samples, codes, _ = flashes("BIHE")
    marks = [*zip(samples, map(change or str, codes), strict=True), *others]
    events = Events("marks", np.array([at for at, _ in marks]), [str(label) for _, label in marks])
    return find_flashes(Recording("a", ["Cz"], RATE, 10**4, None, [events]), SpellerLayout.asked(matrix, None, None))


SAMPLES = flashes("BIHE")[0]


@pytest.mark.parametrize(
    "others",
    [
        [(at - 16, 8) for at in SAMPLES[::28]],
        [(at, 8) for at in SAMPLES[::7]],
        [(at + 8, 8) for at in SAMPLES],
        [(at + 3 + at % 11, 200) for at in SAMPLES[::5]],
    ],
    ids=["before each character", "with each repetition", "a flash's end", "key presses"],
)
def test_marks_that_are_no_flashes_are_passed_over(others):
    assert found_among(others).code.tolist() == flashes("BIHE")[1].tolist()


@pytest.mark.parametrize(("label", "sample"), [("9", SAMPLES[10]), ("NonTarget/9", SAMPLES[0])])
def test_one_flash_with_another_code_is_refused(label, sample):
    samples, codes, target = flashes("BIHE")
    labels = [
        f"{'NonTarget'[3 * hit :]}/{code}" if "/" in label else str(code)
        for code, hit in zip(codes, target, strict=True)
    ]
    labels[samples.tolist().index(sample)] = label
    recording = Recording("a", ["Cz"], RATE, 10**4, None, [Events("marks", samples, labels)])
    with pytest.raises(UserError, match="no place for the code 9"):
        find_flashes(recording, SpellerLayout.asked(MATRIX, None, None))


@pytest.mark.parametrize(
    ("change", "matrix", "message"),
    [
        (lambda code: code + 10 * (code > 4), MATRIX, "the codes 1 to 4 and 15 to 17"),
        (lambda code: code - 1, "ABC,DEF,GHI", "no place for the code 0"),
        (None, "ABCD,EFGH,IJKL,MNOP", "8 consecutive codes.*the codes 1 to 7"),
        (None, "ABCDEFG", "--matrix-codes symbols"),
        (lambda code: f"col{code}" if code < 5 else f"row{code - 4}", "ABC,DEF,GHI,JKL", "names 3 rows and 4 columns"),
    ],
)
def test_codes_of_another_matrix_are_refused(change, matrix, message):
    with pytest.raises(UserError, match=message):
        found_among(change=change, matrix=matrix)


def test_a_matrix_of_another_shape_with_as_many_codes_is_refused(tmp_path):
    raw = speller("BIHE", label=numbered, rows_first=True)
    with pytest.raises(UserError, match=r"in 2 of its 4 characters .* two rows or two columns.*are rows-first"):
        ingest(raw, tmp_path / "eeg.zarr", matrix=MATRIX)
    assert meant(ingest(raw, tmp_path / "eeg.zarr", matrix=MATRIX, matrix_codes="rows-first")) == "BIHE"
