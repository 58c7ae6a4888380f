"""Exports of Keysight's BenchLink Data Logger: the channels' settings, then scans with an alarm beside each reading."""

import re

from mcuq.tables.cells import Grid
from mcuq.tables.headers import Header
from mcuq.tables.instruments.layout import Block, Layout, full_rows, texts

_CHANNEL = re.compile(r"(?P<name>\d{3,4}.*?) ?\((?P<unit>[^()]*)\)")  # `101 (C)`, or `101 <Inlet> (C)`
_UNITS = {
    "C": "degC",
    "F": "degF",
    "VDC": "V",
    "VAC": "V",
    "ADC": "A",
    "AAC": "A",
    "OHM": "ohm",
    "HZ": "Hz",
    "SEC": "s",
}


def _read(grid: Grid) -> list[Block]:
    top = next((index for index, row in enumerate(grid.rows) if row.cells[:2] == ["Scan", "Time"]), None)
    if top is None:
        return []
    headers = []
    units = []
    for title in texts(grid.rows[top]):
        channel = _CHANNEL.fullmatch(title)
        headers.append(Header(channel["name"] if channel else title, None, title))
        units.append(_UNITS.get(channel["unit"], channel["unit"] or None) if channel else None)
    return [Block(headers, units, full_rows(grid.rows[top + 1 :], len(headers), grid.name))]


LAYOUT = Layout(
    "BenchLink", re.compile(r"^Scan(?P<delimiter>[,;\t])Time[,;\t](?:Elapsed[,;\t])?\d{3,4}\b", re.M), _read
)
