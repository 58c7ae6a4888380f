"""Times that look like something else: 105000 like a number, and 10.50.00 like a date.

They are read as times only where the study states their form. Here is how that is done, and what gives them away.
"""

import re

import numpy as np

from mcuq.tables.cells import quoted
from mcuq.tables.column import Column
from mcuq.tables.time_forms import TimeForm

_WIDTHS = {  # the fields of each form, from left to right
    "hhmm": {"h": 2, "m": 2},
    "hhmmss": {"h": 2, "m": 2, "s": 2},
    "yyyymmdd": {"a": 4, "b": 2, "c": 2},
    "yyyymmddhhmm": {"a": 4, "b": 2, "c": 2, "h": 2, "m": 2},
    "yyyymmddhhmmss": {"a": 4, "b": 2, "c": 2, "h": 2, "m": 2, "s": 2},
}
DOTTED = "h.mm.ss"
STATED_FORMS = (*_WIDTHS, DOTTED)
_DIGITS = re.compile(rb"(?P<whole>0+)(?:[.,](?P<fraction>0+))?")
_DOTTED = re.compile(rb"(?P<h>00?)\.(?P<m>00)\.(?P<s>00)(?:[.,](?P<fraction>0+))?")
_DOTTED_DATE = re.compile(r"(\d\d?)\. ?(\d\d?)\. ?(\d\d)(?!\d)(.*)")
_NAMES_A_TIME = re.compile(r"time|clock|hour|zeit|heure|hora|utc|gmt|hhmm|^t$", re.IGNORECASE)
_YEARS = (1900, 2100)
_FIRST_ROWS = 2000  # most columns are cleared by these alone
_CONVINCING_CARRIES = 3  # with fewer, as in the set points 30, 40, 50, 100, the name must speak of time
_JITTER = 0.25  # of a logger's usual step
_SAMPLED_DATES = 200


def stated_form(form: bytes, stated: str) -> TimeForm | None:
    """Where the fields stand in the cells of one form, if it is the stated one."""
    if stated == DOTTED:
        match = _DOTTED.fullmatch(form)
        return match and TimeForm({name: range(*match.span(name)) for name in match.groupdict() if match[name]})
    match = _DIGITS.fullmatch(form)
    if match is None:
        return None
    widths = _WIDTHS[stated]
    start = len(match["whole"]) - sum(widths.values())  # a clock that was kept as a number has lost its leading zeros
    if start > 0 or (start < 0 and "a" in widths) or (match["fraction"] and "m" not in widths):
        return None
    places = {"fraction": range(*match.span("fraction"))} if match["fraction"] else {}
    for name, width in widths.items():
        places[name] = range(max(start, 0), max(start + width, 0))
        start += width
    if stated == "hhmm" and "fraction" not in places:
        places["s"] = range(0)  # so that it is not asked whether these are minutes and seconds
    return TimeForm(places, orders=("ymd",) if "a" in widths else ())


def doubt_about_digits(column: Column) -> str:
    """Why a column of numbers with no unit seems to hold dates or clocks, and what to set; or ""."""
    rows = np.flatnonzero(column.kinds[:_FIRST_ROWS] == 0)
    if column.header.unit in ("s", "ms", "1") or len(rows) < 2 or not np.ptp(column.values[rows]):
        return ""
    name = column.header.name
    head = column.values[rows]
    forms = list(reversed(_WIDTHS))
    if len(column.text(rows[0])) == len("hhmm"):
        forms.insert(0, "hhmm")  # its values would fit hhmmss too
    for form in forms:
        if not _all_fit(head, form):
            continue
        says_so = form in re.sub(r"[^a-z]", "", column.header.written.lower())
        if column.header.unit and not says_so:
            continue
        is_likely = says_so or "a" in _WIDTHS[form] or _runs_as_a_clock(head, form, bool(_NAMES_A_TIME.search(name)))
        if is_likely and _all_fit(column.values[column.kinds == 0], form):
            return (
                f'"{name}" holds plain numbers, but {quoted(column.text(rows[0]))} and the rest look like '
                f'{form}. Set time_form = {{ "{name}" = "{form}" }} if so, and else give their unit in units.'
            )
    return ""


def _fields(values: np.ndarray, form: str) -> dict[str, np.ndarray]:
    """The first field takes all the digits that the others leave, and the last takes the fraction."""
    first, *others = _WIDTHS[form]
    fields = {}
    for name in reversed(others):
        values, fields[name] = np.divmod(values, 100)
    return fields | {first: values}


def _all_fit(values: np.ndarray, form: str) -> bool:
    if "s" not in _WIDTHS[form] and (values % 1).any():
        return False
    limits = {"a": _YEARS, "b": (1, 13), "c": (1, 32), "h": (0, 25), "m": (0, 60), "s": (0, 60)}
    fields = _fields(values, form)
    return all(limits[name][0] <= field.min() and field.max() < limits[name][1] for name, field in fields.items())


def _runs_as_a_clock(values: np.ndarray, form: str, is_named_so: bool) -> bool:
    """A clock carries at 60: from 105900 to 110000 is a step like the others, but only if it is read as a time."""
    fields = _fields(values, form)
    steps = np.diff(fields["h"] * 3600 + fields["m"] * 60 + fields.get("s", 0))
    number_steps = np.diff(values)[steps != 0]
    steps = steps[steps != 0]
    if not len(steps):
        return False
    usual = np.median(steps)
    is_even = np.abs(steps - usual) < _JITTER * abs(usual)
    if is_even.mean() > 1 / 2:
        sizes = np.abs(number_steps[is_even])
        carries = np.count_nonzero(sizes > sizes.min() * (1 + 2 * _JITTER) / (1 - _JITTER))
        if carries >= (1 if is_named_so else _CONVINCING_CARRIES):
            return True
    # A count of seconds seldom starts at five digits and keeps clear of 60 to 99 in two places.
    return is_named_so and form == "hhmmss" and bool(fields["h"][0] >= 1)


def doubt_about_dots(column: Column, days: np.ndarray, dated: np.ndarray) -> tuple[int, str] | None:
    """A row and a message, if dates such as 24.03.05 move more slowly with their last field as the smallest.

    `days` are the column's dates with the day first, and `dated` is a mask of the rows that have the form of a date.
    """
    rows = np.flatnonzero(dated)
    changes = rows[1:][days[rows[1:]] != days[rows[:-1]]]
    rows = np.union1d(rows[:_SAMPLED_DATES], changes[:_SAMPLED_DATES])
    matches = [match for text in column.texts_at(rows) if (match := _DOTTED_DATE.match(text))]
    if len(matches) < max(len(rows), 2):
        return None
    fields = np.array([match.groups()[:3] for match in matches], dtype=int)  # (rows, 3)
    # The whole way that each reading goes, in days of a calendar with equal months.
    day_first, year_first = (np.abs(np.diff(fields @ sizes)).sum() for sizes in ([1, 31, 372], [372, 31, 1]))
    may_be_clock = not any(":" in match[4] for match in matches) and fields[:, 0].max() <= 24
    has_whole_minutes = may_be_clock and day_first > 0 and not fields[:, 2].any()
    if year_first >= day_first and not has_whole_minutes:
        return None
    message = (
        f"{quoted(matches[0][0])} is ambiguous, since the column hardly runs as day.month.year does. Set "
        'date_order = "ymd" for the year first, or date_order = "dmy" for the day first'
    )
    clock = f', or time_form = {{ "{column.header.name}" = "{DOTTED}" }} for a clock' if may_be_clock else ""
    return int(rows[0]), f"{message}{clock}."
