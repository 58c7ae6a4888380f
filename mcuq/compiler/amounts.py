"""The size of an error, in all the ways that people state it."""

import functools
import re
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.data import Data
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.index import SCALAR, Index
from mcuq.study.schema import Amount, ColumnAmount, ErrorSection, RepeatsAmount
from mcuq.units.stated import split_number
from mcuq.units.unit import Unit, parse_unit

_FRACTION = re.compile(
    r"(%|ppm)\s*(?:(?:of\s+)?(?:the\s+)?"
    r"(?:(?P<reading>reading|rdg|value)|(?P<span>f\.?s\.?|full[ _-]scale|range|span)))?",
    re.I,
)
_PARTS = {"%": 0.01, "ppm": 1e-6}
_DIGITS = re.compile(r"digits?|counts?|dgts?|lsd", re.I)


@dataclass(frozen=True)
class Reading:
    """What an error is attached to."""

    name: str
    numbers: Quantity  # constant, in `unit`
    unit: Unit
    table: str | None = None
    along: Index | None = None
    has_value: bool = True
    keys: list[str] | None = None  # the coarser keys that its column was collapsed to


@dataclass(frozen=True)
class Size:
    """An amount in SI. `sign` is the reading's where the amount is a plain fraction of it."""

    amount: Quantity
    sign: Quantity | None = None
    dof: float | None = None
    per_row: bool = False  # read from a column, so that each row is an estimate of its own
    mixed: bool = False  # partly a fraction of the reading, partly fixed


