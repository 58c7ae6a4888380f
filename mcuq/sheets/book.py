"""A workbook as it was saved: its values and its formulas."""

import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from mcuq.base.messages import StudyError, suggest
from mcuq.sheets.parsing import parse
from mcuq.sheets.places import Area, Cell
from mcuq.sheets.references import Names
from mcuq.sheets.trees import Fault, Tree, unsupported

Saved = float | str | bool | Fault
_MOVING_ROW = re.compile(r"(?<![\w.])([A-Z]{1,2})(\d{1,7})\b")


class Formula(NamedTuple):
    """`text` is written for the cell `origin`: the cell itself, or the first of those that share the formula.

    `array` is the area that an array formula fills. A what-if data table has no text.
    """

    text: str
    origin: Cell
    array: Area | None = None


@dataclass(eq=False)
class Book:
    """`values` has no entry for a blank cell, nor for a formula that was saved without its result."""

    path: Path
    digest: str  # of the file
    names: Names
    values: dict[Cell, Saved] = field(default_factory=dict)
    formulas: dict[Cell, Formula] = field(default_factory=dict)
    hidden_rows: set[tuple[str, int]] = field(default_factory=set)
    _trees: dict[Cell, Tree] = field(default_factory=dict, repr=False)
    _first_copies: dict[tuple[str, int, str], Cell] = field(default_factory=dict, repr=False)  # by sheet, column, text
    _copied: set[Cell] = field(default_factory=set, repr=False)  # first copies whose next copy proved to be one
    _originals: dict[Cell, Cell] = field(default_factory=dict, repr=False)

    @property
    def sheets(self) -> list[str]:
        return list(self.names.sheets.values())

    def tree(self, cell: Cell) -> Tree:
        """The formula of a cell. All cells of an array formula have the same."""
        if cell not in self._trees:
            text, origin, array = self.formulas[cell]
            if cell != origin:
                tree = self.tree(origin)
                tree = tree if array else tree.moved(cell.row - origin.row, cell.column - origin.column)
            elif text:
                tree = self._parsed(text, cell)
            else:
                tree = unsupported("belongs to a what-if data table")
            self._trees[cell] = tree
        return self._trees[cell]

    def _parsed(self, text: str, cell: Cell) -> Tree:
        """Some programs write out every copy of a formula. Moving a tree is several times quicker than parsing.

        Texts that differ only in what look like row numbers may be copies. Parsing the second shows whether they are.
        """
        relative = _MOVING_ROW.sub(lambda match: f"{match[1]}\0{int(match[2]) - cell.row}\0", text)
        first = cell if "[" in text else self._first_copies.setdefault((cell.sheet, cell.column, relative), cell)
        if first in self._copied:
            self._originals[cell] = first
            return self._trees[first].moved(cell.row - first.row, 0)
        tree = parse(text, lambda operand: self.names.resolve(operand, cell))
        if first != cell and tree == self._trees[first].moved(cell.row - first.row, 0):
            is_read = all(branch.kind != "unsupported" for branch in tree.walk())
            self._copied.update([first] if is_read else [])
        return tree

    def original(self, cell: Cell) -> Cell:
        """A cell whose formula this one is known to copy; or else itself."""
        origin = self.formulas[cell].origin
        self.tree(origin)
        return self._originals.get(origin, origin)

    def precedents(self, cell: Cell) -> list[Cell]:
        """The filled cells that a cell's formula names. INDIRECT and OFFSET reach others, which are not among them."""
        if cell not in self.formulas:
            return []
        return list(dict.fromkeys(used for area in self.tree(cell).areas() for used in self.filled(area)))

    def filled(self, area: Area) -> list[Cell]:
        """The cells of an area that hold a value or a formula, row by row."""
        if area.size == 1:
            cell = area.first
            return [cell] if cell in self.values or cell in self.formulas else []
        columns = self._rows_by_column.get(area.sheet, {})
        cells = [
            Cell(area.sheet, row, column)
            for column, rows in columns.items()
            if area.left <= column <= area.right
            for row in rows[bisect_left(rows, area.top) : bisect_right(rows, area.bottom)]
        ]
        return cells if area.left == area.right else sorted(cells)

    @cached_property
    def _rows_by_column(self) -> dict[str, dict[int, list[int]]]:
        found: dict[str, dict[int, list[int]]] = {}
        for sheet, row, column in sorted({*self.values, *self.formulas}):
            found.setdefault(sheet, {}).setdefault(column, []).append(row)
        return found

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The last row and the last column that any sheet uses."""
        columns = [entry for sheet in self._rows_by_column.values() for entry in sheet.items()]
        return max((rows[-1] for _, rows in columns), default=1), max((column for column, _ in columns), default=1)

    def area(self, text: str) -> Area:
        """The area that a study states: an address, a defined name or a part of a table."""
        text = text.strip().removeprefix("=")
        title, mark, rest = text.rpartition("!")
        if mark and "[" not in title:
            title = title[1:-1].replace("''", "'") if title.startswith("'") else title
            if title.casefold() not in self.names.sheets:
                raise StudyError(f'{self.path.name} has no sheet "{title}".{suggest(title, self.sheets)}')
            trees = [self.names.resolve(rest, Cell(self.names.sheets[title.casefold()], 1, 1))]
        else:
            used = [sheet for sheet in self.sheets if sheet in self._rows_by_column] or self.sheets
            trees = [self.names.resolve(text, Cell(sheet, 1, 1)) for sheet in used]
        areas = list(dict.fromkeys(tree.value.rectangle for tree in trees if tree.kind == "reference"))
        if len(areas) > 1:
            raise StudyError(f'{self.path.name} has several sheets. Name one, as in "{areas[0]}".')
        if not areas:
            known = [name for _, name in self.names.defined]
            raise StudyError(
                f'"{text}" is neither an address, such as "{Area(self.sheets[0], 2, 2, 9, 2)}", nor the name of a '
                f"range in {self.path.name}.{suggest(text, known)}"
            )
        return areas[0]
