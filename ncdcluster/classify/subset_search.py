"""The search for the best set of electrodes.

With covariance Σ and class difference d, the separation on a set S is the squared Mahalanobis distance
d_Sᵀ Σ_S⁻¹ d_S. Each electrode has a block of features. Write P = Σ_S⁻¹ and w = P d_S. Then

- adding electrode j gains r_jᵀ C_j⁻¹ r_j, where r_j and C_j are the difference and the covariance of j that S
  does not predict (a Schur complement);
- removing member i loses w_iᵀ P_ii⁻¹ w_i;
- exchanging i for j is both, after r_j has grown by B_ijᵀ P_ii⁻¹ w_i and C_j by B_ijᵀ P_ii⁻¹ B_ij, where
  B = P Σ_Sj holds the coefficients that predict j from S.

So one inverse prices every move from a set. Adding electrodes one by one misses a pair that is of use only
together, and removing them one by one can drop the best single electrode early. The search therefore starts from
both, improves each by exchanges until none helps, and takes the better. It then doubles that set and prunes it
again. It does not prove the result the best.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, lapack

# A smaller relative gain may be rounding, on which exchanges could go round in a circle.
MIN_IMPROVEMENT = 1e-7


def _quadratic(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """vᵀ M⁻¹ v over the leading axes."""
    return (vectors * np.linalg.solve(matrices, vectors[..., np.newaxis])[..., 0]).sum(axis=-1)


def _inverse(covariance: np.ndarray) -> np.ndarray:
    """By way of the Cholesky factor, which takes a third of a general inverse's work."""
    upper, _ = lapack.dpotri(cholesky(covariance, check_finite=False), overwrite_c=True)
    return upper + np.triu(upper, 1).T


def _diagonal_blocks(matrix: np.ndarray, width: int) -> np.ndarray:
    count = len(matrix) // width
    return np.einsum("iaib->iab", matrix.reshape(count, width, count, width))


