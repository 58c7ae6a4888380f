"""What the reader of an instrument's layout gives, and the steps that several readers share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from re import Pattern

from mcuq.base.messages import StudyError
from mcuq.tables.cells import Cell, Grid, GridRow, filled_indices, text_of
from mcuq.tables.headers import Header, read_headers

_TIME_DIGITS = 15  # of a computed time: all that a float holds, less the rounding of start + i * step


@dataclass(frozen=True)
class Block:
    """A rectangle of readings. Its rows keep the numbers of the file's lines, and have one cell for each header."""

    headers: list[Header]  # `written` is the file's own text, where it has one
    units: list[str | None]  # those that the file states apart from the names
    rows: list[GridRow]
    labels: dict[str, str] = field(default_factory=dict)  # further columns, with one text in all rows
    understood: tuple[str, ...] = ()
    decimal: str | None = None  # the mark that the file declares
    doubts: dict[str, str] = field(default_factory=dict)  # by column: what a study that reads it should be told


@dataclass(frozen=True)
class Layout:
    """A format of text file."""

    name: str
    signature: Pattern[str]  # is found near the start of such a file. A group "delimiter" gives that character
    read: Callable[[Grid], list[Block]]  # gives no block if the file is of another kind after all


def texts(row: GridRow) -> list[str]:
    """The cells of a row as text, up to the last that is not empty."""
    return [text_of(cell) for cell in row.cells[: filled_indices(row.cells)[-1] + 1]]


def cell_at(cells: Sequence[Cell], index: int) -> str:
    """The text of a cell. It is empty past the end of the row."""
    return text_of(cells[index]) if index < len(cells) else ""


def headers_of(titles: Sequence[str]) -> list[Header]:
    """The headers for a row of titles, of which some may be empty."""
    return read_headers([title or f"column_{number}" for number, title in enumerate(titles, 1)])


def full_rows(rows: Iterable[GridRow], width: int, name: str, optional: int = 0) -> list[GridRow]:
    """Rows of exactly `width` cells. Only the last `optional` cells, such as a comment, may be left off a line."""
    full = []
    for row in rows:
        count = len(row.cells)
        if count < width - optional or any(row.cells[width:]):
            cells = "1 cell" if count == 1 else f"{count} cells"
            raise StudyError(
                f"{name}, row {row.number} has {cells}, but there are {width} columns. Mend the row, or set "
                f"last_row = {row.number - 1} if the log was cut off there."
            )
        full.append(row if count == width else GridRow(row.number, [*row.cells, *[""] * (width - count)][:width]))
    return full


def stated_number(text: str, what: str, place: str) -> float:
    """A number among an instrument's settings, which has either decimal mark and no mark of thousands."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise StudyError(f'{place}: {what} must be a number, but is "{text}". Mend it.') from None


def sample_time(start: float, step: float, index: float) -> float:
    """The time of a sample that is `index` steps after the start."""
    return float(f"{start + index * step:.{_TIME_DIGITS}g}")
