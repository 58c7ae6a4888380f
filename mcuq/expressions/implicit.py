"""Compiling an implicit equation."""

from collections.abc import Mapping

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.expressions import arithmetic
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.index import SCALAR
from mcuq.graph.roots import solve
from mcuq.study.schema import EquationSection
from mcuq.units.unit import parse_unit

_ROOM_TEMPERATURE = 293.15  # K: the second start of a temperature, since few models have a value at 1 K


def solve_equation(
    scope: Scope, name: str, section: EquationSection, residual: Expression, inner: Mapping[str, Expression]
) -> Quantity:
    """The root `name` of the residual. `inner` are the equations between the two, in their order."""
    start, bracket = start_and_bracket(scope, section)
    result = _root(scope, name, start, bracket, residual, inner)
    if np.isnan(result.nominal).any() and section.start is None and not bracket and start.unit.is_temperature:
        warm = start.with_node(scope.context.graph.constant(_ROOM_TEMPERATURE))
        result = _root(scope, name, warm, bracket, residual, inner)
    if np.isnan(result.nominal).any():
        where = result.index.where(np.flatnonzero(np.isnan(result.nominal)))
        raise StudyError(f"no root was found{where}. Give a nearer start, or a bracket = [low, high] that holds one.")
    _unknown_and_residual(scope, name, result, residual, inner)  # for the warnings that hold at the root
    return result


def _root(
    scope: Scope,
    name: str,
    start: Quantity,
    bracket: list[Quantity],
    residual: Expression,
    inner: Mapping[str, Expression],
) -> Quantity:
    """The root that is found from this start. It is NaN in the rows that have none."""
    context = scope.context
    with context.quiet():
        # A first pass finds the keys of the residual, for each row of which there is an unknown.
        _, first_pass = _unknown_and_residual(scope, name, start, residual, inner)
        index = context.join(first_pass.index, *(end.index for end in bracket))
        start = start.with_node(context.on(start, index), index)
        unknown, zero = _unknown_and_residual(scope, name, start, residual, inner)
    if not unknown.node.leaves <= zero.node.leaves:
        raise StudyError(f"{name} does not appear in the equation that is to be solved for it.")
    root = solve(zero.node, unknown.node, start.node, [context.on(end, index) for end in bracket])
    return start.with_node(root)


def start_and_bracket(scope: Scope, section: EquationSection) -> tuple[Quantity, list[Quantity]]:
    """The first guess of an unknown, and the ends of its bracket if it has one."""
    bracket = [_guess(scope, section, end) for end in section.bracket or ()]
    if section.start is None and bracket:
        index, (low, high) = scope.context.align(*bracket)
        start = bracket[0].with_node((low + high) / 2, index)
    else:
        start = _guess(scope, section, 1.0 if section.start is None else section.start)
    arithmetic.common_unit("pair", start, *bracket)
    return start, bracket


def _guess(scope: Scope, section: EquationSection, stated: float | str) -> Quantity:
    """A start or an end of the bracket: an expression, or a number in the equation's unit."""
    if isinstance(stated, str):
        return scope.read(stated)
    return from_magnitude(scope.context.graph.constant(stated), SCALAR, parse_unit(section.unit or ""))


def _unknown_and_residual(
    scope: Scope, name: str, value: Quantity, residual: Expression, inner: Mapping[str, Expression]
) -> tuple[Quantity, Quantity]:
    """A fresh leaf for the unknown at this value, and the residual as a function of it."""
    graph = scope.context.graph
    unknown = value.with_node(graph.leaf(f"unknown {len(graph.nodes)}", value.nominal))
    local = scope.child({name: unknown})
    for step, tree in inner.items():
        local.quantities[step] = local.lower(tree)
    return unknown, local.lower(residual)
