"""The minimum of each refit: a quick search, and what is tried where that fails. Problems run along the last axis.

A search may run off: the sum of squares goes on falling as a parameter grows without limit, as k does in a x / (k + x)
for points that bend upwards. It ends where rounding hides the fall, and that is no minimum.
"""

from dataclasses import replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.gauss_newton import QUICK_STEPS, Descent, Problems, descend
from mcuq.fitting.linear_solvers import dot, least_squares

_CAREFUL_STEPS = 50  # of each later search
_ROUNDS = 9  # of such searches, for a problem that gets stuck, as at a kink
_FREE_ROUNDS = 5  # for one that goes on freely: by then it follows a valley that has no end
_NO_GAIN = 1e-5  # of the sum of squares: a round that gains less has found the minimum to a small part of u
_LOST = 1e6  # a parameter whose relative uncertainty has grown by this factor no longer acts on the curve
_GROWN = 2.0  # times its start: a parameter that is lost beyond this is on a plateau that reaches to infinity
_FAR = 1e2  # the same where a kink or a bound may make it idle at an ordinary value, and for a search that stalls


def minimise(problems: Problems, start: Array) -> Array:
    """The parameters of each problem, as (parameters, problems); NaN where no minimum is found.

    Plain Gauss-Newton steps serve nearly all. The others are tried again, with more care and at more cost.
    """
    ended = descend(problems, start, QUICK_STEPS)
    can_start = np.isfinite(ended.squares)
    if len(again := np.flatnonzero(can_start & ~ended.converged)):
        for whole, part in zip(ended, _persist(problems.only(again), ended.parameters[:, again]), strict=True):
            whole[..., again] = part
    found = (ended.converged | ended.stalled) & ~_has_run_off(problems, ended, start)
    parameters = np.where(found, ended.parameters, np.nan)
    if len(lost := np.flatnonzero(can_start & ~found)):
        parameters[:, lost] = _beyond_infinity(problems.only(lost), ended.parameters[:, lost], start[:, lost])
    return parameters


def _persist(problems: Problems, parameters: Array) -> Descent:
    """Rounds of careful steps. Only a search that is stuck is swept, and it has stalled if that gains nothing."""
    count = parameters.shape[1]
    ended = Descent(parameters.copy(), np.full(count, np.inf), np.zeros(count, dtype=bool), np.zeros(count, dtype=bool))
    numbers = np.arange(count)  # of the problems that are still open
    for number in range(1, _ROUNDS + 1):
        no_gain = ended.squares[numbers] * (1 - _NO_GAIN)
        parameters, squares, converged, stalled = descend(
            problems, ended.parameters[:, numbers], _CAREFUL_STEPS, project=True
        )
        finite = np.isfinite(squares)
        if (stuck := finite & ~converged & (stalled | (squares >= no_gain))).any():
            parameters[:, stuck] = _sweep(problems.only(stuck), parameters[:, stuck])
            squares[stuck] = problems.only(stuck).squares(parameters[:, stuck])
        stalled = stuck & (squares >= no_gain)
        for whole, part in zip(ended, (parameters, squares, converged, stalled), strict=True):
            whole[..., numbers] = part
        going = finite & ~converged & ~stalled & (stuck | (number < _FREE_ROUNDS))
        if not going.any():
            break
        problems, numbers = problems.only(going), numbers[going]
    return ended


def _sweep(problems: Problems, parameters: Array) -> Array:
    """The way along a kink: each nonlinear parameter is held while the others move, and then moved by itself."""
    nonlinear = ~problems.linear
    if nonlinear.sum() > 1:
        for only in np.eye(len(nonlinear), dtype=bool)[nonlinear]:
            for held in (only, nonlinear & ~only):
                parameters = descend(problems, parameters, _CAREFUL_STEPS, project=True, held=held).parameters
    return parameters


def _has_grown(parameters: Array, start: Array) -> Array:
    return np.asarray(np.abs(parameters) > _GROWN * np.abs(start))


