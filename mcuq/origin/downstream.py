"""Evaluating some outputs again and again, each time only downstream of the sources that changed."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mcuq.fitting.estimator import Estimator
from mcuq.program.graph import Leaf, Node, Operation, ancestors
from mcuq.program.roots import Root
from mcuq.registry import Array

Values = dict[int, Array]  # by node id


def _iterates(operation: Operation | None) -> bool:
    return isinstance(operation, Root) or (isinstance(operation, Estimator) and not operation.is_linear)


class Downstream:
    """Of the values of an evaluation, only those are kept that a later one can need."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = list(nodes)
        order = ancestors(nodes)
        self.constants = {node.id: node.value for node in order if not node.leaves}
        self.steps = [node for node in order if node.leaves]
        self.results = sum(node.rows for node in nodes)
        self.width = max(self.results, *(node.rows for node in order))
        self.slow = any(node.operation is not None and node.operation.slow for node in self.steps)
        self.iterates = any(_iterates(node.operation) for node in self.steps)
        kept = {arg.id for node in self.steps for arg in node.args if arg.leaves != node.leaves}
        kept |= {node.id for node in nodes}
        last_use = {arg.id: node.id for node in self.steps for arg in node.args if arg.id not in kept}
        self._spent: dict[int, list[int]] = {}
        for arg, user in last_use.items():
            self._spent.setdefault(user, []).append(arg)

    def work(self, names: Collection[str] | None = None) -> int:
        """The numbers that one trial computes when these sources change, or all."""
        return sum(node.rows for node in self.steps if names is None or not node.leaves.isdisjoint(names))

    def evaluate(self, draws: Mapping[str, Array], before: Values | None = None) -> tuple[Array, Values]:
        """The results as (results, trials), and the values to start from next time. The first call needs all draws."""
        values = dict(self.constants if before is None else before)
        for node in self.steps:
            if node.operation is None or node.leaves.isdisjoint(draws):
                continue
            if isinstance(node.operation, Leaf):
                values[node.id] = draws[node.operation.name]
            else:
                values[node.id] = node.operation.evaluate(*(values[arg.id] for arg in node.args))
            for spent in self._spent.get(node.id, ()):
                del values[spent]
        out = np.empty((self.results, next(iter(draws.values())).shape[1]))
        start = 0
        for node in self.nodes:
            out[start : start + node.rows] = values[node.id]
            start += node.rows
        return out, values
