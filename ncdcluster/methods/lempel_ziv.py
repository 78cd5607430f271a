"""One minus the Lempel-Ziv similarity of encoded objects."""

from ncdcluster.compression.lz import similarity_matrix
from ncdcluster.methods.encodings import check_encoding, encode, encoding_defaults, encoding_words
from ncdcluster.methods.kind import MethodKind

LEMPEL_ZIV = MethodKind(
    label="LZ distance (1 − similarity)",
    describe=lambda settings: (
        f"objects were {encoding_words(settings)}, and their distance was 1 minus the share of Lempel-Ziv phrases "
        "in common"
    ),
    distances=lambda objects, settings: 1 - similarity_matrix(encode(objects, settings)),
    encode=encode,
    defaults=encoding_defaults,
    check=check_encoding,
)
