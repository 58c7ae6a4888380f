"""Calls of registered models: arguments, units, validity range, and tracing into the graph."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions import arithmetic
from mcuq.expressions.context import Context
from mcuq.expressions.functions import grouping
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.graph.opaque import Call, GroupCall
from mcuq.graph.rows import spread_to, take
from mcuq.registry import Model, Range, Regression, is_shipped
from mcuq.units.unit import parse_unit


def call_model(scope: Scope, model: Model, tree: Expression, entry: str | None) -> Quantity:
    """The quantity that a call gives; `entry` chooses among several results."""
    context = scope.context
    context.models[model.name] = model
    entries: list[Any] = [None] if isinstance(model.returns, str) else list(model.returns)
    if entry not in entries:
        choice = "one result." if entries == [None] else f"several results. Add one of .{', .'.join(map(str, entries))}"
        raise StudyError(f"{model.name}(...) has {choice}")
    given = _bind(model, tree)
    options = {name: scope.literal(value) for name, value in given.items() if name not in model.units}
    quantities = {name: scope.lower(value) for name, value in given.items() if name in model.units}
    numbers = {name: argument(scope, model, name, quantities) for name in quantities}
    index, nodes = context.align(*numbers.values())
    if not scope.unitless:
        for name, number in numbers.items():
            check_range(context, model, name, number)
    if model.reduces:
        index, groups = grouping(scope, tree, index)
        node = _opaque(context, GroupCall(model, list(numbers), options, groups), nodes)
    else:
        operation = Call(model, list(numbers), options, not model.vectorised)
        traced = _trace(context, operation, nodes) if model.vectorised else None
        if traced is not None:
            return _result(scope, model, entry, traced[entries.index(entry)], index, quantities)
        node = _opaque(context, operation, nodes)
    if len(entries) > 1:
        rows = node.rows // len(entries)
        node = take(node, entries.index(entry) * rows + np.arange(rows))
    return _result(scope, model, entry, node, index, quantities)


def _bind(model: Model, tree: Expression) -> dict[str, Expression]:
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
    quantity, text = given[name], model.units[name]
    try:
        if text == "any" or ":" in text:
            arithmetic.common_unit("pair", quantity, given.get(text.partition(":")[2], quantity))
            return Quantity(quantity.node, quantity.index)
        unit = parse_unit(text)
        if scope.unitless:
            return Quantity((quantity.node - unit.offset) / unit.factor, quantity.index)
        if quantity.unit.is_pure and quantity.node.equals(0) and not unit.is_temperature:
            return Quantity(quantity.node, quantity.index)
        if unit.is_temperature and quantity.unit.is_temperature and not unit.is_difference:
            if quantity.kind().level == 0 and not quantity.kind().guessed:
                if unit.offset:
                    raise StudyError("this is a difference, but the model takes an absolute temperature.")
                scope.context.warn(
                    "absolute_temperature",
                    f"{model.name} gets a difference as its {name}, which it takes in {text}. Check that it expects "
                    "no absolute temperature; a model says that it takes a difference by the unit delta_degC.",
                )
            return Quantity((quantity.node - unit.offset) * (1 / unit.factor), quantity.index)
        return Quantity(quantity.magnitude(unit), quantity.index)
    except StudyError as error:
        hint = f" Give it a unit, as in quantity(1, '{text}')." if quantity.unit.is_pure and ":" not in text else ""
        raise StudyError(f"argument {name} of {model.name}: {error.problem}{hint}") from None


def check_range(context: Context, model: Model | Regression, name: str, number: Quantity) -> None:
    """Warn where an argument's nominal value is outside the model's validity range."""
    low, high = limits = model.valid.get(name, (None, None))
    values = number.nominal
    slack = 1e-9 * np.abs(values)
    outside = values + slack < (-np.inf if low is None else low)
    outside |= values - slack > (np.inf if high is None else high)
    if outside.any():
        unit = "" if model.units[name] == "any" else f" {model.units[name]}".rstrip()
        context.warn(
            "outside_validity",
            f"{model.name} holds for {name} {_range_text(limits)}{unit}, but is used at "
            f"{span_text(values[outside], 6)}{unit}{number.index.where(np.flatnonzero(outside))}.",
        )


def _range_text(limits: Range) -> str:
    low, high = limits
    return f"up to {high:g}" if low is None else f"from {low:g}" + ("" if high is None else f" to {high:g}")


def span_text(values: Array, digits: int = 4) -> str:
    low, high = (f"{float(f'{end:.{digits}g}'):.12g}" for end in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _trace(context: Context, operation: Call, nodes: list[Node]) -> list[Node] | None:
    """Run the function on nodes. That gives exact derivatives, and lets its steps share the program's buffers."""
    try:
        with np.errstate(all="ignore"):
            traced = [
                part if isinstance(part, Node) else context.graph.constant(float(part))
                for part in operation.call(*nodes)
            ]
            direct = operation.evaluate(*(node.value for node in nodes)).reshape(len(traced), -1, 1)
        same = all(np.allclose(a.value, b, 1e-10, 0, equal_nan=True) for a, b in zip(traced, direct, strict=True))
        return traced if same and all(node.rows in (1, direct.shape[1]) for node in traced) else None
    except Exception:  # whatever it was, the plain call reports it
        return None


