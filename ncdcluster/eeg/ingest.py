"""Recordings to a store of labelled segments."""

import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.eeg.collection import Collection
from ncdcluster.eeg.events.labels import label_events
from ncdcluster.eeg.readers.sources import Source, list_sources
from ncdcluster.eeg.readers.subjects import SeveralSubjectsWarning, likely_subjects
from ncdcluster.eeg.recipe import Request
from ncdcluster.eeg.settings import Settings, label_list
from ncdcluster.eeg.store import StoreWriter, open_segments
from ncdcluster.errors import UserError
from ncdcluster.wording import listed

Labels = str | float | Sequence[str | float] | None
Names = str | Sequence[str] | None


def ingest(
    sources: Any,
    out: str | os.PathLike[str],
    *,
    target: Labels = None,
    nontarget: Labels = None,
    session: Labels = None,
    preset: str = "p300",
    channels: Names = None,
    exclude: Names = None,
    tmin: float | None = None,
    tmax: float | None = None,
    band: tuple[float, float] | None = None,
    sfreq: float | None = None,
    reference: Names = None,
    baseline: tuple[float, float] | None = None,
    reject: float | None = None,
    signal: str | None = None,
    events: Any = None,
    onsets: Any = None,
    names: Names = None,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    matrix: str | Sequence[str | Sequence[str]] | None = None,
    matrix_codes: str | None = None,
    sequences: int | None = None,
) -> xr.Dataset:
    """Filter recordings, cut them into labelled segments, and write a segment store.

    Parameters
    ----------
    sources
        A file, a folder, an ``mne.io.Raw``, an ``mne.Epochs`` or an array; a list of them; or a dictionary
        ``{session: recordings}``, ``{session: {run: recording}}`` or ``{subject: {session: {run: ...}}}``.
    out
        The store to write. It appears only when it is whole.
    target, nontarget
        The event labels of each class. Obvious pairs, such as Target and NonTarget, need neither.
    session
        One name for all the sources, or a list with one for each. By default it comes from the file's name.
    preset
        ``"p300"`` or ``"movement"``: the defaults of ``band``, ``tmin`` and ``tmax``, and the classes' names.
    channels, exclude
        Channels to keep, and to leave out. By default all EEG channels are kept.
    tmin, tmax
        A segment's start and end, in seconds from its event.
    band
        The pass band in Hz. ``(0, math.inf)`` filters nothing.
    sfreq
        The store's rate in Hz. A source that states another is resampled; one that states none has this.
    reference
        ``"average"``, or the channels whose mean is subtracted.
    baseline
        The times, in seconds from the event, whose mean is subtracted from each segment.
    reject
        Drop a segment in which any electrode exceeds this many of its standard deviations.
    signal, events
        The variable, column or stream that holds the samples, and the events. For a (channel, sample) array,
        ``events`` is a vector with a value for each sample, or rows of (sample, label); for an
        (epoch, channel, time) array it is the epochs' labels, and ``tmin`` is the time of their first sample.
    onsets
        The variable, column, channel or stream that holds the stimuli, where ``events`` holds only their classes.
        0 is then a label. For an array or a Raw it may also be a value for each sample, or sample numbers.
    names
        The channels' names, in the source's order, where it has none or the wrong ones.
    overwrite
        Replace an existing segment store.
    progress
        Called with (label, sources done, sources in all).
    matrix
        A speller's rows of symbols, as ``"ABC,DEF"`` or as a list, where the files do not state them.
    matrix_codes
        What the codes 1, 2, ... light: ``"columns-first"``, ``"rows-first"``, or single ``"symbols"``. By default
        it is what the file's format does, or else columns first.
    sequences
        The repetitions of each character, where no pause shows a character's end.

    Returns
    -------
    xarray.Dataset
        The store, opened lazily: ``segments(electrode, segment, time)``.

    Examples
    --------
    >>> from ncdcluster import simulate
    >>> store = ingest(simulate(characters=1, runs=1, electrodes=["Cz", "Pz"]), "simulated.zarr")
    >>> store.segments.shape, int(store.target.sum())
    ((2, 180, 144), 30)
    """
    request = Request.of(locals())
    found = list_sources(sources, label_list(session), request.reading, request.arrays)
    if len(people := likely_subjects(sources, (source.path for source in found if source.path))) > 1:
        warnings.warn(
            f"these recordings look like several people's ({listed(people, 4)}), and go into one store as if they were "
            "one person's. For a store each, use --by-subject, or ingest_by_subject in Python.",
            SeveralSubjectsWarning,
            stacklevel=2,
        )
    out = os.path.expanduser(out)
    with StoreWriter(out, overwrite) as writer:
        collection = Collection(writer, request, _event_seconds(found, request.settings))
        for done, source in enumerate(found):
            if progress and done:
                progress("recordings", done, len(found))
            collection.add_source(source)
        collection.finish()
    return open_segments(out)


def _event_seconds(sources: list[Source], settings: Settings) -> float:
    """The median length of the target events in all the sources, if the window is to span them."""
    if not settings.preset.spans_event or settings.tmax is not None:
        return 0.0
    durations: list[float] = []
    for source in sources:
        for recording in source.recordings():
            if recording.epochs is None:
                events = label_events(recording, settings.target, settings.nontarget)
                lengths = events.durations[events.target]
                # A trigger pulse has a width too, but it is not the length of the movement.
                if len(lengths) and np.median(lengths) < 0.2:
                    raise UserError(
                        f"{recording.name}: its events do not say how long a movement lasts. "
                        "Give the end of a trial with --tmax, in seconds from the movement's start."
                    )
                durations.extend(lengths)
    return float(np.median(durations)) if durations else 0.0
