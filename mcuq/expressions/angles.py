"""Angles near their cut: the phase from atan2, and rows of angles that are averaged, subtracted or fitted."""

from collections.abc import Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.graph.branches import TURN, unwrapped_in, with_angles
from mcuq.graph.elementwise import Function, rebuild, unwrap
from mcuq.graph.groups import Groups
from mcuq.graph.node import Node, ancestors
from mcuq.graph.rows import Reduce, Take
from mcuq.units.unit import Unit

# An angle that is uniform over the circle has u = π / √3 = 1.81 rad. One that is as uncertain has no side to prefer.
_WHOLE_CIRCLE = 1.8
_HALF_TURN = 0.5  # rows within less than this have one mean, wherever the circle is cut
_ROUNDING = 1e-9  # relative: periods that agree so closely are one
_CUT_REACH = 6  # standard uncertainties; the trials of a normal angle do not reach a cut that is further away
_JUMP = 0.75  # of a turn: a larger step between two angles is more likely a small one across the cut
_FITS_BETTER = 0.25  # of a sum of squares, and so half of the scatter
_SAME_RESULT = 1e-6  # relative: a model that allows for the cut gives one result on either side, but for rounding
# As the terms of a unit, whatever its spelling.
_ANGLE_UNITS = [((name, 1.0),) for name in ("deg", "rad", "gon", "grade")]
# Steps that pass a jump of a whole turn on. Others, such as sin, where and floor, may well take it out.
_KEEP_A_JUMP = ("add", "subtract", "multiply", "divide", "negative", "absolute", "square", "sqrt", "power")


def phase(context: Context, y: Node, x: Node) -> Node:
    """atan2(y, x), unwrapped about its nominal value in each row that is not uncertain over the whole circle."""
    principal = rebuild(Function("arctan2"), (y, x))
    if not principal.leaves or not principal.leaves <= set(context.sources):
        return principal
    has_side = (context.linearisation.uncertainty(principal) < _WHOLE_CIRCLE) & np.any(np.hypot(y.value, x.value), 1)
    if not has_side.any():
        return principal
    return unwrap(principal, np.where(has_side, principal.value[:, 0], 0.0))  # about 0, it is the principal value


def of_model(context: Context, x: Quantity) -> Quantity:
    """The result of a model that runs untraced, unwrapped if it is an angle that its trials can carry across ±π.

    Such an angle may count whole turns. So a row is unwrapped only if half a turn is beyond the reach of its errors.
    """
    if x.unit.terms not in _ANGLE_UNITS or not x.node.leaves or not x.node.leaves <= set(context.sources):
        return x
    nominal = x.node.value[:, 0]
    reach = _CUT_REACH * context.linearisation.uncertainty(x.node)
    near_cut = (np.pi - np.abs(nominal) < reach) & (reach < np.pi)
    if not near_cut.any() or not (np.abs(nominal) <= np.pi).all() or not (reach < np.pi).all():
        return x
    return x.with_node(unwrap(x.node, nominal))


def on_one_branch(context: Context, x: Quantity, groups: Groups) -> Quantity:
    """The quantity with whole turns added to its rows, so that no group of angles straddles the cut.

    Where that cannot be done without a guess, it is left as it is, with a warning.
    """
    angles = unwrapped_in(x.node)
    # Readings may count whole turns, as those of a shaft do, so they are never moved.
    if not angles and x.unit.terms in _ANGLE_UNITS and _read_across_cut(x.nominal / TURN, groups):
        _warn(context)
    for angle in angles:
        period = with_angles(x.node, {angle.id: angle + TURN}) - x.node
        backwards = x.node - with_angles(x.node, {angle.id: angle - TURN})
        periods = np.concatenate([period.value, backwards.value])
        size = np.abs(periods).max()
        if size <= _ROUNDING * np.abs(x.nominal).max():  # as for the sine of the angle
            continue
        if np.ptp(periods) <= _ROUNDING * size:
            turns = _whole_turns(context, x.nominal / periods[0, 0], groups)
            # Both are kept as nodes, since a factor of the angle may be uncertain.
            return x.with_node(x.node + context.graph.constant(turns) * period) if turns.any() else x
        if _straddles(angle.value[:, 0] / TURN):
            _warn(context)
    return x


def note_cut(context: Context, x: Quantity, groups: Groups) -> None:
    """Warn where a sum or an extreme is taken of angles that straddle the cut. Its formula may mean just that."""
    if on_one_branch(context, x, groups) is not x:
        _warn(context)


