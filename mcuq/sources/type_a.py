"""Type A evaluation: the mean of repeated readings, its uncertainty and its correlations (JCGM 100, 4.2 and 5.2.3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.units.unit import Unit


@dataclass(frozen=True)
class Readings:
    """Readings in `unit`, in one group for each row of the index. Those of one `occasion` were simultaneous."""

    values: Array
    unit: Unit
    index: Index
    groups: Groups
    occasion: str

    @property
    def mean(self) -> Array:
        return self.groups.total(self.values) / self.groups.sizes

    @property
    def deviations(self) -> Array:
        return self.values - self.mean[self.groups.member]

    @property
    def dof(self) -> Array:
        return self.groups.sizes - 1.0

    @property
    def u(self) -> Array:
        return np.sqrt(self.groups.total(self.deviations**2) / self.dof / self.groups.sizes)


def simultaneous_correlations(readings: Mapping[str, Readings]) -> dict[tuple[str, str], float]:
    """The correlation of the means of simultaneous readings, by source. Over several groups it is pooled."""
    pairs = {}
    for (first, a), (second, b) in combinations(readings.items(), 2):
        if a.occasion and a.occasion == b.occasion:
            if not np.array_equal(a.groups.member, b.groups.member):
                raise StudyError(f"{first} and {second} are simultaneous, so they need equally many readings.")
            x, y = (r.deviations / np.where(r.u > 0, r.u, 1)[r.groups.member] for r in (a, b))
            if x.any() and y.any():
                pairs[first, second] = float(np.clip(x @ y / np.sqrt((x @ x) * (y @ y)), -1, 1))
    return pairs
