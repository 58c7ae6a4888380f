"""Operations that search a curve of straight segments: its y at some x, and the x of its first crossing of zero.

The points of the curves lie end to end, and `Spans` says which are whose. A segment is known by its first point.
At a point between two segments the derivatives are the mean of those on either side, which is the slope of the best
straight line under a symmetric error.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import rebuild
from mcuq.graph.node import Operation, Partials

ON_POINT = 1e-9  # of a segment: a place so near to its end differs from that by the rounding of a unit's conversion


class Spans(NamedTuple):
    """The first and the last point of a curve, for each row of a result. Each field is (rows,)."""

    first: Array
    last: Array


def _pick(values: Array, points: Array) -> Array:
    """Of `values` (points, 1 or trials), the point that `points` (rows, 1 or trials) names in each trial."""
    return np.take_along_axis(values, points, axis=0)


def _either_side(segment: Array, along: Array, first: Array | int, last: Array | int) -> tuple[Array, Array]:
    """The two segments that meet at a place, which is a fraction `along` this one; or else this one twice."""
    before = segment - ((np.abs(along) < ON_POINT) & (segment > first))
    after = segment + ((np.abs(along - 1) < ON_POINT) & (segment + 1 < last))
    return before, after


def _mean_of_sides(sides: Sequence[tuple[Array, Array]]) -> Partials:
    """Each of the `sides` holds the argument's rows and the derivatives by them, both as (terms, result rows)."""
    argument_rows, slopes = (np.concatenate(part) for part in zip(*sides, strict=True))
    result_rows = np.broadcast_to(np.arange(slopes.shape[1]), slopes.shape)
    return Partials(result_rows.ravel(), argument_rows.ravel(), slopes.ravel() / len(sides))


class Interpolate(Operation):
    """y at x0, for the arguments (x0, x, y). x rises along each curve, whose end segments go on beyond it."""

    def __init__(self, spans: Spans) -> None:
        self.spans = spans

    def signature(self) -> Hashable:
        return "interpolate", self.spans.first.tobytes(), self.spans.last.tobytes()

    def locate(self, x0: Array, x: Array) -> tuple[Array, Array]:
        """The segment of each x0 and the fraction of the way along it, both as (rows, trials).

        Bisection ends on two neighbours that enclose x0, even in a trial whose errors have put some x out of order.
        """
        low = self.spans.first[:, None]
        high = self.spans.last[:, None]
        for _ in range(int((high - low).max()).bit_length()):
            middle = (low + high) // 2
            is_beyond = (x0 >= _pick(x, middle)) | (middle == low)
            low = np.where(is_beyond, middle, low)
            high = np.where(is_beyond, high, middle)
        start = _pick(x, low)
        return low, (x0 - start) / (_pick(x, low + 1) - start)

    def evaluate(self, *args: Array) -> Array:
        x0, x, y = args
        segment, along = self.locate(x0, x)
        return (1 - along) * _pick(y, segment) + along * _pick(y, segment + 1)

    def sides(self, x0: Array, x: Array) -> tuple[Array, Array]:
        """The segments on either side of each nominal x0, each as (rows,)."""
        segment, along = self.locate(x0, x)
        return _either_side(segment[:, 0], along[:, 0], *self.spans)

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        x0, x, y = (arg[:, 0] for arg in args)
        sides = []
        for segment in self.sides(args[0], args[1]):
            width = x[segment + 1] - x[segment]
            along = (x0 - x[segment]) / width
            slope = (y[segment + 1] - y[segment]) / width
            if position == 0:
                sides.append((np.arange(len(x0))[None], slope[None]))
            else:  # moving a point to the right by dx is as lowering it by slope · dx
                weights = np.array([1 - along, along])
                sides.append((np.array([segment, segment + 1]), weights if position == 2 else -slope * weights))
        return _mean_of_sides(sides)


class LookUp(Operation):
    """The same for one exact table, as a function of x0 alone; or with `order` 1, its slope.

    It works row by row, so it may stand in an implicit equation.
    """

    elementwise = True

    def __init__(self, x: Array, y: Array, order: int = 0) -> None:
        self.x = x
        self.y = y
        self.order = order

    def signature(self) -> Hashable:
        return "look up", self.order, self.x.tobytes(), self.y.tobytes()

    def evaluate(self, *args: Array) -> Array:
        x = self.x
        y = self.y
        segment = np.searchsorted(x[1:-1], args[0], side="right")
        along = (args[0] - x[segment]) / (x[segment + 1] - x[segment])
        if self.order == 0:
            return (1 - along) * y[segment] + along * y[segment + 1]
        slopes = np.diff(y) / np.diff(x)
        before, after = _either_side(segment, along, 0, len(x) - 1)
        return np.where(np.isnan(along), np.nan, (slopes[before] + slopes[after]) / 2)

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        return 0.0 if self.order else rebuild(LookUp(self.x, self.y, order=1), args)


class FirstCrossing(Operation):
    """The x at which y first reaches zero, for the arguments (x, y); NaN where it never does.

    `direction` is 1 to count only a rising y, -1 for a falling one, and 0 for either.
    """

    def __init__(self, spans: Spans, direction: int) -> None:
        self.spans = spans
        self.direction = direction

    def signature(self) -> Hashable:
        return "crossing", self.direction, self.spans.first.tobytes()

    def locate(self, y: Array) -> tuple[Array, Array]:
        """The segment of each curve's crossing, and the fraction of the way along it or NaN, as (curves, trials)."""
        first, last = self.spans
        start = y[:-1]
        end = y[1:]
        crosses = np.isnan(start) | np.isnan(end)  # a failed point may hide the crossing, so the search fails there
        if self.direction >= 0:
            crosses |= (start <= 0) & (end >= 0) & (start < end)
        if self.direction <= 0:
            crosses |= (start >= 0) & (end <= 0) & (start > end)
        crosses[last[:-1]] = False  # from the end of one curve to the start of the next
        earliest = np.minimum.reduceat(np.where(crosses, np.arange(len(start))[:, None], len(y)), first, axis=0)
        is_found = earliest < len(y)
        segment = np.where(is_found, earliest, first[:, None])
        before = _pick(y, segment)
        return segment, np.where(is_found, before / (before - _pick(y, segment + 1)), np.nan)

    def evaluate(self, *args: Array) -> Array:
        x, y = args
        segment, along = self.locate(y)
        start = _pick(x, segment)
        return start + along * (_pick(x, segment + 1) - start)

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        x, y = (arg[:, 0] for arg in args)
        found, found_along = (part[:, 0] for part in self.locate(args[1]))
        rises = np.diff(y)
        sides = []
        for neighbour in _either_side(found, found_along, *self.spans):
            segment = np.where(rises[neighbour] * rises[found] > 0, neighbour, found)  # unless y turns back there
            along = -y[segment] / rises[segment]
            weights = np.array([1 - along, along])
            run_over_rise = (x[segment + 1] - x[segment]) / rises[segment]
            sides.append((np.array([segment, segment + 1]), weights if position == 0 else -run_over_rise * weights))
        return _mean_of_sides(sides)
