"""Keysight oscilloscopes, which name their channels by bare numbers: `x-axis,1,2` above `second,Volt,Volt`."""

import re

from mcuq.tables.cells import Grid
from mcuq.tables.headers import Header
from mcuq.tables.instruments.layout import Block, Layout, cell_at, full_rows, texts


def _read(grid: Grid) -> list[Block]:
    if len(grid.rows) < 2:
        return []
    written = texts(grid.rows[0])
    units = [cell_at(grid.rows[1].cells, index) or None for index in range(len(written))]
    names = ["time" if units[0] == "second" else written[0]]
    names += [f"CH{title}" if title.isdecimal() else title for title in written[1:]]
    headers = [Header(name, None, title) for name, title in zip(names, written, strict=True)]
    return [Block(headers, units, full_rows(grid.rows[2:], len(headers), grid.name))]


LAYOUT = Layout("Keysight oscilloscope", re.compile(r"\Ax-axis(?P<delimiter>,).*\n[A-Za-z]"), _read)
