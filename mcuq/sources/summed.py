"""The few draws that stand for many, where the many enter nothing but some weighted sums.

For independent standard normal draws z, the sums W z depend only on the components of z along an orthonormal basis Q of
the rows of W. Those components are again independent and standard normal, and W z = (W Qᵀ)(Q z). So drawing the
components gives the sums exactly the same joint distribution.

The draws are first sorted into *cells*, whose members all enter the same sums: for a mean by run, a cell is a run.
Each cell then has a basis of its own, which is found for all cells at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.graph.labels import ABSENT, numbered
from mcuq.graph.node import Partials
from mcuq.graph.reductions import joined
from mcuq.sources.shapes import Arcsine, Normal, Rectangular, Shape, Trapezoid

_MOST_LAYERS = 32  # sums that one draw may enter. The work of finding a basis grows with their square
_MOST_COMPONENTS = 2**24  # of the weights along the bases of all cells: 128 MiB
_DEPENDENT = 1e-12  # of the length of some weights: what is left of them beyond a basis is rounding

# A sum Σ wᵢ zᵢ of unit variance, of symmetric draws with the excess kurtosis κ, has the excess kurtosis κ Σ wᵢ⁴. That
# is at most |κ| max wᵢ² in size. By Cornish and Fisher's expansion, it moves the quantile at z standard uncertainties
# by κ Σ wᵢ⁴ (z³ - 3 z) / 24. At this bound, that is 0.00014 u for a 95 % interval and 0.004 u for one of 99.99 %. The
# sampling errors of those ends after 1e7 trials are 0.0008 u and 0.011 u.
_NORMAL_KURTOSIS = 0.002
# Bounds on |κ|. A trapezoid is the sum of two rectangular errors, so it is nearer to normal than they are.
_KURTOSIS: dict[type[Shape], float] = {Normal: 0.0, Rectangular: 1.2, Trapezoid: 1.2, Arcsine: 1.5}


class _Layer(NamedTuple):
    """Some entries of the matrix of one use, at most one for each draw. The arrays are (draws,)."""

    use: int
    sums: Array  # the row that each draw enters, or ABSENT
    weights: Array


class FewerDraws(NamedTuple):
    """New draws in the place of the old, and the weights by which each use takes them."""

    cell_of_old: Array  # (old draws that are used,)
    used: Array  # (old draws that are used,)
    cells: Array  # (new draws,)
    examples: Array  # (new draws,): an old draw of the same cell
    uses: list[Partials]
    are_sums: bool  # and so normal. Otherwise they are just those old draws that are used


def largest_share(shape: Shape) -> float:
    """The share of a sum's variance that one draw of this shape may have, if the sum is to count as normal."""
    kurtosis = _KURTOSIS.get(type(shape), np.inf)
    return _NORMAL_KURTOSIS / kurtosis if kurtosis else np.inf


def fewer_draws(size: int, uses: Sequence[Partials], kinds: Sequence[Array], share: float) -> FewerDraws | None:
    """The fewest draws that give these uses of `size` draws, or None if each is needed.

    Draws that differ in one of `kinds`, each of which has a code for every draw, are never summed. Nor are any, if a
    draw could have more than this `share` of the variance of some combination of the sums.
    """
    is_used = np.zeros(size, dtype=bool)
    for use in uses:
        is_used[use.argument_rows] = True
    is_used[0] |= not is_used.any()  # a source keeps one draw at least
    used = np.flatnonzero(is_used)
    if len(used) < size:
        place = np.cumsum(is_used) - 1
        uses = [use._replace(argument_rows=place[use.argument_rows]) for use in uses]
        kinds = [kind[used] for kind in kinds]
    layers = _layers(len(used), uses) if share else None
    if layers and (summed := _summed(used, layers, kinds, share)):
        return summed
    each = np.arange(len(used))
    return FewerDraws(each, used, each, used, list(uses), are_sums=False) if len(used) < size else None


def _layers(size: int, uses: Sequence[Partials]) -> list[_Layer] | None:
    """The uses as layers, or None if those would be too many."""
    layers: list[_Layer] = []
    for number, use in enumerate(uses):
        parts = [use]
        if np.bincount(use.argument_rows, minlength=1).max() > 1:
            matrix = sparse.csc_array((use.slopes, (use.result_rows, use.argument_rows)))  # adds up repeated entries
            entries = np.diff(matrix.indptr)
            parts = []
            for depth in range(min(entries.max(), _MOST_LAYERS + 1)):
                draws = np.flatnonzero(entries > depth)
                at = matrix.indptr[draws] + depth
                parts.append(Partials(matrix.indices[at], draws, matrix.data[at]))
        if len(layers) + len(parts) > _MOST_LAYERS:
            return None
        for part in parts:
            layer = _Layer(number, np.full(size, ABSENT), np.zeros(size))
            layer.sums[part.argument_rows] = part.result_rows
            layer.weights[part.argument_rows] = part.slopes
            layers.append(layer)
    return layers


def _summed(used: Array, layers: Sequence[_Layer], kinds: Sequence[Array], share: float) -> FewerDraws | None:
    """One draw for each vector of the basis of each cell, if that saves half the draws and keeps within the share."""
    cell = numbered([*(layer.sums for layer in layers), *kinds], len(used))
    count = cell.max() + 1
    if 2 * count > len(used) or count * len(layers) ** 2 > _MOST_COMPONENTS:
        return None
    basis, components = _orthonormal(cell, [layer.weights for layer in layers])
    is_drawn = np.count_nonzero(components, axis=0) > 0  # (cells, vectors)
    is_drawn[:, 0] |= ~is_drawn.any(axis=1)  # a cell whose weights are all zero keeps a draw, which nothing takes
    # By the Cauchy-Schwarz inequality, no combination of unit length gives a draw a larger squared weight than this.
    if 2 * is_drawn.sum() > len(used) or (share < 1 and np.square(basis).sum(axis=0).max() > share):
        return None

    example = np.empty(count, dtype=np.intp)
    example[cell] = np.arange(len(used))
    cells, vectors = np.nonzero(is_drawn)
    by_use: dict[int, list[Partials]] = {}
    for layer, of_layer in zip(layers, components, strict=True):
        sums = layer.sums[example[cells]]
        draws = np.flatnonzero(sums != ABSENT)
        by_use.setdefault(layer.use, []).append(Partials(sums[draws], draws, of_layer[cells, vectors][draws]))
    uses = [joined(parts) for parts in by_use.values()]
    return FewerDraws(cell, used, cells, used[example[cells]], uses, are_sums=True)


def _orthonormal(cell: Array, weights: Sequence[Array]) -> tuple[list[Array], Array]:
    """The modified Gram-Schmidt process within each cell.

    It gives vectors of (draws,), each of length 1 or 0 in every cell, and the components of the weights along them, as
    (weights, cells, vectors).
    """
    basis: list[Array] = []
    components = np.zeros((len(weights), cell.max() + 1, len(weights)))
    for number, rest in enumerate(weights):
        whole = length = np.sqrt(np.bincount(cell, rest * rest))
        for place, vector in enumerate(basis):
            along = components[number, :, place] = np.bincount(cell, rest * vector)
            rest = rest - along[cell] * vector
        if basis:
            length = np.sqrt(np.bincount(cell, rest * rest))
        is_new = length > _DEPENDENT * whole
        if is_new.any():
            components[number, is_new, len(basis)] = length[is_new]
            basis.append(rest / np.where(is_new, length, np.inf)[cell])
    return basis or [np.zeros(len(cell))], components