class Amounts:
    """Reads the amounts of one error section."""

    def __init__(self, context: Context, data: Data, reading: Reading, section: ErrorSection) -> None:
        self.context, self.data, self.reading, self.section = context, data, reading, section
        self.unit = reading.unit if section.unit is None else self.checked(parse_unit(section.unit))

    def checked(self, unit: Unit) -> Unit:
        if not unit.matches(self.reading.unit):
            raise StudyError(
                f"the error is {unit.described}, but {self.reading.name} is {self.reading.unit.described}."
            )
        return unit

    def constant(self, values: float | Array, index: Index = SCALAR) -> Quantity:
        return Quantity(self.context.graph.constant(values), index)

    def size(self, stated: Amount) -> Size:
        if isinstance(stated, ColumnAmount):
            size = self._column(stated)
        elif isinstance(stated, RepeatsAmount):
            size = self._repeats(stated)
        elif isinstance(stated, list):
            size = self._listed(stated)
        else:
            size = self._terms(stated)
        negative = np.flatnonzero(size.amount.nominal < 0)
        if len(negative):
            raise StudyError(f"must not be negative{size.amount.index.where(negative)}.")
        return size

    def absolute(self, stated: float | str) -> float:
        """A number with or without a unit, in SI, as a difference."""
        number, rest = split_number(stated) if isinstance(stated, str) else (stated, "")
        if rest in _PARTS and rest != self.reading.unit.text and self.reading.has_value:
            readings = np.abs(self.reading.numbers.nominal)
            if np.ptp(readings):
                raise StudyError(f'"{stated}" of readings that differ has no one size. Use half_width or u.')
            return number * _PARTS[rest] * float(readings[0]) * self.reading.unit.factor
        return number * (self.checked(parse_unit(rest)) if rest else self.unit).factor

    def as_value(self, stated: float | str) -> float:
        """The same as a value of the input: in SI, but from the zero of the input's own scale."""
        rest = split_number(stated)[1] if isinstance(stated, str) else ""
        own, unit = parse_unit(rest) if rest else self.unit, self.reading.unit
        return self.absolute(stated) + (0.0 if own.is_difference or unit.is_difference else own.offset - unit.offset)

    def column(self, table: str, name: str) -> Quantity:
        """A column of constants, on the input's own keys where it has coarser ones."""
        index, values = self.data.indexes[table], self.data.numbers(table, name)
        if self.reading.keys is not None and set(self.reading.keys) <= set(index.columns):
            index, values = index.collapse(values, self.reading.keys)
        return self.constant(values, index)

    def _relative(self, amount: Quantity, per_row: bool = False) -> Size:
        numbers = self.reading.numbers
        return Size(amount, numbers.with_node(1 - 2 * (numbers.node < 0)), per_row=per_row)

    def _terms(self, stated: float | str) -> Size:
        """A sum such as "0.5 % + 2 digits", or the greater of several, as in "2 K or 2 %"."""
        options = re.split(r"\s+or\s+", re.sub(r",?\s*whichever is (greater|larger)\s*$", "", str(stated)))
        if len(options) > 1:
            index, nodes = self.context.align(*(self._terms(option).amount for option in options))
            return Size(Quantity(functools.reduce(functools.partial(apply, "maximum"), nodes), index), mixed=True)
        fraction = fixed = 0.0
        text = re.sub(r"^\s*(?:±|\+/-)\s*\((.*)\)\s*$", r"\1", str(stated))
        for term in re.split(r"(?<=[^\s/])(?<![0-9][eE])\s*\+(?!/?-)", text):
            number, rest = split_number(term)
            if number < 0:
                raise StudyError(f"must not be negative, but is {stated!r}.")
            if match := _FRACTION.fullmatch(rest):
                part = number * _PARTS[match[1].lower()]
                if match["span"]:
                    fixed += part * self._needed("full_scale", term)
                    continue
                fraction += part
                if not match["reading"] and self.reading.unit.is_pure and self.reading.unit.factor != 1 and rest in (
                    self.reading.unit.text,
                    self.reading.unit.text.replace("percent", "%"),
                ):  # fmt: skip
                    self.context.warn(
                        "percent_of_reading",
                        f'"{term.strip()}" is taken of the reading, which is itself in {rest}. For points, write the '
                        f'bare number {number:g}; to confirm, write "{term.strip()} of reading".',
                    )
            elif _DIGITS.fullmatch(rest):
                fixed += number * self._needed("digit", term)
            else:
                fixed += self.absolute(term)
        if not fraction:
            return Size(self.constant(fixed))
        numbers = self.reading.numbers
        if not numbers.nominal.any() and not fixed:
            self.context.warn("zero_uncertainty", f"{stated} of a reading of 0 is 0. Give an absolute amount.")
        amount = numbers.with_node(abs(numbers.node) * (fraction * self.reading.unit.factor) + fixed)
        return Size(amount, mixed=True) if fixed else self._relative(amount)

    def _needed(self, key: str, term: str) -> float:
        stated = getattr(self.section, key)
        if stated is None or self.absolute(stated) <= 0:
            raise StudyError(f'"{term.strip()}" needs a positive {key} = ... beside it.')
        return self.absolute(stated)

    def _listed(self, stated: list[float | str]) -> Size:
        along, numbers = self.reading.along, self.reading.numbers
        if along is None:
            raise StudyError('a list needs a key to run along, such as along = "station". For rows, name a column.')
        if len(stated) != len(along):
            raise StudyError(f"has {len(stated)} entries for {len(along)} labels along {along.keys[0]}.")
        sizes = [self._terms(stated[at]) for at in along.position]
        if all(size.amount.node.rows == 1 for size in sizes):
            return Size(self.constant(np.array([size.amount.nominal[0] for size in sizes]), along))
        table = np.array([np.broadcast_to(size.amount.nominal, len(numbers.index)) for size in sizes])
        chosen = table[self.context.lookup(along, numbers.index), np.arange(len(numbers.index))]
        return Size(self.constant(chosen, numbers.index), sizes[0].sign if all(s.sign for s in sizes) else None)

    def _column(self, stated: ColumnAmount) -> Size:
        table = self.data.locate(stated.column, stated.data, self.reading.table)
        values, header = self.column(table, stated.column), self.data.tables[table].unit(stated.column)
        if header in _PARTS and self.reading.unit.text != header:
            index, (parts, numbers) = self.context.align(values, self.reading.numbers)
            amount = parts * abs(numbers) * (_PARTS[header] * self.reading.unit.factor)
            return self._relative(Quantity(amount, index), per_row=True)
        unit = self.data.unit(table, stated.column, self.unit) or self.unit
        return Size(values.with_node(values.node * unit.factor), per_row=True)

    def _repeats(self, stated: RepeatsAmount) -> Size:
        squares, dof = 0.0, 0
        for column in [stated.repeats] if isinstance(stated.repeats, str) else stated.repeats:
            table = self.data.locate(column, stated.data)
            values = self.data.numbers(table, column) * (self.data.unit(table, column, self.unit) or self.unit).factor
            groups = Groups(self.data.indexes[table].group(stated.by)[1])
            squares += float(((values - (groups.total(values) / groups.sizes)[groups.member]) ** 2).sum())
            dof += len(values) - groups.count
        if dof < 1:
            raise StudyError("repeats need at least two readings at one setting.")
        return Size(self.constant(np.sqrt(squares / dof)), dof=dof)
