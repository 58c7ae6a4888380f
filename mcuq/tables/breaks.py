"""Where a log breaks: at a restart that writes another header, or at a last line that was cut off."""

import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from mcuq.base.messages import Notice
from mcuq.tables.cells import Cell, Grid, GridRow, is_numeric, is_word, quoted, text_of
from mcuq.tables.column import Column
from mcuq.tables.forms import form_of
from mcuq.tables.headers import bare_name, is_unit, unit_text
from mcuq.tables.section import DataSection
from mcuq.tables.time_forms import time_form

_COMPARED_ROWS = 20  # above a last line
_ROWS_OF_A_FORMAT = 5  # fewer may have been typed with equally many digits by chance
_LAST_BYTES = 400
_WHOLE_PART = re.compile(r"^[-+]?\d*(?=[.,]|$)")


def other_headers(
    body: Sequence[GridRow], header: list[Cell], units: list[Cell], name: str, word: str
) -> Iterator[Notice]:
    """The rows among the data that hold names or units. Exact copies of the first header are already left out."""
    names = {bare_name(text_of(cell)) for cell in header if is_word(cell)}
    is_data = [any(map(is_numeric, row.cells)) for row in body]
    if all(is_data) or not any(is_data):
        return
    data_rows = np.flatnonzero(is_data)
    above = body[data_rows[0]].cells
    for at in range(data_rows[0], data_rows[-1]):
        number, cells = body[at]
        if is_data[at]:
            above = cells
        elif _is_header(cells, above, names, has_units=bool(units)):
            yield Notice(
                "other_header",
                f"{name}, {word} {number}: another header starts here ({quoted(', '.join(map(text_of, cells)))}), so "
                f"the {word}s after it may have other columns or units. Read each part as a table of its own: one "
                f"with last_row = {number - 1}, and one with header set to the {word} of its own names.",
            )


def _is_header(cells: list[Cell], data: list[Cell], names: Collection[str], has_units: bool) -> bool:
    """`data` is a row of readings. A row of failed readings has a time, or one sign such as OVER several times."""
    if any(time_form(form_of(text_of(cell))) for cell in cells):
        return False
    over_numbers = [cell for cell, below in zip(cells, data, strict=False) if is_numeric(below)]
    words = [text_of(cell) for cell in over_numbers if is_word(cell)]
    if not words:
        return False
    if any(bare_name(word) in names for word in words):
        return True
    if has_units and all(is_unit(unit_text(word) or "") for word in words):
        return True
    return len(set(words)) == sum(map(is_numeric, data)) > 1


def cut_line(
    raw: bytes, grid: Grid, last_number: int, columns: Sequence[Column], section: DataSection
) -> tuple[Column, Notice] | None:
    """The column in which a text file seems to stop short, with a notice. `last_number` is of the last row read."""
    is_settled = section.footer is not None or section.transposed  # footer = 0 says that every row is whole
    if grid.delimiter is None or is_settled or last_number != grid.rows[-1].number:
        return None
    end = raw[-_LAST_BYTES:].replace(b"\0", b"")  # as UTF-16 has them, and a card that lost its power
    if not end[-1:].isdigit() and not end.endswith((b".", b",")):
        return None
    count = len(columns[0].values)
    for column in reversed(columns):
        *above, last = column.texts_at(np.arange(max(count - 1 - _COMPARED_ROWS, 0), count))
        if last and end.endswith(last.encode(errors="replace")):
            if not _looks_cut(last, [text for text in above if text], column.values[-1 - len(above) :]):
                return None
            return column, Notice(
                "line_cut",
                f'{grid.name}, row {last_number}: the file stops with no line end at {quoted(last)} in "'
                f'{column.header.name}", which is shorter than the cells above it but is read. If the log was cut off '
                "there, set footer = 1. If the row is whole, set footer = 0.",
            )
    return None


def _looks_cut(last: str, above: list[str], values: np.ndarray) -> bool:
    """Whether a cell lacks decimals that all above it have, or is shorter than they are and far from them."""
    if len(above) < 2:
        return False
    decimals = [len(_WHOLE_PART.sub("", text)) for text in (*above, last)]
    if len(above) >= _ROWS_OF_A_FORMAT and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]:
        return True
    others = values[:-1][~np.isnan(values[:-1])]
    if not len(others) or len(last) >= len(above[-1]) or last.startswith("-") != above[-1].startswith("-"):
        return False  # a cut keeps the sign
    # To lose a digit of the whole part or of the exponent changes a number some tenfold.
    size, before = abs(values[-1]), abs(others[-1])
    is_far = not others.min() - np.ptp(others) <= values[-1] <= others.max() + np.ptp(others)
    return is_far and (size < before / 5 or size > before * 5)