def _opaque(context: Context, operation: Call, nodes: list[Node]) -> Node:
    name = operation.model.name
    context.calls_foreign_code |= not is_shipped(operation.model)
    if not operation.slow:
        try:
            separate = _keeps_trials_apart(operation, [node.value for node in nodes])
        except Exception:
            operation.slow = True
            context.warn("not_vectorised", f"{name} fails on arrays, so it is called once per sample, which is slow.")
        else:
            if not separate:
                raise StudyError(
                    f"{name} mixes the elements of its arrays, or is random. "
                    "Make it work element by element, or register it with vectorised=False or reduces=True."
                )
    if isinstance(operation, GroupCall):
        nodes = [spread_to(node, len(operation.groups.member)) if node.leaves else node for node in nodes]
    operation.forgiving = True
    node = context.graph.apply(operation, *nodes)
    if operation.slow and np.isnan(node.value).any():
        values = np.broadcast_arrays(*(other.value[:, 0] for other in nodes))
        row = int(np.isnan(node.value).argmax())
        if isinstance(operation, GroupCall):
            member = operation.groups.member
            sample = [np.broadcast_to(v, member.shape)[member == row % operation.groups.count] for v in values]
        else:
            sample = [float(value[row % len(value)]) for value in values]
        if problem := operation.attempt(*sample)[1]:
            raise StudyError(f"{name} fails at the nominal inputs: {problem}")
    return node


def _keeps_trials_apart(operation: Call, values: list[Array]) -> bool:
    """Whether trials that are evaluated together give what they give alone."""
    trials = [[value * (1 + nudge) + 1e-3 * nudge * (value == 0) for value in values] for nudge in (0, 1e-3, -2e-3)]
    with np.errstate(all="ignore"):
        alone = np.hstack([operation.evaluate(*trial) for trial in trials])
        together = operation.evaluate(*map(np.hstack, zip(*trials, strict=True)))
    return bool(np.allclose(together, alone, 1e-6, 1e-12 * np.nan_to_num(np.abs(alone)).max(), equal_nan=True))


def _result(
    scope: Scope, model: Model, entry: Any, node: Node, index: Index, given: Mapping[str, Quantity]
) -> Quantity:
    text = model.returns if isinstance(model.returns, str) else model.returns[entry]
    relation, _, name = text.partition(":")
    if name:
        if name not in given:
            raise StudyError(f'{model.name} returns "{text}", but has no such argument.')
        like = given[name].with_node(node, index)
        return like.as_difference() if relation == "difference" else like
    made = from_magnitude(node, index, parse_unit(text))
    return Quantity(made.node, index) if scope.unitless else made
