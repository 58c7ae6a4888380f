"""The size of an error, in all the ways that people state it."""

import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.compiler.amount_expressions import Evaluated, evaluate
from mcuq.compiler.data import Data
from mcuq.compiler.workbook import NO_WORKBOOK
from mcuq.expressions.angles import note_readings
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.index import SCALAR, Index
from mcuq.study.schema import Amount, CellsAmount, ColumnAmount, ErrorSection, ExpressionAmount, RepeatsAmount
from mcuq.units.stated import split_number
from mcuq.units.unit import Unit, parse_unit

_FRACTION = re.compile(
    r"(%|ppm)\s*(?:(?:of\s+)?(?:the\s+)?"
    r"(?:(?P<reading>reading|rdg|value)|(?P<span>f\.?s\.?|full[ _-]scale|range|span)))?",
    re.I,
)
_PARTS = {"%": 0.01, "ppm": 1e-6}
_DIGITS = re.compile(r"digits?|counts?|dgts?|lsd", re.I)
_WHICHEVER = re.compile(r",?\s*whichever is (greater|larger)\s*$")
_OR = re.compile(r"\s+or\s+")
_BRACKETED = re.compile(r"^\s*(?:±|\+/-)\s*\((.*)\)\s*$")  # as in "±(0.5 % + 2 digits)"
_PLUS = re.compile(r"(?<=[^\s/])(?<![0-9][eE])\s*\+(?!/?-)")  # between terms, and so not that of "1e+3" or "+/-"

_SIGNED_NUMBER = r"([-+−])((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
# Two signed numbers, each with or without a unit. A sign within a unit, as in "m s-1", follows no space or slash.
_TWO_SIDES = re.compile(rf"\s*{_SIGNED_NUMBER}(?:(.*?)[\s/,]+)?{_SIGNED_NUMBER}(.*)")
# The deviations of a fit on a drawing, which may lie on one side: "+0.2/+0.1", "0/-0.1 mm".
_DEVIATION = r"([-+−][0-9]*\.?[0-9]+|0)\s*([^\d\s/+−-]*)"
_DEVIATIONS = re.compile(rf"\s*{_DEVIATION}\s*/\s*{_DEVIATION}\s*")


class Sides(NamedTuple):
    """The two amounts of an asymmetric error, without their signs."""

    above: str
    below: str


def sides_of(stated: Amount | None) -> Sides | None:
    """The sides of a text such as "+0.2/-0.1" or "-1 +2 mm". A unit at the end serves both."""
    match = _TWO_SIDES.fullmatch(stated) if isinstance(stated, str) else None
    if match is None:
        return None
    first_sign, first, first_unit, second_sign, second, second_unit = match.groups("")
    if (first_sign == "+") == (second_sign == "+"):
        return None
    first += first_unit if first_unit.strip() else second_unit
    second += second_unit
    return Sides(first, second) if first_sign == "+" else Sides(second, first)


def _refuse_one_sided(stated: str) -> None:
    """Two deviations that do not lie either side of the value are limits, and no uncertainty."""
    match = _DEVIATIONS.fullmatch(stated.replace("−", "-"))
    if match is None:
        return
    first, first_unit, second, second_unit = match.groups()
    deviations = sorted([(float(first), first_unit or second_unit), (float(second), second_unit)])
    limits = ", ".join(f'"{number:.12g} {unit}"' if unit else f"{number:.12g}" for number, unit in deviations)
    raise StudyError(
        f'"{stated}" does not have one side above the value and one below, as "+0.2/-0.1" has. '
        f"For a tolerance, write limits = [{limits}]."
    )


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
    temperature: str | None = None  # as its input states it
    scope: Scope | None = None  # what the expressions in its errors name
    bounded: Array | None = None  # a mask of the rows that are half of a limit of detection, if there are any


@dataclass(frozen=True)
class Size:
    """An amount in SI. `sign` is the reading's where the amount is a plain fraction of it."""

    amount: Quantity
    sign: Quantity | None = None
    dof: float | None = None
    per_row: bool = False  # read from a column, so that each row is an estimate of its own
    mixed: bool = False  # follows the reading, but is no plain fraction of it


class _Term(NamedTuple):
    """One term of an amount, which is `fraction * |reading| + fixed`."""

    fraction: float = 0.0
    fixed: float = 0.0  # in SI


