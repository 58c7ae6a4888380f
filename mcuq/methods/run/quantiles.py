"""Quantiles of one block of trials, by linear interpolation between its sorted values, but never across a gap."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcuq.backends.sorting import Sorter
from mcuq.base.arrays import Array

# These sizes shape the arrays of a `Summary`, so they are part of the checkpoint format.
GRID = 201  # probabilities in each tail at which an interval may end; odd, so that the symmetric interval is one
BODY = 255  # probabilities (i + 1/2) / BODY across the distribution, for the histogram; odd, so that the median is one
EXTREMES = 256  # values kept from each end, for the weight of the tails

SYMMETRIC = GRID // 2  # the place of the probabilistically symmetric interval on the grid
MEDIAN = BODY // 2  # the place of the median in the body
LOW = 0  # on an axis of length two: the low end of the distribution
HIGH = 1

_BLOM = 3 / 8  # the i-th of n random values lies near the probability (i - 3/8) / (n + 1/4) (Blom, 1958)
_SPARE_RANKS = 3  # beyond a tail's share of the trials, for rounding and for the neighbour in the interpolation

# A step between two sorted values is a gap if it is wider than so many steps beside it. The steps of a smooth
# distribution are nearly exponential, so one of them passes for a gap with a probability of about 2 / 2^8.
_GAP_STEPS = 8
_CHANCE_TIES = 2  # a continuous result may repeat so many values: its outermost trial can serve for several quantiles

# The pilot sample that tells `select_ends` where to cut. These decide its speed, and never its result.
_PILOT_DIVISOR = 32  # the pilot is one trial in so many
_SMALLEST_PILOT = 512
_CUT_MARGIN = 3.5  # standard deviations of the pilot's count, so that the cut seldom keeps too few


class _Ranks(NamedTuple):
    """Each quantile lies a `fraction` of the way from the sorted value `below` to the one `above`."""

    below: Array
    above: Array
    fraction: Array


@lru_cache(maxsize=64)
def _ranks(count: int, first: float, last: float, points: int, stratified: bool) -> _Ranks:
    """Where evenly spaced probabilities, from `first` to `last`, fall among `count` sorted values.

    Ranks count from 0. Stratified values lie at the middles of their strata, and random ones at Blom's positions.
    """
    p = np.linspace(first, last, points)
    rank = p * count - 0.5 if stratified else p * (count + (1 - 2 * _BLOM)) - (1 - _BLOM)
    rank = np.clip(rank, 0, count - 1)
    below = rank.astype(np.intp)
    return _Ranks(below, np.minimum(below + 1, count - 1), rank - below)


def has_atoms(ties: Array) -> Array:
    """Whether a result takes some values again and again, as (..., 1), from which neighbours are equal (..., pairs)."""
    return np.count_nonzero(ties, axis=-1, keepdims=True) > _CHANCE_TIES


def is_gap(step: Array, grid: Array, reach: int) -> Array:
    """Whether the step at each point of a sorted grid (..., points) is wider than `reach` points on one side of it."""
    spans = grid[..., reach:] - grid[..., :-reach]
    gap = np.zeros(step.shape, dtype=bool)
    gap[..., reach:] = step[..., reach:] > spans
    gap[..., :-reach] |= step[..., :-reach] > spans
    return gap


def _interpolate(ordered: Array, ranks: _Ranks) -> Array:
    """A quantile that falls in a gap, or between two of a few distinct values, is the nearer of its neighbours."""
    low = ordered.take(ranks.below, axis=-1)
    high = ordered.take(ranks.above, axis=-1)
    step = high - low
    quantiles = low + ranks.fraction * step
    points = len(ranks.below)
    spanned = max(int(ranks.above[-1] - ranks.below[0]), 1)
    reach = min(math.ceil(_GAP_STEPS * points / spanned), points // 2)  # the quantiles that span so many steps
    is_rough = is_gap(step, quantiles, reach) | has_atoms((step == 0) & (ranks.above > ranks.below))
    return np.where(is_rough, np.where(ranks.fraction > 0.5, high, low), quantiles)


def body_quantiles(ordered: Array, stratified: bool) -> Array:
    """The quantiles (..., BODY) across the whole distribution, from sorted values (..., trials)."""
    return _interpolate(ordered, _ranks(ordered.shape[-1], 0.5 / BODY, 1 - 0.5 / BODY, BODY, stratified))


def body_place(probability: float) -> int:
    """The place in the body whose probability is nearest to this one."""
    return round(probability * BODY - 0.5)


def interval_ends(ends: Array, trials: int, coverage: float, stratified: bool) -> Array:
    """The limits (..., 2, GRID) of intervals that have the coverage, from the `ends` (..., 2, kept) of so many trials.

    The probability below the interval rises along the grid from 0 to 1 - coverage (JCGM 101, 7.7).
    """
    return mirror_high(_interpolate(ends, _ranks(trials, 0, 1 - coverage, GRID, stratified)))


def mirror_high(tails: Array) -> Array:
    """The tails (..., 2, GRID) with the high one negated and reversed, so that both run inwards; or back again."""
    return np.stack([tails[..., LOW, :], -tails[..., HIGH, ::-1]], axis=-2)


def values_per_end(trials: int, coverage: float) -> int:
    """How many of the lowest values, and of the highest, the intervals and the extremes need."""
    return min(trials, max(EXTREMES, int((1 - coverage) * trials) + _SPARE_RANKS))


def ends_of_sorted(ordered: Array, kept: int) -> Array:
    """The ends (..., 2, kept) of sorted values: the lowest and the negated highest, so that both ascend."""
    return np.stack([ordered[..., :kept], -ordered[..., : -kept - 1 : -1]], axis=-2)


def select_ends(values: Array, kept: int, sorter: Sorter) -> Array:
    """As `ends_of_sorted` for values (results, trials) in any order. Only those beyond a cut are sorted."""
    trials = values.shape[1]
    pilot = values[:, : max(trials // _PILOT_DIVISOR, _SMALLEST_PILOT)].copy()
    sorter.sort(pilot)
    expected = kept / trials * pilot.shape[1]  # of the pilot's values in one end: nearly a Poisson count
    cut = min(int(expected + _CUT_MARGIN * math.sqrt(expected)) + 1, pilot.shape[1] - 1)
    return sorter.ends(values, pilot[:, [cut, -1 - cut]], kept)
