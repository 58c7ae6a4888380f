"""A formula as a tree."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcuq.sheets.places import Area, Cell
from mcuq.tables.limits import COLUMNS, SHEET_ROWS


@dataclass(frozen=True)
class Fault:
    """An error value of the spreadsheet, such as #DIV/0!."""

    code: str

    def __str__(self) -> str:
        return self.code


class Reference(NamedTuple):
    """An area in a formula. `fixed` says which of its top, left, bottom and right edges have a $."""

    area: Area
    fixed: tuple[bool, bool, bool, bool] = (True, True, True, True)

    def moved(self, down: int, right: int) -> "Reference":
        """As it reads in a copy of the formula. It wraps round the sheet's edge, as that of a defined name does."""
        sheet, top, left, bottom, far = self.area
        fixed = self.fixed
        top = top if fixed[0] else (top + down - 1) % SHEET_ROWS + 1
        left = left if fixed[1] else (left + right - 1) % COLUMNS + 1
        bottom = bottom if fixed[2] else (bottom + down - 1) % SHEET_ROWS + 1
        far = far if fixed[3] else (far + right - 1) % COLUMNS + 1
        return Reference(Area(sheet, top, left, bottom, far), fixed)

    @property
    def rectangle(self) -> Area:
        """The area with its edges in order, which B$5:B2 does not have."""
        sheet, top, left, bottom, right = self.area
        if top <= bottom and left <= right:
            return self.area
        return Area(sheet, min(top, bottom), min(left, right), max(top, bottom), max(left, right))


class Tree(NamedTuple):
    """A formula, or a part of one.

    | kind          | value                                                        | args            |
    | "number"      | a float; `place` counts the formula's typed numbers from 1   |                 |
    | "constant"    | a str, a bool, a Fault, or None for an argument left empty   |                 |
    | "reference"   | a Reference                                                  |                 |
    | "operator"    | + - * / ^ & = <> < <= > >= : % or "negate"                   | its operands    |
    | "call"        | the function's name in capitals, without _xlfn.              | its arguments   |
    | "array"       | the number of columns of a constant such as {1,2;3,4}        | its entries     |
    | "unsupported" | why, in words that follow "it"                               |                 |
    """

    kind: str
    value: Any
    args: tuple["Tree", ...] = ()
    place: int = 0

    def walk(self) -> Iterator["Tree"]:
        """This tree and all its branches, from left to right."""
        stack = [self]
        while stack:
            tree = stack.pop()
            yield tree
            stack.extend(reversed(tree.args))

    def areas(self) -> list[Area]:
        return [branch.value.rectangle for branch in self.walk() if branch.kind == "reference"]

    def typed_numbers(self) -> list["Tree"]:
        """The numbers that are typed in the formula itself, in their order. A minus sign is no part of one."""
        return [branch for branch in self.walk() if branch.kind == "number" and branch.place]

    def moved(self, down: int, right: int) -> "Tree":
        """The tree of a copy of the formula."""
        if self.kind == "reference":
            return Tree("reference", self.value.moved(down, right))
        if not self.args:
            return self
        return Tree(self.kind, self.value, tuple(arg.moved(down, right) for arg in self.args))

    def pattern(self, cell: Cell) -> Hashable:
        """Equal for a formula in this cell and its copies, which may differ in typed numbers."""
        if self.kind == "reference":
            return self.value.moved(-cell.row, -cell.column)
        if self.kind == "number":
            return self.kind
        return self.kind, self.value, *[arg.pattern(cell) for arg in self.args]


def unsupported(why: str) -> Tree:
    return Tree("unsupported", why)
