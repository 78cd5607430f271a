"""MNE's own files of events and of annotations, which lie beside a recording or are named with ``--events``."""

import gzip
import re
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np

from ncdcluster.eeg.preprocessing.breaks import add_annotations
from ncdcluster.eeg.recording import Events, Recording, require_events_inside
from ncdcluster.errors import UserError
from ncdcluster.io.text import Line, content_lines, decode_text, read_text
from ncdcluster.wording import listed

EVENT_FILE, ANNOTATION_FILE = "event file", "annotation file"
_EVENTS_NAME = re.compile(r"(.+?)(?:[-_]eve\.(?:fif|txt|lst)|\.eve)(?:\.gz)?", re.IGNORECASE)
_ANNOTATIONS_NAME = re.compile(r"(.+?)[-_]annot(?:ations)?\.(?:fif|fif\.gz|txt|csv)", re.IGNORECASE)
_KIND_OF_DATA = re.compile(r"([-_](raw|t?sss|i?eeg|meg))+$", re.IGNORECASE)
_TEXT_ANNOTATIONS = re.compile(rb"# MNE-Annotations|onset,duration,description.*\n\d{4}-\d\d-\d\d")
_EVENT_LINE = re.compile(r"\s*(-?[\d.]+(e[-+]?\d+)?(\s+|$)){3,4}")
# MNE's CSV files date undated annotations from the start of 1970.
_UNDATED_SECONDS = 1e7


def _is_fif(path: Path) -> bool:
    return path.name.lower().endswith((".fif", ".fif.gz"))


