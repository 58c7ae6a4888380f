"""The functions integrate, cumulative and diff. They take the rows in the order written, and skip a window's gaps."""

from dataclasses import replace

import numpy as np

from mcuq.expressions import arithmetic
from mcuq.expressions.arguments import arguments
from mcuq.expressions.curve_points import CurvePoints, choice, curve_points
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.node import Node
from mcuq.graph.rows import reduce, take
from mcuq.graph.running import running_sum

_OPEN = " If x turns back on purpose, add path='open'"
_CLOSED = "; for a loop, path='closed' joins the last row to the first"


def integrate(scope: Scope, tree: Expression) -> Quantity:
    """∫ y dx by the trapezoidal rule, written as Σ y_i (x_next - x_previous) / 2 so that an exact x gives weights."""
    y, x = map(scope.lower, arguments(tree, "y, x, over='key'", 2, "over", "by", "path", "gaps"))
    path = choice(tree, "path", "open", "closed")
    points = curve_points(scope, tree, y, x)
    if path is None:
        points.directions(x, tree.args[1].text, strict=False, cure=f"{_OPEN}{_CLOSED}.")
    before, after = points.neighbours(closed=path == "closed")
    xs = points.by_row(x)
    terms = _areas(points, y, points.by_row(y), x, (take(xs, after) - take(xs, before)) / 2)
    return terms.with_node(reduce("add", terms.node, points.groups), points.curves)


def cumulative(scope: Scope, tree: Expression) -> Quantity:
    """The same integral from the first row of each curve to every row."""
    y, x = map(scope.lower, arguments(tree, "y, x, over='key'", 2, "over", "by", "path", "gaps"))
    points = curve_points(scope, tree, y, x)
    if choice(tree, "path", "open") is None:
        points.directions(x, tree.args[1].text, strict=False, cure=f"{_OPEN}.")
    before, _ = points.neighbours()
    xs = points.by_row(x)
    ys = points.by_row(y)
    strips = _areas(points, y, ys + take(ys, before), x, (xs - take(xs, before)) / 2)
    order = points.groups.order
    running = running_sum(take(strips.node, order), points.groups.places()[order])
    return strips.with_node(take(running, np.argsort(order)))


def _areas(points: CurvePoints, y: Quantity, heights: Node, x: Quantity, widths: Node) -> Quantity:
    """Heights in the unit of y times widths in that of x, by row. A sum of them is no reading of a temperature."""
    points.note_cut(y)
    rows = points.rows
    areas = arithmetic.binary(
        points.context, "*", y.with_node(heights, rows), x.as_difference().with_node(widths, rows)
    )
    return replace(areas, level=None) if areas.level else areas


def diff(scope: Scope, tree: Expression) -> Quantity:
    """Each row less the one before it. The first row of a curve, or after a skipped gap, has no result."""
    (x,) = map(scope.lower, arguments(tree, "x, over='key'", 1, "over", "by", "gaps"))
    points = curve_points(scope, tree, x)
    points.note_cut(x)
    keys = points.rows.keys
    if not points.is_grouped and len(keys) > 1 and len(points.rows.group(keys[:1])[0]) > 1:
        scope.context.warn(
            "point_order",
            f"diff runs on from one {keys[0]} to the next. To keep within each, add by='{keys[0]}'; to confirm, "
            f"add over={list(keys)}.",
        )
    before, _ = points.neighbours()
    later = np.flatnonzero(before != np.arange(len(before)))
    xs = points.by_row(x)
    return x.as_difference().with_node(take(xs, later) - take(xs, before[later]), points.rows.subset(later))
