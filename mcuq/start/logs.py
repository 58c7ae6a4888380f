"""Whether a table is a log: the columns that tell its runs apart, and the column of its time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.start.survey import is_counter
from mcuq.tables import DataSection, Table
from mcuq.tables.digit_times import doubt_about_digits
from mcuq.tables.patterns import field_names

_TIME_NAME = re.compile(
    r"(?i:(elapsed[ _]?)?time(stamp)?|elapsed|zeit|temps|tiempo|x_value|seconds)([\W_].*)?|t(\W.*|_m?s)?"
)
# Fewer even steps than these are as likely a coincidence among measured times.
_FEWEST_CLOCK_ROWS = 5
# A logger's steps jitter and it may pause, but most steps lie near their median. Times that are measured do not.
_EVEN_SHARE = 0.8
_JITTER = 0.25
FEWEST_LOG_ROWS = 10  # in each run; a window of a shorter one would leave too little for a Type A evaluation
_FEWEST_WINDOW_ROWS = 5
_WINDOW_SHARE = 0.2  # of the shortest run. A rig is most likely to have settled at the end of its log


@dataclass(frozen=True)
class Runs:
    """How the rows of a table fall into runs."""

    keys: list[str]  # the columns that tell them apart; none for a single run
    codes: np.ndarray  # (rows,): the index of each row's run
    clocks: tuple[str, ...] = ()  # the columns of a time that runs forwards in each
    note: str = ""  # why a column of times is none

    def shortest(self, kept: np.ndarray) -> int:
        """The fewest rows that a mask keeps of any run."""
        return int(np.bincount(self.codes, weights=kept).min())


def window_rows(shortest: int) -> int:
    """A round number of rows to take from the end of each run."""
    return max(_FEWEST_WINDOW_ROWS, int(float(f"{shortest * _WINDOW_SHARE:.1g}")))


def source_keys(table: Table, section: DataSection) -> list[str]:
    """The columns that say which file, sheet or block a row is from."""
    sheets = [section.sheet] if isinstance(section.sheet, str) else section.sheet or []
    keys = list(dict.fromkeys(name for text in (section.file or "", *sheets) for name in field_names(text)))
    # A wildcard with no name leaves only the whole name to tell files or sheets apart.
    for name in ("file", "sheet"):
        if table.has_one(name) and _run_codes(table, [*keys, name]).max() > _run_codes(table, keys).max():
            keys.append(name)
    return [*keys, section.stack] if section.stack else keys


def times_in_digits(table: Table) -> dict[str, str]:
    """The columns of numbers that look like clocks or dates, such as 105000, each with what to set."""
    names = (name for name in table.columns if table.has_one(name) and not table.is_time(name))
    return {name: doubt for name in names if (doubt := doubt_about_digits(table.column(name)))}


def find_runs(table: Table, sources: Sequence[str]) -> Runs:
    """Runs are told apart by their sources and by run numbers, and by a label too if the clock restarts with it."""
    single = [column for column in table.all_columns if table.has_one(column.header.name)]
    keys = list(sources)
    for column in filter(is_counter, single):
        codes = _run_codes(table, [*keys, column.header.name])
        if _run_codes(table, keys).max() < codes.max() < len(table) / 2:
            keys.append(column.header.name)
    labels = [column.header.name for column in single if column.has_problem("text").all()]

    times = {}
    note = ""
    for name in (column.header.name for column in single if column.header.name not in keys):
        try:
            if _may_be_clock(table, name):
                times[name] = table.numbers(name)
        except StudyError as error:
            note = note or f"The time is not read: {error}"

    tries = [keys, *([*keys, label] for label in labels if label not in keys and not table.is_time(label))]
    for tried in tries if times else ():
        with suppress(StudyError):  # labels in an unknown code page
            codes = _run_codes(table, tried)
            if clocks := [name for name in times if _is_clock(times[name], codes, not table.is_time(name))]:
                return Runs(tried, codes, tuple(clocks))

    codes = _run_codes(table, keys)
    for name in filter(table.is_time, times):
        if len(backwards := _backward_rows(times[name], codes)):
            note = note or f'The time is not read: "{name}" runs backwards at {table.place(backwards[0])}.'
    return Runs(keys, codes, note=note)


def _may_be_clock(table: Table, name: str) -> bool:
    if not table.is_time(name):
        return bool(_TIME_NAME.fullmatch(name)) and not doubt_about_digits(table.column(name))
    # Dates alone label the runs of a campaign, or go with a column of times.
    times = table.times(name)
    return times is not None and bool(times.doubt or np.nan_to_num(times.seconds).any())


def _run_codes(table: Table, keys: Sequence[str]) -> np.ndarray:
    codes = np.zeros(len(table), dtype=np.intp)
    for key in keys:
        labels, own = table.coded_labels(key)
        codes = np.unique(codes * len(labels) + own, return_inverse=True)[1]
    return codes


def _steps(times: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each step of time within a run, with its run and the row at which it ends."""
    order = np.argsort(codes, kind="stable")
    within = np.diff(codes[order]) == 0
    rows = order[1:][within]
    return np.diff(times[order])[within], codes[rows], rows


def _backward_rows(times: np.ndarray, codes: np.ndarray) -> np.ndarray:
    steps, _, rows = _steps(times, codes)
    return np.sort(rows[steps < 0])


def _is_clock(times: np.ndarray, codes: np.ndarray, must_be_even: bool) -> bool:
    if np.median(np.bincount(codes)) < _FEWEST_CLOCK_ROWS:
        return False
    steps, runs, _ = _steps(times, codes)
    if (steps < 0).any() or not steps.any():
        return False
    if not must_be_even:
        return True
    even = 0
    for own in np.split(steps, np.flatnonzero(np.diff(runs)) + 1):
        usual = np.median(own)
        even += int(np.count_nonzero(np.abs(own - usual) < _JITTER * usual))
    return even >= _EVEN_SHARE * len(steps)
