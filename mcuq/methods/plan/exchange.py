"""Exact optimal designs on a set of candidate points, by point exchange (Fedorov 1972) from several starts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array

# One result may be best served by runs bunched at one point, which cannot be fitted. So the D criterion breaks ties,
# and a steep penalty keeps it below a ceiling.
_TIE, _STEEP = 0.002, 30.0
_STARTS = 4
_FEWER_SETTINGS = 1e-3  # of the variance: what is given up so that nearby points become replicates


@dataclass(frozen=True)
class Problem:
    """One design serves all groups. Arrays are (groups, candidates, ...).

    `slopes` are the curve's derivatives by its parameters, `weights` those that the fit will use, and `variances` the
    true ones. `loss` (groups, parameters, parameters) weighs the parameters' covariance; None is the D criterion.
    `ceiling` is the most that the D score of one run may be, where a loss needs that guard.
    """

    slopes: Array
    weights: Array
    variances: Array
    loss: Array | None
    ceiling: float | None = None

    @cached_property
    def terms(self) -> Array:
        """What a run at each candidate adds to the two matrices of the covariance A⁻¹ B A⁻¹."""
        return moments(self.slopes, self.weights, self.variances).swapaxes(0, 2).swapaxes(1, 2)

    def total(self, counts: Array) -> Array:
        used = np.flatnonzero(counts)
        return np.tensordot(counts[used], self.terms[used], 1)

    def score(self, totals: Array, runs: int = 0, ridge: float = 0.0) -> Array:
        """The logarithm of a variance, for totals of shape (..., 2, groups, p, p). It is infinite where singular.

        With a number of `runs`, it holds the guard's penalty too.
        """
        count = self.slopes.shape[-1]
        a, b = (totals[..., k, :, :, :] + ridge * np.eye(count) for k in (0, 1))
        with np.errstate(all="ignore"):
            (sign, first), (_, second) = np.linalg.slogdet(a), np.linalg.slogdet(b)
            balanced = first - np.log(np.einsum("...kk->...k", a)).sum(axis=-1)
            singular = ~((sign > 0) & (balanced > (-np.inf if ridge else -25)))
            value = ((second - 2 * first) / count).mean(axis=-1)
            if self.loss is not None:
                inverse = np.linalg.inv(np.where(singular[..., None, None], np.eye(count), a))
                variance = np.einsum("...gij,gji->...", inverse @ b @ inverse, self.loss)
                guard = 0.0
                if self.ceiling is not None and runs:
                    guard = _TIE * value + _STEEP * np.maximum(value + np.log(runs) - self.ceiling, 0) ** 2
                value = np.log(variance) + guard
        return np.where(singular.any(axis=-1) | ~np.isfinite(value), np.inf, value)

    def search(self, points: int, fixed: Array, start: Array | None = None) -> Array:
        """The runs at each candidate that do best on top of the `fixed` totals. No seed changes them."""
        generator, size = np.random.default_rng(0), len(self.terms)
        best, lowest = np.zeros(size, dtype=int), np.inf
        for attempt in range(_STARTS if start is None and points else 1):
            counts = np.zeros(size, dtype=int) if start is None else start.copy()
            if attempt:
                np.add.at(counts, generator.integers(size, size=min(points, self.slopes.shape[-1])), 1)
            while (left := points - counts.sum()) > 0:
                step = max(1, min(left, counts.sum() // 8))
                grown = fixed + self.total(counts) + step * self.terms
                counts[self.score(grown, counts.sum() + step, 1e-8).argmin()] += step
            value = self._exchange(counts, fixed)
            if value < lowest - 1e-9 or not attempt:
                best, lowest = counts, value
        if start is None and points and self.loss is not None:
            # Where many designs tie for one result, the settings of the D-optimal one lead to the soundest of them.
            counts = replace(self, loss=None).search(points, fixed)
            used = np.flatnonzero(counts)
            shared_out = counts[used]
            slopes, weights, variances = (part[:, used] for part in (self.slopes, self.weights, self.variances))
            replace(self, slopes=slopes, weights=weights, variances=variances)._exchange(shared_out, fixed)
            counts[used] = shared_out
            if (value := self._exchange(counts, fixed)) < lowest - 1e-9:
                best, lowest = counts, value
        return self._merged(best, fixed, lowest + _FEWER_SETTINGS)

    def needs_every_parameter(self, counts: Array) -> bool:
        """Whether the loss soars when only the most used settings are left, one fewer than there are parameters."""
        thinned = counts * 1e-6
        kept = np.argsort(-counts)[: self.slopes.shape[-1] - 1]
        thinned[kept] = counts[kept]
        return bool(self.score(self.total(thinned)) > self.score(self.total(counts)) + np.log(10))

    def _merged(self, counts: Array, fixed: Array, most: float) -> Array:
        while len(used := np.flatnonzero(counts)) > self.slopes.shape[-1]:
            terms = self.terms[used]
            moves = counts[used].reshape(-1, *[1] * terms.ndim) * (terms[None] - terms[:, None])
            scores = self.score(fixed + self.total(counts) + moves, int(counts.sum()))
            np.fill_diagonal(scores, np.inf)
            if not scores.min() < most:
                break
            source, target = used[list(np.unravel_index(scores.argmin(), scores.shape))]
            counts[target], counts[source] = counts[target] + counts[source], 0
        return counts

    def _exchange(self, counts: Array, fixed: Array) -> float:
        """Move one, some or all runs of a point to the best other candidate, until no move gains."""
        runs = int(counts.sum())
        value, moved = float(self.score(fixed + self.total(counts), runs)), True
        while moved:
            moved = False
            for point in np.flatnonzero(counts).tolist():
                for step in sorted({int(counts[point]), max(1, int(counts[point]) // 8), 1}, reverse=True):
                    if step > counts[point]:
                        continue
                    scores = self.score(fixed + self.total(counts) + step * (self.terms - self.terms[point]), runs)
                    # Of near ties, a point already in use wins: a replicate is easier than a setting next to it.
                    scores[point] = np.inf
                    to = int((scores - 2e-5 * (counts > 0)).argmin())
                    merges = step == counts[point] and counts[to] > 0
                    if scores[to] < value + (1e-5 if merges else -2e-5):
                        counts[point] -= step
                        counts[to] += step
                        value, moved = float(scores[to]), True
        return value


def moments(slopes: Array, weights: Array, variances: Array) -> Array:
    """w f fᵀ and w² v f fᵀ of each point, stacked along a new first axis."""
    outer = slopes[..., :, None] * slopes[..., None, :]
    return np.array([weights, weights**2 * variances])[..., None, None] * outer
