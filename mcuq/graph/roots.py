"""Implicit equations: a root for every row and trial, by a guarded Newton iteration.

Newton's step leads to x - f(x) / f'(x). Once the residual f has been seen with both signs, the root is enclosed, and
bisection replaces any step that leaves the enclosure or follows one that did not reduce |f|. Until then, a step that
did not reduce |f| is halved.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.node import Node, Operation
from mcuq.graph.subgraph import Subgraph, derivative, frontier

MAX_STEPS = 200  # a sample that has not converged by then has no root, and gives NaN
TOLERANCE = 1e-13  # of |x|: a step or an enclosure this small ends the search. It is about 500 roundings
_START_TOLERANCE = 1e-3 * TOLERANCE  # of |start|: added to that, so that a root at zero can be reached too
_MAX_RESIDUAL = 1e-6  # of the residual's scale. A pole or a jump also closes an enclosure, but leaves more than this
_BISECTION_PERIOD = 8  # every so many steps an enclosure is halved, so that it shrinks even where Newton's steps crawl
_NUDGE = 1e-3  # of x, or of 1 at zero: the move away from a point at which Newton's step is not finite
_EFFORT = 100  # a root counts as this many drawn numbers when the cost of a trial is estimated


class _Conditions(NamedTuple):
    """The arguments of a root that come before the knowns. They choose among the roots, but move none."""

    start: Array
    low: Array  # the two ends of the bracket, in either order, or NaN
    high: Array
    slope_sign: Array  # the sign that f' must have at the root, or 0 for either


_FIRST_KNOWN = len(_Conditions._fields)


@dataclass
class _Search:
    """The samples whose roots are still sought. Every array has the shape (samples,)."""

    sample: Array  # the place of each in the flat result
    conditions: _Conditions
    knowns: list[Array]
    x: Array
    negative_at: Array  # the latest x at which f was negative, or NaN
    positive_at: Array  # the latest x at which f was positive, or NaN
    best_x: Array  # where |f| has been least
    best_residual: Array  # that |f|
    x_scale: Array  # |x| at the first step
    residual_scale: Array  # |f| + |x f'| at the first step, which stays positive where the start is the root

    def subset(self, kept: Array) -> "_Search":
        """The search for the samples that this mask keeps."""
        return _Search(
            sample=self.sample[kept],
            conditions=_Conditions(*(condition[kept] for condition in self.conditions)),
            knowns=[known[kept] for known in self.knowns],
            x=self.x[kept],
            negative_at=self.negative_at[kept],
            positive_at=self.positive_at[kept],
            best_x=self.best_x[kept],
            best_residual=self.best_residual[kept],
            x_scale=self.x_scale[kept],
            residual_scale=self.residual_scale[kept],
        )


def _begin(equation: Subgraph, conditions: _Conditions, knowns: list[Array]) -> _Search:
    """The search before its first step. A start outside the bracket moves to the bracket's middle."""
    x = conditions.start
    negative_at = np.full(x.shape, np.nan)
    positive_at = np.full(x.shape, np.nan)
    if not np.isnan(conditions.low).all():
        for end in (conditions.low, conditions.high):
            residual, _ = equation(end, *knowns)
            negative_at = np.where(residual <= 0, end, negative_at)
            positive_at = np.where(residual >= 0, end, positive_at)
        inside = (x - conditions.low) * (x - conditions.high) <= 0
        x = np.where(inside, x, (conditions.low + conditions.high) / 2)
    return _Search(
        sample=np.arange(x.size),
        conditions=conditions,
        knowns=knowns,
        x=x,
        negative_at=negative_at,
        positive_at=positive_at,
        best_x=x,
        best_residual=np.full(x.shape, np.inf),
        x_scale=np.abs(x),
        residual_scale=np.full(x.shape, np.nan),
    )


def _convergence(search: _Search, newton_x: Array, residual: Array, slope: Array) -> tuple[Array, Array]:
    """Which samples have converged, and the point at which each would end."""
    tolerance = TOLERANCE * np.abs(search.x) + _START_TOLERANCE * search.x_scale
    enclosure_closed = np.abs(search.positive_at - search.negative_at) <= tolerance
    # An infinite slope gives a step of zero anywhere, so that step proves nothing.
    step_vanished = (np.abs(newton_x - search.x) <= tolerance) & np.isfinite(slope)
    converged = enclosure_closed | (residual == 0) | step_vanished
    return converged, np.where(enclosure_closed, search.x, newton_x)


def _is_wanted_root(search: _Search, point: Array, residual: Array, slope: Array) -> Array:
    """Whether a point of convergence is a root that meets the conditions. A bracket of NaN excludes nothing."""
    conditions = search.conditions
    residual_remains = np.abs(residual) > _MAX_RESIDUAL * search.residual_scale
    outside_bracket = (point - conditions.low) * (point - conditions.high) > 0
    other_branch = slope * conditions.slope_sign < 0
    return ~(residual_remains | outside_bracket | other_branch)


