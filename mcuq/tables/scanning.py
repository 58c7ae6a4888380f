"""Reading a whole column of one file: all at once where its cells are plain numbers, and else each distinct cell once.

The rules are those of `numbers.ColumnReader` either way.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mcuq.tables.cells import Cell
from mcuq.tables.numbers import KINDS, ColumnReader
from mcuq.tables.stores import Coded, Numbers, Store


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


class _CodedScan(Scan):
    def __init__(self, store: Store) -> None:
        self.coded = store.coded()

    @property
    def examples(self) -> Sequence[Cell]:
        return self.coded.cells

    def read(self, reader: ColumnReader) -> tuple[np.ndarray, np.ndarray]:
        return read_coded(self.coded, reader)


class _NumberScan(Scan):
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


def scan(store: Store) -> Scan:
    """Look through a column in the quickest way that its store allows."""
    if isinstance(store, Numbers):
        return _NumberScan(store)
    return _CodedScan(store)
