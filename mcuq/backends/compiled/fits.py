"""A refit in generated code, group after group. The methods are those of `fitting.estimator`.

Only the quick search of a nonlinear fit is compiled. A trial that needs more, meets a bound or may have run off is left
to NumPy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcuq.backends.compiled import least_squares
from mcuq.backends.compiled.frame import Frame, Mark, Rows, Stored
from mcuq.backends.compiled.least_squares import add_multiple, column_at, dot
from mcuq.backends.compiled.operations import evaluate, has_elementwise_code
from mcuq.backends.compiled.values import MASK, NUMBER, Value, fma, is_finite, where
from mcuq.base.arrays import Array
from mcuq.fitting import gauss_newton, linear_solvers
from mcuq.fitting.estimator import Estimator

# Of a parameter's squared effect on the curve at the start. NumPy judges a trial in which it has faded further, and
# only at the square of this does it take the search to have run off.
_FADED = 1e-6


def has_code(estimator: Estimator) -> bool:
    """A fit that rests on a bound would leave most trials to NumPy, so it is left there whole."""
    bounds = estimator.bounds
    is_free = bounds is None or bool(((bounds.low < estimator.start) & (estimator.start < bounds.high)).all())
    return is_free and has_elementwise_code(estimator.objective.residuals)


def refit(frame: Frame, estimator: Estimator, args: Sequence[Rows], nominal: Sequence[Array], out: Stored) -> None:
    """Write the parameters of every group. `nominal` are the nominal values of the arguments."""
    with frame.routine.each(0, estimator.groups.count) as number:
        group = _Group(frame, estimator, args, number)
        is_plain_line = estimator.objective.is_line and not estimator.modes and estimator.bounds is None
        if is_plain_line:
            parameters = _york(group) if estimator.iterates else _line(group)
        elif estimator.iterates:
            parameters = _descend(group, _sizes(estimator, nominal))
        else:  # one Gauss-Newton step is exact
            parameters = [
                old + step for old, step in zip(group.start, _linearise(group, group.start).step, strict=True)
            ]
        for place, parameter in enumerate(parameters):
            out.set(number + place * estimator.groups.count, parameter)


class _Group:
    """The points of the group of this `number`, and the parameters from which its search starts."""

    def __init__(self, frame: Frame, estimator: Estimator, args: Sequence[Rows], number: Value) -> None:
        self.frame = frame
        self.routine = frame.routine
        self.estimator = estimator
        self.number = number
        groups = estimator.groups
        starts = np.cumsum(groups.sizes) - groups.sizes
        order = groups.order.copy()
        for group, modes in estimator.modes.items():  # the shapes of its modes have an order of their own
            order[starts[group] : starts[group] + groups.sizes[group]] = modes.rows
        self._order = frame.integers(order)
        self._first = frame.integers(starts)(number)
        self.points = frame.integers(groups.sizes)(number)
        self._data = [*args, *map(frame.numbers, estimator.covariances.values())]
        self.start = [frame.numbers(parameter).get(number) for parameter in estimator.start]

    def point(self, place: Value) -> list[Value]:
        """Its y, each x, the form's other quantities, and then the covariances."""
        row = self._order(self._first + place)
        return [values.get(row) for values in self._data]

    def scratch(self, columns: int) -> Stored:
        return self.frame.scratch(max(columns * int(self.estimator.groups.sizes.max()), 2))


class _Means(NamedTuple):
    x: Value
    y: Value


def _weighted_means(group: _Group, weights: Rows) -> _Means:
    routine = group.routine
    total, x_total, y_total = (routine.variable(0) for _ in range(3))
    with routine.each(0, group.points) as place:
        y, x, *_ = group.point(place)
        weight = weights.get(place)
        total.value += weight
        x_total.value = fma(weight, x, x_total.value)
        y_total.value = fma(weight, y, y_total.value)
    inverse = 1 / total.value
    return _Means(x_total.value * inverse, y_total.value * inverse)


class _FixedWeights:
    def __init__(self, group: _Group) -> None:
        self._group = group

    def get(self, row: Value | int) -> Value:
        return 1 / self._group.point(self._group.routine.integer(row))[-1]


