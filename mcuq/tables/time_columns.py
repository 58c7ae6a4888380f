"""Columns of dates and times: what only a whole column, its header or its neighbour can tell.

That is the order of day and month, whether 12:30 has hours, where a time of day passes midnight, and its date.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mcuq.tables.cells import clean, fold, quoted
from mcuq.tables.column import Column
from mcuq.tables.digit_times import STATED_FORMS, doubt_about_dots, stated_form
from mcuq.tables.loose_units import named_columns
from mcuq.tables.section import DataSection
from mcuq.tables.times import DAY, HOUR, MINUTE, NO_DAY, Epoch, Kind, TimeCells, day_text, read_times
from mcuq.tables.zones import settle_zones, zones_of

_ORDERS_IN_HEADERS = {
    order: re.compile(r"(?<![a-z])" + r"[-/. ]".join(fields) + r"(?![a-z])", re.IGNORECASE)
    for order, fields in {
        "dmy": ("(?:dd?|tt|jj)", "mm?", "(?:y+|j+|a+)"),
        "mdy": ("mm?", "dd?", "y+"),
        "ymd": ("y+", "mm?", "dd?"),
    }.items()
}
_PAIRS_IN_HEADERS = {
    "h:mm": re.compile(r"\b(?:hh?|hr):m(?:m|in)?\b(?!:)|[\[(](?:h|hr|hours?)[\])]", re.IGNORECASE),
    "m:ss": re.compile(r"(?<!:)\bm(?:m|in)?:s(?:s|ec)?\b|[\[(](?:s|sec|min|minutes?)[\])]", re.IGNORECASE),
}
_UNITS_OF_DURATION = ("s", "sec", "ms", "min", "h", "hr", "d", "day")
_WORD_FOR_TIME = re.compile(r"time of day|time|clock|uhrzeit|zeit|heure|hora|ora|tijd|tid|czas|čas|время|时间|時刻")
_WORD_FOR_DATE = re.compile(r"date|datum|day|fecha|data|dato|дата|日期|日付")
_WORD_FOR_DURATION = re.compile(r"dura|durée|dauer|elapsed|\blap\b|interval|period|(?:run|up) ?time|laufzeit")
_SAYS_NOTHING = re.compile(r"\(.*\)|\[.*\]|\b(?:local|utc|gmt|pc|system|stamp)\b|[\W_]")
_SURE_MIDNIGHT = DAY - HOUR  # a clock that falls back by more has passed midnight within the hour
_LIKELY_MIDNIGHT = DAY / 2  # by more than this, the next day's time is nearer than the same day's


class Doubtful(NamedTuple):
    """A cell that shows why its column cannot be read as it stands."""

    row: int
    message: str


@dataclass(frozen=True, eq=False)
class Times:
    """A column as times. The arrays have an entry for each row that the files have."""

    seconds: np.ndarray  # since midnight, or of a duration; NaN where a cell is no time
    days: np.ndarray | None = None  # since 1970-01-01, in a column of dates
    zones: np.ndarray | None = None
    doubt: Doubtful | None = None
    understood: str = ""
    misfit: str = "is no possible time, or is of another kind than the rest of its column. Mend it."  # of a NaN
    unsure_midnights: Sequence[int] = ()  # the rows that are taken to begin a day, but might not
    assumed: Sequence[str] = ()  # what else a study that reads the column should be told

    @property
    def epoch(self) -> Epoch | None:
        """The midnight before the earliest date, in the zone that is stated first."""
        valid = ~np.isnan(self.seconds)
        if self.days is None or self.zones is None or not valid.any():
            return None
        zone = float(self.zones[valid.argmax()])
        return Epoch(int(self.days[valid].min()), None if np.isnan(zone) else zone)

    def since(self, epoch: Epoch | None) -> np.ndarray:
        """Seconds since the epoch, or as they are where there are no dates."""
        if self.days is None or self.zones is None:
            return self.seconds.copy()
        return (epoch or self.epoch or Epoch()).seconds(self.days, self.seconds, self.zones)


@dataclass(frozen=True, eq=False)
class TimeReader:
    """Reads a table's columns as times when they are asked for. It sees all the rows, whichever the study keeps."""

    columns: Sequence[Column]
    file_indices: np.ndarray  # (rows,)
    section: DataSection
    stated_order: str | None  # by the format of the files
    used: Collection[int]  # the columns that the study reads as numbers
    _read: dict[int, Times | None] = field(default_factory=dict)

    def times(self, index: int) -> Times | None:
        """The column of this index, or None if it is not one of dates or times."""
        if index not in self._read:
            self._read[index] = self._times(index)
        return self._read[index]

    def _times(self, index: int) -> Times | None:
        column = self.columns[index]
        cells = self._cells(column)
        if cells is None:
            return None
        doubt, assumed = settle_zones(column, cells)
        times = self._from_cells(index, cells)
        return replace(times, doubt=Doubtful(*doubt) if doubt else times.doubt, assumed=(*assumed, *times.assumed))

    def _from_cells(self, index: int, cells: TimeCells) -> Times:
        column = self.columns[index]
        if np.isin(cells.kinds, (Kind.DATE, Kind.MOMENT)).any():
            return _dates(column, cells)
        form = self._stated_form(column)
        times = _without_dates(column, cells, form or _stated_in(column, _PAIRS_IN_HEADERS))
        is_time_of_day = not (cells.kinds == Kind.DURATION).any() and not (times.seconds > DAY).any()
        if times.doubt or not is_time_of_day or times.understood == "m:ss" or column.header.unit in _UNITS_OF_DURATION:
            return replace(times, understood="a duration")
        if on_dates := self._on_dates_beside(index, times, cells):
            return on_dates
        return _past_midnight(times, self.file_indices)

    def _stated_form(self, column: Column) -> str | None:
        stated = self.section.time_form
        if not isinstance(stated, dict):
            return stated
        headers = [other.header for other in self.columns]
        index = self.columns.index(column)
        return next((form for name, form in stated.items() if index in named_columns(clean(name), headers)), None)

    def _cells(self, column: Column) -> TimeCells | None:
        """The cells of a column that has more times than numbers, or whose form the study states."""
        count = len(column.values)
        form = self._stated_form(column)
        if form in STATED_FORMS:
            cells = read_times(column.encoded(), count, "ymd", partial(stated_form, stated=form))
            cells.kinds[column.has_problem("missing")] = Kind.OTHER
            return cells
        numbers = np.count_nonzero(~np.isnan(column.values))
        if 2 * numbers >= count:
            return None
        order = self.section.date_order or self.stated_order or _stated_in(column, _ORDERS_IN_HEADERS)
        cells = read_times(column.encoded(), count, order)
        cells.kinds[column.has_problem("missing")] = Kind.OTHER
        return cells if np.count_nonzero(cells.kinds) > numbers else None

    def _on_dates_beside(self, index: int, times: Times, cells: TimeCells) -> Times | None:
        """Times of day on the dates of another column."""
        found = self._column_of_dates(index)
        if found is None:
            return None
        other, date_cells = found
        if other in self.used:  # the study adds the two itself
            return replace(times, understood="the time since each row's midnight")
        column = self.columns[other]
        name = self.columns[index].header.name
        dates = _dates(column, date_cells)
        doubt = dates.doubt and Doubtful(dates.doubt.row, f'in "{column.header.name}", {dates.doubt.message}')
        assumed = []
        assert dates.days is not None
        if not _go_together(name, column.header.name) and len(np.unique(dates.days[dates.seconds == 0])) > 1:
            assumed.append(
                f'"{name}" is taken as a time of day on the dates of "{column.header.name}". If these are durations, '
                f'set units = {{ "{name}" = "s" }}.'
            )
        return Times(
            np.where(dates.seconds == 0, times.seconds, np.nan),
            dates.days,
            zones_of(self.columns[index], cells),
            doubt,
            understood=f'a time on the dates of "{column.header.name}"',
            misfit=f'is no possible time, or has no date in "{column.header.name}". Mend it, or see fill_down.',
            assumed=assumed,
        )

    def _column_of_dates(self, index: int) -> tuple[int, TimeCells] | None:
        """The dates of a clock: those that go with it by name, and else the nearest that have no clock by name."""
        names = [column.header.name for column in self.columns]
        others = [at for at, column in enumerate(self.columns) if at != index and not column.implied]
        candidates = [at for at in others if _go_together(names[index], names[at])]
        if not _WORD_FOR_DURATION.search(fold(names[index])):
            free = [at for at in others if not any(_go_together(name, names[at]) for name in names)]
            candidates += sorted(free, key=lambda at: abs(at - index))
        for at in candidates:
            cells = self._cells(self.columns[at])
            if cells is not None and (cells.kinds == Kind.DATE).any():
                return at, cells
        return None


