"""The response study's groups: three that jobs fill, and the answers that derive from them."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import xarray as xr

from ncdcluster.objects.trials import Trials
from ncdcluster.studies.data import DataIndex
from ncdcluster.studies.finding import ALPHA
from ncdcluster.studies.response.codes import Code
from ncdcluster.studies.response.compute import (
    MOST_STRETCHES,
    Window,
    corrected_over_pairs,
    corrected_p,
    rarest_class,
    scores,
    stretches_of,
)
from ncdcluster.studies.response.jobs import BATCH, Coded, Contrast, LabellingJob, MeansJob, StretchJob
from ncdcluster.studies.table import Cell, Job, ReadTable, Table, Variable

ALL_CONDITIONS = "all"
CELL_DIMS = ("code", "contrast", "session")
LABELLINGS, STRETCHES, MEANS = "response_labellings", "response_stretches", "response_means"
#: How each test's variables start, and the dimension that it adds.
TESTS = {"": (), "window_": ("window",), "electrode_": ("electrode",)}
MOST_TIMES = 160


def contrasts_of(class_names: list[str]) -> dict[str, tuple[int, ...]]:
    """Each contrast's classes: all of them, and with three or more each pair too."""
    pairs = combinations(range(len(class_names)), 2) if len(class_names) > 2 else ()
    named = {f"{class_names[first]} vs {class_names[second]}": (first, second) for first, second in pairs}
    return {ALL_CONDITIONS: tuple(range(len(class_names)))} | named


@dataclass(frozen=True)
class Comparison:
    """A contrast in one session, with its ``trials``. ``obstacle`` says why it cannot be tested."""

    contrast: Contrast
    trials: Trials
    obstacle: str

    @property
    def rarest(self) -> int:
        return rarest_class(self.trials.label).size


@dataclass(frozen=True)
class Layout:
    """All that a subject's tables share. A code is given as the reason for it where it is not looked at."""

    data: DataIndex
    electrodes: list[str]
    conditions: list[str]
    sessions: list[str]
    codes: dict[str, Code | str]
    windows: tuple[Window, ...]
    comparisons: dict[tuple[str, str], Comparison]

    @property
    def cell_coords(self) -> dict[str, list[Any]]:
        return {"code": list(self.codes), "contrast": list(contrasts_of(self.conditions)), "session": self.sessions}

    @property
    def part_coords(self) -> dict[str, list[Any]]:
        return {"window": [one.start for one in self.windows], "electrode": self.electrodes}

    def comparison(self, cell: Cell) -> Comparison:
        return self.comparisons[cell["contrast"], cell["session"]]

    def obstacle(self, cell: Cell) -> str:
        code = self.codes[cell["code"]]
        return f"not looked at, because {code}" if isinstance(code, str) else self.comparison(cell).obstacle

    def coded(self, cell: Cell) -> Coded:
        code: Any = self.codes[cell["code"]]
        return Coded(self.data.slice(cell["session"], self.electrodes), code, self.windows)


class LabellingTable(Table):
    """The bits under each labelling. A repeat holds the true labelling and then a batch of permutations."""

    name = LABELLINGS
    cell_dims = CELL_DIMS
    cost_dims = ("code",)
    repeat_dim = "batch"
    unit = "batch"

    def __init__(self, layout: Layout, permutations: int) -> None:
        super().__init__()
        self._layout = layout
        self.coords = layout.cell_coords | layout.part_coords
        self.coords |= {"labelling": list(range(1 + BATCH)), "batch": list(range(math.ceil(permutations / BATCH)))}
        self.measured = {
            f"{test}bits": Variable(
                (*CELL_DIMS, *dims, "labelling", "batch"), "bits saved; labelling 0 is the true one"
            )
            for test, dims in TESTS.items()
        }

    def shortage(self, cell: Cell) -> str:
        return self._layout.obstacle(cell)

    def job(self, cell: Cell) -> Job:
        layout = self._layout
        return LabellingJob(layout.coded(cell), layout.comparison(cell).contrast, tuple(layout.electrodes))


def stored_bits(cell: xr.Dataset, test: str, permutations: int) -> np.ndarray:
    """(parts, 1 + permutations) from one cell of the labellings' group. The test of the whole has one part."""
    batches = cell[f"{test}bits"].transpose(..., "batch", "labelling").values
    batches = batches.reshape(-1, *batches.shape[-2:])
    return np.hstack([batches[:, 0, :1], batches[..., 1:].reshape(len(batches), -1)[:, :permutations]])


