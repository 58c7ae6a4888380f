"""The functions interp and crossing, which join the points of a curve by straight segments; and mod."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.base.rounding import percent
from mcuq.expressions import arithmetic, degrees
from mcuq.expressions.arguments import arguments, quantities
from mcuq.expressions.context import Context
from mcuq.expressions.curve_points import CurvePoints, choice, curve_points, shown
from mcuq.expressions.pilot import NOTABLE_SHARE, has_nominal, share_negative
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.elementwise import apply, rebuild
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.graph.polylines import ON_POINT, FirstCrossing, Interpolate, LookUp, Spans
from mcuq.graph.rows import spread_to, take
from mcuq.graph.ties import rounding_of, tied

_DIRECTIONS = {"rising": 1, "falling": -1}
_SHARP_CORNER = 1 / 3  # the slopes' difference over their sum where one is twice the other; u is then 2 % too small
_ROUNDING = 4 * np.finfo(float).eps  # of a quotient: 720 deg over 360 deg is a whole number, however it is rounded


def _require_alike(a: Quantity, b: Quantity, context: Context) -> None:
    """Refuse two quantities that cannot be compared."""
    arithmetic.common_unit("compare", a, b)
    degrees.note_offset(context, a, b)
    arithmetic.require_same_level(a, b)


def interp(scope: Scope, tree: Expression) -> Quantity:
    """y at x0. The result has the keys of x0, and those that tell the tables apart."""
    context = scope.context
    x0, x, y = map(scope.lower, arguments(tree, "x0, x, y, over='key'", 3, "over", "by", "gaps"))
    is_bridged = choice(tree, "gaps", "bridge")
    _require_alike(x0, x, context)
    points = curve_points(scope, tree, x, y)
    points.note_cut(y)
    directions = points.directions(x, tree.args[1].text, strict=True)
    index = context.join(x0.index, points.curves)
    table = context.lookup(points.curves, index) if points.curves.keys else np.zeros(len(index), dtype=np.intp)
    # A falling table is mirrored, with its x0, so that all rise.
    constant = context.graph.constant
    xs = points.by_point(x)
    at = context.on(x0, index)
    if (directions < 0).any():
        xs = xs * constant(np.repeat(directions, points.groups.sizes))
        at = at * constant(directions[table] if len(directions) > 1 else directions)
    ys = points.by_point(y)
    search = Interpolate(Spans(points.spans.first[table], points.spans.last[table]))
    if len(points.curves) == 1 and not (xs.leaves or ys.leaves):
        node = rebuild(LookUp(xs.value[:, 0], ys.value[:, 0]), [at])
    else:
        node = context.graph.apply(search, spread_to(at, len(index)), xs, ys)
    if has_nominal(context, at, xs, ys):
        if not is_bridged:
            segment, along = (part[:, 0] for part in search.locate(at.value, xs.value))
            points.check_segments(_off_points(segment, along), f"{tree.args[0].text} lies")
        _note_extrapolation(points, x0, x, index, at, xs, search.spans)
        _note_corner(points, index, search, at, xs, ys)
    return y.with_node(node, index)


def _off_points(segment: Array, along: Array) -> Array:
    """Those segments whose place, a fraction `along` them, is on neither of their ends."""
    return segment[np.minimum(np.abs(along), np.abs(along - 1)) >= ON_POINT]


def _note_extrapolation(
    points: CurvePoints, x0: Quantity, x: Quantity, index: Index, at: Node, xs: Node, spans: Spans
) -> None:
    """Warn where x0 is beyond its table, at the nominal values or in many trials. `at` and `xs` rise."""
    context = points.context
    values = xs.value[:, 0]
    slack = context.graph.constant(ON_POINT * (values[spans.last] - values[spans.first]))
    margins = [at - take(xs, spans.first) + slack, take(xs, spans.last) - at + slack]
    outside = np.flatnonzero(np.minimum(*(margin.value[:, 0] for margin in margins)) < 0)
    name = points.call.args[0].text
    if len(outside):
        row = outside[index.position[outside].argmin()]
        value = np.broadcast_to(context.on(x0, index).value[:, 0], len(index))[row]
        problem = f"{name} is outside its table{index.where(outside)}: {shown(x, value)} is not within"
    else:
        shares = share_negative(context, margins[0]) + share_negative(context, margins[1])
        outside = np.flatnonzero(shares > NOTABLE_SHARE)
        if not len(outside):
            return
        row = shares.argmax()
        problem = f"the errors take {name} out of its table{index.where(outside)}: about {percent(shares[row])} of the"
        problem += " trials are not within"
    low, high = np.sort(points.by_point(x).value[[spans.first[row], spans.last[row]], 0])
    context.warn(
        "extrapolation",
        f"{problem} {shown(x, low)} to {shown(x, high)}. interp extends the segment at that end as a straight line, "
        "and the uncertainty has no part for that.",
    )


def _note_corner(points: CurvePoints, index: Index, search: Interpolate, at: Node, xs: Node, ys: Node) -> None:
    """Warn where an uncertain x0 is on a point at which the slope changes sharply."""
    if not (at.leaves or xs.leaves):
        return
    slopes = np.diff(ys.value[:, 0]) / np.diff(xs.value[:, 0])
    before, after = (slopes[segment] for segment in search.sides(at.value, xs.value))
    sharp = np.flatnonzero(np.abs(after - before) > _SHARP_CORNER * np.abs(after + before))
    if len(sharp):
        points.context.warn(
            "not_smooth",
            f"{points.call.args[0].text} is on a sharp corner of its table{index.where(sharp)}. The linear method "
            "takes the mean of the two slopes, and its u is too small. Run Monte Carlo, and quote what is recommended.",
        )


def crossing(scope: Scope, tree: Expression) -> Quantity:
    """The x at which y first reaches the level. A level with keys of its own gives a result for each."""
    context = scope.context
    x, y, level = map(scope.lower, arguments(tree, "x, y, level, over='key'", 3, "over", "by", "direction", "gaps"))
    is_bridged = choice(tree, "gaps", "bridge")
    direction = choice(tree, "direction", *_DIRECTIONS)
    _require_alike(y, level, context)
    points = curve_points(scope, tree, x, y, each=level.index)
    points.note_cut(y)
    points.directions(x, tree.args[0].text, strict=False)
    heights = points.by_point(y) - points.by_point(level)
    search = FirstCrossing(points.spans, _DIRECTIONS[direction] if direction else 0)
    node = context.graph.apply(search, points.by_point(x), heights)
    if has_nominal(context, heights):
        segment, along = (part[:, 0] for part in search.locate(heights.value))
        _require_crossing(points, y, level, np.flatnonzero(np.isnan(along)), direction)
        if not is_bridged:
            points.check_segments(_off_points(segment, along), f"{tree.args[1].text} first crosses")
        _note_noise(points, heights, segment)
    return x.with_node(node, points.curves)


def _require_crossing(points: CurvePoints, y: Quantity, level: Quantity, missing: Array, direction: str | None) -> None:
    if not len(missing):
        return
    curve = missing[points.curves.position[missing].argmin()]
    span = slice(points.spans.first[curve], points.spans.last[curve] + 1)
    values = points.by_point(y).value[span, 0]
    wanted = points.by_point(level).value[span.start, 0]
    _, y_name, level_name = (arg.text for arg in points.call.args)
    raise StudyError(
        f"{y_name} does not cross {level_name}{f' while {direction}' if direction else ''}"
        f"{points.curves.where(missing)}: it lies between {shown(y, values.min())} and {shown(y, values.max())}, and "
        f"the level is {shown(y, wanted)}. Change the level, or leave those rows out."
    )


def _note_noise(points: CurvePoints, heights: Node, segment: Array) -> None:
    """Warn where the errors can reverse the segment that crosses, whose slope the linear method divides by."""
    rise = take(heights, segment + 1) - take(heights, segment)
    noisy = np.flatnonzero(
        share_negative(points.context, rise * rise.graph.constant(np.sign(rise.value))) > NOTABLE_SHARE
    )
    if len(noisy):
        points.context.warn(
            "not_smooth",
            f"the errors of {points.call.args[1].text} rival its change from row to row where it crosses"
            f"{points.curves.where(noisy)}. Noise then brings the first crossing early, and the trials add that noise "
            "again, so neither method's interval is sure. Fit a curve to the rows near it, and use invert.",
        )


def mod(scope: Scope, tree: Expression) -> Quantity:
    """x less a whole number of periods, with the sign of the period."""
    context = scope.context
    x, period = quantities(scope, tree, "x, period")
    if x.is_absolute or period.is_absolute:
        raise StudyError("mod of an absolute temperature depends on its scale. Take its number with magnitude().")
    unit = arithmetic.common_unit("pair", x, period)
    degrees.note_offset(context, x, period)
    index, (value, length) = context.align(x, period)
    with np.errstate(all="ignore"):  # a value that is a multiple but for rounding leaves exactly 0
        value = tied(value, np.rint(value.value / length.value) * length.value, rounding_of(value))
    quotient = value / length
    whole = apply("floor", quotient + _ROUNDING * abs(quotient))
    if has_nominal(context, quotient):
        zero = np.flatnonzero(period.nominal == 0)
        if len(zero):
            raise StudyError(f"the period of mod is 0{period.index.where(zero)}.")
        _note_jump(context, tree, index, quotient, whole)
    return Quantity(value - length * whole, index, unit, 0.0 if unit.is_temperature else None)


def _note_jump(context: Context, tree: Expression, index: Index, quotient: Node, whole: Node) -> None:
    """Warn where many trials have another whole number of periods than the nominal value has."""
    if not quotient.leaves:
        return
    fraction = quotient - context.graph.constant(whole.value)
    shares = np.broadcast_to(share_negative(context, fraction) + share_negative(context, 1 - fraction), len(index))
    near = np.flatnonzero(shares > NOTABLE_SHARE)
    if len(near):
        context.warn(
            "not_smooth",
            f"{tree.args[0].text} is near a jump of mod{index.where(near)}: about {percent(shares.max())} of the "
            "trials lie beyond it, a whole period away. The linear method does not see the jump, and Monte Carlo's "
            "mean and u describe it. To move it, write mod(x + period / 2, period) - period / 2.",
        )
