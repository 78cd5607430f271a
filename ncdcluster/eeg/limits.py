"""Refuse what cannot fit, before it is allocated."""

import psutil

from ncdcluster.errors import UserError

MAX_SEGMENT_BYTES = 4 * 2**30  # of one recording
MAX_OVERLAP = 100  # how many segments, on average, may hold each sample of a recording


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"


def require_memory(name: str, size: float, remedy: str = "Split it into shorter recordings.") -> None:
    available = psutil.virtual_memory().available
    if size > available:
        raise UserError(
            f"{name}: would need {gigabytes(size)} of memory, and {gigabytes(available)} is free. {remedy}"
        )


def require_segments_fit(name: str, shape: tuple[int, int, int], sfreq: float, seconds: float) -> None:
    """``shape`` is (electrode, segment, time), to be cut from a recording ``seconds`` long."""
    electrodes, segments, samples = shape
    size = 4 * electrodes * segments * samples
    request = f"{name}: {segments:,} segments of {samples / sfreq:g} s on {electrodes} electrodes"
    overlap = segments * samples / sfreq / seconds
    if size > MAX_SEGMENT_BYTES:
        raise UserError(
            f"{request} are too large: {gigabytes(size)}, and the limit for one recording is "
            f"{gigabytes(MAX_SEGMENT_BYTES)}. Shorten the window (--tmin and --tmax are in seconds), "
            "lower --sfreq, or choose --channels."
        )
    if overlap > MAX_OVERLAP:
        raise UserError(
            f"{request} are too large: {gigabytes(size)}, repeating the recording {overlap:,.0f} times, and "
            f"the limit is {MAX_OVERLAP}. Shorten the window (--tmin and --tmax are in seconds)."
        )
