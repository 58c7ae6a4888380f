"""Standardised draws of some sources, with their correlations and their t distributions."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.sources.copula import Copula
from mcuq.sources.feeds import Feed, PointFeed, t_scale
from mcuq.sources.shapes import Normal
from mcuq.sources.source import Source

Draws = dict[str, Array]  # by source name, each (draws a trial, trials)


class Sampler:
    """Draws the named sources, with those that they are correlated with. The `free` ones are in no copula."""

    def __init__(self, sources: Mapping[str, Source], copulas: Sequence[Copula], names: Iterable[str]) -> None:
        wanted = set(names)
        self.copulas = [copula for copula in copulas if not wanted.isdisjoint(copula.names)]
        self._correlated = {name for copula in self.copulas for name in copula.names}
        self.sources = [sources[name] for name in sorted(wanted | self._correlated)]
        self.free = [source for source in self.sources if source.name not in self._correlated]
        self.estimates = {s.estimate.name: s.estimate for s in self.sources if s.estimate and s.is_scaled}

    @property
    def sizes(self) -> dict[str, int]:
        """The draws that each source has in a trial."""
        return {source.name: source.size for source in self.sources}

    @property
    def dimension(self) -> int:
        """The number of independent random numbers in a trial."""
        return sum(self.sizes.values()) + sum(len(estimate.dof) for estimate in self.estimates.values())

    def draw(self, feed: Feed, trials: int) -> Draws:
        draws = {name: np.empty((size, trials)) for name, size in self.sizes.items()}
        self.fill(feed, draws)
        return draws

    def from_uniform(self, points: Array) -> Draws:
        """Draws from points of shape (dimension, trials), strictly inside the unit cube.

        The coordinates go to `sources` in order, `size` each, and then to `estimates`.
        """
        return self.draw(PointFeed(points), points.shape[1])

    def fill(self, feed: Feed, draws: Draws) -> None:
        """The next trials of the feed, into contiguous arrays."""
        if not self.sources:
            return
        for source in self.sources:
            shape = Normal() if source.name in self._correlated else source.shape
            feed.fill(source.name, shape, draws[source.name])
        for copula in self.copulas:
            scores = copula.correlate([draws[name] for name in copula.names])
            for source, score in zip(copula.sources, scores, strict=True):
                draws[source.name][...] = source.shape.from_normal(score)
        trials = draws[self.sources[0].name].shape[1]
        scales = {name: t_scale(feed, estimate, trials) for name, estimate in self.estimates.items()}
        for source in self.sources:
            if source.estimate and source.is_scaled:
                draws[source.name] *= source.scale(scales[source.estimate.name])
