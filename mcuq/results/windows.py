"""Which rows each window of a study took."""

from dataclasses import dataclass, field

from mcuq.results.records import NOT_IN_JSON, Interval, Key


@dataclass(frozen=True)
class RowRange:
    """Consecutive rows of a log, ends included. `first` and `last` are labels, such as {"row": 763}."""

    first: Key
    last: Key
    places: tuple[int, int]  # of those two rows within their run, counted from 1


@dataclass(frozen=True)
class WindowGroup:
    """What a window took of one run, or one plateau of it."""

    key: Key
    rows: int
    log_rows: int  # of the whole run
    range_count: int
    ranges: tuple[RowRange, ...]  # the first hundred
    time: Interval | None  # of the first and last row, counted from the run's first row, in `time_unit`


@dataclass(frozen=True)
class Trace:
    """A line for a figure, thinned. NaN breaks it."""

    x: tuple[float, ...]
    y: tuple[float, ...]


@dataclass(frozen=True)
class LogPlot:
    """One channel of one run, with a trace for each of its stations. `spans` are those of the window, along x."""

    key: Key
    channel: str
    unit: str
    x_name: str
    logs: tuple[Trace, ...]
    taken: tuple[Trace, ...]
    spans: tuple[Interval, ...]


@dataclass(frozen=True)
class WindowRecord:
    """One window. `calls` are the expressions that take it, and `used_in` their keys in the study file."""

    calls: tuple[str, ...]
    used_in: tuple[str, ...]
    time_unit: str
    groups: tuple[WindowGroup, ...]
    plots: tuple[LogPlot, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)
    plots_left_out: int = field(default=0, repr=False, metadata=NOT_IN_JSON)
