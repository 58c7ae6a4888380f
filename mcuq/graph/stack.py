"""Rows of several nodes in one."""

from collections.abc import Hashable, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import apply
from mcuq.graph.node import Node, Operation, Partials
from mcuq.graph.rows import take

_MOST_CHOICES = 4  # nodes among which `where` chooses. It compiles, but each further node costs a pass over all rows


class Stack(Operation):
    """The rows of the arguments, end to end. `starts` has the first row of each."""

    def __init__(self, starts: Array) -> None:
        self.starts = starts

    def signature(self) -> Hashable:
        return "stack", self.starts.tobytes()

    def evaluate(self, *args: Array) -> Array:
        trials = max(arg.shape[1] for arg in args)
        return np.concatenate([np.broadcast_to(arg, (len(arg), trials)) for arg in args])

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        rows = np.arange(len(args[position]))
        return Partials(self.starts[position] + rows, rows, np.ones(len(rows)))


def gather(nodes: Sequence[Node], which: Array, rows: Array) -> Node:
    """The node whose row i is the row `rows[i]` of `nodes[which[i]]`. As from `take`, one row may stand for all."""
    graph = nodes[0].graph
    rows = rows % np.array([node.rows for node in nodes])[which]
    if len(nodes) > _MOST_CHOICES:
        starts = np.cumsum([0, *(node.rows for node in nodes[:-1])])
        return take(graph.apply(Stack(starts), *nodes), starts[which] + rows)
    first, *rest = (take(node, np.where(which == k, rows, rows[which == k][0])) for k, node in enumerate(nodes))
    for k, node in enumerate(rest, 1):
        first = apply("where", graph.constant(which == k), node, first)
    return first