class Amounts:
    """Reads the amounts of one error section."""

    def __init__(self, context: Context, data: Data, reading: Reading, section: ErrorSection) -> None:
        self.context = context
        self.data = data
        self.reading = reading
        self.section = section
        self.unit = reading.unit if section.unit is None else self.checked(parse_unit(section.unit))

    def checked(self, unit: Unit) -> Unit:
        """The unit, if it is of the reading's kind."""
        if not unit.matches(self.reading.unit):
            raise StudyError(
                f"the error is {unit.described}, but {self.reading.name} is {self.reading.unit.described}."
            )
        return unit

    def constant(self, values: float | Array, index: Index = SCALAR) -> Quantity:
        return Quantity(self.context.graph.constant(values), index)

    def size(self, stated: Amount) -> Size:
        """An amount in any of its forms: a column, repeats, an expression, a list along a key, a number or a text."""
        if isinstance(stated, ColumnAmount):
            size = self._column(stated)
        elif isinstance(stated, RepeatsAmount):
            size = self._repeats(stated)
        elif isinstance(stated, ExpressionAmount):
            size = self._expression(stated)
        elif isinstance(stated, CellsAmount):
            size = self._cells(stated)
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
        stated_unit = parse_unit(rest) if rest else self.unit
        return self.absolute(stated) + stated_unit.zero_above(self.reading.unit)

    def column(self, table: str, name: str) -> Quantity:
        """A column of constants, on the input's own keys where it has coarser ones."""
        index = self.data.indexes[table]
        values = self.data.numbers(table, name)
        if self.reading.keys is not None and set(self.reading.keys) <= set(index.columns):
            index, values = index.collapse(values, self.reading.keys)
        return self.constant(values, index)

    def evaluated(self, stated: ExpressionAmount) -> Evaluated:
        """An expression as a constant of this study, on the input's own keys where it has coarser ones."""
        reading = self.reading
        assert reading.scope is not None
        apart = reading.scope.context
        numbers = apart.graph.constant(reading.numbers.node.value)
        own = from_magnitude(numbers, reading.numbers.index, reading.unit, reading.temperature)
        apart.warnings.clear()  # the study gives those of its inputs and equations itself
        found = evaluate(stated, reading.scope.child({reading.name: own}), self.data, reading.name, reading.table)
        if found.follows_reading and not reading.has_value:
            raise StudyError(f"{reading.name} has no value that this could be worked out from. Give it one.")
        for _, code, message in apart.warnings:
            self.context.warn(code, message)
        self.context.models.update(apart.models)
        index = found.quantity.index
        values = found.quantity.nominal
        if reading.keys is not None and set(reading.keys) <= set(index.columns):
            index, values = index.collapse(values, reading.keys)
        return found._replace(quantity=found.quantity.with_node(self.context.graph.constant(values), index))

    def _expression(self, stated: ExpressionAmount) -> Size:
        """Like a bare number or a bare column, an expression in which nothing has a unit is in the error's own."""
        found = self.evaluated(stated)
        value = found.quantity
        if value.is_absolute:
            raise StudyError("this is an absolute temperature, but an error is a difference. Use delta_degC for it.")
        if not found.is_bare and value.unit.is_pure and not self.unit.is_pure:
            raise StudyError(
                f"this is a pure number, but {self.reading.name} is {self.reading.unit.described}. For a fraction of "
                f"the reading, multiply by abs({self.reading.name}); or give it a unit, as in "
                f"quantity(..., '{self.unit.difference().text}')."
            )
        if not found.is_bare:
            self.checked(value.unit)
        amount = Quantity(value.node * (self.unit.factor if found.is_bare else 1), value.index)
        return Size(amount, per_row=found.per_row, mixed=found.follows_reading)

    def _cells(self, stated: CellsAmount) -> Size:
        """Like a bare column, cells are in the error's own unit."""
        workbook = self.data.workbook
        if workbook is None:
            raise StudyError(NO_WORKBOOK)
        _, numbers = workbook.beside(stated.cells, workbook.inputs.get(self.reading.name))
        if len(numbers) == 1:
            return Size(self.constant(numbers * self.unit.factor))
        index = self.reading.numbers.index
        if len(index) != len(numbers):
            raise StudyError(f"{stated.cells} gives {len(numbers)} amounts for {len(index)} values. Name one cell.")
        return Size(self.constant(numbers[index.shown.argsort()] * self.unit.factor, index), per_row=True)

    def _relative(self, amount: Quantity, per_row: bool = False) -> Size:
        """The size of an amount that is a plain fraction of the reading."""
        numbers = self.reading.numbers
        sign = numbers.with_node(1 - 2 * (numbers.node < 0))  # +1 for a reading of zero
        return Size(amount, sign, per_row=per_row)

    def _terms(self, stated: float | str) -> Size:
        """A sum such as "0.5 % + 2 digits", or the greater of several, as in "2 K or 2 %"."""
        if sides := sides_of(stated):
            raise StudyError(
                f'"{stated}" is asymmetric, which only a single u or U of a study may be. '
                f'For a tolerance, write limits = ["-{sides.below.strip()}", "{sides.above.strip()}"].'
            )
        _refuse_one_sided(str(stated))
        options = _OR.split(_WHICHEVER.sub("", str(stated)))
        if len(options) > 1:
            index, nodes = self.context.align(*(self._terms(option).amount for option in options))
            return Size(Quantity(functools.reduce(functools.partial(apply, "maximum"), nodes), index), mixed=True)
        fraction = 0.0
        fixed = 0.0
        for text in _PLUS.split(_BRACKETED.sub(r"\1", str(stated))):
            term = self._term(text, stated)
            fraction += term.fraction
            fixed += term.fixed
        if not fraction:
            return Size(self.constant(fixed))
        numbers = self.reading.numbers
        if not numbers.nominal.any() and not fixed:
            self.context.warn("zero_uncertainty", f"{stated} of a reading of 0 is 0. Give an absolute amount.")
        amount = numbers.with_node(abs(numbers.node) * (fraction * self.reading.unit.factor) + fixed)
        return Size(amount, mixed=True) if fixed else self._relative(amount)

    def _term(self, text: str, whole: float | str) -> _Term:
        """One term of the sum `whole`: digits, an absolute amount, or a fraction of the span or of the reading."""
        number, rest = split_number(text)
        if number < 0:
            raise StudyError(f"must not be negative, but is {whole!r}.")
        if _DIGITS.fullmatch(rest):
            return _Term(fixed=number * self._needed("digit", text))
        match = _FRACTION.fullmatch(rest)
        if match is None:
            return _Term(fixed=self.absolute(text))
        fraction = number * _PARTS[match[1].lower()]
        if match["span"]:
            return _Term(fixed=fraction * self._needed("full_scale", text))
        if not match["reading"] and self._reading_is_in(rest):
            self.context.warn(
                "percent_of_reading",
                f'"{text.strip()}" is taken of the reading, which is itself in {rest}. For points, write the '
                f'bare number {number:g}; to confirm, write "{text.strip()} of reading".',
            )
        return _Term(fraction=fraction)

    def _reading_is_in(self, symbol: str) -> bool:
        """Whether the reading's own unit is this % or ppm."""
        unit = self.reading.unit
        return unit.is_pure and unit.factor != 1 and symbol in (unit.text, unit.text.replace("percent", "%"))

    def _needed(self, key: str, term: str) -> float:
        """The section's `digit` or `full_scale`, in SI."""
        stated = getattr(self.section, key)
        if stated is None or self.absolute(stated) <= 0:
            raise StudyError(f'"{term.strip()}" needs a positive {key} = ... beside it.')
        return self.absolute(stated)

    def _listed(self, stated: list[float | str]) -> Size:
        """An amount for each label of the key that the input runs along."""
        along = self.reading.along
        numbers = self.reading.numbers
        if along is None:
            hint = ' An asymmetric error is written u = "+0.2/-0.1".' if len(stated) == len(Sides._fields) else ""
            raise StudyError(
                f'a list needs a key to run along, such as along = "station". For rows, name a column.{hint}'
            )
        if len(stated) != len(along):
            raise StudyError(f"has {len(stated)} entries for {len(along)} labels along {along.keys[0]}.")
        sizes = [self._terms(stated[at]) for at in along.position]
        if all(size.amount.node.rows == 1 for size in sizes):
            return Size(self.constant(np.array([size.amount.nominal[0] for size in sizes]), along))
        # Some entries depend on the reading. Each row takes its label's entry from a table of (labels, rows).
        table = np.array([np.broadcast_to(size.amount.nominal, len(numbers.index)) for size in sizes])
        chosen = table[self.context.lookup(along, numbers.index), np.arange(len(numbers.index))]
        return Size(self.constant(chosen, numbers.index), sizes[0].sign if all(s.sign for s in sizes) else None)

    def _column(self, stated: ColumnAmount) -> Size:
        """An amount for each row. A column in % or ppm is a fraction of the reading, unless that has the same unit."""
        table = self.data.locate(stated.column, stated.data, self.reading.table)
        values = self.column(table, stated.column)
        header = self.data.tables[table].unit(stated.column)
        if header in _PARTS and self.reading.unit.text != header:
            index, (parts, numbers) = self.context.align(values, self.reading.numbers)
            amount = parts * abs(numbers) * (_PARTS[header] * self.reading.unit.factor)
            return self._relative(Quantity(amount, index), per_row=True)
        unit = self.data.unit(table, stated.column, self.unit) or self.unit
        return Size(values.with_node(values.node * unit.factor), per_row=True)

    def _repeats(self, stated: RepeatsAmount) -> Size:
        """The pooled standard deviation of repeats at several settings, √(Σ (x - mean)² / Σ (n - 1))."""
        squares = 0.0
        dof = 0
        for column in [stated.repeats] if isinstance(stated.repeats, str) else stated.repeats:
            table = self.data.locate(column, stated.data)
            numbers = self.data.numbers(table, column)
            unit = self.data.unit(table, column, self.unit) or self.unit
            values = numbers * unit.factor
            _, member = self.data.indexes[table].group(stated.by)
            groups = Groups(member)
            note_readings(self.context, values, unit, groups)
            means = groups.total(values) / groups.sizes
            squares += float(((values - means[member]) ** 2).sum())
            dof += len(values) - groups.count
        if dof < 1:
            raise StudyError("repeats need at least two readings at one setting.")
        return Size(self.constant(np.sqrt(squares / dof)), dof=dof)
