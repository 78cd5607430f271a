"""The NCD of encoded objects under a general compressor, which is the P300 paper's method."""

import warnings

import numpy as np

from ncdcluster.compression.ncd import WindowWarning, ncd_matrix
from ncdcluster.methods.encodings import check_encoding, encode, encoding_defaults, encoding_words
from ncdcluster.methods.kind import MethodKind, Settings
from ncdcluster.objects.averaging import Objects
from ncdcluster.objects.trials import Trials

NCD_DEFINITION = (
    "The normalised compression distance (NCD) of objects x and y was max(L(xy) − L(x), L(yx) − L(y)) / "
    "max(L(x), L(y)), with L the compressed length."
)


def _distances(objects: Objects, settings: Settings) -> np.ndarray:
    with warnings.catch_warnings():
        # The driver says this once, before the run.
        warnings.simplefilter("ignore", WindowWarning)
        return ncd_matrix(encode(objects, settings), settings["compressor"])


def _check(settings: Settings, trials: Trials) -> None:
    check_encoding(settings, trials)
    # Raises when the compressor's extra is not installed. blocksort needs none, and is slow to load.
    if settings["compressor"] != "blocksort":
        ncd_matrix([b"0", b"1"], settings["compressor"])


COMPRESSED = MethodKind(
    label="NCD",
    describe=lambda settings: (
        f"objects were {encoding_words(settings)}, and compared by NCD under the compressor {settings['compressor']}"
    ),
    distances=_distances,
    encode=encode,
    built_in={"paper": {"encoding": "text", "decimals": 4, "compressor": "blocksort"}},
    defaults=lambda given: {**encoding_defaults(given), "compressor": None},
    check=_check,
    definition=NCD_DEFINITION,
)
