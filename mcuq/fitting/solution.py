"""The nominal fit for given weights: its parameters and its residuals."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.scope import Scope
from mcuq.fitting import refusals
from mcuq.fitting.covariance import Basis, Modes, modes_power, orthonormal_basis
from mcuq.fitting.estimator import Covariances, Estimator, Objective, Pair
from mcuq.fitting.forms import PowerLaw
from mcuq.fitting.formula import Formula
from mcuq.fitting.points import Points
from mcuq.fitting.search import search
from mcuq.fitting.section import NAMED_WEIGHTS
from mcuq.fitting.starts import read_parameters
from mcuq.study.schema import FitSection

# The least singular value of a design with columns of unit length. A linear fit then keeps five digits. A search that
# ends so nearly singular has lost its way, and numerical slopes could not tell it from a redundant parameter.
_SINGULAR = 1e-11
_SINGULAR_IF_NONLINEAR = 1e-7
_RUN_AWAY = 1e6  # times its first guess; the further starts of a search reach only ten times
_LEAST_Y = 1e-6  # of the largest y: what stands for a y of zero or less in a first fit in logarithms


@dataclass(frozen=True)
class Solution:
    """The fit at the nominal points, in the fitted numbers and the form's working parameters."""

    estimator: Estimator
    values: list[Array]  # the estimator's arguments, each (points, 1)
    residuals: Array  # (points,)
    weights: Array  # (points,): 1 / the variance of each point by itself
    slopes: Array  # (points, parameters): J, the derivatives of the curve
    basis: Basis  # of the weighted and decorrelated slopes

    @property
    def parameters(self) -> Array:
        """As (parameters, groups)."""
        return self.estimator.start

    @property
    def on_bound(self) -> Array:
        """Whether each parameter rests on a bound, as (parameters, groups)."""
        bounds = self.estimator.bounds
        if bounds is None:
            return np.zeros(self.parameters.shape, bool)
        return (self.parameters <= bounds.low) | (self.parameters >= bounds.high)

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return (self.basis.columns**2).sum(axis=1)

    @property
    def inverse(self) -> Array:
        """(Jᵀ V⁻¹ J)⁻¹, as (groups, parameters, parameters)."""
        return self.basis.transform @ self.basis.transform.swapaxes(1, 2)

    @property
    def standardised(self) -> Array:
        """The residuals, weighted and decorrelated."""
        return modes_power(self.estimator.modes, -0.5, self.residuals * np.sqrt(self.weights))


class Solver:
    """Fits the curve of a section to its points, under any weights."""

    def __init__(self, scope: Scope, section: FitSection, points: Points) -> None:
        self.points = points
        self.weights = section.weights or ("uncertainty" if points.has_errors else "none")
        self.stated = read_parameters(scope, section, points)
        self.fixed_weights = None if self.weights == "uncertainty" else _fixed(scope, points, self.weights)
        self._objectives: dict[tuple[Pair, ...], Objective] = {}

    def by_errors(self) -> "Solver":
        """The same with weights from the errors."""
        solver = copy.copy(self)
        solver.weights, solver.fixed_weights = "uncertainty", None
        return solver

    def first(self) -> Solution:
        """The fit from the first guesses: with fixed weights, or those of y at the readings, or else with none."""
        points, covariances = self.points, self.points.covariances
        if self.fixed_weights is not None:
            covariances = {(0, 0): 1 / self.fixed_weights}
        elif len(covariances) > 1 or not covariances[0, 0].all():
            covariances = {(0, 0): np.ones(len(points.index))}
        guesses = self.stated.guesses
        if isinstance(points.form, PowerLaw) and not points.form.log_y:
            guesses = [_log_fit(points)]
        return self.solve(covariances, *guesses, far_off=isinstance(points.form, Formula))

    def at_readings(self) -> Solution:
        """The fit with the section's weights. Those of the errors are taken at the readings, point by point."""
        first = self.first()
        if self.fixed_weights is not None or first.estimator.covariances[0, 0] is self.points.covariances[0, 0]:
            return first
        return self.solve(self.points.covariances, first.parameters)

    def estimator(self, covariances: Covariances, start: Array, modes: Mapping[int, Modes] | None = None) -> Estimator:
        points, pairs = self.points, tuple(covariances)
        if pairs not in self._objectives:
            self._objectives[pairs] = Objective(points.context.graph, points.form, pairs)
        return Estimator(self._objectives[pairs], points.groups, covariances, start, self.stated.bounds, modes)

    def solve(
        self,
        covariances: Covariances,
        *guesses: Array,
        values: list[Array] | None = None,
        modes: Mapping[int, Modes] | None = None,
        far_off: bool = False,
    ) -> Solution:
        """The fit to the points, or to other `values` of them. One that they do not determine is refused."""
        points = self.points
        values = points.values if values is None else values
        if len(covariances) == 1 and len(bad := np.flatnonzero(covariances[0, 0] <= 0)):
            raise refusals.no_error(points, bad)
        with np.errstate(all="ignore"):
            ended = _approach(self.estimator(covariances, guesses[0], modes), values, guesses, far_off)
            # One more pass makes the nominal fit the very one that a trial without errors gives.
            estimator = self.estimator(covariances, ended, modes)
            parameters = estimator.evaluate(*values).reshape(ended.shape)
            failed = np.isnan(parameters).any(axis=0)
            estimator.start = np.where(failed, ended, parameters)
            residuals, variances, slopes = estimator.at_points(estimator.start, values)
            if len(bad := np.flatnonzero(variances <= 0)):
                raise refusals.no_error(points, bad)
            basis = orthonormal_basis(
                points.groups, modes_power(modes or {}, -0.5, slopes / np.sqrt(variances)[:, None])
            )
            solution = Solution(estimator, values, residuals, 1 / variances, slopes, basis)
            if far_off:
                failed |= _has_run_away(solution, guesses)
        is_linear = estimator.is_linear or points.form.is_line
        singular = basis.least < (_SINGULAR if is_linear else _SINGULAR_IF_NONLINEAR)
        if failed.any() and not (is_linear and singular.any()):
            raise refusals.no_minimum(points, estimator, values, guesses[0], ended, np.flatnonzero(failed))
        if singular.any():
            design = slopes if np.isfinite(slopes).all() else estimator.at_points(np.nan_to_num(ended), values).slopes
            raise refusals.undetermined(points, is_linear, design, basis, np.flatnonzero(singular))
        return solution

    def point_variances(self, solution: Solution) -> Array:
        """The variance of each residual that the per-point errors give at the readings, along this solution's curve."""
        points = self.points
        if not points.has_errors:
            return np.zeros(len(points.index))
        return (
            self.estimator(points.covariances, solution.parameters)
            .at_points(solution.parameters, points.values)
            .variances
        )


