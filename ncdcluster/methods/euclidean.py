"""The baseline without compression: the Euclidean distance of the objects' mean waveforms."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ncdcluster.methods.encodings import as_text
from ncdcluster.methods.kind import MethodKind, Settings
from ncdcluster.objects.averaging import Objects


def _distances(objects: Objects, settings: Settings) -> np.ndarray:
    mean_waveforms = objects.averages.mean(axis=1)
    return squareform(pdist(mean_waveforms.reshape(len(mean_waveforms), -1)))


EUCLIDEAN = MethodKind(
    label="Euclidean distance",
    describe=lambda settings: "objects were compared by the Euclidean distance of their mean waveforms, uncompressed",
    distances=_distances,
    encode=lambda objects, settings: as_text(objects, 9),
    built_in={"euclidean": {}},
)
