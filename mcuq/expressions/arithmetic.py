"""Operators on quantities: they join keys, check units and follow temperatures."""

from dataclasses import replace

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.expressions import angles, degrees
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import AS_DIFFERENCE, Quantity, whole_if_near
from mcuq.graph.elementwise import apply
from mcuq.graph.index import Index
from mcuq.graph.node import Leaf, Node, ancestors
from mcuq.graph.roots import Root
from mcuq.graph.systems import System
from mcuq.graph.ties import note_terms, rounding_of, tied
from mcuq.units.rotation import Measure, Rotation, power_of_pi
from mcuq.units.unit import PURE, Unit

MAX_EXPONENT = 1000
_SMALL_READING = 2  # degrees: a reading this near its scale's zero may be a correction that was given the wrong unit
_TWO_PI = "One counts cycles and the other radians. Multiply the one that counts cycles by 2*pi."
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
    stated = [q for q in quantities if absolute or not _is_plain_zero(q)] or [quantities[0]]
    first = stated[0].unit
    for other in (quantity.unit for quantity in stated[1:]):
        if not other.matches(first):
            hint = ""
            if other.has_dimension_of(first):
                hint = f" {_TWO_PI}"
            elif first.is_pure or other.is_pure:
                unit = other if first.is_pure else first
                hint = f" Give the number its unit, as an input or as quantity(1, '{unit.text}')."
            raise StudyError(
                f"cannot {action} one quantity that is {first.described} and one that is {other.described}.{hint}"
            )
    rotation = next((q.unit.rotation for q in stated if q.unit.rotation.power), first.rotation)
    rotation = replace(rotation, degrees=next((q.unit.rotation.degrees for q in stated if q.unit.rotation.degrees), 0))
    return next((q.unit for q in stated if q.unit.offset), replace(first, rotation=rotation))


def _is_plain_zero(quantity: Quantity) -> bool:
    return quantity.unit.is_pure and quantity.node.equals(0)


def one_of(node: Node, index: Index, action: str, *quantities: Quantity) -> Quantity:
    """A result that takes the value of one of these, as `where` and `max` do."""
    unit = common_unit(action, *quantities)
    levels = {q.level for q in quantities if q.unit.is_temperature}
    level = levels.pop() if len(levels) == 1 else None
    guessed = any(q.guessed for q in quantities)
    summed = any(q.summed for q in quantities)
    return Quantity(node, index, unit, level, guessed, summed)


def binary(context: Context, operator: str, a: Quantity, b: Quantity) -> Quantity:
    """The result of an arithmetic, comparing or logical operator, on the joined keys of its operands."""
    if operator == "-":
        a, b = angles.as_averaged(context, a, b)
    index, (left, right) = context.align(a, b)
    if operator in ("-", "/") and left is right and context.windows.behind(a.index) != context.windows.behind(b.index):
        context.warn(
            "unmatched_rows",
            "a log is set against its own window row by row, so the two cancel. "
            "For a zero or a reference, reduce the window first, as in x - mean(first(x, 5), by='run').",
        )
    if operator not in ("*", "/", "**", "and", "or"):
        degrees.note_offset(context, a, b)
    if operator != "*" and a.unit.is_rate and b.unit.is_rate and a.unit.rotation.opposes(b.unit.rotation):
        context.warn("cycles_or_radians", f"two rates meet here with no factor of 2π between them. {_TWO_PI}")
    if operator in ("+", "-"):
        if operator == "-" and a.is_absolute and b.is_absolute and b.unit.offset:
            _note_small(context, b)
        total = _sum(left + right if operator == "+" else left - right, index, operator, a, b)
        note_terms(total.node, left, right)
        if operator == "-":
            angles.note_difference(context, a, b, total)
        return total
    if operator in ("*", "/"):
        return _product(context, left * right if operator == "*" else left / right, index, operator, a, b)
    if operator == "**":
        return _power(context, left**right, index, a, b)
    if operator not in ("and", "or"):
        common_unit("compare", a, b)
        require_same_level(a, b)
        right = tied(right, left.value, np.maximum(rounding_of(left), rounding_of(right)))
    return Quantity(apply(_TESTS[operator], left, right), index)


def negate(a: Quantity) -> Quantity:
    level = None if a.level is None else 0.0 - a.level  # a subtraction, which never gives -0.0
    return Quantity(-a.node, a.index, a.unit, level, a.guessed)


