"""Whether a result has a mean and a variance, judged from its most extreme trials.

A density that falls as |y|^-(a + 1) has the tail index a. It has a mean for a > 1, and a variance for a > 2. The index
is estimated from the k trials that lie farthest from the median (Hill, Annals of Statistics 3, 1975). That estimate
has a relative standard error of 1 / sqrt(k), so the limits that it is held against depend on k.
"""

from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.methods.run.quantiles import EXTREMES, HIGH, LOW, MEDIAN
from mcuq.methods.run.statistics import Totals
from mcuq.results.records import Linear

_INDEX_FOR_MEAN = 1.0  # a tail index must exceed this for the mean to exist
_INDEX_FOR_VARIANCE = 2.0

# The choice of k. Only the far tail follows a power law, but a short run must look further in to see anything.
_TRIALS_PER_EXTREME = 200  # k is the outer 0.5 % of the trials
_SHORT_RUN_K = 20  # a short run takes this many all the same,
_SHORT_RUN_TRIALS_PER_EXTREME = 10  # but no more than its outer 10 %
_FEWEST_K = 10  # with fewer, the estimate is uncertain by over 30 % and is not used

# A moment is withheld where the estimate is below its limit. A precise estimate has limits about three standard errors
# above 1 and 2, so that a tail on the very border is caught. Rougher ones have lower limits, so that their noise
# seldom withholds a moment that exists.
_PRECISE_K = 200  # a standard error of 7 %
_FAIR_K = 50  # a standard error of 14 %
_MEAN_LIMIT_PRECISE = 1.25
_MEAN_LIMIT_ROUGH = 1.0
_VARIANCE_LIMIT_PRECISE = 2.4
_VARIANCE_LIMIT_FAIR = 1.7
_VARIANCE_LIMIT_ROUGH = 1.3
# Where a source itself lacks the moment, the result has it only if the model has clearly tamed the tail, as sin does.
_MEAN_LIMIT_HEAVY_SOURCE = 3.0
_VARIANCE_LIMIT_HEAVY_SOURCE = 4.0

# A rare, bounded jump looks like a tail until its very end, so the outermost trials get an estimate of their own.
_OUTERMOST = 20
_BOUNDED_INDEX = 6  # three times the index at which the variance is lost

# A pole that few trials come near shows only as one trial that outweighs the rest.
_DOMINANT_SHARE = 0.3  # of the sum of squares; without that trial, u would be 16 % smaller
_DOMINANCE_TRIALS = 10_000  # the farthest of so many normal trials has about 0.2 % of the sum of squares


class MissingMoments(NamedTuple):
    """Which results have no usable mean, and which no usable variance. Each is a boolean (results,)."""

    mean: Array
    variance: Array


def stated_tail_index(program: Program, linear: list[Linear]) -> Array:
    """For each result, the lowest tail index among the sources that act on it: the dof of a t, or infinity."""
    by_source = {}
    for name, source in program.sources.items():
        if source.is_scaled or source.shape.name == "t":
            by_source[name] = float(getattr(source.shape, "dof", source.dof.min()))
        if not getattr(source.shape, "has_variance", True):
            by_source[name] = _INDEX_FOR_VARIANCE
    lowest = []
    for result in linear:
        acting = [line.source for line in result.budget if line.contribution != 0]
        lowest.append(min((by_source.get(name, np.inf) for name in acting), default=np.inf))
    return np.array(lowest)


def missing_moments(totals: Totals, stated_index: Array) -> MissingMoments:
    """The moments to withhold, given each result's `stated_tail_index`."""
    with np.errstate(all="ignore"):
        distances = _distances_from_median(totals)
        k = _extremes_to_use(totals.count)
        threshold = distances[np.arange(len(k)), k]  # the largest distance that is not among the k
        has_tail = threshold > 0
        index = np.where(has_tail & (k >= _FEWEST_K), _hill_index(distances, k, threshold), np.inf)
        index[_is_bounded(distances)] = np.inf
        outweighs = distances[:, 0] ** 2 > _DOMINANT_SHARE * totals.squares
        dominated = outweighs & (totals.count >= _DOMINANCE_TRIALS) & has_tail
    no_mean = index < _mean_limit(k, stated_index)
    no_variance = index < _variance_limit(k, stated_index)
    return MissingMoments(mean=no_mean, variance=no_mean | no_variance | dominated)


def _distances_from_median(totals: Totals) -> Array:
    """How far the extremes of both ends lie out, as (results, 2 * EXTREMES), the farthest first. Zeros pad it."""
    median = totals.body[:, MEDIAN, None]
    lowest = totals.extremes[:, LOW]
    highest = -totals.extremes[:, HIGH]
    distances = np.concatenate([median - lowest, highest - median], axis=1)
    distances = np.where(np.isfinite(distances), np.maximum(distances, 0), 0)
    return -np.sort(-distances)


def _extremes_to_use(count: Array) -> Array:
    """Hill's k for results with so many trials. One more value must be at hand, as the threshold."""
    fewest = np.minimum(count // _SHORT_RUN_TRIALS_PER_EXTREME, _SHORT_RUN_K)
    return np.clip(count // _TRIALS_PER_EXTREME, fewest, EXTREMES - 1).astype(np.intp)


def _hill_index(distances: Array, k: Array, threshold: Array) -> Array:
    """Hill's estimate, k / Σ ln(distance / threshold), with the sum over the k largest distances of each result."""
    is_used = np.arange(distances.shape[1]) < k[:, None]
    return k / np.where(is_used, np.log(distances / threshold[:, None]), 0).sum(axis=1)


def _is_bounded(distances: Array) -> Array:
    """Whether Hill's estimate from the outermost trials alone shows that the tail ends."""
    inverse_index = np.log(distances[:, :_OUTERMOST] / distances[:, _OUTERMOST, None]).mean(axis=1)
    return inverse_index < 1 / _BOUNDED_INDEX


def _mean_limit(k: Array, stated_index: Array) -> Array:
    return np.select(
        [stated_index <= _INDEX_FOR_MEAN, k >= _PRECISE_K],
        [_MEAN_LIMIT_HEAVY_SOURCE, _MEAN_LIMIT_PRECISE],
        default=_MEAN_LIMIT_ROUGH,
    )


def _variance_limit(k: Array, stated_index: Array) -> Array:
    return np.select(
        [stated_index <= _INDEX_FOR_VARIANCE, k >= _PRECISE_K, k >= _FAIR_K],
        [_VARIANCE_LIMIT_HEAVY_SOURCE, _VARIANCE_LIMIT_PRECISE, _VARIANCE_LIMIT_FAIR],
        default=_VARIANCE_LIMIT_ROUGH,
    )
