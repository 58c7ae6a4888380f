"""Implicit equations: a root for every row and trial, by a guarded Newton iteration.

Newton's step leads to x - f(x) / f'(x). Once the residual f has been seen with both signs, the root is enclosed, and
bisection replaces any step that leaves the enclosure or follows one that did not reduce |f|. Until then, a step that
did not reduce |f| is halved.

A step across a pole can mislead that search. Where it fails, the nominal root is followed in stages.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array, Traceable
from mcuq.graph.continuation import follow
from mcuq.graph.folds import FAR, crosses_fold
from mcuq.graph.node import Node, Operation
from mcuq.graph.subgraph import Subgraph, derivative, frontier
from mcuq.graph.surrogate import Patched

MAX_STEPS = 200  # a sample that has not converged by then has no root, and gives NaN
TOLERANCE = 1e-13  # of |x|: a step or an enclosure this small ends the search. It is about 500 roundings
_START_TOLERANCE = 1e-3 * TOLERANCE  # of |start|: added to that, so that a root at zero can be reached too
_MAX_RESIDUAL = 1e-6  # of the residual's scale. A pole or a jump also closes an enclosure, but leaves more than this
_BISECTION_PERIOD = 8  # every so many steps an enclosure is halved, so that it shrinks even where Newton's steps crawl
_NUDGE = 1e-3  # of x, or of 1 at zero: the move away from a point at which Newton's step is not finite
_STAGE_STEPS = 12  # a stage that needs more is too long
_STAGE_SLOPES = 4.0  # so is one in which f' changes by more than this factor: it may have left the branch
_EFFORT = 100  # a root counts as this many drawn numbers when the cost of a trial is estimated

Equation = Callable[..., list[Array]]  # (x, *knowns) to f and f'


class Conditions(NamedTuple):
    """The arguments of a root that come before the knowns. They choose among the roots, but move none."""

    start: Traceable
    low: Traceable  # the two ends of the bracket, in either order, or NaN
    high: Traceable
    slope_sign: Traceable  # the sign that f' must have at the root, or 0 for either


FIRST_KNOWN = len(Conditions._fields)


class Search(NamedTuple):
    """Where the search for each sample's root stands."""

    x: Traceable
    negative_at: Traceable  # the latest x at which f was negative, or NaN
    positive_at: Traceable  # the latest x at which f was positive, or NaN
    best_x: Traceable  # where |f| has been least
    best_residual: Traceable  # that |f|
    x_scale: Traceable  # |x| at the first step
    residual_scale: Traceable  # |f| + |x f'| at the first step, which stays positive where the start is the root
    first_residual: Traceable  # |f| at the first step


class Advance(NamedTuple):
    """What one step leads to."""

    search: Search
    root: Traceable  # NaN unless this step found it
    far_root: Traceable  # in its place, one that may lie on another branch
    unfinished: Traceable


def begin(conditions: Conditions, residual_at: Callable[[Traceable], Traceable] | None) -> Search:
    """The search before its first step. With a bracket, which needs `residual_at`, a start outside moves to its middle.

    This and `advance` use only what the compiled back end can trace, so that both back ends search alike.
    """
    x = conditions.start
    negative_at = positive_at = unknown = x * np.nan
    if residual_at is not None:
        for end in (conditions.low, conditions.high):
            residual = residual_at(end)
            negative_at = np.where(residual <= 0, end, negative_at)
            positive_at = np.where(residual >= 0, end, positive_at)
        inside = (x - conditions.low) * (x - conditions.high) <= 0
        x = np.where(inside, x, (conditions.low + conditions.high) / 2)
    infinite = np.where(np.isnan(unknown), np.inf, unknown)
    return Search(
        x, negative_at, positive_at, x, infinite, x_scale=np.abs(x), residual_scale=unknown, first_residual=unknown
    )


def advance(search: Search, conditions: Conditions, residual: Traceable, slope: Traceable, step: Any) -> Advance:
    """The step of this number, counted from 1, where the search's x gave the `residual` f and its `slope` f'."""
    x = search.x
    search = search._replace(
        negative_at=np.where(residual < 0, x, search.negative_at),
        positive_at=np.where(residual > 0, x, search.positive_at),
        residual_scale=np.where(step == 1, np.abs(residual) + np.abs(slope * x), search.residual_scale),
        first_residual=np.where(step == 1, np.abs(residual), search.first_residual),
    )
    newton_x = np.where(residual == 0, x, x - residual / slope)
    converged, point = _convergence(search, newton_x, residual, slope)
    solved = converged & _is_wanted_root(search, conditions, point, residual, slope)
    is_far = np.abs(conditions.slope_sign * slope * (x - conditions.start)) > FAR * search.first_residual
    root = np.where(solved & ~is_far, point, np.nan)
    far_root = np.where(solved & is_far, point, np.nan)

    improved = np.abs(residual) < search.best_residual  # false for a residual of NaN
    search = search._replace(
        x=_guarded_step(search, newton_x, improved, must_bisect=step % _BISECTION_PERIOD == 0),
        best_x=np.where(improved, x, search.best_x),
        best_residual=np.where(improved, np.abs(residual), search.best_residual),
    )
    return Advance(search, root, far_root, ~converged & (search.x != x) & np.isfinite(search.x))


