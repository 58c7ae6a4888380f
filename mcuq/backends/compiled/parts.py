"""A graph cut at its costly steps, so that a further evaluation repeats only the parts that new draws reach."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcuq.backends.compiled.pipeline import Pipeline
from mcuq.base.arrays import Array, aligned
from mcuq.fitting.estimator import Estimator
from mcuq.graph.node import Node, ancestors
from mcuq.graph.opaque import Call
from mcuq.graph.schedule import Schedule
from mcuq.sources.sampler import Draws

_MOST_CUTS = 6  # each part is compiled by itself, and repeats the cheap steps that it shares with others


class Outcome(NamedTuple):
    values: Array  # (rows, trials)
    marks: Array  # (trials,)


class Part:
    """The way to some nodes, from the draws and from the outcomes of the earlier `cuts`."""

    def __init__(self, nodes: Sequence[Node], cuts: Sequence[Node]) -> None:
        self._schedule = schedule = Schedule(nodes, cuts)
        self._cuts = {cut.id: number for number, cut in enumerate(cuts) if cut.id in schedule.nominal}
        given = [*schedule.leaves.values(), *self._cuts]
        self._pipeline = Pipeline(schedule.steps, given, schedule.outputs, schedule.nominal)
        self._rows = sum(node.rows for node in nodes)
        self.sources = frozenset().union(*(node.leaves for node in nodes))

    def run(self, draws: Draws, earlier: Sequence[Outcome], trials: int) -> Outcome:
        """A source that has no draws stays at nominal. The marks include those of the parts that it rests on."""
        nominal = self._schedule.nominal
        given = {leaf: draws.get(name, nominal[leaf]) for name, leaf in self._schedule.leaves.items()}
        given |= {key: earlier[number].values for key, number in self._cuts.items()}
        values = aligned(self._rows, trials)
        marks = np.zeros(trials, dtype=np.uint8)
        for number in self._cuts.values():
            marks |= earlier[number].marks
        return Outcome(values, self._pipeline.run(given, values, {}, marks))


def parts_of(outputs: Sequence[Node]) -> list[Part]:
    """A part for each costly step that some source does not reach, and a last one that gives the outputs."""
    sources = frozenset().union(*(node.leaves for node in outputs))
    cuts = [node for node in ancestors(outputs) if _is_costly(node) and node.leaves != sources][:_MOST_CUTS]
    return [*(Part([cut], cuts[:number]) for number, cut in enumerate(cuts)), Part(outputs, cuts)]


def _is_costly(node: Node) -> bool:
    return node.operation is not None and (node.operation.iterates or isinstance(node.operation, Estimator | Call))
