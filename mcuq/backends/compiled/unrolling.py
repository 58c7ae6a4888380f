"""A shipped model that reduces a few points, as steps of the graph: it is run once, on a node for each point."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcuq.graph.elementwise import apply
from mcuq.graph.node import Node, Operation, ancestors
from mcuq.graph.opaque import GroupCall
from mcuq.graph.rows import spread_to, take
from mcuq.registry import is_shipped

_MOST_POINTS = 24  # of a group. The code grows with them
_TOLERANCE = 1e-10  # relative: the steps may differ from the plain call by rounding


class _Point:
    """An element of an array of objects. NumPy does arithmetic on those by their operators, and a ufunc by its name."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __getattr__(self, name: str) -> Callable[..., "_Point"]:
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *others: _applied(name, self, *others)

    def __bool__(self) -> bool:
        raise TypeError("a point has no single truth value")

    # fmt: off
    def __add__(self, other: Any) -> "_Point": return _applied("add", self, other)
    def __radd__(self, other: Any) -> "_Point": return _applied("add", other, self)
    def __sub__(self, other: Any) -> "_Point": return _applied("subtract", self, other)
    def __rsub__(self, other: Any) -> "_Point": return _applied("subtract", other, self)
    def __mul__(self, other: Any) -> "_Point": return _applied("multiply", self, other)
    def __rmul__(self, other: Any) -> "_Point": return _applied("multiply", other, self)
    def __truediv__(self, other: Any) -> "_Point": return _applied("divide", self, other)
    def __rtruediv__(self, other: Any) -> "_Point": return _applied("divide", other, self)
    def __pow__(self, other: Any) -> "_Point": return _applied("power", self, other)
    def __eq__(self, other: Any) -> Any: return bool(self)
    # fmt: on


def _applied(name: str, *args: Any) -> _Point:
    return _Point(apply(name, *(arg.node if isinstance(arg, _Point) else float(arg) for arg in args)))


def _unrolled(operation: Operation, args: Sequence[Node]) -> Node | None:
    """The node of an operation's result, made of plain steps. None for any other operation, or if that fails."""
    if not (isinstance(operation, GroupCall) and is_shipped(operation.model) and operation.entries is None):
        return None
    groups = operation.groups
    if len(groups.buckets) > 1 or groups.sizes[0] > _MOST_POINTS:
        return None
    arrays = [np.empty((groups.sizes[0], 1), dtype=object) for _ in args]  # (points, one for all groups)
    for array, arg in zip(arrays, args, strict=True):
        array[:, 0] = [_Point(take(arg, rows)) for rows in groups.buckets[0].rows]
    try:
        ((result,),) = operation.call(*arrays)
        node = spread_to(result.node, groups.count)
    except (TypeError, ValueError, AttributeError):  # the model does something that only numbers allow
        return None
    direct = operation.evaluate(*(arg.value for arg in args))
    return node if np.allclose(node.value, direct, rtol=_TOLERANCE, atol=0) else None


def with_unrolled_models(outputs: Sequence[Node]) -> list[Node]:
    """The same outputs, with every model unrolled that allows it. Their graph gains the new nodes."""
    new: dict[int, Node] = {}
    with np.errstate(all="ignore"):
        for node in ancestors(outputs):
            args = [new[arg.id] for arg in node.args]
            new[node.id] = node
            if node.operation is None:
                continue
            if (steps := _unrolled(node.operation, args)) is not None:
                new[node.id] = steps
            elif any(ours is not theirs for ours, theirs in zip(args, node.args, strict=True)):
                new[node.id] = node.graph.apply(node.operation, *args)
    return [new[node.id] for node in outputs]