def _convergence(
    search: Search, newton_x: Traceable, residual: Traceable, slope: Traceable
) -> tuple[Traceable, Traceable]:
    """Which samples have converged, and the point at which each would end."""
    tolerance = TOLERANCE * np.abs(search.x) + _START_TOLERANCE * search.x_scale
    enclosure_closed = np.abs(search.positive_at - search.negative_at) <= tolerance
    # An infinite slope gives a step of zero anywhere, so that step proves nothing.
    step_vanished = (np.abs(newton_x - search.x) <= tolerance) & np.isfinite(slope)
    converged = enclosure_closed | (residual == 0) | step_vanished
    return converged, np.where(enclosure_closed, search.x, newton_x)


def _is_wanted_root(
    search: Search, conditions: Conditions, point: Traceable, residual: Traceable, slope: Traceable
) -> Traceable:
    """Whether a point of convergence is a root that meets the conditions. A bracket of NaN excludes nothing."""
    residual_remains = np.abs(residual) > _MAX_RESIDUAL * search.residual_scale
    outside_bracket = (point - conditions.low) * (point - conditions.high) > 0
    other_branch = slope * conditions.slope_sign < 0
    return ~(residual_remains | outside_bracket | other_branch)


def _guarded_step(search: Search, newton_x: Traceable, improved: Traceable, must_bisect: Any) -> Traceable:
    """The next x: Newton's where that is safe, or else the middle of the enclosure or of the last step."""
    x = search.x
    enclosed = np.isfinite(search.negative_at + search.positive_at)
    stays_enclosed = (newton_x - search.negative_at) * (newton_x - search.positive_at) < 0
    bisect = ~(stays_enclosed & improved) | must_bisect
    finite_x = np.where(np.isfinite(newton_x), newton_x, x + _NUDGE * np.where(x == 0, 1, x))
    with_enclosure = np.where(bisect, (search.negative_at + search.positive_at) / 2, finite_x)
    without_enclosure = np.where(improved, finite_x, (x + search.best_x) / 2)
    return np.where(enclosed, with_enclosure, without_enclosure)


def _find_roots(
    equation: Equation, conditions: Conditions, knowns: list[Array], encloses: bool, steps: int = MAX_STEPS
) -> Array:
    """The root of each sample, or NaN. `equation(x, *knowns)` gives f and f'. All arrays are (samples,)."""
    search = begin(conditions, (lambda end: equation(end, *knowns)[0]) if encloses else None)
    roots = np.full(search.x.shape, np.nan)
    far_roots = roots.copy()
    start, slope_sign, all_knowns = conditions.start, conditions.slope_sign, knowns
    samples = np.arange(roots.size)  # those that are still sought
    for step in range(1, steps + 1):
        residual, slope = (np.broadcast_to(output, samples.shape) for output in equation(search.x, *knowns))
        search, roots[samples], far_roots[samples], unfinished = advance(search, conditions, residual, slope, step)
        if not unfinished.any():
            break
        if not unfinished.all():
            samples = samples[unfinished]
            search = Search(*(values[unfinished] for values in search))
            conditions = Conditions(*(values[unfinished] for values in conditions))
            knowns = [values[unfinished] for values in knowns]
    far = np.flatnonzero(~np.isnan(far_roots))
    knowns = [values[far] for values in all_knowns]
    jumped = crosses_fold(lambda x: equation(x, *knowns)[1], start[far], far_roots[far], slope_sign[far])
    roots[far] = np.where(jumped, np.nan, far_roots[far])
    return roots


def _follow_roots(equation: Equation, conditions: Conditions, knowns: Array, nominal: Array) -> Array:
    """As `_find_roots`, by continuation from the start, the root for the `nominal` knowns of (knowns, samples)."""

    def stage(samples: Array, starts: Array, staged: Array) -> Array:
        no_bracket = np.full(len(samples), np.nan)
        near = Conditions(starts[0], no_bracket, no_bracket, conditions.slope_sign[samples])
        roots = _find_roots(equation, near, list(staged), encloses=False, steps=_STAGE_STEPS)
        ratio = equation(roots, *staged)[1] / equation(near.start, *staged)[1]
        return np.where((ratio > 1 / _STAGE_SLOPES) & (ratio < _STAGE_SLOPES), roots, np.nan)[None]

    with np.errstate(all="ignore"):
        (roots,) = follow(stage, conditions.start[None], nominal, knowns)
    return np.where((roots - conditions.low) * (roots - conditions.high) > 0, np.nan, roots)


