"""Operators on quantities: they join keys, check units and follow temperatures."""

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import AS_DIFFERENCE, Quantity
from mcuq.graph.elementwise import apply
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.units.unit import PURE, Unit

MAX_EXPONENT = 1000
_TESTS = {
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
    "and": "logical_and",
    "or": "logical_or",
}


def common_unit(action: str, *quantities: Quantity) -> Unit:
    """The unit of quantities that must be of one kind. A plain 0 suits any, but an absolute temperature."""
    absolute = any(quantity.is_absolute for quantity in quantities)
    stated = [q for q in quantities if absolute or not (q.unit.is_pure and q.node.equals(0))] or [quantities[0]]
    for other in stated[1:]:
        if not other.unit.matches(stated[0].unit):
            unit = max(stated[0].unit, other.unit, key=lambda unit: not unit.is_pure)
            bare = stated[0].unit.is_pure or other.unit.is_pure
            hint = f" Give the number its unit, as an input or as quantity(1, '{unit.text}')." if bare else ""
            raise StudyError(
                f"cannot {action} one quantity that is {stated[0].unit.described} "
                f"and one that is {other.unit.described}.{hint}"
            )
    return next((q.unit for q in stated if q.unit.offset), stated[0].unit)


def one_of(node: Node, index: Index, action: str, *quantities: Quantity) -> Quantity:
    """A result that takes the value of one of these, as `where` and `max` do."""
    unit = common_unit(action, *quantities)
    levels = {q.level for q in quantities if q.unit.is_temperature}
    level = levels.pop() if len(levels) == 1 else None
    return Quantity(node, index, unit, level, any(q.guessed for q in quantities), any(q.summed for q in quantities))


def binary(context: Context, operator: str, a: Quantity, b: Quantity) -> Quantity:
    index, (left, right) = context.align(a, b)
    if operator in ("+", "-"):
        if operator == "-" and a.is_absolute and b.is_absolute and b.unit.offset:
            _note_small(context, b)
        return _sum(left + right if operator == "+" else left - right, index, operator, a, b)
    if operator in ("*", "/"):
        return _product(context, left * right if operator == "*" else left / right, index, operator, a, b)
    if operator == "**":
        return _power(context, left**right, index, a, b)
    if operator not in ("and", "or"):
        common_unit("compare", a, b)
        if {a.level, b.level} == {0, 1} and not (a.guessed or b.guessed):
            raise StudyError(f"this compares a difference with an absolute temperature. {AS_DIFFERENCE}")
    return Quantity(apply(_TESTS[operator], left, right), index)


def negate(a: Quantity) -> Quantity:
    return Quantity(-a.node, a.index, a.unit, None if a.level is None else -a.level + 0.0, a.guessed)


def _sum(node: Node, index: Index, operator: str, a: Quantity, b: Quantity) -> Quantity:
    unit = common_unit("add" if operator == "+" else "subtract", a, b)
    if not unit.is_temperature:
        return Quantity(node, index, unit)
    if operator == "+" and (a.level == 1) != (b.level == 1) and None in (a.level, b.level):
        known = a if a.level == 1 else b
        other = (b if known is a else a).settled()
        if not other.level:  # a reading plus some kelvins
            return Quantity(node, index, unit, 1.0, known.guessed)
    a, b = a.settled(), b.settled()
    first, second = a.level or 0.0, b.level or 0.0
    level = round(first + second if operator == "+" else first - second, 9)
    guessed = a.guessed or b.guessed
    return Quantity(node, index, unit, level, guessed, summed=(level >= 2 or level <= -1) and not guessed)


def _product(context: Context, node: Node, index: Index, operator: str, a: Quantity, b: Quantity) -> Quantity:
    unit = a.unit * b.unit if operator == "*" else a.unit / b.unit
    scaled, factor = (b, a) if operator == "*" and a.unit.is_pure else (a, b)
    if scaled.unit.is_temperature and factor.unit.is_pure:
        if scaled.level == 0:
            return Quantity(node, index, unit, 0.0, scaled.guessed)
        number = float(factor.nominal[0])
        if scaled.level is not None and not factor.node.leaves and factor.node.rows == 1 and number:
            level = round(scaled.level * number if operator == "*" else scaled.level / number, 9)
            _note_absolute(context, scaled)
            return Quantity(node, index, unit, level, scaled.guessed)
    for quantity in (a, b):
        quantity.require_one_zero()
    _note_absolute(context, a, b)
    return Quantity(node, index, unit)


def _power(context: Context, node: Node, index: Index, a: Quantity, b: Quantity) -> Quantity:
    if not b.unit.is_pure:
        raise StudyError(f"an exponent must be a pure number, but this one is {b.unit.described}.")
    if not b.node.leaves and (np.abs(b.nominal) > MAX_EXPONENT).any():
        raise StudyError(f"a constant exponent may be at most {MAX_EXPONENT} in size.")
    if a.unit.is_pure:
        return Quantity(node, index, PURE)
    if b.node.leaves or not np.ptp(b.nominal) == 0:
        raise StudyError(
            f"a quantity {a.unit.described} needs one exact exponent. "
            f"Divide it by a reference value, or take its number with magnitude(x, '{a.unit.text}')."
        )
    a.require_one_zero()
    _note_absolute(context, a)
    unit = a.unit ** float(b.nominal[0])
    if max(map(abs, unit.dimension)) > MAX_EXPONENT:
        raise StudyError(f"this raises a unit beyond the power {MAX_EXPONENT}.")
    return Quantity(node, index, unit)


def _note_small(context: Context, subtracted: Quantity) -> None:
    numbers = (subtracted.nominal - subtracted.unit.offset) / subtracted.unit.factor
    if np.abs(numbers).max() < 2 and (subtracted.node.leaves or numbers.any()):
        context.warn(
            "absolute_temperature",
            f"a temperature near 0 {subtracted.unit.text} is subtracted as a reading, so the result is a difference. "
            f"{AS_DIFFERENCE}",
        )


def _note_absolute(context: Context, *quantities: Quantity) -> None:
    for quantity in quantities:
        if quantity.is_absolute and quantity.unit.offset:
            context.warn(
                "absolute_temperature",
                f"a temperature in {quantity.unit.text} stands in a product or a power, where it counts as absolute, "
                f"in kelvins. For a difference use the unit delta_degC; for the plain number, "
                f"magnitude(T, '{quantity.unit.text}').",
            )
