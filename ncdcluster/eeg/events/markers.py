"""Events from channels and columns that hold one value a sample."""

from dataclasses import replace

import numpy as np

from ncdcluster.eeg.recording import NONTARGET, TARGET, Events

_IDLE_WORDS = ("", "0", "0.0", "0,0", "nan", "none", "n/a")
# From this many codes on, unlabelled stimuli are taken for a speller's rows and columns.
_FEWEST_SPELLER_CODES = 8


def number_label(value: float) -> str:
    """
    >>> number_label(2.0), number_label(-1), number_label(0.5)
    ('2', '-1', '0.5')
    """
    return str(int(value)) if float(value).is_integer() else f"{value:.10g}"


def run_starts(values: np.ndarray) -> np.ndarray:
    """The samples at which a run of equal values begins.

    >>> run_starts(np.array([0, 0, 2, 2, 1, 0]))
    array([0, 2, 4, 5])
    """
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]][: len(values)])


def label_of(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return number_label(float(value)) if isinstance(value, int | float | np.number | np.bool_) else str(value).strip()


def looks_like_markers(values: np.ndarray) -> bool:
    """Whether numbers are a few whole codes that are held or idle, as no EEG is."""
    known = values[np.isfinite(values)].astype(float)
    if not len(known) or (known != np.rint(known)).any():
        return False
    if len(known) < len(values) / 4:
        return len(np.unique(known)) <= min(256, len(known) / 2 + 1)
    changes = np.mean(known[1:] != known[:-1]) if len(known) > 1 else 0
    is_held_or_idle = changes < 0.25 or np.mean(known == 0) > 0.75
    return bool(changes and is_held_or_idle) and len(np.unique(known)) <= 256 and not _wanders(known)


def _wanders(values: np.ndarray) -> bool:
    """Whether whole numbers go up and down by degrees or about a mean, as slow or oversampled EEG does."""
    levels, ranks, counts = np.unique(values, return_inverse=True, return_counts=True)
    steps = np.diff(ranks)
    steps = steps[steps != 0]
    has_idle_level = counts.max() > 0.3 * len(values)
    goes_both_ways = 0.3 < np.mean(steps > 0) < 0.7
    is_smooth = np.median(np.abs(steps)) < len(levels) / 6
    is_bell_shaped = len(levels) > 16 and np.mean(np.abs(ranks / len(levels) - 0.5) < 0.25) > 0.7
    return bool(not has_idle_level and goes_both_ways and (is_smooth or is_bell_shaped))


def marker_events(origin: str, markers: np.ndarray, sfreq: float) -> Events:
    """An event wherever the marker takes a new value other than its idle one.

    Where most samples are NaN or -1, 0 can be a label. Otherwise NaN and 0 are both idle.
    """
    if markers.dtype.kind in "OUS":
        values = np.array([label_of(marker) for marker in markers], dtype=object)
        idle = np.array([value.lower() in _IDLE_WORDS for value in values])
        idle = values == "" if np.mean(values == "") > 0.5 else idle
        values[idle] = ""
    else:
        blank = ~np.isfinite(markers)
        idle = blank if blank.mean() > 0.5 or np.mean(markers == -1) > 0.75 else blank | (markers == 0)
        values = np.where(idle, np.inf, markers)
    starts = run_starts(values)
    lengths = np.diff(starts, append=len(values))
    active = ~idle[starts]
    return Events(origin, starts[active], list(map(label_of, values[starts[active]])), lengths[active] / sfreq)


def trigger_codes(values: np.ndarray) -> np.ndarray:
    """A trigger's whole numbers, where a format has scaled it like EEG, to volts and with rounding errors."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    scaled = values * 1e6 if largest < 0.1 else values
    return np.rint(scaled) if not (np.abs(scaled - np.rint(scaled)) > 0.1).any() else values


def trigger_events(origin: str, values: np.ndarray, sfreq: float) -> list[Events]:
    """The events of a hardware trigger line, whose bits may idle high and do not all switch at once."""
    values = trigger_codes(np.nan_to_num(values))
    if (values != np.rint(values)).any() or values.min() < 0 or values.max() >= 2**53:
        return [marker_events(origin, values, sfreq)]
    codes = values.astype(np.int64)
    idle = int(np.bitwise_and.reduce(codes))
    if np.mean(codes == idle) <= 0.5 and not independent_lines(codes - idle):
        idle = 0
    readings = [_pulses(origin, codes - idle, sfreq)]
    if masks := independent_lines(codes - idle):
        readings[0].fallback = True
        readings.insert(0, _merged([_pulses(origin, (codes - idle) & mask, sfreq) for mask in masks]))
        readings[0].note = f"{origin} carries devices whose codes overlap, so each one's bits were read apart"
    if not idle:
        return readings
    as_recorded = [replace(each, labels=[str(int(label) + idle) for label in each.labels]) for each in readings]
    return as_recorded + [replace(each, origin=f"{origin} less {idle}", fallback=True) for each in readings]


def _merged(event_sets: list[Events]) -> Events:
    samples = np.concatenate([events.samples for events in event_sets])
    durations = np.concatenate([events.durations for events in event_sets if events.durations is not None])
    labels = [label for events in event_sets for label in events.labels]
    order = np.argsort(samples, kind="stable")
    return Events(event_sets[0].origin, samples[order], [labels[index] for index in order], durations[order])


def independent_lines(codes: np.ndarray) -> list[int]:
    """The bit masks of devices that share a trigger port, such as the stimulus computer and a voice key.

    They show where one code comes and goes on top of another that is held, and the two seldom begin together.
    With a single device there are none.

    >>> independent_lines(np.repeat([0, 256, 257, 256, 0, 1, 0, 256, 258, 256, 0], 3))
    [256, 3]
    """
    starts = run_starts(codes)
    levels, lengths = codes[starts], np.diff(starts, append=len(codes))
    under, over = levels[:-2], levels[1:-1]
    on_top = (under != 0) & (under == levels[2:]) & (over & under == under) & (lengths[:-2] > 1) & (lengths[2:] > 1)
    if np.count_nonzero(on_top) < 2 or np.mean(levels == 0) < 0.02:
        return []
    rises = levels & ~np.r_[0, levels[:-1]]
    masks, rest = [], int(np.bitwise_or.reduce(levels))
    for bits in (under[on_top], (over - under)[on_top]):
        mask = int(np.bitwise_or.reduce(bits)) & rest
        if mask not in (0, rest) and np.mean(rises[rises & mask != 0] & ~mask != 0) < 0.2:
            masks.append(mask)
            rest &= ~mask
    return [*masks, rest] if masks else []


def _pulses(origin: str, codes: np.ndarray, sfreq: float) -> Events:
    starts = run_starts(codes)
    lengths, levels = np.diff(starts, append=len(codes)), codes[starts]
    real = levels != 0
    if np.mean(codes == 0) > 0.5:
        before, after, two_before = (
            np.r_[0, levels[:-1]],
            np.r_[levels[1:], 0],
            np.r_[0, 0, levels][: len(levels)],
        )
        within_before, within_after = levels & before == levels, levels & after == levels
        # Neither a code that shows again when another's bits drop, nor one sample of a slow edge, is new.
        real &= ~(within_before & (two_before == levels))
        real &= ~((lengths == 1) & within_before & (np.r_[0, lengths[:-1]] > 1))
        real &= ~((lengths == 1) & within_after & (np.r_[lengths[1:], 0] > 1))
    return Events(origin, starts[real], [str(level) for level in levels[real]], lengths[real] / sfreq)


def speller_events(
    shown: np.ndarray,
    codes: np.ndarray,
    types: np.ndarray | None,
    breaks: list[int],
    begins: np.ndarray | None = None,
) -> list[Events]:
    """The stimuli of BCI2000's states, labelled by StimulusType where there is one, and by StimulusCode."""
    current = np.where(shown != 0, codes, 0)
    # A block may begin in mid-flash, with the code that ended the block before it.
    starts = np.union1d(run_starts(current), np.array(breaks, dtype=int))
    # With no pause between stimuli, only StimulusBegin shows that a code is repeated.
    if begins is not None and (begins[starts[current[starts] != 0]] != 0).all():
        edges = run_starts(begins != 0)
        starts = np.union1d(starts, edges[begins[edges] != 0])
    starts = starts[current[starts] != 0]
    numbers = current[starts].astype(int)
    by_code = Events("StimulusCode", starts, [str(number) for number in numbers])
    if types is None or not types[starts].any():
        by_code.are_stimulus_codes = len(set(numbers)) >= _FEWEST_SPELLER_CODES
        return [by_code]
    by_code.fallback = by_code.are_stimulus_codes = True
    attended = types[starts] != 0
    by_name = Events("StimulusType", starts, [TARGET if each else NONTARGET for each in attended], codes=numbers)
    by_value = Events("StimulusType", starts, [str(int(each)) for each in attended], codes=numbers, fallback=True)
    return [by_name, by_value, by_code]


def explain_flags(event_sets: list[Events]) -> str:
    """Advice where one origin holds every stimulus's code and another flags some of them, the targets."""
    for flags in event_sets:
        for stimuli in event_sets:
            is_flag = len(set(flags.labels)) == 1 and 1 < len(flags.labels) < len(stimuli.labels)
            if not is_flag or stimuli.origin == flags.origin or not np.isin(flags.samples, stimuli.samples).all():
                continue
            flagged = np.isin(stimuli.samples, flags.samples)
            labels = np.array(stimuli.labels)
            # Where the codes already tell the flagged stimuli from the rest, they are classes too.
            if set(labels[flagged]) & set(labels[~flagged]):
                stimuli.are_stimulus_codes = len(set(stimuli.labels)) > 2
                return (
                    f"{flags.origin} flags {len(flags.labels):,} of the {len(labels):,} events in {stimuli.origin}. "
                    f'If those are the targets, use --onsets "{stimuli.origin}" --events "{flags.origin}" '
                    f'--target "{flags.labels[0]}" --nontarget 0.'
                )
    return ""