@dataclass(frozen=True)
class GaussianClasses:
    """Two classes whose means are ``difference`` (electrodes, features) apart, and that share ``covariance``."""

    difference: np.ndarray
    covariance: np.ndarray

    @property
    def width(self) -> int:
        """The number of features that each electrode has."""
        return self.difference.shape[1]

    def between(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        """The covariance of some electrodes' features with those of others. It must not be changed."""
        count, width = self.difference.shape
        if list(rows) == list(columns) == list(range(count)):
            return self.covariance
        blocks = self.covariance.reshape(count, width, count, width).take(rows, axis=0).take(columns, axis=2)
        return blocks.reshape(len(rows) * width, len(columns) * width)

    def separation(self, members: Sequence[int]) -> float:
        """The squared Mahalanobis distance between the classes on ``members``."""
        return float(_quadratic(self.between(members, members), self.difference[list(members)].ravel()))

    def exchange_gains(self, members: list[int], others: list[int]) -> np.ndarray:
        """(members, others): how much the separation grows when that member gives way to that other."""
        width = self.width
        precision, cross = _inverse(self.between(members, members)), self.between(members, others)
        weights = precision @ self.difference[members].ravel()
        coefficients = (precision @ cross).reshape(-1, len(others), width).swapaxes(0, 1)
        left_difference = self.difference[others] - (weights @ cross).reshape(-1, width)
        predicted = cross.T.reshape(len(others), width, -1) @ coefficients
        left_covariance = _diagonal_blocks(self.covariance, width)[others] - predicted
        gains = np.empty((len(members), len(others)))
        for at, block in enumerate(_diagonal_blocks(precision, width)):
            own, root = slice(at * width, (at + 1) * width), np.linalg.inv(np.linalg.cholesky(block))
            lost, freed = root @ weights[own], root @ coefficients[:, own]
            gained = _quadratic(left_covariance + freed.swapaxes(1, 2) @ freed, left_difference + lost @ freed)
            gains[at] = gained - lost @ lost
        return gains


class Elimination:
    """Block Gaussian elimination of a matrix and a vector, in an order that is decided as it goes.

    On Σ and d, ``values`` is what each electrode would add to those eliminated. On Σ⁻¹ and Σ⁻¹d, it is what the
    electrodes that remain would lose without it. Only the diagonal blocks are kept up to date, and the rest of a
    row is computed when its turn comes, as in a pivoted Cholesky factorisation.
    """

    def __init__(self, matrix: np.ndarray, vector: np.ndarray, width: int, steps: int) -> None:
        self._matrix, self._width = matrix, width
        self._vector, self._blocks = vector.reshape(-1, width).copy(), _diagonal_blocks(matrix, width).copy()
        self._factor, self._done = np.empty((steps * width, len(matrix))), 0

    def values(self, among: list[int]) -> np.ndarray:
        return _quadratic(self._blocks[among], self._vector[among])

    def eliminate(self, at: int) -> None:
        width, earlier = self._width, self._factor[: self._done]
        own, root = slice(at * width, (at + 1) * width), np.linalg.inv(np.linalg.cholesky(self._blocks[at]))
        rows = root @ (self._matrix[own] - earlier[:, own].T @ earlier)
        self._factor[self._done : self._done + width] = rows
        self._done += width
        by_electrode = rows.reshape(width, -1, width).swapaxes(0, 1)
        self._vector -= (root @ self._vector[at]) @ by_electrode
        self._blocks -= by_electrode.swapaxes(1, 2) @ by_electrode


class SubsetSearch:
    """Finds sets of electrodes with a large separation, summed over independent ``parts`` of a trial."""

    def __init__(self, parts: Sequence[GaussianClasses]) -> None:
        self.parts = parts
        self._removal_orders: dict[tuple[tuple[int, ...], ...], list[int]] = {}

    def separation(self, members: Sequence[int]) -> float:
        """The squared Mahalanobis distance between the classes on ``members``."""
        return sum(part.separation(members) for part in self.parts)

    def best(self, count: int, free: list[int], fixed: list[int]) -> list[int]:
        """The ``count`` electrodes of ``free`` that add most to those in ``fixed``, sorted by index."""
        if count in (0, len(free)):
            return sorted(free[:count])
        starts = [self.forward(count, free, fixed), self.backward(count, free, fixed)]
        distinct = dict.fromkeys(tuple(sorted(start)) for start in starts)
        improved = [self._exchanged(list(start), free, fixed) for start in distinct]
        chosen = max(improved, key=lambda chosen: self.separation(fixed + chosen))
        return self._regrown(chosen, free, fixed)

    def _regrown(self, chosen: list[int], free: list[int], fixed: list[int]) -> list[int]:
        """``chosen``, or a better set among twice as many. That can replace several electrodes at once."""
        others = [electrode for electrode in free if electrode not in chosen]
        wider = sorted(chosen + self.forward(min(len(chosen), len(others)), others, fixed + chosen))
        pruned = self._exchanged(sorted(self.backward(len(chosen), wider, fixed)), wider, fixed)
        if pruned == chosen:
            return chosen
        return max(chosen, self._exchanged(pruned, free, fixed), key=lambda one: self.separation(fixed + one))

    def forward(self, count: int, free: list[int], fixed: list[int]) -> list[int]:
        """``count`` of ``free``, each the one that adds most to ``fixed`` and to those before it."""
        pool = fixed + free
        eliminations = [
            Elimination(part.between(pool, pool), part.difference[pool], part.width, len(fixed) + count)
            for part in self.parts
        ]
        left, chosen = list(range(len(fixed), len(pool))), []
        for step in range(len(fixed) + count):
            at = step if step < len(fixed) else left.pop(np.argmax(sum(one.values(left) for one in eliminations)))
            chosen.append(pool[at])
            for one in eliminations:
                one.eliminate(at)
        return chosen[len(fixed) :]

    def backward(self, count: int, free: list[int], fixed: list[int]) -> list[int]:
        """The ``count`` of ``free`` that remain when the one that is missed least is removed again and again."""
        key = (tuple(free), tuple(fixed))
        if key not in self._removal_orders:
            self._removal_orders[key] = self._removal_order(free, fixed)
        return self._removal_orders[key][len(free) - count :]

    def _removal_order(self, free: list[int], fixed: list[int]) -> list[int]:
        pool, eliminations = free + fixed, []
        for at, part in enumerate(self.parts):
            # The sources of a rhythm share one large covariance.
            if not at or part.covariance is not self.parts[at - 1].covariance:
                precision = _inverse(part.between(pool, pool))
            weights = precision @ part.difference[pool].ravel()
            eliminations.append(Elimination(precision, weights, part.width, len(free)))
        left, removed = list(range(len(free))), []
        while left:
            at = left.pop(np.argmin(sum(one.values(left) for one in eliminations)))
            removed.append(pool[at])
            for one in eliminations:
                one.eliminate(at)
        return removed

    def _exchanged(self, chosen: list[int], free: list[int], fixed: list[int]) -> list[int]:
        separation = self.separation(fixed + chosen)
        while True:
            others = [electrode for electrode in free if electrode not in chosen]
            gains = np.sum([part.exchange_gains(chosen + fixed, others) for part in self.parts], axis=0)
            leaving, entering = divmod(int(gains[: len(chosen)].argmax()), len(others))
            proposal = sorted([*chosen[:leaving], *chosen[leaving + 1 :], others[entering]])
            reached = self.separation(fixed + proposal)
            if reached <= separation * (1 + MIN_IMPROVEMENT):
                return chosen
            chosen, separation = proposal, reached


class GrowingSet:
    """The separation, summed over ``parts``, on a set that grows by up to ``steps`` electrodes.

    ``places`` gives each electrode's place in the parts, or None for a flat one.
    """

    def __init__(self, parts: Sequence[GaussianClasses], places: Sequence[int | None], steps: int) -> None:
        self._eliminations = [Elimination(part.covariance, part.difference, part.width, steps) for part in parts]
        # The electrodes that can still add something: not a flat one, nor a copy of one in the set.
        self._useful = {electrode: place for electrode, place in enumerate(places) if place is not None}
        self._with = np.zeros(len(places))
        self._separation = 0.0

    def separation_with_each(self) -> np.ndarray:
        """For each electrode, the separation of the set with it."""
        self._with[:] = self._separation
        if self._useful:
            for one in self._eliminations:
                self._with[list(self._useful)] += one.values(list(self._useful.values()))
        return self._with

    def add(self, electrode: int) -> None:
        """Call after ``separation_with_each``."""
        self._separation = self._with[electrode]
        if (place := self._useful.get(electrode)) is not None:
            for one in self._eliminations:
                one.eliminate(place)
            self._useful = {other: at for other, at in self._useful.items() if at != place}
