"""The names and units that a sheet gives its cells, in the texts above and beside them."""

import re
from typing import NamedTuple

from mcuq.sheets import Area, Book, Cell
from mcuq.start.survey import LIKELY_UNITS
from mcuq.tables.cells import clean
from mcuq.tables.headers import is_unclear, is_unit, read_headers, unit_problem, unit_text
from mcuq.tables.loose_units import loose_units, surest

_FURTHEST_UP = 3  # rows between a column and its header: blank ones, or a row of units
_FURTHEST_LEFT = 3
_LONGEST_TABLE = 200  # rows of numbers that are passed on the way up to a header
_LONGEST_LABEL = 120  # characters; a longer text is a remark
_SIGNS = re.compile(r"[\W_]*")  # such as "=" or "±", between a label and its number
_NO_READING = re.compile(r"(?i)blank|empty|none|null|nan|n/a|n\.a\.|missing|tbd")
_NAME_AND_BRACKET = re.compile(r"\w+\s*[(\[]")
_LETTER_UNITS = "msgAVKNWJ%Ω"  # other single letters under a word are more often symbols, as t and h are
_ENDS_IN_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")


class Label(NamedTuple):
    """`written` is the text as the sheet has it. All three are empty where a cell has no label."""

    name: str = ""
    unit: str = ""
    written: str = ""


def text_at(book: Book, cell: Cell) -> str:
    value = book.values.get(cell)
    return clean(value) if isinstance(value, str) and len(value) <= _LONGEST_LABEL else ""


def _unit(text: str) -> str:
    """The unit that a whole cell names, with or without brackets."""
    if _NAME_AND_BRACKET.match(text):  # "P1 (inH2O)" could be read as a product of poises and a pressure
        return ""
    unit = unit_text(text) or ""
    unit = LIKELY_UNITS.get(unit, unit)
    return unit if unit and is_unit(unit) and not unit_problem(unit) and not is_unclear(unit) else ""


def _label(written: str, unit: str = "") -> Label:
    text = written.rstrip(" :=")
    if not text:
        return Label()
    (header,) = read_headers([text])
    if own := _unit(header.unit or ""):
        return Label(header.name, own, written)
    if (match := _ENDS_IN_UNIT.fullmatch(text)) and (own := _unit(match[2])) and text[:2] not in ("u(", "u["):
        return Label(match[1], own, written)
    loose = surest(loose_units(text, ()))
    return Label(text, unit or (_unit(loose.text) if loose else ""), written)


def _along(book: Book, cell: Cell, down: int, right: int, furthest: int, through: int = 0) -> list[str]:
    """The texts that follow each other nearest to a cell in one direction, past so many blanks and numbers."""
    texts: list[str] = []
    blanks = numbers = 0
    while blanks < furthest and numbers <= through and len(texts) < 2 and min(cell.row, cell.column) > 0:
        cell = Cell(cell.sheet, cell.row + down, cell.column + right)
        if down and _is_placeholder(book, cell):
            continue
        text = text_at(book, cell)
        if text and not _SIGNS.fullmatch(text.replace("%", "percent")):
            texts.append(text)
        elif texts:
            break
        elif text or (cell not in book.values and cell not in book.formulas):
            blanks += 1
        else:
            numbers += 1
    return texts


def _from_texts(texts: list[str], unit: str = "") -> Label:
    """The nearest text, unless it is only the unit of the one beyond it."""
    if len(texts) == 2 and (own := _unit(texts[0])) and (len(texts[0]) > 1 or texts[0] in _LETTER_UNITS):
        return _label(texts[1], own)
    return _label(texts[0], unit) if texts else Label()


def _is_row_of_names(book: Book, cell: Cell) -> bool:
    """Whether the second row above a cell has a text in a neighbouring column too."""
    return any(text_at(book, Cell(cell.sheet, cell.row - 2, cell.column + side)) for side in (-1, 1))


def _is_placeholder(book: Book, cell: Cell) -> bool:
    """Whether a cell says that it has no reading, in a row of numbers. In a row of headers, "blank" is a sample."""
    beside = (cell._replace(column=cell.column + side) for side in (-2, -1, 1, 2))
    is_among_numbers = any(isinstance(book.values.get(other), float) for other in beside)
    return is_among_numbers and bool(_NO_READING.fullmatch(text_at(book, cell)))


def label_of(book: Book, area: Area) -> Label:
    """A column is named from above, a row from its left, and a single cell by the nearer of the two."""
    first = area.first
    height, width = area.shape
    after = Cell(area.sheet, area.top, area.right + 1)
    # A letter to the right that has a number beside it is the next label, as in "m | 2.1 | g | 9.8".
    is_label = isinstance(book.values.get(after._replace(column=after.column + 1)), float)
    unit = "" if is_label else _unit(text_at(book, after))
    if height > 1 and text_at(book, after) != text_at(book, after._replace(row=area.bottom)):
        unit = ""
    above = _along(book, first, -1, 0, _FURTHEST_UP)
    left = _along(book, first, 0, -1, _FURTHEST_LEFT)
    far_above = _along(book, first, -1, 0, _FURTHEST_UP, _LONGEST_TABLE)
    far_left = _along(book, first, 0, -1, _FURTHEST_LEFT, _FURTHEST_LEFT)
    if len(above) == 2 and len(above[0]) == 1 and not _is_row_of_names(book, first):
        above = above[:1]  # a symbol such as m, under a title
    if height > 1:
        choices = [above, far_above]
    elif width > 1 or text_at(book, first._replace(column=first.column - 1)):
        choices = [left, above, far_left]
    else:
        choices = [above, left, far_left, far_above]
    label = _from_texts(next(filter(None, choices), []), unit)
    if height == width == 1 and not left and not above and far_left and far_above:
        # A cell within a table is named by its row and its column, as in "Mean" under "time (s)".
        column = _from_texts(far_above)
        return Label(f"{label.name} {column.name}", label.unit, f"{label.written} {column.written}")
    return label if label.name else Label(unit=unit)
