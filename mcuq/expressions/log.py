"""A quantity's rows seen as logs: one sequence of steps for each run, in the order written."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.graph.index import Index
from mcuq.units.unit import Unit

ORIGINS = ("file", "sheet")  # the labels that tell where a row of a stacked table came from
_ROUNDINGS = 8  # units in the last place by which a time may miss a limit that it was written to meet


@dataclass(frozen=True, eq=False)
class Log:
    """The keys `along` run down a log, and `runs` has a row for each log.

    Rows that differ only in some further key, as the stations of wide columns do, are one step. Steps are numbered
    run after run, in the order written.
    """

    index: Index
    along: tuple[str, ...]
    runs: Index
    run: Array  # (rows,): the run of each row
    step: Array  # (rows,): the step of each row
    sizes: Array  # (runs,): the number of steps

    @property
    def groups(self) -> tuple[str, ...]:
        return self.runs.keys

    @property
    def across(self) -> tuple[str, ...]:
        """The keys that tell the rows of one step apart."""
        return tuple(key for key in self.index.keys if key not in (*self.along, *self.groups))

    @cached_property
    def starts(self) -> Array:
        """The first step of each run."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def row_of_step(self) -> Array:
        """One row for each step."""
        rows = np.empty(self.sizes.sum(), dtype=np.intp)
        rows[self.step] = np.arange(len(self.step))
        return rows

    def steps_of(self, run: int) -> slice:
        return slice(self.starts[run], self.starts[run] + self.sizes[run])

    def place_of_step(self, step: int) -> str:
        """Such as "row 120"."""
        return ", ".join(f"{key} {self.index.columns[key][self.row_of_step[step]]}" for key in self.along)

    def where_step(self, step: int) -> str:
        """Words such as " at row 120 for run 3"."""
        return f" at {self.place_of_step(step)}{self.runs.where([self.run[self.row_of_step[step]]])}"


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each step of a log, in SI units. It never runs backwards within a run."""

    text: str
    unit: Unit
    steps: Array

    @cached_property
    def slack(self) -> float:
        return _ROUNDINGS * float(np.spacing(np.abs(self.steps).max()))

    def span(self, length: float) -> str:
        """A length of time as a message gives it."""
        return f"{length / self.unit.factor:.6g} {self.unit.text}".rstrip()


def log_of(index: Index, groups: Sequence[str]) -> Log:
    """The logs of the groups that these keys form."""
    runs, run = index.group(groups)
    left = [key for key in index.keys if key not in groups]
    if not left:
        raise StudyError("each group is a single row, so there is no window to take. Name fewer keys under by.")
    along = _written_together(index, left)
    steps, member = (index, np.arange(len(index))) if along == left else index.group([*groups, *along])
    run_of_step = np.empty(len(steps), dtype=np.intp)
    run_of_step[member] = run
    sequence = steps.written[np.argsort(run_of_step[steps.written], kind="stable")]
    number = np.empty(len(steps), dtype=np.intp)
    number[sequence] = np.arange(len(steps))
    return Log(index, tuple(along), runs, run, number[member], np.bincount(run_of_step))


def _written_together(index: Index, keys: Sequence[str]) -> list[str]:
    """Those of the keys that belong to the table or list which decides the order of the rows."""
    for order in index.orders:
        if together := [key for key in keys if key in order.keys]:
            return together
    return list(keys)


def running_key(index: Index) -> str | None:
    """The key that runs down a log: `row`, or else the one that has most labels and changes most often, if one does."""
    if "row" in index.keys:
        return "row"
    keys = _written_together(index, index.keys)
    members = [index.group([key])[1][index.written] for key in keys]
    labels = np.array([member.max() for member in members])
    changes = np.array([np.count_nonzero(np.diff(member)) for member in members])
    leading = np.flatnonzero((labels == labels.max()) & (changes == changes.max()))
    return keys[leading[-1]] if len(leading) else None


def own_groups(index: Index, running: str, limits: Iterable[Index]) -> list[str]:
    """The keys that tell runs apart, where a call names none.

    They are the other keys of the log's table, and those by which the window's limits differ. A table that has
    neither is one log a file.
    """
    table = next((order.keys for order in index.orders if running in order.keys), frozenset())
    groups = [key for key in index.keys if key in table and key != running]
    for limit in limits:
        if running not in limit.keys:
            groups += [key for key in limit.keys if key in index.columns and key not in groups]
    return groups or _names_of_files(index)


def _names_of_files(index: Index) -> list[str]:
    """The labels that tell a table's files or sheets apart: one of the user's, such as {run}, if that does the same."""
    origins = [label for label in ORIGINS if label in index.columns and len(index.group([label])[0]) > 1]
    files, _ = index.group(origins)
    for label in files.columns:
        if label not in ORIGINS and len(files.group([label])[0]) == len(files):
            return [label]
    return origins
