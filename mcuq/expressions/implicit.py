"""Compiling an implicit equation."""

from collections.abc import Mapping

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.expressions import arithmetic
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.roots import solve
from mcuq.study.schema import EquationSection
from mcuq.units.unit import parse_unit


def solve_equation(
    scope: Scope, name: str, section: EquationSection, residual: Expression, inner: Mapping[str, Expression]
) -> Quantity:
    """The root `name` of the residual. `inner` are the equations between the two, in their order."""
    context = scope.context

    def guess(value: float | str) -> Quantity:
        if isinstance(value, str):
            return scope.read(value)
        return from_magnitude(context.graph.constant(value), context.join(), parse_unit(section.unit or ""))

    bracket = [guess(end) for end in section.bracket or ()]
    if section.start is None and bracket:
        index, (low, high) = context.align(*bracket)
        start = bracket[0].with_node((low + high) / 2, index)
    else:
        start = guess(1.0 if section.start is None else section.start)
    arithmetic.common_unit("pair", start, *bracket)

    def lower(start: Quantity) -> tuple[Quantity, Quantity]:
        unknown = start.with_node(context.graph.leaf(f"unknown {len(context.graph.nodes)}", start.nominal))
        local = scope.child({name: unknown})
        for step, tree in inner.items():
            local.quantities[step] = local.lower(tree)
        return unknown, local.lower(residual)

    with context.quiet():  # the first pass finds the keys
        index = context.join(lower(start)[1].index, *(end.index for end in bracket))
        start = start.with_node(context.on(start, index), index)
        unknown, zero = lower(start)
    if not unknown.node.leaves <= zero.node.leaves:
        raise StudyError(f"{name} does not appear in the equation that is to be solved for it.")
    root = solve(zero.node, unknown.node, start.node, [context.on(end, index) for end in bracket])
    result = start.with_node(root)
    if np.isnan(result.nominal).any():
        where = index.where(np.flatnonzero(np.isnan(result.nominal)))
        raise StudyError(f"no root was found{where}. Give a nearer start, or a bracket = [low, high] that holds one.")
    lower(result)  # for the warnings that hold at the root
    return result
