"""The rows that each window took, and its logs thinned for the report."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.expressions.log import Clock, Log
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.window import PLATEAU, Cut, Window
from mcuq.expressions.windowing import by_step
from mcuq.results.records import Key
from mcuq.results.windows import LogPlot, RowRange, Trace, WindowGroup, WindowRecord

_MOST_RANGES = 100  # listed for one run. A test on a noisy channel may take thousands
_MOST_DRAWN = 4  # windows
_MOST_PLOTS = 24  # of one window
_MOST_SERIES = 8  # in one plot
_BUCKETS = 150  # of a trace, each of which keeps its lowest and its highest reading


def describe_windows(program: Program, plots: bool) -> tuple[WindowRecord, ...]:
    """One record for each set of rows, however many calls take it."""
    calls: dict[Window, list[Cut]] = {}
    for cut in program.scope.context.windows.cuts.values():
        calls.setdefault(cut.window, []).append(cut)
    return tuple(
        _describe(program, window, cuts, plots and place < _MOST_DRAWN)
        for place, (window, cuts) in enumerate(calls.items())
    )


def _describe(program: Program, window: Window, cuts: list[Cut], plots: bool) -> WindowRecord:
    log = window.log
    clock = next((cut.clock for cut in cuts if cut.clock), None)
    part = np.zeros(log.sizes.sum(), dtype=np.intp)  # of each step: 0 outside the window, and else its plateau or 1
    part[log.step[window.taken]] = 1 if window.plateaus is None else window.plateaus[window.taken]
    runs = log.runs.shown.tolist()
    channels = {text: channel for cut in cuts for text, channel in cut.channels.items()}
    drawn = _plots(program, window, channels, part, clock) if plots else []
    return WindowRecord(
        calls=tuple(dict.fromkeys(cut.text for cut in cuts)),
        used_in=tuple(dict.fromkeys(cut.key for cut in cuts)),
        time_unit=clock.unit.text if clock else "",
        groups=tuple(group for run in runs for group in _groups(window, run, part[log.steps_of(run)], clock)),
        plots=tuple(drawn),
        plots_left_out=len(channels) * len(runs) - len(drawn),
    )


def _ranges(part: Array) -> Array:
    """The first and last place of each stretch of one number other than 0, as (ranges, 2)."""
    edges = np.flatnonzero(np.diff(part, prepend=0, append=0))
    return np.column_stack([edges[:-1], edges[1:] - 1])[part[edges[:-1]] > 0]


def _groups(window: Window, run: int, part: Array, clock: Clock | None) -> list[WindowGroup]:
    log = window.log
    start = int(log.starts[run])
    ranges = _ranges(part) + start
    groups = []
    # A plateau is one range.
    for number, own in enumerate([ranges] if window.plateaus is None else ranges[:, None], 1):
        time = None
        if clock and len(own):
            first, last = (clock.steps[[own[0, 0], own[-1, 1]]] - clock.steps[start]) / clock.unit.factor
            time = (float(first), float(last))
        listed = (
            RowRange(_labels(log, a), _labels(log, b), (a - start + 1, b - start + 1))
            for a, b in own[:_MOST_RANGES].tolist()
        )
        groups.append(
            WindowGroup(
                key=log.runs.key(run) | ({} if window.plateaus is None else {PLATEAU: number}),
                rows=int((own[:, 1] - own[:, 0] + 1).sum()),
                log_rows=len(part),
                range_count=len(own),
                ranges=tuple(listed),
                time=time,
            )
        )
    return groups


def _labels(log: Log, step: int) -> Key:
    return {key: log.index.columns[key][log.row_of_step[step]] for key in log.along}


def _plots(
    program: Program, window: Window, channels: dict[str, Quantity], part: Array, clock: Clock | None
) -> list[LogPlot]:
    """Every run of the first channel, then of the next, as far as there is room."""
    log = window.log
    x_name, x = _abscissa(log, clock)
    plots: list[LogPlot] = []
    for text, channel in channels.items():
        runs = log.runs.shown[: _MOST_PLOTS - len(plots)].tolist()
        if not runs:
            break
        unit = channel.described_unit()
        values = (
            by_step(program.scope.context, channel, text, log)[:, :_MOST_SERIES] - channel.zero(unit)
        ) / unit.factor
        for run in runs:
            steps = log.steps_of(run)
            ranges = _ranges(part[steps])
            series = values[steps].T
            plots.append(
                LogPlot(
                    key=log.runs.key(run),
                    channel=text,
                    unit=unit.text,
                    x_name=x_name,
                    logs=tuple(_thinned(x[steps], y) for y in series),
                    taken=tuple(_thinned(x[steps], np.where(part[steps], y, np.nan)) for y in series),
                    spans=tuple(map(tuple, x[steps][ranges].tolist())) if len(ranges) <= _MOST_RANGES else (),
                )
            )
    return plots


def _abscissa(log: Log, clock: Clock | None) -> tuple[str, Array]:
    """The time since the start of each run, or else the rows counted within it."""
    start = np.repeat(log.starts, log.sizes)
    if clock is None:
        return "row of the run", np.arange(len(start)) - start + 1.0
    unit = f" ({clock.unit.text})" if clock.unit.text else ""
    return f"{clock.text} since the first row{unit}", (clock.steps - clock.steps[start]) / clock.unit.factor


def _thinned(x: Array, y: Array) -> Trace:
    """The lowest and the highest reading of each bucket, so that no spike is lost."""
    known = np.flatnonzero(np.isfinite(y))
    if not len(known):
        return Trace((), ())
    rows = np.arange(known[0], known[-1] + 1)
    if len(rows) > 2 * _BUCKETS:
        buckets = np.minimum(np.arange(_BUCKETS * -(-len(rows) // _BUCKETS)), len(rows) - 1).reshape(_BUCKETS, -1)
        buckets += rows[0]
        is_known = np.isfinite(y[buckets])
        lowest = np.where(is_known, y[buckets], np.inf).argmin(axis=1)
        highest = np.where(is_known, y[buckets], -np.inf).argmax(axis=1)
        extremes = np.take_along_axis(buckets, np.column_stack([lowest, highest]), axis=1)
        rows = np.unique([rows[0], *extremes.ravel(), rows[-1]])
    return Trace(tuple(x[rows].tolist()), tuple(np.where(np.isfinite(y[rows]), y[rows], np.nan).tolist()))