def note_readings(context: Context, values: Array, unit: Unit, groups: Groups) -> None:
    """Warn where repeated readings of an angle, given in SI, lie on both sides of the cut."""
    if unit.terms in _ANGLE_UNITS and _read_across_cut(values / TURN, groups):
        context.warn(
            "angle_cut",
            "these readings lie on both sides of the point at which an angle jumps by a whole turn, and their mean "
            "and scatter are those of plain numbers. If they are directions, write them on one side: -1 deg for 359 "
            "deg beside 1 deg, or 181 deg for -179 deg beside 179 deg.",
        )


def note_mean(context: Context, mean: Node, given: Quantity, averaged: Quantity) -> None:
    """Remember a mean of phases, for the differences that are taken from it."""
    if unwrapped_in(given.node):
        context.means_of_phases[mean.id] = (given.node, averaged.node)


def as_averaged(context: Context, a: Quantity, b: Quantity) -> tuple[Quantity, Quantity]:
    """The terms of a difference. If they are phases and their own mean, the phases are on the mean's side."""

    def beside(x: Quantity, mean: Quantity) -> Quantity:
        given, averaged = context.means_of_phases.get(mean.node.id, (None, x.node))
        return x.with_node(averaged) if given is x.node else x

    return beside(a, b), beside(b, a)


def note_difference(context: Context, a: Quantity, b: Quantity, difference: Quantity) -> None:
    """Remember a difference of two phases that is nearly a whole turn. Only its use can show whether that matters."""
    turn = _turn_of_phase_or_mean(context, a.node)
    if not turn or abs(_turn_of_phase_or_mean(context, b.node) - turn) > _ROUNDING * turn:
        return
    if (np.abs(np.abs(difference.nominal) / turn - 1) < 1 - _JUMP).any():
        context.jumps.add(difference.node.id)


def note_jumps(context: Context, result: Quantity) -> None:
    """Warn where such a difference reaches a result through arithmetic alone."""
    if not context.jumps:
        return
    reached = set(context.jumps)
    for node in ancestors([result.node]):
        if any(arg.id in reached for arg in node.args):
            if not _keeps_a_jump(node):
                return
            reached.add(node.id)
    if result.node.id in reached:
        context.warn(
            "angle_cut",
            "two phases on opposite sides of the point at which they jump are subtracted, so their difference d is "
            "nearly a whole turn. For the small angle between them, write atan2(sin(d), cos(d)).",
        )


def note_reducing_model(
    context: Context, result: Node, arguments: Sequence[tuple[Quantity, Quantity]], groups: Groups
) -> None:
    """Warn where a model reduces angles that straddle the cut, and gives another result with them on one side.

    Each of the `arguments` is a quantity and the numbers that the model takes for it.
    """
    if result.operation is None:
        return
    for place, (x, numbers) in enumerate(arguments):
        values = [arg.value for arg in result.args]
        turn = _turn_in_numbers(x, numbers)
        if not turn or len(values[place]) != len(groups.member):
            continue
        turns = values[place][:, 0] / turn
        added = np.zeros(len(turns))
        for rows in _rows_of(groups):
            if _straddles(turns[rows]) and np.ptp(turns[rows]) <= 1:
                added[rows] = _onto_shortest_arc(turns[rows])
        if not added.any():
            continue
        values[place] = values[place] + turn * added[:, None]
        change = np.abs(result.operation.evaluate(*values) - result.value)
        # A result that is itself an angle may come out on the other side, in degrees or in radians.
        change = np.min([np.abs(change - whole) for whole in (0.0, TURN, 360.0, turn)], axis=0)
        if (change > _SAME_RESULT * np.maximum(np.abs(result.value), _SAME_RESULT)).any():
            context.warn(
                "angle_cut",
                "a model reduces angles on both sides of the point at which they jump by a whole turn, and its result "
                "depends on that. If they are directions, bring them to one side in the model with "
                "np.unwrap(angle, period=..., axis=0), where the period is a turn in the argument's unit.",
            )


