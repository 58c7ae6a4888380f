"""Windows: some rows of a log, and how a quantity on them meets the whole log or another window.

The index of a window has one more label, its mark, which numbers its rows. Joins and reductions carry labels along,
so whatever is computed row by row from a window still tells which window that is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.log import Clock, Log, log_of
from mcuq.expressions.quantity import Quantity
from mcuq.graph.index import Index, build, join
from mcuq.graph.labels import Labels

PLATEAU = "plateau"  # the key that tells the steady stretches of one run apart
_MARK = "row of window"
_PLATEAU_MARK = "plateau of window"


@dataclass(frozen=True, eq=False)
class Window:
    """Row i of `index` is row `rows[i]` of the log. `text` is the call that first chose them."""

    number: int
    text: str
    log: Log
    taken: Array  # (rows of the log,)
    plateaus: Array | None  # (rows of the log,): the label of each under that key, if the window adds it
    rows: Array
    index: Index

    @property
    def mark(self) -> str:
        return f"{_MARK} {self.number}"

    @property
    def plateau_mark(self) -> str:
        return f"{_PLATEAU_MARK} {self.number}"


@dataclass(frozen=True, eq=False)
class Cut:
    """One call that takes a window, for the report."""

    key: str  # of the study file
    text: str
    window: Window
    channels: dict[str, Quantity]  # by their text
    clock: Clock | None


def is_mark(label: str) -> bool:
    return label.startswith((_MARK, _PLATEAU_MARK))


@dataclass
class Windows:
    """The windows of a study, and the calls that take them."""

    known: list[Window] = field(default_factory=list)
    cuts: dict[tuple[str, str], Cut] = field(default_factory=dict)
    # The index of each table that lost rows as it was read, and how many it lost before each row, in the order written.
    left_out: list[tuple[Index, Array]] = field(default_factory=list)
    _logs: dict[tuple[Index, tuple[str, ...]], Log] = field(default_factory=dict)

    def log_of(self, index: Index, groups: Sequence[str]) -> Log:
        """The logs of some groups, which all the channels of a table have in common."""
        key = index, tuple(groups)
        if key not in self._logs:
            self._logs[key] = log_of(index, groups)
        return self._logs[key]

    def of_rows(self, text: str, log: Log, taken: Array, plateaus: Array | None = None) -> Window:
        """The window of the rows that are `taken`. Calls that take the same rows share one."""
        rows = np.flatnonzero(taken)
        whole = log.index
        for window in self.known:
            is_same_log = window.log.index is whole and window.log.groups == log.groups
            if is_same_log and np.array_equal(window.taken, taken) and _are_equal(window.plateaus, plateaus):
                return window
        number = len(self.known) + 1
        part = whole.subset(rows)
        columns = {**part.columns, f"{_MARK} {number}": Labels.of(log.step[rows])}
        if plateaus is None:
            index = Index(part.keys, columns, part.position, part.table, part.orders)
        else:
            columns[PLATEAU] = columns[f"{_PLATEAU_MARK} {number}"] = Labels.of(plateaus[rows])
            keys = list(part.keys)
            keys.insert(keys.index(log.along[0]), PLATEAU)
            orders = [
                order._replace(keys=order.keys | {PLATEAU}) if order.keys >= set(log.along) else order
                for order in part.orders
            ]
            index, order = build(keys, columns, part.position, part.table, orders)
            rows = rows[order]
        self.known.append(Window(number, text, log, taken, plateaus, rows, index))
        return self.known[-1]

    def behind(self, index: Index) -> list[Window]:
        """The windows whose rows this index has, not yet reduced. A window comes after the one it was cut from."""
        return [
            window
            for window in self.known
            if window.mark in index.columns and not set(window.log.along).isdisjoint(index.keys)
        ]

    def narrowed(self, a: Index, b: Index) -> tuple[Index, Index]:
        """Two indexes as they are to be joined: where only one is on a window, the other loses the rows outside it."""
        of_a = self.behind(a)
        of_b = self.behind(b)
        only_a = [window for window in of_a if window not in of_b]
        only_b = [window for window in of_b if window not in of_a]
        self._require_same_plateaus(a, b)
        if only_a and only_b:
            _require_same_rows(a, b, only_a[-1], only_b[-1])
        elif only_a:
            return a, _within(b, a, only_a[0])
        elif only_b:
            return _within(a, b, only_b[0]), b
        return a, b

    def _require_same_plateaus(self, a: Index, b: Index) -> None:
        """Plateaus are numbered as they are found, so two searches may give one number to different stretches."""
        if PLATEAU not in a.keys or PLATEAU not in b.keys:
            return
        first, second = (
            next((window for window in self.known if window.plateau_mark in index.columns), None) for index in (a, b)
        )
        if first is None or second is None or first is second:
            return
        if not have_same_rows(first.index, second.index):
            raise StudyError(
                f"the plateaus of {first.text[:200]} are not those of {second.text[:200]}. Name all the channels in "
                "one steady(...), and put its window on the others with during(x, window)."
            )


def _are_equal(a: Array | None, b: Array | None) -> bool:
    return a is b or (a is not None and b is not None and np.array_equal(a, b))


def _inside(index: Index, other: Index) -> Array:
    """Whether the other index has each row, as far as the keys that both have can tell."""
    shared, _ = other.group([key for key in other.keys if key in index.keys])
    return shared.lookup(index) >= 0 if shared.keys else np.ones(len(index), dtype=bool)


def have_same_rows(a: Index, b: Index) -> bool:
    return bool(_inside(a, b).all() and _inside(b, a).all())


def _require_same_rows(a: Index, b: Index, of_a: Window, of_b: Window) -> None:
    if not have_same_rows(a, b):
        raise StudyError(
            f"{of_a.text[:200]} and {of_b.text[:200]} are different windows, so their rows do not pair up. Reduce "
            "each one first, as with mean, or put one window on both with during(x, window)."
        )


def _within(whole: Index, part: Index, window: Window) -> Index:
    """The rows of an index that lie in a window, of which `part` has the rows."""
    if set(window.log.along).isdisjoint(whole.keys):
        return whole
    if whole.table != part.table:
        join(window.log.index, whole)  # refuses two logs that do not pair up, which their windows might by chance
    rows = np.flatnonzero(_inside(whole, part))
    return whole.subset(rows) if len(rows) else whole  # with no row in common, the join says what is missing
