"""The value of an input: a number, a list, a column, or columns gathered along a key."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.compiler.amounts import Reading
from mcuq.compiler.bounded import check_scale
from mcuq.compiler.data import Data, columns_of
from mcuq.compiler.not_readings import check_kelvins, check_listed
from mcuq.expressions.context import Context
from mcuq.expressions.moments import is_moment, seconds_of
from mcuq.expressions.quantity import Quantity
from mcuq.graph.index import SCALAR, Index, Label, build
from mcuq.sources.type_a import Readings
from mcuq.study.schema import VALUE_KEYS, InputSection
from mcuq.units.stated import split_number
from mcuq.units.unit import PURE, Unit, doubt_about_turns, parse_unit

_LONGEST_INTEGER = 18  # digits that are sure to fit in 64 bits. A longer label stays text
_ZERO_WITHIN = 1e-9  # K: absolute zero itself may come out this far below by rounding


@dataclass(frozen=True)
class _Value:
    """A number for each row of the index, in `unit`."""

    numbers: Array
    unit: Unit
    index: Index = SCALAR
    table: str | None = None
    along: Index | None = None
    bounded: Array | None = None  # a mask of the cells such as "<0.5", if there are any
    is_time: bool = False  # written as dates or times, whose seconds are no unit that the user chose


def read_value(context: Context, data: Data, name: str, section: InputSection, readings: Readings | None) -> Reading:
    """An input's numbers, before its errors. With no other value, it is the mean of its `readings`, or 0."""
    given = [key for key in VALUE_KEYS if getattr(section, key) is not None]
    if len(given) > 1:
        raise StudyError(f"{' and '.join(given)} each give the value. Keep one.")
    cells = data.workbook if section.cells is not None and not given else None
    if not cells and (section.along is not None) != (given == ["columns"] or isinstance(section.value, list | dict)):
        raise StudyError('along goes with columns or a list of values, and names their key, as in along = "station".')
    if section.labels is not None and (section.along is None or isinstance(section.value, dict)):
        raise StudyError("labels go with along, and columns or a list of values.")
    unit = None if section.unit is None else parse_unit(section.unit)
    if cells and section.along is not None:
        value = _from_list(section, cells.readings[name].tolist(), unit)
    elif cells:
        index = cells.index_of_input(name)
        value = _Value(cells.readings[name][index.position], unit or PURE, index, along=index if index.keys else None)
    elif section.column is not None or section.columns is not None:
        value = _from_columns(context, data, section, unit, key=given[0])
    elif isinstance(section.value, list | dict):
        value = _from_list(section, section.value, unit)
        check_listed(context, value.numbers.tolist())
    elif isinstance(section.value, str) and is_moment(section.value):
        seconds = np.array([seconds_of(section.value, data.epoch)])
        value = _converted(context, _Value(seconds, parse_unit("s"), is_time=True), unit, section)
    elif isinstance(section.value, str):
        number, rest = split_number(section.value)
        written_in = parse_unit(rest) if rest else unit or PURE
        value = _converted(context, _Value(np.array([number]), written_in), unit, section)
    elif section.value is None and readings is not None:
        value = _converted(context, _Value(readings.mean, readings.unit, readings.index), unit, section)
    else:
        value = _Value(np.array([section.value or 0.0]), unit or PURE)

    _check_above_absolute_zero(section, value.numbers, value.unit, value.index)
    check_kelvins(context, name, section, value.numbers, value.unit, value.index)
    if section.readings is not None and readings is not None:
        _check_above_absolute_zero(section, readings.values, readings.unit, SCALAR)
        check_kelvins(context, name, section, readings.values, readings.unit, SCALAR)
    _note_headers_of_errors(context, data, section, value)

    index = value.index
    numbers = value.numbers
    bounded = value.bounded
    if section.keys is not None:
        if bounded is not None:
            bounded = index.collapse(bounded.astype(float), section.keys)[1] > 0
        index, numbers = index.collapse(numbers, section.keys)
    return Reading(
        name=name,
        numbers=Quantity(context.graph.constant(numbers), index),
        unit=value.unit,
        table=value.table,
        along=value.along,
        has_value=bool(given or cells) or readings is not None,
        keys=section.keys,
        bounded=bounded,
    )