def note_fitted(
    context: Context, y: Quantity, numbers: Quantity, values: Array, xs: Sequence[Array], groups: Groups
) -> None:
    """Warn where the y of a fit is an angle that jumps by a turn, and lies far nearer to a line without the jumps.

    `numbers` is y as the fit takes it. `values` and each of `xs` have those of the chosen points, as (points,).
    """
    turn = _turn_in_numbers(y, numbers)
    if not turn:
        return
    for rows in _rows_of(groups):
        rows = rows[np.argsort(xs[0][rows], kind="stable")]
        turns = values[rows] / turn
        smooth = np.unwrap(turns, discont=_JUMP, period=1)
        if np.ptp(turns) > 1 or np.array_equal(smooth, turns):
            continue
        design = np.column_stack([x[rows] - x[rows].mean() for x in xs])
        both = np.column_stack([turns - turns.mean(), smooth - smooth.mean()])
        as_given, unwrapped = ((both - design @ np.linalg.lstsq(design, both)[0]) ** 2).sum(axis=0)
        if unwrapped < _FITS_BETTER * as_given:
            context.warn(
                "angle_cut",
                "y is an angle that jumps by nearly a whole turn between neighbouring points, which are fitted as "
                "plain numbers. Add a turn to those on one side, as where(y < 0, y + 2*pi, y) does for a jump at "
                "180 deg, and where(y < pi, y + 2*pi, y) for one at 360 deg.",
            )


def _keeps_a_jump(node: Node) -> bool:
    operation = node.operation
    return isinstance(operation, Take | Reduce) or (operation is not None and operation.signature() in _KEEP_A_JUMP)


def _turn_of_phase_or_mean(context: Context, node: Node) -> float:
    given, _ = context.means_of_phases.get(node.id, (node, node))
    return _turn_of_phase(given)


def _turn_of_phase(node: Node) -> float:
    """How much a whole turn of its phase changes a node that is linear in it, and else 0."""
    for angle in unwrapped_in(node):
        forwards = with_angles(node, {angle.id: angle + TURN}).value - node.value
        backwards = node.value - with_angles(node, {angle.id: angle - TURN}).value
        periods = np.concatenate([forwards, backwards])
        size = float(np.abs(periods).max())
        if size > _ROUNDING * np.abs(node.value).max() and np.ptp(periods) <= _ROUNDING * size:
            return size
    return 0.0


def _turn_in_numbers(x: Quantity, numbers: Quantity) -> float:
    """A whole turn of an angle whose rows differ, in the numbers that stand for it. It is 0 for any other quantity."""
    turn = _turn_of_phase(x.node) or (TURN if x.unit.terms in _ANGLE_UNITS else 0.0)
    spread = np.ptp(x.nominal)
    return float(turn * np.ptp(numbers.nominal) / spread) if turn and spread > 0 else 0.0


def _read_across_cut(turns: Array, groups: Groups) -> bool:
    """Whether any group straddles the cut. One that spans more than a turn counts whole turns, and has no cut."""
    return any(_straddles(turns[rows]) and np.ptp(turns[rows]) <= 1 for rows in _rows_of(groups))


def _rows_of(groups: Groups) -> list[Array]:
    return [rows for bucket in groups.buckets for rows in bucket.rows.T]


def _onto_shortest_arc(turns: Array) -> Array:
    """The whole turns to add to each angle, so that all lie on the shortest arc that holds them."""
    ordered = np.sort(turns % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    cut = ordered[gaps.argmax()] + gaps.max() / 2  # the middle of the widest gap
    return -np.floor(turns - cut)


def _straddles(turns: Array) -> bool:
    """Whether angles lie within half a turn of each other, but only across the cut."""
    return bool(np.ptp(turns + _onto_shortest_arc(turns)) < _HALF_TURN < np.ptp(turns))


def _whole_turns(context: Context, turns: Array, groups: Groups) -> Array:
    """The whole turns to add to each row (rows,). Of the sides of the cut, that with the smaller mean is chosen."""
    added = np.zeros(len(turns))
    for rows in _rows_of(groups):
        if np.ptp(turns[rows]) < _HALF_TURN:
            continue
        onto_arc = _onto_shortest_arc(turns[rows])
        if _straddles(turns[rows]):
            sides = np.unique(onto_arc)
            added[rows] = onto_arc - sides[np.abs(np.mean(turns[rows] + onto_arc) - sides).argmin()]
        elif np.ptp(onto_arc):
            _warn(context)
    return added


def _warn(context: Context) -> None:
    context.warn(
        "angle_cut",
        "the rows are angles on both sides of the point at which they jump by a whole turn, and are taken here as "
        "plain numbers. If they are directions, their mean is atan2(mean(sin(angle)), mean(cos(angle))).",
    )
