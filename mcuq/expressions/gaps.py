"""The gaps of a curve: where two points follow each other only because the rows between them were left out."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.context import Context
from mcuq.expressions.log import Log, running_key
from mcuq.expressions.window import Window, have_same_rows
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index


def previous_rows(groups: Groups) -> Array:
    """The row before each row of its group. The first has itself."""
    before = np.empty_like(groups.order)
    before[groups.order] = np.roll(groups.order, 1)
    first = groups.order[np.cumsum(groups.sizes) - groups.sizes]
    before[first] = first
    return before


def gaps_of_windows(context: Context, rows: Index, curves: Index, before: Array) -> Array:
    """Whether a window left something out between each row and the one `before` it, or a new plateau starts there."""
    is_gap = np.zeros(len(rows), dtype=bool)
    behind = context.windows.behind(rows)
    for window in context.windows.known:
        if window in behind:
            places = _places_of_steps(window.log, rows, curves)[_numbers(rows, window.mark)]
        elif not behind and _is_mean_over_runs(window, rows):
            steps, _ = window.log.index.group(window.log.along)
            places = np.argsort(steps.written)[steps.lookup(rows)]
        else:
            continue
        is_gap |= np.abs(places - places[before]) > 1
        if window.plateau_mark in rows.columns:
            plateaus = _numbers(rows, window.plateau_mark)
            is_gap |= plateaus != plateaus[before]
    return is_gap


def _numbers(rows: Index, mark: str) -> Array:
    column = rows.coded[mark]
    return column.distinct[column.codes].astype(np.intp)


def _places_of_steps(log: Log, rows: Index, curves: Index) -> Array:
    """The place that each step of a log would have on its curve if there were no window, as (steps,)."""
    keys = [key for key in curves.keys if key in log.index.columns and key not in log.across]
    keys += [key for key in log.groups if key not in rows.columns]  # as `at` holds them at one label
    _, curve = log.index.group(keys)
    written = np.argsort(log.index.written)[log.row_of_step]
    return Groups(curve[log.row_of_step], np.argsort(written)).places()


def _is_mean_over_runs(window: Window, rows: Index) -> bool:
    """Whether the rows are those of a window with its runs reduced, as by mean(w, over='run'), which drops its mark."""
    log = window.log
    if rows.table != log.index.table or not set(log.along) <= set(rows.keys) or set(log.groups) <= set(rows.keys):
        return False
    return have_same_rows(window.index.group(log.along)[0], rows.group(log.along)[0])


def gaps_of_tables(context: Context, rows: Index, before: Array) -> Array:
    """Whether a table's where, exclude or drop_missing took out a row between each row and the one `before` it."""
    is_gap = np.zeros(len(rows), dtype=bool)
    for table, left_out in context.windows.left_out:
        running = running_key(table) or table.keys[-1]
        for order in rows.orders:
            if order.source == table.orders[0].source and running in order.keys:
                counts = left_out[order.places]
                is_gap |= counts != counts[before]
    # If a row is missing from every step, the file interleaves several logs, and one of them was chosen.
    is_step = before != np.arange(len(rows))
    return np.zeros_like(is_gap) if is_gap[is_step].all() and is_step.sum() > 1 else is_gap


def gaps_text(rows: Index, before: Array, is_gap: Array) -> str:
    """Such as "3 gaps, the first between row 20 and row 31"."""
    gaps = np.flatnonzero(is_gap)
    row = gaps[rows.position[gaps].argmin()]
    count = "a gap" if len(gaps) == 1 else f"{len(gaps)} gaps, the first"
    return f"{count} between {rows.name(before[row])} and {rows.name(row)}"


def note_gaps_of_model(context: Context, name: str, rows: Index, curves: Index, groups: Groups) -> None:
    """Warn where a reducing model gets the rows of a window with gaps, of which it can know nothing."""
    if not context.windows.known:
        return
    before = previous_rows(groups)
    is_gap = gaps_of_windows(context, rows, curves, before)
    if is_gap.any():
        context.warn(
            "curve_gap",
            f"{name} gets a window with {gaps_text(rows, before, is_gap)}, and takes its rows as neighbours. That is "
            "harmless to a statistic, but an integral or a rate bridges the gap. If so, call it on each stretch "
            "apart, as with by='plateau', or use integrate or diff.",
        )
