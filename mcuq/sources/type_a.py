"""Type A evaluation: the mean of repeated readings, its uncertainty and its correlations (JCGM 100, 4.2 and 5.2.3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.sources.autocorrelation import Scatter, scatter_of
from mcuq.units.unit import Unit


@dataclass(frozen=True)
class Readings:
    """Readings in `unit`, in one group for each row of the index. Those of one `occasion` were simultaneous."""

    values: Array
    unit: Unit
    index: Index
    groups: Groups
    occasion: str
    independent: bool = False  # as the study declares. Otherwise they are tested for autocorrelation

    @cached_property
    def scatter(self) -> Scatter:
        return scatter_of(self.values, self.groups, self.independent)

    @cached_property
    def mean(self) -> Array:
        """The arithmetic mean of each group (4.2.1)."""
        return self.groups.total(self.values) / self.groups.sizes

    @property
    def deviations(self) -> Array:
        """Each reading less the mean of its group, as (readings,)."""
        return self.values - self.mean[self.groups.member]

    @property
    def dof(self) -> Array:
        return self.scatter.dof

    @cached_property
    def u(self) -> Array:
        """The experimental standard deviation of each group's mean, s / √n (4.2.2 and 4.2.3).

        For autocorrelated readings it is larger (4.2.7).
        """
        variance = self.groups.total(self.deviations**2) / (self.groups.sizes - 1.0)
        return np.where(self.scatter.correlated, self.scatter.u, np.sqrt(variance / self.groups.sizes))

    @property
    def scaled_deviations(self) -> Array:
        """The deviations in units of their group's u, so that groups of any scatter can be pooled."""
        u = self.u
        return self.deviations / np.where(u > 0, u, 1)[self.groups.member]


def autocorrelated_sets(readings: Mapping[str, Readings]) -> list[list[str]]:
    """The sources of each occasion that has several, of which some are autocorrelated."""
    by_occasion: dict[str, list[str]] = {}
    for name, each in readings.items():
        if each.occasion and each.u.any():
            by_occasion.setdefault(each.occasion, []).append(name)
    several = (sorted(names) for names in by_occasion.values() if len(names) > 1)
    return [names for names in several if any(readings[name].scatter.correlated.any() for name in names)]


def simultaneous_correlations(readings: Mapping[str, Readings]) -> dict[tuple[str, str], float]:
    """The correlation of the means of simultaneous readings, by source. Over several groups it is pooled."""
    pairs = {}
    scaled = cache(lambda name: readings[name].scaled_deviations)
    for (first, a), (second, b) in combinations(readings.items(), 2):
        if not a.occasion or a.occasion != b.occasion:
            continue
        if not np.array_equal(a.groups.member, b.groups.member):
            raise StudyError(f"{first} and {second} are simultaneous, so they need equally many readings.")
        x = scaled(first)
        y = scaled(second)
        if x.any() and y.any():
            r = x @ y / np.sqrt((x @ x) * (y @ y))  # JCGM 100, equations 14 and 17
            pairs[first, second] = float(np.clip(r, -1, 1))
    return pairs