def _go_together(clock: str, date: str) -> bool:
    """Whether two names are a pair, as "Time" and "Date" are, and "End time" and "End date"."""
    clock, date = fold(clock), fold(date)
    if not _WORD_FOR_TIME.search(clock) or not _WORD_FOR_DATE.search(date):
        return False
    return _besides(_WORD_FOR_TIME, clock) == _besides(_WORD_FOR_DATE, date)


def _besides(word: re.Pattern[str], name: str) -> str:
    return _SAYS_NOTHING.sub("", word.sub(" ", name))


def _stated_in(column: Column, patterns: Mapping[str, re.Pattern[str]]) -> str | None:
    """What a header or its unit says of the form, as "Date (dd/mm/yyyy)" and "t [mm:ss]" do."""
    header = f"{column.header.written} [{column.header.unit}]"
    return next((meaning for meaning, pattern in patterns.items() if pattern.search(header)), None)


def _dates(column: Column, cells: TimeCells) -> Times:
    """A column of dates, in the one order of day, month and year that all of them allow."""
    dated = np.isin(cells.kinds, (Kind.DATE, Kind.MOMENT))
    misfits = {order: np.count_nonzero(dated & (days == NO_DAY)) for order, days in cells.days.items()}
    orders = [order for order, count in misfits.items() if count == min(misfits.values())]
    days = cells.days[orders[0]]
    valid = dated & (days != NO_DAY)
    zones = zones_of(column, cells)
    doubt = _doubt_about_order(column, cells, dated, orders) or _doubt_about_zones(column, zones, valid)
    if doubt is None and len(cells.days) > 1 and (dots := doubt_about_dots(column, days, dated)):
        doubt = Doubtful(*dots)
    misfit = "is no possible date, or lacks the date that the rest of its column has. Mend it."
    if len(cells.days) == 1:
        misfit = f'is no possible date in the order "{orders[0]}". Mend it, or set date_order.'
    return Times(np.where(valid, cells.seconds, np.nan), days, zones, doubt, misfit=misfit)


