"""Campbell Scientific's TOA5: a line about the logger, then the names, the units and the kinds of processing."""

import re
from itertools import pairwise

from mcuq.base.messages import StudyError
from mcuq.tables.cells import Grid, GridRow
from mcuq.tables.instruments.layout import Block, Layout, cell_at, full_rows, headers_of, texts

_HEADER_LINES = 4
# A logger's program gives each unit as free text. These are the usual spellings that are not read elsewhere.
_UNITS = {
    "TS": None,  # time stamp
    "RN": None,  # record number
    "C": "degC",
    "F": "degF",
    "unitless": "1",
    "fraction": "1",
    "samples": "1",
    "mVolts": "mV",
    "kohms": "kohm",
    "kOhms": "kohm",
    "mSec": "ms",
    "uSec": "us",
}


def _read(grid: Grid) -> list[Block]:
    """Files that were joined end to end have several headers."""
    starts = [index for index, row in enumerate(grid.rows) if row.cells[0] == "TOA5"]
    return [_block(grid.rows[start:end], grid.name) for start, end in pairwise([*starts, len(grid.rows)])]


def _block(rows: list[GridRow], name: str) -> Block:
    # An empty line is no row of the grid, so the lines of the header are found by their numbers.
    top = rows[0].number
    header = {row.number - top: row for row in rows[:_HEADER_LINES]}
    if 1 not in header:
        raise StudyError(f"{name} is a TOA5 file with no names in row {top + 1}.")
    titles = texts(header[1])
    units = [cell_at(header[2].cells, index) if 2 in header else "" for index in range(len(titles))]
    data = [row for row in rows if row.number >= top + _HEADER_LINES]
    # Someone may have deleted the row of processing, which holds words alone. The data then start in its place.
    if 3 in header and cell_at(header[3].cells, 0).lstrip("-")[:1].isdigit():
        data.insert(0, header[3])
    return Block(
        headers_of(titles), [_UNITS.get(unit, unit or None) for unit in units], full_rows(data, len(titles), name)
    )


LAYOUT = Layout("Campbell TOA5", re.compile(r'\A"?TOA5"?(?P<delimiter>[,;\t])'), _read)
