"""What an address, a defined name or a table reference in a formula stands for."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from mcuq.sheets.parsing import parse
from mcuq.sheets.places import Area, Cell, column_number
from mcuq.sheets.trees import Fault, Reference, Tree, unsupported
from mcuq.tables.limits import COLUMNS, SHEET_ROWS

_SHEET = re.compile(r"(?:'((?:[^']|'')+)'|([^'!]+))!(.+)", re.DOTALL)
_CORNER = re.compile(r"(?:(\$?)([A-Za-z]{1,3}))?(?:(\$?)([1-9]\d{0,6}))?")
_TABLE = re.compile(r"([^\[\]]*)\[(.*)\]", re.DOTALL)
_TABLE_ITEM = re.compile(r"\[((?:'.|[^\[\]'])*)\]", re.DOTALL)  # ' escapes the character after it
_EXTERNAL = re.compile(r"'?[^\[\]!]*\[[^\[\]]+\][^\[\]]*!")


class SheetTable(NamedTuple):
    """A range that is formatted as a table. `area` includes its rows of headers and of totals."""

    area: Area
    columns: tuple[str, ...]
    header_rows: int
    total_rows: int


@dataclass
class Names:
    """The sheets, defined names and tables of a workbook, each under its name in lower case."""

    sheets: dict[str, str] = field(default_factory=dict)
    defined: dict[tuple[str, str], str] = field(default_factory=dict)  # by sheet, or "" for all sheets, and name
    tables: dict[str, SheetTable] = field(default_factory=dict)

    def resolve(self, text: str, cell: Cell, within: tuple[str, ...] = ()) -> Tree:
        """The tree of an operand of this cell's formula. `within` are the defined names that led to it."""
        sheet, rest = cell.sheet, text
        if "!" in text and _EXTERNAL.match(text):
            return unsupported("links to another workbook")
        if "!" in text and "[" not in text.partition("!")[0] and (match := _SHEET.fullmatch(text)):
            title = (match[2] or match[1].replace("''", "'")).casefold()
            if title not in self.sheets:
                return self._across_sheets(title, match[3], cell, within) if ":" in title else _no_sheet(text)
            sheet = self.sheets[title]
            rest = match[3].replace(text[: match.start(3)], "")  # the sheet may be named again after the colon
        if reference := _address(sheet, rest):
            return Tree("reference", reference)
        if match := _TABLE.fullmatch(rest):
            return self._table(match[1], match[2], cell)
        if ":" in rest:
            ends = (self.resolve(end, cell._replace(sheet=sheet), within) for end in rest.split(":", 1))
            return Tree("operator", ":", tuple(ends))
        return self._name(rest, sheet, cell, within)

    def _across_sheets(self, titles: str, address: str, cell: Cell, within: tuple[str, ...]) -> Tree:
        """One address on a run of sheets, as in SUM(First:Last!B2). It becomes a call that lists the areas."""
        order = list(self.sheets)
        ends = titles.split(":")
        if not set(ends) <= set(order):
            return _no_sheet(titles)
        first, *_, last = sorted(map(order.index, ends))
        places = (cell._replace(sheet=self.sheets[title]) for title in order[first : last + 1])
        return Tree("call", "SHEETS:", tuple(self.resolve(address, place, within) for place in places))

    def _name(self, name: str, sheet: str, cell: Cell, within: tuple[str, ...]) -> Tree:
        folded = name.casefold()
        text = self.defined.get((sheet, folded), self.defined.get(("", folded)))
        if text is None:
            if folded in self.tables:
                return self._table(name, "", cell)
            return unsupported(f'uses the name "{name}", which the workbook does not define')
        if folded in within:
            return unsupported(f'uses the name "{name}", which is defined by itself')

        def resolve(operand: str) -> Tree:
            tree = self.resolve(operand, cell, (*within, folded))
            # The addresses of a definition are saved as they would read in A1. Other names have been moved already.
            is_address = tree.kind == "reference" and _address("", operand.rpartition("!")[2])
            return tree.moved(cell.row - 1, cell.column - 1) if is_address else tree

        return parse(text, resolve, is_typed=False)

    def _table(self, name: str, inside: str, cell: Cell) -> Tree:
        """Such as Runs[time], Runs[[#This Row],[time]] or Runs[[a]:[c]]."""
        around = (table for table in self.tables.values() if table.area.holds(cell))
        table = self.tables.get(name.casefold()) if name else next(around, None)
        if table is None:
            return unsupported(f'uses the table "{name}", which the workbook does not have')
        items = ["#This Row"] if inside.startswith("@") else []
        inside = inside.removeprefix("@").strip()
        items += _TABLE_ITEM.findall(inside) if inside.startswith("[") else [inside] if inside else []
        parts = [item.casefold() for item in items if item.startswith("#")] or ["#data"]
        titles = [re.sub(r"'(.)", r"\1", item).casefold().strip() for item in items if not item.startswith("#")]
        area = table.area
        first, last = area.top + table.header_rows, area.bottom - table.total_rows
        spans = {
            "#all": (area.top, area.bottom),
            "#data": (first, last),
            "#headers": (area.top, first - 1),
            "#totals": (last + 1, area.bottom),
            "#this row": (cell.row, cell.row),
        }
        if not set(parts) <= set(spans) or not set(titles) <= set(table.columns):
            return unsupported(f"uses {name}[{inside}], which that table does not have")
        top, bottom = min(spans[part][0] for part in parts), max(spans[part][1] for part in parts)
        moves = "#this row" in parts
        if top > bottom or (moves and not first <= cell.row <= last):
            return Tree("constant", Fault("#VALUE!" if moves else "#REF!"))
        columns = [area.left + table.columns.index(title) for title in titles] or [area.left, area.right]
        chosen = Area(area.sheet, top, min(columns), bottom, max(columns))
        return Tree("reference", Reference(chosen, (not moves, True, not moves, True)))


def _no_sheet(text: str) -> Tree:
    return unsupported(f"refers to {text}, on a sheet that the workbook does not have")


@lru_cache(maxsize=4096)
def _address(sheet: str, text: str) -> Reference | None:
    """Such as B4, $B$4:C9, B:B or 4:9. Anything else gives None."""
    corners = [corner for corner in map(_CORNER.fullmatch, text.split(":")) if corner]
    if len(corners) != text.count(":") + 1 or len(corners) > 2:
        return None
    fixed_left, left, fixed_top, top = corners[0].groups()
    fixed_right, right, fixed_bottom, bottom = corners[-1].groups()
    is_whole = len(corners) == 2 and (left or top) and bool(left) == bool(right) and bool(top) == bool(bottom)
    if not (left and top and right and bottom) and not is_whole:
        return None
    rows = (int(top), int(bottom)) if top else (1, SHEET_ROWS)
    columns = (column_number(left), column_number(right)) if left else (1, COLUMNS)
    if max(rows) > SHEET_ROWS or max(columns) > COLUMNS:
        return None
    fixed = (fixed_top != "", fixed_left != "", fixed_bottom != "", fixed_right != "")  # an absent edge is fixed too
    return Reference(Area(sheet, rows[0], columns[0], rows[1], columns[1]), fixed)


def area_at(sheet: str, address: str) -> Area:
    """The area of an address that the file itself gives, as for an array formula."""
    reference = _address(sheet, address)
    if reference is None:
        raise ValueError(f"{address} is no address")
    return reference.rectangle
