"""From cells of dates and times to days and seconds."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta, timezone
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mcuq.tables.forms import Form, by_form
from mcuq.tables.time_forms import TimeForm, time_form

MINUTE = 60
HOUR = 3600
DAY = 86400
ORDERS = ("dmy", "mdy", "ymd")
_FIRST_DAY = date(1970, 1, 1).toordinal()  # NumPy's day 0
_CENTURY_TURNS = 69  # as POSIX has it: the year 69 is 1969, and 68 is 2068
_FRACTION_DIGITS = 15  # a double holds no more of a second
_FURTHEST_ZONE = 14 * HOUR
NO_DAY = np.iinfo(np.int32).min


class Kind(IntEnum):
    """What a cell holds."""

    OTHER = 0
    IMPOSSIBLE = 1  # it has the form of a date or a time, as 2023-02-30 and 10:75:00 have
    DATE = 2
    MOMENT = 3  # a date with a time
    CLOCK = 4  # a time of day, or a duration that looks like one
    DURATION = 5
    PAIR = 6  # such as 12:30, read for now as hours and minutes


class Epoch(NamedTuple):
    """The midnight from which a study counts its seconds."""

    day: int = 0  # since 1970-01-01
    zone: float | None = None  # seconds east of Greenwich, where the data state a zone

    def seconds(self, days: np.ndarray, seconds: np.ndarray, zones: np.ndarray) -> np.ndarray:
        """Moments as seconds since this midnight. One whose zone is NaN is taken to be in the epoch's."""
        shift = np.nan_to_num((self.zone or 0.0) - zones)
        return ((days - float(self.day)) * DAY + shift) + seconds  # whole seconds first, which are exact

    def moment(self, seconds: float) -> str:
        """The moment so many seconds after this midnight, as ISO 8601 writes it."""
        zone = None if self.zone is None else timezone(timedelta(seconds=self.zone))
        midnight = datetime.fromordinal(_FIRST_DAY + self.day).replace(tzinfo=zone)
        return (midnight + timedelta(seconds=seconds)).isoformat(" ")

    def __str__(self) -> str:
        text = f"{date.fromordinal(_FIRST_DAY + self.day).isoformat()} 00:00"
        if self.zone is None:
            return text
        hours, minutes = divmod(round(abs(self.zone)) // MINUTE, MINUTE)
        return f"{text}{'-' if self.zone < 0 else '+'}{hours:02}:{minutes:02}"


@dataclass(frozen=True, eq=False)
class TimeCells:
    """Each array has an entry for each cell."""

    kinds: np.ndarray
    days: Mapping[str, np.ndarray]  # for each order of a date's fields: days since 1970-01-01, or NO_DAY
    seconds: np.ndarray  # since midnight, or of a duration
    zones: np.ndarray  # seconds east of Greenwich, or NaN
    zone_names: set[str] = field(default_factory=set)  # all that the cells have
    unknown_zones: dict[str, list[np.ndarray]] = field(default_factory=dict)  # the cells of each name with no hours


def read_times(
    blocks: Iterable[np.ndarray],
    count: int,
    order: str | None = None,
    layout_of: Callable[[bytes], TimeForm | None] = time_form,
) -> TimeCells:
    """Read so many cells, which come as arrays of byte strings. `order` is that of the dates, where it is stated."""
    cells = TimeCells(
        kinds=np.full(count, Kind.OTHER, dtype=np.int8),
        days={name: np.full(count, NO_DAY, dtype=np.int32) for name in ([order] if order else ORDERS)},
        seconds=np.zeros(count),
        zones=np.full(count, np.nan, dtype=np.float32),
    )
    start = 0
    for texts in blocks:
        for form in by_form(texts):
            if layout := layout_of(form.text):
                _read_form(form, layout, cells, start + form.rows, is_stated=order is not None)
        start += len(texts)
    return cells


def _read_form(form: Form, layout: TimeForm, cells: TimeCells, rows: np.ndarray, is_stated: bool) -> None:
    fields = {name: form.integers(places[:_FRACTION_DIGITS]).view(np.int64) for name, places in layout.places.items()}
    seconds, possible = _seconds(fields, layout, len(rows))
    cells.seconds[rows] = seconds
    if layout.zone_hours is not None:
        offset = fields.get("east_h", 0) * HOUR + fields.get("east_m", 0) * MINUTE
        cells.zones[rows] = layout.zone_hours * HOUR + (-offset if layout.west else offset)
        possible &= offset <= _FURTHEST_ZONE
    elif layout.zone_name:
        cells.unknown_zones.setdefault(layout.zone_name, []).append(rows)
    cells.zone_names.add(layout.zone_name)

    if layout.orders:
        kind = Kind.MOMENT if layout.has_clock else Kind.DATE
        possible &= seconds < DAY + 1  # 24:00:00 ends a day
        days: dict[str, np.ndarray] = {}
        for order, column in cells.days.items():
            if meant := _order_meant(layout, order, is_stated):
                if meant not in days:
                    days[meant] = _days(fields, layout, meant)
                column[rows] = days[meant]
    elif layout.is_pair:
        kind = Kind.PAIR
    else:
        kind = Kind.DURATION if layout.negative or "days" in fields else Kind.CLOCK
    cells.kinds[rows] = np.where(possible, kind, Kind.IMPOSSIBLE)


def _order_meant(layout: TimeForm, order: str, is_stated: bool) -> str | None:
    """The order of one form's fields in a column that has `order`; None if the form cannot be in such a column."""
    if order in layout.orders:
        return order
    if len(layout.orders) > 1:
        return None
    # A form with one order keeps it, unless the study states another that its fields allow, as for 22.09.14.
    starts_with_year = len(layout.places.get("a", ())) == len("2000")
    ends_with_year = len(layout.places["c"]) == len("2000")
    named_at = "a" if "a" not in layout.places else "b"
    suits_name = not layout.month or order["abc".index(named_at)] == "m"
    allows = not starts_with_year and suits_name and not (ends_with_year and order == "ymd")
    return order if is_stated and allows else layout.orders[0]


def _days(fields: Mapping[str, np.ndarray], layout: TimeForm, order: str) -> np.ndarray:
    """Days since 1970-01-01, and NO_DAY where there is no such date."""
    names = dict(zip(order, "abc", strict=True))
    year = fields[names["y"]]
    day = fields[names["d"]]
    month = fields.get(names["m"], np.full(len(day), layout.month))
    if len(layout.places[names["y"]]) < len("2000"):
        year = year + np.where(year < _CENTURY_TURNS, 2000, 1900)
    months = (year - 1970) * 12 + month - 1
    # The calendar is asked once for each month, not for each cell.
    starts = np.arange(months.min(), months.max() + 2).astype("datetime64[M]").astype("datetime64[D]").view(np.int64)
    at = months - months.min()
    days = starts[at] + day - 1
    exists = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1) & (days < starts[at + 1])
    return np.where(exists, days, NO_DAY)


