"""Which branch of an angle a step gets.

arctan2 jumps by a whole turn at ±π. A statistic of an angle that straddles that cut needs it unwrapped: taken in each
trial within half a turn of its nominal value. But a formula that compares the angle, or takes its sign or its size,
relies on the principal value in [-π, π]. Such a step gets that value, and so does whatever is then combined with it,
so that where(angle < 0, angle + 2 pi, angle) sees one angle throughout.

An angle is known by the id of its "unwrap" node, whose first argument is the principal value.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mcuq.graph.node import Graph, Node, Operation, ancestors
from mcuq.graph.rows import Take

TURN = 2 * np.pi

_RELY_ON_BRANCH = ("less", "less_equal", "greater", "greater_equal", "sign", "floor", "ceil")
_SCALINGS = ("multiply", "divide", "negative")
_SHIFTS_AND_CHOICES = ("add", "subtract", "where", "minimum", "maximum")
_STAND_INS = ("placeholder ", "unknown ", "known ")  # leaves whose nominal value is only a start, or means nothing

_NONE: frozenset[int] = frozenset()


class _Angles(NamedTuple):
    """How angles reach a node."""

    unwrapped: frozenset[int] = _NONE  # row by row, and so not through a reduction, a fit or a root
    shifted: frozenset[int] = _NONE  # those of which the node is a multiple plus a term
    scaled: frozenset[int] = _NONE  # those of which it is a multiple
    principal: frozenset[int] = _NONE  # those whose principal value it relies on


# Only graphs that have an angle are listed, so others pay for no walk. It holds ids, which keep no graph alive.
_ANGLES: WeakKeyDictionary[Graph, dict[int, _Angles]] = WeakKeyDictionary()


def can_unwrap(principal: Node) -> bool:
    """Whether an angle varies, and has a nominal value to be unwrapped about."""
    return bool(principal.leaves) and not any(name.startswith(_STAND_INS) for name in principal.leaves)


def note_unwrapped(node: Node) -> None:
    """Follow an "unwrap" node through the steps that use it."""
    known = _ANGLES.setdefault(node.graph, {})
    inner = _angles(node.args[0])
    itself = frozenset([node.id])
    known[node.id] = _Angles(inner.unwrapped | itself, itself, itself, inner.principal)


def unwrapped_in(node: Node) -> list[Node]:
    """The unwrapped angles that reach a node row by row."""
    if node.graph not in _ANGLES:
        return []
    return [node.graph.nodes[angle] for angle in sorted(_angles(node).unwrapped)]


def apply_on_branch(graph: Graph, operation: Operation, args: Sequence[Node]) -> Node:
    """The node of an elementwise operation, with the principal value of each angle that it or an argument relies on."""
    if graph not in _ANGLES:
        return graph.apply(operation, *args)
    name = operation.signature()
    reaching = [_angles(arg) for arg in args]
    relied_on = _NONE.union(*(angles.principal for angles in reaching))
    if name in _RELY_ON_BRANCH:
        relied_on = relied_on.union(*(angles.shifted for angles in reaching))
    elif name == "absolute":  # the size of an angle has no jump at the cut, but that of angle - reference has
        relied_on |= reaching[0].scaled
    principal = {angle: graph.nodes[angle].args[0] for angle in relied_on}
    node = graph.apply(operation, *(with_angles(arg, principal) for arg in args))
    angles = _angles(node)
    _ANGLES[graph][node.id] = angles._replace(principal=angles.principal | relied_on)
    return node


def with_angles(node: Node, replacements: Mapping[int, Node]) -> Node:
    """The node with other nodes, of the same rows, in the place of some unwrapped angles."""

    def is_unchanged(other: Node) -> bool:
        return _angles(other).unwrapped.isdisjoint(replacements)

    new: dict[int, Node] = {}
    for old in ancestors([node], lambda other: other.id in replacements or is_unchanged(other)):
        if old.id in replacements:
            new[old.id] = replacements[old.id]
        elif old.operation is None or is_unchanged(old):
            new[old.id] = old
        else:
            new[old.id] = node.graph.apply(old.operation, *(new[arg.id] for arg in old.args))
    return new[node.id]


def _angles(node: Node) -> _Angles:
    known = _ANGLES[node.graph]
    for step in ancestors([node], lambda other: other.id in known):
        if step.id not in known:
            known[step.id] = _through(step.operation, [known[arg.id] for arg in step.args])
    return known[node.id]


def _through(operation: Operation | None, args: list[_Angles]) -> _Angles:
    """How angles reach the result of an operation, from how they reach its arguments."""
    if isinstance(operation, Take):
        return args[0]
    principal = _NONE.union(*(arg.principal for arg in args))
    if operation is None or not operation.elementwise:
        return _Angles(principal=principal)
    unwrapped = _NONE.union(*(arg.unwrapped for arg in args))
    name: Hashable = operation.signature()
    carriers = [arg for arg in args if arg.shifted]
    # The difference of two angles has no principal value of its own.
    is_one_angle = len({arg.shifted for arg in carriers}) == 1
    if not is_one_angle or name not in _SCALINGS + _SHIFTS_AND_CHOICES:
        return _Angles(unwrapped, principal=principal)
    return _Angles(unwrapped, carriers[0].shifted, carriers[0].scaled if name in _SCALINGS else _NONE, principal)
