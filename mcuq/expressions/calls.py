"""Calls of registered models: their arguments, units and validity range."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions import arithmetic, degrees
from mcuq.expressions.angles import note_reducing_model, of_model
from mcuq.expressions.arguments import grouping
from mcuq.expressions.context import Context
from mcuq.expressions.costly import note_use, surrogate_node
from mcuq.expressions.gaps import note_gaps_of_model
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.expressions.tracing import opaque_node, traced_nodes
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.graph.opaque import Call, GroupCall
from mcuq.graph.rows import take
from mcuq.registry import Model, Range, Regression
from mcuq.units.unit import Unit, doubt_about_turns, parse_unit

_RANGE_SLACK = 1e-9  # of a value: one that a conversion of units has rounded past its limit is still within the range


def call_model(scope: Scope, model: Model, tree: Expression, entry: str | None) -> Quantity:
    """The quantity that a call gives; `entry` chooses among several results."""
    context = scope.context
    context.models[model.name] = model
    entries: list[Any] = [None] if isinstance(model.returns, str) else list(model.returns)
    if entry not in entries:
        if entries == [None]:
            raise StudyError(f"{model.name}(...) has one result.")
        raise StudyError(f"{model.name}(...) has several results. Add one of .{', .'.join(map(str, entries))}")
    given = _bind(model, tree)
    options = {name: scope.literal(value) for name, value in given.items() if name not in model.units}
    quantities = {name: scope.lower(value) for name, value in given.items() if name in model.units}
    numbers = {name: argument(scope, model, name, quantities) for name in quantities}
    index, nodes = context.align(*numbers.values())
    if not scope.unitless:
        for name, number in numbers.items():
            check_range(context, model, name, number)
    if model.review and not scope.unitless:
        note_use(context, model, tree.text, options, dict(zip(numbers, nodes, strict=True)))
    if model.reduces:
        points = index
        index, groups = grouping(scope, tree, points)
        written = as_written(context, model.name, points, groups)
        note_gaps_of_model(context, model.name, points, index, written)
        reduction = GroupCall(model, list(numbers), options, written)
        node = opaque_node(context, reduction, nodes, entries.index(entry))
        note_reducing_model(context, node, [(quantities[name], numbers[name]) for name in numbers], groups)
    elif model.surrogate:
        node = surrogate_node(context, Call(model, list(numbers), options, not model.vectorised), nodes, index)
    else:
        operation = Call(model, list(numbers), options, per_sample=not model.vectorised)
        traced = traced_nodes(context, operation, nodes) if model.vectorised else None
        if traced is not None:
            return _result(scope, model, entry, traced[entries.index(entry)], index, quantities)
        node = opaque_node(context, operation, nodes, entries.index(entry))
    if len(entries) > 1:  # they are stacked along the rows
        rows = node.rows // len(entries)
        node = take(node, entries.index(entry) * rows + np.arange(rows))
    return of_model(context, _result(scope, model, entry, node, index, quantities))


def as_written(context: Context, name: str, points: Index, groups: Groups) -> Groups:
    """Arrays hold their rows sorted by key, but the function may depend on their order, as an integral does."""
    if disputed := points.disputed(groups.member):
        first, second = (points.name(row) for row in disputed)
        context.warn(
            "point_order",
            f"the arguments of {name} list their rows in different orders. It gets {first} before {second}, as "
            "in the table or input with the most keys that comes first in the study; another has them reversed. If "
            "the order matters to the result, as to an integral, write the rows in the same order everywhere.",
        )
    return Groups(groups.member, points.written)


def _bind(model: Model, tree: Expression) -> dict[str, Expression]:
    """The expression that the call gives for each of the function's parameters."""
    signature = inspect.signature(model.function)
    keywords = {name: value for name, value in tree.keywords if not (model.reduces and name in ("over", "by"))}
    for name in keywords:
        if name not in signature.parameters:
            raise StudyError(f'{model.name} has no argument "{name}".{suggest(name, signature.parameters)}')
    try:
        return dict(signature.bind(*tree.args, **keywords).arguments)
    except TypeError as error:
        raise StudyError(f"{model.name}: {error}. Its arguments are {listing(signature.parameters, 30)}.") from None


