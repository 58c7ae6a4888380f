"""From cells to numbers: decimal marks, thousands, percentages and missing readings."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.tables.cells import Cell, Special, clean, is_missing, quoted, text_of
from mcuq.tables.headers import DIMENSIONLESS, is_unit, same_unit

_EXPONENT = r"(?:[eE][-+]?[0-9]+|[dD][-+][0-9]+)?"  # Fortran writes 1.5D+03
_OTHER = {".": ",", ",": "."}
# For each decimal mark: a number whose thousands may be set apart by the other mark, a blank or an apostrophe.
_NOTATION = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9][0-9]{{0,2}}(?P<group>[{other} '’])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*|[0-9]+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, other in _OTHER.items()
}
# The usual cell, which is read without the search for units and thousands.
_SIMPLE = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?(?:[eE][-+]?[0-9]+)?") for mark in _OTHER}
# A number and what follows it, such as a unit.
_SUFFIXED = re.compile(rf"([-+]?[.,]?[0-9](?:[0-9.,]| [0-9]{{3}})*+{_EXPONENT}) ?([^\d\s.,:/+-].*)")
_MINUS_SIGNS = str.maketrans("−–", "--")


KINDS = ("", "missing", "text", "ambiguous", "formula")  # of a Problem; the first stands for none


class Problem(NamedTuple):
    """Why a cell is no number."""

    kind: str
    message: str


@dataclass(frozen=True)
class Marks:
    """What the cells of one column show about its decimal mark."""

    decimal: dict[str, str]  # each mark that is surely decimal somewhere, with a cell that shows it
    grouped: bool  # some cell surely has a point or comma between thousands


def _ascii(text: str) -> str:
    """Full-width digits and typographic minus signs as a keyboard has them. A raised ² stays what it is."""
    if text.isascii():
        return text
    wide = (unicodedata.normalize("NFKC", char) if "\uff01" <= char <= "\uff5e" else char for char in text)
    return "".join(wide).translate(_MINUS_SIGNS)


def _number_and_suffix(text: str) -> tuple[str, str]:
    """A cell's number and whatever follows it."""
    text = _ascii(text)
    match = _SUFFIXED.fullmatch(text)
    if match and not _readings(text):
        return match[1], match[2]
    return text, ""


def _readings(text: str) -> dict[str, float]:
    """The value of a number under each decimal mark that allows it."""
    return {
        mark: float(re.sub(f"[{_OTHER[mark]} '’]", "", text).replace(",", ".").lower().replace("d", "e"))
        for mark, notation in _NOTATION.items()
        if notation.fullmatch(text)
    }


def find_marks(cells: Sequence[Cell]) -> Marks:
    """Look through a column for cells that can be read one way only."""
    decimal: dict[str, str] = {}
    grouped = False
    for cell in dict.fromkeys(cells):
        if not isinstance(cell, str) or cell.isdigit():
            continue
        if len(decimal) == 1 and _SIMPLE[next(iter(decimal))].fullmatch(cell):
            continue
        number = _number_and_suffix(cell)[0]
        readings = _readings(number)
        if len(readings) == 1:
            (mark,) = readings
            decimal.setdefault(mark, cell)
            grouped |= _OTHER[mark] in number
    return Marks(decimal, grouped)


