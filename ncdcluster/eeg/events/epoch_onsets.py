"""When each epoch began, so that folds can keep overlapping trials apart.

Epochs that were cut closer together than their length share samples. A source may state no onsets, or state them at a
rate that it has since been resampled from, so stated onsets are believed only if the samples agree with them.

Two kinds of evidence are used. An epoch whose first samples recur exactly in another, apart from a baseline or a trend,
starts there; this is found in any order of the epochs. Where filtering or resampling has left the copies only similar,
the end of each epoch is correlated with the start of the next, and the reverse pairing shows what chance gives.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, spatial

Links = dict[int, tuple[int, int]]
"""Epoch -> (the epoch in which it starts, the sample at which it does)."""

CHANNELS_COMPARED = 8
_PROBE = 10  # samples; a shorter overlap is not looked for
_SHORTEST_EPOCH = 12
_SAME = 1e-3  # the relative difference that rounding may leave between copies
_SLACK = 1.5  # samples by which an onset may differ from the measured one
_SIGN_TEST_Z = 3.7  # one false alarm in 10,000


def settle_onsets(
    epochs: np.ndarray, stated: np.ndarray | None, in_order: bool = True
) -> tuple[np.ndarray | None, str]:
    """Onsets in samples for (epoch, channel, time) values, and a note.

    They are None if none is stated and no epochs overlap. They are NaN if epochs overlap, no exact copies show
    where, and they may not be ``in_order`` of time.
    """
    count, _, length = epochs.shape
    # Epochs made without events are numbered 0, 1, 2 and so on, which are not times.
    if stated is not None and (not np.isfinite(stated).all() or (count > 1 and np.median(np.abs(np.diff(stated))) < 2)):
        stated = None
    if count < 2 or length < _SHORTEST_EPOCH:
        return stated, ""
    slopes = np.nan_to_num(np.diff(epochs, axis=2), posinf=0, neginf=0)
    slopes /= np.maximum(slopes.std(axis=(0, 2), keepdims=True), np.finfo(float).tiny)
    links, likeness = _exact_links(slopes), _Likeness(slopes)
    if stated is not None and _agree(stated, links) and (likeness.confirms(stated) or not likeness.contradicts(stated)):
        return stated, ""
    cause = "its epochs overlap" + (" but state no onsets" if stated is None else " otherwise than their onsets say")
    chained = _chain(links, count, length)
    is_inexact = chained is None or likeness.contradicts(chained)
    if is_inexact and not in_order:
        return np.full(count, np.nan), f"{cause} and are sorted by class, so no fold both trains and tests on this run"
    if is_inexact:
        return likeness.cautious_onsets(), f"{cause}, so onsets were estimated, on the close side, for safe folds"
    if links or stated is not None:
        return chained, f"{cause}, so onsets were worked out from the samples that they share"
    return None, ""


def _probe_length(length: int) -> int:
    return min(_PROBE, length // 3)


def _exact_links(slopes: np.ndarray) -> Links:
    # One irregular mixture of the channels, which no reference cancels. Second differences have no trend.
    signal = np.diff(np.einsum("ect,c->et", slopes, np.cos(np.arange(slopes.shape[1]))), axis=1)
    probes = signal[:, : _probe_length(slopes.shape[2])]
    sizes = np.linalg.norm(probes, axis=1)
    # A noise-free test signal repeats itself without having been cut from one stretch.
    if not sizes.any() or len(np.unique(np.round(probes / sizes.max(), 6), axis=0)) <= len(probes) / 2:
        return {}
    tree, reach = spatial.KDTree(probes), _SAME * sizes.max()
    candidates = [(0, first, second) for first, second in tree.query_pairs(reach)]
    for host, row in enumerate(signal):
        distances, guests = tree.query(sliding_window_view(row[1:], probes.shape[1]), distance_upper_bound=reach)
        candidates += [(int(lag) + 1, host, int(guests[lag])) for lag in np.flatnonzero(np.isfinite(distances))]
    links: Links = {}
    for lag, host, guest in sorted(candidates):
        if guest not in links and guest != host and sizes[guest]:
            tail, head = signal[host, lag:], signal[guest, : signal.shape[1] - lag]
            if np.linalg.norm(tail - head) < _SAME * np.linalg.norm(head):
                links[guest] = host, lag
    return links


def _agree(onsets: np.ndarray, links: Links) -> bool:
    errors = [abs(onsets[guest] - onsets[host] - lag) > _SLACK for guest, (host, lag) in links.items()]
    return sum(errors) <= len(errors) / 20


def _chain(links: Links, count: int, length: int) -> np.ndarray | None:
    """Onsets that reproduce the links, with unlinked groups end to end. None if the links form a ring."""
    guests: dict[int, list[int]] = {}
    for guest, (host, _) in links.items():
        guests.setdefault(host, []).append(guest)
    # Where some epochs overlap, others may do so by less than can be seen.
    spacing = length - _probe_length(length) - 2 if links else length
    onsets, free = np.full(count, np.nan), 0.0
    for first in (epoch for epoch in range(count) if epoch not in links):
        onsets[first], group = free, [first]
        for host in group:
            for guest in guests.get(host, []):
                onsets[guest] = onsets[host] + links[guest][1]
                group.append(guest)
        free = onsets[group].max() + spacing
    return None if np.isnan(onsets).any() else onsets


class _Likeness:
    """How much the end of each epoch resembles the start of the next, at each lag, and the other way round."""

    def __init__(self, slopes: np.ndarray) -> None:
        length = slopes.shape[2]
        self._size = fft.next_fast_len(2 * length)
        self._tried = np.arange(2, length - max(_probe_length(length), length // 8) + 1)
        both_ways = np.array([self._compare(*pair) for pair in pairwise(slopes)])
        self._profiles = both_ways[:, 0]  # (pair, lag)
        self._lags = self._tried[self._profiles.argmax(axis=1)]
        self._forward, self._reverse = both_ways.max(axis=2).T

    def _compare(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spectrum = fft.rfft(first, self._size) * fft.rfft(second, self._size).conj()
        products = fft.irfft(spectrum.sum(axis=0), self._size)
        return self._scores(products[self._tried], first, second), self._scores(products[-self._tried], second, first)

    def _scores(self, products: np.ndarray, host: np.ndarray, guest: np.ndarray) -> np.ndarray:
        """Fisher's z of the correlation at each lag, weighted for the number of samples that it rests on."""
        shared = host.shape[1] - self._tried
        tails, heads = (np.cumsum((each**2).sum(axis=0))[shared - 1] for each in (host[:, ::-1], guest))
        correlations = products / np.maximum(np.sqrt(tails * heads), 1e-12)
        return np.arctanh(np.clip(correlations, -0.9999, 0.9999)) * np.sqrt(shared)

    def confirms(self, onsets: np.ndarray) -> bool:
        """Whether the pairs that the onsets call overlapping, taken together, are most alike at just those lags."""
        claimed = np.rint(np.diff(onsets)).astype(np.int64)
        pairs = (claimed >= self._tried[0]) & (claimed <= self._tried[-1])
        if pairs.mean() < 0.25:
            return False
        errors = self._tried - claimed[pairs, np.newaxis]
        totals = np.bincount((errors - errors.min()).ravel(), self._profiles[pairs].ravel())
        return bool(abs(totals.argmax() + errors.min()) <= _SLACK)

    def contradicts(self, onsets: np.ndarray) -> bool:
        """Whether, at lags that the onsets do not explain, epochs resemble the next more often than chance."""
        unexplained = np.abs(np.diff(onsets) - self._lags) > _SLACK
        signs = np.sign(np.round(self._forward - self._reverse, 6))[unexplained]
        return bool(signs.sum() > _SIGN_TEST_Z * np.sqrt(np.count_nonzero(signs)))

    def cautious_onsets(self) -> np.ndarray:
        """Onsets that err on the close side: no lag is taken to be longer than the usual one."""
        usual = self._tried[self._profiles.mean(axis=0).argmax()]
        clear = self._forward >= min(self._reverse.max(), np.median(self._forward))
        lags = np.where(clear, self._lags, np.quantile(self._lags[clear], 0.05, method="lower"))
        # Half a sample for each lag's rounding, and no step is 1, which would look like mere numbering.
        return np.r_[0, np.cumsum(np.minimum(lags, usual) - 0.5)]
