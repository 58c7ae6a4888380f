"""Single cells, and the grid of them that a file or a sheet holds."""

import functools
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from mcuq.tables.text import Doubt


class Special(NamedTuple):
    """A workbook cell that is neither text nor a plain number."""

    kind: str  # "date", "percent" or "formula"
    text: str
    value: float = float("nan")


Cell = str | int | float | Special


class GridRow(NamedTuple):
    """A row of cells, with the number that a spreadsheet shows beside it."""

    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Grid:
    """The cells of one file or sheet, in rows numbered as a spreadsheet shows them. Empty rows are left out."""

    name: str
    rows: list[GridRow]
    understood: tuple[str, ...] = ()
    delimiter: str | None = None  # None where cells cannot shift, as in a workbook
    doubt: Doubt | None = None
    summaries: frozenset[int] = frozenset()  # rows (columns, if transposed) whose formulas sum up the others
    computed: frozenset[tuple[int, int]] = frozenset()  # the row and column, from 1, of formulas that name cells
    hidden: frozenset[int] = frozenset()
    unlisted: tuple[int, int] = (0, 0)  # of the rows of a long file that `rows` leaves out: their width and count
    date_order: str | None = None  # "dmy", "mdy" or "ymd", where the format or the file states how dates are written
    has_layout: bool = False  # it is read by an instrument's layout, and not as a plain table
    gains_units: bool = False  # it could be read as a plain table too, whose columns would have no units

    @property
    def cell_count(self) -> int:
        width, count = self.unlisted
        return sum(len(row.cells) for row in self.rows) + width * count


_REMEMBERED_CELLS = 8192  # the search for the delimiter and the header asks about the same cells several times
_LONGEST_QUOTED = 40  # characters of a cell that a message shows
# A terminal's colour codes, control characters, marks of no width, and halves of surrogate pairs.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\u2060\ufeff\ud800-\udfff]")
_NUMBER_LIKE = re.compile(r"[-+−–]?[.,]?\d(?:[\d.,'’]|\s\d{3})*(?:[eEdD][-+−]?\d+)?(?<!,)")
_MISSING = frozenset(["", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "<na>"])
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")


def clean(text: str) -> str:
    """Text without padding or invisible characters, and with each accent stored one way."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", text).split()))


def fold(text: str) -> str:
    """Text as it is compared when letter case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def text_of(cell: Cell) -> str:
    """A cell as a label."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Special):
        return cell.text
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def quoted(text: str) -> str:
    """Text for a message."""
    return f'"{text}"' if len(text) <= _LONGEST_QUOTED else f'"{text[:_LONGEST_QUOTED]}…"'


def filled_indices(cells: list[Cell]) -> list[int]:
    """The indices of the cells that are not empty."""
    return [index for index, cell in enumerate(cells) if cell != ""]


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty or holds a usual sign for no reading."""
    return isinstance(cell, str) and (cell.casefold() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell)))


@functools.lru_cache(maxsize=_REMEMBERED_CELLS, typed=True)
def is_numeric(cell: Cell) -> bool:
    """Whether a cell looks like a number in some notation."""
    if isinstance(cell, str):
        return bool(_NUMBER_LIKE.fullmatch(cell.removesuffix("%").rstrip()))
    return not isinstance(cell, Special) or cell.kind != "date"


@functools.lru_cache(maxsize=_REMEMBERED_CELLS, typed=True)
def is_word(cell: Cell) -> bool:
    """Whether a cell could be a column's name."""
    return isinstance(cell, str) and not is_numeric(cell) and not is_missing(cell)