class StretchTable(Table):
    """The p-value of each stretch of each length. A repeat beyond the stretches that fit stays empty."""

    name = STRETCHES
    cell_dims = (*CELL_DIMS, "trials")
    cost_dims = ("code", "trials")
    repeat_dim = "stretch"
    unit = "stretch"

    def __init__(self, layout: Layout, lengths: list[int]) -> None:
        super().__init__()
        self._layout = layout
        self.coords = layout.cell_coords | {"trials": lengths, "stretch": list(range(MOST_STRETCHES))}
        self.measured = {"p_value": Variable(self.draw_dims, "of the test on this stretch alone")}

    def shortage(self, cell: Cell) -> str:
        rarest = self._layout.comparison(cell).rarest
        return self._layout.obstacle(cell) or (f"the rarest class has {rarest} trials" * (rarest < cell["trials"]))

    def job(self, cell: Cell) -> Job:
        return StretchJob(self._layout.coded(cell), self._layout.comparison(cell).contrast, cell["trials"])


class MeansTable(Table):
    """What the report draws, on round times and frequencies, which the subjects of a cohort share."""

    name = MEANS
    cell_dims = ("session",)
    unit = "session"

    def __init__(self, layout: Layout, band: tuple[float, float] | None) -> None:
        super().__init__()
        self._layout, time = layout, layout.data.trials.time
        steps = (factor * 10.0**power for power in range(-5, 9) for factor in (1, 2, 5))
        step = next(step for step in steps if (time[-1] - time[0]) / step < MOST_TIMES)
        marks = range(math.ceil(time[0] / step - 1e-6), math.floor(time[-1] / step + 1e-6) + 1)
        self._times = tuple(round(mark * step, 9) for mark in marks)
        self._frequencies = tuple(map(float, range(math.floor(band[0]), math.ceil(band[1]) + 1))) if band else ()
        self.coords = {"session": layout.sessions, "condition": layout.conditions, "electrode": layout.electrodes}
        self.coords |= {"time": list(self._times), "frequency": list(self._frequencies) or [0.0], "repeat": [0]}
        self.coords["contrast"] = layout.cell_coords["contrast"]
        self.measured = {"count": Variable(("session", "condition", "repeat"), "trials")}
        for name, dim, what in (("waveform", "time", "signal"), ("spectrum", "frequency", "power density in dB")):
            dims = ("session", "condition", "electrode", dim, "repeat")
            self.measured[name] = Variable(dims, f"mean over the trials of the {what}")
            self.measured[f"{name}_error"] = Variable(dims, "standard error of that mean")
            self.measured[f"{name}_difference"] = Variable(
                ("session", "contrast", *dims[2:]),
                "of two classes, the second less the first, within the strata of the permutations, in standard errors",
            )

    def job(self, cell: Cell) -> Job:
        layout, session = self._layout, cell["session"]
        comparisons = (layout.comparisons[name, session] for name in self.coords["contrast"])
        pairs = tuple(None if one.obstacle or len(one.contrast.classes) > 2 else one.contrast for one in comparisons)
        data = layout.data.slice(session, layout.electrodes)
        return MeansJob(data, tuple(layout.electrodes), pairs, self._times, self._frequencies)


def answer_variables() -> dict[str, Variable]:
    """Those that a subject's answers and a cohort's have in common."""
    variables = {
        "bits": Variable(CELL_DIMS, "bits that a code saves by knowing each class's mean"),
        "chance_bits": Variable(CELL_DIMS, "mean of the bits that permuted labels save"),
        "score": Variable(CELL_DIMS, "bits beyond chance, in standard deviations of the permutations"),
        "p_value": Variable(CELL_DIMS, "of this code's test; a pair's is corrected over the pairs"),
        "p_corrected": Variable(CELL_DIMS, "the same, also corrected over the codes that were tested"),
    }
    for part in ("window", "electrode"):
        dims = (*CELL_DIMS, part)
        variables[f"{part}_bits"] = Variable(dims, f"bits saved on this {part} alone")
        variables[f"{part}_score"] = Variable(dims, "bits beyond chance, in standard deviations of the permutations")
        variables[f"{part}_p"] = Variable(dims, f"p-value, corrected over the {part}s")
    return variables | {
        "window_end": Variable(("window",), "end of the window, in seconds"),
        "detection_rate": Variable((*CELL_DIMS, "trials"), "share of the stretches of this length with p ≤ 0.05"),
        "stretch_seconds": Variable(("contrast", "session", "trials"), "recording time of such a stretch"),
    }


