"""Figures of a result. Each function returns a matplotlib ``Figure``, which ``savefig`` writes.

``result`` is what ``ncdcluster.run`` returns, or a result store's path. A ``method`` or ``session`` that is
left out is the first that has a result. The names in ``__all__`` are the stable interface.
"""

from ncdcluster.report.plots.classifiers import (
    classifier_scores,
    confusion_matrices,
    labelled_map,
    similarity_histogram,
    speller_curves,
    u_matrix,
)
from ncdcluster.report.plots.distances import class_distances
from ncdcluster.report.plots.draw import draw_projection, draw_tree
from ncdcluster.report.plots.electrodes import electrode_boxplots
from ncdcluster.report.plots.grid import diagonal_curves, grid_heatmaps
from ncdcluster.report.plots.montage import montage_curves, montage_map, montage_stability
from ncdcluster.report.plots.response import detection_curve, response_maps, response_spectra, response_waveforms
from ncdcluster.report.plots.scalp import scalp_maps
from ncdcluster.report.plots.waveforms import class_waveforms

__all__ = [
    "class_distances",
    "class_waveforms",
    "classifier_scores",
    "confusion_matrices",
    "detection_curve",
    "diagonal_curves",
    "draw_projection",
    "draw_tree",
    "electrode_boxplots",
    "grid_heatmaps",
    "labelled_map",
    "montage_curves",
    "montage_map",
    "montage_stability",
    "response_maps",
    "response_spectra",
    "response_waveforms",
    "scalp_maps",
    "similarity_histogram",
    "speller_curves",
    "u_matrix",
]
