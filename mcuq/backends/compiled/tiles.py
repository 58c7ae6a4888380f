"""A long run in compiled code: one call draws the trials of a tile and evaluates them."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from mcuq.backends.compiled.draws import DrawGraph
from mcuq.backends.compiled.frame import Mark
from mcuq.backends.compiled.generators import new_state
from mcuq.backends.compiled.pipeline import Pipeline, copy_step
from mcuq.backends.compiled.unrolling import with_unrolled_models
from mcuq.backends.compiled.values import LANES
from mcuq.backends.interface import Tiling
from mcuq.backends.numpy.evaluator import NumpyEvaluator
from mcuq.backends.simplify import Simplified
from mcuq.backends.sums import compact
from mcuq.base.arrays import Array, aligned
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to
from mcuq.graph.schedule import Schedule, Step, Values
from mcuq.sources.feeds import Feed, RandomFeed
from mcuq.sources.sampler import Draws, Sampler

# Threads scale only if a call lasts far longer than handing over Python's lock does, so tiles are long. Their length
# decides the numbers of a seed, and so what a checkpoint holds.
_LONGEST_TILE = 2**17  # trials
_TILE_VALUES = 2**22  # numbers in a tile's draws, which are written out where a trial needs a second look: 32 MiB


def shifted(simplified: Simplified, shifts: Sequence[Array]) -> list[Node]:
    """Each simplified output plus its shift, with all the rows of that."""
    nodes = [output.node for output in simplified.outputs]
    return [
        spread_to(node + node.graph.constant(compact(shift)), len(shift))
        for node, shift in zip(nodes, shifts, strict=True)
    ]


class CompiledTiling(Tiling):
    """Trials `at_random` are drawn by the kernel. Any others, such as Sobol's, are drawn by the sampler."""

    def __init__(self, nodes: Sequence[Node], sampler: Sampler, centre: Array, trials: int, at_random: bool) -> None:
        super().__init__(nodes, sampler, centre, at_random)
        deviations = with_unrolled_models(shifted(self.simplified, self.shifts))
        self.reference = NumpyEvaluator(deviations)
        self.leaves = self.reference.schedule.leaves
        self.draw_graph = DrawGraph(deviations[0].graph, sampler, self.sizes) if at_random else None
        self.pipeline = self._after_drawing(self.reference.schedule.steps, self.reference.schedule.outputs)
        longest = min(_TILE_VALUES // max(sum(self.sizes.values()), self.pipeline.width, 1), _LONGEST_TILE)
        self.trials = LANES * max(longest // LANES, 1) if at_random else trials

    @cached_property
    def replay(self) -> Pipeline:
        """The same draws, written out as results."""
        return self._after_drawing([], self.leaves.values())

    def _after_drawing(self, steps: Sequence[Step], outputs: Iterable[int]) -> Pipeline:
        """Steps on the leaves of the simplified graph, after any that draw those."""
        nominal = self.reference.schedule.nominal
        if self.draw_graph is None:
            return Pipeline(steps, self.leaves.values(), outputs, nominal)
        drawn = {leaf: self.draw_graph.nodes[name] for name, leaf in self.leaves.items()}
        drawing = Schedule(list(drawn.values()))
        generating = [
            Step(leaf, draw, (), len(drawing.nominal[leaf]), frozenset(), (), ())
            for leaf, draw in self.draw_graph.by_kernel.items()
            if leaf in drawing.nominal
        ]
        links = [copy_step(leaf, node.id, node.rows) for leaf, node in drawn.items()]
        given = [leaf for leaf in self.draw_graph.by_numpy if leaf in drawing.nominal]
        return Pipeline([*generating, *drawing.steps, *links, *steps], given, outputs, drawing.nominal | nominal)

    def new_tile(self) -> "CompiledTile":
        return CompiledTile(self)


class CompiledTile:
    """A kernel keeps no draws. This keeps what they came from, and so can have them made again."""

    def __init__(self, tiling: CompiledTiling) -> None:
        self._tiling = tiling
        self._given: Values = {}  # the draws that NumPy made, by the ids of their leaves
        self._seeds: dict[str, Array] = {}
        self._trials = 0  # in whole passes

    def sample(self, feed: Feed, out: Array) -> bool:
        tiling = self._tiling
        count = out.shape[1]
        self._trials = LANES * -(-count // LANES)
        self._draw(feed)
        results = out if self._trials == count else aligned(len(out), self._trials)
        marks = tiling.pipeline.run(self._given, results, self._seeds)[:count]
        if results is not out:
            out[...] = results[:, :count]
        if not marks.any():
            return True
        unfinished = np.flatnonzero(marks & Mark.UNFINISHED)
        if len(unfinished):
            out[:, unfinished] = tiling.reference.evaluate(self.draws_of(unfinished)).results
        return bool(np.isfinite(out[:, np.flatnonzero(marks)]).all())

    def _draw(self, feed: Feed) -> None:
        tiling = self._tiling
        if tiling.draw_graph is None:
            draws = tiling.sampler.draw(feed, tiling.trials)
            # Where the feed's points end within a pass, the first ones fill it up.
            columns = slice(self._trials) if self._trials <= tiling.trials else np.arange(self._trials) % tiling.trials
            self._given = {leaf: draws[name][:, columns] for name, leaf in tiling.leaves.items()}
            return
        assert isinstance(feed, RandomFeed)
        self._seeds = {name: new_state(feed.generator(name)) for name in tiling.pipeline.streams}
        for leaf, (name, shape) in tiling.draw_graph.by_numpy.items():
            self._given[leaf] = np.empty((tiling.sizes[name], self._trials))
            feed.fill(name, shape, self._given[leaf])

    def draws_of(self, trials: Array) -> Draws:
        tiling = self._tiling
        sizes = [tiling.sizes[name] for name in tiling.leaves]
        drawn = aligned(sum(sizes), self._trials)
        tiling.replay.run(self._given, drawn, self._seeds)
        return dict(zip(tiling.leaves, np.split(drawn[:, trials], np.cumsum(sizes)[:-1]), strict=False))
