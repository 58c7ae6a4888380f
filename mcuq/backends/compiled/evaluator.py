"""Evaluating the graph by compiled code, for draws that are given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcuq.backends.compiled.frame import Mark
from mcuq.backends.compiled.pipeline import Pipeline
from mcuq.backends.compiled.sorting import CompiledSorter
from mcuq.backends.compiled.tiles import CompiledTiling, shifted
from mcuq.backends.compiled.values import LANES
from mcuq.backends.interface import Evaluation, Evaluator, Tiling
from mcuq.backends.numpy.evaluator import NumpyEvaluator
from mcuq.backends.simplify import simplify
from mcuq.base.arrays import Array
from mcuq.graph.node import Node
from mcuq.graph.schedule import Schedule, Values
from mcuq.sources.sampler import Draws, Sampler


@dataclass(frozen=True)
class _Evaluation(Evaluation):
    """With what a further evaluation starts from: all the draws, and what NumPy computed between the kernels."""

    draws: Draws
    between: Values


class CompiledEvaluator(Evaluator):
    """A kernel keeps no values on its way, so it always starts from the draws. NumPy serves where they are wanted."""

    name = "compiled"
    sorter = CompiledSorter()

    def __init__(self, nodes: Sequence[Node]) -> None:
        super().__init__(nodes)
        self._reference = NumpyEvaluator(nodes)

    @cached_property
    def _compiled(self) -> tuple[Schedule, Pipeline]:
        simplified = simplify(self.nodes)
        schedule = Schedule(shifted(simplified, simplified.shifts(self.nodes, np.zeros(self.results))))
        return schedule, Pipeline(schedule.steps, schedule.leaves.values(), schedule.outputs, schedule.nominal)

    def evaluate(self, draws: Draws, before: Evaluation | None = None, *, keep_all: bool = False) -> Evaluation:
        assert before is None or isinstance(before, _Evaluation)
        every_draw = draws if before is None else before.draws | draws
        trials = max((drawn.shape[1] for drawn in every_draw.values()), default=1)
        if keep_all or trials < LANES:
            plain = self._reference.evaluate(every_draw, keep_all=keep_all)
            return _Evaluation(plain.results, plain.values, every_draw, {})

        schedule, pipeline = self._compiled
        values = {} if before is None else dict(before.between)
        values |= {leaf: every_draw.get(name, schedule.nominal[leaf]) for name, leaf in schedule.leaves.items()}
        results = np.empty((self.results, trials))
        unfinished = np.flatnonzero(pipeline.run(values, results, {}, changed=draws) & Mark.UNFINISHED)
        if len(unfinished):
            again = {name: drawn if drawn.shape[1] == 1 else drawn[:, unfinished] for name, drawn in every_draw.items()}
            results[:, unfinished] = self._reference.evaluate(again).results
        return _Evaluation(results, {}, every_draw, values)

    def tiling(self, sampler: Sampler, centre: Array, trials: int, at_random: bool) -> Tiling:
        return CompiledTiling(self.nodes, sampler, centre, trials, at_random)
