"""Fewer normal draws in the place of many that enter nothing but some weighted sums."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcuq.base.arrays import Array

_MOST_SUMS = 512  # whose covariance matrix is factorised as a dense one
_DEPENDENT = 1e-6  # of a sum's variance. If the earlier sums leave less of it, the factor would lose too many digits


class Merge(Protocol):
    @property
    def size(self) -> int:
        """How many draws there are now."""

    def unmerged(self, draws: Array) -> Array:
        """Draws of the original source that give the same sums as these (size, trials)."""


@dataclass(frozen=True)
class ByGroups:
    """A source drawn once for each group of its rows."""

    member: Array  # (rows,): the group of each row
    direction: Array  # (rows or 1, 1): the weights, scaled to unit length within each group

    @property
    def size(self) -> int:
        return int(self.member.max()) + 1

    def unmerged(self, draws: Array) -> Array:
        return self.direction * draws[self.member]


class ByFactor(NamedTuple):
    """The sums W z have the covariance matrix W Wᵀ = L Lᵀ, so they are drawn as L z', with a draw for each."""

    weights: Any  # W, dense or sparse
    factor: Array  # Cholesky's L

    @property
    def size(self) -> int:
        return len(self.factor)

    def unmerged(self, draws: Array) -> Array:
        return self.weights.T @ np.linalg.solve(self.factor.T, draws)


def by_factor(weights: Any) -> ByFactor | None:
    """The merge for a matrix of (sums, draws), if it spares half of the draws and the sums are independent enough."""
    sums, draws = weights.shape
    if 2 * sums > draws or sums > _MOST_SUMS:
        return None
    covariance = weights @ weights.T @ np.eye(sums)  # dense, whatever the weights are
    try:
        factor = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return None
    return ByFactor(weights, factor) if (np.diag(factor) ** 2 > _DEPENDENT * np.diag(covariance)).all() else None