def _has_run_off(problems: Problems, ended: Descent, start: Array) -> Array:
    """Whether a parameter has grown, with no bound ahead, until the points say nothing of it or the search stalled."""
    low, high = problems.bounds or (-np.inf, np.inf)
    grown = _has_grown(ended.parameters, start) & np.isinf(np.where(ended.parameters > 0, high, low))
    on_bound = np.asarray(((ended.parameters <= low) | (ended.parameters >= high)).any(axis=0))
    may_idle = np.asarray(on_bound | problems.has_kinks)
    run_off = np.zeros(start.shape[1], dtype=bool)
    for k in np.flatnonzero(grown.any(axis=1)).tolist():
        at = np.flatnonzero(grown[k])
        suspects, last, first = problems.only(at), ended.parameters[:, at], start[:, at]
        first_effect = _effect(suspects, first, k)
        is_lost = ~(_LOST * np.abs(last[k]) * _effect(suspects, last, k) >= np.abs(first[k]) * first_effect)
        # A start near zero sets no scale, so the change that would match the residuals in size serves too.
        is_far = np.abs(last[k]) > _FAR * np.maximum(np.abs(first[k]), np.sqrt(ended.squares[at]) / first_effect)
        run_off[at] |= (is_lost & (is_far | ~may_idle[at])) | (is_far & ended.stalled[at])
    return run_off


def _effect(problems: Problems, parameters: Array, k: int) -> Array:
    """1 / u of parameter k: the length of the part of its slopes that the others cannot make up for."""
    _, *others = np.broadcast_arrays(*problems.residuals(*parameters, *problems.data))
    rest = others.pop(k)
    for coefficient, other in zip(least_squares(others, rest).coefficients, others, strict=True):
        rest = rest - coefficient * other
    return np.sqrt(dot(rest, rest))


def _beyond_infinity(problems: Problems, ended: Array, start: Array) -> Array:
    """A minimum that is no higher than where a search `ended`, sought through 1 / p. NaN if there is none.

    A curve such as exp(-x / p) passes smoothly from p = ∞ to -∞, and for 1 / p that is an ordinary step across zero.
    p is the nonlinear parameter without bounds that has grown most.
    """
    minimum = np.full(start.shape, np.nan)
    low, high = problems.bounds or (-np.inf, np.inf)
    linear = problems.linear[:, None]
    may_cross = _has_grown(ended, start) & (start != 0) & np.isinf(low) & np.isinf(high) & ~linear
    for k in np.flatnonzero(may_cross.any(axis=1)).tolist():  # a nominal fit that has run off already is to be refused
        may_cross[k] &= _FAR * np.abs(start[k]) * _effect(problems, start, k) > np.sqrt(problems.squares(start))
    if not len(tried := np.flatnonzero(may_cross.any(axis=0))):
        return minimum
    chosen = np.where(may_cross, np.abs(ended / start), 0).argmax(axis=0)
    inverted = (np.arange(len(start))[:, None] == chosen)[:, tried]
    problems, ended, start = problems.only(tried), ended[:, tried], start[:, tried]

    # The end may be so far out that its sum of squares is mostly rounding. The linear parameters are solved for anew.
    near_end = np.where(linear, start, ended)
    near_end[inverted] = np.clip(ended, -_FAR * np.abs(start), _FAR * np.abs(start))[inverted]
    to_beat = descend(problems, near_end, steps=1, project=True).squares
    first = np.where(inverted, -np.sign(ended) / (_FAR * np.abs(start)), near_end)  # just beyond infinity
    descent = descend(_with_reciprocals(problems, inverted), first, _CAREFUL_STEPS, project=True)
    descent = descent._replace(parameters=np.where(inverted, 1 / descent.parameters, descent.parameters))
    is_lower = np.isfinite(to_beat) & (descent.squares <= to_beat * (1 + _NO_GAIN))
    found = descent.converged & is_lower & ~_has_run_off(problems, descent, start)
    minimum[:, tried[found]] = descent.parameters[:, found]
    return minimum


def _with_reciprocals(problems: Problems, inverted: Array) -> Problems:
    """The same problems in q = 1 / p for the parameters that are `inverted`, a mask of (parameters, problems)."""
    count = len(inverted)

    def residuals(*args: Array) -> list[Array]:
        given, *data, mask = np.array(args[:count]), *args[count:]
        parameters = np.where(mask, 1 / given, given)
        residual, *slopes = problems.residuals(*parameters, *data)
        factors = np.where(mask, -(parameters**2), 1)  # dp/dq
        return [residual, *(slope * factor for slope, factor in zip(slopes, factors, strict=True))]

    return replace(problems, residuals=residuals, data=[*problems.data, inverted])