def _from_rough_start(equation: Equation, conditions: Conditions, knowns: Array) -> Array:
    """The root on the branch of the start. That is a root of f(x) - c for c = f(start), and c is then led to zero."""

    def shifted(x: Array, offset: Array, *others: Array) -> list[Array]:
        residual, slope = equation(x, *others)
        return [residual - offset, slope]

    offset = np.broadcast_to(equation(conditions.start, *knowns)[0], conditions.start.shape)
    return _follow_roots(shifted, conditions, np.vstack([0 * offset, knowns]), np.vstack([offset, knowns]))


class Root(Operation):
    """The unknown at which a residual is zero.

    Its arguments are the fields of `Conditions`, then the knowns, and then the nominal value of each known.
    """

    elementwise = True
    iterates = True

    def __init__(self, residual: Node, unknown: Node, knowns: Sequence[Node], has_bracket: bool) -> None:
        self.has_bracket = has_bracket
        self.knowns = slice(FIRST_KNOWN, FIRST_KNOWN + len(knowns))  # of the arguments
        slope = derivative(residual, unknown)
        self.residual = Subgraph([unknown, *knowns], [residual])
        self.equation = Subgraph([unknown, *knowns], [residual, slope])
        # The implicit function theorem gives dx/dk = -(∂f/∂k) / (∂f/∂x) for each known k.
        self.sensitivities = Subgraph([unknown, *knowns], [-derivative(residual, known) / slope for known in knowns])
        self.slow = self.equation.slow
        # The ends of a bracket lie outside a surrogate's box, so they are tried only where a search without them fails.
        self.encloses_at_once = has_bracket and not any(isinstance(step, Patched) for step in self.equation.operations)

    def effort(self, rows: int) -> int:
        return _EFFORT * rows

    def evaluate(self, *args: Array) -> Array:
        shape = np.broadcast_shapes(*(np.shape(arg) for arg in args))
        flat = [np.broadcast_to(arg, shape).ravel() for arg in args]
        roots = _find_roots(self.equation, Conditions(*flat[:FIRST_KNOWN]), flat[self.knowns], self.encloses_at_once)
        if self.has_bracket and not self.encloses_at_once and (failed := np.isnan(roots)).any():
            again = [arg[failed] for arg in flat]
            roots[failed] = _find_roots(self.equation, Conditions(*again[:FIRST_KNOWN]), again[self.knowns], True)
        if len(unsolved := np.flatnonzero(np.isnan(roots))):
            given = np.array([arg[unsolved] for arg in flat])
            knowns, nominal = given[self.knowns], given[self.knowns.stop :]
            has_way = (knowns != nominal).any(axis=0) & ~np.isnan(knowns).any(axis=0)
            conditions = Conditions(*given[:FIRST_KNOWN, has_way])
            roots[unsolved[has_way]] = _follow_roots(self.equation, conditions, knowns[:, has_way], nominal[:, has_way])
        return roots.reshape(shape)

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        if not FIRST_KNOWN <= position < self.knowns.stop:
            return 0.0
        return self.sensitivities(result, *args[self.knowns])[position - FIRST_KNOWN]


def solve(residual: Node, unknown: Node, start: Node, bracket: Sequence[Node] = ()) -> Node:
    """The node of the root. Each trial starts from the nominal root, so that it stays on that branch."""
    graph = residual.graph
    knowns = frontier([residual], [unknown])
    known_values = [known.value for known in knowns]
    # Leaves stand in for the knowns, so that the residual can be differentiated by each.
    stand_ins = [graph.leaf(f"known {len(graph.nodes)}", value) for value in known_values]
    (residual,) = Subgraph([unknown, *knowns], [residual])(unknown, *stand_ins)
    operation = Root(residual, unknown, stand_ins, has_bracket=bool(bracket))

    low, high = bracket or [graph.constant(np.nan)] * 2
    slope_sign = graph.constant(0).value
    with np.errstate(all="ignore"):
        first = Conditions(start.value, low.value, high.value, slope_sign)
        nominal = operation.evaluate(*first, *known_values, *known_values)
        if not bracket and (failed := np.isnan(nominal)).any():
            given = np.array([np.broadcast_to(arg, failed.shape)[failed] for arg in (*first, *known_values)])
            rough = Conditions(*given[:FIRST_KNOWN])
            nominal[failed] = _from_rough_start(operation.equation, rough, given[FIRST_KNOWN:])
        if not bracket:
            # A root at which the slope has turned round lies on another branch.
            _, slope = operation.equation(nominal, *known_values)
            slope_sign = np.sign(slope)
    conditions = Conditions(graph.constant(nominal), low, high, graph.constant(slope_sign))
    return graph.apply(operation, *conditions, *knowns, *map(graph.constant, known_values))
