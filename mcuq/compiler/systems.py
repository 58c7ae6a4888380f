"""Compiling implicit equations that need each other, and so are solved together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, located
from mcuq.compiler.equations import equation, in_stated_unit
from mcuq.compiler.order import Order
from mcuq.expressions.implicit import start_and_bracket
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.graph.elementwise import apply
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.graph.rows import take
from mcuq.graph.system_search import Cause, Problem, UnsolvedError, nominal_solution
from mcuq.graph.systems import System, equations_of, stacked

_MOST_NAMED = 30


class _Pass(NamedTuple):
    """The equations of a system, lowered with a fresh leaf for each unknown. Both are by the unknown's name."""

    unknowns: dict[str, Quantity]
    residuals: dict[str, Quantity]


def solve_system(scope: Scope, order: Order, names: Sequence[str]) -> dict[str, Quantity]:
    """The unknowns of a system. They all have the keys of all its equations, and each row is solved by itself."""
    context = scope.context
    starts: dict[str, Quantity] = {}
    brackets: dict[str, list[Quantity]] = {}
    for name in names:
        with located(f"equations.{name}"):
            start, bracket = start_and_bracket(scope, order.sections[name])
            starts[name], *brackets[name] = (
                in_stated_unit(context, order.sections[name], guess) for guess in (start, *bracket)
            )

    with context.quiet():
        # A first pass finds the keys.
        keyed = [*_lower(scope, order, starts).residuals.values(), *starts.values()]
        index = context.join(*(quantity.index for quantity in keyed + [end for b in brackets.values() for end in b]))
        bounds = _bounds(scope, brackets, index)
        x = _nominal([context.on(start, index) for start in starts.values()], index)
        x = _solve(_lower(scope, order, _at(starts, x, index)), bounds, index)[1]
    # The last pass is at the solution, so that its warnings, and whatever a model prepares, hold there.
    problem, x, knowns = _solve(_lower(scope, order, _at(starts, x, index)), bounds, index)
    args = [*bounds, *knowns]
    node = context.graph.apply(System(problem.equations, names, x, _nominal(args, index)), *args)
    rows = np.arange(node.rows).reshape(len(names), -1)
    return {name: starts[name].with_node(take(node, own), index) for name, own in zip(names, rows, strict=True)}


def _nominal(nodes: Sequence[Node], index: Index) -> Array:
    """As (nodes, rows)."""
    return stacked([node.value[:, 0] for node in nodes], len(index))


def _at(unknowns: Mapping[str, Quantity], x: Array, index: Index) -> dict[str, Quantity]:
    """The unknowns at these values, which are (unknowns, rows)."""
    return {
        name: unknown.with_node(unknown.node.graph.constant(values), index)
        for (name, unknown), values in zip(unknowns.items(), x, strict=True)
    }


def _bounds(scope: Scope, brackets: Mapping[str, list[Quantity]], index: Index) -> list[Node]:
    """The lower bound of each unknown, and then the upper ones. They are NaN where there is no bracket."""
    none = [scope.context.graph.constant(np.nan)] * 2
    ends = [[scope.context.on(end, index) for end in bracket] or none for bracket in brackets.values()]
    return [apply(extreme, *pair) for extreme in ("minimum", "maximum") for pair in ends]


def _lower(scope: Scope, order: Order, values: Mapping[str, Quantity]) -> _Pass:
    graph = scope.context.graph
    unknowns = {
        name: value.with_node(graph.leaf(f"unknown {len(graph.nodes)}", value.nominal))
        for name, value in values.items()
    }
    local = scope.child(dict(unknowns))
    for step in order.inner[next(iter(values))]:
        with located(f"equations.{step}"):
            local.quantities[step] = equation(local, order, step)
    residuals = {}
    for name in values:
        with located(f"equations.{name}"):
            residuals[name] = local.lower(order.trees[name])
    return _Pass(unknowns, residuals)


def _solve(lowered: _Pass, bounds: Sequence[Node], index: Index) -> tuple[Problem, Array, list[Node]]:
    """The problem, its nominal solution from the values of the unknowns, and its knowns."""
    unknowns = [unknown.node for unknown in lowered.unknowns.values()]
    title = f"the equations of {listing(lowered.unknowns, _MOST_NAMED)} are solved together"
    try:
        equations, knowns = equations_of([residual.node for residual in lowered.residuals.values()], unknowns)
    except StudyError as error:
        raise StudyError(f"{title}, but {error.problem}") from None
    low, high = np.split(_nominal(bounds, index), 2)
    problem = Problem(equations, low, high, _nominal(knowns, index))
    try:
        return problem, nominal_solution(problem, _nominal(unknowns, index)), knowns
    except UnsolvedError as unsolved:
        raise StudyError(f"{title}, but {_refusal(unsolved, lowered, index.where([unsolved.row]))}") from None


def _refusal(unsolved: UnsolvedError, lowered: _Pass, where: str) -> str:
    """What is wrong, and the cure."""
    names = list(lowered.unknowns)
    at_fault = listing((names[k] for k in unsolved.equations), _MOST_NAMED)
    left_open = listing((names[k] for k in unsolved.unknowns), _MOST_NAMED)
    point = listing(
        (f"{name} = {_shown(lowered.unknowns[name], x)}" for name, x in zip(names, unsolved.x, strict=True)),
        _MOST_NAMED,
    )
    if len(unsolved.equations) == 1:
        dependence = f"the equation of {at_fault} does not change with the unknowns"
    else:
        dependence = f"the equations of {at_fault} are not independent"
    match unsolved.cause:
        case Cause.NOT_FINITE:
            return (
                f"the equation of {at_fault} has no finite value or slope{where} at the start, {point}, or around it. "
                "Give starts at which it can be evaluated."
            )
        case Cause.DEPENDENT:
            return (
                f"they are singular{where}: {dependence}, which leaves {left_open} undetermined. "
                "Replace an equation that repeats or contradicts the others."
            )
        case Cause.SINGULAR:
            return (
                f"they are singular{where} at their solution, {point}. There {dependence}, so the sensitivities of "
                f"{left_open} are not defined. Check the equations, or give starts near another solution."
            )
    remaining = listing(
        f"{_shown(lowered.residuals[names[k]].as_difference(), unsolved.residuals[k])} in the equation of {names[k]}"
        for k in unsolved.equations
    )
    return (
        f"no solution was found{where}. The search came nearest at {point}, where the two sides still differ by "
        f"{remaining}. Check the equations and any bracket, or give nearer starts."
    )


def _shown(quantity: Quantity, value: float) -> str:
    """An SI value in the unit of a quantity."""
    unit = quantity.shown_unit()
    return f"{(value - quantity.zero(unit)) / unit.factor:.4g} {unit.text}".rstrip()
