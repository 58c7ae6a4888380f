"""Evaluating nodes on draws: plainly, or tile after tile in reused buffers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mcuq.program.graph import Leaf, Node, ancestors
from mcuq.registry import Array


def evaluate(nodes: Sequence[Node], draws: Mapping[str, Array], known: Mapping[int, Array] = {}) -> dict[int, Array]:
    """The value of these nodes and all that they need, by node id. `known` values are taken as they are.

    A source without draws stays at nominal, and what no draw reaches has one column.
    """
    values = dict(known)
    with np.errstate(all="ignore"):
        for node in ancestors(nodes, lambda other: other.id in known or other.leaves.isdisjoint(draws)):
            if node.id in known:
                continue
            if node.operation is None or node.leaves.isdisjoint(draws):
                values[node.id] = node.value
            elif isinstance(node.operation, Leaf):
                values[node.id] = draws[node.operation.name]
            else:
                values[node.id] = node.operation.evaluate(*(values[arg.id] for arg in node.args))
    return values


def aligned(rows: int, trials: int) -> Array:
    """An empty array that starts on a cache line, so that no wide store straddles two."""
    raw = np.empty(rows * trials + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][: rows * trials].reshape(rows, trials)


class Executor:
    """A fixed list of calls on fixed buffers, for one thread. Fill `draws`, call `run`, read `outputs`."""

    def __init__(self, nodes: Sequence[Node], draws: Mapping[str, Array], trials: int) -> None:
        self.draws = dict(draws)
        order = ancestors(nodes)
        last_use = {arg.id: step for step, node in enumerate(order) for arg in node.args}
        last_use |= dict.fromkeys((node.id for node in nodes), len(order))
        buffers: dict[int, Array] = {}
        spare: dict[int, list[Array]] = {}
        self.steps: list[Callable[[], Any]] = []
        for step, node in enumerate(order):
            if node.operation is None:
                buffers[node.id] = node.value
                continue
            if isinstance(node.operation, Leaf):
                buffers[node.id] = self.draws[node.operation.name]
                continue
            spent = {arg.id: arg for arg in node.args if arg.args and last_use[arg.id] == step}
            in_place = node.operation.elementwise
            for arg in spent.values() if in_place else ():
                spare.setdefault(arg.rows, []).append(buffers[arg.id])
            free = spare.get(node.rows)
            buffers[node.id] = free.pop() if free else aligned(node.rows, trials)
            for arg in () if in_place else spent.values():
                spare.setdefault(arg.rows, []).append(buffers[arg.id])
            self.steps.append(node.operation.bind([buffers[arg.id] for arg in node.args], buffers[node.id]))
        self.outputs = [buffers[node.id] for node in nodes]

    def run(self) -> None:
        for step in self.steps:
            step()
