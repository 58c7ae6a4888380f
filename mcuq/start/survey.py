"""What a table holds: the columns that are measurements, and those that tell its rows apart."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.tables import Table
from mcuq.tables.bounds import detection_limits
from mcuq.tables.codes import is_overload
from mcuq.tables.headers import unit_problem
from mcuq.tables.loose_units import Certainty, header_unit, loose_units, names_a_difference, surest
from mcuq.tables.table import Column
from mcuq.units.unit import parse_unit

_COUNTER = re.compile(
    r"(?i)#|(run|id|no|nr|test|trial|point|station|index|case|day|config|row|record|scan|segment|specimen|replicate)"
    r"[ _.]*(no|nr|id|#|num|number)?\.?"
)
_ALARM = re.compile(r"Alarm \d+")  # the state of a channel's limits, in a BenchLink file
LIKELY_UNITS = {"C": "degC", "F": "degF"}
_LONGEST_LABEL = 40  # characters; a longer text is a remark, and no key
_LONGEST_NAME = 40  # of an input that is named after a header
_MOST_CANDIDATES = 6  # of labels and of set points; it bounds the combinations that are tried as keys
_RECURRING_SHARE = 0.75  # of a column's rows, at least, share their value with another if it holds set points
PLACEHOLDER_DEGREES = 0.1  # u on a scale such as °C, where a percentage of the reading means nothing


@dataclass(frozen=True)
class Measurement:
    """A column of numbers. `settings` are keys of its input; with a `problem`, it cannot be read as it stands."""

    name: str
    settings: dict[str, object]
    note: str = ""
    problem: str = ""
    gaps: int = 0  # empty cells, where they are its only problem


def find_keys(table: Table, given: Sequence[str] = ()) -> list[str]:
    """`given`, and the fewest columns of labels, run numbers or set points that then identify a row.

    There are none where the row's number must do.
    """
    candidates = {}
    set_points = {}
    for name in dict.fromkeys(name for name in table.columns if name not in given):
        with suppress(StudyError):
            column = table.column(name)
            labels = table.labels(name)
            if is_idle_counter(column):
                continue
            names_rows = is_counter(column) or np.isnan(column.values).all()
            if names_rows and all(0 < len(text) <= _LONGEST_LABEL for text in column.texts) and not table.doubt(name):
                candidates[name] = labels
            elif is_set_point(column) and not table.doubt(name):
                set_points[name] = labels
    names = list(candidates)[:_MOST_CANDIDATES]
    # The first label is kept even where a later one would do, as it usually names the group.
    first = list(given) or names[:1]
    rest = [name for name in names if name not in first]
    choices = [[*first, *others] for count in (0, 1, 2) for others in combinations(rest, count)]
    choices += [[*keys, name] for keys in choices for name in list(set_points)[:_MOST_CANDIDATES]]
    candidates |= set_points | {name: table.labels(name) for name in given}
    for keys in choices:
        if keys and len(set(zip(*(candidates[key] for key in keys), strict=True))) == len(table):
            return keys
    return [*first, "row"] if first and first[0].casefold() != "row" else []


def is_set_point(column: Column) -> bool:
    """Numbers that mostly recur, as the times at which each sample is read do. Readings seldom do."""
    if np.isnan(column.values).any() or is_counter(column):
        return False
    _, counts = np.unique(column.values, return_counts=True)
    return len(counts) > 1 and counts[counts > 1].sum() >= _RECURRING_SHARE * counts.sum()


def looks_merged(column: Column) -> bool:
    """Labels that each head a block of empty cells, as merged cells do once they are saved as CSV."""
    labels = [text for text in column.texts if text]
    changing = all(above != below for above, below in pairwise(labels))
    is_event = set(labels) == {"Logged"}  # as a HOBO logger marks one
    return bool(column.texts[0]) and not is_event and changing and 2 * len(labels) <= len(column.texts)


def is_counter(column: Column) -> bool:
    """Whole numbers under a name such as "run" or "record". They name rows, and have no uncertainty."""
    whole = bool((column.values % 1 == 0).all())
    return whole and column.header.unit is None and bool(_COUNTER.fullmatch(column.header.name))


def is_idle_counter(column: Column) -> bool:
    """A counter that is the same in all of several rows, as `segment` is in most LabVIEW files."""
    return is_counter(column) and len(column.values) > 1 and np.ptp(column.values) == 0


def find_measurements(table: Table, keys: Collection[str]) -> list[Measurement]:
    """Every column that mostly holds numbers, or is meant to, but the keys, counters and alarms."""
    measurements: list[Measurement] = []
    for column in table.all_columns:
        if column.header.name in keys or is_counter(column) or _ALARM.fullmatch(column.header.name):
            continue
        filled = np.count_nonzero(~column.has_problem("missing"))
        words = np.count_nonzero(column.has_problem("text"))
        if words < filled and 2 * words >= filled:  # some may be bounded values, such as <0.5
            words -= np.count_nonzero(~np.isnan(detection_limits(column)))
        if 2 * words < filled:
            name = free_name(column.header.name, {other.name for other in measurements})
            measurements.append(_measurement(table, column, name))
    return measurements


def _measurement(table: Table, column: Column, name: str) -> Measurement:
    header = column.header
    if doubt := table.doubt(header.written):
        raise StudyError(f"{table.name}: {doubt}")
    problem = ""
    try:
        table.unit(header.name)
        table.bounded_numbers(header.name)
    except StudyError as error:
        if column.has_problem("ambiguous").any():
            raise
        problem = str(error)
    settings: dict[str, object] = {"column": header.name}
    unit = header_unit(header, header.name, table.columns) or ""
    note = ""
    candidates = [] if unit else loose_units(header.name, table.columns)
    if loose := surest(candidates):
        unit = settings["unit"] = loose.text
        note = f'"{header.name}" is taken to be in {unit}. Delete its unit if that is part of the name.'
    elif rivals := [f'"{other.text}"' for other in candidates if other.certainty >= Certainty.LIKELY]:
        note = f'"{header.name}" may be in {" or ".join(rivals)}. Give it its unit.'
    if unread := unit_problem(unit):
        unit = settings["unit"] = LIKELY_UNITS.get(unit, "")
        note = f"Check its unit: {unread}"
    on_a_scale = bool(parse_unit(unit).offset)
    if on_a_scale and names_a_difference(header.name):
        settings["temperature"] = "difference"
        note += f' "{header.name}" is taken as a difference of temperatures, by its name.'
    settings |= {"u": PLACEHOLDER_DEGREES if on_a_scale else _placeholder_u(column), "assumed": True}
    missing = column.has_problem("missing")
    has_only_gaps = table.has_one(header.name) and not column.unit_problem and not column.kinds[~missing].any()
    gaps = int(missing.sum()) if has_only_gaps and not is_overload(column.values).any() else 0
    return Measurement(name, settings, note.strip(), problem, gaps)


def _placeholder_u(column: Column) -> float:
    """1 % of the median size of the readings that are not zero, to one digit."""
    sizes = np.abs(column.values[np.nan_to_num(column.values) != 0])
    typical = float(np.median(sizes)) if len(sizes) else 1.0
    return float(f"{typical / 100:.1g}")


def free_name(header: str, taken: Collection[str]) -> str:
    """A name that equations can use."""
    stem = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header))[:_LONGEST_NAME].strip("_") or "x"
    stem = f"x_{stem}" if stem[0].isdigit() or stem in ("and", "or", "pi") else stem
    name = stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    return name
