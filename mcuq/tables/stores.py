"""The cells of one column of one file, kept so that a million of them need no million objects."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcuq.tables.cells import Cell, text_of
from mcuq.tables.time_forms import LONGEST

BLOCK = 16_384  # cells that are worked on at a time: enough to hide Python's cost, and few enough to stay in the cache


class Store(ABC):
    """A column's cells, which are made when they are asked for."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def at(self, rows: np.ndarray) -> list[Cell]:
        """The cells of some rows."""

    @abstractmethod
    def coded(self) -> "Coded":
        """The same cells, with few repeats among those that are made."""

    def take(self, rows: np.ndarray) -> "Coded":
        """Some rows, without the cells that only the others have."""
        return self.coded().take(rows) if len(rows) else Coded.listing([])

    def may_be_words(self, rows: np.ndarray) -> np.ndarray:
        """A mask of some rows, which may leave out those that begin with a digit."""
        return np.ones(len(rows), dtype=bool)

    def encoded(self) -> Iterator[np.ndarray]:
        """The texts as arrays of byte strings, block by block. A text that is too long for a date may be cut."""
        coded = self.coded()
        texts = np.array([text_of(cell).encode()[: LONGEST + 1] for cell in coded.cells], dtype=bytes)
        for start in range(0, len(self), BLOCK):
            yield texts[coded.codes[start : start + BLOCK]]


@dataclass(frozen=True, eq=False)
class Coded(Store):
    """Cells in the order in which they first appear, and for each row the index of its own. Each has some row."""

    cells: Sequence[Cell]
    codes: np.ndarray

    @classmethod
    def listing(cls, cells: Sequence[Cell]) -> "Coded":
        return cls(cells, np.arange(len(cells)))

    @classmethod
    def repeating(cls, cell: Cell, count: int) -> "Coded":
        return cls([cell], np.broadcast_to(np.intp(0), count))

    def __len__(self) -> int:
        return len(self.codes)

    def at(self, rows: np.ndarray) -> list[Cell]:
        return [self.cells[code] for code in self.codes[rows].tolist()]

    def coded(self) -> "Coded":
        return self

    def take(self, rows: np.ndarray) -> "Coded":
        codes = self.codes[rows]
        first, renumbered = first_of_each(codes)
        return Coded([self.cells[code] for code in codes[first].tolist()], renumbered)


@dataclass(frozen=True, eq=False)
class Numbers(Store):
    """Integers or floats that never were text, as those of a data frame. NaN is an empty cell."""

    numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def at(self, rows: np.ndarray) -> list[Cell]:
        return [number if number == number else "" for number in self.numbers[rows].tolist()]

    def take(self, rows: np.ndarray) -> Coded:
        return Numbers(self.numbers[rows]).coded()

    def coded(self) -> Coded:
        first, codes = first_of_each(self.numbers.view(f"i{self.numbers.itemsize}"))  # by bits: -0.0 is not 0.0
        return Coded(self.at(first), codes)


def as_store(cells: "Store | Sequence[Cell]") -> Store:
    return cells if isinstance(cells, Store) else Coded.listing(cells)


def first_of_each(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row in which each distinct value first appears, ascending; and for each row the index of its own of those."""
    if not len(values):
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    # Labels come in long runs, of which only the first rows need sorting.
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    _, first, inverse = np.unique(values[starts], return_index=True, return_inverse=True)
    order = np.argsort(first)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return starts[first[order]], np.repeat(rank[inverse], np.diff(starts, append=len(values)))
