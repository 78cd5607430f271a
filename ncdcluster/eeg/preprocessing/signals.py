"""Choose a recording's channels, set aside the dead ones, and find the samples that cannot be used."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncdcluster.eeg.channels.kinds import counts_up
from ncdcluster.eeg.channels.names import has_position
from ncdcluster.eeg.events.markers import looks_like_markers
from ncdcluster.eeg.limits import require_memory
from ncdcluster.eeg.preprocessing.filters import true_spans
from ncdcluster.eeg.recording import Recording
from ncdcluster.eeg.settings import Settings
from ncdcluster.errors import UserError, did_you_mean
from ncdcluster.wording import listed

FLAT, MOSTLY_NAN, MARKED_BAD = "flat", "mostly NaN", "marked bad"
COUNTS_OR_CODES = "a counter or codes, not EEG"
# Every channel standing still for this long is padding or a dropout, not EEG.
PADDING_SECONDS = 0.1
PADDING_SAMPLES = 16


@dataclass
class Signals:
    """The live channels of one recording, as it stores them."""

    rows: dict[str, np.ndarray]
    reference: np.ndarray | None
    unusable: dict[str, np.ndarray]  # reason -> mask over the samples
    dead: dict[str, str]  # channel -> reason
    not_eeg: dict[str, str]
    notes: list[str]

    def referenced(self, name: str) -> np.ndarray:
        row = self.rows[name].astype(np.float64)
        return row if self.reference is None else row - self.reference


def load_signals(recording: Recording, settings: Settings) -> Signals:
    wanted, references = _choose(recording, settings)
    indices = list(dict.fromkeys(wanted + references))
    # A reader's 8 bytes a value, 4 for the filtered copy, and a few working rows.
    require_memory(recording.name, (12 * len(indices) + 64) * recording.length, "Choose fewer --channels.")
    rows = dict(zip(indices, recording.read_rows(indices), strict=True))
    if text := [recording.channels[index] for index, row in rows.items() if row.dtype.kind not in "iuf"]:
        raise UserError(f"{recording.name}: the column {text[0]!r} holds text, so it cannot be an electrode.")
    dead = _dead_channels(rows)
    # Naming a channel in --channels overrules the file's opinion of it.
    overruled = wanted if settings.channels else []
    dead |= {index: MARKED_BAD for index in recording.marked_bad if index in rows and index not in overruled}
    dead |= {index: COUNTS_OR_CODES for index in _counters_and_codes(recording, rows, dead) if index not in overruled}
    live = [rows[index] for index in indices if index not in dead]
    if not set(wanted) - set(dead):
        raise UserError(f"{recording.name}: every chosen channel is flat, NaN or marked bad.")
    if not settings.average_reference and (lost := sorted(set(references) & set(dead))):
        channel = recording.channels[lost[0]]
        raise UserError(f"{recording.name}: the --reference channel {channel} is {dead[lost[0]]}.")
    references = [index for index in references if index not in dead]
    if len(references) == 1:
        dead[references[0]] = "the reference"
    reference = sum(rows[index].astype(np.float64) for index in references)
    unusable = _unusable_samples(recording, live)
    stored = {recording.channels[index]: rows[index] for index in wanted if index not in dead}
    anywhere = np.logical_or.reduce(list(unusable.values()))
    stuck = {name: _stuck_seconds(row, anywhere, recording.sfreq) for name, row in stored.items()}
    hint = "" if settings.exclude else "; see --exclude"
    notes = [f"{name} is flat for {time:.0f} s, and was kept{hint}" for name, time in stuck.items() if time]
    excluded = set(map(recording.find_channel, settings.exclude))
    overruled = sorted((recording.typed_as_eeg & recording.not_eeg.keys()) - excluded)
    if overruled and not settings.channels:
        names = listed((recording.channels[index] for index in overruled), 8)
        notes.append(f"typed as EEG but named like other signals, and so left out: {names}; --channels can name them")
    return Signals(
        rows=stored,
        notes=notes + _doubt_note(recording, settings, dead),
        reference=np.divide(reference, len(references)) if references else None,
        unusable=unusable,
        dead={recording.channels[index]: dead[index] for index in wanted if index in dead},
        not_eeg={recording.channels[i]: kind for i, kind in recording.not_eeg.items() if i not in indices},
    )


def _choose(recording: Recording, settings: Settings) -> tuple[list[int], list[int]]:
    """The indices of the channels to store, and of those that make the reference."""
    # A channel may be excluded just because only some of the recordings have it.
    excluded = {recording.find_channel(name) for name in settings.exclude}
    kept = [index for index in range(len(recording.channels)) if index not in excluded]
    eeg = [index for index in kept if index not in recording.not_eeg]
    named = _indices(recording, settings.channels, "--channels")
    wanted = [index for index in named if index in kept] if named else eeg
    if not wanted:
        raise UserError(
            f"{recording.name}: no EEG channel is left. "
            f"{'Exclude fewer of' if settings.channels else 'Name those to use with --channels, from'}: "
            f"{', '.join(recording.channels)}."
        )
    names = [recording.channels[index] for index in wanted]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise UserError(f"{recording.name}: two channels are named {repeated[0]!r}. Rename one of them.")
    if settings.average_reference:
        return wanted, _averaged(recording, eeg) or wanted
    return wanted, _indices(recording, settings.reference, "--reference")


def _averaged(recording: Recording, eeg: list[int]) -> list[int]:
    in_doubt = recording.channels_in_doubt()
    sure = [index for index in eeg if index not in in_doubt]
    if len(sure) < min(2, len(eeg)):
        raise UserError(
            f"{recording.name}: an average reference needs two channels that are surely EEG. Name those to "
            f"average with --reference A,B, from: {', '.join(recording.channels[index] for index in eeg)}."
        )
    return sure


def _doubt_note(recording: Recording, settings: Settings, dead: dict[int, str]) -> list[str]:
    excluded = {recording.find_channel(name) for name in settings.exclude}
    named = {recording.find_channel(name) for name in settings.channels}
    doubted = [index for index in recording.channels_in_doubt() if index not in dead and index not in excluded]
    names = ", ".join(recording.channels[i] for i in doubted if settings.average_reference or not named)
    if not names:
        return []
    outcome = "left out of the average reference" if settings.average_reference else "stored"
    flags = " or ".join(f"--{key}" for key in ("exclude", "channels") if not getattr(settings, key))
    return [f"may not be EEG, and {outcome}: {names}" + f"; {flags} chooses what is stored" * bool(flags)]


def _counters_and_codes(recording: Recording, rows: dict[int, np.ndarray], dead: dict[int, str]) -> list[int]:
    """The channels whose values show what their names did not. Only those without a position are judged."""
    live = [index for index in rows if index not in dead and index not in recording.not_eeg]
    in_doubt = recording.channels_in_doubt()
    found = []
    for index in live:
        row = rows[index]
        if has_position(recording.channels[index]):
            continue
        # A format may have scaled the codes, but their ranks are whole numbers still.
        if counts_up(row) or (index in in_doubt and looks_like_markers(np.unique(row, return_inverse=True)[1])):
            found.append(index)
    return found if len(found) < len(live) else []


def _indices(recording: Recording, names: Sequence[str], flag: str) -> list[int]:
    indices = []
    for name in names:
        found = recording.find_channel(name)
        if found is None:
            raise UserError(
                f"{recording.name}: {flag} names {name!r}, which is not one of its channels."
                f"{did_you_mean(name, recording.channels)} It has: {', '.join(recording.channels)}."
            )
        indices.append(found)
    return list(dict.fromkeys(indices))


def _dead_channels(rows: dict[int, np.ndarray]) -> dict[int, str]:
    """Channels are judged beside the best one, so that a gap or padding in all of them condemns none."""
    finite = {index: np.count_nonzero(np.isfinite(row)) for index, row in rows.items()}
    most_finite = max(finite.values())
    dead = {}
    for index, row in rows.items():
        if finite[index] <= most_finite / 2:
            dead[index] = MOSTLY_NAN
        elif _is_flat(row if finite[index] == len(row) else row[np.isfinite(row)]):
            dead[index] = FLAT
    return dead


def _is_flat(values: np.ndarray) -> bool:
    """An input with nothing connected sits at its limit, after a few samples on the way there."""
    return int(np.count_nonzero(values[1:] != values[:-1])) <= len(values) / 1000


def _stuck_seconds(row: np.ndarray, unusable: np.ndarray, sfreq: float) -> float:
    """How long one channel stands still, in spells of a second or more, while the others go on."""
    lengths = np.diff(true_spans((row[1:] == row[:-1]) & ~unusable[1:]), axis=1)
    return float(lengths[lengths >= sfreq].sum() / sfreq)


def _padding(rows: list[np.ndarray], sfreq: float) -> np.ndarray:
    """The samples at which every channel stands still, or has dropped to zero from its offset."""
    unchanged, zero = np.ones(len(rows[0]) - 1, dtype=bool), np.ones(len(rows[0]), dtype=bool)
    for row in rows:
        unchanged &= row[1:] == row[:-1]
        zero &= row == 0
    spans = true_spans(unchanged)
    spans = spans[spans[:, 1] + 1 - spans[:, 0] >= max(PADDING_SAMPLES, PADDING_SECONDS * sfreq)]
    padding = np.zeros_like(zero)
    if _is_noise_free(rows, spans):
        return padding
    for start, stop in spans:
        padding[start : stop + 1] = True
    if zero.any() and any(_is_far_from_zero(row[~zero & np.isfinite(row)]) for row in rows):
        padding |= zero
    return padding


def _is_far_from_zero(values: np.ndarray) -> bool:
    """Whether even one zero among these would be a step that rings through the filter for seconds."""
    if not len(values):
        return False
    low, middle, high = np.quantile(values.astype(float), [0.25, 0.5, 0.75])
    return bool(abs(middle) > 5 * (high - low))


def _is_noise_free(rows: list[np.ndarray], still_spans: np.ndarray) -> bool:
    """Whether what lies between the still spans repeats exactly, as in a test signal and never in EEG."""
    between = zip(still_spans[:-1, 1], still_spans[1:, 0] + 1, strict=True)
    bursts = [tuple(zlib.crc32(row[start:stop].tobytes()) for row in rows) for start, stop in between]
    return len(bursts) > 1 and len(set(bursts)) <= len(bursts) / 2


def _unusable_samples(recording: Recording, rows: list[np.ndarray]) -> dict[str, np.ndarray]:
    marked = np.zeros(recording.length, dtype=bool)
    for start, stop in recording.bad_spans:
        marked[max(start, 0) : max(stop, 0)] = True
    missing = np.zeros(recording.length, dtype=bool)
    for row in rows:
        missing |= ~np.isfinite(row)
    return {
        "in a span marked bad": marked,
        "in a NaN stretch": missing,
        "in zero or constant padding": _padding(rows, recording.sfreq),
    }