def _line(group: _Group) -> list[Value]:
    routine = group.routine
    weights = _FixedWeights(group)
    means = _weighted_means(group, weights)
    products, squares = routine.variable(0), routine.variable(0)
    with routine.each(0, group.points) as place:
        y, x, _ = group.point(place)
        weighted = (x - means.x) * weights.get(place)
        products.value = fma(weighted, y - means.y, products.value)
        squares.value = fma(weighted, x - means.x, squares.value)
    slope = products.value / squares.value
    return [means.y - slope * means.x, slope]


def _york_step(group: _Group, slope: Value) -> tuple[Value, _Means]:
    """The change of the slope by equation 13 of York et al. (2004), b = Σ W β V / Σ W β U."""
    routine = group.routine

    def along(moments: Sequence[Value]) -> tuple[Value, Value]:
        of = dict(zip(group.estimator.covariances, moments, strict=True))
        if (0, 1) not in of:
            return slope * of[1, 1], of[0, 0]
        return slope * of[1, 1] - of[0, 1], of[0, 0] - slope * of[0, 1]

    weights = group.scratch(1)
    with routine.each(0, group.points) as place:
        along_x, along_y = along(group.point(place)[2:])
        weights.set(place, 1 / fma(along_x, slope, along_y))
    means = _weighted_means(group, weights)
    with_v, with_u = routine.variable(0), routine.variable(0)
    with routine.each(0, group.points) as place:
        y, x, *moments = group.point(place)
        along_x, along_y = along(moments)
        u, v = x - means.x, y - means.y
        weighted_beta = fma(u, along_y, v * along_x) * np.square(weights.get(place))
        with_v.value = fma(weighted_beta, v, with_v.value)
        with_u.value = fma(weighted_beta, u, with_u.value)
    return with_v.value / with_u.value - slope, means


def _york(group: _Group) -> list[Value]:
    """Secant steps on the slope. A lane that has settled stays as it is, so that it rests on no other lane."""
    routine = group.routine
    slope, last_slope = routine.variable(group.start[1]), routine.variable(np.nan)
    last_change, limit = routine.variable(np.nan), routine.variable(np.nan)
    steps = routine.variable(routine.integer(1))
    with routine.repeat() as go_on_if:
        change, means = _york_step(group, slope.value)
        limit.value = where(steps.value == 1, linear_solvers.york_tolerance(abs(change), slope.value), limit.value)
        unsettled = abs(change) > limit.value
        go_on_if(unsettled.any() & (steps.value < linear_solvers.YORK_STEPS))
        gain = linear_solvers.secant_gain(slope.value - last_slope.value, change - last_change.value)
        last_slope.value, last_change.value = slope.value, change
        slope.value = where(unsettled, fma(change, gain, slope.value), slope.value)
        steps.value += 1
    group.frame.mark(unsettled | ~is_finite(change), Mark.UNFINISHED)
    final = slope.value + change
    return [means.y - final * means.x, final]


class _Linearised(NamedTuple):
    squares: Value
    step: list[Value]
    gain: Value
    columns: Value  # the slopes by each parameter, less what those before it can make up for


def _linearise(group: _Group, parameters: Sequence[Value]) -> _Linearised:
    """The sum of squares, the Gauss-Newton step, and by how much that promises to lower it."""
    frame, routine, count = group.frame, group.routine, group.estimator.count
    columns = group.scratch(count + 1).address
    with routine.each(0, group.points) as place:
        residual, *slopes = evaluate(frame, group.estimator.objective.residuals, *parameters, *group.point(place))
        for number, value in enumerate([*slopes, -residual]):
            column_at(columns, group.points, number).set(place, value)
    if group.estimator.modes:
        _decorrelate(group, columns)
    target = column_at(columns, group.points, count)
    squares = dot(target, target, group.points)
    work = frame.scratch(least_squares.work_rows(count))
    routine.call(least_squares.solver(), None, columns, group.points, routine.integer(count), work.address)
    return _Linearised(squares, [work.get(number) for number in range(count)], work.get(count), columns)


