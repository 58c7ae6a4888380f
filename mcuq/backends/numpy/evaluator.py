"""Evaluating the graph with one NumPy call a step."""

import numpy as np

from mcuq.backends.interface import Evaluation, Evaluator, Tiling
from mcuq.backends.numpy.tiles import NumpyTiling
from mcuq.base.arrays import Array
from mcuq.sources.sampler import Draws, Sampler


class NumpyEvaluator(Evaluator):
    """Runs the schedule as it stands. Only its tiling simplifies the graph."""

    name = "numpy"

    def evaluate(self, draws: Draws, before: Evaluation | None = None, *, keep_all: bool = False) -> Evaluation:
        schedule = self.schedule
        values = dict(schedule.nominal if before is None else before.values)
        values.update((schedule.leaves[name], drawn) for name, drawn in draws.items() if name in schedule.leaves)
        with np.errstate(all="ignore"):
            outputs = schedule.run(values, draws, keep_all=keep_all)
        trials = max(array.shape[1] for array in (*draws.values(), *outputs))
        results = np.empty((self.results, trials))
        start = 0
        for node, output in zip(self.nodes, outputs, strict=True):
            results[start : start + node.rows] = output  # what no draw reaches has one column
            start += node.rows
        return Evaluation(results, values)

    def tiling(self, sampler: Sampler, centre: Array, trials: int, at_random: bool) -> Tiling:
        return NumpyTiling(self.nodes, sampler, centre, trials, at_random)
