"""A costly model as an operation: a polynomial inside the box of its row, and the model itself outside."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.differences import STENCIL_DIVISOR, five_point_difference, step_from_spread, step_from_value
from mcuq.graph.elementwise import rebuild
from mcuq.graph.node import Operation, Partials
from mcuq.graph.opaque import Call
from mcuq.graph.patches import Patches
from mcuq.registry.turns import turn_of

_EFFORT = 10  # a polynomial counts as this many drawn numbers when the cost of a trial is estimated


class Patched(Operation):
    """Its first argument is the number of the row, which a solver keeps track of as it does of any known."""

    elementwise = True
    patches: Patches | None
    is_covered: bool  # whether the boxes hold nearly all the trials

    def exact(self, points: Array) -> Array:
        """The results for points of (arguments, points), with no polynomial."""
        raise NotImplementedError

    def effort(self, rows: int) -> int:
        return _EFFORT * rows

    def evaluate(self, *args: Array) -> Array:
        row, *args_of_model = args
        shape = np.broadcast_shapes(*map(np.shape, args))
        out = np.empty(shape)
        outside = np.ones(shape, dtype=bool)
        if self.patches is not None:
            out[...], inside = self._from_patches(self.patches, row, args_of_model)
            outside &= ~inside
        if outside.any():
            out[outside] = self.exact(np.array([np.broadcast_to(arg, shape)[outside] for arg in args_of_model]))
        return out

    @staticmethod
    def _from_patches(patches: Patches, row: Array, args: Sequence[Array]) -> tuple[Array, Array]:
        is_one_patch = not np.ptp(patches.of_row)
        place = patches.of_row[0 if is_one_patch else np.asarray(row, dtype=np.intp)]
        with np.errstate(all="ignore"):
            return patches.at(lambda table: table[place], args)


class Surrogate(Patched):
    """One call in a study. It is exact until `compiler.surrogates` has seen where the trials go, and given it patches.

    Nominal values, and the derivatives of linear propagation outside a solver, always come from the model.
    """

    def __init__(self, call: Call, rows: int) -> None:
        self.call = call
        self.rows = rows
        self.patches = None
        self.is_covered = False
        self.visits: list[Array] | None = None  # during a pilot run: each (row, arguments..., result) by samples
        self._slopes = [Slope(self, position) for position in range(len(call.names))]

    def use(self, patches: Patches | None, is_covered: bool = False) -> None:
        self.patches = patches
        self.is_covered = is_covered
        for slope in self._slopes:
            slope.patches = patches and patches.derivative(slope.position)
            slope.is_covered = is_covered

    def evaluate(self, *args: Array) -> Array:
        out = super().evaluate(*args)
        if self.visits is not None:
            self.visits.append(np.array([np.broadcast_to(array, out.shape).ravel() for array in (*args, out)]))
        return out

    def exact(self, points: Array) -> Array:
        values = self.call.evaluate(*points[:, None, :])[0]
        return np.where(np.isfinite(values), values, np.nan)

    def regimes(self, points: Array) -> Array:
        """The name of the regime at each point of (arguments, points), or "" where the model names none."""
        model = self.call.model
        if model.regime is None:
            return np.full(points.shape[1], "")
        with turn_of(model):
            return np.asarray(model.regime(**dict(zip(self.call.names, points, strict=True)), **self.call.options))

    def difference(self, position: int, points: Array, step: Array) -> Array:
        """The derivative by one argument at each point. It never reaches across the edge of the point's regime.

        Next to an edge it is one-sided: (4 f(x + h) - f(x + 2h) - 3 f(x)) / 2h, whose error is of the second order.
        """
        direction = (np.arange(len(points)) == position)[:, None]
        values = {k: self.exact(points + k * step * direction) for k in (-2, -1, 1, 2)}
        slopes = five_point_difference(values.__getitem__, 1) / (STENCIL_DIVISOR * step)
        below, above = (self.regimes(points + k * step * direction) for k in (-2, 2))
        at_edge = np.flatnonzero(_differ(below, above) | np.isnan(slopes))
        if len(at_edge):
            centre = self.exact(points[:, at_edge])
            own = self.regimes(points[:, at_edge])
            slopes[at_edge] = np.nan
            for side, regime in ((-1, below), (1, above)):
                rise = 4 * values[side][at_edge] - values[2 * side][at_edge] - 3 * centre
                is_sound = np.isfinite(rise) & ~_differ(own, regime[at_edge])
                slopes[at_edge[is_sound]] = (rise / (2 * side * step[at_edge]))[is_sound]
        return slopes

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        return rebuild(self._slopes[position - 1], args) if position else 0.0

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        rows = np.arange(len(result))
        points = np.array([np.broadcast_to(arg, result.shape)[:, 0] for arg in args[1:]])
        value = args[position]
        step = step_from_spread(value, spread) if len(spread) else step_from_value(value)
        return Partials(rows, rows % len(value), self.difference(position - 1, points, step[rows % len(step), 0]))


class Slope(Patched):
    """The derivative of a surrogate by one argument of its model, as a solver needs it in every trial."""

    def __init__(self, surrogate: Surrogate, position: int) -> None:
        self.surrogate = surrogate
        self.position = position
        self.patches = None
        self.is_covered = False

    def exact(self, points: Array) -> Array:
        return self.surrogate.difference(self.position, points, step_from_value(points[self.position]))

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        if not position:
            return 0.0

        def shifted(shift: Any) -> Any:
            return rebuild(self, [arg + shift if place == position else arg for place, arg in enumerate(args)])

        step = step_from_value(args[position])
        return five_point_difference(shifted, step) / (STENCIL_DIVISOR * step)


def _differ(a: Array, b: Array) -> Array:
    """Whether two regimes have an edge between them."""
    return np.asarray((a != b) & (a != "") & (b != ""))
