"""Exact optimal designs on a set of candidate points, by point exchange (Fedorov 1972) from several starts.

A fit with weights w, to points of true variance v at which the curve has the slopes f by its p parameters, has the
covariance A⁻¹ B A⁻¹, with A = Σ w f fᵀ and B = Σ w² v f fᵀ. The `totals` of a design are A and B for each group, as
(2, groups, p, p). Its `counts` are the runs at each candidate, as (candidates,).

A score is the logarithm of a variance, so a small difference of scores is a relative change of that variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array

# One result may be best served by runs bunched at one point, which cannot be fitted. So the D score is added with a
# small weight, to break ties, and a steep penalty keeps it below a ceiling.
_TIE_WEIGHT = 0.002
_PENALTY_WEIGHT = 30.0

_STARTS = 4  # an exchange finds a local optimum, so it is begun from several designs
_STEP_DIVISOR = 8  # runs are added and moved an eighth at a time, so that large designs take few steps
_RIDGE = 1e-8  # added to the diagonals of A and B, so that a design of too few runs can be scored while it grows
_SINGULAR = -25  # ln(det A / product of its diagonal): at or below this, about 1e-11, A is taken as singular

# Differences of scores.
_ROUNDING = 1e-9  # a later start must gain more than this to replace an earlier one
_LEAST_GAIN = 2e-5  # what a move must gain, and the head start of a point that is already in use
_MERGE_LOSS = 1e-5  # what a move may lose if it frees a setting; less than _LEAST_GAIN, so that moves cannot cycle
_FEWER_SETTINGS = 1e-3  # what is given up at the end, so that nearby points become replicates

# A setting is all but removed by scaling its runs by _THINNED. It was needed if the variance then grows _SOARS times.
_THINNED = 1e-6
_SOARS = 10


@dataclass(frozen=True)
class Problem:
    """The choice of runs among candidates. One design serves all groups."""

    slopes: Array  # (groups, candidates, p): the curve's derivatives by its parameters
    weights: Array  # (groups, candidates): those that the fit will use
    variances: Array  # (groups, candidates): the true ones
    loss: Array | None  # (groups, p, p): L in the criterion trace(L × covariance); None is the D criterion
    ceiling: float | None = None  # the most that the D score of one run may be, where a loss needs that guard

    @property
    def parameters(self) -> int:
        return int(self.slopes.shape[-1])

    @cached_property
    def terms(self) -> Array:
        """What a run at each candidate adds to the totals, as (candidates, 2, groups, p, p)."""
        return moments(self.slopes, self.weights, self.variances).swapaxes(0, 2).swapaxes(1, 2)

    def total(self, counts: Array) -> Array:
        """The totals of a design."""
        used = np.flatnonzero(counts)
        return np.tensordot(counts[used], self.terms[used], 1)

    def score(self, totals: Array, runs: int = 0, ridge: float = 0.0) -> Array:
        """The criterion for totals of shape (..., 2, groups, p, p). Lower is better, and a singular design is infinite.

        The D score is ln det(A⁻¹ B A⁻¹) / p, averaged over the groups. With a loss, the score is
        ln Σ trace(L A⁻¹ B A⁻¹) over the groups; given the number of `runs`, it holds the guard's penalty too.
        """
        identity = np.eye(self.parameters)
        a = totals[..., 0, :, :, :] + ridge * identity
        b = totals[..., 1, :, :, :] + ridge * identity
        with np.errstate(all="ignore"):
            sign, log_det_a = np.linalg.slogdet(a)
            _, log_det_b = np.linalg.slogdet(b)
            # Dividing by the diagonal makes the test free of the parameters' scales.
            log_det_scaled = log_det_a - np.log(np.einsum("...kk->...k", a)).sum(axis=-1)
            singular = ~((sign > 0) & (log_det_scaled > (-np.inf if ridge else _SINGULAR)))
            score = ((log_det_b - 2 * log_det_a) / self.parameters).mean(axis=-1)
            if self.loss is not None:
                inverse = np.linalg.inv(np.where(singular[..., None, None], identity, a))
                variance = np.einsum("...gij,gji->...", inverse @ b @ inverse, self.loss)
                score = np.log(variance) + self._guard(score, runs)
        return np.where(singular.any(axis=-1) | ~np.isfinite(score), np.inf, score)

    def _guard(self, d_score: Array, runs: int) -> Array | float:
        """What the D score adds to the score of a loss. Variances fall as 1 / runs, so one run's is ln(runs) higher."""
        if self.ceiling is None or not runs:
            return 0.0
        excess = np.maximum(d_score + np.log(runs) - self.ceiling, 0)
        return _TIE_WEIGHT * d_score + _PENALTY_WEIGHT * excess**2

    def search(self, points: int, fixed: Array, start: Array | None = None) -> Array:
        """The counts of so many runs that do best on top of the `fixed` totals. No seed changes them."""
        generator = np.random.default_rng(0)
        candidates = len(self.terms)
        is_open = start is None and points > 0
        best = np.zeros(candidates, dtype=int)
        lowest = np.inf
        for attempt in range(_STARTS if is_open else 1):
            counts = np.zeros(candidates, dtype=int) if start is None else start.copy()
            if attempt:
                np.add.at(counts, generator.integers(candidates, size=min(points, self.parameters)), 1)
            self._grow(counts, points, fixed)
            score = self._exchange(counts, fixed)
            if score < lowest - _ROUNDING or not attempt:
                best = counts
                lowest = score
        if is_open and self.loss is not None:
            # Where many designs tie for one result, the settings of the D-optimal one lead to the soundest of them.
            counts = self._on_d_optimal_settings(points, fixed)
            score = self._exchange(counts, fixed)
            if score < lowest - _ROUNDING:
                best = counts
                lowest = score
        return self._merged(best, fixed, lowest + _FEWER_SETTINGS)

    def needs_every_parameter(self, counts: Array) -> bool:
        """Whether the loss soars when only the most used settings are left, one fewer than there are parameters."""
        thinned = counts * _THINNED
        kept = np.argsort(-counts)[: self.parameters - 1]
        thinned[kept] = counts[kept]
        return bool(self.score(self.total(thinned)) > self.score(self.total(counts)) + np.log(_SOARS))

    def _grow(self, counts: Array, points: int, fixed: Array) -> None:
        """Add runs to `counts`, each step at the candidate that gains most, until there are so many."""
        while counts.sum() < points:
            runs = counts.sum()
            step = max(1, min(points - runs, runs // _STEP_DIVISOR))
            grown = fixed + self.total(counts) + step * self.terms
            counts[self.score(grown, runs + step, _RIDGE).argmin()] += step

    def _on_d_optimal_settings(self, points: int, fixed: Array) -> Array:
        """The settings of the D-optimal design, with the runs shared among them as suits this problem's loss."""
        counts = replace(self, loss=None).search(points, fixed)
        used = np.flatnonzero(counts)
        narrowed = replace(
            self, slopes=self.slopes[:, used], weights=self.weights[:, used], variances=self.variances[:, used]
        )
        shares = counts[used]
        narrowed._exchange(shares, fixed)
        counts[used] = shares
        return counts

    def _merged(self, counts: Array, fixed: Array, highest: float) -> Array:
        """Move all the runs of one setting to another in use, for as long as the score stays below `highest`."""
        while np.count_nonzero(counts) > self.parameters:
            used = np.flatnonzero(counts)
            terms = self.terms[used]
            # The change of the totals for each move, as (from, to, 2, groups, p, p).
            moves = counts[used].reshape(-1, *[1] * terms.ndim) * (terms[None] - terms[:, None])
            scores = self.score(fixed + self.total(counts) + moves, int(counts.sum()))
            np.fill_diagonal(scores, np.inf)
            if not scores.min() < highest:
                break
            source, target = used[list(np.unravel_index(scores.argmin(), scores.shape))]
            counts[target] += counts[source]
            counts[source] = 0
        return counts

    def _exchange(self, counts: Array, fixed: Array) -> float:
        """Move all, some or one of a point's runs to the best other candidate, until no move gains.

        `counts` is changed in place, and its score is returned.
        """
        runs = int(counts.sum())
        score = float(self.score(fixed + self.total(counts), runs))
        moved = True
        while moved:
            moved = False
            for point in np.flatnonzero(counts).tolist():
                present = int(counts[point])
                for step in sorted({present, max(1, present // _STEP_DIVISOR), 1}, reverse=True):
                    if step > counts[point]:
                        continue
                    scores = self.score(fixed + self.total(counts) + step * (self.terms - self.terms[point]), runs)
                    scores[point] = np.inf
                    # Of near ties, a point already in use wins: a replicate is easier than a setting next to it.
                    target = int((scores - _LEAST_GAIN * (counts > 0)).argmin())
                    frees_setting = step == counts[point] and counts[target] > 0
                    if scores[target] < score + (_MERGE_LOSS if frees_setting else -_LEAST_GAIN):
                        counts[point] -= step
                        counts[target] += step
                        score = float(scores[target])
                        moved = True
        return score


def moments(slopes: Array, weights: Array, variances: Array) -> Array:
    """The terms w f fᵀ and w² v f fᵀ of each point, as (2, ..., p, p) for slopes of shape (..., p)."""
    outer = slopes[..., :, None] * slopes[..., None, :]
    return np.array([weights, weights**2 * variances])[..., None, None] * outer