def _guarded_step(search: _Search, newton_x: Array, improved: Array, must_bisect: bool) -> Array:
    """The next x: Newton's where that is safe, or else the middle of the enclosure or of the last step."""
    x = search.x
    enclosed = np.isfinite(search.negative_at + search.positive_at)
    stays_enclosed = (newton_x - search.negative_at) * (newton_x - search.positive_at) < 0
    bisect = ~(stays_enclosed & improved) | must_bisect
    finite_x = np.where(np.isfinite(newton_x), newton_x, x + _NUDGE * np.where(x == 0, 1, x))
    with_enclosure = np.where(bisect, (search.negative_at + search.positive_at) / 2, finite_x)
    without_enclosure = np.where(improved, finite_x, (x + search.best_x) / 2)
    return np.where(enclosed, with_enclosure, without_enclosure)


def _find_roots(equation: Subgraph, conditions: _Conditions, knowns: list[Array]) -> Array:
    """The root of each sample, or NaN. `equation(x, *knowns)` gives f and f'. All arrays are (samples,)."""
    search = _begin(equation, conditions, knowns)
    roots = np.full(search.x.shape, np.nan)
    for step in range(1, MAX_STEPS + 1):
        x = search.x
        residual, slope = (np.broadcast_to(output, x.shape) for output in equation(x, *search.knowns))
        if step == 1:
            search.residual_scale = np.abs(residual) + np.abs(slope * x)
        search.negative_at = np.where(residual < 0, x, search.negative_at)
        search.positive_at = np.where(residual > 0, x, search.positive_at)
        newton_x = np.where(residual == 0, x, x - residual / slope)

        converged, point = _convergence(search, newton_x, residual, slope)
        solved = converged & _is_wanted_root(search, point, residual, slope)
        roots[search.sample[solved]] = point[solved]

        improved = np.abs(residual) < search.best_residual  # false for a residual of NaN
        search.x = _guarded_step(search, newton_x, improved, must_bisect=step % _BISECTION_PERIOD == 0)
        search.best_x = np.where(improved, x, search.best_x)
        search.best_residual = np.where(improved, np.abs(residual), search.best_residual)

        unfinished = ~converged & (search.x != x) & np.isfinite(search.x)
        if not unfinished.any():
            break
        search = search.subset(unfinished)
    return roots


class Root(Operation):
    """The unknown at which a residual is zero. Its arguments are the fields of `_Conditions`, and then the knowns."""

    elementwise = True
    iterates = True

    def __init__(self, residual: Node, unknown: Node, knowns: Sequence[Node]) -> None:
        slope = derivative(residual, unknown)
        self.equation = Subgraph([unknown, *knowns], [residual, slope])
        # The implicit function theorem gives dx/dk = -(∂f/∂k) / (∂f/∂x) for each known k.
        self.sensitivities = Subgraph([unknown, *knowns], [-derivative(residual, known) / slope for known in knowns])
        self.slow = self.equation.slow

    def effort(self, rows: int) -> int:
        return _EFFORT * rows

    def evaluate(self, *args: Array) -> Array:
        shape = np.broadcast_shapes(*(np.shape(arg) for arg in args))
        flat = [np.broadcast_to(arg, shape).ravel() for arg in args]
        return _find_roots(self.equation, _Conditions(*flat[:_FIRST_KNOWN]), flat[_FIRST_KNOWN:]).reshape(shape)

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        if position < _FIRST_KNOWN:
            return 0.0
        return self.sensitivities(result, *args[_FIRST_KNOWN:])[position - _FIRST_KNOWN]


def solve(residual: Node, unknown: Node, start: Node, bracket: Sequence[Node] = ()) -> Node:
    """The node of the root. Each trial starts from the nominal root, so that it stays on that branch."""
    graph = residual.graph
    knowns = frontier([residual], [unknown])
    known_values = [known.value for known in knowns]
    # Leaves stand in for the knowns, so that the residual can be differentiated by each.
    stand_ins = [graph.leaf(f"known {len(graph.nodes)}", value) for value in known_values]
    (residual,) = Subgraph([unknown, *knowns], [residual])(unknown, *stand_ins)
    operation = Root(residual, unknown, stand_ins)

    low, high = bracket or [graph.constant(np.nan)] * 2
    slope_sign = graph.constant(0).value
    with np.errstate(all="ignore"):
        nominal = operation.evaluate(*_Conditions(start.value, low.value, high.value, slope_sign), *known_values)
        if not bracket:
            # A root at which the slope has turned round lies on another branch.
            _, slope = operation.equation(nominal, *known_values)
            slope_sign = np.sign(slope)
    return graph.apply(operation, graph.constant(nominal), low, high, graph.constant(slope_sign), *knowns)
