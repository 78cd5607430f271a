"""The table of methods. A method that changes its numbers gets a new entry, and the old one stays."""

from ncdcluster.methods.encoded import COMPRESSED, LEMPEL_ZIV
from ncdcluster.methods.rhythms import LOG_SPECTRA, PREDICTIVE, RIEMANNIAN
from ncdcluster.methods.timelocked import EUCLIDEAN, TIMELOCKED
from ncdcluster.methods.trained import TRAINED
from ncdcluster.methods.whitened import WHITENED, WHITENED_EUCLIDEAN

METHOD_KINDS = {
    "timelocked": TIMELOCKED,
    "whitened": WHITENED,
    "trained": TRAINED,
    "predictive": PREDICTIVE,
    "ncd": COMPRESSED,
    "lz": LEMPEL_ZIV,
    "euclidean": EUCLIDEAN,
    "whitened_euclidean": WHITENED_EUCLIDEAN,
    "log_spectra": LOG_SPECTRA,
    "riemannian": RIEMANNIAN,
}

BUILT_IN_METHODS = {
    name: {"distance": distance, **settings}
    for distance, kind in METHOD_KINDS.items()
    for name, settings in kind.built_in.items()
}
DEFAULT_METHOD = "timelocked"
DEFAULT_DISTANCE = "ncd"
# Users cannot give their own methods these names. The list never grows, since that would refuse their study files.
RESERVED_NAMES = ("timelocked", "paper", "euclidean")