class AnswerTable(Table):
    """A group that only derives, and that is filled a cell at a time."""

    def blank(self) -> dict[str, np.ndarray]:
        shapes = {name: [len(self.coords[dim]) for dim in one.dims] for name, one in self.derived.items()}
        return {
            name: np.full(shapes[name], "", object) if one.dtype == "str" else np.full(shapes[name], np.nan)
            for name, one in self.derived.items()
        }

    def fill(self, found: dict[str, np.ndarray], dims: tuple[str, ...], of: Callable[[Cell], dict[str, Any]]) -> None:
        """Set the variables that ``of`` gives for each cell of their leading ``dims``."""
        for index in product(*(range(len(self.coords[dim])) for dim in dims)):
            for name, value in of({dim: self.coords[dim][at] for dim, at in zip(dims, index, strict=True)}).items():
                found[name][index] = (
                    value if isinstance(value, str) else np.reshape(value, found[name].shape[len(dims) :])
                )

    def correct(self, found: dict[str, np.ndarray], *names: str) -> xr.Dataset:
        """The group, once the p-values of these ``names`` are corrected over the pairs."""
        classes = len(json.loads(self.attrs["contrasts"])[ALL_CONDITIONS])
        for name in names if classes > 2 else ():
            found[name][:, 1:] = np.apply_along_axis(corrected_over_pairs, 1, found[name][:, 1:], classes)
        found["p_corrected"] = np.minimum(found["p_value"] * np.isfinite(found["p_value"]).sum(axis=0), 1)
        return xr.Dataset({name: (self.derived[name].dims, values) for name, values in found.items()}, self.coords)


class ResponseTable(AnswerTable):
    """A subject's answers."""

    name = "response"
    subject_settings = ("response.names",)

    def __init__(self, layout: Layout, permutations: int, lengths: list[int], detection: bool) -> None:
        super().__init__()
        self._layout, self._permutations, self._detection = layout, permutations, detection
        self.coords = layout.cell_coords | layout.part_coords | {"trials": lengths}
        contrasts = contrasts_of(layout.conditions)
        names = {name: [layout.conditions[at] for at in classes] for name, classes in contrasts.items()}
        self.attrs = {"permutations": permutations, "contrasts": json.dumps(names)}
        by_length = ("contrast", "session", "trials")
        self.derived = answer_variables() | {
            "stretches": Variable(by_length, "stretches of this length that were tested"),
            "independent_stretches": Variable(by_length, "stretches of this length that fit without overlap"),
            "rarest": Variable(by_length[:2], "trials of the rarest class"),
            "scheme": Variable(by_length[:2], "how the labels were permuted", "str"),
            "reason": Variable(CELL_DIMS, "why there is no test; empty when there is one", "str"),
        }

    def derive(self, read: ReadTable) -> xr.Dataset:
        found, labellings = self.blank(), read(LABELLINGS)
        found["window_end"][:] = [one.end for one in self._layout.windows]
        self.fill(found, CELL_DIMS, lambda cell: self._tests(cell, labellings.sel(cell)))
        self.fill(found, CELL_DIMS[1:], self._design)
        if self._detection:
            p = read(STRETCHES)["p_value"].transpose(*CELL_DIMS, "trials", "stretch").values
            # A length of which some stretches failed has no rate.
            whole = (np.isfinite(p).sum(axis=-1) == found["stretches"]) & np.isfinite(found["p_value"])[..., np.newaxis]
            found["detection_rate"] = np.where(whole, (p <= ALPHA).sum(axis=-1) / found["stretches"], np.nan)
        return self.correct(found, "p_value")

    def _tests(self, cell: Cell, stored: xr.Dataset) -> dict[str, Any]:
        if obstacle := self._layout.obstacle(cell):
            return {"reason": obstacle}
        found: dict[str, Any] = {}
        for test in TESTS:
            bits = stored_bits(stored, test, self._permutations)
            found |= {f"{test}bits": bits[:, 0], f"{test}score": scores(bits)}
            found[f"{test}p" if test else "p_value"] = corrected_p(bits)
            if not test and np.isnan(bits).any():
                return {"reason": stored["reason"].item() or "the signal is the same in every trial"}
            found.setdefault("chance_bits", bits[0, 1:].mean())
        return found

    def _design(self, cell: Cell) -> dict[str, Any]:
        comparison = self._layout.comparison(cell)
        found: dict[str, Any] = {"scheme": comparison.contrast.scheme, "rarest": comparison.rarest}
        if comparison.obstacle or not self._detection:
            return found
        rows, trials = [], comparison.trials
        for length in self.coords["trials"]:
            stretches = stretches_of(trials.label, length)
            seconds = [trials.subset(np.arange(one.start, one.stop)).seconds or np.nan for one in stretches]
            rows.append([len(stretches), comparison.rarest // length, np.mean(seconds)] if stretches else [np.nan] * 3)
        names = ("stretches", "independent_stretches", "stretch_seconds")
        return found | dict(zip(names, np.array(rows, dtype=float).T, strict=True))
