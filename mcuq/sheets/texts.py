"""Texts and dates, which serve as labels, as keys of look-ups and as addresses. No input may reach them."""

import datetime

from mcuq.sheets.library import function
from mcuq.sheets.mathematics import whole
from mcuq.sheets.terms import NUM, VALUE, FaultError, Number, exact
from mcuq.sheets.values import as_number

_SECONDS = 86_400  # in a day
_DAY_ZERO = datetime.date(1899, 12, 30)  # for dates from March 1900, since a spreadsheet takes 1900 for a leap year
_MONTHS = 12

function("& CONCATENATE", "t*")(lambda *texts: "".join(texts))
function("LEN", "t")(lambda text: float(len(text)))
function("UPPER", "t")(lambda text: text.upper())
function("LOWER", "t")(lambda text: text.lower())
function("TRIM", "t")(lambda text: " ".join(filter(None, text.split(" "))))
function("SUBSTITUTE", "ttt")(lambda text, old, new: text.replace(old, new) if old else text)
function("VALUE", "v")(as_number)
function("LEFT", "tn")(lambda text, count=1.0: text[: _count(count)])
function("RIGHT", "tn")(lambda text, count=1.0: text[max(len(text) - _count(count), 0) :])
function("MID", "tnn")(lambda text, start, count: text[_count(start - 1.0) :][: _count(count)])
function("TIME", "nnn")(lambda h, m, s: (3600 * _count(h) + 60 * _count(m) + _count(s)) % _SECONDS / _SECONDS)
function("HOUR", "n")(lambda time: float(_second_of_day(time) // 3600))
function("MINUTE", "n")(lambda time: float(_second_of_day(time) // 60 % 60))
function("SECOND", "n")(lambda time: float(_second_of_day(time) % 60))


def _count(number: Number) -> int:
    count = whole(number, "a count of characters or a part of a time")
    if count < 0:
        raise FaultError(VALUE)
    return count


def _second_of_day(time: Number) -> int:
    return round(exact(time, "a time of day") * _SECONDS) % _SECONDS


@function("DATE", "nnn")
def _date(year: Number, month: Number, day: Number) -> float:
    years, months = divmod(whole(year, "a date") * _MONTHS + whole(month, "a date") - 1, _MONTHS)
    years += 1900 if years < 1900 else 0
    if not 1900 <= years <= datetime.MAXYEAR:
        raise FaultError(NUM)
    return float((datetime.date(years, months + 1, 1) - _DAY_ZERO).days + whole(day, "a date") - 1)
