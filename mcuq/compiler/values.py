"""The value of an input: a number, a list, a column, or columns gathered along a key."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.compiler.amounts import Reading
from mcuq.compiler.data import Data
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.graph.index import SCALAR, Index, Label, build
from mcuq.sources.type_a import Readings
from mcuq.study.schema import InputSection
from mcuq.units.stated import split_number
from mcuq.units.unit import PURE, Unit, parse_unit


def read_value(context: Context, data: Data, name: str, section: InputSection, readings: Readings | None) -> Reading:
    """An input's numbers, before its errors. With no other value, it is the mean of its `readings`, or 0."""
    given = [key for key in ("value", "column", "columns", "readings") if getattr(section, key) is not None]
    if len(given) > 1:
        raise StudyError(f"{' and '.join(given)} each give the value. Keep one.")
    if (section.along is not None) != (given == ["columns"] or isinstance(section.value, list | dict)):
        raise StudyError('along goes with columns or a list of values, and names their key, as in along = "station".')
    if section.labels is not None and (section.along is None or isinstance(section.value, dict)):
        raise StudyError("labels go with along, and columns or a list of values.")
    unit = None if section.unit is None else parse_unit(section.unit)
    table, along, index, value = None, None, SCALAR, section.value
    if section.column is not None or section.columns is not None:
        with located(f"{context.key}.{given[0]}"):
            columns = section.columns or [str(section.column)]
            table = data.locate(columns[0], section.data)
            parts = [data.numbers(table, column) for column in columns]
            units = [data.unit(table, column, unit) for column in columns]
            unit = unit or next(filter(None, units), PURE)
            parts = [_convert(context, part, own or unit, unit) for part, own in zip(parts, units, strict=True)]
        index, numbers = data.indexes[table], parts[0]
        if section.along is not None:
            if section.along in index.columns:
                raise StudyError(f'along = "{section.along}" is a column of the table. Choose a new name.')
            along = _along(section.along, section.labels, len(columns))
            rows, index = index, context.join(index, along)
            numbers = np.array(parts)[along.position[along.lookup(index)], rows.lookup(index)]
    elif isinstance(value, list | dict):
        labels: list[Label] | None = section.labels if isinstance(value, list) else [_label(key) for key in value]
        along = index = _along(str(section.along), labels, len(value))
        numbers = np.array(value if isinstance(value, list) else list(value.values()))[along.position]
    elif isinstance(value, str):
        number, rest = split_number(value)
        own = parse_unit(rest) if rest else unit or PURE
        numbers, unit = _convert(context, np.array([number]), own, unit or own), unit or own
    elif value is None and readings is not None:
        index, unit = readings.index, unit or readings.unit
        numbers = _convert(context, readings.mean, readings.unit, unit)
    else:
        numbers = np.array([value or 0.0])
    if section.keys is not None:
        index, numbers = index.collapse(numbers, section.keys)
    has_value = bool(given) or readings is not None
    return Reading(
        name, Quantity(context.graph.constant(numbers), index), unit or PURE, table, along, has_value, section.keys
    )


def _label(text: str) -> Label:
    return int(text) if text.isascii() and text.isdecimal() and str(int(text[:18])) == text else text


def _along(key: str, labels: list[Label] | None, count: int) -> Index:
    labels = list(range(1, count + 1)) if labels is None else labels
    if not count or len(labels) != count or len(set(labels)) != count:
        raise StudyError(f"needs at least one entry along {key}, and one label of its own for each.")
    return build([key], {key: labels})[0]


def _convert(context: Context, numbers: Array, own: Unit, wanted: Unit) -> Array:
    if not own.matches(wanted):
        raise StudyError(f"the numbers are {own.described}, but the input is {wanted.described}.")
    shift = 0.0 if own.is_difference or wanted.is_difference else own.offset - wanted.offset
    if np.isclose(own.factor, wanted.factor, 1e-12, 0) and not shift:
        return numbers
    context.warn("unit_converted", f"the numbers are in {own.text or '1'}, and are converted to {wanted.text or '1'}.")
    return (numbers * own.factor + shift) / wanted.factor