def argument(scope: Scope, model: Model | Regression, name: str, given: Mapping[str, Quantity]) -> Quantity:
    """An argument as the pure number that the model takes."""
    quantity = given[name]
    text = model.units[name]
    try:
        if text == "any" or ":" in text:
            # The model takes it in SI. What follows a colon names an argument that must be of the same kind.
            _, _, partner = text.partition(":")
            arithmetic.common_unit("pair", quantity, given.get(partner, quantity))
            return Quantity(quantity.node, quantity.index)
        unit = parse_unit(text)
        if scope.unitless:
            return Quantity((quantity.node - unit.offset) / unit.factor, quantity.index)
        if quantity.unit.is_pure and quantity.node.equals(0) and not unit.is_temperature:
            return Quantity(quantity.node, quantity.index)
        if unit.is_temperature and quantity.unit.is_temperature and not unit.is_difference:
            _check_absolute(scope.context, model, name, quantity, unit)
            return Quantity((quantity.node - unit.offset) * (1 / unit.factor), quantity.index)
        if doubt := doubt_about_turns(quantity.unit, unit):
            scope.context.warn("cycles_or_radians", f"argument {name} of {model.name}: {doubt}")
        degrees.note_shown(scope.context, quantity, unit)
        return Quantity(quantity.magnitude(unit), quantity.index)
    except StudyError as error:
        hint = f" Give it a unit, as in quantity(1, '{text}')." if quantity.unit.is_pure and ":" not in text else ""
        raise StudyError(f"argument {name} of {model.name}: {error.problem}{hint}") from None


def _check_absolute(context: Context, model: Model | Regression, name: str, temperature: Quantity, unit: Unit) -> None:
    """A known difference is refused on a scale with an offset. In kelvins it may be meant, so it draws a warning."""
    kind = temperature.kind()
    if kind.level != 0 or kind.guessed:
        return
    if unit.offset:
        raise StudyError("this is a difference, but the model takes an absolute temperature.")
    context.warn(
        "absolute_temperature",
        f"{model.name} gets a difference as its {name}, which it takes in {model.units[name]}. Check that it expects "
        "no absolute temperature; a model says that it takes a difference by the unit delta_degC.",
    )


def check_range(context: Context, model: Model | Regression, name: str, number: Quantity) -> None:
    """Warn where an argument's nominal value is outside the model's validity range."""
    limits = model.valid.get(name, (None, None))
    low, high = limits
    values = number.nominal
    slack = _RANGE_SLACK * np.abs(values)
    outside = values + slack < (-np.inf if low is None else low)
    outside |= values - slack > (np.inf if high is None else high)
    if outside.any():
        unit = "" if model.units[name] == "any" else f" {model.units[name]}".rstrip()
        context.warn(
            "outside_validity",
            f"{model.name} holds for {name} {_range_text(limits)}{unit}, but is used at "
            f"{span_text(values[outside], digits=6)}{unit}{number.index.where(np.flatnonzero(outside))}.",
        )


def _range_text(limits: Range) -> str:
    low, high = limits
    if low is None:
        return f"up to {high:g}"
    if high is None:
        return f"from {low:g}"
    return f"from {low:g} to {high:g}"


def span_text(values: Array, digits: int = 4) -> str:
    """The least and the greatest value, to so many significant digits."""
    rounded = [float(f"{end:.{digits}g}") for end in (values.min(), values.max())]
    low, high = (f"{end:.12g}" for end in rounded)  # written again, so that 12000 is not shown as 1.2e+04
    return low if low == high else f"{low} to {high}"


def _result(
    scope: Scope, model: Model, entry: Any, node: Node, index: Index, given: Mapping[str, Quantity]
) -> Quantity:
    """The model's numbers as a quantity in the unit that it declares, or in that of the argument that it names."""
    text = model.returns if isinstance(model.returns, str) else model.returns[entry]
    relation, _, name = text.partition(":")
    if name:
        if name not in given:
            raise StudyError(f'{model.name} returns "{text}", but has no such argument.')
        like = given[name].with_node(node, index)
        return like.as_difference() if relation == "difference" else like
    result = from_magnitude(node, index, parse_unit(text))
    return Quantity(result.node, index) if scope.unitless else result