@dataclass(frozen=True)
class ColumnReader:
    """Reads the cells of one column of one file."""

    column: str
    unit: str | None
    marks: Marks
    setting: str | None  # the study's `decimal`
    usual: str | None  # the decimal mark of the rest of the file, where that is clear
    missing: Sequence[Cell]
    percent: bool = False  # some cell of the column ends in %

    def may_refuse(self, values: np.ndarray) -> np.ndarray:
        """A mask of the plain numbers that must be read one by one, since they may stand for no reading."""
        mask = ~np.isfinite(values)
        for cell in self.missing:
            for number in _readings(_ascii(clean(text_of(cell)))).values():
                mask |= values == number
        return mask

    def read(self, cells: Sequence[Cell]) -> tuple[np.ndarray, list[Problem | None]]:
        """Each cell's value, and its Problem or None."""
        texts = [text_of(cell) for cell in cells]
        percent = self.percent
        mark = self.setting or next((mark for mark in _OTHER if self._mark(mark) == mark), None)
        simple = _SIMPLE[mark].fullmatch if mark and not percent else None
        absent = {clean(text_of(cell)) for cell in self.missing}
        # A listed number stands for no reading however it is written: -999 covers -999.0.
        sentinels = {float(text) for text in absent if _SIMPLE["."].fullmatch(text)}
        values = np.full(len(cells), np.nan)
        problems: list[Problem | None] = [None] * len(cells)
        for row, cell in enumerate(cells):
            result: float | Problem
            if texts[row] in absent:
                result = Problem("missing", f"{quoted(text_of(cell))} stands for no reading.")
            elif simple and isinstance(cell, str) and simple(cell):
                result = float(cell.replace(",", "."))
            else:
                result = self._cell(cell, percent)
            if isinstance(result, Problem):
                problems[row] = result
            elif result in sentinels:
                problems[row] = Problem("missing", f"{quoted(text_of(cell))} stands for no reading.")
            elif math.isfinite(result):
                values[row] = result
            else:
                problems[row] = Problem("text", f"{quoted(text_of(cell))} is not a finite number.")
        return values, problems

    def _mark(self, written: str) -> str | None:
        """The decimal mark by which to read a number such as 1,234, whose one mark is `written`."""
        if len(self.marks.decimal) == 1:
            (mark,) = self.marks.decimal
            # A mark is taken to separate thousands only where the column surely does that elsewhere.
            return mark if mark == written or self.marks.grouped else None
        return written if not self.marks.decimal and self.usual == written else None

    def _cell(self, cell: Cell, percent: bool) -> float | Problem:
        """Read a cell that is no simple number."""
        text = text_of(cell)
        if is_missing(cell):
            return Problem("missing", f"{quoted(text)} is not a reading." if text else "the cell is empty.")
        if isinstance(cell, Special) and cell.kind == "formula":
            return Problem("formula", "the formula has no saved value. Open the workbook in a spreadsheet and save it.")
        if isinstance(cell, Special) and cell.kind == "date":
            return Problem("text", f"{quoted(text)} is a date or a time. Format the cell as a number and check it.")
        if isinstance(cell, Special):
            return self._in_column_unit(cell.value, "%", text, percent)
        number, suffix = _number_and_suffix(text)
        value = self._number(number, text) if isinstance(cell, str) else float(text)
        if isinstance(value, Problem):
            return value
        return self._in_column_unit(value, suffix, text, percent)

    def _in_column_unit(self, value: float, suffix: str, text: str, percent: bool) -> float | Problem:
        """A value that is written with `suffix`. `percent` says whether any cell of the column ends in %."""
        if not suffix:
            mixed = Problem("text", f"{quoted(text)} stands among percentages. Write all of the column one way.")
            return mixed if percent and self.unit in (None, "%") else value
        if self.unit is not None and same_unit(suffix, self.unit):
            return value
        if suffix == "%" and self.unit == DIMENSIONLESS:
            return value / 100
        if not is_unit(suffix):
            return Problem("text", f"{quoted(text)} is not a number.")
        if self.unit is not None:
            return Problem("text", f'{quoted(text)} is not in the unit of its column, "{self.unit}".')
        fix = f'Set units = {{ "{self.column}" = "{suffix}" }} to read it as {value:g} {suffix}'
        if suffix == "%":
            return Problem("text", f'{quoted(text)} is a percentage. {fix}, or "1" to read it as {value / 100:g}.')
        return Problem("text", f"{quoted(text)} carries a unit. {fix}.")

    def _number(self, number: str, text: str) -> float | Problem:
        """Read the digits of the cell `text`, by the one decimal mark that can be meant."""
        readings = _readings(number)
        if not readings:
            finite = "finite " if number.casefold().lstrip("+-") in ("inf", "infinity", "∞") else ""
            return Problem("text", f"{quoted(text)} is not a {finite}number.")
        if self.setting:
            wrong = Problem("ambiguous", f'{quoted(text)} is not a number when decimal = "{self.setting}".')
            return readings.get(self.setting, wrong)
        if "." not in number and "," not in number:
            return readings["."]
        if len(self.marks.decimal) == 2:
            examples = " and ".join(map(quoted, self.marks.decimal.values()))
            return Problem("ambiguous", f"the column mixes decimal marks, as in {examples}. Write them one way.")
        if len(readings) == 1:
            return next(iter(readings.values()))
        if mark := self._mark("." if "." in number else ","):
            return readings[mark]
        return Problem(
            "ambiguous",
            f'{quoted(text)} is ambiguous. Set decimal = "." to read it as {readings["."]:g}, '
            f'or decimal = "," to read it as {readings[","]:g}.',
        )
