"""What the functions that take a window share: their groups, their limits, and the cut itself."""

from collections.abc import Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.expressions.arguments import grouping
from mcuq.expressions.context import Context
from mcuq.expressions.log import Clock, Log, own_groups, running_key
from mcuq.expressions.pilot import has_nominal
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.expressions.window import Cut, is_mark
from mcuq.graph.index import SCALAR, Index
from mcuq.graph.rows import take
from mcuq.units.stated import split_number
from mcuq.units.unit import parse_unit

_SHORTEST_RUN = 2  # steps: a label that changes more often than this is a reading, and does not name runs


def keyword(tree: Expression, name: str) -> Expression | None:
    return dict(tree.keywords).get(name)


def settled(scope: Scope, tree: Expression) -> Quantity:
    """A quantity whose nominal values choose rows. Text such as '60 s' is a number with its unit."""
    if tree.kind == "text":
        number, unit = split_number(str(tree.value))
        return from_magnitude(scope.context.graph.constant(number), SCALAR, parse_unit(unit))
    quantity = scope.lower(tree)
    if not has_nominal(scope.context, quantity.node):
        raise StudyError(f"a window cannot depend on an unknown or on a fit's parameter, as {tree.text[:200]} does.")
    return quantity


def logs_of(
    scope: Scope, tree: Expression, index: Index, limits: Sequence[Quantity] = (), *, guess: bool = False
) -> Log:
    """The logs that a call takes its window from. With `guess`, the last key runs down them if in doubt."""
    if not index.keys:
        raise StudyError(f'"{tree.text[:200]}" has no rows to choose from: its argument is a single value.')
    if keyword(tree, "by") or keyword(tree, "over"):
        return scope.context.windows.log_of(index, grouping(scope, tree, index)[0].keys)
    running = running_key(index)
    if running is None and not guess:
        raise StudyError(
            f"{tree.value} cannot tell which of the keys {listing(index.keys)} runs down the log. "
            f"Name it, as in over='{index.keys[-1]}'."
        )
    return scope.context.windows.log_of(
        index, own_groups(index, running or index.keys[-1], [limit.index for limit in limits])
    )


def on_rows(scope: Scope, quantity: Quantity, text: str, index: Index) -> Array:
    """The nominal value at each row of a log."""
    context = scope.context
    joined = context.join(index, quantity.index)
    if len(joined) < len(index):
        raise StudyError(f"{text[:200]} has no value{index.where(np.flatnonzero(_lacking(index, joined)))}.")
    if len(joined) > len(index):
        extra = listing(key for key in joined.keys if key not in index.keys)
        raise StudyError(f"{text[:200]} differs by {extra}, which the log does not have. Reduce it, or use at().")
    values = np.empty(len(index))
    values[context.lookup(index, joined)] = context.on(quantity, joined).value[:, 0]
    return values


def _lacking(index: Index, part: Index) -> Array:
    lacking = np.ones(len(index), dtype=bool)
    lacking[index.lookup(part)] = False
    return lacking


def by_step(context: Context, channel: Quantity, text: str, log: Log) -> Array:
    """A channel's nominal values as (steps, series). Each label of a further key, such as a station, is a series."""
    if set(log.along).isdisjoint(channel.index.keys):
        raise StudyError(f"{text[:200]} has no key {log.along[0]}, so it is no channel of this log.")
    joined = context.join(log.index, channel.index)
    series, member = joined.group([key for key in channel.index.keys if key not in (*log.groups, *log.along)])
    values = np.full((log.sizes.sum(), len(series)), np.nan)
    values[log.step[context.lookup(log.index, joined)], member] = context.on(channel, joined).value[:, 0]
    return values