def _doubt_about_order(column: Column, cells: TimeCells, dated: np.ndarray, orders: list[str]) -> Doubtful | None:
    """`orders` are those that suit the most cells."""
    best = cells.days[orders[0]]
    for order, days in cells.days.items():
        only_here = dated & (best == NO_DAY) & (days != NO_DAY)
        only_there = dated & (best != NO_DAY) & (days == NO_DAY)
        if only_here.any() and only_there.any():
            row = int(only_here.argmax())
            return Doubtful(
                row,
                f'{quoted(column.text(row))} is in the order "{order}", but {quoted(column.text(only_there.argmax()))} '
                f'is in the order "{orders[0]}". Write all the dates one way, or read the files as separate tables.',
            )
    differs = dated & np.any([cells.days[order] != best for order in orders], axis=0)
    if not differs.any():
        return None
    row = int(differs.argmax())
    choices = ", or ".join(f'date_order = "{order}" for {day_text(cells.days[order][row])}' for order in orders)
    return Doubtful(row, f"{quoted(column.text(row))} is ambiguous, and no other date settles it. Set {choices}.")


def _doubt_about_zones(column: Column, zones: np.ndarray, valid: np.ndarray) -> Doubtful | None:
    without = valid & np.isnan(zones)
    stated = valid & ~without
    if not without.any() or not stated.any():
        return None
    row = int(without.argmax())
    example = quoted(column.text(stated.argmax()))
    return Doubtful(row, f"{quoted(column.text(row))} has no zone, but {example} has one. Write them one way.")


def _without_dates(column: Column, cells: TimeCells, pair_form: str | None) -> Times:
    """Times of day or durations. `pair_form` is what the study or the header says of a cell such as 12:30."""
    seconds = np.where(cells.kinds > Kind.IMPOSSIBLE, cells.seconds, np.nan)
    zoned = np.flatnonzero(~np.isnan(cells.zones))
    if len(zoned):
        seconds += np.nan_to_num(cells.zones[zoned[0]] - cells.zones)
    pairs = cells.kinds == Kind.PAIR
    if not pairs.any():
        return Times(seconds)
    if pair_form is None and (seconds[pairs] % MINUTE).any():  # only seconds are written with a fraction
        pair_form = "m:ss"
    if pair_form is None:
        row = int(pairs.argmax())
        message = (
            f'{quoted(column.text(row))} is ambiguous. Set time_form = "h:mm" for hours and minutes, or '
            'time_form = "m:ss" for minutes and seconds.'
        )
        return Times(seconds, doubt=Doubtful(row, message))
    if pair_form == "m:ss":
        seconds[pairs] /= MINUTE
    return Times(seconds, understood=pair_form)


def _past_midnight(times: Times, file_indices: np.ndarray) -> Times:
    """Times of day, with a day added each time that the clock of a file passes midnight."""
    rows = np.flatnonzero(~np.isnan(times.seconds))
    files = file_indices[rows]
    falls = np.where(np.diff(files) == 0, -np.diff(times.seconds[rows]), 0)
    # Times that also fall back a little are in no order, so that a long fall shows nothing.
    is_ordered = not ((falls > 0) & (falls <= _LIKELY_MIDNIGHT)).any()
    midnights = falls > (_LIKELY_MIDNIGHT if is_ordered else _SURE_MIDNIGHT)
    if not midnights.any():
        return replace(times, understood="in seconds from 0:00:00")
    days = np.concatenate([[0], np.cumsum(midnights)])
    seconds = times.seconds.copy()
    seconds[rows] += DAY * (days - days[np.searchsorted(files, files)])
    unsure = rows[1:][midnights & (falls <= _SURE_MIDNIGHT)]
    return Times(seconds, understood="a time of day that passes midnight", unsure_midnights=unsure.tolist())
