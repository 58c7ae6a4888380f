"""A table that has been read. A bad cell is refused only when the study asks for it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing, suggest
from mcuq.tables.cells import clean
from mcuq.tables.headers import Header, matching
from mcuq.tables.numbers import Problem
from mcuq.tables.section import Label
from mcuq.tables.text import Doubt

_CODE = re.compile(r"[-+]?0\d|\+")  # "007" and "+45" are names, not amounts


@dataclass(frozen=True, eq=False)
class Column:
    """Three arrays with an entry for each row: the text, the value, and the Problem or None."""

    header: Header
    texts: np.ndarray
    values: np.ndarray
    problems: np.ndarray
    unit_problem: str = ""
    implied: bool = False  # "row", "file" and "sheet", which no header names

    def take(self, rows: np.ndarray) -> "Column":
        """Some of the rows."""
        return replace(self, texts=self.texts[rows], values=self.values[rows], problems=self.problems[rows])

    def is_amount(self, row: int) -> bool:
        """Whether a cell is a plainly written number."""
        text = self.texts[row]
        return self.problems[row] is None and text[-1].isdigit() and not _CODE.match(text)


@dataclass(frozen=True)
class Source:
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
    _sources: tuple[Source, ...] = field(repr=False)
    _origins: np.ndarray = field(repr=False)  # (rows, 2): the index of the source, and the row's number there

    def __len__(self) -> int:
        return len(self._origins)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns, without their units."""
        return tuple(column.header.name for column in self._columns if not column.implied)

    @property
    def contents(self) -> tuple[Column, ...]:
        """All that was read. Checkpoints hold its digest, which covers the names and fields of these records."""
        return self._columns

    @property
    def all_columns(self) -> tuple[Column, ...]:
        """The columns that a header names, even those that share a name."""
        return tuple(column for column in self._columns if not column.implied)

    def doubt(self, text: str) -> str:
        """Why this text of the file may be misread in an unknown code page, or ""."""
        return next((s.doubt.message for s in self._sources if s.doubt and s.doubt.touches(text)), "")

    def has(self, column: str) -> bool:
        """Whether some column goes by this name."""
        return bool(self._matches(column))

    def numbers(self, column: str) -> np.ndarray:
        """A column's finite values, in a new array."""
        found = self.column(column)
        bad = np.flatnonzero(np.isnan(found.values))
        if len(bad):
            problem: Problem = found.problems[bad[0]]
            message = self._cell_message(found, bad[0])
            if problem.kind == "missing":
                message += " Fill it in, or set drop_missing = true to leave such rows out."
            elif problem.message.endswith("is not a number.") and len(bad) < len(self):
                message += " Mend it, or list it in missing = [...] if it stands for no reading."
            if problem.kind in ("missing", "text") and len(bad) < len(self):
                message += self._layout_hint(bad)
            if len(bad) > 1:
                message += f" This is the first of {len(bad)} such cells."
            raise StudyError(message)
        return found.values.copy()

    def labels(self, column: str) -> list[Label]:
        """A column's cells as names: numbers if all are plainly written numbers, and else text. Empty is ""."""
        found = self.column(column)
        filled = [row for row, text in enumerate(found.texts) if text]
        kinds = [found.problems[row] and found.problems[row].kind for row in filled]
        if "formula" in kinds:
            raise StudyError(self._cell_message(found, filled[kinds.index("formula")]))
        if "ambiguous" in kinds and set(kinds) <= {"ambiguous", None}:
            raise StudyError(self._cell_message(found, filled[kinds.index("ambiguous")]))
        if all(map(found.is_amount, filled)):
            return [_amount(text, value) for text, value in zip(found.texts, found.values.tolist(), strict=True)]
        for row in filled:
            doubt = self._sources[self._origins[row, 0]].doubt
            if doubt and not found.implied and doubt.touches(found.texts[row]):
                raise StudyError(f'{self.place(row)}, column "{found.header.name}": {doubt.message}')
        return list(found.texts)

    def unit(self, column: str) -> str | None:
        """A column's unit as text, "1" where it is marked as dimensionless, or None where nothing gives one."""
        found = self.column(column)
        if found.unit_problem:
            raise StudyError(found.unit_problem)
        return found.header.unit

    def place(self, row: int) -> str:
        """Where the row with this index came from, such as `runs.csv, row 7`."""
        source = self._sources[self._origins[row, 0]]
        return f"{source.name}, {source.word} {self._origins[row, 1]}"

    def places(self, rows: Sequence[int] | np.ndarray) -> str:
        """Where several rows came from."""
        if len(set(self._origins[rows, 0])) > 1:
            return listing((self.place(row).replace(", ", " ") for row in rows), 6)
        source = self._sources[self._origins[rows[0], 0]]
        return f"{source.name}, {source.word}{'s' * (len(rows) > 1)} {listing(self._origins[rows, 1])}"

    def column(self, name: str) -> Column:
        """The one column that a name means."""
        matches = self._matches(name)
        if not matches:
            doubts = [source.doubt for source in self._sources if source.doubt]
            unsure = f" {doubts[0].message}" if doubts and any(map(doubts[0].touches, self.columns)) else ""
            raise StudyError(f'{self.name} has no column "{name}".' + (unsure or suggest(name, self.columns)))
        if len(matches) > 1:
            written = list(dict.fromkeys(f'"{column.header.written}"' for column in matches))
            fix = f"Write one of {listing(written)}."
            if len(written) == 1:
                fix = "Rename one in the file, or list new names in names = [...] and set header."
            raise StudyError(f'{self.name} has {len(matches)} columns called "{name}". {fix}')
        return matches[0]

    def take(self, rows: np.ndarray) -> "Table":
        """The table of the rows that a mask keeps."""
        return replace(self, _columns=tuple(c.take(rows) for c in self._columns), _origins=self._origins[rows])

    def _matches(self, name: str) -> list[Column]:
        for implied in (False, True):
            columns = [column for column in self._columns if column.implied == implied]
            if found := matching(clean(name), [column.header for column in columns]):
                return [columns[at] for at in found]
        return []

    def _cell_message(self, column: Column, row: int) -> str:
        across = "column" if self._sources[self._origins[row, 0]].word == "row" else "row"
        return f'{self.place(row)}, {across} "{column.header.name}": {column.problems[row].message}'

    def _layout_hint(self, bad: np.ndarray) -> str:
        """Bad cells at one end of a table, in rows with no number at all, are more likely not data."""
        read = [column for column in self._columns if not column.implied]
        if len(self._sources) > 1 or any(c.problems[bad[0]] is None and c.texts[bad[0]] != "1" for c in read):
            return ""
        if bad[0] == 0:
            return " If the data start lower down, set header or first_row."
        return f" If the data end above it, set footer = {len(bad)}." if bad[0] == len(self) - len(bad) else ""


def _amount(text: str, value: float) -> Label:
    if not text:
        return ""
    if text.isdecimal():
        return int(text)  # exact, however long
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
