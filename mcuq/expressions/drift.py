"""The warning for a window that is averaged although it drifts."""

import numpy as np

from mcuq.expressions.context import Context
from mcuq.expressions.pilot import has_nominal
from mcuq.expressions.quantity import Quantity
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.rows import reduce, take
from mcuq.sources.trend import LEAST_READINGS, trend_of

_LEVEL = 0.005  # for all the logs of one mean together, since a study may average dozens of channels


def note_drift(context: Context, text: str, x: Quantity, kept: Index) -> None:
    """Warn where x is averaged down a window, to the rows of `kept`, and drifts by more than its errors cover."""
    windows = context.windows.behind(x.index)
    if not windows or not has_nominal(context, x.node):
        return
    log = windows[-1].log
    if not set(log.along).isdisjoint(kept.keys):
        return
    keys = [key for key in (*log.groups, *x.index.keys, *kept.keys) if key in x.index.columns and key not in log.along]
    series, member = x.index.group(keys)
    is_tested = np.bincount(member) >= LEAST_READINGS
    is_tested &= np.bincount(member, ~np.isfinite(x.nominal)) == 0
    tested = np.flatnonzero(is_tested)
    if not len(tested):
        return
    rows = x.index.written[is_tested[member[x.index.written]]]
    groups = Groups((np.cumsum(is_tested) - 1)[member[rows]])
    drift, chance = trend_of(x.nominal[rows], groups)
    drifts = chance < _LEVEL / len(tested)
    if not drifts.any():
        return
    u = context.linearisation.uncertainty(reduce("add", take(x.node, rows), groups)) / groups.sizes
    found = np.flatnonzero(drifts & (np.abs(drift) > u))
    if not len(found):
        return
    worst = found[np.abs(drift[found]).argmax()]
    unit = x.unit.difference()
    size, stated = (f"{value / unit.factor:.3g} {unit.text}".rstrip() for value in (abs(drift[worst]), u[worst]))
    errors = f", and its stated errors give the mean u = {stated}" if u[worst] else ""
    others = f" It drifts{series.where(tested[found[found != worst]])} too." if len(found) > 1 else ""
    context.warn(
        "window_drift",
        f"{text[:200]} {'rises' if drift[worst] > 0 else 'falls'} by {size} over its window"
        f"{series.where([tested[worst]])}. Its noise cannot explain that{errors}.{others} If a steady state is meant, "
        "move or shorten the window, or state the drift as an error.",
    )
