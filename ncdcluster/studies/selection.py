"""The part of a segment store that a study looks at: some of its conditions, over some of their time."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ncdcluster.eeg.store import class_labels
from ncdcluster.errors import UserError, unknown_choice
from ncdcluster.wording import listed


@dataclass(frozen=True)
class Selection:
    """A study's ``classes``, ``tmin`` and ``tmax``. None stands for all that the store has."""

    classes: tuple[str, ...] | None = None
    tmin: float | None = None
    tmax: float | None = None

    def of(self, store: xr.Dataset, name: str) -> xr.Dataset:
        """The store as it would be if it held only this part. The signal is not read."""
        try:
            if self.tmin is not None or self.tmax is not None:
                store = store.isel(time=self._window(store["time"].values, store.attrs["sfreq"]))
            return self._classes(store) if self.classes else store
        except UserError as error:
            raise UserError(f"{name}: {error}") from None

    def _window(self, time: np.ndarray, sfreq: float) -> slice:
        """Both ends are included, as in MNE's ``crop``."""
        start, end = (float(edge) for edge in time[[0, -1]])
        # The window that was ingested ends up to one sample after the last that it holds.
        step = 1.001 / sfreq
        held = f"the segments run from {start:g} to {end:g} s"
        for key, value in (("tmin", self.tmin), ("tmax", self.tmax)):
            if value is not None and not start - step / 2 <= value <= end + step:
                raise UserError(
                    f"{key} = {value:g} lies outside the segments: {held}. Times are in seconds; choose one "
                    f"between those, or ingest again with another --{key}."
                )
        low, high = (start if self.tmin is None else self.tmin), (end if self.tmax is None else self.tmax)
        inside = np.flatnonzero((time >= low - step / 1000) & (time <= high + step / 1000))
        if inside.size < 2:
            raise UserError(f"tmin = {low:g} and tmax = {high:g} leave fewer than two samples; {held}. Widen them.")
        return slice(inside[0], inside[-1] + 1)

    def _classes(self, store: xr.Dataset) -> xr.Dataset:
        stored, stored_label = class_labels(store)
        label = np.full(stored_label.size, -1)
        names: list[str] = []
        for asked in self.classes or ():
            own_name, conditions = _conditions_named(asked, stored)
            members = np.isin(stored_label, conditions)
            if not members.any():
                raise UserError(f"classes: the condition {own_name!r} has no trials. Leave it out.")
            if (taken := label[members].max()) >= 0:
                raise UserError(f"classes: {names[taken]!r} and {asked!r} select the same trials. Remove one.")
            label[members] = len(names)
            names.append(own_name)
        kept = np.flatnonzero(label >= 0)
        part = store.isel(segment=kept).drop_vars(["target", "condition"], errors="ignore")
        return part.assign_coords(condition=("segment", np.array(names)[label[kept]])).assign_attrs(class_names=names)

    def __str__(self) -> str:
        window = [f"{key} = {value:g}" for key, value in vars(self).items() if key != "classes" and value is not None]
        return listed([f"classes = {list(self.classes)}" if self.classes else "all classes", *window])


def _conditions_named(asked: str, stored: list[str]) -> tuple[str, list[int]]:
    """A class's name and its stored conditions: the one of that name, or else all that have its tags, as in MNE."""
    for fold in (str, str.lower):
        if len(same := [at for at, name in enumerate(stored) if fold(name) == fold(asked)]) == 1:
            return stored[same[0]], same
        if tagged := [
            at for at, name in enumerate(stored) if set(fold(asked).split("/")) <= set(fold(name).split("/"))
        ]:
            return asked, tagged
    raise UserError(f"classes: {unknown_choice('condition', asked, stored)}")
