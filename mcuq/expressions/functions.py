"""The built-in functions of the expression language."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions import arithmetic
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.rows import reduce, take
from mcuq.units.unit import parse_unit

# Functions of a pure number, with their names in the graph.
_PURE = {
    **{name: name for name in ("exp", "expm1", "log", "log10", "log2", "log1p", "erf", "erfc", "gamma")},
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil")},
    **{f"{a}{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh") for a in ("a", "arc")},
    "ln": "log",
    "round": "rint",
}


def _arguments(tree: Expression, usage: str, count: int, *keywords: str) -> tuple[Expression, ...]:
    if len(tree.args) != count or any(name not in keywords for name, _ in tree.keywords):
        raise StudyError(f'"{tree.text[:200]}" must have the form {tree.value}({usage}).')
    return tree.args


def _quantities(scope: Scope, tree: Expression, usage: str) -> list[Quantity]:
    return [scope.lower(arg) for arg in _arguments(tree, usage, usage.count(",") + 1)]


def _of_pure_number(scope: Scope, tree: Expression) -> Quantity:
    (x,) = _quantities(scope, tree, "x")
    if not x.unit.is_pure:
        raise StudyError(
            f"{tree.value} needs a pure number, but {tree.args[0].text} is {x.unit.described}. "
            f"Divide it by a reference value, or take its number with magnitude(x, '{x.unit.text}')."
        )
    return Quantity(apply(_PURE[str(tree.value)], x.node), x.index)


def _root(scope: Scope, tree: Expression) -> Quantity:
    (x,) = _quantities(scope, tree, "x")
    root = arithmetic.binary(scope.context, "**", x, scope.context.number(0.5 if tree.value == "sqrt" else 1 / 3))
    return root.with_node(apply(str(tree.value), x.node))


def _abs(scope: Scope, tree: Expression) -> Quantity:
    (x,) = _quantities(scope, tree, "x")
    return x.with_node(abs(x.node))


def _sign(scope: Scope, tree: Expression) -> Quantity:
    (x,) = _quantities(scope, tree, "x")
    return Quantity(apply("sign", x.node), x.index)


def _of_two_sides(scope: Scope, tree: Expression) -> Quantity:
    sides = _quantities(scope, tree, "y, x")
    index, nodes = scope.context.align(*sides)
    length = arithmetic.one_of(apply("hypot", *nodes), index, "combine", *sides)
    return length if tree.value == "hypot" else Quantity(apply("arctan2", *nodes), index)


def _where(scope: Scope, tree: Expression) -> Quantity:
    condition, *choices = _quantities(scope, tree, "condition, if_true, if_false")
    index, nodes = scope.context.align(condition, *choices)
    return arithmetic.one_of(apply("where", *nodes), index, "choose between", *choices)


def grouping(scope: Scope, tree: Expression, index: Index) -> tuple[Index, Groups]:
    """The groups that a call's `over` or `by` asks for. With neither, all rows are one group."""
    given = {name: scope.literal(value) for name, value in tree.keywords if name in ("over", "by")}
    if len(given) > 1:
        raise StudyError(f"{tree.value} takes over (the keys to remove) or by (the keys to keep), not both.")
    if not index.keys:
        raise StudyError(f'"{tree.text[:200]}" has nothing to reduce: its argument is a single value.')
    keys = [str(key) for value in given.values() for key in (value if isinstance(value, list) else [value])]
    if "over" in given:
        for key in set(keys) - set(index.keys):
            hint = f" To keep one result for each {key}, write by='{key}'." if key in index.columns else ""
            raise StudyError(f'"{key}" is not a key here; the keys are {listing(index.keys)}.{hint}')
        keys = [key for key in index.keys if key not in keys]
    kept, member = index.group(keys)
    return kept, Groups(member)


def _reduction(scope: Scope, tree: Expression) -> Quantity:
    name = str(tree.value)
    extreme = {"min": "minimum", "max": "maximum"}.get(name)
    if extreme and len(tree.args) > 1 and not tree.keywords:
        rivals = [scope.lower(arg) for arg in tree.args]
        index, nodes = scope.context.align(*rivals)
        return arithmetic.one_of(functools.reduce(functools.partial(apply, extreme), nodes), index, "compare", *rivals)
    x = scope.lower(_arguments(tree, "x, over='key'", 1, "over", "by")[0])
    index, groups = grouping(scope, tree, x.index)
    if extreme:
        return x.with_node(reduce(extreme, x.node, groups), index)
    count = scope.context.graph.constant(groups.sizes[:1] if np.ptp(groups.sizes) == 0 else groups.sizes)
    if name == "count":
        return Quantity(count, index)
    total = reduce("add", x.node, groups)
    if name == "sum":
        level = x.level * float(groups.sizes[0]) if x.level is not None and count.rows == 1 else None
        return replace(x, node=total, index=index, level=0.0 if x.level == 0 else level)
    mean = total * (1 / count)
    if name == "mean":
        return x.with_node(mean, index)
    if groups.sizes.min() < 2:
        raise StudyError(f"std needs two rows, but has one{index.where(np.flatnonzero(groups.sizes < 2))}.")
    squares = reduce("add", (x.node - take(mean, groups.member)) ** 2, groups)
    return x.as_difference().with_node((squares / (count - 1)) ** 0.5, index)


