"""The amounts that a [plan] section states, such as 0.5, "3 mm" or "2 %", as numbers."""

from collections.abc import Sequence

from mcuq.base.messages import StudyError
from mcuq.units.stated import split_number
from mcuq.units.unit import Unit, parse_unit


def number_and_unit(stated: float | str) -> tuple[float, str]:
    """The number, and the text of its unit, which is empty for a bare number."""
    return split_number(stated) if isinstance(stated, str) else (stated, "")


def in_unit(stated: float | str, unit: Unit, difference: bool = False) -> float:
    """A number, or text with a unit, as a number in `unit`. A `difference` ignores the zero of a temperature scale."""
    number, unit_text = number_and_unit(stated)
    if not unit_text or unit_text == unit.text:
        return number
    given = parse_unit(unit_text)
    if not given.matches(unit):
        raise StudyError(f'"{stated}" is {given.described}, but should be {unit.described}.')
    offset = 0 if difference else given.offset - unit.offset
    return (number * given.factor + offset) / unit.factor


def fraction(stated: float | str) -> float | None:
    """The fraction that text such as "2 %" means, or None for any other amount."""
    number, unit_text = number_and_unit(stated)
    return number / 100 if unit_text == "%" else None


def fraction_of_result(stated: float | str, unit: Unit) -> float | None:
    """The same for a result in this unit. For a result that is itself in per cent, "2 %" is an absolute amount."""
    return None if unit.text in ("%", "percent") else fraction(stated)


def ends(stated: Sequence[float | str], unit: Unit, name: str) -> tuple[float, float]:
    """A range, in `unit`."""
    low, high = (in_unit(end, unit) for end in stated)
    if not low < high:
        raise StudyError(
            f"the range of {name} is empty: it runs from {low:g} to {high:g} {unit.text}".rstrip()
            + ". Give [lowest, highest], with the first below the second."
        )
    return low, high
