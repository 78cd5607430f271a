"""The joint code as a classifier: its parts, fitted on some trials and electrodes, and how much each part counts.

Every part is cross-validated within the training trials. That gives, for each trial, the bits that each class saves
in each part without having seen that trial. The weights are those of a linear discriminant on these savings. They are
averaged over all choices of which parts hold anything, by each choice's posterior probability, so a part that holds
only noise gets next to no weight. They also set the scale, which makes the weighted bits calibrated probabilities.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import log_ndtr, softmax

from ncdcluster.classify.electrode_features import ElectrodeFaults, electrode_features, is_flat, split_features
from ncdcluster.classify.folds import MIN_TRAINING_TRIALS, SHARED_TRAINING_VARIANCE, time_blocks
from ncdcluster.classify.joint_parts import FeaturePart, Projections
from ncdcluster.classify.joint_rhythm import ORDERS, RhythmPart, fit_reduction, predicted_channels
from ncdcluster.compression.covariance import batch_slices
from ncdcluster.errors import UserError
from ncdcluster.objects.averaging import window_means

INNER_FOLDS = 4
# So many trials train the rhythm part and weigh the parts, shared among the classes. More would mostly cost time.
SAMPLED_TRIALS = 600
# Fewer are taken if they would hold more values than this, but never fewer than so many of a class that has them.
SAMPLED_VALUES = 2**26
FEWEST_SAMPLED_PER_CLASS = 25
# The prior's scale for the distance, in standard deviations, from a class's mean saving to the boundary.
TYPICAL_EFFECT = 0.4
# A variance needs many samples. From this many in a trial, a part on variances is as likely to hold something as not.
AMPLE_SAMPLES = 256
# A signal up to this size is kept in memory, and a larger one is read again.
KEPT_BYTES = 2**28

# Twelve windows blur the response in a long trial, so its strongest channels are also coded in this many.
DETAIL_WINDOWS, DETAIL_CHANNELS = 48, 16

WAVEFORM, DETAIL, POWER, RHYTHM = "waveform", "detail", "power", "rhythm"


class TrialStatistics:
    """What the joint code needs of every trial at every electrode. No label is used, and no trial affects another.

    Parameters
    ----------
    read
        Gives one electrode's (trials, time) waveforms, by its index. The whole signal need never be in memory.
    electrodes
        Their number.

    Attributes
    ----------
    features : (trials, electrodes, features)
        Each electrode's ``electrode_features``.
    """

    def __init__(self, read: Callable[[int], np.ndarray], electrodes: int) -> None:
        self._read = read
        self._kept: dict[int, np.ndarray] = {}
        for electrode in range(electrodes):
            waveforms = read(electrode)
            with np.errstate(over="ignore"):
                features = electrode_features(waveforms)
            if not np.isfinite(features).all():
                raise UserError(f"electrode {electrode} (counting from 0) has values above 1e38; use a larger unit.")
            if electrode == 0:
                self.features = np.empty((len(features), electrodes, features.shape[1]), dtype=features.dtype)
                self.samples = waveforms.shape[1]
            self.features[:, electrode] = features
            if waveforms.nbytes * electrodes <= KEPT_BYTES:
                self._kept[electrode] = waveforms

    @classmethod
    def of(cls, trials: np.ndarray) -> "TrialStatistics":
        """From a (trials, electrodes, time) array."""
        return cls(lambda electrode: trials[:, electrode], trials.shape[1])

    def waveforms(self, trials: np.ndarray, electrodes: Sequence[int]) -> Iterator[np.ndarray]:
        """Each of these electrodes' (trials, time) waveforms, for the trials at these places."""
        return ((self._kept[one] if one in self._kept else self._read(one))[trials] for one in electrodes)

    def signal(self, trials: np.ndarray, electrodes: Sequence[int]) -> np.ndarray:
        """(trials, electrodes, time), for the trials at these places."""
        signal = np.empty((trials.size, len(electrodes), self.samples), dtype=np.float32)
        for at, waveforms in enumerate(self.waveforms(trials, electrodes)):
            # An offset would use up the digits of single precision.
            signal[:, at] = waveforms - waveforms[:, :1]
        return signal

    def training(
        self, label: np.ndarray, train: np.ndarray | None = None, electrodes: Sequence[int] | None = None
    ) -> "Training":
        """The trials of the mask ``train`` at these electrodes; by default all. ``label`` runs along all trials."""
        places = np.arange(len(label)) if train is None else np.flatnonzero(train)
        listed = np.arange(self.features.shape[1]) if electrodes is None else np.array(electrodes)
        features = self.features if train is None and electrodes is None else self.features[np.ix_(places, listed)]
        faults, label = ElectrodeFaults(features), np.asarray(label, dtype=np.intp)
        classes, distinct = label.max() + 1, sorted(set(faults.original.values()))
        if not distinct:
            return Training(classes, [], features[:, :0], label[places], places[:0], np.empty((0, 0, 0)))
        if len(distinct) < listed.size or not faults.recorded.all():
            features = features[np.ix_(np.flatnonzero(faults.recorded), np.array(distinct))]
        places, used = places[faults.recorded], listed[distinct].tolist()
        _check_class_sizes(np.bincount(label[places], minlength=classes), int((~faults.recorded).sum()))
        most = min(SAMPLED_TRIALS, SAMPLED_VALUES // (len(used) * self.samples))
        sampled = _spread_by_class(label[places], max(most // classes, FEWEST_SAMPLED_PER_CLASS))
        return Training(classes, used, features, label[places], sampled, self.signal(places[sampled], used))


def _check_class_sizes(counts: np.ndarray, left_out: int) -> None:
    if counts.min() < MIN_TRAINING_TRIALS:
        besides = f", after leaving out {left_out} that are flat at every electrode" if left_out else ""
        raise UserError(
            f"too few trials: training needs {MIN_TRAINING_TRIALS} of each class, and one class has "
            f"{counts.min()}{besides}."
        )


def _spread_by_class(label: np.ndarray, most: int) -> np.ndarray:
    """The places of at most so many trials of each class, from all over the recording."""
    members = [np.flatnonzero(label == one) for one in range(label.max() + 1)]
    kept = [places[np.arange(count := min(most, places.size)) * places.size // count] for places in members]
    return np.sort(np.concatenate(kept))


@dataclass(frozen=True)
class Training:
    """What a model learns from. Flat electrodes, copies of others, and trials that are flat everywhere are left out.

    ``features`` and ``label`` run along the trials. ``signal`` holds only those at the places ``sampled``.
    """

    classes: int
    electrodes: list[int]
    features: np.ndarray
    label: np.ndarray
    sampled: np.ndarray
    signal: np.ndarray


class JointModel:
    """The classes' codes. With no electrode that has a signal, they are all the same.

    Attributes
    ----------
    electrodes
        Those that it uses, as indices into the statistics.
    parts
        By name: the waveform and band power; then, if the trials are long enough, the waveform's detail and the
        rhythm at each order.
    separations
        By name: each part's share of the squared Mahalanobis distance between two classes, on held-out trials.
    """

    def __init__(self, training: Training) -> None:
        self.classes, self.electrodes = training.classes, training.electrodes
        self.parts: dict[str, FeaturePart | RhythmPart] = {}
        self.separations: dict[str, float] = {}
        if not self.electrodes:
            return
        label, sampled, flat = training.label, training.sampled, is_flat(training.features)
        fold_of = time_blocks(label, min(INNER_FOLDS, np.bincount(label).min()))
        held = [np.flatnonzero(fold_of[sampled] == fold) for fold in range(fold_of.max() + 1)]
        of_all = [(np.flatnonzero(fold_of != fold), sampled[some]) for fold, some in enumerate(held) if some.size]
        splits = [(np.delete(np.arange(sampled.size), some), some) for some in held if some.size]
        for name, features in zip((WAVEFORM, POWER), split_features(training.features), strict=True):
            self.parts[name] = FeaturePart(features, flat, label, of_all, waveform=name == WAVEFORM)
        self.reduction, reduced = fit_reduction(training.signal)
        if reduced.shape[2] >= DETAIL_WINDOWS:
            self.parts[DETAIL] = FeaturePart(*_detail(reduced), label[sampled], splits, waveform=True)
        for order in ORDERS:
            if predicted_channels(order, *reduced.shape[1:]):
                self.parts[f"{RHYTHM} {order}"] = RhythmPart(reduced, order, label[sampled], splits)
        self._calibrate(label[sampled[np.concatenate(held)]], odds=min(1, reduced.shape[2] / AMPLE_SAMPLES) ** 2)

    @property
    def rhythm(self) -> RhythmPart | None:
        """The rhythm part of the order that counts most."""
        rhythms = {name: part for name, part in self.parts.items() if isinstance(part, RhythmPart)}
        return rhythms[max(rhythms, key=self.separations.__getitem__)] if rhythms else None

    @property
    def separation_by_kind(self) -> dict[str, float]:
        """``separations``, summed for the waveform with its detail, for band power, and for the rhythm's orders."""
        kinds = dict.fromkeys((WAVEFORM, POWER, RHYTHM), 0.0)
        for name, share in self.separations.items():
            kinds[{WAVEFORM: WAVEFORM, DETAIL: WAVEFORM, POWER: POWER}.get(name, RHYTHM)] += share
        return kinds

    def _calibrate(self, label: np.ndarray, odds: float) -> None:
        """``label`` is that of the held-out trials."""
        held_out = [part.held_out for part in self.parts.values()]
        self._offsets = [_half_own_projection(one, label) for one in held_out]
        savings = np.array([_savings(one, offset) for one, offset in zip(held_out, self._offsets, strict=True)])
        self._weights, separations = part_weights(savings, label, odds)
        self.separations = dict(zip(self.parts, separations.tolist(), strict=True))

    def code_lengths(self, statistics: TrialStatistics, test: np.ndarray | None = None) -> np.ndarray:
        """(trials, classes): the bits for each trial of the mask ``test``; by default for all."""
        places = np.arange(len(statistics.features)) if test is None else np.flatnonzero(test)
        nats = np.zeros((places.size, self.classes))
        if self.electrodes and places.size:
            values = places.size * len(self.electrodes) * statistics.samples
            # Large batches, since each may read the signal again.
            for some in batch_slices(places.size, max(1, values // 8)):
                features = statistics.features[np.ix_(places[some], np.array(self.electrodes))]
                signal = statistics.signal(places[some], self.electrodes)
                nats[some] = np.concatenate(
                    [self._nats(features[few], signal[few]) for few in batch_slices(len(signal), signal.size)]
                )
        return nats / np.log(2)

    def scores(self, statistics: TrialStatistics, test: np.ndarray | None = None) -> np.ndarray:
        """The bits that the second of two classes saves. With more, (trials, classes): what each saves on the mean."""
        bits = self.code_lengths(statistics, test)
        return bits[:, 0] - bits[:, 1] if self.classes == 2 else bits.mean(axis=1, keepdims=True) - bits

    def _nats(self, features: np.ndarray, signal: np.ndarray) -> np.ndarray:
        flat, reduced = is_flat(features), self.reduction.apply(signal)
        means, powers = split_features(features)
        given = {WAVEFORM: (means, flat), POWER: (powers, flat), DETAIL: _detail(reduced)}
        projections = [
            part.project(*given[name]) if isinstance(part, FeaturePart) else part.project(reduced)
            for name, part in self.parts.items()
        ]
        savings = [_savings(one, offset) for one, offset in zip(projections, self._offsets, strict=True)]
        saved = np.tensordot(self._weights, savings, 1)
        saved[flat.all(axis=1)] = 0
        return np.sum([one.nats for one in projections], axis=0)[:, np.newaxis] - saved


def _detail(reduced: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The detail part's features, and where they are flat: nowhere, since a channel mixes all electrodes."""
    means = window_means(reduced[:, :DETAIL_CHANNELS], DETAIL_WINDOWS)
    return means, np.zeros(means.shape[:2], dtype=bool)


def _half_own_projection(held_out: Projections, label: np.ndarray) -> np.ndarray:
    """For each class, μᵀΣ⁻¹μ / 2: half of its own trials' mean projection."""
    own = held_out.values[np.arange(label.size), label]
    return np.bincount(label, own * held_out.trust) / np.bincount(label, held_out.trust) / 2


def _savings(projections: Projections, offsets: np.ndarray) -> np.ndarray:
    """(trials, classes): what each class saves in this part over the mean of the classes, before weighting."""
    savings = (projections.values - offsets) * projections.trust[:, np.newaxis]
    return savings - savings.mean(axis=1, keepdims=True)


def part_weights(savings: np.ndarray, label: np.ndarray, odds: float) -> tuple[np.ndarray, np.ndarray]:
    """From held-out (parts, trials, classes) savings: each part's weight, and its share of the separation.

    The classes count equally. The first part is always taken to hold something, and each other with these ``odds``.
    """
    parts, trials, classes = savings.shape
    shares = 1 / (classes * np.bincount(label)[label])
    gains = savings[:, np.arange(trials), label] @ shares
    means = np.stack([savings[:, label == one].mean(axis=1) for one in range(classes)], axis=1)
    residuals = savings - means[:, label]
    covariance = np.einsum("ptc,qtc,t->pq", residuals, residuals, shares) * trials / (trials - classes) / classes
    # Trials without noise would otherwise get infinite weights.
    spreads = np.maximum(np.sqrt(covariance.diagonal()), np.abs(gains) / 100)
    spreads[spreads == 0] = 1
    correlation, effects = covariance / np.outer(spreads, spreads), gains / spreads
    np.fill_diagonal(correlation, 1)
    noise = SHARED_TRAINING_VARIANCE * shares @ shares
    choices = np.array([(True, *others) for others in product((False, True), repeat=parts - 1)])
    weights, log_evidence = _posterior(correlation / noise, effects / noise, choices)
    mean = softmax(log_evidence + choices.sum(axis=1) * np.log(odds)) @ weights
    return mean / spreads, 4 * mean * np.maximum(effects, 0)


def _posterior(curvature: np.ndarray, slope: np.ndarray, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the (choices, parts) masks: the posterior mean of the weights, and the log evidence.

    The log likelihood is ``slope`` · w − wᵀ ``curvature`` w / 2. A chosen part's weight has a half-normal prior, and
    the others are 0. Each weight's posterior is cut at 0 by itself, which is exact for uncorrelated parts.
    """
    both = choices[:, :, np.newaxis] & choices[:, np.newaxis]
    precision = curvature * both + np.eye(slope.size) / TYPICAL_EFFECT**2
    covariance = np.linalg.inv(precision)
    centre = np.einsum("cpq,cq->cp", covariance, slope * choices)
    deviation = np.sqrt(np.einsum("cpp->cp", covariance))
    log_kept = log_ndtr(centre / deviation)
    shift = deviation * np.exp(-np.square(centre / deviation) / 2 - log_kept) / np.sqrt(2 * np.pi)
    log_evidence = (centre @ slope - np.linalg.slogdet(precision)[1]) / 2 + log_kept.sum(axis=1)
    return np.maximum(centre + shift, 0) * choices, log_evidence
