"""The built-in functions of the expression language."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions import arithmetic, degrees, integrals, interpolation, median, selection, steady
from mcuq.expressions.angles import note_cut, note_mean, on_one_branch, phase
from mcuq.expressions.arguments import arguments, grouping, quantities
from mcuq.expressions.drift import note_drift
from mcuq.expressions.moments import time
from mcuq.expressions.plain_means import PlainMean
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.expressions.type_a import type_a
from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.node import Node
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


def _of_pure_number(scope: Scope, tree: Expression) -> Quantity:
    (x,) = quantities(scope, tree, "x")
    if not x.unit.is_pure:
        raise StudyError(
            f"{tree.value} needs a pure number, but {tree.args[0].text} is {x.unit.described}. "
            f"Divide it by a reference value, or take its number with magnitude(x, '{x.unit.text}')."
        )
    if tree.value in ("sin", "cos", "tan"):
        degrees.note_argument(scope.context, str(tree.value), x)
    return Quantity(apply(_PURE[str(tree.value)], x.node), x.index)


def _root(scope: Scope, tree: Expression) -> Quantity:
    (x,) = quantities(scope, tree, "x")
    exponent = scope.context.number(0.5 if tree.value == "sqrt" else 1 / 3)
    # The power gives the unit alone, since it would have no cube root of a negative number.
    root = arithmetic.binary(scope.context, "**", x, exponent)
    return root.with_node(apply(str(tree.value), x.node))


def _abs(scope: Scope, tree: Expression) -> Quantity:
    (x,) = quantities(scope, tree, "x")
    return x.with_node(abs(x.node))


def _sign(scope: Scope, tree: Expression) -> Quantity:
    (x,) = quantities(scope, tree, "x")
    return Quantity(apply("sign", x.node), x.index)


def _of_two_sides(scope: Scope, tree: Expression) -> Quantity:
    sides = quantities(scope, tree, "y, x")
    index, nodes = scope.context.align(*sides)
    length = arithmetic.one_of(apply("hypot", *nodes), index, "combine", *sides)
    return length if tree.value == "hypot" else Quantity(phase(scope.context, *nodes), index)


def _where(scope: Scope, tree: Expression) -> Quantity:
    condition, *choices = quantities(scope, tree, "condition, if_true, if_false")
    index, nodes = scope.context.align(condition, *choices)
    return arithmetic.one_of(apply("where", *nodes), index, "choose between", *choices)


@dataclass(frozen=True)
class _Grouped:
    """The argument of a reduction. `index` has a row for each of the groups."""

    x: Quantity
    index: Index
    groups: Groups

    def count(self) -> Node:
        """The size of each group, as one number if they are all alike."""
        sizes = self.groups.sizes
        return self.x.node.graph.constant(sizes[:1] if np.ptp(sizes) == 0 else sizes)

    def total(self) -> Node:
        return reduce("add", self.x.node, self.groups)

    def mean(self) -> Node:
        return self.total() * (1 / self.count())


def _grouped(scope: Scope, tree: Expression) -> _Grouped:
    (argument,) = arguments(tree, "x, over='key'", 1, "over", "by")
    x = scope.lower(argument)
    return _Grouped(x, *grouping(scope, tree, x.index))


def _to_average(scope: Scope, rows: _Grouped) -> _Grouped:
    """The same rows, with the angles of each group on one side of their cut."""
    return replace(rows, x=on_one_branch(scope.context, rows.x, rows.groups))


def _extreme(scope: Scope, tree: Expression) -> Quantity:
    """min or max: of several quantities row by row, or of the rows of one."""
    name = "minimum" if tree.value == "min" else "maximum"
    if len(tree.args) > 1 and not tree.keywords:
        candidates = [scope.lower(arg) for arg in tree.args]
        index, nodes = scope.context.align(*candidates)
        node = functools.reduce(functools.partial(apply, name), nodes)
        return arithmetic.one_of(node, index, "compare", *candidates)
    rows = _grouped(scope, tree)
    note_cut(scope.context, rows.x, rows.groups)
    return rows.x.with_node(reduce(name, rows.x.node, rows.groups), rows.index)


def _count(scope: Scope, tree: Expression) -> Quantity:
    rows = _grouped(scope, tree)
    return Quantity(rows.count(), rows.index)


def _sum(scope: Scope, tree: Expression) -> Quantity:
    """A sum of n temperatures has n times their level, which is one number only if the groups are of one size."""
    rows = _grouped(scope, tree)
    note_cut(scope.context, rows.x, rows.groups)
    level = rows.x.level
    if level:
        level = level * float(rows.groups.sizes[0]) if rows.count().rows == 1 else None
    return replace(rows.x, node=rows.total(), index=rows.index, level=level)


def _mean(scope: Scope, tree: Expression) -> Quantity:
    given = _grouped(scope, tree)
    rows = _to_average(scope, given)
    mean = rows.mean()
    note_mean(scope.context, mean, given.x, rows.x)
    note_drift(scope.context, tree.args[0].text, rows.x, rows.index)
    scope.context.plain_means.append(PlainMean(scope.context.key, tree.text, rows.x, rows.index, rows.groups))
    return rows.x.with_node(mean, rows.index)


def _std(scope: Scope, tree: Expression) -> Quantity:
    """The experimental standard deviation, √(Σ (x - mean)² / (n - 1)) (JCGM 100, 4.2.2)."""
    rows = _to_average(scope, _grouped(scope, tree))
    too_small = np.flatnonzero(rows.groups.sizes < 2)
    if len(too_small):
        raise StudyError(f"std needs two rows, but has one{rows.index.where(too_small)}.")
    deviations = rows.x.node - take(rows.mean(), rows.groups.member)
    variance = reduce("add", deviations**2, rows.groups) / (rows.count() - 1)
    return rows.x.as_difference().with_node(variance**0.5, rows.index)


def _at(scope: Scope, tree: Expression) -> Quantity:
    if len(tree.args) != 1 or not tree.keywords:
        raise StudyError(f"\"{tree.text[:200]}\" must have the form at(x, key='label').")
    x = scope.lower(tree.args[0])
    index, rows = x.index.select({key: scope.literal(label) for key, label in tree.keywords})
    return x.with_node(take(x.node, rows), index)


def _quantity(scope: Scope, tree: Expression) -> Quantity:
    number, unit = arguments(tree, "number, 'unit'", 2)
    x = scope.lower(number)
    if not x.unit.is_pure:
        raise StudyError(f"quantity needs a pure number, but {number.text} is {x.unit.described}.")
    result = from_magnitude(x.node, x.index, parse_unit(str(scope.literal(unit))))
    return Quantity(result.node, result.index) if scope.unitless else result


def _magnitude(scope: Scope, tree: Expression) -> Quantity:
    argument, text = arguments(tree, "x, 'unit'", 2)
    x = scope.lower(argument)
    unit = parse_unit(str(scope.literal(text)))
    if scope.unitless:
        return Quantity((x.node - unit.offset) / unit.factor, x.index)
    note_guess(scope, x, unit.text if unit.offset else "")
    degrees.note_shown(scope.context, x, unit)
    return degrees.as_magnitude(Quantity(x.magnitude(unit), x.index), unit)


def note_guess(scope: Scope, x: Quantity, scale: str) -> None:
    """Warn where a temperature goes onto a scale with an offset, and only its size said how."""
    if scale and x.unit.is_temperature and x.kind().guessed:
        kind = "an absolute temperature" if x.kind().level else "a difference"
        scope.context.warn(
            "temperature_guessed",
            f"by its size, this is taken as {kind} when converted to {scale}. "
            'Settle it with temperature = "absolute" or "difference" on the input or the output.',
        )


def _sources_called(scope: Scope, name: str) -> list[str]:
    """The source of this name, or else those that stand under it: dut stands for dut.noise and dut.drift."""
    sources = scope.context.sources
    if name in sources:
        return [name]
    under = [source for source in sources if source.startswith(f"{name}.")]
    if under:
        return under
    of_input = [source.name for source in sources.values() if name in source.inputs]
    hint = f" The sources of {name} are {listing(of_input)}." if of_input else suggest(name, sources)
    raise StudyError(f'there is no source "{name}".{hint}')


def _uncertainty(scope: Scope, tree: Expression) -> Quantity:
    """The linear standard uncertainty of each row, from all the sources or the named ones, as a constant."""
    (argument,) = arguments(tree, "x, sources=['name', ...]", 1, "sources")
    x = scope.lower(argument)
    context = scope.context
    if not x.node.leaves <= set(context.sources):
        raise StudyError("uncertainty() cannot be taken of an unknown or of a fit's parameter in its formula.")
    names = None
    for _, value in tree.keywords:
        chosen = scope.literal(value)
        stated = chosen if isinstance(chosen, list) else [chosen]
        names = [source for name in stated for source in _sources_called(scope, str(name))]
    node = x.node if names is None else context.graph.without(x.node, x.node.leaves - set(names))
    return x.as_difference().with_node(context.graph.constant(context.linearisation.uncertainty(node)))


def _nominal(scope: Scope, tree: Expression) -> Quantity:
    (x,) = quantities(scope, tree, "x")
    if not x.node.leaves <= set(scope.context.sources):
        raise StudyError("nominal() cannot be taken of an unknown or of a fit's parameter in its formula.")
    return x.with_node(scope.context.graph.constant(x.node.value))


def _average(scope: Scope, tree: Expression) -> Quantity:
    fit, low, high = arguments(tree, "fit, low, high", 3)
    return scope.curve(fit).average(scope.lower(low), scope.lower(high))


def _invert(scope: Scope, tree: Expression) -> Quantity:
    fit, y = arguments(tree, "fit, y", 2)
    return scope.curve(fit).invert(scope.lower(y))


MATHEMATICAL: dict[str, Callable[[Scope, Expression], Quantity]] = {
    **dict.fromkeys(_PURE, _of_pure_number),
    **dict.fromkeys(("sqrt", "cbrt"), _root),
    **dict.fromkeys(("atan2", "arctan2", "hypot"), _of_two_sides),
    "abs": _abs,
    "sign": _sign,
}
FUNCTIONS = MATHEMATICAL | {
    "mean": _mean,
    "type_a": type_a,
    "sum": _sum,
    "std": _std,
    "min": _extreme,
    "max": _extreme,
    "count": _count,
    "where": _where,
    "at": _at,
    "select": selection.select,
    "first": selection.first_or_last,
    "last": selection.first_or_last,
    "steady": steady.steady,
    "during": selection.during,
    "median": median.median,
    "integrate": integrals.integrate,
    "cumulative": integrals.cumulative,
    "diff": integrals.diff,
    "interp": interpolation.interp,
    "crossing": interpolation.crossing,
    "mod": interpolation.mod,
    "quantity": _quantity,
    "time": time,
    "magnitude": _magnitude,
    "uncertainty": _uncertainty,
    "nominal": _nominal,
    "average": _average,
    "invert": _invert,
}
