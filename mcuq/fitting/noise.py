"""A fit's noise model: how its points scatter about the curve, by their stated errors and beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.excess import Patterns, is_excess, patterns_at
from mcuq.fitting.points import Points
from mcuq.fitting.solution import Solution
from mcuq.study.schema import FitSection

_UNEVEN = 2.0  # ratio of the largest weight to the smallest, from which the pattern of a scatter matters


@dataclass(frozen=True)
class ScatterMode:
    """What the key `scatter` of a fit asks for."""

    name: str
    is_estimated: bool  # the residuals give a source of uncertainty, which takes a degree of freedom
    replaces_point_errors: bool  # that source stands in for the errors that each point has by itself


NONE = ScatterMode("none", is_estimated=False, replaces_point_errors=False)
EXCESS = ScatterMode("excess", is_estimated=True, replaces_point_errors=False)
RESIDUAL = ScatterMode("residual", is_estimated=True, replaces_point_errors=True)


def scatter_mode(section: FitSection, has_errors: bool = True) -> ScatterMode:
    """The mode that a section states; or else the excess over the points' errors, where they have any."""
    if section.scatter is None:
        return EXCESS if has_errors else RESIDUAL
    return {mode.name: mode for mode in (NONE, EXCESS, RESIDUAL)}[section.scatter]


@dataclass(frozen=True)
class Noise:
    """Variances are those of the fitted numbers: of ln y for a fit in logarithms."""

    mode: ScatterMode
    log_y: bool
    weights: Array  # (points,): the stated weights, or those of the errors alone
    stated: Array  # (points,): the variance of each residual that the point's own errors give
    scatter: Array  # (points,): the variance that the scatter source adds
    multiples: Patterns  # each (groups,): that variance as a sum of shapes
    moves: Array  # (coordinates, points): how far that source moves y and each x, for a change of 1 in the residual
    total: Array  # (groups,): s², the whole variance of a point of weight 1
    pools: Array  # (groups,): the pool of each group. The groups of one pool share an estimate of the scatter
    dof: Array  # (pools,)
    excess: Array | None = None  # (pools,): the scatter's fraction of all that rests on the dof; None for all of it
    of_errors: Array | None = (
        None  # (pools,): where the residuals chose the shape, the probability of that of the errors
    )

    @property
    def kept(self) -> Array:
        """The part of `stated` that the trials draw."""
        return np.zeros_like(self.stated) if self.mode.replaces_point_errors else self.stated

    @property
    def variance(self) -> Array:
        """The whole variance of each point about the curve."""
        return self.kept + self.scatter

    @property
    def is_estimated(self) -> bool:
        """Whether there is a scatter that rests on the degrees of freedom."""
        return self.mode.is_estimated and bool(self.scatter.any())

    @property
    def has_pattern(self) -> bool:
        """Whether the weights differ so much that the shape of a scatter matters."""
        return self.mode.is_estimated and bool(self.weights.max() > _UNEVEN * self.weights.min())

    def scatter_of(self, groups: Array, weights: Array, fitted: Array) -> Array:
        """The variance that the same scatter would add to points in these groups, with these weights and fitted y."""
        return scatter_from(self.multiples, groups, patterns_at(weights, fitted, self.log_y))


def scatter_from(multiples: Patterns, member: Array, patterns: Patterns) -> Array:
    """The variance at each point, for the multiples of the group or pool of which it is a `member`."""
    return np.sum(
        [multiple[member] * pattern for multiple, pattern in zip(multiples, patterns, strict=True) if multiple.any()]
        or [0 * member],
        axis=0,
        dtype=float,
    )


def pools_of(points: Points, pool: bool, within: Sequence[str] = ()) -> Array:
    """The pool of each group. With `pool` all groups form one, or one for each combination of the keys `within`."""
    return points.by.group(within)[1] if pool else np.arange(points.groups.count)


def estimate_noise(points: Points, solution: Solution, stated: Array, mode: ScatterMode, pools: Array) -> Noise:
    """The scatter that the residuals show in the pattern of the weights, by the method of moments.

    The expectation of Σ w r² is Σ (1 - h) w v + ν τ², for leverages h and `stated` variances v. With weights 1 / v,
    that makes τ² = χ²/ν - 1: the square of Birge's ratio, less one.
    """
    groups, weights = points.groups, solution.weights
    dof = np.bincount(pools, groups.sizes - solution.estimator.count)

    def per_dof(terms: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(dof > 0, np.bincount(pools, groups.total(terms)) / dof, np.nan)[pools]

    total = per_dof(solution.standardised**2)
    zeros = np.zeros(groups.count)
    if not mode.is_estimated:
        multiple = zeros
    elif mode.replaces_point_errors:
        multiple = total
    else:
        multiple = np.maximum(total - per_dof((1 - solution.leverage) * weights * stated), 0)
    # The scatter is split between x and y as the weights take it to be. Any other split would tilt every refit alike.
    moves = solution.estimator.moves(solution.parameters, solution.values)
    scatter = multiple[groups.member] / weights
    return Noise(
        mode, points.form.log_y, weights, stated, scatter, Patterns(multiple, zeros, zeros), moves, total, pools, dof
    )


def without_chance_excess(noise: Noise, points: Points) -> Noise:
    """The noise without an excess that too few points show, as `is_excess` judges it."""
    pools = noise.pools
    total, multiple = np.empty((2, len(noise.dof)))
    total[pools], multiple[pools] = noise.total, noise.multiples.errors
    with np.errstate(all="ignore"):
        stands = is_excess(noise.dof * total / (total - multiple), noise.dof)[pools]
    multiples = noise.multiples._replace(errors=noise.multiples.errors * stands)
    return replace(noise, multiples=multiples, scatter=noise.scatter * stands[points.groups.member])


def with_shared_dof(noise: Noise, points: Points, solution: Solution) -> Noise:
    """The noise with the fraction f that its excess is of the variance that the residuals estimate.

    The excess is that variance less a known one, so it is as uncertain as the whole: it has only ν f² degrees of
    freedom (Satterthwaite 1946). Where f differs between the points, each counts as much as its residual is free.
    """
    pool = noise.pools[points.groups.member]
    freedom = np.maximum(1 - solution.leverage, 0) * solution.weights
    with np.errstate(all="ignore"):
        fraction = np.bincount(pool, freedom * noise.scatter) / np.bincount(pool, freedom * noise.variance)
    fraction = np.where(fraction > 0, fraction, 1)  # a pool without an excess draws none
    return replace(noise, excess=None if (fraction == 1).all() else fraction)


def assume_noise(points: Points, estimated: Noise, deviation: Array) -> Noise:
    """The noise of planned points, whose y scatters by these standard deviations whatever their residuals say."""
    groups = points.groups
    multiple = groups.total(deviation**2 * estimated.weights) / groups.sizes
    total = multiple + groups.total(estimated.kept * estimated.weights) / groups.sizes
    zeros = np.zeros(groups.count)
    multiples = Patterns(multiple * estimated.mode.is_estimated, zeros, zeros)
    return replace(estimated, scatter=deviation**2, multiples=multiples, moves=on_y_alone(estimated.moves), total=total)


def on_y_alone(moves: Array, where: Array | bool = True) -> Array:
    """The moves of a scatter that lies in y alone, at all points or at those marked."""
    return np.where(where, np.eye(len(moves))[:, :1], moves)