def _at(scope: Scope, tree: Expression) -> Quantity:
    if len(tree.args) != 1 or not tree.keywords:
        raise StudyError(f"\"{tree.text[:200]}\" must have the form at(x, key='label').")
    x = scope.lower(tree.args[0])
    index, rows = x.index.select({key: scope.literal(label) for key, label in tree.keywords})
    return x.with_node(take(x.node, rows), index)


def _quantity(scope: Scope, tree: Expression) -> Quantity:
    number, unit = _arguments(tree, "number, 'unit'", 2)
    x = scope.lower(number)
    if not x.unit.is_pure:
        raise StudyError(f"quantity needs a pure number, but {number.text} is {x.unit.described}.")
    made = from_magnitude(x.node, x.index, parse_unit(str(scope.literal(unit))))
    return Quantity(made.node, made.index) if scope.unitless else made


def _magnitude(scope: Scope, tree: Expression) -> Quantity:
    argument, text = _arguments(tree, "x, 'unit'", 2)
    x, unit = scope.lower(argument), parse_unit(str(scope.literal(text)))
    if scope.unitless:
        return Quantity((x.node - unit.offset) / unit.factor, x.index)
    note_guess(scope, x, unit.text if unit.offset else "")
    return Quantity(x.magnitude(unit), x.index)


def note_guess(scope: Scope, x: Quantity, scale: str) -> None:
    """Warn where a temperature goes onto a scale with an offset, and only its size said how."""
    if scale and x.unit.is_temperature and x.kind().guessed:
        kind = "an absolute temperature" if x.kind().level else "a difference"
        scope.context.warn(
            "temperature_guessed",
            f"by its size, this is taken as {kind} when converted to {scale}. "
            'Settle it with temperature = "absolute" or "difference" on the input or the output.',
        )


def _uncertainty(scope: Scope, tree: Expression) -> Quantity:
    x = scope.lower(_arguments(tree, "x, sources=['name', ...]", 1, "sources")[0])
    context = scope.context
    if not x.node.leaves <= set(context.sources):
        raise StudyError("uncertainty() cannot be taken of an unknown or of a fit's parameter in its formula.")
    names = None
    for _, value in tree.keywords:
        chosen = scope.literal(value)
        names = [str(name) for name in (chosen if isinstance(chosen, list) else [chosen])]
        for name in set(names) - set(context.sources):
            raise StudyError(f'there is no source "{name}".{suggest(name, context.sources)}')
    node = x.node if names is None else context.graph.without(x.node, x.node.leaves - set(names))
    return x.as_difference().with_node(context.graph.constant(context.linearisation.uncertainty(node)))


def _nominal(scope: Scope, tree: Expression) -> Quantity:
    (x,) = _quantities(scope, tree, "x")
    if not x.node.leaves <= set(scope.context.sources):
        raise StudyError("nominal() cannot be taken of an unknown or of a fit's parameter in its formula.")
    return x.with_node(scope.context.graph.constant(x.node.value))


def _average(scope: Scope, tree: Expression) -> Quantity:
    fit, low, high = _arguments(tree, "fit, low, high", 3)
    return scope.curve(fit).average(scope.lower(low), scope.lower(high))


def _invert(scope: Scope, tree: Expression) -> Quantity:
    fit, y = _arguments(tree, "fit, y", 2)
    return scope.curve(fit).invert(scope.lower(y))


MATHEMATICAL: dict[str, Callable[[Scope, Expression], Quantity]] = {
    **dict.fromkeys(_PURE, _of_pure_number),
    **dict.fromkeys(("sqrt", "cbrt"), _root),
    **dict.fromkeys(("atan2", "arctan2", "hypot"), _of_two_sides),
    "abs": _abs,
    "sign": _sign,
}
FUNCTIONS = MATHEMATICAL | {
    **dict.fromkeys(("mean", "sum", "std", "min", "max", "count"), _reduction),
    "where": _where,
    "at": _at,
    "quantity": _quantity,
    "magnitude": _magnitude,
    "uncertainty": _uncertainty,
    "nominal": _nominal,
    "average": _average,
    "invert": _invert,
}
