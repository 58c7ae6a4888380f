"""Gauss-Newton steps on many small problems at once, within bounds. Problems run along the last axis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array, Traceable
from mcuq.fitting.linear_solvers import dot, least_squares

Residuals = Callable[..., list[Array]]  # (*parameters, *data) to the weighted residuals, and their derivatives by each

QUICK_STEPS = 20  # a refit from the nominal parameters takes three to six, unless it follows a curved valley
_ROUNDING = 1e-27  # of Σ w y²: what is left of an exact fit, as the square of about 150 times a float's precision
_TIE = 1e-13  # of the sum of squares: a step that raises it by no more than this has met rounding, and is taken
_CONVERGED = 1e-12  # of the first step's gain: the next step is then a millionth of the first
_NEGLIGIBLE = 1e-20  # of the sum of squares: a gain that no step could show
_QUICKLY_STALLED = 0.05  # the fraction of the full step at which a quick search gives up: the third quartering
_STALLED = 1e-4  # the same for a careful one, which has then found a kink to that part of a step
_NEARLY = 1e-9  # of the sum of squares: a gain so small that rounding may keep the step from showing it
_NEARLY_EXACT = 1e3  # times the rounding: the same for an exact fit


class Bounds(NamedTuple):
    """Each is (parameters, 1), and infinite where there is none."""

    low: Array
    high: Array


@dataclass(frozen=True)
class Problems:
    residuals: Residuals
    data: Sequence[Array]  # each (points, problems)
    size: Array  # (problems,): Σ w y², which sets the rounding of the sum of squares
    linear: Array  # (parameters,): whether the residuals are linear in each, and in all of these together
    bounds: Bounds | None = None
    has_kinks: bool = False  # the formula is made of pieces

    def only(self, kept: Array) -> "Problems":
        return replace(self, data=[values[..., kept] for values in self.data], size=self.size[kept])

    def squares(self, parameters: Array) -> Array:
        residual = self.residuals(*parameters, *self.data)[0]
        return dot(residual, residual)


class Descent(NamedTuple):
    """Where a search ended. One that neither converged nor stalled was still on its way."""

    parameters: Array  # (parameters, problems)
    squares: Array
    converged: Array
    stalled: Array  # no part of the step lowers the sum of squares, as at a kink


class Progress(NamedTuple):
    """How the search stands at the best parameters so far."""

    squares: Traceable  # the sum of squares there
    gain: Traceable  # by how much the linearised problem promises to lower it
    first_gain: Traceable
    fraction: Traceable  # of the full step from there, to try next


class Judgement(NamedTuple):
    progress: Progress
    better: Traceable  # the parameters that were tried are now the best
    converged: Traceable
    stalled: Traceable


def judge(last: Progress, squares: Traceable, gain: Traceable, size: Traceable, careful: bool) -> Judgement:
    """What the sum of squares and the gain at some tried parameters show. The compiled back end traces this too."""
    rounding = _ROUNDING * size
    better = (squares <= last.squares * (1 + _TIE) + rounding) & np.isfinite(gain)
    squares = np.where(better, squares, last.squares)
    gain = np.where(better, gain, last.gain)
    fraction = np.where(better, np.minimum(1, 2 * last.fraction), last.fraction / 4)

    enough = _CONVERGED * np.minimum(last.first_gain, squares) + _NEGLIGIBLE * squares
    nearly = gain <= _NEARLY * squares + _NEARLY_EXACT * rounding
    converged = ((gain <= enough + rounding) | (nearly & (careful | ~better))) & np.isfinite(squares)
    stalled = (fraction < (_STALLED if careful else _QUICKLY_STALLED)) & ~converged
    return Judgement(Progress(squares, gain, last.first_gain, fraction), better, converged, stalled)


def descend(problems: Problems, start: Array, steps: int, project: bool = False, held: Array | None = None) -> Descent:
    """Gauss-Newton steps, each quartered while it raises the sum of squares. The parameters marked `held` stay.

    With `project`, the linear parameters are solved for anew after each step of the others. That is variable projection
    (Golub and Pereyra 1973), which follows a curved valley such as that of A exp(k x) far from x = 0.
    """
    count = start.shape[1]
    ended = Descent(start.copy(), np.full(count, np.inf), np.zeros(count, dtype=bool), np.zeros(count, dtype=bool))
    unknown = np.full(count, np.inf)
    progress = Progress(unknown, unknown, unknown, fraction=np.ones(count))
    numbers = np.arange(count)  # of the problems that are still open
    best = trial = start
    full_step = np.zeros(start.shape)  # Gauss and Newton's, from the best parameters
    for number in range(steps):
        if project and problems.linear.any():
            trial = _moved(trial, _linearise(problems, trial, ~problems.linear).step, problems.bounds)
        squares, step, gain = _linearise(problems, trial, held)
        if number == 0:
            progress = progress._replace(first_gain=gain)
        progress, better, converged, stalled = judge(progress, squares, gain, problems.size, careful=project)
        best = np.where(better, trial, best)
        full_step = np.where(better, step, full_step)

        done = converged | stalled | ~np.isfinite(progress.squares) | (number == steps - 1)
        if done.any():
            ended.parameters[:, numbers[done]] = _moved(best, full_step * converged, problems.bounds)[:, done]
            ended.squares[numbers[done]] = progress.squares[done]
            ended.converged[numbers[done]] = converged[done]
            ended.stalled[numbers[done]] = stalled[done]
            if done.all():
                break
            numbers, best, full_step = numbers[~done], best[:, ~done], full_step[:, ~done]
            progress = Progress(*(values[~done] for values in progress))
            problems = problems.only(~done)
        trial = _moved(best, progress.fraction * full_step, problems.bounds)
    return ended


class _Step(NamedTuple):
    squares: Array
    step: Array
    gain: Array


def _linearise(problems: Problems, parameters: Array, held: Array | None) -> _Step:
    """The sum of squares, and the Gauss-Newton step. A parameter on a bound stays there if it would step outside."""
    residual, *slopes = problems.residuals(*parameters, *problems.data)
    if held is not None:
        slopes = [np.zeros(()) if is_held else slope for slope, is_held in zip(slopes, held.tolist(), strict=True)]
    step, gain = least_squares(slopes, -residual)
    if problems.bounds is not None:
        side = (parameters >= problems.bounds.high) * 1 - (parameters <= problems.bounds.low)
        downhill = np.array([-(slope * residual).sum(axis=0) for slope in slopes])
        blocked = (side * downhill > 0) | ((side * step > 0) & (np.abs(side).sum(axis=0) == 1))
        for _ in slopes:  # each pass that is needed blocks a further parameter
            if blocked.any():
                free = [np.where(stays, 0, slope) for slope, stays in zip(slopes, blocked, strict=True)]
                step, gain = least_squares(free, -residual)
            outward = side * np.array(step) > 0
            if not outward.any():
                break
            blocked |= outward
    return _Step(dot(residual, residual), np.array(step), gain)


def _moved(parameters: Array, step: Array, bounds: Bounds | None) -> Array:
    """The parameters after a step, which ends at the first bound that it meets."""
    if bounds is None:
        return parameters + step
    bound = np.where(step > 0, bounds.high, bounds.low)
    reach = np.where(step == 0, np.inf, (bound - parameters) / step)
    fraction = np.minimum(reach.min(axis=0), 1)
    return np.where(reach <= fraction, bound, parameters + fraction * step)
