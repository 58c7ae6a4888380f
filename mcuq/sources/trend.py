"""Whether a series drifts by more than its noise can explain, where that noise may be autocorrelated."""

from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.groups import Groups
from mcuq.sources.autocorrelation import LEAST_TESTED, scatter_of

LEAST_READINGS = 6  # fewer cannot show both a line and the correlation of what it leaves
_MOST_BLOCKS = 512  # a longer series is averaged in so many blocks, which keep its drift and cost far less
_LEAST_DOF = 2.0
# The quieter half understates a slow wander, so its test must pass a level that is so many times stricter.
_HALVES_PENALTY = 10
_ROUNDING = 1e-12  # of the largest reading: a smaller drift is made by arithmetic


class Trend(NamedTuple):
    """The fields are (groups,)."""

    drift: Array  # of the least-squares line, from the first reading to the last
    chance: Array  # that a steady series would seem to drift as much


class _Line(NamedTuple):
    slope: Array  # (groups,), by the reading
    spread: Array  # (groups,): Σ (i - mean i)²
    noise: Array  # (groups,): the variance that independent readings would need to make the slope as uncertain
    dof: Array


def trend_of(values: Array, groups: Groups) -> Trend:
    """Student's test of the slope of each group. Each has LEAST_READINGS or more, in the order that `groups` gives."""
    sizes = np.minimum(groups.sizes, _MOST_BLOCKS)
    member = np.repeat(np.arange(groups.count), sizes)
    starts = np.cumsum(sizes) - sizes
    block = starts[groups.member] + groups.places() * sizes[groups.member] // groups.sizes[groups.member]
    means = np.bincount(block, values) / np.bincount(block)
    line = _line(means, Groups(member))
    chance = _chance(line, line.noise, line.dof)

    # A transient or a step leaves smooth residuals, which look like a slow wander. A wander would fill both halves of
    # the series, however, so the noise is also taken from each half alone.
    is_long = sizes >= 2 * LEAST_TESTED
    if is_long.any():
        rows = np.flatnonzero(is_long[member])
        is_late = 2 * (rows - starts[member[rows]]) >= sizes[member[rows]]
        halves = _line(means[rows], Groups(2 * (np.cumsum(is_long) - 1)[member[rows]] + is_late))
        whole = _Line(*(field[is_long] for field in line))
        for half in (slice(0, None, 2), slice(1, None, 2)):
            by_half = _HALVES_PENALTY * _chance(whole, halves.noise[half], halves.dof[half])
            chance[is_long] = np.minimum(chance[is_long], by_half)
    drift = line.slope * sizes * (groups.sizes - 1) / groups.sizes
    is_real = np.abs(drift) > _ROUNDING * np.maximum.reduceat(np.abs(means), starts)
    return Trend(drift, np.where(is_real, chance, 1.0))


def _line(values: Array, groups: Groups) -> _Line:
    """The rows of each group are consecutive, and in order."""
    member = groups.member
    n = groups.sizes
    place = groups.places() - (n[member] - 1) / 2
    centred = values - (groups.total(values) / n)[member]
    spread = groups.total(place**2)
    slope = groups.total(place * centred) / spread
    residuals = centred - slope[member] * place
    scatter = scatter_of(residuals, groups)

    # A correlation too weak to be proved still matters to a test. There the noise is taken as a first-order
    # autoregression, whose coefficient the residuals of a line understate by about (2 + 4 ρ) / n.
    neighbours = groups.total(residuals * np.roll(residuals, 1) * (groups.places() > 0))
    lag_one = neighbours / np.maximum(groups.total(residuals**2), np.finfo(float).tiny)
    rho = np.clip((n * lag_one + 2) / (n - 4), 0, (n - 1) / (n + 1))
    inflation = np.where(scatter.correlated, 1, (1 + rho) / (1 - rho))
    noise = n * scatter.u**2 * (n - 1) / (n - 2) * inflation
    return _Line(slope, spread, noise, np.maximum(np.minimum(scatter.dof, n - 2) / inflation, _LEAST_DOF))


def _chance(line: _Line, noise: Array, dof: Array) -> Array:
    from scipy.special import stdtr

    with np.errstate(divide="ignore", invalid="ignore"):  # a line through every reading is certain
        return 2 * stdtr(dof, -np.abs(line.slope) * np.sqrt(line.spread / noise))
