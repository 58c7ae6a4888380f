"""Numbers of an input that only the study shows to be no readings: those that it lists, and negative kelvins."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.context import Context
from mcuq.graph.index import Index
from mcuq.study.schema import InputSection
from mcuq.tables.codes import APART, is_overload, suspect_codes
from mcuq.tables.loose_units import names_a_difference
from mcuq.units.unit import Unit

_WARM = 200  # K: below room temperature and a freezer's, and above most differences that are measured


def check_listed(context: Context, listed: object) -> None:
    """Treat the codes in a list of the study file as those in a column are treated."""
    if not isinstance(listed, list):
        return
    values = np.array(listed, dtype=float)
    for code in values[is_overload(values)]:
        raise StudyError(f"{code:.12g} is a code for an overload or for no reading. Take it out of the list.")
    for code in suspect_codes(values):
        context.warn("logger_code", f"{code:.12g} is read, but looks like a code for no reading. If so, take it out.")


def check_kelvins(context: Context, name: str, section: InputSection, numbers: Array, unit: Unit, index: Index) -> None:
    """Judge a negative number in kelvins that are not said to be absolute or a difference, by the other readings.

    There are two signs of a code among absolute temperatures: the others are all warm, and the number is whole.
    Both together are refused, and one draws a warning.
    """
    if section.temperature or not unit.is_temperature or unit.offset or unit.is_difference:
        return
    names = [name, section.column, section.readings, *(section.columns or [])]
    if any(isinstance(text, str) and names_a_difference(text) for text in names):
        return
    below = np.flatnonzero(numbers < 0)
    others = numbers[numbers >= 0]
    if not len(below) or len(others) < 2 or others.min() <= np.ptp(others):  # differences reach down towards zero
        return
    are_warm = others.min() * unit.factor >= _WARM
    is_whole = not (numbers[below] % 1).any()
    stands_out = is_whole and (others % 1).any() and others.min() > APART * np.ptp(others)
    message = (
        f"{numbers[below[0]]:.12g} {unit.text}{index.where(below)} is below absolute zero, and the other readings look "
        "like absolute temperatures. If it is a logger's code for no reading, list it in missing = [...] on the table "
        'and set drop_missing = true. If the input is a difference of temperatures, set temperature = "difference".'
    )
    if are_warm and is_whole:
        raise StudyError(message)
    if are_warm or stands_out:
        context.warn("logger_code", message)
