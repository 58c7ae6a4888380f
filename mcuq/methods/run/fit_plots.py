"""What a picture of a fit shows: its points with their errors, its curve and its band."""

from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.expressions.quantity import Quantity
from mcuq.fitting.axis import Axis
from mcuq.fitting.fit import Fit
from mcuq.fitting.points import Points
from mcuq.graph.index import Index, build
from mcuq.graph.node import Node
from mcuq.methods.run.linear import half_widths
from mcuq.results.records import FitPlot

_BAND_POINTS = 25  # enough for a smooth line


class _Band(NamedTuple):
    """Each is (groups, band points), in the units that are shown."""

    x: Array
    y: Array
    half_width: Array


def fit_plots(program: Program, fit: Fit, coverage: float) -> list[FitPlot | None]:
    """One for each group."""
    points = fit.points
    x, u_x = _readings(program, points, points.xs[0])
    y, u_y = _readings(program, points, points.y)
    fitted = points.values[0][:, 0] - fit.solution.residuals
    on_curve = fit.context.graph.constant(np.exp(fitted) if fit.form.log_y else fitted)
    curve = _shown(points.y, on_curve, points.index).value[:, 0]
    band = _band(program, fit, coverage)
    plots: list[FitPlot | None] = []
    for group in range(len(fit.by)):
        rows = np.flatnonzero(points.groups.member == group)
        labels = tuple(points.index.name(row) for row in rows.tolist())
        series = [tuple(values[rows].tolist()) for values in (x, y, u_x, u_y, curve)]
        plots.append(FitPlot(labels, *series, *(tuple(values[group].tolist()) for values in band)))
    return plots


def _shown(axis: Axis, fitted_numbers: Node, index: Index) -> Node:
    return axis.restore(fitted_numbers, index).magnitude(axis.quantity.shown_unit())


def _readings(program: Program, points: Points, axis: Axis) -> tuple[Array, Array]:
    """The value of each point on an axis, and its standard uncertainty from the per-point errors."""
    quantity = axis.quantity
    node = points.context.on(quantity.with_node(quantity.magnitude(quantity.shown_unit())), points.index)
    u = np.sqrt(program.linearisation.row_covariance(node, node, points.per_point))
    return np.broadcast_to(node.value[:, 0], len(points.index)), np.broadcast_to(u, len(points.index))


def _band(program: Program, fit: Fit, coverage: float) -> _Band:
    """It is empty unless the curve of a group is a function of one x alone."""
    points, context = fit.points, fit.context
    if len(points.xs) > 1 or not all(set(extra.index.keys) <= set(fit.by.keys) for extra in fit.form.extras):
        return _Band(*np.empty((3, len(fit.by), 0)))
    along = build(["band point"], {"band point": list(range(_BAND_POINTS))})[0]
    fractions = Quantity(context.graph.constant(np.linspace(0, 1, _BAND_POINTS)), along)
    index, (low, high, fraction) = context.align(fit.curve.lowest[0], fit.curve.highest[0], fractions)
    grid = Quantity(low + (high - low) * fraction, index)
    x = _shown(points.xs[0], grid.node, index)
    y = _shown(points.y, fit.curve(grid).node, index)
    columns = np.broadcast_arrays(x.value[:, 0], y.value[:, 0], half_widths(program, y, coverage))
    return _Band(*(column.reshape(len(fit.by), -1) for column in columns))
