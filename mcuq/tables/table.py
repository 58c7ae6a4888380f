"""A table that has been read. A bad cell is refused only when the study asks for it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing, suggest
from mcuq.tables.bad_cells import bad_cells_message, cell_message
from mcuq.tables.bounds import BY_HAND, detection_limits
from mcuq.tables.cells import clean, quoted
from mcuq.tables.codes import is_overload
from mcuq.tables.column import Column
from mcuq.tables.forms import form_of
from mcuq.tables.headers import matching
from mcuq.tables.labels import without_rounding
from mcuq.tables.loose_units import header_unit, named_columns
from mcuq.tables.numbers import KINDS
from mcuq.tables.section import DataSection, Label
from mcuq.tables.text import Doubt
from mcuq.tables.time_columns import TimeReader, Times
from mcuq.tables.time_forms import time_form
from mcuq.tables.times import Epoch

_EXACT_INTEGERS = 2**53  # below this, a float holds every whole number
_MOST_PLACES = 6  # in one message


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
    epoch: Epoch | None = None  # from which dates are counted, if the study reads any
    formula_columns: frozenset[str] = frozenset()  # those that a workbook mostly computes from other cells
    has_layout: bool = False  # some file is read by an instrument's layout
    gains_units: bool = False  # and would have no units as a plain table
    _origins: tuple[np.ndarray, np.ndarray] | None = field(default=None, repr=False)  # those two, for all rows read
    _time_reader: TimeReader | None = field(default=None, repr=False)
    _labels: dict[Column, tuple[list[Label], np.ndarray]] = field(default_factory=dict, repr=False)  # kept by a copy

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

    def has_one(self, column: str) -> bool:
        """Whether just one column goes by this name."""
        return len(self._matches(column)) == 1

    @property
    def description(self) -> str:
        """How the table was understood, with the origin of its dates."""
        return self.understood + (f"; dates are seconds since {self.epoch}" if self.epoch else "")

    def is_time(self, column: str) -> bool:
        """Whether a column holds dates or times, which `numbers` gives in seconds."""
        return self.times(column) is not None

    def times(self, column: str) -> Times | None:
        """A column as times, for all the rows that were read; or None if it holds none."""
        if self._time_reader is None:
            return None
        return self._time_reader.times(self._columns.index(self.column(column)))

    def with_times(self, section: DataSection, stated_order: str | None, used: Collection[str]) -> "Table":
        """The table, before any rows are left out, with the means to read dates and times."""
        columns = {self._columns.index(self.column(name)) for name in used if self.has_one(name)}
        reader = TimeReader(self._columns, self._provenance_indices, section, stated_order, columns)
        return replace(self, _time_reader=reader)

    def numbers(self, column: str) -> np.ndarray:
        """A column's finite values, in a new array. Dates and times are in seconds."""
        cells = self.column(column)
        if times := self.times(column):
            return self._seconds(cells, times)
        return self._finite_values(cells)

    def bounded_numbers(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """The same, with half of the limit for a cell such as `<0.5`; and a mask of those cells."""
        cells = self.column(column)
        bounded = np.zeros(len(self), dtype=bool)
        if not cells.kinds.any() or self.is_time(column):
            return self.numbers(column), bounded
        limits = detection_limits(cells)
        bounded = ~np.isnan(limits)
        values = np.where(bounded, limits / 2, cells.values)
        numbers = self._finite_values(replace(cells, values=values))
        if bounded.any() and len(below := np.flatnonzero((numbers < 0) | (limits == 0))):
            first = int(bounded.argmax())
            raise StudyError(
                f'{self.place(first)}, column "{cells.header.name}": {quoted(cells.text(first))} has no lower bound. '
                f"It cannot be 0, as {quoted(cells.text(below[0]))} in {self.place(below[0])} shows. {BY_HAND}"
            )
        return numbers, bounded

    def _finite_values(self, cells: Column) -> np.ndarray:
        bad = np.flatnonzero(np.isnan(cells.values))
        if len(bad):
            raise StudyError(bad_cells_message(self, cells, bad))
        overloads = np.flatnonzero(is_overload(cells.values))
        if len(overloads):
            codes = ", ".join(map(repr, dict.fromkeys(cells.values[overloads].tolist())))
            raise StudyError(
                f'{self.places(overloads)}, "{cells.header.name}": {quoted(cells.text(overloads[0]))} is a code for '
                f"an overload or for no reading. Set missing = [{codes}] and drop_missing = true to leave it out."
            )
        return cells.values.copy()

    def labels(self, column: str) -> list[Label]:
        """A column's cells as names: numbers if all are plainly written numbers, and else text. Empty is ""."""
        labels, codes = self.coded_labels(column)
        return [labels[code] for code in codes.tolist()]

    def coded_labels(self, column: str) -> tuple[Sequence[Label], np.ndarray]:
        """The distinct labels in order of appearance, and for each row the index of its own.

        The labels of the implied column "row" come as a range where no row is left out.
        """
        cells = self.column(column)
        if cells is self._columns[-1]:
            numbers = range(1, len(self) + 1) if cells.rows is None else (cells.rows + 1).tolist()
            return numbers, np.arange(len(self))
        if cells not in self._labels:
            texts, first, codes = cells.distinct()
            places: dict[Label, int] = {}
            merged = [places.setdefault(label, len(places)) for label in self._as_labels(cells, texts, first)]
            self._labels[cells] = list(places), np.array(merged, dtype=np.intp)[codes]
        return self._labels[cells]

    def _as_labels(self, column: Column, texts: list[str], rows: np.ndarray) -> Sequence[Label]:
        """The labels for these texts, which first appear in these rows."""
        filled = [(row, text) for row, text in zip(rows.tolist(), texts, strict=True) if text]
        kinds = [KINDS[column.kinds[row]] for row, _ in filled]
        if "formula" in kinds:
            raise StudyError(cell_message(self, column, filled[kinds.index("formula")][0]))
        if "ambiguous" in kinds and set(kinds) <= {"ambiguous", ""}:
            raise StudyError(cell_message(self, column, filled[kinds.index("ambiguous")][0]))
        if all(column.is_amount(row, text) for row, text in filled):
            values = without_rounding(column.values[rows].tolist())
            return [_amount(text, value) for text, value in zip(texts, values, strict=True)]
        for row, text in filled if self._doubts() and not column.implied else ():
            doubt = self._provenance(row).doubt
            if doubt and doubt.touches(text):
                raise StudyError(f'{self.place(row)}, column "{column.header.name}": {doubt.message}')
        return texts

    def _seconds(self, column: Column, times: Times) -> np.ndarray:
        if times.doubt:
            indices, numbers = self._origins or (self._provenance_indices, self._row_numbers)
            place = replace(self, _provenance_indices=indices, _row_numbers=numbers).place(times.doubt.row)
            raise StudyError(f'{place}, column "{column.header.name}": {times.doubt.message}')
        seconds = times.since(self.epoch)
        seconds = seconds if column.rows is None else seconds[column.rows]
        bad = np.flatnonzero(np.isnan(seconds))
        if not len(bad):
            return seconds
        if column.has_problem("missing")[bad[0]]:
            raise StudyError(bad_cells_message(self, column, bad))
        text = column.text(bad[0])
        cause = "is not written as the dates or times of its column are. Mend it, or leave the row out with exclude."
        if time_form(form_of(text)):
            cause = times.misfit
        raise StudyError(f'{self.place(bad[0])}, column "{column.header.name}": {quoted(text)} {cause}')

    def unit(self, column: str) -> str | None:
        """A column's unit as text, "1" where it is marked as dimensionless, or None where nothing gives one."""
        cells = self.column(column)
        if self.is_time(column):
            return "s"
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
        if np.ptp(self._provenance_indices[indices]):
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

    def run_word(self, row: int) -> str:
        """What a run is in the file of this row: "row", or "column" if it is transposed."""
        return self._provenance(row).word

    def row_number(self, row: int) -> int:
        """The number in its file of the row with this index."""
        return int(self._row_numbers[row])

    @property
    def is_stacked(self) -> bool:
        """Whether the rows are from several files, sheets or blocks."""
        return len(self._provenances) > 1

    def take(self, rows: np.ndarray) -> "Table":
        """The table of the rows that a mask keeps."""
        if rows.all():
            return self
        return replace(
            self,
            _origins=self._origins or (self._provenance_indices, self._row_numbers),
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


def _amount(text: str, value: float) -> Label:
    if not text:
        return ""
    if text.isdecimal():
        return int(text)  # exact, however long
    return int(value) if value.is_integer() and abs(value) < _EXACT_INTEGERS else value
