"""A column that has been read: its values at hand, and its texts and problems when they are asked for."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcuq.tables.cells import text_of
from mcuq.tables.headers import Header
from mcuq.tables.numbers import KINDS, ColumnReader, Problem
from mcuq.tables.stores import Coded, Store, first_of_each

_CODE = re.compile(r"[-+]?0\d|\+")  # "007" and "+45" are names, not amounts
_ABSENT = Problem("missing", "the column is absent here.")


class Piece(NamedTuple):
    """The cells that one file gives a column, and how they are read. A file that lacks the column has no reader."""

    store: Store
    reader: ColumnReader | None


@dataclass(frozen=True, eq=False)
class Column:
    """The arrays have an entry for each row."""

    header: Header
    values: np.ndarray  # NaN where the cell has a Problem
    kinds: np.ndarray  # the index of that Problem's kind in KINDS, and 0 for none
    pieces: tuple[Piece, ...]
    unit_problem: str = ""
    implied: bool = False  # "row", "file" and "sheet", which no header names
    rows: np.ndarray | None = None  # which rows of the pieces these are, ascending, if not all

    @property
    def stored_form(self) -> tuple[Any, ...]:
        """The column as checkpoints of format 1 digest it. It must stay the same, whatever becomes of the class."""
        header = (self.header.name, self.header.unit, self.header.written)
        problems = [None if problem is None else (problem.kind, problem.message) for problem in self._all_problems()]
        texts = self.texts_at(np.arange(len(self.values)))
        return ("Column", []), header, texts, self.values, problems, self.unit_problem, self.implied

    @cached_property
    def texts(self) -> np.ndarray:
        """The text of every row. For a long log, `text`, `texts_at` and `distinct` cost far less."""
        return self.texts_at(np.arange(len(self.values)))

    def take(self, keep: np.ndarray) -> "Column":
        """The rows that a mask keeps."""
        rows = np.flatnonzero(keep) if self.rows is None else self.rows[keep]
        return replace(self, values=self.values[keep], kinds=self.kinds[keep], rows=rows)

    def has_problem(self, kind: str) -> np.ndarray:
        """A mask of the rows whose Problem is of this kind."""
        return self.kinds == KINDS.index(kind)

    def text(self, row: Any) -> str:
        return str(self.texts_at(np.array([row]))[0])

    def texts_at(self, rows: np.ndarray) -> np.ndarray:
        """The texts of some rows, as an array of objects."""
        texts = np.empty(len(rows), dtype=object)
        for piece, among, within in self.locate(rows):
            texts[among] = [text_of(cell) for cell in piece.store.at(within)]
        return texts

    def problem(self, row: Any) -> Problem | None:
        (piece, _, within), *_ = self.locate(np.array([row]))
        return _problems(piece, within)[0]

    def is_amount(self, row: int, text: str) -> bool:
        """Whether a row, which has this text, is a plainly written number."""
        return not self.kinds[row] and text[-1].isdigit() and not _CODE.match(text)

    def distinct(self) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The texts in order of appearance, the first row of each, and the index of each row's own.

        A text comes again where another file has it, since that file may have another decimal mark.
        """
        texts: list[str] = []
        parts = []
        for piece in self.pieces:
            coded = piece.store.coded()
            parts.append(coded.codes + len(texts))
            texts += map(text_of, coded.cells)
        codes = np.concatenate(parts)
        codes = codes if self.rows is None else codes[self.rows]
        first, renumbered = first_of_each(codes)
        return [texts[code] for code in codes[first].tolist()], first, renumbered

    def words(self, rows: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The distinct texts among some rows of one file that might be words, and each row's index of its own or -1.

        Numbers are left out, and so may be texts that begin with a digit, as a long log's timestamps do.
        """
        ((store, _),) = self.pieces
        codes = np.full(len(rows), -1)
        among = np.flatnonzero(self.kinds[rows])
        among = among[store.may_be_words(rows[among])]
        coded = store.take(rows[among])
        places: dict[str, int] = {}
        merged = [places.setdefault(text_of(cell), len(places)) for cell in coded.cells]
        codes[among] = np.array(merged, dtype=np.intp)[coded.codes]
        return list(places), codes

    def encoded(self) -> Iterator[np.ndarray]:
        """The texts of a whole column, as blocks of byte strings."""
        assert self.rows is None
        for piece in self.pieces:
            yield from piece.store.encoded()

    def locate(self, rows: np.ndarray) -> Iterator[tuple[Piece, np.ndarray, np.ndarray]]:
        """Each piece that holds some of these rows, with their places among `rows` and in the piece."""
        rows = np.where(rows < 0, rows + len(self.values), rows)
        rows = rows if self.rows is None else self.rows[rows]
        starts = self._starts
        owners = np.searchsorted(starts, rows, side="right") - 1
        order = np.argsort(owners, kind="stable")
        for among in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if len(among):
                owner = owners[among[0]]
                yield self.pieces[owner], among, rows[among] - starts[owner]

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(len(piece.store) for piece in self.pieces[:-1])])

    def _all_problems(self) -> list[Problem | None]:
        problems: list[Problem | None] = [None] * len(self.values)
        bad = np.flatnonzero(self.kinds)
        for piece, among, within in self.locate(bad):
            for row, problem in zip(bad[among].tolist(), _problems(piece, within), strict=True):
                problems[row] = problem
        return problems


def absent_column(header: Header, count: int) -> Column:
    """What a file that lacks a column gives it."""
    kinds = np.full(count, KINDS.index(_ABSENT.kind), dtype=np.int8)
    return Column(header, np.full(count, np.nan), kinds, (Piece(Coded.repeating("", count), None),))


def _problems(piece: Piece, rows: np.ndarray) -> list[Problem | None]:
    if piece.reader is None:
        return [_ABSENT] * len(rows)
    return piece.reader.read(piece.store.at(rows))[1]
