"""Nonlinear least squares on many small problems at once, each from a start that is near its minimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.linear_solvers import dot, least_squares

Residuals = Callable[..., list[Array]]  # (*parameters, *data) to the weighted residuals, and their derivatives by each

MAX_STEPS = 300
_ROUNDING = 1e-27  # of Σ w y²: what is left of an exact fit, as the square of about 150 times a float's precision
_TIE = 1e-13  # of the sum of squares: a step that raises it by no more than this has met rounding, and is taken
_CONVERGED = 1e-12  # of the first step's gain: the next step is then a millionth of the first
_NEGLIGIBLE = 1e-20  # of the sum of squares: a gain that no step could show
_STALLED = 1e-9  # the fraction of the full step at which the search gives up
_NEARLY = 1e-9  # of the sum of squares: a search that gives up with less than this to gain has still succeeded
_NEARLY_EXACT = 1e3  # times the rounding: the same for an exact fit


@dataclass
class _Search:
    """The problems that are still open, along the last axis."""

    numbers: Array  # their places among all the problems
    best: Array  # (parameters, problems)
    step: Array  # the full Gauss-Newton step from there
    squares: Array  # the sum of squares there
    gain: Array  # by how much the linearised problem promises to lower it
    first_gain: Array
    fraction: Array  # of the step, to try next
    rounding: Array

    def only(self, kept: Array) -> "_Search":
        return _Search(*(getattr(self, field.name)[..., kept] for field in fields(self)))


def gauss_newton(residuals: Residuals, start: Array, data: Sequence[Array], size: Array) -> Array:
    """The parameters of each problem, as (parameters, problems); NaN where the search does not converge.

    `data` are (points, problems), and `size` is Σ w y² of each. A step that raises the sum of squares is quartered.
    """
    count = start.shape[1]
    solution = np.full(start.shape, np.nan)
    unknown = np.full(count, np.inf)
    search = _Search(
        np.arange(count), start, np.zeros(start.shape), unknown, unknown, unknown, np.ones(count), _ROUNDING * size
    )
    trial = start
    for number in range(MAX_STEPS):
        residual, *slopes = residuals(*trial, *data)
        squares = dot(residual, residual)
        step, gain = least_squares(slopes, -residual)
        if number == 0:
            search.first_gain = gain
        better = (squares <= search.squares * (1 + _TIE) + search.rounding) & np.isfinite(gain)
        search.best = np.where(better, trial, search.best)
        search.step = np.where(better, step, search.step)
        search.squares = np.where(better, squares, search.squares)
        search.gain = np.where(better, gain, search.gain)
        search.fraction = np.where(better, np.minimum(1, 2 * search.fraction), search.fraction / 4)

        enough = _CONVERGED * np.minimum(search.first_gain, search.squares) + _NEGLIGIBLE * search.squares
        converged = search.gain <= enough + search.rounding
        stalled = (search.fraction < _STALLED) | (number == MAX_STEPS - 1) | np.isinf(search.squares)
        nearly = search.gain <= _NEARLY * search.squares + _NEARLY_EXACT * search.rounding
        solved = (converged | (stalled & nearly)) & np.isfinite(search.squares)
        solution[:, search.numbers[solved]] = (search.best + search.step * converged)[:, solved]

        going = ~(converged | stalled)
        if not going.any():
            break
        if not going.all():
            search = search.only(going)
            data = [values[..., going] for values in data]
        trial = search.best + search.fraction * search.step
    return solution
