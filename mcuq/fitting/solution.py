"""The nominal fit: its weights, its parameters and its residuals."""

from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.scope import Scope
from mcuq.fitting.estimator import Estimator, Pair, balanced_inverse
from mcuq.fitting.forms import PowerLaw
from mcuq.fitting.formula import Formula
from mcuq.fitting.points import Points
from mcuq.fitting.section import NAMED_WEIGHTS
from mcuq.fitting.starts import starts
from mcuq.study.schema import FitSection

_SINGULAR = 1e-14  # the least eigenvalue of JᵀWJ, scaled to a unit diagonal, that is more than rounding
_LEAST_Y = 1e-6  # of the largest y: what stands for a y of zero or less in a first fit in logarithms


@dataclass(frozen=True)
class Solution:
    """The fit at the nominal points, in the fitted numbers and the form's working parameters."""

    estimator: Estimator
    parameters: Array  # (parameters, groups)
    residuals: Array  # (points,)
    weights: Array  # (points,)
    slopes: Array  # (points, parameters): J, the derivatives of the curve
    leverage: Array  # (points,): the diagonal of the hat matrix
    inverse: Array  # (groups, parameters, parameters): (JᵀWJ)⁻¹


def solve(points: Points, covariances: dict[Pair, Array], guesses: list[Array], search: bool = False) -> Solution:
    """The fit at the nominal points. One that the points do not determine is refused."""
    estimator = Estimator(points.context.graph, points.form, points.groups, covariances)
    parameters = estimator.settle(points.values, guesses, search)
    residuals, variances, slopes = estimator.at_points(parameters, points.values)
    if len(bad := np.flatnonzero(variances <= 0)):
        raise StudyError(
            f'weights = "uncertainty" needs an error on every point, but has none{points.index.where(bad)}.'
        )
    with np.errstate(all="ignore"):
        design = slopes / np.sqrt(variances)[:, None]
        normal = np.zeros((points.groups.count, estimator.count, estimator.count))
        np.add.at(normal, points.groups.member, design[:, :, None] * design[:, None, :])
        scale = np.sqrt(np.einsum("gkk->gk", normal))
        balanced = np.nan_to_num(normal / scale[:, :, None] / scale[:, None, :])
    if len(bad := np.flatnonzero(np.linalg.eigvalsh(balanced)[:, 0] < _SINGULAR)):
        if isinstance(points.form, Formula) and not estimator.is_linear:
            cause = "Give nearer values in start, and check that no parameter is redundant"
            raise StudyError(f"the fit finds no single minimum{points.by.where(bad)}. {cause}.")
        cause = "There are too few different x, or terms that repeat each other"
        raise StudyError(f"the points do not determine the parameters{points.by.where(bad)}. {cause}.")
    inverse = balanced_inverse(normal)
    leverage = np.einsum("ik,ikl,il->i", design, inverse[points.groups.member], design)
    return Solution(estimator, parameters, residuals, 1 / variances, slopes, leverage, inverse)


def weights_of(section: FitSection, points: Points) -> str:
    """The weights that a section states; or else those of the points' errors, where they have any."""
    return section.weights or ("uncertainty" if points.has_errors else "none")


def fit_nominal(scope: Scope, section: FitSection, points: Points) -> Solution:
    """The fit with the section's weights, by way of simpler ones where they give it a start."""
    weights = weights_of(section, points)
    form, ones = points.form, {(0, 0): np.ones(len(points.index))}
    covariances = points.covariances if weights == "uncertainty" else {(0, 0): 1 / _fixed(scope, points, weights)}
    guesses = [np.zeros((len(form.names), 1))]
    if isinstance(form, Formula):
        guesses = starts(scope, section, form.units([axis.unit for axis in points.xs], points.y.unit))
    elif isinstance(form, PowerLaw) and not form.log_y:
        guesses = [_log_fit(points)]
    if len(covariances) > 1:
        return solve(points, covariances, [solve(points, ones, guesses, isinstance(form, Formula)).parameters])
    if not covariances[0, 0].all():
        where = points.index.where(np.flatnonzero(covariances[0, 0] == 0))
        raise StudyError(f'weights = "uncertainty" needs an error on every point, but has none{where}.')
    return solve(points, covariances, guesses, isinstance(form, Formula))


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


def point_variances(points: Points, solution: Solution) -> Array:
    """The variance of each residual that the per-point errors give, along this solution's curve."""
    if not points.has_errors:
        return np.zeros(len(points.index))
    estimator = solution.estimator
    if (
        estimator.covariances.keys() != points.covariances.keys()
        or estimator.covariances[0, 0] is not points.covariances[0, 0]
    ):
        estimator = Estimator(points.context.graph, points.form, points.groups, points.covariances)
    return estimator.at_points(solution.parameters, points.values).variances
