"""The steps of a simplified graph, bound once to buffers that every tile of trials reuses."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mcuq.backends.numpy.simplify import simplify
from mcuq.base.arrays import Array
from mcuq.graph.node import Node
from mcuq.graph.schedule import Schedule
from mcuq.sources.sampler import Draws

_CACHE_LINE = 64  # bytes
_FLOAT = 8  # bytes
_HEAP_LIMIT = 30 << 20  # bytes: just under the most to which glibc will raise its threshold for mmap


class NumpyTiling:
    """What all the tiles of a run share: the simplified graph, and where each output goes among the results."""

    def __init__(self, nodes: Sequence[Node], sizes: Mapping[str, int], normal: Collection[str], centre: Array) -> None:
        np.empty(_HEAP_LIMIT, np.uint8)  # freeing this tells glibc to keep smaller arrays on its heap
        simplified = simplify(nodes, normal)
        self._merges = simplified.merges
        self.sizes = {**sizes, **{name: merge.groups for name, merge in self._merges.items()}}
        self.schedule = Schedule([output.node for output in simplified.outputs])
        ends = np.cumsum([node.rows for node in nodes]).tolist()
        self.spans = [slice(end - node.rows, end) for node, end in zip(nodes, ends, strict=True)]
        # One addition both restores an output's constant and takes its centre away.
        self.shifts = [
            output.constant - centre[span, None] for output, span in zip(simplified.outputs, self.spans, strict=True)
        ]

    def new_tile(self, trials: int) -> "NumpyTile":
        return NumpyTile(self, trials)

    def unmerged(self, draws: Draws) -> Draws:
        return draws | {name: merge.direction * draws[name][merge.member] for name, merge in self._merges.items()}


class NumpyTile:
    """The buffers of one thread, and the NumPy calls that lead from its draws to its outputs."""

    def __init__(self, tiling: NumpyTiling, trials: int) -> None:
        self._tiling = tiling
        self.draws = {name: _aligned(size, trials) for name, size in tiling.sizes.items()}
        self._calls, self._outputs = _bind(tiling.schedule, self.draws, trials)

    def evaluate(self, out: Array) -> None:
        for call in self._calls:
            call()
        for output, shift, span in zip(self._outputs, self._tiling.shifts, self._tiling.spans, strict=True):
            np.add(output[:, : out.shape[1]], shift, out=out[span])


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
        buffers[step.target] = free.pop() if free else _aligned(step.rows, trials)
        if not in_place:
            release(step.last_uses)
        calls.append(step.operation.bind([buffers[arg] for arg in step.args], buffers[step.target]))
    return calls, [buffers[output] for output in schedule.outputs]


def _aligned(rows: int, trials: int) -> Array:
    """An empty array that starts on a cache line, so that no wide store straddles two."""
    raw = np.empty(rows * trials + _CACHE_LINE // _FLOAT)
    start = -raw.ctypes.data % _CACHE_LINE // _FLOAT
    return raw[start : start + rows * trials].reshape(rows, trials)
