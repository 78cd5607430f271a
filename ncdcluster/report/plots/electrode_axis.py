"""Plots that have one place along the x axis for each electrode."""

import math

import numpy as np
from matplotlib.axes import Axes

from ncdcluster.report.plots.style import PAGE_WIDTH, shortened

# At the page's width, as many upright labels as stay apart at 7 points.
MOST_PER_ROW = 66
MOST_LEVEL_LABELS = 10
LEAST_WIDTH = 5.5


class ElectrodeAxis:
    """An x axis of electrodes, which wraps beyond a cap's 64. ``rows`` holds each row's indices."""

    def __init__(self, names: list[str]) -> None:
        self._labels = [shortened(name) for name in names]
        self._places = math.ceil(len(names) / math.ceil(len(names) / MOST_PER_ROW))
        self.rows = np.split(np.arange(len(names)), range(self._places, len(names), self._places))
        self.width = float(np.clip(1.5 + 0.3 * self._places, LEAST_WIDTH, PAGE_WIDTH))
        longest = max(map(len, self._labels))
        self._upright = self._places > MOST_LEVEL_LABELS or longest > 5
        self.label_height = 0.07 * longest if self._upright else 0.15

    def label(self, axes: Axes, row: np.ndarray) -> None:
        labels, size = [self._labels[index] for index in row], 7 if self._places > 48 else 8.5
        axes.set_xticks(range(len(row)), labels, rotation=90 if self._upright else 0, fontsize=size)
        axes.set_xlim(-0.7, self._places - 0.3)
        axes.tick_params(axis="x", length=2)