def positive_by_run(scope: Scope, quantity: Quantity, text: str, log: Log) -> Array:
    """A length or a tolerance, as one nominal value for each run."""
    rows = on_rows(scope, quantity, text, log.index)
    if len(bad := np.unique(log.run[~(np.isfinite(rows) & (rows > 0))])):
        raise StudyError(f"{text[:200]} must be a positive number, but is not{log.runs.where(bad)}.")
    values = np.empty(len(log.runs))
    values[log.run] = rows
    if len(varying := np.unique(log.run[values[log.run] != rows])):
        raise StudyError(
            f"{text[:200]} must be one number for each log, but varies{log.runs.where(varying)}. "
            "Name the keys that tell the logs apart, as in by='run'."
        )
    return values


def whole_rows(counts: Array, text: str, log: Log) -> Array:
    if len(broken := np.flatnonzero(counts != np.rint(counts))):
        raise StudyError(
            f"{text[:200]} counts rows, but is {counts[broken[0]]:g}{log.runs.where(broken[:1])}. "
            "For a span of time, give it a unit and add time=t."
        )
    return counts


def _clock(scope: Scope, text: str, time: Quantity, log: Log) -> Clock:
    rows = on_rows(scope, time, text, log.index)
    if len(bad := np.flatnonzero(~np.isfinite(rows))):
        raise StudyError(f"{text} is not a finite number{log.index.where(bad)}.")
    clock = Clock(text, time.unit.difference(), rows[log.row_of_step])
    if (clock.steps[log.step] != rows).any():
        raise StudyError(f"{text} differs by {listing(log.across)}. Name that key under by as well.")
    backwards = np.setdiff1d(np.flatnonzero(np.diff(clock.steps) < 0) + 1, log.starts)
    if len(backwards):
        step = backwards[0]
        raise StudyError(
            f"{text} runs backwards, by {clock.span(clock.steps[step - 1] - clock.steps[step])},"
            f"{log.where_step(step)}. If another run starts there, name the key that tells the runs apart, "
            "as in by='run'. Otherwise mend the time, or leave out those rows."
        )
    return clock


def clock_of(scope: Scope, tree: Expression, length: Quantity, text: str, log: Log) -> Clock | None:
    """The clock that the call's `time` gives for a length, or none if the length counts rows."""
    stated = keyword(tree, "time")
    if stated is None:
        if not length.unit.is_pure:
            raise StudyError(f"{text} is {length.unit.described}, so {tree.value} needs each row's time, as time=t.")
        return None
    time = settled(scope, stated)
    if not length.unit.matches(time.unit):
        raise StudyError(
            f"{text} is {length.unit.described}, but {stated.text} is {time.unit.described}. Write a span in the "
            f"unit of the time, as in '60 {time.unit.text}', or leave out time to count rows."
        )
    return _clock(scope, stated.text, time, log)


def require_all_runs(tree: Expression, log: Log, taken: Array) -> None:
    """Refuse a window that misses whole blocks of rows under some label, where the call does not say what a run is."""
    if keyword(tree, "by"):
        return
    index = log.index
    rows = log.row_of_step
    for label in index.columns:
        if label in (*index.keys, *log.groups) or is_mark(label):
            continue
        blocks, member = index.group([*log.groups, label])
        is_in_blocks = np.count_nonzero(np.diff(member[rows])) + 1 == len(blocks) <= len(rows) / _SHORTEST_RUN
        missed = np.flatnonzero(np.bincount(member, taken) == 0)
        if is_in_blocks and len(missed):
            raise StudyError(
                f'"{tree.text[:200]}" takes no row{blocks.where(missed)}. For a window in each {label}, add '
                f"by={[*log.groups, label]}. If this is meant, add by={list(log.groups)}."
            )


def cut(
    scope: Scope,
    tree: Expression,
    log: Log,
    channels: dict[str, Quantity],
    taken: Array,
    clock: Clock | None = None,
    plateaus: Array | None = None,
) -> Quantity:
    """The first of the channels, which is on the index of the log, at the rows that are taken."""
    context = scope.context
    window = context.windows.of_rows(tree.text, log, taken, plateaus)
    context.windows.cuts[context.key, tree.text] = Cut(context.key, tree.text, window, channels, clock)
    x = next(iter(channels.values()))
    return x.with_node(take(x.node, window.rows), window.index)
