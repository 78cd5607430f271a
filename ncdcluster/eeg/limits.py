"""Refuse what cannot fit, before it is allocated."""

from collections.abc import Iterator
from pathlib import Path

import psutil

from ncdcluster.errors import UserError

# Of one recording's segments. A study's task holds whole electrodes in memory.
MAX_SEGMENT_BYTES = 4 * 10**9
MAX_ELECTRODE_BYTES = 200 * 10**6
MAX_OVERLAP = 50  # how many segments, on average, may hold each sample
SYSTEM_ROOT = Path("/")


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"


def _limit_files(root: Path) -> Iterator[Path]:
    """Where the memory limits of this process's control groups are, in version 2 and in version 1."""
    for line in (root / "proc/self/cgroup").read_text("utf-8").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            # A parent's limit binds too, and a container sees its own group as the top one.
            for folder in (Path(group), *Path(group).parents):
                yield root / "sys/fs/cgroup" / controllers / folder.relative_to("/") / name


def _group_memory_limit() -> float:
    """The limit of a container or of a SLURM job, which the machine's free memory does not show."""
    try:
        limits = [file.read_text("utf-8").strip() for file in _limit_files(SYSTEM_ROOT) if file.exists()]
    except (OSError, ValueError):
        limits = []
    return min((int(limit) for limit in limits if limit.isdigit()), default=float("inf"))


def require_memory(name: str, size: float, remedy: str = "Split it into shorter recordings.") -> None:
    available = min(psutil.virtual_memory().available, _group_memory_limit())
    if size > available:
        raise UserError(f"{name}: would need {gigabytes(size)} of memory, and {gigabytes(available)} is free. {remedy}")


def require_segments_fit(name: str, shape: tuple[int, int, int], sfreq: float, seconds: float) -> None:
    """``shape`` is (electrode, segment, time), to be cut from a recording ``seconds`` long."""
    electrodes, segments, samples = shape
    size = 4 * electrodes * segments * samples
    request = f"{name}: {segments:,} segments of {samples / sfreq:g} s on {electrodes} electrodes"
    overlap = segments * samples / sfreq / seconds
    if size > min(MAX_SEGMENT_BYTES, electrodes * MAX_ELECTRODE_BYTES):
        raise UserError(
            f"{request} are too large: {gigabytes(size)}, and the limit for one recording is "
            f"{gigabytes(MAX_ELECTRODE_BYTES)} an electrode and {gigabytes(MAX_SEGMENT_BYTES)} in all. "
            "Shorten the window (--tmin and --tmax are in seconds), lower --sfreq, or choose --channels."
        )
    if overlap > MAX_OVERLAP:
        raise UserError(
            f"{request} are too large: they repeat the recording {overlap:,.0f} times, and "
            f"the limit is {MAX_OVERLAP}. Shorten the window (--tmin and --tmax are in seconds)."
        )
