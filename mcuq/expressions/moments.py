"""A date or a time that the study itself writes, in the seconds that its tables count."""

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.expressions.arguments import arguments
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.index import SCALAR
from mcuq.tables.cells import clean, quoted
from mcuq.tables.times import NO_DAY, Epoch, Kind, TimeCells, read_times
from mcuq.units.unit import parse_unit


def _as_cell(text: str) -> TimeCells:
    return read_times([np.array([clean(text).encode()])], 1)


def is_moment(text: str) -> bool:
    """Whether a text has the form of a date or a time. "3 days" is a number with its unit."""
    kind = _as_cell(text).kinds[0]
    return bool(kind != Kind.OTHER and (kind != Kind.DURATION or ":" in text))


def seconds_of(text: str, epoch: Epoch | None) -> float:
    """A moment as seconds since the study's epoch, which is 1970 where no table has dates; or a duration."""
    cell = _as_cell(text)
    kind = cell.kinds[0]
    days = {int(days[0]) for days in cell.days.values()} - {NO_DAY}
    is_dated = kind in (Kind.DATE, Kind.MOMENT)
    if kind in (Kind.OTHER, Kind.IMPOSSIBLE) or (is_dated and not days):
        raise StudyError(f"{quoted(text)} is no date or time. Write it as 2022-09-14 10:30, or as 10:30:00.")
    if kind == Kind.PAIR:
        raise StudyError(f"{quoted(text)} may be hours and minutes, or minutes and seconds. Write it as h:mm:ss.")
    if len(days) > 1:
        raise StudyError(f"{quoted(text)} is ambiguous. Write the year first, as in 2022-09-14.")
    for name in cell.unknown_zones:
        raise StudyError(f"{quoted(text)}: the zone {name} is unknown or names several. Write its offset, as +01:00.")
    has_zone = not np.isnan(cell.zones[0])
    if has_zone and not is_dated:
        raise StudyError(f"{quoted(text)} has a zone but no date. Add the date, or leave the zone out.")
    if has_zone and epoch is not None and epoch.zone is None:
        raise StudyError(f"{quoted(text)} has a zone, but the dates of the data have none. Write it by their clock.")
    if not is_dated:
        return float(cell.seconds[0])
    return float((epoch or Epoch()).seconds(np.array([*days]), cell.seconds, cell.zones)[0])


def time(scope: Scope, tree: Expression) -> Quantity:
    """The function time('2022-09-14 10:30')."""
    (text,) = arguments(tree, "'2022-09-14 10:30'", 1)
    if text.kind != "text":
        raise StudyError("time takes a date or a time in single quotes, as in time('2022-09-14 10:30').")
    seconds = scope.context.number(seconds_of(str(text.value), scope.context.epoch))
    return seconds if scope.unitless else from_magnitude(seconds.node, SCALAR, parse_unit("s"))
