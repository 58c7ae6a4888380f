"""The points of a mean or a line, known by the cells that they come from and not by how their range was written."""

from collections.abc import Hashable, Sequence
from functools import cached_property

from mcuq.sheets.places import Area, Cell
from mcuq.sheets.terms import Number, Term, nominal, tape_of, total


class Constant(float):
    """A number that no input reaches, which remembers what a term would. Arithmetic on it gives a plain float."""

    cell: Cell | None = None  # from which it was read
    origin: Cell | None = None  # of which that cell is a copy, or else the same
    summed: Sequence[Number] = ()  # the arguments of the SUM that gave it


def in_cell(value: float, cell: Cell) -> Constant:
    constant = Constant(value)
    constant.cell = cell
    constant.origin = getattr(value, "origin", None) or cell
    constant.summed = getattr(value, "summed", ())
    return constant


def marked_sum(numbers: Sequence[Number]) -> Number:
    """A sum that becomes a mean where it is divided by its count."""
    if len(numbers) < 2:
        return total(numbers)
    value = Constant(nominal(total(map(nominal, numbers))))
    if (tape := tape_of(numbers)) is not None:
        return tape.term("sum", numbers, float(value), "SUM")
    value.summed = numbers
    return value


def averaged_by(dividend: object, divisor: object) -> Sequence[Number]:
    """The numbers whose mean this quotient is, or none."""
    while isinstance(dividend, Term) and dividend.name == "cell":
        dividend = dividend.args[0]
    is_sum = isinstance(dividend, Term) and dividend.detail == "SUM"
    numbers: Sequence[Number] = getattr(dividend, "args" if is_sum else "summed", ())
    return numbers if divisor == len(numbers) else ()


def _cell_of(number: Number) -> Cell | None:
    if not isinstance(number, Term):
        return getattr(number, "cell", None)
    return number.detail if number.name == "cell" else number.detail[1] if number.name == "input" else None


def _origin_of(number: Number) -> Hashable:
    """A cell that holds only a reference to another is the same reading."""
    if not isinstance(number, Term):
        return getattr(number, "origin", None)
    while number.name == "cell" and isinstance(inner := number.args[0], Term) and inner.name in ("cell", "input"):
        number = inner
    return _cell_of(number)


class Points:
    """The readings of a mean, or the y of a line. `areas` place those that an array formula works out."""

    def __init__(self, numbers: Sequence[Number], areas: Sequence[Area]) -> None:
        self.cells = [cell for number in numbers if (cell := _cell_of(number))]  # of all of them, or of none
        if len(self.cells) < len(numbers):
            self.cells = next((list(area.cells()) for area in areas if area.size == len(numbers)), [])
        places: Sequence[Hashable] = self.cells or [(at, *areas) for at in range(len(numbers))]
        self.readings = tuple(
            _origin_of(number) or (place, nominal(number)) for number, place in zip(numbers, places, strict=True)
        )

    @cached_property
    def key(self) -> Hashable:
        """Equal for the same readings in any order, unless one of them counts twice."""
        distinct = frozenset(self.readings)
        return distinct if len(distinct) == len(self.readings) else self.readings

    @cached_property
    def along(self) -> str:
        """The key that tells them apart: "row" down one column, "column" along one row, and otherwise none."""
        if len(set(self.cells)) == len(self.readings):
            for key, fixed in (("row", "column"), ("column", "row")):
                if len({(cell.sheet, getattr(cell, fixed)) for cell in self.cells}) == 1:
                    return key
        return ""

    @cached_property
    def occasions(self) -> tuple[Hashable, ...]:
        """The row or the column of each, which it shares with readings that may be simultaneous."""
        if not self.along:
            return self.readings
        return tuple((cell.sheet, self.along, getattr(cell, self.along)) for cell in self.cells)
