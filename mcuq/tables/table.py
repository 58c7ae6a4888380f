"""A table that has been read. A bad cell is refused only when the study asks for it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing, suggest
from mcuq.tables.cells import clean, quoted
from mcuq.tables.codes import is_overload
from mcuq.tables.headers import Header, matching
from mcuq.tables.labels import without_rounding
from mcuq.tables.loose_units import header_unit, named_columns
from mcuq.tables.numbers import Problem
from mcuq.tables.section import Label
from mcuq.tables.text import Doubt

_CODE = re.compile(r"[-+]?0\d|\+")  # "007" and "+45" are names, not amounts
_EXACT_INTEGERS = 2**53  # below this, a float holds every whole number
_MOST_PLACES = 6  # in one message


@dataclass(frozen=True, eq=False)
class Column:
    """Three arrays with an entry for each row: the text, the value, and the Problem or None."""

    header: Header
    texts: np.ndarray
    values: np.ndarray
    problems: np.ndarray
    unit_problem: str = ""
    implied: bool = False  # "row", "file" and "sheet", which no header names

    @property
    def stored_form(self) -> tuple[Any, ...]:
        """The column as checkpoints of format 1 digest it. It must stay the same, whatever becomes of the class."""
        header = (self.header.name, self.header.unit, self.header.written)
        problems = [None if problem is None else (problem.kind, problem.message) for problem in self.problems]
        return ("Column", []), header, self.texts, self.values, problems, self.unit_problem, self.implied

    def take(self, rows: np.ndarray) -> "Column":
        """Some of the rows."""
        return replace(self, texts=self.texts[rows], values=self.values[rows], problems=self.problems[rows])

    def is_amount(self, row: int) -> bool:
        """Whether a cell is a plainly written number."""
        text = self.texts[row]
        return self.problems[row] is None and text[-1].isdigit() and not _CODE.match(text)


@dataclass(frozen=True)
class Provenance:
    """A file or sheet that gave rows."""

    name: str
    word: str = "row"  # what a run is in that file
    doubt: Doubt | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of equal length, whose `keys` identify each row."""

    name: str
    keys: tuple[str, ...]
    files: tuple[Path, ...]
    understood: str
    notices: tuple[Notice, ...]
    _columns: tuple[Column, ...] = field(repr=False)
    _provenances: tuple[Provenance, ...] = field(repr=False)
    _provenance_indices: np.ndarray = field(repr=False)  # (rows,): the file or sheet that each row is from
    _row_numbers: np.ndarray = field(repr=False)  # (rows,): each row's number there

    def __len__(self) -> int:
        return len(self._row_numbers)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns, without their units."""
        return tuple(column.header.name for column in self._columns if not column.implied)

    @property
    def contents(self) -> tuple[tuple[Any, ...], ...]:
        """All that was read, as plain values. Checkpoints hold its digest."""
        return tuple(column.stored_form for column in self._columns)

    @property
    def all_columns(self) -> tuple[Column, ...]:
        """The columns that a header names, even those that share a name."""
        return tuple(column for column in self._columns if not column.implied)

    def doubt(self, text: str) -> str:
        """Why this text of the file may be misread in an unknown code page, or ""."""
        return next((doubt.message for doubt in self._doubts() if doubt.touches(text)), "")

    def has(self, column: str) -> bool:
        """Whether some column goes by this name."""
        return bool(self._matches(column))

    def numbers(self, column: str) -> np.ndarray:
        """A column's finite values, in a new array."""
        cells = self.column(column)
        bad = np.flatnonzero(np.isnan(cells.values))
        if len(bad):
            raise StudyError(self._bad_cells_message(cells, bad))
        overloads = np.flatnonzero(is_overload(cells.values))
        if len(overloads):
            codes = ", ".join(map(repr, dict.fromkeys(cells.values[overloads].tolist())))
            raise StudyError(
                f'{self.places(overloads)}, "{cells.header.name}": {quoted(cells.texts[overloads[0]])} is a code for '
                f"an overload or for no reading. Set missing = [{codes}] and drop_missing = true to leave it out."
            )
        return cells.values.copy()

    def labels(self, column: str) -> list[Label]:
        """A column's cells as names: numbers if all are plainly written numbers, and else text. Empty is ""."""
        cells = self.column(column)
        filled = [row for row, text in enumerate(cells.texts) if text]
        kinds = [cells.problems[row] and cells.problems[row].kind for row in filled]
        if "formula" in kinds:
            raise StudyError(self._cell_message(cells, filled[kinds.index("formula")]))
        if "ambiguous" in kinds and set(kinds) <= {"ambiguous", None}:
            raise StudyError(self._cell_message(cells, filled[kinds.index("ambiguous")]))
        if all(map(cells.is_amount, filled)):
            values = without_rounding(cells.values.tolist())
            return [_amount(text, value) for text, value in zip(cells.texts, values, strict=True)]
        for row in filled:
            doubt = self._provenance(row).doubt
            if doubt and not cells.implied and doubt.touches(cells.texts[row]):
                raise StudyError(f'{self.place(row)}, column "{cells.header.name}": {doubt.message}')
        return list(cells.texts)

    def unit(self, column: str) -> str | None:
        """A column's unit as text, "1" where it is marked as dimensionless, or None where nothing gives one."""
        cells = self.column(column)
        if cells.unit_problem:
            raise StudyError(cells.unit_problem)
        return header_unit(cells.header, clean(column), self.columns)

    def place(self, row: int) -> str:
        """Where the row with this index came from, such as `runs.csv, row 7`."""
        provenance = self._provenance(row)
        return f"{provenance.name}, {provenance.word} {self._row_numbers[row]}"

    def places(self, rows: Sequence[int] | np.ndarray) -> str:
        """Where several rows came from."""
        indices = np.asarray(rows)
        if len(set(self._provenance_indices[indices])) > 1:
            return listing((self.place(row).replace(", ", " ") for row in rows), _MOST_PLACES)
        provenance = self._provenance(rows[0])
        word = f"{provenance.word}s" if len(rows) > 1 else provenance.word
        return f"{provenance.name}, {word} {listing(self._row_numbers[indices])}"

    def column(self, name: str) -> Column:
        """The one column that a name means."""
        matches = self._matches(name)
        if not matches:
            doubts = self._doubts()
            unsure = f" {doubts[0].message}" if doubts and any(map(doubts[0].touches, self.columns)) else ""
            raise StudyError(f'{self.name} has no column "{name}".' + (unsure or suggest(name, self.columns)))
        if len(matches) > 1:
            written = list(dict.fromkeys(f'"{column.header.written}"' for column in matches))
            fix = f"Write one of {listing(written)}."
            if len(written) == 1:
                fix = "Rename one in the file, or list new names in names = [...] and set header."
            raise StudyError(f'{self.name} has {len(matches)} columns called "{name}". {fix}')
        return matches[0]

    def dashes_hint(self) -> str:
        """A closing sentence for a table whose first row has only dashes, as a row of units or a rule has; or ""."""
        texts = [column.texts[0] for column in self.all_columns]
        if len(self) < 2 or len(texts) < 2 or not any(texts) or any(text.strip("-–—=[]()") for text in texts):
            return ""
        return (
            f" That {self._provenance(0).word} has only dashes. If they stand for units or are a rule, set "
            f"first_row = {self._row_numbers[1]}."
        )

    def take(self, rows: np.ndarray) -> "Table":
        """The table of the rows that a mask keeps."""
        return replace(
            self,
            _columns=tuple(column.take(rows) for column in self._columns),
            _provenance_indices=self._provenance_indices[rows],
            _row_numbers=self._row_numbers[rows],
        )

    def _provenance(self, row: int) -> Provenance:
        return self._provenances[self._provenance_indices[row]]

    def _doubts(self) -> list[Doubt]:
        return [provenance.doubt for provenance in self._provenances if provenance.doubt]

    def _matches(self, name: str) -> list[Column]:
        """The columns that a name may mean. One that a header names hides an implied one."""
        for implied in (False, True):
            columns = [column for column in self._columns if column.implied == implied]
            if indices := matching(clean(name), [column.header for column in columns]):
                return [columns[index] for index in indices]
        headed = self.all_columns
        return [headed[index] for index in named_columns(clean(name), [column.header for column in headed])]

    def _cell_message(self, column: Column, row: int) -> str:
        across = "column" if self._provenance(row).word == "row" else "row"
        return f'{self.place(row)}, {across} "{column.header.name}": {column.problems[row].message}'

    def _bad_cells_message(self, column: Column, bad: np.ndarray) -> str:
        """What is wrong with the first of the rows `bad`, and how to mend it."""
        problem: Problem = column.problems[bad[0]]
        has_numbers = len(bad) < len(self)
        message = self._cell_message(column, bad[0])
        if bad[0] == 0 and (hint := self.dashes_hint()):
            return message + hint
        if problem.kind == "missing":
            message += " Fill it in, or set drop_missing = true to leave such rows out."
        elif has_numbers and problem.message.endswith("is not a number."):
            message += " Mend it, or list it in missing = [...] if it stands for no reading."
        if has_numbers and problem.kind in ("missing", "text"):
            message += self._extent_hint(bad)
        if len(bad) > 1:
            message += f" This is the first of {len(bad)} such cells."
        return message

    def _extent_hint(self, bad: np.ndarray) -> str:
        """Bad cells at one end of a table, in rows with no number at all, are more likely not data."""
        first = bad[0]
        # A "1" may be the unit of a pure number, in a row of units.
        has_number = any(column.problems[first] is None and column.texts[first] != "1" for column in self.all_columns)
        if len(self._provenances) > 1 or has_number:
            return ""
        if first == 0:
            return " If the data start lower down, set header or first_row."
        if first == len(self) - len(bad):
            return f" If the data end above it, set footer = {len(bad)}."
        return ""


def _amount(text: str, value: float) -> Label:
    if not text:
        return ""
    if text.isdecimal():
        return int(text)  # exact, however long
    return int(value) if value.is_integer() and abs(value) < _EXACT_INTEGERS else value