def _approach(estimator: Estimator, values: list[Array], guesses: tuple[Array, ...], far_off: bool) -> Array:
    """Parameters at or near the minimum of each group, as (parameters, groups)."""
    shape = estimator.start.shape
    parameters = np.full(shape, np.nan)
    if estimator.is_linear or not far_off:
        parameters = estimator.evaluate(*values).reshape(shape)
    if not estimator.is_linear:
        for group in np.flatnonzero(np.isnan(parameters).any(axis=0)).tolist():
            starts = np.array([np.broadcast_to(guess, shape)[:, group] for guess in guesses]).T
            parameters[:, group] = search(estimator, values, group, starts)
    return parameters


def _has_run_away(solution: Solution, guesses: tuple[Array, ...]) -> Array:
    """Whether the search of each group has followed a nonlinear parameter towards infinity.

    Such a search stops only where rounding hides the fall of the sum of squares, which it takes for a minimum. The
    parameter is then far beyond its guesses, and has so little effect that its uncertainty exceeds its value.
    """
    estimator, groups = solution.estimator, solution.estimator.groups
    parameters = solution.parameters
    guessed = np.abs(guesses).max(axis=0)
    is_far = np.abs(parameters) > _RUN_AWAY * np.where(guessed == 0, 1, guessed)
    if estimator.bounds is not None:
        is_far &= np.isinf(np.where(parameters > 0, estimator.bounds.high, estimator.bounds.low))
    residual_variance = groups.total(solution.standardised**2) / np.maximum(groups.sizes - estimator.count, 1)
    u = np.sqrt(np.diagonal(solution.inverse, axis1=1, axis2=2).T * residual_variance)
    is_determined = u < np.abs(parameters)
    return (is_far & ~is_determined)[~estimator.objective.linear].any(axis=0)


def _log_fit(points: Points) -> Array:
    """A start for a power law that is fitted to y itself, from a line in logarithms."""
    design = np.hstack([np.ones((len(points.index), 1)), *points.values[1:]])
    target = np.log(np.maximum(points.y_values, _LEAST_Y * np.abs(points.y_values).max() + np.finfo(float).tiny))
    members = (points.groups.member == group for group in range(points.groups.count))
    return np.array([np.linalg.lstsq(design[rows], target[rows])[0] for rows in members]).T


def _fixed(scope: Scope, points: Points, weights: str) -> Array:
    """Weights that are plain numbers, held at their nominal values in every trial."""
    if weights in NAMED_WEIGHTS:
        if weights == "relative" and points.y.fitted_unit is None and points.y.unit.offset:
            scope.context.warn("absolute_temperature", f"relative weights take {points.y.text} in kelvins.")
        with np.errstate(divide="ignore"):
            values = np.ones(len(points.index)) if weights == "none" else points.y_values**-2.0
    else:
        with scope.context.at(f"{scope.context.key}.weights"):
            stated = scope.read(weights)
            if len(scope.context.join(points.index, stated.index)) != len(points.index):
                raise StudyError("the weights must have one value for each point.")
            values = np.broadcast_to(scope.context.on(stated, points.index).value[:, 0], len(points.index))
        unit = points.y.fitted_unit
        if unit is not None and stated.unit.matches(unit**-2):
            values = values * unit.factor**2
    if len(bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))):
        raise StudyError(f"a weight must be positive and finite, but is not{points.index.where(bad)}.")
    return values
