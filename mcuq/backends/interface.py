"""What a back end offers to the methods.

The *results* of an evaluator are the rows of its nodes, end to end.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.node import Node
from mcuq.graph.schedule import Schedule, Values
from mcuq.sources.sampler import Draws


@dataclass(frozen=True)
class Evaluation:
    """`results` is (results, trials). `values` holds the nodes that a further evaluation can start from."""

    results: Array
    values: Values


class Tile(Protocol):
    """Buffers for a fixed number of trials, for use by one thread."""

    draws: Draws

    def evaluate(self, out: Array) -> None:
        """Write the deviations from the centre that the first trials of `draws` give, as (results, trials)."""


class Tiling(Protocol):
    """An evaluator tuned for a long run, which goes through the same buffers again and again."""

    def new_tile(self, trials: int) -> Tile: ...

    def unmerged(self, draws: Draws) -> Draws:
        """Draws for the plain evaluator that give the same results as these draws of a tile."""


class Evaluator(ABC):
    """Some nodes as a function of the standardised draws, with measures of what a trial costs."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = list(nodes)
        self.schedule = Schedule(nodes)
        self.results = sum(node.rows for node in nodes)
        self.width = max(self.results, *map(len, self.schedule.nominal.values()))  # rows of the widest array
        self.slow = self.schedule.slow
        self.iterates = any(step.operation.iterates for step in self.schedule.steps)

    @property
    def nominal(self) -> Array:
        """Each result at the nominal inputs."""
        return np.concatenate([node.value[:, 0] for node in self.nodes])

    def work(self, changed: Collection[str] | None = None) -> int:
        """The numbers that one trial reads and computes when these sources change, or all."""
        schedule = self.schedule
        names = set(schedule.leaves) if changed is None else set(changed)
        drawn = sum(len(schedule.nominal[leaf]) for name, leaf in schedule.leaves.items() if name in names)
        return drawn + sum(step.rows for step in schedule.steps if not step.leaves.isdisjoint(names))

    @abstractmethod
    def evaluate(self, draws: Draws, before: Evaluation | None = None, *, keep_all: bool = False) -> Evaluation:
        """The results for these draws. A source without draws stays as it was `before`, or else at nominal.

        With `keep_all`, the evaluation holds the value of every node, as the tracing of failures needs.
        """

    @abstractmethod
    def tiling(self, sizes: Mapping[str, int], normal: Collection[str], centre: Array) -> Tiling:
        """`sizes` are the draws that each source has in a trial, and `centre` has a value for each result.

        The sources in `normal` are independent and standard normal. A tile may ask for fewer draws of these, by
        drawing a weighted sum of them at once.
        """
