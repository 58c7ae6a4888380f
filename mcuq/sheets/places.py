"""The addresses of cells and of rectangles of cells. Rows and columns are counted from 1."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mcuq.base.messages import listing

_PLAIN_TITLE = re.compile(r"[^\W\d]\w*")
_LETTERS = 26


def column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = number * _LETTERS + ord(letter) - ord("A") + 1
    return number


def column_letters(number: int) -> str:
    letters = ""
    while number:
        number, rest = divmod(number - 1, _LETTERS)
        letters = chr(ord("A") + rest) + letters
    return letters


def _prefix(sheet: str) -> str:
    return f"{sheet}!" if _PLAIN_TITLE.fullmatch(sheet) else "'" + sheet.replace("'", "''") + "'!"


class Cell(NamedTuple):
    sheet: str
    row: int
    column: int

    @property
    def address(self) -> str:
        """Such as "B4", without the sheet."""
        return f"{column_letters(self.column)}{self.row}"

    def __str__(self) -> str:
        return _prefix(self.sheet) + self.address


class Area(NamedTuple):
    """A rectangle of cells, with its edges included."""

    sheet: str
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, cell: Cell) -> "Area":
        return cls(cell.sheet, cell.row, cell.column, cell.row, cell.column)

    @property
    def first(self) -> Cell:
        return Cell(self.sheet, self.top, self.left)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top + 1, self.right - self.left + 1

    @property
    def size(self) -> int:
        return (self.bottom - self.top + 1) * (self.right - self.left + 1)

    def holds(self, cell: Cell) -> bool:
        return (
            cell.sheet == self.sheet and self.top <= cell.row <= self.bottom and self.left <= cell.column <= self.right
        )

    def cells(self) -> Iterator[Cell]:
        """All of them, row by row."""
        for row in range(self.top, self.bottom + 1):
            for column in range(self.left, self.right + 1):
                yield Cell(self.sheet, row, column)

    def __str__(self) -> str:
        last = Cell(self.sheet, self.bottom, self.right)
        return str(self.first) if self.size == 1 else f"{self.first}:{last.address}"


def areas_of(cells: Iterable[Cell]) -> list[Area]:
    """These cells as runs down a column, which are joined where they lie side by side."""
    runs: list[Area] = []
    for cell in sorted(set(cells), key=lambda cell: (cell.sheet, cell.column, cell.row)):
        if runs and cell == (runs[-1].sheet, runs[-1].bottom + 1, runs[-1].left):
            runs[-1] = runs[-1]._replace(bottom=cell.row)
        else:
            runs.append(Area.of(cell))
    by_right_edge: dict[tuple[str, int, int, int], Area] = {}
    for run in runs:
        beside = by_right_edge.pop((run.sheet, run.top, run.bottom, run.left - 1), run)
        by_right_edge[run.sheet, run.top, run.bottom, run.right] = run._replace(left=beside.left)
    return sorted(by_right_edge.values())


def named(cells: Iterable[Cell], most: int = 3) -> str:
    """Some cells, as a message names them."""
    return listing(areas_of(cells), most)
