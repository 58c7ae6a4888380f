"""Evaluating the graph by compiled code, for draws that are given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcuq.backends.compiled.frame import Mark
from mcuq.backends.compiled.parts import Outcome, Part, parts_of
from mcuq.backends.compiled.sorting import CompiledSorter
from mcuq.backends.compiled.tiles import CompiledTiling, shifted
from mcuq.backends.compiled.values import LANES
from mcuq.backends.interface import Evaluation, Evaluator, Tiling
from mcuq.backends.numpy.evaluator import NumpyEvaluator
from mcuq.backends.simplify import simplify
from mcuq.base.arrays import Array
from mcuq.graph.node import Node
from mcuq.sources.sampler import Draws, Sampler


@dataclass(frozen=True)
class _Evaluation(Evaluation):
    """With what a further evaluation starts from: all the draws, and the outcomes of the costly parts."""

    draws: Draws
    outcomes: Sequence[Outcome]


class CompiledEvaluator(Evaluator):
    """A kernel keeps no values on its way, so NumPy serves where those are wanted."""

    name = "compiled"
    sorter = CompiledSorter()

    def __init__(self, nodes: Sequence[Node]) -> None:
        super().__init__(nodes)
        self._reference = NumpyEvaluator(nodes)

    @cached_property
    def _parts(self) -> list[Part]:
        simplified = simplify(self.nodes)
        return parts_of(shifted(simplified, simplified.shifts(self.nodes, np.zeros(self.results))))

    def evaluate(self, draws: Draws, before: Evaluation | None = None, *, keep_all: bool = False) -> Evaluation:
        assert before is None or isinstance(before, _Evaluation)
        every_draw = draws if before is None else before.draws | draws
        trials = max((drawn.shape[1] for drawn in every_draw.values()), default=1)
        if keep_all or trials < LANES:
            plain = self._reference.evaluate(every_draw, keep_all=keep_all)
            return _Evaluation(plain.results, plain.values, every_draw, [])

        kept = [] if before is None or before.results.shape[1] != trials else before.outcomes
        outcomes: list[Outcome] = []
        for number, part in enumerate(self._parts):
            is_unchanged = number < len(kept) and part.sources.isdisjoint(draws)
            outcomes.append(kept[number] if is_unchanged else part.run(every_draw, outcomes, trials))
        results, marks = outcomes.pop()  # the caller may write over the results, so they are not kept
        unfinished = np.flatnonzero(marks & Mark.UNFINISHED)
        if len(unfinished):
            again = {name: drawn if drawn.shape[1] == 1 else drawn[:, unfinished] for name, drawn in every_draw.items()}
            results[:, unfinished] = self._reference.evaluate(again).results
        return _Evaluation(results, {}, every_draw, outcomes)

    def tiling(self, sampler: Sampler, centre: Array, trials: int, at_random: bool) -> Tiling:
        return CompiledTiling(self.nodes, sampler, centre, trials, at_random)
