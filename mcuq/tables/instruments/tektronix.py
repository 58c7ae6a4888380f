"""Tektronix oscilloscopes, which write their settings in three columns to the left of each channel's samples."""

import re

from mcuq.tables.cells import Grid, GridRow
from mcuq.tables.instruments.layout import Block, Layout, cell_at, full_rows, headers_of

# The columns of one channel, counted from that of the settings' names.
_SETTING = 1
_TIME = 3
_VALUE = 4
_SETTING_ROWS = 40  # more than any model writes
_UNITS = {"S": "s", "": None}


def _read(grid: Grid) -> list[Block]:
    lefts = [index for index, cell in enumerate(grid.rows[0].cells) if cell == "Record Length"]
    if not lefts:
        return []
    # A short record ends above the last of its settings.
    samples = [row for row in grid.rows if not row.cells[0] or any(row.cells[_TIME : _VALUE + 1])]
    rows = full_rows(samples, lefts[-1] + _VALUE + 1, grid.name)
    first_times = [row.cells[_TIME] for row in rows]
    shares_time = all([row.cells[left + _TIME] for row in rows] == first_times for left in lefts)

    titles = []
    units = []
    columns = []
    for number, left in enumerate(lefts, 1):
        settings = {cell_at(row.cells, left): cell_at(row.cells, left + _SETTING) for row in grid.rows[:_SETTING_ROWS]}
        source = settings.get("Source") or ("value" if len(lefts) == 1 else f"value {number}")
        if number == 1 or not shares_time:
            across = settings.get("Horizontal Units", "s")
            axis = "frequency" if across == "Hz" else "time"
            titles.append(axis if shares_time else f"{axis} {source}")
            units.append(across)
            columns.append(left + _TIME)
        titles.append(source)
        units.append(settings.get("Vertical Units", ""))
        columns.append(left + _VALUE)
    return [
        Block(
            headers_of(titles),
            [_UNITS.get(unit, unit) for unit in units],
            [GridRow(row.number, [row.cells[column] for column in columns]) for row in rows],
        )
    ]


LAYOUT = Layout("Tektronix", re.compile(r'\A"?Record Length"?(?P<delimiter>,)[^,\n]*,[^,\n]*, *[-+.\d]'), _read)
