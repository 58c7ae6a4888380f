"""Linear least squares, and York's line, on many small problems at once.

Points run along axis 0 of every array. The other axes are independent problems, the last of them the trials.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array, Traceable

YORK_STEPS = 12  # the secant steps need three to five; a line that takes more is left to the general solver
_YORK_SETTLED = 1e-5  # of how far the trials move the slope. One more step follows, so the error is far smaller
_ROUNDING = 1e-13  # of the slope: a few hundred times the precision of a float
_SECANT_GAINS = (0.2, 5.0)  # a secant step outside these multiples of the plain step is not trusted


class LinearSolution(NamedTuple):
    coefficients: list[Array]
    explained: Array  # the fall in the sum of squares


def dot(a: Array, b: Array) -> Array:
    """The sum of products over the points."""
    return np.einsum("i...,i...->...", a, b)


def least_squares(columns: Sequence[Array], target: Array) -> LinearSolution:
    """The combination of the columns that is nearest to the target, by modified Gram-Schmidt (Björck 1967).

    A column of zeros gets the coefficient 0.
    """
    one_trial = (*target.shape[:-1], 1)  # a column that is the same in every trial stays so
    basis = [np.broadcast_to(column, np.broadcast_shapes(np.shape(column), one_trial)) for column in columns]
    count = len(basis)
    upper: dict[tuple[int, int], Array] = {}  # R of the decomposition QR, with a unit diagonal
    coefficients = []
    explained = np.zeros(())
    for k in range(count):
        norm = dot(basis[k], basis[k])
        norm = norm + (norm == 0)
        for later in range(k + 1, count):
            upper[k, later] = dot(basis[k], basis[later]) / norm
            basis[later] = basis[later] - upper[k, later] * basis[k]
        coefficients.append(dot(basis[k], target) / norm)
        explained = explained + coefficients[k] ** 2 * norm
        if k < count - 1:
            target = target - coefficients[k] * basis[k]
    for k in reversed(range(count)):  # back substitution
        for later in range(k + 1, count):
            coefficients[k] = coefficients[k] - upper[k, later] * coefficients[later]
    return LinearSolution(coefficients, explained)


def line(x: Array, y: Array, weights: Array) -> list[Array]:
    """The intercept and slope of a weighted straight line. The weights are the same in every trial."""
    weights = weights / weights.sum(axis=0)
    x_mean = dot(weights, x)
    y_mean = dot(weights, y)
    centred = x - x_mean
    weighted = centred * weights
    slope = dot(weighted, y - y_mean) / dot(weighted, centred)
    return [y_mean - slope * x_mean, slope]


class LineErrors(NamedTuple):
    """The variances of x and y at each point, and their covariance if they have one."""

    x: Array
    y: Array
    covariance: Array | None


class _YorkStep(NamedTuple):
    change: Array  # of the slope
    x_mean: Array
    y_mean: Array


def york(x: Array, y: Array, errors: LineErrors, slope: Array) -> list[Array]:
    """The intercept and slope of a line with errors in x and y, from a first slope. NaN where it does not settle.

    The slope is the fixed point of `_york_step`, which secant steps find sooner than plain iteration does.
    """
    x, y = np.broadcast_arrays(x, y)
    step = _york_step(x, y, errors, slope)
    moved = np.abs(step.change)
    limit = york_tolerance(np.where(np.isfinite(moved), moved, 0).mean(axis=-1, keepdims=True), slope)
    is_nominal = moved.shape[-1] == 1
    gain: Array | float = 1.0
    for remaining in reversed(range(YORK_STEPS)):
        unsettled = np.abs(step.change) > (_ROUNDING * np.abs(slope) if is_nominal else limit)
        if not (remaining and unsettled.any()):
            break
        last_slope, last_change = slope, step.change
        slope = slope + step.change * gain
        step = _york_step(x, y, errors, slope)
        gain = secant_gain(slope - last_slope, step.change - last_change)
    slope = np.where(unsettled, np.nan, slope + step.change)
    return [step.y_mean - slope * step.x_mean, slope]


def york_tolerance(moved: Traceable, slope: Traceable) -> Traceable:
    """The change at which a slope has settled, where its first step `moved` it so far."""
    return _YORK_SETTLED * moved + _ROUNDING * np.abs(slope)


def secant_gain(between_slopes: Traceable, between_changes: Traceable) -> Traceable:
    """The multiple of the plain step that the secant method takes, from the differences of the last two steps."""
    gain = -between_slopes / between_changes
    return np.where((gain > _SECANT_GAINS[0]) & (gain < _SECANT_GAINS[1]), gain, 1)


def _york_step(x: Array, y: Array, errors: LineErrors, slope: Array) -> _YorkStep:
    """Equation 13 of York et al. (2004), b = Σ W β V / Σ W β U. The arrays are reused, since this is a hot loop."""
    along_x = slope * errors.x
    along_y = errors.y
    if errors.covariance is not None:
        along_x = along_x - errors.covariance
        along_y = along_y - slope * errors.covariance
    weights = along_x * slope  # W = 1 / (b² u_x² - 2 b cov + u_y²)
    weights += along_y
    np.reciprocal(weights, out=weights)
    total = weights.sum(axis=0)
    x_mean = dot(weights, x) / total
    y_mean = dot(weights, y) / total
    u = x - x_mean
    v = y - y_mean
    weighted_beta = u * along_y
    weighted_beta += v * along_x
    weighted_beta *= np.square(weights, out=weights)
    return _YorkStep(dot(weighted_beta, v) / dot(weighted_beta, u) - slope, x_mean, y_mean)
