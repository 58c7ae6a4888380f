"""The derivatives of many results by one source, kept in a form whose size is linear in the rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.graph.node import Node

_WIDE = 128  # draws of one source in a pivot, beyond which it is not written out


@dataclass(frozen=True)
class Slope:
    """The matrix `direct + through @ pivots`, as (results, draws). A pivot is a mean or a fit over many rows."""

    direct: sparse.csr_array  # (results, draws)
    through: sparse.csr_array  # (results, pivots)
    pivots: sparse.csr_array  # (pivots, draws)

    def apply(self, draws: Array) -> Array:
        """The change of the results, as (results, trials), with draws as (draws, trials)."""
        change = self.direct @ draws
        if self.through.nnz:
            return change + self.through @ (self.pivots @ draws)
        return change

    def product(self, other: "Slope", weights: Array) -> Array:
        """For each result, the weighted sum over the draws of this slope times the other."""
        total = self.direct.multiply(other.direct) @ weights
        if self.through.nnz or other.through.nnz:
            # The other three terms of (D + T P) W (D' + T' P')ᵀ, of which only the diagonal is formed.
            weighted = sparse.csr_array(self.pivots.multiply(weights)).T
            other_weighted = sparse.csr_array(other.pivots.multiply(weights)).T
            with_other_pivots = self.direct @ other_weighted + self.through @ (self.pivots @ other_weighted)
            total += other.through.multiply(with_other_pivots).sum(axis=1)
            total += self.through.multiply(other.direct @ weighted).sum(axis=1)
        return total


def slopes_of(program: Program, nodes: Sequence[Node], names: Sequence[str]) -> tuple[list[Slope], Array]:
    """The slope by each source, and which results have finite ones. Those of the others are zero."""
    linearisation = program.linearisation
    jacobian = linearisation.jacobian(nodes)
    expansion = linearisation.columns.maps().expansion.copy()
    # A result is not finite if one of its derivatives is not, or if it uses a pivot with such a derivative.
    broken = ~np.isfinite(expansion @ np.ones(expansion.shape[1]))
    finite = np.isfinite(jacobian @ np.where(broken, np.nan, 1.0))
    jacobian.data[~np.repeat(finite, np.diff(jacobian.indptr))] = 0
    expansion.data[~np.isfinite(expansion.data)] = 0
    slopes = []
    for name in names:
        by_draw = expansion[:, linearisation.columns.span(name)]
        widths = np.diff(by_draw.indptr)
        narrow = np.flatnonzero((widths > 0) & (widths <= _WIDE))
        wide = np.flatnonzero(widths > _WIDE)
        slopes.append(Slope(jacobian[:, narrow] @ by_draw[narrow], jacobian[:, wide], by_draw[wide]))
    return slopes, finite
