"""Operations that move between rows: joins and reductions."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.groups import Groups
from mcuq.graph.node import Node, Operation, Partials
from mcuq.graph.sharing import ArrayKey


class Take(Operation):
    """Rows of the argument, in any order and any number of times."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows.astype(np.intp, copy=False)

    def signature(self) -> Hashable:
        return "take", ArrayKey(self.rows)

    def evaluate(self, *args: Array) -> Array:
        return args[0][self.rows]

    def bind(self, args: Sequence[Array], out: Array) -> Callable[[], Any]:
        # The rows are all in range. With "clip", NumPy writes straight into `out` and makes no copy first.
        return partial(args[0].take, self.rows, axis=0, out=out, mode="clip")

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        return Partials(np.arange(len(self.rows)), self.rows, np.ones(len(self.rows)))


def take(node: Node, rows: Array) -> Node:
    """These rows of a node. A node of one row stays so, and broadcasts."""
    if node.rows == 1 or (len(rows) == node.rows and np.array_equal(rows, np.arange(node.rows))):
        return node
    if isinstance(node.operation, Take):
        return take(node.args[0], node.operation.rows[rows])
    return node.graph.apply(Take(rows[:1] if (rows == rows[0]).all() else rows), node)


def spread_to(node: Node, rows: int) -> Node:
    """The node with every row written out."""
    return node if node.rows == rows else node.graph.apply(Take(np.zeros(rows)), node)


class Reduce(Operation):
    """The sum ("add"), "minimum" or "maximum" of each group of rows."""

    def __init__(self, name: str, groups: Groups) -> None:
        self.name = name
        self.groups = groups

    def signature(self) -> Hashable:
        return self.name, ArrayKey(self.groups.member)

    def evaluate(self, *args: Array) -> Array:
        out = np.empty((self.groups.count, args[0].shape[1]))
        for groups, rows in self.groups.buckets:
            out[groups] = getattr(np, self.name).reduce(self.groups.gather(args[0], rows), axis=0)
        return out

    def bind(self, args: Sequence[Array], out: Array) -> Callable[[], Any]:
        if not self.groups.regular:
            return super().bind(args, out)
        grouped = args[0].reshape(len(out), -1, out.shape[1])  # (groups, points, trials)
        return partial(getattr(np, self.name).reduce, grouped, axis=1, out=out)

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        member = self.groups.member
        slope = np.ones(len(member))
        if self.name != "add":
            # An extreme follows the row that attains it. Rows that tie share the derivative equally.
            slope = (args[0] == result[member])[:, 0] * 1.0
            slope /= self.groups.total(slope)[member]
        return Partials(member, np.arange(len(member)), slope)


class WeightedSum(Operation):
    """Sums of consecutive rows, with weights of shape (groups, 1, rows a group)."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    def evaluate(self, *args: Array) -> Array:
        return (self.weights @ args[0].reshape(len(self.weights), -1, args[0].shape[1]))[:, 0]

    def bind(self, args: Sequence[Array], out: Array) -> Callable[[], Any]:
        return partial(np.matmul, self.weights, args[0].reshape(len(out), -1, out.shape[1]), out[:, None])


def reduce(name: str, node: Node, groups: Groups) -> Node:
    """The node of a `Reduce`, with a row for each group."""
    return node.graph.apply(Reduce(name, groups), spread_to(node, len(groups.member)))
