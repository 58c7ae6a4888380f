"""Least squares on many small problems at once. Points run along axis 0; the other axes are independent problems."""

from collections.abc import Callable, Sequence

import numpy as np

from mcuq.base.arrays import Array

MAX_STEPS = 300


def dot(a: Array, b: Array) -> Array:
    """The sum of products over the points."""
    return np.einsum("i...,i...->...", a, b)


def least_squares(columns: Sequence[Array], target: Array) -> tuple[list[Array], Array]:
    """The coefficients by modified Gram-Schmidt, and the sum of squares that they explain."""
    basis = [
        np.broadcast_to(column, np.broadcast_shapes(np.shape(column), (*target.shape[:-1], 1))) for column in columns
    ]
    count = len(basis)
    upper: dict[tuple[int, int], Array] = {}
    coefficients = []
    explained = np.zeros(())
    for k in range(count):
        norm = dot(basis[k], basis[k])
        for later in range(k + 1, count):
            upper[k, later] = dot(basis[k], basis[later]) / norm
            basis[later] = basis[later] - upper[k, later] * basis[k]
        coefficients.append(dot(basis[k], target) / norm)
        explained = explained + coefficients[k] ** 2 * norm
        if k < count - 1:
            target = target - coefficients[k] * basis[k]
    for k in reversed(range(count)):
        for later in range(k + 1, count):
            coefficients[k] = coefficients[k] - upper[k, later] * coefficients[later]
    return coefficients, explained


def line(x: Array, y: Array, weights: Array) -> list[Array]:
    """Intercept and slope, centred. The weights are the same in every trial."""
    weights = weights / weights.sum(axis=0)
    x_mean, y_mean = dot(weights, x), dot(weights, y)
    centred = x - x_mean
    lever = centred * weights
    slope = dot(lever, y - y_mean) / dot(lever, centred)
    return [y_mean - slope * x_mean, slope]


def york(x: Array, y: Array, vx: Array, vy: Array, covariance: Array | None, slope: Array) -> list[Array]:
    """York's line (York et al. 2004, equation 13), with secant steps on its fixed point. NaN where it is unsettled."""
    previous, x, y = None, *np.broadcast_arrays(x, y)
    for _ in range(12):
        lever = slope * vx if covariance is None else slope * vx - covariance
        rest = vy if covariance is None else vy - slope * covariance
        weights = lever * slope
        weights += rest
        np.reciprocal(weights, out=weights)
        total = weights.sum(axis=0)
        x_mean, y_mean = dot(weights, x) / total, dot(weights, y) / total
        u, v = x - x_mean, y - y_mean
        beta = u * rest
        beta += v * lever
        beta *= np.square(weights, out=weights)
        gap = dot(beta, v) / dot(beta, u) - slope
        if previous is None:  # settled is 1e-5 of how far these trials move the slope, before the last step
            moved = np.abs(gap)
            limit = 1e-5 * np.where(np.isfinite(moved), moved, 0).mean(axis=-1, keepdims=True) + 1e-13 * np.abs(slope)
        unsettled = np.abs(gap) > (limit if gap.shape[-1] > 1 else 1e-13 * np.abs(slope))
        if not unsettled.any():
            break
        step = gap
        if previous is not None:
            gain = (previous[0] - slope) / (gap - previous[1])
            step = gap * np.where((gain > 0.2) & (gain < 5), gain, 1)
        previous, slope = (slope, gap), slope + step
    slope = np.where(unsettled, np.nan, slope + gap)
    return [y_mean - slope * x_mean, slope]


def gauss_newton(residuals: Callable[..., list[Array]], start: Array, data: Sequence[Array], scale: Array) -> Array:
    """Damped Gauss-Newton on problems along the last axis. A problem that does not converge gives NaN.

    `residuals(*parameters, *data)` gives the weighted residuals and their derivatives by each parameter.
    `scale` is the sum of the squared weighted y, which sets the rounding floor.
    """
    solution = np.full(start.shape, np.nan)
    active = np.arange(start.shape[1])
    best, step, trial = start, np.zeros(start.shape), start
    lowest, promised = np.full((2, len(active)), np.inf)
    damping, first = np.ones(len(active)), None
    for count in range(MAX_STEPS):
        residual, *slopes = residuals(*trial, *data)
        squares = dot(residual, residual)
        change, gain = least_squares(slopes, -residual)
        floor = 1e-27 * scale
        better = (squares <= lowest * (1 + 1e-13) + floor) & np.isfinite(gain)
        first = gain if first is None else first
        best, step = np.where(better, trial, best), np.where(better, change, step)
        lowest, promised = np.where(better, squares, lowest), np.where(better, gain, promised)
        damping = np.where(better, np.minimum(1, 2 * damping), damping / 4)
        stalled = (damping < 1e-9) | (count == MAX_STEPS - 1) | np.isinf(lowest)
        done = promised <= 1e-12 * np.minimum(first, lowest) + 1e-20 * lowest + floor
        good = (done | (stalled & (promised <= 1e-9 * lowest + 1e3 * floor))) & np.isfinite(lowest)
        solution[:, active[good]] = (best + step * done)[:, good]
        going = ~(done | stalled)
        if not going.any():
            break
        if not going.all():
            active, best, step, lowest, promised, damping, first, scale, *data = (
                part[..., going] for part in (active, best, step, lowest, promised, damping, first, scale, *data)
            )
        trial = best + damping * step
    return solution