def _decorrelate(group: _Group, columns: Value) -> None:
    """Multiply each column by I + U diag((1 + λ)^(-1/2) - 1) Uᵀ. The modes are orthogonal, so they can go in turn."""
    frame, routine, estimator = group.frame, group.routine, group.estimator
    counts = np.zeros(estimator.groups.count, dtype=np.intp)
    by_group = [estimator.modes[number] for number in sorted(estimator.modes)]
    counts[sorted(estimator.modes)] = [len(modes.variances) for modes in by_group]
    first_mode = frame.integers(np.append(0, np.cumsum(counts)))
    first_entry = frame.integers(np.append(0, np.cumsum(np.repeat(estimator.groups.sizes, counts))))
    factors = frame.numbers(np.concatenate([(1 + modes.variances) ** -0.5 - 1 for modes in by_group]))
    shapes = frame.numbers(np.concatenate([modes.shapes.T.ravel() for modes in by_group]))
    with routine.each(first_mode(group.number), first_mode(group.number + 1)) as mode:
        shape = shapes._replace(address=routine.address(shapes.address, NUMBER, first_entry(mode)))
        with routine.each(0, estimator.count + 1) as number:
            column = column_at(columns, group.points, number)
            add_multiple(column, factors.get(mode) * dot(shape, column, group.points), shape, group.points)


def _sizes(estimator: Estimator, nominal: Sequence[Array]) -> Array:
    """Σ w y² of each group, which sets the rounding of its sum of squares. The nominal one serves for that."""
    with np.errstate(all="ignore"):
        squares = nominal[0][:, 0] ** 2 / estimator.at_points(estimator.start, nominal).variances
    return np.nan_to_num(estimator.groups.total(squares))


def _effects(group: _Group, columns: Value, sizes: Sequence[Value]) -> list[Value]:
    """The squared change of the residuals that a change of this size in each parameter makes, by its `columns`."""
    slopes = [column_at(columns, group.points, number) for number in range(len(sizes))]
    return [dot(slope, slope, group.points) * size * size for slope, size in zip(slopes, sizes, strict=True)]


def _descend(group: _Group, sizes: Array) -> list[Value]:
    """The quick search of `fitting.minimum.minimise`. A lane keeps the parameters that it converged to."""
    frame, routine, bounds = group.frame, group.routine, group.estimator.bounds
    progress = [routine.variable(value) for value in gauss_newton.Progress(np.inf, np.inf, np.inf, fraction=1)]
    best = [routine.variable(value) for value in group.start]
    full_step = [routine.variable(0) for _ in best]
    found = [routine.variable(np.nan) for _ in best]
    first_effects = [routine.variable(0) for _ in best]
    searching = routine.variable(routine.literal(True, MASK))
    number = routine.variable(routine.integer(1))
    with routine.repeat() as go_on_if:
        last = gauss_newton.Progress(*(variable.value for variable in progress))
        tried = [old.value + last.fraction * step.value for old, step in zip(best, full_step, strict=True)]
        squares, steps, gain, columns = _linearise(group, tried)
        with routine.when(number.value == 1):
            for variable, effect in zip(first_effects, _effects(group, columns, group.start), strict=True):
                variable.value = effect
        last = last._replace(first_gain=where(number.value == 1, gain, last.first_gain))
        now = gauss_newton.judge(last, squares, gain, frame.numbers(sizes).get(group.number), careful=False)
        for variable, value in zip(progress, now.progress, strict=True):
            variable.value = value
        for k in range(len(best)):
            best[k].value = where(now.better, tried[k], best[k].value)
            full_step[k].value = where(now.better, steps[k], full_step[k].value)
            reached = best[k].value + full_step[k].value
            found[k].value = where(searching.value & now.converged, reached, found[k].value)
            if bounds is not None:
                outside = (reached <= bounds.low[k, 0]) | (reached >= bounds.high[k, 0])
                frame.mark(searching.value & outside, Mark.UNFINISHED)
        searching.value &= ~(now.converged | now.stalled) & is_finite(now.progress.squares)
        go_on_if(searching.value.any() & (number.value < gauss_newton.QUICK_STEPS))
        number.value += 1
    frame.mark(~is_finite(found[0].value), Mark.UNFINISHED)
    sizes_now = [abs(end.value) + abs(start) for end, start in zip(found, group.start, strict=True)]
    for first, effect in zip(first_effects, _effects(group, columns, sizes_now), strict=True):
        frame.mark(~(effect >= _FADED * first.value), Mark.UNFINISHED)
    return [parameter.value for parameter in found]
