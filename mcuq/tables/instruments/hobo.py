"""Exports of Onset's HOBOware and HOBOmobile, whose rows of events stand among the readings."""

import re
from collections import Counter
from typing import NamedTuple

from mcuq.tables.cells import Grid
from mcuq.tables.headers import Header
from mcuq.tables.instruments.layout import Block, Layout, full_rows, texts

_CLOCK = re.compile(r"(?P<name>(?:Date )?Time)(?:,| -) GMT ?[-+]\d\d:\d\d")
# `Temp, °F (LGR S/N: 1, SEN S/N: 2, LBL: inlet)` in HOBOware, and `Temp, (*F)` in HOBOmobile.
_SERIALS = re.compile(r"(?P<title>.*?) ?\((?P<serials>(?:LGR S/N|SEN S/N|LBL):.*)\)")
_UNITS = {"*C": "degC", "*F": "degF", "Lux": "lux", "lum/ft²": "lumen/ft^2", "ø": "deg"}


class _Title(NamedTuple):
    name: str
    unit: str | None = None
    sensor: str = ""  # its label, or else its serial number


def _title(text: str) -> _Title:
    if clock := _CLOCK.fullmatch(text):
        return _Title(clock["name"])
    sensor = ""
    if match := _SERIALS.fullmatch(text):
        text = match["title"]
        sensor = match["serials"].rpartition(":")[2].strip()
    name, comma, unit = text.rpartition(", ")
    if not comma:
        return _Title(text, None, sensor)
    if unit.startswith("(") and unit.endswith(")"):
        unit = unit[1:-1]
    return _Title(name, _UNITS.get(unit, unit or None), sensor)


def _read(grid: Grid) -> list[Block]:
    top = next((index for index, row in enumerate(grid.rows) if any(map(_CLOCK.fullmatch, texts(row)))), None)
    if top is None:
        return []
    written = texts(grid.rows[top])
    titles = [_title(text) for text in written]
    clock = next(index for index, text in enumerate(written) if _CLOCK.fullmatch(text))
    last_with_unit = max((index for index, title in enumerate(titles) if title.unit), default=len(titles) - 1)
    rows = full_rows(grid.rows[top + 1 :], len(titles), grid.name, optional=len(titles) - 1 - last_with_unit)

    # A row of an event, such as the press of a button, has nothing after its time but the word "Logged".
    readings = [row for row in rows if set(row.cells[clock + 1 :]) - {""} != {"Logged"}]
    events = len(rows) - len(readings)
    counts = Counter(title.name for title in titles)
    names = [f"{title.name} {title.sensor}".strip() if counts[title.name] > 1 else title.name for title in titles]
    return [
        Block(
            headers=[Header(name, None, text) for name, text in zip(names, written, strict=True)],
            units=[title.unit for title in titles],
            rows=readings,
            understood=(f"{events} {'row' if events == 1 else 'rows'} of events left out",) if events else (),
        )
    ]


LAYOUT = Layout(
    "HOBO",
    re.compile(r'^(?:"?#"?[,;\t])?"?Date(?: |"?[,;\t]"?)Time(?:,| -) GMT ?[-+]\d\d:\d\d"?(?P<delimiter>[,;\t])', re.M),
    _read,
)
