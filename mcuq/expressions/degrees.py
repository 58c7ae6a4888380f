"""Conversions between degrees and radians that an equation makes by hand.

Every angle is in radians inside, and its unit converts it. So a factor such as 180/π converts it a second time, unless
the result is shown as a plain number. `Rotation.degrees` follows such factors: it is 1 for a number of degrees.
"""

import math
from dataclasses import replace

from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.syntax import Expression
from mcuq.units.rotation import Measure, Rotation, power_of_degrees, rotation_of
from mcuq.units.unit import Unit

_DEGREES = (("deg", 1.0),)  # as the terms of a unit
_TURNS = (("turn", 1.0),)
_WHOLE_FACTORS = (180, 360)
_WHOLE_OFFSETS = (90, 180, 270, 360)
_ANGLES = (Measure.RADIANS, Measure.ANGLE)
_CYCLES = (Measure.FREQUENCY, Measure.REVOLUTIONS)


def as_factor(factor: Quantity, tree: Expression) -> Quantity:
    """A factor of a product, marked if it is written as 180 or 360.

    An input of that size is not marked, since it may be a count, as of the lines of an encoder.
    """
    unsigned = tree.args[0] if tree.kind == "negate" else tree
    return (
        _marked(factor, 1.0) if unsigned.kind == "number" and abs(_plain_number(factor)) in _WHOLE_FACTORS else factor
    )


def as_magnitude(number: Quantity, unit: Unit) -> Quantity:
    """The number that a quantity has in this unit, marked if it is one of degrees."""
    return _marked(number, 1.0) if unit.terms == _DEGREES else number


def of_product(context: Context, operator: str, a: Quantity, b: Quantity, rotation: Rotation) -> Rotation:
    """The rotation of a product or a quotient, with a warning where it takes an angle to radians a second time."""
    sign = 1 if operator == "*" else -1
    degrees = _degrees(a) + sign * _degrees(b)
    for first, second in ((a, b), (b, a)) if operator == "*" else ((a, b),):
        own = first.unit.rotation
        undoes_degrees = own.degrees and not degrees and power_of_degrees(_plain_number(second))
        if undoes_degrees and own.counts_cycles and not rotation.pi:
            rotation = replace(rotation, pi=own.degrees)  # 360*f*t / 57.3 is in radians, as it is with pi/180
        if own.measure not in (*_ANGLES, Measure.EITHER) or own.power != 1 or own.degrees:
            continue
        if degrees == 1 and operator == "*" and (second.node.leaves or first.node.equals(math.radians(1))):
            degrees = 0  # a number of degrees is given its unit
        elif degrees == -1 and first.unit.terms != _TURNS and not _is_pure_variable(second):
            context.warn(
                "cycles_or_radians",
                "an angle is multiplied by pi/180 or divided by 360 or the like, as if it were a number of degrees. "
                "Its unit has taken it to radians already. Leave out pi/180, as in sin(a); for the part of a turn, "
                "write a / (2*pi).",
            )
    if degrees == -1 and rotation.pi > 0 and a.unit.is_pure and b.unit.is_pure and (a.node.leaves or b.node.leaves):
        degrees = 0  # x*pi/180 is an angle in radians like any other
    return replace(rotation, degrees=degrees)


def note_offset(context: Context, a: Quantity, b: Quantity) -> None:
    """Warn where a plain 90, 180, 270 or 360 is added to an angle with a unit, or is compared with one."""
    for angle, other in ((a, b), (b, a)):
        number = abs(_plain_number(other))
        if number in _WHOLE_OFFSETS and angle.unit.terms == _DEGREES and not angle.unit.rotation.degrees:
            context.warn(
                "cycles_or_radians",
                f"beside an angle, the plain number {number:g} counts as radians. "
                f"For degrees, write quantity({number:g}, 'deg').",
            )


def note_shown(context: Context, x: Quantity, unit: Unit) -> None:
    """Warn where a number of degrees is given in a unit of angle, which takes it for radians or for cycles."""
    wanted = rotation_of(unit.terms)
    if _is_in_degrees(x) and wanted.measure in _ANGLES and wanted.power == 1 and unit.has_dimension_of(x.unit):
        context.warn(
            "cycles_or_radians",
            f"a factor such as 360 or 180/pi has made this a number of degrees, and the unit {unit.text} converts it "
            "a second time. Write 2*pi in place of 360 and leave out 180/pi, or write quantity(x, 'deg').",
        )


def note_argument(context: Context, function: str, x: Quantity) -> None:
    """Warn where the argument of sin, cos or tan counts degrees or cycles."""
    rotation = x.unit.rotation
    if _is_in_degrees(x):
        context.warn(
            "cycles_or_radians",
            f"{function} takes radians, but a factor such as 360 or 180/pi has made its argument a number of degrees. "
            f"Write 2*pi in place of 360 and leave out 180/pi, or write {function}(quantity(x, 'deg')).",
        )
    elif rotation.counted in _CYCLES and rotation.power == 1:
        context.warn(
            "cycles_or_radians",
            f"{function} takes radians, but its argument counts cycles. Multiply it by 2*pi, as in "
            f'{function}(2*pi*n*t). If the rate is an angular one, give it unit = "rad/s".',
        )


def _is_in_degrees(x: Quantity) -> bool:
    """A factor of π beside it shows that a 180 or a 360 is something else, as the frequency in 2*pi*180*t is."""
    return x.unit.rotation.degrees == 1 and x.unit.rotation.pi <= 0


def _is_pure_variable(x: Quantity) -> bool:
    """Such as x/57.3 or days/360, which is no factor of conversion although it holds one."""
    return x.unit.is_pure and bool(x.node.leaves)


def _degrees(factor: Quantity) -> float:
    return factor.unit.rotation.degrees or power_of_degrees(_plain_number(factor))


def _plain_number(x: Quantity) -> float:
    """The value of one exact number without a unit, and else 0."""
    is_plain = not x.unit.terms and not x.node.leaves and x.node.rows == 1
    return float(x.nominal[0]) if is_plain else 0.0


def _marked(x: Quantity, degrees: float) -> Quantity:
    return replace(x, unit=replace(x.unit, rotation=replace(x.unit.rotation, degrees=degrees)))