def _start(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(1000)
    return b""


def _named_after(path: Path) -> str | None:
    """The name of the recording that an event file goes with, less any ``_raw``; None for any other file."""
    found = _EVENTS_NAME.fullmatch(path.name)
    if not found and (found := _ANNOTATIONS_NAME.fullmatch(path.name)):
        found = found if _is_fif(path) or _TEXT_ANNOTATIONS.match(_start(path)) else None
    return _KIND_OF_DATA.sub("", found[1]) if found else None


def has_event_file_name(path: Path) -> bool:
    return _named_after(path) is not None


def is_event_file(path: Path) -> bool:
    """Whether a file that ``--events`` names is in one of MNE's formats, and is no table with a header."""
    if path.suffix.lower() in (".txt", ".csv", ".tsv"):
        start = _start(path)
        return bool(_TEXT_ANNOTATIONS.match(start) or _EVENT_LINE.fullmatch(start.decode("latin-1").split("\n")[0]))
    return _is_fif(path) or has_event_file_name(path)


def add_event_files_beside(recording: Recording, path: Path, chosen: Path | None) -> None:
    """Put the events of the files that are named after ``path`` first. ``chosen`` is a file that replaces them."""
    if recording.epochs is not None:
        return
    stem = _KIND_OF_DATA.sub("", Path(path.name.removesuffix(".gz")).stem)
    files = sorted(each for each in path.parent.iterdir() if each.name[0] != "." and has_event_file_name(each))
    own = [each for each in files if _named_after(each) == stem]
    if files and not own and not chosen:
        names = listed([each.name for each in files], 3)
        recording.events_advice += f" No event file is named after it, as {stem}-eve.fif; its folder has {names}."
    earlier, recording.event_sets = recording.event_sets, []
    for file in own:
        if chosen and chosen.resolve() == file.resolve():
            continue
        if chosen and _EVENTS_NAME.fullmatch(file.name):
            recording.notes.append(f"its events were taken from {chosen.name}, and not from {file.name} beside it")
        else:
            add_event_file(recording, file, earlier)
    for events in earlier if recording.event_sets else ():
        events.fallback = True
    recording.event_sets += earlier


def add_event_file(recording: Recording, path: Path, own: list[Events]) -> None:
    """``own`` are the events that the recording itself holds."""
    if recording.epochs is not None:
        raise UserError(f"{recording.name}: is already epoched, so the events in {path} do not apply to it.")
    if not path.is_file():
        raise UserError(f"{path}: there is no such file.")
    content = _read_with_mne(path) if _is_fif(path) or _TEXT_ANNOTATIONS.match(_start(path)) else None
    origin = ANNOTATION_FILE if isinstance(content, mne.Annotations) else EVENT_FILE
    # One name for every recording's file shows that their events are of one origin.
    origin = path.name if origin in [events.origin for events in recording.event_sets] else origin
    if isinstance(content, mne.Annotations):
        seconds = _seconds_from_first_sample(content, recording, path, own)
        add_annotations(recording, origin, seconds, content.duration, list(content.description))
    elif len(rows := _read_lines(path, recording) if content is None else content):
        # MNE counts from the start of the acquisition, which may lie before the first sample that was kept.
        first = 0 if recording.format_name == "MATLAB" else recording.first_sample
        recording.event_sets.append(
            Events(origin, recording.samples_of_rows(rows[:, 0] - first), list(map(str, rows[:, -1])))
        )
    for events in recording.event_sets:
        if events.origin == origin:
            _require_inside(recording, events, path)
    recording.companions.append(path)


def _read_with_mne(path: Path) -> np.ndarray | mne.Annotations:
    """A name does not say which of the two a FIF file holds: the ``-annot.fif`` of MNE-C has events."""
    try:
        with mne.use_log_level("error"):
            if _is_fif(path):
                with suppress(ValueError):
                    return mne.read_events(path)
            return mne.read_annotations(path)
    except Exception as error:
        raise UserError(
            f"{path}: is damaged, or holds neither events nor annotations (MNE said: {error}). Write it again with "
            "mne.write_events or Annotations.save."
        ) from error


def _read_lines(path: Path, recording: Recording) -> np.ndarray:
    """Rows of (sample, value before, code). MNE-C writes the time after the sample, and perhaps a comment last."""
    try:
        text = decode_text(gzip.decompress(path.read_bytes()), str(path)) if path.suffix == ".gz" else read_text(path)
    except (OSError, EOFError) as error:
        raise UserError(f"{path}: is truncated or damaged ({error}). Copy the file again.") from error
    lines = [line for line in content_lines(text) if not line.text.lstrip().startswith("#")]
    width = min(len(lines[0].text.split()), 4) if lines else 3
    rows = np.array([_numbers_in(line, width, path) for line in lines]).reshape(-1, width)
    if width == 4:
        samples, seconds = np.ptp(rows[:, :2], axis=0)
        if seconds > 1 and abs(samples / seconds / recording.sfreq - 1) > 0.01:
            raise UserError(
                f"{path}: counts {samples / seconds:.4g} samples a second, but {recording.name} has "
                f"{recording.sfreq:g}. Resample the events with the recording."
            )
        rows = rows[1:] if rows[0, -1] == 0 else rows  # a first row without a code states the first sample
    return np.rint(rows).astype(np.int64)


def _numbers_in(line: Line, width: int, path: Path) -> list[float]:
    cells = line.text.split()
    with suppress(ValueError):
        numbers = list(map(float, cells[:4]))
        if len(numbers) == width > 2 and all(n.is_integer() and abs(n) < 1e12 for n in (numbers[0], numbers[-1])):
            return numbers
    raise UserError(
        f"{path}: line {line.number} has {line.text.strip()[:40]!r}, where an event needs three whole numbers: its "
        "sample, the value before it and its code. Correct that line."
    )


def _seconds_from_first_sample(
    annotations: mne.Annotations, recording: Recording, path: Path, own: list[Events]
) -> np.ndarray:
    date = annotations.orig_time.timestamp() if annotations.orig_time else None
    lead = recording.first_sample / recording.sfreq if recording.format_name != "MATLAB" else 0
    if date is not None and recording.date is not None and (date > _UNDATED_SECONDS or recording.date == 0):
        return annotations.onset + (date - recording.date) - lead
    if date is not None and date > _UNDATED_SECONDS:
        raise UserError(
            f"{path}: its annotations are dated, and {recording.name} is not, so they cannot be placed in it. Give "
            "the recording its date with set_meas_date, or save the annotations without orig_time."
        )
    seconds = annotations.onset + (date or 0)
    if not lead or not len(seconds):
        return seconds
    # MNE saves the annotations of an undated recording from the start of the acquisition, but sets them from its
    # first sample. The right reading keeps them inside the recording, or puts them on its own events.
    fits = [
        each.min() > -1e-3 and each.max() <= recording.length / recording.sfreq for each in (seconds, seconds - lead)
    ]
    marked = [sample for events in own for sample in events.samples.tolist()]
    shared = [np.isin(recording.samples_at(each), marked).sum() for each in (seconds, seconds - lead)]
    if fits[1] and (not fits[0] or shared[1] > max(shared[0], len(seconds) / 2)):
        return seconds - lead
    if fits[1]:
        recording.notes.append(
            f"{path.name} has no date, so its onsets were counted from the first sample, as set_annotations does; if "
            f"it was saved from this recording's own annotations, they are {lead:g} s late"
        )
    return seconds


def _require_inside(recording: Recording, events: Events, path: Path) -> None:
    require_events_inside(recording, events, f"If it was resampled, {path.name} must be too.")
    early = int(np.count_nonzero(events.samples < 0))
    seen = f"{early:,} of the {len(events.samples):,} events in {path.name} lie before its first sample"
    counting = f"MNE's sample numbers include first_samp, which is {recording.first_sample:,}"
    if 2 * early > len(events.samples):
        raise UserError(f"{recording.name}: {seen}. Check that they are its own; {counting}.")
    if early and recording.first_sample:
        recording.notes.append(f"{seen}, which is right only if it was cropped; {counting}")
