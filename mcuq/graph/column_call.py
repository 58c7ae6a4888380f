"""A function of whole columns that cannot be traced. It is called once a trial, and its derivatives are numerical."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.differences import STENCIL_DIVISOR, step_from_spread
from mcuq.graph.groups import Groups
from mcuq.graph.node import Partials
from mcuq.graph.opaque import GroupCall
from mcuq.graph.samples import real_numbers
from mcuq.registry import Model
from mcuq.registry.turns import turn_of

_POINTS_AT_ONCE = 64  # that are moved for one block of differences, each in its own trial. This bounds the memory


class ColumnCall(GroupCall):
    """Each argument is a float or a whole array, and so is each result.

    The arguments lie end to end in the one node that this takes, as a single group, and so do the results in its own.
    `lengths` has that of each argument, or None for a float, and `sizes` the rows of each result.
    """

    def __init__(
        self, model: Model, lengths: Mapping[str, int | None], options: Mapping[str, Any], sizes: Sequence[int]
    ) -> None:
        ends = np.cumsum([length or 1 for length in lengths.values()]).tolist()
        super().__init__(model, list(lengths), options, Groups(np.zeros(ends[-1], dtype=np.intp)))
        self.places = [
            end - 1 if length is None else slice(end - length, end)
            for end, length in zip(ends, lengths.values(), strict=True)
        ]
        self.sizes = tuple(sizes)
        self.slow = True

    @property
    def outputs(self) -> int:
        return sum(self.sizes)

    def signature(self) -> Hashable:
        return id(self.model), self.names, tuple(np.asarray(value).tobytes() for value in self.options.values())

    def on_block(self, args: Sequence[Array], checked: bool) -> Array:
        (points,) = args
        out = np.full((self.outputs, points.shape[1]), np.nan)
        for trial in np.flatnonzero(np.isfinite(points).all(axis=0)):
            sample = (points[at, trial] if isinstance(at, slice) else float(points[at, trial]) for at in self.places)
            try:
                with turn_of(self.model):
                    results = [np.ravel(real_numbers(result)) for result in self.call(*sample)]
                    if tuple(map(len, results)) == self.sizes:
                        out[:, trial] = np.concatenate(results)
            except Exception:  # the trial fails, and is counted
                continue
        return out

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        """Any result may depend on any point, so each point is moved by itself."""
        points = len(args[position])
        step = np.broadcast_to(step_from_spread(args[position], spread), (points, 1))
        parts = []
        for first in range(0, points, _POINTS_AT_ONCE):
            moved = np.arange(first, min(first + _POINTS_AT_ONCE, points))
            shifts = step * (np.arange(points)[:, None] == moved)  # (points, trials)
            slopes = self._difference(position, args, shifts) / (STENCIL_DIVISOR * step[moved, 0])
            rows, trials = np.nonzero(slopes)
            parts.append((rows, moved[trials], slopes[rows, trials]))
        return Partials(*map(np.concatenate, zip(*parts, strict=True)))
