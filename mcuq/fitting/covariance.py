"""The covariance matrix of a fit's residuals, V = D + Z Zᵀ in each group, and linear least squares under it.

D is diagonal, and Z has a column for each error that several points share. V itself is never formed, so a group of n
points with k shared errors costs n k².
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.groups import Groups


class SharedBlock(NamedTuple):
    """The shared errors of one group."""

    rows: Array  # its points
    loadings: Array  # (points, errors): Z, what each error of unit variance adds to each residual


class Modes(NamedTuple):
    """D^(-1/2) V D^(-1/2) = I + U diag(λ) Uᵀ, for one group."""

    rows: Array
    shapes: Array  # U, as (points, modes), with orthonormal columns
    variances: Array  # λ

    def power(self, exponent: float, values: Array) -> Array:
        """That matrix to a power, times values of (points, columns)."""
        factors = (1 + self.variances) ** exponent - 1
        return values + self.shapes @ (factors[:, None] * (self.shapes.T @ values))


def modes_power(modes: Mapping[int, Modes], exponent: float, values: Array) -> Array:
    """`Modes.power` in every group that has any, for values of (points,) or (points, columns)."""
    if not modes:
        return values
    columns = values.reshape(len(values), -1).copy()
    for group in modes.values():
        columns[group.rows] = group.power(exponent, columns[group.rows])
    return columns.reshape(values.shape)


class Covariance:
    def __init__(self, groups: Groups, diagonal: Array, shared: Mapping[int, SharedBlock]) -> None:
        self.groups = groups
        self.diagonal = diagonal
        self._deviations = np.sqrt(diagonal)
        self.modes: dict[int, Modes] = {}
        for group, (rows, loadings) in shared.items():
            shapes, sizes, _ = np.linalg.svd(loadings / self._deviations[rows, None], full_matrices=False)
            self.modes[group] = Modes(rows, shapes, sizes**2)

    def whiten(self, values: Array) -> Array:
        """Values of (points,) or (points, columns) that have this covariance, as independent ones of unit variance."""
        return modes_power(self.modes, -0.5, (values.T / self._deviations).T)

    def solve(self, values: Array) -> Array:
        """V⁻¹ times values of (points,)."""
        return modes_power(self.modes, -1, values / self._deviations) / self._deviations

    @property
    def log_determinant(self) -> Array:
        """Of each group."""
        logs = self.groups.total(np.log(self.diagonal))
        for group, modes in self.modes.items():
            logs[group] += np.log1p(modes.variances).sum()
        return logs


def group_totals(groups: Groups, values: Array) -> Array:
    """The sums over each group of values of (points, ...), as (groups, ...)."""
    columns = values.reshape(len(values), -1).T
    return np.stack([groups.total(column) for column in columns], axis=1).reshape(groups.count, *values.shape[1:])


class Basis(NamedTuple):
    """Combinations of the parameters in which a design matrix is orthonormal in each group."""

    columns: Array  # (points, parameters): the design times `transform`
    transform: Array  # (groups, parameters, parameters): T, so that (JᵀJ)⁻¹ = T Tᵀ
    least: Array  # (groups,): the least singular value of the design with columns of unit length
    weakest: Array  # (groups, parameters): the combination of those columns that has it


def orthonormal_basis(groups: Groups, design: Array) -> Basis:
    """By singular values, which keep the digits that JᵀJ would lose to an x far from zero."""
    count = design.shape[1]
    columns = np.empty(design.shape)
    transform = np.empty((groups.count, count, count))
    least = np.empty(groups.count)
    weakest = np.empty((groups.count, count))
    for bucket, rows in groups.buckets:
        matrices = np.nan_to_num(design[rows.T], posinf=0, neginf=0)  # (groups, points, parameters)
        largest = np.abs(matrices).max(axis=1, keepdims=True)
        largest[largest == 0] = 1
        lengths = largest * np.maximum(np.linalg.norm(matrices / largest, axis=1, keepdims=True), 1)
        left, sizes, right = np.linalg.svd(matrices / lengths, full_matrices=False)
        columns[rows.T] = left
        with np.errstate(all="ignore"):
            transform[bucket] = (right / sizes[:, :, None] / lengths).swapaxes(1, 2)
        least[bucket] = sizes[:, -1]
        weakest[bucket] = right[:, -1]
    return Basis(columns, transform, least, weakest)


class LinearFit(NamedTuple):
    chi_square: Array  # (groups,)
    residuals: Array  # (points,): r
    weighted_residuals: Array  # (points,): V⁻¹ r
    log_likelihood: Array  # (groups,): restricted (Patterson and Thompson 1971), but for a constant


def linear_fit(covariance: Covariance, design: Array, values: Array) -> LinearFit:
    """Generalised least squares of values of (points,) on a well-conditioned design of (points, parameters)."""
    groups = covariance.groups
    whitened = covariance.whiten(np.column_stack([design, values]))
    products = group_totals(groups, whitened[:, :-1, None] * whitened[:, None, :])
    normal = products[:, :, :-1]
    coefficients = np.linalg.solve(normal, products[:, :, -1:])[groups.member, :, 0]
    residuals = values - (design * coefficients).sum(axis=1)
    chi_square = groups.total(covariance.whiten(residuals) ** 2)
    log_likelihood = -(covariance.log_determinant + np.linalg.slogdet(normal)[1] + chi_square) / 2
    return LinearFit(chi_square, residuals, covariance.solve(residuals), log_likelihood)
