"""The median of each group of rows."""

from collections.abc import Hashable, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.groups import Groups
from mcuq.graph.node import Operation, Partials


class Median(Operation):
    """`slopes` (rows,) stand for its derivatives, which hold only until an error changes the order of two rows."""

    def __init__(self, groups: Groups, slopes: Array) -> None:
        self.groups = groups
        self.slopes = slopes

    def signature(self) -> Hashable:
        return "median", self.groups.member.tobytes(), self.slopes.tobytes()

    def evaluate(self, *args: Array) -> Array:
        out = np.empty((self.groups.count, args[0].shape[1]))
        for groups, rows in self.groups.buckets:
            out[groups] = np.median(self.groups.gather(args[0], rows), axis=0)
        return out

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        return Partials(self.groups.member, np.arange(len(self.slopes)), self.slopes)
