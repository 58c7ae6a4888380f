"""Rigol oscilloscopes, which give the time of the first sample and the step in the row of units."""

import re

from mcuq.tables.cells import Grid, GridRow
from mcuq.tables.instruments.layout import (
    Block,
    Layout,
    cell_at,
    full_rows,
    headers_of,
    sample_time,
    stated_number,
    texts,
)

_COUNTS = ("Sequence", "Counter")  # the "units" of a column X that counts the samples


def _read(grid: Grid) -> list[Block]:
    if len(grid.rows) < 2:
        return []
    titles = texts(grid.rows[0])[:-2]  # less "Start" and "Increment"
    settings = grid.rows[1]
    units = [cell_at(settings.cells, index) or None for index in range(len(titles))]
    place = f"{grid.name}, row {settings.number}"
    start = stated_number(cell_at(settings.cells, len(titles)), "Start", place)
    step = stated_number(cell_at(settings.cells, len(titles) + 1), "Increment", place)
    rows = full_rows(grid.rows[2:], len(titles), grid.name)
    if titles[0] == "X" and units[0] not in _COUNTS:
        return [Block(headers_of(titles), units, rows)]

    first_channel = int(titles[0] == "X")
    timed = []
    for row in rows:
        # The count need not start at zero. Without it, a line's place in the file tells its time.
        index: float = row.number - rows[0].number
        if first_channel:
            index = stated_number(cell_at(row.cells, 0), "X", f"{grid.name}, row {row.number}")
        timed.append(GridRow(row.number, [sample_time(start, step, index), *row.cells[first_channel:]]))
    return [Block(headers_of(["time", *titles[first_channel:]]), ["s", *units[first_channel:]], timed)]


LAYOUT = Layout("Rigol", re.compile(r"\A(?:X,)?(?:\w+,)+Start(?P<delimiter>,)Increment,?\n"), _read)
