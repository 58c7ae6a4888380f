"""The errors of a fit's points, to first order: those of each point by itself, and those that points share."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.fitting.covariance import SharedBlock, orthonormal_basis
from mcuq.fitting.points import Points
from mcuq.fitting.tangent import Tangent
from mcuq.graph.node import Node
from mcuq.sources.columns import indicator
from mcuq.sources.linearisation import Linearisation

# The variance that shared errors add to the residuals, in all and in units of a point's own. Below it they would move
# no result by a hundredth of its uncertainty, and plain weights do as well as the whole covariance matrix.
_NEGLIGIBLE = 1e-4
_ROUNDING = 1e-12  # relative, of a variance
_EXACT = 1e-9  # relative: how closely a gain or an offset follows a straight line in y


class _Shared(NamedTuple):
    """Shared errors are columns of the Jacobians: single draws, or results of many such as a calibration's slope."""

    loadings: list[sparse.csr_array]  # for each coordinate, (points, errors)
    covariance: sparse.csr_array  # (errors, errors)
    of_matrix: Array  # (errors,): whether each comes from a stated covariance matrix


class SharedErrors(NamedTuple):
    """The groups in which shared errors matter to the fit, by their numbers."""

    blocks: dict[int, SharedBlock]
    on_x: dict[int, Array]  # (x, points, errors): what each error of a block adds to each x


class PointErrors:
    """`data` are the points' coordinates, in the study's graph or in a copy of it at other readings."""

    def __init__(self, points: Points, linearisation: Linearisation, data: Sequence[Node]) -> None:
        self.points = points
        self.linearisation = linearisation
        self.data = data
        self.per_point = points.covariances
        if data is not points.data:
            self.per_point = points.covariances_of(linearisation, data, points.per_point)
        self.independent = self.per_point  # the same without a stated covariance matrix, whose draws are shared
        if len(points.independent) < len(points.per_point):
            self.independent = points.covariances_of(linearisation, data, points.independent)

    @property
    def has_shared(self) -> bool:
        independent = self.points.independent
        return any(name not in independent or not independent[name].all() for node in self.data for name in node.leaves)

    @cached_property
    def _shared(self) -> _Shared:
        jacobian = self.linearisation.jacobian(self.data)
        jacobian.data[~np.isfinite(jacobian.data)] = 0
        columns = self.linearisation.columns
        maps = columns.maps()
        is_shared = columns.mask(None) - columns.mask(self.points.independent)
        used = np.unique(jacobian.indices)
        by_draws = sparse.csr_array(maps.expansion[used].multiply(is_shared))
        by_draws.eliminate_zeros()
        kept = np.diff(by_draws.indptr) > 0
        by_draws = by_draws[kept]
        correlated = by_draws if maps.correlation is None else by_draws @ maps.correlation
        jacobian = jacobian[:, used[kept]]
        count = len(self.points.index)
        loadings = [jacobian[start : start + count] for start in range(0, jacobian.shape[0], count)]
        of_matrix = abs(by_draws) @ columns.mask(self.points.per_point) > 0
        return _Shared(loadings, sparse.csr_array(correlated @ by_draws.T), of_matrix)

    def shared(self, tangent: Tangent, variances: Array) -> SharedErrors:
        """The shared errors that leave residuals, beside these variances of each point by itself.

        An error that the parameters can follow, as an intercept follows a common offset, changes no estimate.
        """
        found = SharedErrors({}, {})
        if not self.has_shared:
            return found
        groups, shared = self.points.groups, self._shared
        deviations = np.sqrt(variances)
        basis = orthonormal_basis(groups, tangent.slopes / deviations[:, None]).columns
        terms = [
            loadings.multiply(slope[:, None]) for loadings, slope in zip(shared.loadings, tangent.gradient, strict=True)
        ]
        on_residuals = sparse.csr_array(sum(terms[1:], terms[0]))
        for group in self._groups_with_residuals(on_residuals.multiply(1 / deviations[:, None]), basis):
            rows = np.flatnonzero(groups.member == group)
            loadings = self._independent_loadings(rows, tangent)
            block = np.einsum("ci,cik->ik", tangent.gradient[:, rows], loadings)
            scaled = block / deviations[rows, None]
            if ((scaled - basis[rows] @ (basis[rows].T @ scaled)) ** 2).sum() > _NEGLIGIBLE:
                found.blocks[group] = SharedBlock(rows, block)
                found.on_x[group] = loadings[1:]
        return found

    def _groups_with_residuals(self, scaled: sparse.csr_array, basis: Array) -> list[int]:
        """A first look at all groups at once: the squared length of each error, less that of its part in the basis."""
        groups = self.points.groups
        by_group = indicator(groups.member, groups.count).T
        variances = self._shared.covariance.diagonal()
        whole = by_group @ scaled.multiply(scaled) @ variances
        followed = sum((by_group @ scaled.multiply(column[:, None])).power(2) @ variances for column in basis.T)
        return np.flatnonzero(whole - followed > _NEGLIGIBLE + _ROUNDING * whole).tolist()

    def _independent_loadings(self, rows: Array, tangent: Tangent) -> Array:
        """What independent errors of unit variance add to these points, as (coordinates, points, errors)."""
        shared = self._shared
        parts = [loadings[rows] for loadings in shared.loadings]
        errors = np.unique(np.concatenate([part.indices for part in parts]))
        loadings = np.array([part[:, errors].toarray() for part in parts])
        if not self.independent[0, 0][rows].all():  # no reading of y could be moved onto the curve
            plain = ~shared.of_matrix[errors]
            read = self.data[0].value[rows, 0]
            loadings[0][:, plain] = _at_curve(loadings[0][:, plain], read, tangent.y[rows], self.points.form.log_y)
        covariance = shared.covariance[errors][:, errors]
        if covariance.nnz == len(errors):  # they are independent already
            return loadings * np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance.toarray())
        kept = values > _ROUNDING * values.max()
        return loadings @ (vectors[:, kept] * np.sqrt(values[kept]))


def _at_curve(loadings: Array, read: Array, fitted: Array, log_y: bool) -> Array:
    """Errors of y, as (points, errors), at the fitted values in place of those that were read.

    A gain error that is taken at the readings has the shape of their noise, which the fit would then put down to it
    (Peelle's puzzle). Gains and offsets are carried over to the curve. Any other error is left out of the weights.
    """
    if log_y:  # a gain is then constant, and an offset goes as 1 / y
        read, fitted = np.exp(-read), np.exp(-fitted)
    carried = np.zeros(loadings.shape)
    for column, target in zip(loadings.T, carried.T, strict=True):
        rows = np.flatnonzero(column)
        if not len(rows):
            continue
        centred = read[rows] - read[rows].mean()
        gain = centred @ column[rows] / (centred @ centred) if centred.any() else 0.0
        if np.allclose(column[rows], column[rows].mean() + gain * centred, 0, _EXACT * np.abs(column).max()):
            target[rows] = column[rows] + gain * (fitted - read)[rows]
    return carried
