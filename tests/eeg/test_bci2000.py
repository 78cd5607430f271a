import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncdcluster import UserError
from ncdcluster.eeg.readers.bci2000 import parse_bci2000, read_state
from ncdcluster.eeg.recording import ReadOptions
from tests.eeg.builders import assert_store_is, known, numbered


def pack(signal, states, parameters, data_format=None):
    """A file, built bit by bit with Python's integers. ``states`` maps a name to (bits, values)."""
    lines, vectors, position = ["[ State Vector Definition ] "], [0] * signal.shape[1], 0
    for name, (bits, values) in states.items():
        lines.append(f"{name} {bits} 0 {position // 8} {position % 8}")
        vectors = [vector | int(value) << position for vector, value in zip(vectors, values, strict=True)]
        position += bits
    size = -(-position // 8)
    lines += [
        "[ Parameter Definition ] ",
        *(f"Source:Signal%20Properties {each} // note" for each in parameters),
    ]
    first = f"HeaderLen= {{:6}} SourceCh= {len(signal)} StatevectorLen= {size}"
    first = f"BCI2000V= 1.1 {first} DataFormat= {data_format}" if data_format else first
    rest = "\r\n".join(["", *lines, "", ""])
    header = first.format(len(first.format(0) + rest)) + rest
    values = signal.T.astype(np.dtype(data_format or "int16").newbyteorder("<"))
    body = [row.tobytes() + vector.to_bytes(size, "little") for row, vector in zip(values, vectors, strict=True)]
    return header.encode() + b"".join(body)


def speller_states(truth):
    code, kind = np.zeros((2, truth.microvolts.shape[1]), dtype=int)
    for number, (sample, target) in enumerate(zip(truth.samples, truth.target, strict=True)):
        code[sample : sample + 16], kind[sample : sample + 16] = 1 + number % 12, target
    return {"Running": (1, code * 0 + 1), "StimulusCode": (16, code), "StimulusType": (1, kind)}


def parse(content, **options):
    return parse_bci2000(content, "a.dat", ReadOptions(**options))


SMALL = known(seconds=3, sfreq=20)
SMALL_FILE = pack(SMALL.microvolts, speller_states(SMALL), ["int SamplingRate= 20Hz"], "float32")


@pytest.mark.parametrize(
    ("data_format", "rate"), [(None, "200"), ("int16", "200Hz"), ("int32", "0.2kHz"), ("float32", "200.0Hz")]
)
def test_a_speller_file_needs_no_flags(ingest, tmp_path, truth, data_format, rate):
    truth.microvolts = np.rint(truth.microvolts * 10)
    parameters = [f"float SamplingRate= {rate} 256Hz 0 %", "list ChannelNames= 4 FZ Cz Pz Oz % % %"]
    (tmp_path / "AbS002R03.dat").write_bytes(pack(truth.microvolts, speller_states(truth), parameters, data_format))
    store = ingest(tmp_path / "AbS002R03.dat")
    assert_store_is(store, truth)
    assert store.code.values.tolist() == [1 + number % 12 for number in range(20)]
    assert (store.session[0], store.run[0]) == ("2", "3")


def test_labels_may_be_typed_as_the_states_values(ingest, tmp_path, truth):
    (tmp_path / "a.dat").write_bytes(pack(truth.microvolts, speller_states(truth), ["int SamplingRate= 200"]))
    assert ingest(tmp_path / "a.dat", target=1, nontarget=0).target.values.tolist() == truth.target.tolist()
    assert ingest(tmp_path / "a.dat", events="stimuluscode", target=1, nontarget=2).code.values.tolist() == [
        1,
        2,
        1,
        2,
    ]


def test_gains_and_offsets_with_units():
    parameters = [
        "int SamplingRate= 20",
        "floatlist SourceChGain= 4 0.5 0.1muV 2mV -1e-6V 1 % %",
        "floatlist SourceChOffset= { a b c d } 10 -20 0 5 0 % %",
    ]
    signal = np.rint(SMALL.microvolts)
    rows = parse(pack(signal, speller_states(SMALL), parameters)).read_rows(range(4))
    np.testing.assert_allclose(rows, (signal - [[10], [-20], [0], [5]]) * [[0.5], [0.1], [2000], [-1]])


@pytest.mark.parametrize(
    ("listed", "names"),
    [
        ("0 % % %", numbered(4)),
        ("2 Cz Left%20ear % % %", ["Cz", "Left ear", "Ch3", "Ch4"]),
        ("4 % Cz % Pz", ["Ch1", "Cz", "Ch3", "Pz"]),
    ],
)
def test_missing_channel_names_are_numbered(listed, names):
    parameters = ["int SamplingRate= 20", f"list ChannelNames= {listed}"]
    assert parse(pack(SMALL.microvolts, speller_states(SMALL), parameters)).channels == names


@given(st.binary(min_size=12, max_size=12), st.integers(0, 63), st.integers(1, 32))
def test_states_at_any_bit_equal_integer_arithmetic(vector, first, bits):
    value = read_state(np.frombuffer(vector, "u1")[np.newaxis], first, bits)[0]
    assert value == int.from_bytes(vector, "little") >> first & (1 << bits) - 1


@given(st.integers(0, 260), st.integers(0, 3), st.text("0123456789 -=%\n{}.e", max_size=5))
def test_a_damaged_header_gives_a_recording_or_a_user_error(position, removed, inserted):
    with contextlib.suppress(UserError):
        assert parse(SMALL_FILE[:position] + inserted.encode() + SMALL_FILE[position + removed :]).length > 0


@given(st.integers(1, len(SMALL_FILE)))
def test_a_cut_inside_a_sample_or_the_header_is_refused(lost):
    if lost % 19 or lost >= 60 * 19:
        with pytest.raises(UserError):
            parse(SMALL_FILE[:-lost])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"SourceCh= 4", b"SourceCh= 2000000000", "claims"),
        (b"float32", b"float64", "DataFormat"),
        (b"SamplingRate", b"SomethingXYZ", "--sfreq"),
        (b"StimulusType 1 0 2", b"StimulusType 1 0 9", "does not fit"),
    ],
)
def test_wrong_headers_name_their_fault(old, new, message):
    with pytest.raises(UserError, match=message):
        parse(SMALL_FILE.replace(old, new))


def test_free_spelling_is_unlabelled(ingest, tmp_path, truth):
    states = speller_states(truth)
    states["StimulusType"][1][:] = 0
    (tmp_path / "a.dat").write_bytes(pack(truth.microvolts, states, ["int SamplingRate= 200"]))
    with pytest.raises(UserError, match="No StimulusType"):
        ingest(tmp_path / "a.dat")