def _from_columns(context: Context, data: Data, section: InputSection, unit: Unit | None, key: str) -> _Value:
    """One column, or several along a new key. Where the input states no unit, it takes the first that a header has."""
    with located(f"{context.key}.{key}"):
        names = section.columns or [str(section.column)]
        table = data.locate(names[0], section.data)
        read = [data.bounded_numbers(table, name) for name in names]
        columns = [numbers for numbers, _ in read]
        masks = np.array([mask for _, mask in read])
        column_units = [_noted_unit(context, data, table, name, unit) for name in names]
        unit = unit or next(filter(None, column_units), PURE)
        for column, column_unit in zip(columns, column_units, strict=True):  # kelvins would not show it afterwards
            _check_above_absolute_zero(section, column, column_unit or unit, data.indexes[table])
        for name, mask, column_unit in zip(names, masks, column_units, strict=True):
            if mask.any():
                check_scale(name, column_unit or unit, unit)
        values = [
            _Value(column, column_unit or unit, is_time=data.tables[table].is_time(name))
            for name, column, column_unit in zip(names, columns, column_units, strict=True)
        ]
        columns = [_converted(context, value, unit, section).numbers for value in values]
    rows = data.indexes[table]
    if section.along is None:
        return _Value(columns[0], unit, rows, table, bounded=masks[0] if masks.any() else None)
    if section.along in rows.columns:
        raise StudyError(f'along = "{section.along}" is a column of the table. Choose a new name.')
    along = _along(section.along, section.labels, len(names))
    index = context.join(rows, along)
    cells = (along.position[along.lookup(index)], rows.lookup(index))
    return _Value(np.array(columns)[cells], unit, index, table, along, bounded=masks[cells] if masks.any() else None)


def _noted_unit(context: Context, data: Data, table: str, column: str, stated: Unit | None) -> Unit | None:
    """The unit of a column's numbers, with a warning where its header leaves a doubt."""
    unit, notice = data.read_header(table, column, stated)
    if notice:
        context.warn(notice.code, notice.message)
    return unit


def _note_headers_of_errors(context: Context, data: Data, section: InputSection, value: _Value) -> None:
    """Give the same warnings for the columns that an input's errors read."""
    for error in (section, *section.errors.values()):
        for column, table in columns_of(error):
            with suppress(StudyError):  # it is raised again, under the error's own key, when that is compiled
                unit = value.unit if error.unit is None else parse_unit(error.unit)
                _noted_unit(context, data, data.locate(column, table, value.table or section.data), column, unit)


def _check_above_absolute_zero(section: InputSection, numbers: Array, unit: Unit, index: Index) -> None:
    """Refuse an absolute temperature below 0 K. Kelvins that are not said to be absolute may be a difference."""
    is_absolute = section.temperature == "absolute" or (section.temperature is None and unit.offset != 0)
    below = np.flatnonzero(numbers * unit.factor + unit.offset < -_ZERO_WITHIN)
    if is_absolute and unit.is_temperature and len(below):
        raise StudyError(
            f"{numbers[below[0]]:.12g} {unit.text}{index.where(below)} is below absolute zero. If it is a logger's "
            "code for no reading, list it in missing = [...] on the table and set drop_missing = true. If the input is "
            'a difference of temperatures, set temperature = "difference".'
        )


def _from_list(section: InputSection, stated: Sequence[float] | Mapping[str, float], unit: Unit | None) -> _Value:
    """Numbers along a key: a list, or a table of labels and numbers."""
    labels = section.labels
    if isinstance(stated, Mapping):
        labels = [_label(key) for key in stated]
        stated = list(stated.values())
    along = _along(str(section.along), labels, len(stated))
    return _Value(np.array(stated)[along.position], unit or PURE, along, along=along)


def _label(text: str) -> Label:
    """A key of a TOML table is always text. It is read as an integer where that changes nothing, unlike in "007"."""
    is_integer = text.isascii() and text.isdecimal() and str(int(text[:_LONGEST_INTEGER])) == text
    return int(text) if is_integer else text


def _along(key: str, labels: list[Label] | None, count: int) -> Index:
    """The index of so many entries along a key. Without labels they are numbered from 1."""
    labels = list(range(1, count + 1)) if labels is None else labels
    if not count or len(labels) != count or len(set(labels)) != count:
        raise StudyError(f"needs at least one entry along {key}, and one label of its own for each.")
    return build([key], {key: labels})[0]


def _converted(context: Context, value: _Value, wanted: Unit | None, section: InputSection) -> _Value:
    """The value in the input's unit, where that states one."""
    if wanted is None:
        return value
    if doubt := doubt_about_turns(value.unit, wanted):
        context.warn("cycles_or_radians", doubt)
    unit = value.unit.counting_as(wanted)
    if not unit.matches(wanted):
        raise StudyError(f"the numbers are {unit.described}, but the input is {wanted.described}.")
    shift = 0.0 if section.temperature == "difference" else unit.zero_above(wanted)
    if unit.has_size_of(wanted) and not shift:
        return replace(value, unit=wanted)
    if not value.is_time:
        message = f"the numbers are in {unit.text or '1'}, and are converted to {wanted.text or '1'}."
        context.warn("unit_converted", message)
    return replace(value, numbers=(value.numbers * unit.factor + shift) / wanted.factor, unit=wanted)
