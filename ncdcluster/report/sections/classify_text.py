"""The classify study's methods as a paper would state them."""

import xarray as xr

from ncdcluster.objects.permutations import SCHEMES
from ncdcluster.studies.folds import split_words
from ncdcluster.studies.labelling import SCHEME_KEY
from ncdcluster.wording import counted, listed

NAMED_ELECTRODES = 10
CLASSIFIERS = {
    "band": (
        "For band (Prílepok, Platoš and Snášel 2014), the training trials within a band of similarity voted at "
        "each electrode, and the electrodes' majority decided."
    ),
    "som": (
        "For som (Jahan, Prílepok, Snášel and Penhaker 2014), a 5×5 self-organising map learnt one vote for "
        "each electrode, by the training trials within a band of similarity; unlike in that paper, its vectors "
        "did not hold the class. A trial took the majority class of its nearest node."
    ),
    "codelength": (
        "For codelength, each class had a Gaussian code for a trial's power in each octave and for its cosine "
        "coefficients, whitened across electrodes; a trial went to the class that coded it in fewer bits."
    ),
    "lda": "For lda, linear discriminant analysis with Ledoit-Wolf shrinkage used {features}.",
}
WAVEFORM = "each electrode's means over 16 equal windows"
POWER = "each electrode's log power from 8 to 13 and from 13 to 30 Hz"
LDA_FEATURES = {
    "waveform": WAVEFORM,
    "power": POWER,
    "auto": f"{WAVEFORM}, or {POWER}, whichever cross-validated better on the training trials",
}
SIMILARITY = (
    "The similarity of two trials was the share of Lempel-Ziv phrases in common, once each was fitted with a "
    "polynomial of degree {degree} and written as 128 headings. Bands were chosen in steps of 0.05, with each "
    "training trial left out of its own vote."
)


def classify_text(group: xr.Dataset) -> list[str]:
    names = group["electrode"].values.tolist()
    named = f" ({listed(names)})" if len(names) <= NAMED_ELECTRODES else ""
    features = LDA_FEATURES.get(group.attrs.get("lda_features", ""))
    described = [CLASSIFIERS[name].format(features=features) for name in group["classifier"].values.tolist()]
    if "degree" in group.attrs:
        described.append(SIMILARITY.format(degree=group.attrs["degree"]))
    if permutations := group.attrs.get("permutations"):
        described.append(
            f"For significance, {SCHEMES[group.attrs[SCHEME_KEY]].words} ({counted(permutations, 'permutation')}), "
            "and the whole cross-validation was repeated. The statistic was the mean AUC, and p-values were "
            "corrected over the classifiers by the maximum statistic."
        )
    return [
        f"Single trials were classified from {counted(len(names), 'electrode')}{named}, with "
        f"{split_words(group.attrs)}. Trials that overlapped a test trial were left out of training, every "
        "parameter was learnt from the training trials, and both classes weighed the same.",
        " ".join(described),
    ]
