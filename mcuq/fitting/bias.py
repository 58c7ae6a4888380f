"""The part of a fit's bias that does not fall with the number of points.

A fit solves Σ w J r = 0. It is biased wherever the errors of a point give its term a mean: through a logarithm or
another bend between the readings and y, through the curvature of the curve under errors in x, or through errors in x
that the weights ignore (Fuller 1987, chapters 1 and 3). These means are taken to second order in the errors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.covariance import group_totals, orthonormal_basis
from mcuq.fitting.estimator import Covariances
from mcuq.fitting.points import Points
from mcuq.fitting.tangent import Tangent, Tangents, as_matrices
from mcuq.graph.node import Node, ancestors
from mcuq.graph.paths import is_linear
from mcuq.graph.rows import Reduce
from mcuq.graph.schedule import Schedule
from mcuq.graph.sharing import LONG

# Standard uncertainties. A smaller bias moves an interval by under 5 % of its half-width, and the textbook fit stands.
NOTABLE = 0.1

_POINTS_A_PARAMETER = 2  # with fewer, the curve nearly interpolates, and what looks like bias is the result's own skew
_SIGN_PATTERNS = 8  # over which the products of different errors average out


class Shift(NamedTuple):
    parameters: Array  # (parameters, groups): the bias of the working parameters
    size: Array  # (groups,): its length in standard uncertainties, or 0 in a group of too few points


@dataclass(frozen=True)
class Bias:
    in_y: Array  # (points,): the mean residual of orthogonal distance regression, which a correction takes off y
    of_adjusted: Shift  # of that regression
    of_fixed_weights: Shift  # of a fit that takes each x as it was read
    from_x: Shift  # the part of that which errors in x give


def bias_of(
    points: Points,
    tangents: Tangents,
    parameters: Array,
    tangent: Tangent,
    covariances: Covariances,
    weights: Array,
    variances: Array,
) -> Bias:
    """For a fit with these weights, to points with these covariances whose residuals have these `variances` in all."""
    groups = points.groups
    basis = orthonormal_basis(groups, tangent.slopes * np.sqrt(weights)[:, None])
    to_scores = basis.columns * np.sqrt(weights)[:, None]  # w J, for parameters in which Jᵀ W J = I
    spread = group_totals(groups, to_scores[:, :, None] * to_scores[:, None, :] * variances[:, None, None])
    has_enough = groups.sizes >= _POINTS_A_PARAMETER * len(parameters)

    def shift(scores: Array) -> Shift:
        total = group_totals(groups, scores)
        size = np.sqrt(np.abs(np.einsum("gk,gkl,gl->g", total, np.linalg.pinv(spread, hermitian=True), total)))
        return Shift(np.einsum("gkl,gl->kg", basis.transform, total), size * has_enough)

    of_readings = (tangent.gradient * _mean_shifts(points)).sum(axis=0)
    in_y = of_readings
    from_x = np.zeros(to_scores.shape)
    if len(covariances) > 1:
        by_x_twice, by_x_and_parameter = tangents.curvatures(parameters, tangent.x)
        of_x = as_matrices(covariances, len(tangent.x) + 1)[1:, 1:]
        with_residual = tangent.with_residual(covariances)[1:]
        of_adjusted_x = of_x - with_residual[:, None] * with_residual * np.where(variances > 0, 1 / variances, 0)
        in_y = of_readings - np.einsum("jki,jki->i", by_x_twice, of_adjusted_x) / 2
        attenuation = np.einsum(
            "jki,ji,i,ikl->il", by_x_and_parameter, with_residual, weights, basis.transform[groups.member]
        )
        from_x = attenuation - to_scores * np.einsum("jki,jki->i", by_x_twice, of_x)[:, None] / 2
    return Bias(in_y, shift(to_scores * in_y[:, None]), shift(to_scores * of_readings[:, None] + from_x), shift(from_x))


def _keeps_means(node: Node) -> bool:
    return is_linear(node) or (isinstance(node.operation, Reduce) and node.operation.name == "add")


def _mean_shifts(points: Points) -> Array:
    """The mean of each coordinate under the per-point errors, less its nominal value, as (coordinates, points).

    That is half the second difference at ± one standard deviation of every draw, for several patterns of the signs.
    """
    nominal = np.array([values[:, 0] for values in points.values])
    schedule = Schedule(points.data)
    if schedule.slow:  # it would cost more calls than the fit itself
        return np.zeros(nominal.shape)
    steps = [node for node in ancestors(points.data) if node.args]
    if any(node.rows >= LONG for node in steps) and all(map(_keeps_means, steps)):  # as for the means of a long log
        return np.zeros(nominal.shape)
    generator = np.random.default_rng(0)  # any fixed seed will do
    values = dict(schedule.nominal)
    for name, is_per_point in sorted(points.independent.items()):
        signs = generator.choice([-1.0, 1.0], (len(is_per_point), _SIGN_PATTERNS)) * is_per_point[:, None]
        values[schedule.leaves[name]] = np.hstack([signs, -signs])
    with np.errstate(all="ignore"):
        shifts = np.array([output.mean(axis=1) for output in schedule.run(values, points.independent)]) - nominal
    return np.where(np.isfinite(shifts), shifts, 0)
