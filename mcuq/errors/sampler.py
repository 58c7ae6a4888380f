"""Standardised draws of every source: from seeded streams, or from points in the unit cube."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mcuq.errors.correlation import square_root
from mcuq.errors.draws import fill_normal, stream
from mcuq.errors.shapes import Normal
from mcuq.errors.source import Cluster, Source
from mcuq.registry import Array

Draws = dict[str, Array]  # by source name, each (draws a trial, trials)


class Streams(dict[str, np.random.Generator]):
    """The generators of one block, by name."""

    def __init__(self, seed: int, block: int) -> None:
        super().__init__()
        self.seed, self.block = seed, block

    def __missing__(self, name: str) -> np.random.Generator:
        self[name] = stream(self.seed, name, self.block)
        return self[name]


class Sampler:
    """Draws the named sources, with those that they are correlated with."""

    def __init__(self, sources: Mapping[str, Source], clusters: Sequence[Cluster], names: Iterable[str]) -> None:
        wanted = set(names)
        self.clusters = [cluster for cluster in clusters if any(s.name in wanted for s in cluster.sources)]
        tied = {source.name for cluster in self.clusters for source in cluster.sources}
        self.sources = [sources[name] for name in sorted(wanted | tied)]
        self.free = [source for source in self.sources if source.name not in tied]
        self.estimates = {s.estimate.name: s.estimate for s in self.sources if s.estimate and s.is_scaled}
        self._roots = [square_root(cluster.latent) for cluster in self.clusters]

    @property
    def dimension(self) -> int:
        """The number of independent random numbers in a trial."""
        return sum(source.size for source in self.sources) + sum(len(e.dof) for e in self.estimates.values())

    def draw(self, streams: Streams, trials: int) -> Draws:
        draws = {source.name: np.empty((source.size, trials)) for source in self.sources}
        self.fill(streams, draws)
        return draws

    def fill(self, streams: Streams, draws: Draws) -> None:
        """The next trials of a block, into contiguous arrays."""
        for source in self.free:
            source.shape.fill(streams[source.name], draws[source.name])
        for cluster in self.clusters:
            for source in cluster.sources:
                fill_normal(streams[source.name], draws[source.name])
        trials = next(iter(draws.values())).shape[1] if draws else 0
        chi_squares = {
            name: streams[f"{name} scale"].chisquare(estimate.dof[:, None], (len(estimate.dof), trials))
            for name, estimate in self.estimates.items()
        }
        self._finish(draws, chi_squares)

    def from_uniform(self, points: Array) -> Draws:
        """Draws from points of shape (dimension, trials), strictly inside the unit cube.

        The coordinates go to `sources` in order, `size` each, and then to `estimates`.
        """
        from scipy.special import chdtri

        sizes = [source.size for source in self.sources] + [len(e.dof) for e in self.estimates.values()]
        parts = iter(np.split(points, np.cumsum(sizes)[:-1]))
        draws = {s.name: (s.shape if s in self.free else Normal()).quantile(next(parts)) for s in self.sources}
        self._finish(draws, {name: chdtri(e.dof[:, None], next(parts)) for name, e in self.estimates.items()})
        return draws

    def _finish(self, draws: Draws, chi_squares: Mapping[str, Array]) -> None:
        for cluster, root in zip(self.clusters, self._roots, strict=True):
            latent = np.einsum("ij,jrt->irt", root, np.stack([draws[source.name] for source in cluster.sources]))
            for source, normal in zip(cluster.sources, latent, strict=True):
                draws[source.name][...] = source.shape.from_normal(normal)
        scales = {name: np.sqrt(self.estimates[name].dof[:, None] / value) for name, value in chi_squares.items()}
        for source in self.sources:
            if source.estimate and source.is_scaled:
                scale = scales[source.estimate.name]
                draws[source.name] *= scale if len(scale) == 1 else scale[source.estimate_rows]
