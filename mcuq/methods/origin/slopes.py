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

    direct: sparse.csr_array
    through: sparse.csr_array
    pivots: sparse.csr_array

    def apply(self, draws: Array) -> Array:
        out = self.direct @ draws
        return out + self.through @ (self.pivots @ draws) if self.through.nnz else out

    def product(self, other: "Slope", weights: Array) -> Array:
        """For each result, the weighted sum over the draws of this slope times the other."""
        total = self.direct.multiply(other.direct) @ weights
        if self.through.nnz or other.through.nnz:
            own, theirs = (sparse.csr_array(slope.pivots.multiply(weights)).T for slope in (self, other))
            total += other.through.multiply(self.direct @ theirs + self.through @ (self.pivots @ theirs)).sum(axis=1)
            total += self.through.multiply(other.direct @ own).sum(axis=1)
        return total


def slopes_of(program: Program, nodes: Sequence[Node], names: Sequence[str]) -> tuple[list[Slope], Array]:
    """The slope by each source, and which results have finite ones. Those of the others are zero."""
    linearisation = program.linearisation
    parts = [linearisation._jacobian(node) for node in nodes]
    jacobian = sparse.vstack([linearisation._widened(part) for part in parts], format="csr")
    expansion = linearisation._layout().expansion.copy()
    broken = ~np.isfinite(expansion @ np.ones(expansion.shape[1]))
    finite = np.isfinite(jacobian @ np.where(broken, np.nan, 1.0))
    jacobian.data[~np.repeat(finite, np.diff(jacobian.indptr))] = 0
    expansion.data[~np.isfinite(expansion.data)] = 0
    slopes = []
    for name in names:
        start = linearisation._starts[name]
        own = expansion[:, start : start + program.sources[name].size]
        widths = np.diff(own.indptr)
        narrow, wide = np.flatnonzero((widths > 0) & (widths <= _WIDE)), np.flatnonzero(widths > _WIDE)
        slopes.append(Slope(jacobian[:, narrow] @ own[narrow], jacobian[:, wide], own[wide]))
    return slopes, finite
