"""Angles near their cut: the phase from atan2, and rows of angles that are to be averaged."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.graph.branches import TURN, unwrapped_in, with_angles
from mcuq.graph.elementwise import Function, rebuild, unwrap
from mcuq.graph.groups import Groups
from mcuq.graph.node import Node

# An angle that is uniform over the circle has u = π / √3 = 1.81 rad. One that is as uncertain has no side to prefer.
_WHOLE_CIRCLE = 1.8
_HALF_TURN = 0.5  # rows within less than this have one mean, wherever the circle is cut
_ROUNDING = 1e-9  # relative: periods that agree so closely are one
_CUT_REACH = 6  # standard uncertainties; the trials of a normal angle do not reach a cut that is further away
_ANGLE_UNITS = [((name, 1.0),) for name in ("deg", "rad", "gon")]  # as the terms of a unit, whatever its spelling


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
    if not angles and x.unit.terms in _ANGLE_UNITS:
        # Readings may count whole turns, as those of a shaft do, so they are never moved.
        turns = x.nominal / TURN
        if any(_straddles(turns[rows]) and np.ptp(turns[rows]) <= 1 for rows in _rows_of(groups)):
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
