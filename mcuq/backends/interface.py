"""What a back end offers to the methods.

The *results* of an evaluator are the rows of its nodes, end to end.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mcuq.backends.simplify import simplify
from mcuq.backends.sorting import NUMPY_SORTER, Sorter
from mcuq.base.arrays import Array, keep_arrays_on_heap
from mcuq.graph.node import Node
from mcuq.graph.schedule import Schedule, Values
from mcuq.sources.feeds import Feed
from mcuq.sources.sampler import Draws, Sampler
from mcuq.sources.shapes import Normal


@dataclass(frozen=True)
class Evaluation:
    """`results` is (results, trials). `values` holds every node if that was asked for, and else serves the back end."""

    results: Array
    values: Values


class Tile(Protocol):
    """The working memory with which one thread goes through the trials of a long run."""

    def sample(self, feed: Feed, out: Array) -> bool:
        """Write the deviations (results, trials) from the centre of the next trials. True if all are finite."""

    def draws_of(self, trials: Array) -> Draws:
        """The draws of some of those trials, by their places."""


class Tiling(ABC):
    """The nodes, simplified for a long run. `sizes` are the draws that each source then has in a trial.

    Where the trials are drawn `at_random`, a weighted sum of independent normal draws may be drawn at once.
    """

    trials: int  # the most that a tile takes at a time

    def __init__(self, nodes: Sequence[Node], sampler: Sampler, centre: Array, at_random: bool) -> None:
        keep_arrays_on_heap()
        self.sampler = sampler
        free = sampler.free if at_random else []
        normal = [source.name for source in free if isinstance(source.shape, Normal) and not source.is_scaled]
        self.simplified = simplify(nodes, normal)
        self.sizes = sampler.sizes | {name: merge.size for name, merge in self.simplified.merges.items()}
        self.shifts = self.simplified.shifts(nodes, centre)

    @abstractmethod
    def new_tile(self) -> Tile: ...

    def unmerged(self, draws: Draws) -> Draws:
        """Draws for the plain evaluator that give the same results as these draws of a tile."""
        merges = {name: merge for name, merge in self.simplified.merges.items() if name in draws}
        return draws | {name: merge.unmerged(draws[name]) for name, merge in merges.items()}


class Evaluator(ABC):
    """Some nodes as a function of the standardised draws, with measures of what a trial costs."""

    name: str  # of the back end
    sorter: Sorter = NUMPY_SORTER  # for the statistics of its results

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
    def tiling(self, sampler: Sampler, centre: Array, trials: int, at_random: bool) -> Tiling:
        """`centre` has a value for each result. Tiles have so many `trials`, or any number if those are `at_random`."""