def _seconds(fields: Mapping[str, np.ndarray], layout: TimeForm, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The seconds of each cell's time, and whether its fields are within their ranges."""
    zero = np.zeros(count, dtype=np.int64)
    hours, minutes, seconds, fraction = (fields.get(name, zero) for name in ("h", "m", "s", "fraction"))
    possible = (minutes < MINUTE) & (seconds <= MINUTE)  # 60 is a leap second, or was rounded up
    if layout.half:
        possible &= hours <= 12
        hours = hours % 12 + (12 if layout.half == "p" else 0)
    fraction = fraction / 10.0 ** len(layout.places.get("fraction", ())[:_FRACTION_DIGITS])
    if "s" not in fields:
        fraction = fraction * MINUTE
    total = (hours * HOUR + minutes * MINUTE + seconds) + fraction
    sign = -1 if layout.negative else 1
    if "days" in fields:  # in "-1 day, 23:59:59" the sign is that of the days alone
        return sign * fields["days"] * DAY + total, possible
    return sign * total, possible


def day_text(day: int) -> str:
    """A day since 1970-01-01 in words that cannot be misread."""
    moment = date.fromordinal(_FIRST_DAY + int(day))
    months = "January February March April May June July August September October November December"
    return f"{moment.day} {months.split()[moment.month - 1]} {moment.year}"
