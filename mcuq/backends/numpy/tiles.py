"""The steps of a simplified graph, bound once to buffers that every tile of trials reuses."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcuq.backends.interface import Tiling
from mcuq.base.arrays import Array, aligned
from mcuq.graph.node import Node
from mcuq.graph.schedule import Schedule
from mcuq.sources.feeds import Feed
from mcuq.sources.sampler import Draws, Sampler


class NumpyTiling(Tiling):
    """What all the tiles of a run share: the steps, and where each output goes among the results."""

    def __init__(self, nodes: Sequence[Node], sampler: Sampler, centre: Array, trials: int, at_random: bool) -> None:
        super().__init__(nodes, sampler, centre, at_random)
        self.trials = trials
        self.schedule = Schedule([output.node for output in self.simplified.outputs])
        ends = np.cumsum([node.rows for node in nodes]).tolist()
        self.spans = [slice(end - node.rows, end) for node, end in zip(nodes, ends, strict=True)]

    def new_tile(self) -> "NumpyTile":
        return NumpyTile(self)


class NumpyTile:
    """The buffers of one thread, and the NumPy calls that lead from its draws to its outputs."""

    def __init__(self, tiling: NumpyTiling) -> None:
        self._tiling = tiling
        self._draws = {name: aligned(size, tiling.trials) for name, size in tiling.sizes.items()}
        self._calls, self._outputs = _bind(tiling.schedule, self._draws, tiling.trials)

    def sample(self, feed: Feed, out: Array) -> bool:
        self._tiling.sampler.fill(feed, self._draws)
        for call in self._calls:
            call()
        for output, shift, span in zip(self._outputs, self._tiling.shifts, self._tiling.spans, strict=True):
            np.add(output[:, : out.shape[1]], shift, out=out[span])
        return math.isfinite(out.sum())

    def draws_of(self, trials: Array) -> Draws:
        return {name: drawn[:, trials] for name, drawn in self._draws.items()}


def _bind(schedule: Schedule, draws: Draws, trials: int) -> tuple[list[Callable[[], Any]], list[Array]]:
    """A call for each step, and the buffers of the outputs. A buffer is used again once its value is not needed."""
    buffers = {key: schedule.nominal[key] for key in schedule.constants}
    buffers |= {leaf: draws[name] for name, leaf in schedule.leaves.items()}
    given = set(buffers)
    spare: dict[int, list[Array]] = defaultdict(list)  # by their rows

    def release(keys: Sequence[int]) -> None:
        for key in keys:
            if key not in given:
                spare[len(buffers[key])].append(buffers[key])

    calls = []
    for step in schedule.steps:
        in_place = step.operation.elementwise  # only such a step may write over its own argument
        if in_place:
            release(step.last_uses)
        free = spare[step.rows]
        buffers[step.target] = free.pop() if free else aligned(step.rows, trials)
        if not in_place:
            release(step.last_uses)
        calls.append(step.operation.bind([buffers[arg] for arg in step.args], buffers[step.target]))
    return calls, [buffers[output] for output in schedule.outputs]
