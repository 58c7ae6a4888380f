"""The time zones of a column: those of its header, and names such as BST that several zones have."""

import re

import numpy as np

from mcuq.base.messages import listing
from mcuq.tables.cells import quoted
from mcuq.tables.column import Column
from mcuq.tables.times import HOUR, MINUTE, TimeCells

_ZONE_IN_HEADER = re.compile(r"\b(?:GMT|UTC)(?: ?([-+])(\d\d?)(?::?(\d\d))?)?\b")  # HOBO: "Date Time, GMT-05:00"
# A name that several zones have is settled by that of the other half of the year. The hours are east of Greenwich.
_BY_PARTNER = {"BST": ("GMT", 1), "CST": ("CDT", -6), "AST": ("ADT", -4)}


def zones_of(column: Column, cells: TimeCells) -> np.ndarray:
    """The zone of each cell: its own, or else its header's."""
    stated = _ZONE_IN_HEADER.search(f"{column.header.written} {column.header.unit}")
    if stated is None:
        return cells.zones
    sign, hours, minutes = stated.groups("0")
    zone = (int(hours) * HOUR + int(minutes) * MINUTE) * (-1 if sign == "-" else 1)
    return np.where(np.isnan(cells.zones), np.float32(zone), cells.zones)


def settle_zones(column: Column, cells: TimeCells) -> tuple[tuple[int, str] | None, list[str]]:
    """Fill in `cells.zones` where the column settles a name. Gives a row and why it cannot be read, and any warning."""
    for name, blocks in cells.unknown_zones.items():
        rows = np.concatenate(blocks)
        partner, hours = _BY_PARTNER.get(name, (None, 0))
        cure = f'State its offset, as in rename."{column.header.name}" = {{ "{{t}} {name}" = "{{t}}+01:00" }}.'
        if partner in cells.zone_names:
            cells.zones[rows] = hours * HOUR
        elif others := sorted(cells.zone_names - {name}):
            row = int(rows.min())
            beside = listing(other or "times with no such name" for other in others)
            problem = f"is in the zone {name}, which is unknown or names several, and the column also has {beside}."
            return (row, f"{quoted(column.text(row))} {problem} {cure}"), []
        else:
            return None, [
                f'"{column.header.name}" is in the zone {name}, which is unknown or names several, so its clock is '
                f"taken as it stands. That is wrong only beside times of another zone. {cure}"
            ]
    return None, []
