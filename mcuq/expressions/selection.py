"""Windows with stated limits: select, first and last; and during, which puts a window on another channel."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions import windowing
from mcuq.expressions.arguments import arguments, quantities
from mcuq.expressions.log import Clock, Log
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.expressions.window import PLATEAU


def select(scope: Scope, tree: Expression) -> Quantity:
    """The rows where a test holds at the nominal values."""
    argument, stated = arguments(tree, "x, test", 2, "over", "by")
    x = scope.lower(argument)
    test = windowing.settled(scope, stated)
    if not test.unit.is_pure or not np.isin(test.nominal, (0, 1)).all():
        raise StudyError(f'{stated.text[:200]} must be true or false at each row, as "t > t0 and t < t1" is.')
    x = on_window_of(scope, x, test)
    limits = [scope.quantities[name] for name in sorted(stated.names()) if name in scope.quantities]
    log = windowing.logs_of(scope, tree, x.index, limits, guess=True)
    taken = windowing.on_rows(scope, test, stated.text, log.index) == 1
    if not taken.any():
        raise StudyError(f"{stated.text[:200]} holds at no row, so the window is empty. Check its limits.")
    if not set(log.along).isdisjoint(test.index.keys):  # any other test chooses whole runs
        _require_rows(tree, stated, log, taken)
    return windowing.cut(scope, tree, log, {argument.text: x}, taken)


def _require_rows(tree: Expression, test: Expression, log: Log, taken: Array) -> None:
    empty = np.flatnonzero(np.bincount(log.run, taken) == 0)
    if len(empty):
        raise StudyError(
            f"{test.text[:200]} holds at no row{log.runs.where(empty)}, so that window is empty. Check the limits, "
            "or leave it out with exclude on the table. With by=[], select drops it."
        )
    if not log.groups:
        windowing.require_all_runs(tree, log, taken)


def first_or_last(scope: Scope, tree: Expression) -> Quantity:
    """So many rows, or such a span of time, at the start or the end of each log."""
    argument, stated = arguments(tree, "x, n, time=t, by='key'", 2, "time", "over", "by")
    x = scope.lower(argument)
    length = windowing.settled(scope, stated)
    log = windowing.logs_of(scope, tree, x.index, [length])
    lengths = windowing.positive_by_run(scope, length, stated.text, log)
    clock = windowing.clock_of(scope, tree, length, stated.text, log)
    end = log.starts if tree.value == "first" else log.starts + log.sizes - 1  # the step at which each window is held
    if clock is None:
        counts = windowing.whole_rows(lengths, stated.text, log)
        _require_length(tree, log, counts)
        taken = np.abs(log.step - end[log.run]) < counts[log.run]
    else:
        _require_span(tree, log, clock, lengths)
        taken = np.abs(clock.steps[log.step] - clock.steps[end][log.run]) <= lengths[log.run] + clock.slack
    windowing.require_all_runs(tree, log, taken)
    return windowing.cut(scope, tree, log, {argument.text: x}, taken, clock)


def _require_length(tree: Expression, log: Log, counts: Array) -> None:
    short = np.flatnonzero(log.sizes < counts)
    if len(short):
        run = short[log.runs.position[short].argmin()]
        raise StudyError(
            f'"{tree.text[:200]}" needs {counts[run]:.0f} rows, but the log has only {log.sizes[run]}'
            f"{log.runs.where(short)}. Take fewer, or leave out that run."
        )


def _require_span(tree: Expression, log: Log, clock: Clock, spans: Array) -> None:
    lasts = clock.steps[log.starts + log.sizes - 1] - clock.steps[log.starts]
    short = np.flatnonzero(lasts + clock.slack < spans)
    if len(short):
        run = short[log.runs.position[short].argmin()]
        raise StudyError(
            f'"{tree.text[:200]}" needs {clock.span(spans[run])}, but the log lasts only {clock.span(lasts[run])}'
            f"{log.runs.where(short)}. Take a shorter span, or leave out that run."
        )


def during(scope: Scope, tree: Expression) -> Quantity:
    """A channel on the window of another."""
    x, window = quantities(scope, tree, "x, window")
    behind = scope.context.windows.behind(window.index)
    if not behind:
        raise StudyError(f"{tree.args[1].text[:200]} is no window. Make one with select, first, last or steady.")
    if set(behind[-1].log.along).isdisjoint(x.index.keys):
        raise StudyError(f"{tree.args[0].text[:200]} has no key {behind[-1].log.along[0]}, so it is not of that log.")
    return on_window_of(scope, x, window)


def on_window_of(scope: Scope, x: Quantity, window: Quantity) -> Quantity:
    """x on the window that another quantity is on, if any. It gains the window's plateaus, but no other key."""
    if not scope.context.windows.behind(window.index):
        return x
    rows, _ = window.index.group([key for key in window.index.keys if key in x.index.columns or key == PLATEAU])
    index = scope.context.join(rows, x.index)
    return x.with_node(scope.context.on(x, index), index)
