"""A method that learns from labels, which the test adds to a copy of the package."""

import os
from dataclasses import replace

from ncdcluster.methods.timelocked import EUCLIDEAN
from ncdcluster.objects.averaging import combine_electrodes


def _train(prepared, target):
    """Each segment's product with the difference of the classes' means. It is not held out, so it overfits."""
    segments, combine = prepared
    with open(os.environ["FIT_LOG"], "a") as log:
        print(os.getpid(), segments[0][0, 0], target.tobytes().hex(), file=log)
    differences = [one[target].mean(axis=0) - one[~target].mean(axis=0) for one in segments]
    return combine_electrodes([one @ d[:, None] for one, d in zip(segments, differences, strict=True)], combine)


MATCHED = replace(
    EUCLIDEAN,
    label="Matched-filter gap",
    describe=lambda settings: "segments went through a matched filter",
    prepare=lambda segments, trials, combine: (segments, combine),
    train=_train,
    built_in={"matched": {}},
)
