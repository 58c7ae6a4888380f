"""The x at which a fitted curve has a given y."""

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.expressions.quantity import Quantity
from mcuq.fitting.curve import FittedCurve
from mcuq.graph.elementwise import apply
from mcuq.graph.roots import solve

_GRID_POINTS = 33  # across the data, on which crossings are counted and the search starts


def x_at(curve: FittedCurve, y: Quantity) -> Quantity:
    """In closed form for a line, and as a root for any other curve."""
    form = curve.form
    if not form.is_line:
        return _root(curve, y)
    index, (target, level, slope, centre) = curve.context.align(y, *curve.parameters, *curve.frame)
    if form.log_y:
        target = apply("log", target)
    x = (target - level) / slope + centre
    return Quantity(apply("exp", x) if form.log_x else x, index)


def _root(curve: FittedCurve, y: Quantity) -> Quantity:
    context = curve.context
    graph = context.graph
    index = context.join(y.index, curve.points.by, *(extra.index for extra in curve.form.extras))
    ends = (curve.lowest[0], curve.highest[0])
    low, high = (np.broadcast_to(context.on(end, index).value[:, 0], len(index)) for end in ends)
    target = context.on(y, index)
    grid = np.linspace(low, high, _GRID_POINTS)  # (grid points, rows)
    gaps = np.array([(curve(Quantity(graph.constant(x), index)).node - target).value[:, 0] for x in grid])
    gaps = np.broadcast_to(gaps, grid.shape)
    crossings = np.diff(gaps > 0, axis=0).sum(axis=0)
    if len(many := np.flatnonzero(crossings > 1)):
        raise StudyError(f"{curve.name} takes this y at more than one x within its data{index.where(many)}.")
    start = grid[np.nan_to_num(np.abs(gaps), nan=np.inf).argmin(axis=0), np.arange(len(index))]
    unknown = Quantity(graph.leaf(f"unknown {len(graph.nodes)}", start), index)
    root = Quantity(solve(curve(unknown).node - target, unknown.node, graph.constant(start)), index)
    if len(missing := np.flatnonzero(np.isnan(root.nominal))):
        raise StudyError(f"{curve.name} does not take this y at any x near its data{index.where(missing)}.")
    return root
