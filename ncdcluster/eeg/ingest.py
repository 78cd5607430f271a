"""Recordings to a store of labelled segments."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr

from ncdcluster.eeg.collection import Collection
from ncdcluster.eeg.describe import store_warnings
from ncdcluster.eeg.events.labels import has_classes
from ncdcluster.eeg.readers.sources import Source, list_sources
from ncdcluster.eeg.readers.subjects import likely_subjects
from ncdcluster.eeg.readers.tasks import choose_tasks
from ncdcluster.eeg.recipe import Request
from ncdcluster.eeg.settings import label_list
from ncdcluster.eeg.store import MemoryWriter, StoreWriter
from ncdcluster.errors import did_you_mean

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
    conditions: Mapping[Any, Labels] | Sequence[str | float] | None = None,
    task: Names = None,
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
    conditions
        Two or more conditions, in place of those: a list of labels, or a dictionary ``{name: labels}``. A label may
        be one of MNE's tags, as ``"left"`` is in ``"auditory/left"``. Of two conditions, the second is the target.
    task
        The task to take from a BIDS data set, or a list of those to pool. By default, all that have the classes.
    session
        One name for all the sources, or a list with one for each. By default it comes from the file's name.
    preset
        ``"p300"``, ``"movement"``, ``"imagery"`` or ``"ssvep"``: the defaults of ``band``, ``tmin`` and ``tmax``.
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
        The store, opened lazily: ``segments(electrode, segment, time)``, with each segment's ``condition``. Whatever
        was cropped, dropped or left in doubt on the way gives a warning.

    Examples
    --------
    >>> from ncdcluster import simulate
    >>> store = ingest(simulate(characters=1, runs=1, electrodes=["Cz", "Pz"]), "simulated.zarr")
    >>> store.segments.shape, int(store.target.sum())
    ((2, 180, 144), 30)
    """
    store = make_store(**locals())
    for warning in store_warnings(store.attrs):
        warnings.warn(f"{out}: {warning}", type(warning), stacklevel=2)
    return store


#: The keywords that say what a store is to hold, with their defaults.
INGEST_KEYWORDS = {
    key: value for key, value in (ingest.__kwdefaults__ or {}).items() if key not in ("overwrite", "progress")
}
# See ``Settings``. They serve those who give recordings with no word on what is in them.
MODES: dict[str, Any] = {"all_conditions": False, "whole_epochs": False}
# The names in ``exclude`` that are channels of some subject of the cohort, and so are no slip of the keyboard.
MODES["cohort_channels"] = ()


def read_request(sources: Any, keywords: Mapping[str, Any]) -> tuple[Request, list[Source]]:
    """Check the keywords, and find the sources. They are read only to choose among several tasks."""
    if unknown := [key for key in keywords if key not in INGEST_KEYWORDS | MODES]:
        raise TypeError(f"ingest has no keyword {unknown[0]!r}.{did_you_mean(unknown[0], INGEST_KEYWORDS)}")
    request = Request.of({**INGEST_KEYWORDS, **MODES, **keywords})
    found = list_sources(sources, label_list(keywords.get("session")), request.reading, request.arrays)
    return request, choose_tasks(found, request.reading.task, partial(has_classes, settings=request.settings))


def make_store(
    sources: Any,
    out: str | os.PathLike[str] | None,
    *,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    one_person: bool = False,
    **keywords: Any,
) -> xr.Dataset:
    """``ingest``, whose warnings are only stored. With no ``out`` the store is in memory, and no file is written.

    It also takes ``all_conditions`` and ``whole_epochs``. ``one_person`` vouches that the recordings are one's.
    """
    request, found = read_request(sources, keywords)
    people = [] if one_person else likely_subjects(sources, (source.path for source in found if source.path))
    with MemoryWriter() if out is None else StoreWriter(os.path.expanduser(out), overwrite) as writer:
        collection = Collection(writer, request, found)
        for done, source in enumerate(found):
            if progress and done:
                progress("recordings", done, len(found))
            collection.add_source(source)
        return collection.finish(people if len(people) > 1 else [])