def _sum(node: Node, index: Index, operator: str, a: Quantity, b: Quantity) -> Quantity:
    """A sum or a difference. The levels of temperatures add and subtract as their values do."""
    unit = common_unit("add" if operator == "+" else "subtract", a, b)
    if not unit.is_temperature:
        return Quantity(node, index, unit)
    if operator == "+":
        for reading, other in ((a, b), (b, a)):
            if reading.level == 1 and other.level is None and not other.settled().level:
                return Quantity(node, index, unit, 1.0, reading.guessed)  # a reading plus some kelvins
    a = a.settled()
    b = b.settled()
    sign = 1 if operator == "+" else -1
    level = whole_if_near((a.level or 0.0) + sign * (b.level or 0.0))
    guessed = a.guessed or b.guessed
    return Quantity(node, index, unit, level, guessed, summed=(level >= 2 or level <= -1) and not guessed)


def _product(context: Context, node: Node, index: Index, operator: str, a: Quantity, b: Quantity) -> Quantity:
    """A product or a quotient. An exact number scales a temperature's level, so that (T1 + T2) / 2 is a reading."""
    unit = _unit_with_pi(a) * _unit_with_pi(b) if operator == "*" else _unit_with_pi(a) / _unit_with_pi(b)
    unit = replace(unit, rotation=degrees.of_product(context, operator, a, b, unit.rotation))
    scaled, factor = (b, a) if operator == "*" and a.unit.is_pure else (a, b)
    if scaled.unit.is_temperature and factor.unit.is_pure:
        if scaled.level == 0:
            return Quantity(node, index, unit, 0.0, scaled.guessed)
        number = float(factor.nominal[0])
        if scaled.level is not None and not factor.node.leaves and factor.node.rows == 1 and number:
            level = scaled.level * number if operator == "*" else scaled.level / number
            _note_absolute(context, scaled)
            return Quantity(node, index, unit, level, scaled.guessed)
    for quantity in (a, b):
        quantity.require_one_zero()
    _note_absolute(context, a, b)
    return Quantity(node, index, unit)


def _unit_with_pi(factor: Quantity) -> Unit:
    """A factor's unit, marked if the factor is a multiple of π, which takes cycles to radians or back."""
    unit = factor.unit
    if unit.terms or unit.rotation.pi or unit.rotation.measure is not Measure.NOTHING or factor.node.leaves:
        return unit
    if factor.node.rows != 1:
        return unit
    return replace(unit, rotation=replace(unit.rotation, pi=power_of_pi(float(factor.nominal[0]))))


def _power(context: Context, node: Node, index: Index, a: Quantity, b: Quantity) -> Quantity:
    """A power. A base with a unit needs one exact exponent, since that decides the unit of the result."""
    if not b.unit.is_pure:
        raise StudyError(f"an exponent must be a pure number, but this one is {b.unit.described}.")
    if not b.node.leaves and (np.abs(b.nominal) > MAX_EXPONENT).any():
        raise StudyError(f"a constant exponent may be at most {MAX_EXPONENT} in size.")
    has_one_exponent = not b.node.leaves and np.ptp(b.nominal) == 0
    if a.unit.is_pure:
        rotation = _unit_with_pi(a).rotation ** float(b.nominal[0]) if has_one_exponent else Rotation()
        return Quantity(node, index, replace(PURE, rotation=rotation))
    if not has_one_exponent:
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
    """Warn where a subtracted reading looks like a correction, as in T - 0.3 degC."""
    numbers = (subtracted.nominal - subtracted.unit.offset) / subtracted.unit.factor
    if np.abs(numbers).max() < _SMALL_READING and (subtracted.node.leaves or numbers.any()):
        if any(map(_is_solved, ancestors([subtracted.node]))):  # no one typed it as a correction
            return
        context.warn(
            "absolute_temperature",
            f"a temperature near 0 {subtracted.unit.text} is subtracted as a reading, so the result is a difference. "
            f"{AS_DIFFERENCE}",
        )


def _is_solved(node: Node) -> bool:
    """Whether this is the unknown of an implicit equation, within that equation or after it."""
    operation = node.operation
    return isinstance(operation, Root | System) or (
        isinstance(operation, Leaf) and operation.name.startswith("unknown ")
    )


def _note_absolute(context: Context, *quantities: Quantity) -> None:
    """Warn where a temperature on a scale with an offset is multiplied, and so counts from absolute zero."""
    for quantity in quantities:
        if quantity.is_absolute and quantity.unit.offset:
            context.warn(
                "absolute_temperature",
                f"a temperature in {quantity.unit.text} stands in a product or a power, where it counts as absolute, "
                f"in kelvins. For a difference use the unit delta_degC; for the plain number, "
                f"magnitude(T, '{quantity.unit.text}').",
            )


def require_same_level(a: Quantity, b: Quantity) -> None:
    """Refuse to compare a temperature with a difference of temperatures."""
    if {a.level, b.level} == {0, 1} and not (a.guessed or b.guessed):
        raise StudyError(f"this compares a difference with an absolute temperature. {AS_DIFFERENCE}")
