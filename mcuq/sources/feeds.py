"""Where the independent random numbers of some trials come from: seeded streams, or points in the unit cube."""

from typing import Protocol

import numpy as np

from mcuq.base.arrays import Array
from mcuq.sources.shapes import Shape
from mcuq.sources.source import Estimate
from mcuq.sources.streams import Streams


class Feed(Protocol):
    def fill(self, name: str, shape: Shape, out: Array) -> None:
        """Fill a contiguous array of (draws, trials) with independent draws of this shape, for the named source."""

    def chi_square(self, estimate: Estimate, trials: int) -> Array:
        """A chi-square draw on the degrees of freedom of each estimate, as (estimates, trials)."""


class RandomFeed:
    """Pseudo-random numbers, from a stream for each source. A `purpose` keeps them apart from those of a run.

    The names of the streams decide the numbers of a seed, and so what a checkpoint holds.
    """

    def __init__(self, seed: int, block: int, purpose: str = "") -> None:
        self._streams = Streams(seed, block)
        self._prefix = f"{purpose}|" if purpose else ""
        self._scale_suffix = "|scale" if purpose else " scale"

    def generator(self, name: str) -> np.random.Generator:
        return self._streams[self._prefix + name]

    def fill(self, name: str, shape: Shape, out: Array) -> None:
        shape.fill(self.generator(name), out)

    def chi_square(self, estimate: Estimate, trials: int) -> Array:
        generator = self.generator(estimate.name + self._scale_suffix)
        return generator.chisquare(estimate.dof[:, None], (len(estimate.dof), trials))


class PointFeed:
    """Points of shape (dimension, trials), strictly inside the unit cube. Each draw takes the next coordinate."""

    def __init__(self, points: Array) -> None:
        self._points = points

    def _next(self, count: int) -> Array:
        taken = self._points[:count]
        self._points = self._points[count:]
        return taken

    def fill(self, name: str, shape: Shape, out: Array) -> None:
        out[...] = shape.quantile(self._next(len(out)))

    def chi_square(self, estimate: Estimate, trials: int) -> Array:
        from scipy.special import chdtri

        return chdtri(estimate.dof[:, None], self._next(len(estimate.dof)))


def t_scale(feed: Feed, estimate: Estimate, trials: int) -> Array:
    """√(ν / χ²), which turns a normal draw into Student's t (JCGM 101, 6.4.9), as (estimates, trials)."""
    return np.sqrt(estimate.dof[:, None] / feed.chi_square(estimate, trials))
