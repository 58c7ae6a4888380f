"""Reading a whole column of one file: all at once where its cells are plain numbers, and else each distinct cell once.

The rules are those of `numbers.ColumnReader` either way.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mcuq.tables.arrays import Moments
from mcuq.tables.cells import Cell
from mcuq.tables.forms import form_of
from mcuq.tables.numbers import KINDS, ColumnReader
from mcuq.tables.stores import Coded, Numbers, Store
from mcuq.tables.time_forms import time_form


class Scan(ABC):
    """A column that has been looked through, before its decimal mark is known."""

    @property
    @abstractmethod
    def examples(self) -> Sequence[Cell]:
        """Cells, in the file's order, that show all that the column does of decimal marks and percentages."""

    @abstractmethod
    def read(self, reader: ColumnReader) -> tuple[np.ndarray, np.ndarray]:
        """The value of each row, and the index of its Problem's kind."""


def read_coded(coded: Coded, reader: ColumnReader) -> tuple[np.ndarray, np.ndarray]:
    """The same for cells that are read one by one."""
    values, problems = reader.read(coded.cells)
    kinds = np.array([KINDS.index(problem.kind) if problem else 0 for problem in problems], dtype=np.int8)
    if len(values) == 1:  # such as a file's name, which need not take room in every row
        return np.broadcast_to(values, len(coded)), np.broadcast_to(kinds, len(coded))
    return values[coded.codes], kinds[coded.codes]


class CodedScan(Scan):
    def __init__(self, store: Store) -> None:
        self.coded = store.coded()

    @property
    def examples(self) -> Sequence[Cell]:
        return self.coded.cells

    def read(self, reader: ColumnReader) -> tuple[np.ndarray, np.ndarray]:
        return read_coded(self.coded, reader)


class NumberScan(Scan):
    def __init__(self, store: Numbers) -> None:
        self.store = store

    @property
    def examples(self) -> Sequence[Cell]:
        return ()

    def read(self, reader: ColumnReader) -> tuple[np.ndarray, np.ndarray]:
        values = self.store.numbers.astype(float)
        kinds = np.zeros(len(values), dtype=np.int8)
        odd = np.flatnonzero(reader.may_refuse(values))
        values[odd], kinds[odd] = read_coded(self.store.take(odd), reader)
        return values, kinds


class MomentScan(Scan):
    def __init__(self, store: Moments) -> None:
        self.store = store

    @property
    def examples(self) -> Sequence[Cell]:
        return ()

    def read(self, reader: ColumnReader) -> tuple[np.ndarray, np.ndarray]:
        if any(isinstance(cell, str) and time_form(form_of(cell)) for cell in reader.missing):
            return read_coded(self.store.coded(), reader)
        kinds = np.where(np.isnat(self.store.moments), KINDS.index("missing"), KINDS.index("text"))
        return np.broadcast_to(np.nan, len(kinds)), kinds.astype(np.int8)
