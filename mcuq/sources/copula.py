"""A Gaussian copula: correlated sources are drawn as correlated normal scores, and each then takes its own shape."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.sources.source import Source

_ZERO_EIGENVALUE = 1e-12  # of a correlation matrix: anything smaller is the rounding of a singular one


@dataclass(frozen=True, eq=False)
class Copula:
    """Sources that are correlated row by row.

    `correlation` holds their Pearson coefficients, and `latent` those of the normal scores that give them. Both are
    (sources, sources), or (rows, sources, sources) where each row has coefficients of its own.
    """

    sources: tuple[Source, ...]
    correlation: Array
    latent: Array

    @property
    def names(self) -> list[str]:
        return [source.name for source in self.sources]

    def marginal(self, names: Collection[str]) -> "Copula":
        """The copula of those of its sources that are named."""
        kept = [place for place, source in enumerate(self.sources) if source.name in names]
        rows, columns = np.ix_(kept, kept)
        block = (..., rows, columns)
        return Copula(tuple(self.sources[place] for place in kept), self.correlation[block], self.latent[block])

    def coefficients(self, first: int, second: int) -> Array:
        """The correlation of two of its sources in each row."""
        return np.broadcast_to(self.correlation[..., first, second], self.sources[0].size)

    def correlate(self, normals: Sequence[Array]) -> Array:
        """The normal scores that independent normal draws give. Both are (sources, rows, trials)."""
        return mix(self._root, normals)

    @cached_property
    def _root(self) -> Array:
        return square_root(self.latent)


def mix(root: Array, draws: Sequence[Array]) -> Array:
    """Independent draws of unit variance, as (sources, rows, trials), given the covariance matrix root²."""
    if root.ndim == 3:
        return (root @ np.stack(draws, axis=1)).swapaxes(0, 1)
    return np.einsum("ij,jrt->irt", root, np.stack(draws))


def square_root(matrix: Array) -> Array:
    """The symmetric root of a correlation matrix, which may be singular; or of each in a stack."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.where(values > _ZERO_EIGENVALUE, values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
