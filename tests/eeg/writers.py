"""Write a known recording in vendors' layouts, each from the format's own description."""

import struct

import edfio
import numpy as np
import pandas as pd
import scipy.io


def table_of(truth, **columns):
    return pd.DataFrame(truth.microvolts.T, columns=truth.names).assign(**columns)


def write_table(path, table, **options):
    table.to_csv(path, index=False, **options)
    return path


def write_edf(path, truth, extras=None, units=None, annotations=None):
    """The electrodes, and then ``extras`` with one digital step for each whole number, as headsets store them."""
    signals = [
        edfio.EdfSignal(row, truth.sfreq, label=name, physical_dimension="uV")
        for name, row in zip(truth.names, truth.microvolts, strict=True)
    ]
    for name, row in (extras or {}).items():
        unit = (units or {}).get(name, "uV")
        limits = {"physical_range": (-32768, 32767), "physical_dimension": unit}
        signals.append(edfio.EdfSignal(np.asarray(row, float), truth.sfreq, label=name, **limits))
    notes = [edfio.EdfAnnotation(onset, None, label) for onset, label in annotations or ()]
    edfio.Edf(signals, annotations=notes or None).write(path)
    return path


def write_bdf(path, truth, status, records=None):
    """One-second records, in steps of a nanovolt."""
    names, rate = [*truth.names, "Status"], int(truth.sfreq)
    rows = np.vstack([np.rint(truth.microvolts * 1000), status]).astype("<i4")

    def fields(width, values):
        return "".join(str(value).ljust(width) for value in values)

    count, seconds = len(names), rows.shape[1] // rate
    header = "BIOSEMI" + fields(80, "XX") + "01.01.2000.00.00" + fields(8, [256 * (count + 1)]) + fields(44, ["24BIT"])
    header += fields(8, [records or seconds, 1]) + fields(4, [count]) + fields(16, names) + " " * 80 * count
    limits = [limit for limit in (-8000, 8000, -8_000_000, 8_000_000) for _ in names]
    header += fields(8, ["uV"] * count + limits) + " " * 80 * count + fields(8, [rate] * count) + " " * 32 * count
    samples = rows.reshape(count, seconds, rate).transpose(1, 0, 2).copy()
    path.write_bytes(b"\xff" + header.encode() + samples.view("u1").reshape(-1, 4)[:, :3].tobytes())
    return path


def write_neuroscan(path, truth, width, stated=None, flagged=()):
    """``flagged`` holds (sample, flags) of further events."""
    count, length = truth.microvolts.shape
    data = np.rint(truth.microvolts.T * 100).astype(f"<i{width}").tobytes()
    header, start = bytearray(900), 900 + 75 * count
    header[:11] = b"Version 3.0"
    struct.pack_into("<H4xH", header, 370, count, int(truth.sfreq))
    struct.pack_into("<i", header, 864, length if stated is None else stated)
    struct.pack_into("<ifi", header, 886, start + len(data), 0, 1)
    channels = [
        struct.pack("<10s9xff32xf8xf", name.encode(), at, at**2, 204.8, 0.01) for at, name in enumerate(truth.names)
    ]
    events = [(1 + target, 0, sample + 1) for sample, target in zip(truth.samples, truth.target, strict=True)]
    events += [(0, flags, sample) for sample, flags in flagged]
    table = b"".join(struct.pack("<HxBl11x", code, flags, start + at * count * width) for code, flags, at in events)
    path.write_bytes(bytes(header) + b"".join(channels) + data + struct.pack("<Bll", 2, len(table), 0) + table)
    return path


def write_egi(path, truth, codes):
    """``codes`` has a row of ones and zeros for each name of four letters."""
    count, length = truth.microvolts.shape
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 12, 0, 0, 0, int(truth.sfreq), count, 1, 0, 0, length, len(codes))
    rows = np.vstack([truth.microvolts, *codes.values()])
    path.write_bytes(header + "".join(codes).encode() + rows.T.astype(">f4").tobytes())
    return path


def struct_array(**fields):
    """A MATLAB struct array from a list of values for each field."""
    array = np.zeros(len(next(iter(fields.values()))), [(name, "O") for name in fields])
    for name, values in fields.items():
        for index, value in enumerate(values):
            array[name][index] = value
    return array


def write_eeglab(path, truth, data, xmin=0.0, **fields):
    """``data`` is (channel, sample), or (channel, time, epoch)."""
    sizes = {"nbchan": len(data), "pnts": data.shape[1], "trials": data.shape[2] if data.ndim == 3 else 1}
    times = {"srate": truth.sfreq, "xmin": xmin, "xmax": xmin + (data.shape[1] - 1) / truth.sfreq}
    scipy.io.savemat(
        path, {"EEG": {"data": data, "chanlocs": struct_array(labels=truth.names), **sizes, **times, **fields}}
    )
    return path


def cells(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def cut_epochs(truth, before=40, after=160):
    """(epoch, channel, time) around each event."""
    return np.stack([truth.microvolts[:, sample - before : sample + after] for sample in truth.samples])
