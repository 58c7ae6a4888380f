"""Generalised least squares at the fitted values.

Four things depend on each other, and are found in turn until they settle: the curve; the place on it that is nearest to
each point; the errors of the points there; and the scatter beyond those errors. The result is generalised distance
regression (ISO/TS 28037, clause 10), which for independent points is orthogonal distance regression, and for Poisson
counts is maximum likelihood.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting import refusals
from mcuq.fitting.adjustment import Adjustment
from mcuq.fitting.covariance import Covariance, linear_fit, orthonormal_basis
from mcuq.fitting.excess import Excess, Patterns, Residuals, estimate_excess, freedom_of, patterns_at
from mcuq.fitting.expected_excess import expected_excess
from mcuq.fitting.noise import scatter_from
from mcuq.fitting.point_errors import PointErrors, SharedErrors
from mcuq.fitting.solution import Solution, Solver
from mcuq.fitting.tangent import Tangent, Tangents

_MOST_ROUNDS = 40  # three to ten are usual. The last round is a sound fit whether or not its weights have settled
_PLAIN_ROUNDS = 8  # after which each x, and a curve through counts, goes only half way, since it may swing to and fro
_SETTLED = 1e-5  # standard deviations by which a round may still move the curve or a point
_ROUNDING = 1e-14  # of y
_FLOOR = 1e-9  # of a point's variance: what it must have by itself for V = D + Z Zᵀ to be inverted by way of D


@dataclass(frozen=True)
class Weighting:
    """What is asked of the weights."""

    pools: Array  # (groups,)
    shape: str | None = None  # of an excess scatter that is to be estimated
    assumed: Array | None = (
        None  # (points,): the variance of a scatter in y that is given, and weighs as `shape` allows
    )
    with_shared: bool = True


class Weighed(NamedTuple):
    """The errors of the points along one tangent."""

    tangent: Tangent
    errors: PointErrors
    shared: SharedErrors
    residuals: Residuals
    weights: Array  # (points,): those of the per-point errors alone, or the stated ones
    excess: Excess | None
    scatter: Array  # (points,): the variance of the excess
    scaling: Array  # (points,): the factor on the covariances, where the excess scales them all

    @property
    def variances(self) -> Array:
        """The variance of each point by itself."""
        return self.residuals.stated + self.scatter

    @property
    def covariance(self) -> Covariance:
        return Covariance(self.residuals.groups, self.variances, self.shared.blocks)


class GeneralisedFit:
    def __init__(self, solver: Solver, weighting: Weighting) -> None:
        self.solver = solver
        self.weighting = weighting
        self.points = solver.points
        self.tangents = Tangents(self.points)
        self.adjustment = Adjustment(self.points)
        self.read = np.array([values[:, 0] for values in self.points.values])  # (coordinates, points)

    def weigh(self, solution: Solution, x: Array | None = None, scatter: Array | float = 0.0) -> Weighed:
        """The errors and the excess along a solution's curve, at these x. `scatter` is the excess as last found."""
        points, weighting = self.points, self.weighting
        groups = points.groups
        tangent = self._tangent(solution.parameters, self.read[1:] if x is None else x)
        errors = self.adjustment.move_to(np.vstack([tangent.y, tangent.x]))
        values = tangent.slid(self.read)[0] - tangent.y
        per_point = tangent.variances(errors.per_point)
        weights = self.solver.fixed_weights
        if weights is None:
            if len(bad := np.flatnonzero(per_point <= 0)):
                raise refusals.no_error(points, bad)
            weights = 1 / per_point
        # Points without errors are measured against their own scatter.
        typical = (
            per_point
            if per_point.all()
            else (groups.total(weights * values**2) / groups.sizes)[groups.member] / weights
        )
        shared = SharedErrors({}, {})
        if weighting.with_shared and typical.all():
            shared = errors.shared(tangent, typical + scatter)
        stated = np.maximum(tangent.variances(errors.independent), _FLOOR * typical + np.finfo(float).tiny)
        stated = np.where(np.isin(groups.member, list(shared.blocks)), stated, np.maximum(stated, per_point))
        design = (
            orthonormal_basis(groups, tangent.slopes * np.sqrt(weights)[:, None]).columns / np.sqrt(weights)[:, None]
        )
        residuals = Residuals(groups, weighting.pools, design, values, stated, shared.blocks, self._freedom(typical))

        excess, scatter, scaling = None, np.zeros(len(values)), np.ones(len(values))
        if weighting.shape is None:
            scatter = scatter if weighting.assumed is None else weighting.assumed
        elif weighting.assumed is not None:
            patterns: Patterns = patterns_at(weights, tangent.y, points.form.log_y)
            scatter = expected_excess(residuals, patterns, weighting.assumed, weighting.shape, points.form.log_y)
        else:
            pool = residuals.pool_of_point
            patterns = patterns_at(weights, tangent.y, points.form.log_y)
            excess = estimate_excess(residuals, patterns, weighting.shape, points.form.log_y)
            scatter = scatter_from(excess.multiples, pool, patterns)
            if points.has_errors and errors.independent is errors.per_point:
                scaling = np.where(excess.on_y[pool], 1, 1 + excess.multiples.errors[pool])
        return Weighed(tangent, errors, shared, residuals, weights, excess, scatter, scaling)

    def settle(self, solution: Solution) -> tuple[Solution, Weighed]:
        """The fit to the points as they are slid along their tangents, from a first solution."""
        x = self.read[1:]
        scatter = np.zeros(len(x[0]))
        for number in range(_MOST_ROUNDS):
            weighed = self.weigh(solution, x, scatter)
            step = 1 if number < _PLAIN_ROUNDS else 1 / 2
            before, solution = solution, self.refit(weighed, solution.parameters, step=step)
            scatter = weighed.scatter
            x = self._nearest_x(weighed, solution)
            if number >= _PLAIN_ROUNDS:
                x = (x + weighed.tangent.x) / 2
            if self._has_settled(weighed, before, solution, x):
                break
        return solution, weighed

    def refit(self, weighed: Weighed, start: Array, correction: Array | float = 0.0, step: float = 1) -> Solution:
        """The fit with fixed weights to the slid points, with a `correction` taken off each y.

        A stray count where the curve is nearly zero has a huge weight, and a full fit with that weight would overshoot.
        So counts are fitted by Fisher's scoring: to `step` times the part of their residuals that the tangent follows.
        """
        slid = weighed.tangent.slid(self.read)
        slid[0] -= correction
        covariance = weighed.covariance
        values = list(slid[:, :, None])
        if not self.adjustment.has_counts:
            return self.solver.solve({(0, 0): covariance.diagonal}, start, values=values, modes=covariance.modes)
        residuals = slid[0] - weighed.tangent.y
        followed = residuals - linear_fit(covariance, weighed.residuals.design, residuals).residuals
        y = weighed.tangent.y + step * followed
        solution = self.solver.solve(
            {(0, 0): covariance.diagonal}, start, values=[y[:, None], *values[1:]], modes=covariance.modes
        )
        return replace(solution, values=values, residuals=solution.residuals + slid[0] - y)

    def _freedom(self, variances: Array) -> Array | None:
        """What each residual is worth to χ², or None if all count in full."""
        if not (self.adjustment.has_counts and variances.all()):
            return None
        freedom = freedom_of(self.adjustment.fourth_cumulants() / variances / variances)
        return freedom if (freedom < 1).any() else None

    def _tangent(self, parameters: Array, x: Array) -> Tangent:
        """At these x, or at the readings where the curve has no value there."""
        tangent = self.tangents.at(parameters, x)
        undefined = ~np.isfinite(tangent.y + tangent.slopes.sum(axis=1))
        return self.tangents.at(parameters, np.where(undefined, self.read[1:], x)) if undefined.any() else tangent

    def _nearest_x(self, weighed: Weighed, solution: Solution) -> Array:
        """Each x less the best estimate of its error, which is cov(x, r) V⁻¹ r."""
        weighted = weighed.covariance.solve(solution.residuals)
        errors = weighed.tangent.with_residual(weighed.errors.independent)[1:] * weighed.scaling * weighted
        for group, (rows, loadings) in weighed.shared.blocks.items():
            errors[:, rows] += weighed.shared.on_x[group] @ (weighted[rows] @ loadings)
        return self.read[1:] - errors

    def _has_settled(self, weighed: Weighed, before: Solution, solution: Solution, x: Array) -> bool:
        step = (solution.parameters - before.parameters).T[self.points.groups.member]
        of_curve = (solution.slopes * step).sum(axis=1)
        of_points = (weighed.tangent.by_x * (x - weighed.tangent.x)).sum(axis=0)
        deviations = (
            np.sqrt(1 / weighed.weights + weighed.scatter) if self.points.has_errors else np.sqrt(weighed.variances)
        )
        return bool(
            (np.abs(of_curve) + np.abs(of_points) <= _SETTLED * deviations + _ROUNDING * np.abs(self.read[0])).all()
        )
