"""The ways in which loggers and people write a date or a time.

Every pattern here is matched with a cell's form, in which 0 stands for any digit.
"""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

LONGEST = 64  # bytes; a longer cell is no date

# English, German, French, Spanish, Italian and Dutch. A word of three letters or more may be the start of one of these.
_MONTHS = (
    "january januar jänner janvier enero gennaio januari",
    "february februar février fevrier febrero febbraio februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
)
# Hours east of Greenwich. AST, BST, CST and IST are left out, since each names several zones.
_ZONES: dict[str, float] = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONES |= {"AKST": -9, "AKDT": -8, "HST": -10, "HDT": -9, "ADT": -3, "NST": -3.5, "NDT": -2.5}
_ZONES |= {"WET": 0, "WEST": 1, "MEZ": 1, "MESZ": 2, "MSK": 3, "SAST": 2, "HKT": 8, "SGT": 8, "KST": 9}
_ZONES |= {"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
# Any other name of a zone. A month or a weekday in capitals is none.
_OTHER_ZONE = r"(?!OCT|OKT|OTT|SEPT|MRT|AOUT|SAT)(?-i:[A-Z]{2,4}T)"

_HALF = r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
_ZONE = rf"(?: ?(?P<zone>{'|'.join(_ZONES)}|{_OTHER_ZONE})(?![a-z]))?"
_ZONE += r"(?: ?(?P<sign>[-+])(?P<east_h>00?)(?::?(?P<east_m>00))?(?!0))?"
_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_CLOCKS = [
    re.compile(pattern + _HALF + _ZONE, re.IGNORECASE)
    for pattern in (
        r"(?<![0:])(?P<h>00?):(?P<m>00):(?P<s>00):(?P<fraction>000)(?![0:])",  # Keysight: a colon before milliseconds
        rf"(?<![0:])(?P<h>0{{1,6}}):(?P<m>00)(?::(?P<s>00))?{_FRACTION}(?![0:])",
        r"(?<![0:])(?P<h>00?):(?P<m>00?):(?P<s>00?)(?![0:]|[.,]0)",  # 9:5:7, as a program prints three integers
        # After a date only: as file names have it, with points, and ISO's basic form.
        rf"(?<=0[T_ ])(?P<h>00)(?P<mark>[-_.])(?P<m>00)(?P=mark)(?P<s>00){_FRACTION}(?!0)",
        rf"(?<=^0{{8}}[T_])(?P<h>00)(?P<m>00)(?P<s>00)?{_FRACTION}(?!0)",
    )
]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_YEAR = r"(?P<c>0000|00)"
_DAY_ENDING = r"(?:st|nd|rd|th|\.)?"
# Each pattern has the fields a, b and c from left to right, and the orders of year, month and day that it may mean.
_DATES = [
    (re.compile(_WEEKDAY + pattern, re.IGNORECASE), orders)
    for pattern, orders in (
        (r"(?P<a>0000)(?P<mark>[-/._])(?P<b>00?)(?P=mark)(?P<c>00?)", ("ymd",)),
        (r"(?P<a>0000)[年년] ?(?P<b>00?)[月월] ?(?P<c>00?)[日일]", ("ymd",)),
        (rf"(?P<a>0000)[-/ ]{_NAME}[-/ ](?P<c>00?)", ("ymd",)),
        (rf"(?P<a>00?)\. ?(?P<b>00?)\. ?{_YEAR}", ("dmy",)),
        (r"(?P<a>00?)(?P<mark>[-/])(?P<b>00?)(?P=mark)(?P<c>0000)", ("dmy", "mdy")),
        (r"(?P<a>00)(?P<mark>[-/])(?P<b>00?)(?P=mark)(?P<c>00)", ("dmy", "mdy", "ymd")),
        (r"(?P<a>0)(?P<mark>[-/])(?P<b>00?)(?P=mark)(?P<c>00)", ("dmy", "mdy")),
        (rf"(?P<a>00?){_DAY_ENDING}[-/ ]?{_NAME}[-/ ,]*{_YEAR}", ("dmy",)),
        (rf"{_NAME}[-/ ]+(?P<b>00?){_DAY_ENDING}[-/ ,]+{_YEAR}", ("mdy",)),
    )
]
_BASIC_DATE = re.compile("(?P<a>0000)(?P<b>00)(?P<c>00)")  # without a time, it is a number
_DAYS = re.compile(r"(?P<minus>-)?(?P<days>0{1,6})(?: days?|d)", re.IGNORECASE)  # as Python and pandas write durations
_BETWEEN = re.compile(r"(?:(?<=0)T|[\s,_+]|\bat\b)*\Z|^[\s,]+")  # what parts a date from a time


@dataclass(frozen=True)
class TimeForm:
    """Where the fields of a date or a time stand in the cells of one form."""

    places: Mapping[str, range] = field(default_factory=dict)  # of the digits of each field, in bytes
    orders: tuple[str, ...] = ()  # that the date's fields a, b and c may have; none where there is no date
    month: int = 0  # where it is named
    half: str = ""  # "a" or "p"
    zone_hours: float | None = None  # of a named zone, and 0 where there is only an offset
    zone_name: str = ""  # it may be one whose hours are not known
    west: bool = False  # the offset is negative
    negative: bool = False  # a duration, or its days

    @property
    def has_clock(self) -> bool:
        return "h" in self.places

    @property
    def is_pair(self) -> bool:
        """Such as 12:30 by itself, which may be hours and minutes or minutes and seconds."""
        is_hours = self.orders or self.half or self.zone_name or self.zone_hours is not None or "days" in self.places
        return self.has_clock and "s" not in self.places and not is_hours


@functools.lru_cache(maxsize=1024)
def time_form(form: bytes) -> TimeForm | None:
    """How a form is read as a date, a time or both; None if it is neither."""
    text = form.decode(errors="replace")
    if "0" not in text or len(form) > LONGEST:
        return None
    clock = next(filter(None, (pattern.search(text) for pattern in _CLOCKS)), None)
    # Blanks take the time's place, so that the date's fields keep theirs on whichever side of it they are.
    rest = text if clock is None else text[: clock.start()] + " " * len(clock[0]) + text[clock.end() :]
    rest = _BETWEEN.sub(lambda match: " " * len(match[0]), rest)
    extent = (len(rest) - len(rest.lstrip()), len(rest.rstrip()))

    patterns = [*_DATES, (_DAYS, ()), *([(_BASIC_DATE, ("ymd",))] if clock else [])]
    date, orders = next(((m, o) for pattern, o in patterns if (m := pattern.fullmatch(rest, *extent))), (None, ()))
    is_negative_clock = clock is not None and text[: clock.start()] == "-" and rest.strip() == "-"
    if date is None and (clock is None or (rest.strip() and not is_negative_clock)):
        return None
    words: dict[str, str] = {}
    places: dict[str, range] = {}
    for match in filter(None, (clock, date)):
        for name, value in match.groupdict("").items():
            words[name] = value
            if value.startswith("0"):
                start = len(text[: match.start(name)].encode())
                places[name] = range(start, start + len(value))
    month = _month(words["name"]) if "name" in words else 0
    is_bare = clock is not None and ":" not in clock[0] and not orders
    is_fraction_of_minutes = "fraction" in places and "s" not in places and date is not None
    if ("name" in words and not month) or is_bare or is_fraction_of_minutes:
        return None
    zone = words.get("zone", "").upper()
    return TimeForm(
        places,
        orders,
        month,
        half=words.get("half", "").lower(),
        zone_hours=_ZONES.get(zone, 0 if words.get("sign") else None),
        zone_name=zone,
        west=words.get("sign") == "-",
        negative=is_negative_clock or bool(words.get("minus")),
    )


def _month(word: str) -> int:
    """The number of the one month that a word can mean, or 0."""
    start = word.casefold()
    months = [at for at, names in enumerate(_MONTHS, 1) if any(name.startswith(start) for name in names.split())]
    return months[0] if len(months) == 1 else 0


def has_date_or_clock(form: bytes) -> bool:
    """A span such as "20d" has neither, and may be the name of a format."""
    layout = time_form(form)
    return layout is not None and (layout.has_clock or bool(layout.orders))
