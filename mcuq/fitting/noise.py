"""A fit's noise model: how its points scatter about the curve, by their stated errors and beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.points import Points
from mcuq.fitting.solution import Solution, point_variances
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
    weights: Array  # (points,): those of the fit
    stated: Array  # (points,): the variance of each residual that the point's own errors give
    scatter: Array  # (points,): the variance that the scatter source adds
    moves: Array  # (coordinates, points): how far that source moves y and each x, for a change of 1 in the residual
    scale: Array  # (groups,): the variance that it adds to a point of weight 1
    total: Array  # (groups,): s², the whole variance of a point of weight 1
    pools: Array  # (groups,): the pool of each group. The groups of one pool share an estimate of the scatter
    dof: Array  # (pools,)

    @property
    def kept(self) -> Array:
        """The part of `stated` that the trials draw."""
        return np.zeros_like(self.stated) if self.mode.replaces_point_errors else self.stated

    @property
    def variance(self) -> Array:
        """The whole variance of each point about the curve."""
        return self.kept + self.scatter

    @property
    def has_pattern(self) -> bool:
        """Whether the scatter is taken to differ markedly from point to point."""
        return self.mode.is_estimated and bool(self.weights.max() > _UNEVEN * self.weights.min())

    def scatter_of(self, groups: Array, weights: Array) -> Array:
        """The variance that the same scatter would add to other points, in these groups and with these weights."""
        return self.scale[groups] / weights


def pools_of(points: Points, pool: bool, within: Sequence[str] = ()) -> Array:
    """The pool of each group. With `pool` all groups form one, or one for each combination of the keys `within`."""
    return points.by.group(within)[1] if pool else np.arange(points.groups.count)


def estimate_noise(points: Points, solution: Solution, mode: ScatterMode, pools: Array) -> Noise:
    """The scatter that the residuals show, by the method of moments.

    The expectation of Σ w r² is Σ (1 - h) w v + ν τ², for leverages h and stated variances v. With weights 1 / v, that
    makes τ² = χ²/ν - 1: the square of Birge's ratio, less one.
    """
    groups, weights = points.groups, solution.weights
    stated = point_variances(points, solution)
    dof = np.bincount(pools, groups.sizes - solution.estimator.count)

    def per_dof(terms: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(dof > 0, np.bincount(pools, groups.total(terms)) / dof, np.nan)[pools]

    total = per_dof(weights * solution.residuals**2)
    if not mode.is_estimated:
        scale = np.zeros(groups.count)
    elif mode.replaces_point_errors:
        scale = total
    else:
        scale = np.maximum(total - per_dof((1 - solution.leverage) * weights * stated), 0)
    # The scatter is split between x and y as the weights take it to be. On y alone it would tilt every refit alike.
    moves = solution.estimator.moves(solution.parameters, points.values)
    return Noise(mode, weights, stated, scale[groups.member] / weights, moves, scale, total, pools, dof)


def assume_noise(points: Points, estimated: Noise, deviation: Array) -> Noise:
    """The noise of planned points, whose y scatters by these standard deviations whatever their residuals say."""
    groups = points.groups
    scale = groups.total(deviation**2 * estimated.weights) / groups.sizes
    total = scale + groups.total(estimated.kept * estimated.weights) / groups.sizes
    on_y = np.zeros_like(estimated.moves)
    on_y[0] = 1
    return replace(estimated, scatter=deviation**2, moves=on_y, scale=scale * estimated.mode.is_estimated, total=total)
