"""The excess that a fit is expected to find in planned points, whose scatter may have a shape that it cannot take.

This is `estimate_excess` with each statistic of the residuals replaced by its expectation. With the covariance V that
the fit tries, χ² is rᵀ P r for P = V⁻¹ - V⁻¹ J (Jᵀ V⁻¹ J)⁻¹ Jᵀ V⁻¹. The true covariance is V + diag(d), where d is the
true variance of the scatter less the one tried. Since tr(P V) = ν, the expectation of χ² is ν + Σ d Pᵢᵢ.
"""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.covariance import Covariance, modes_power, orthonormal_basis
from mcuq.fitting.excess import SIGNIFICANT, Patterns, Residuals, rule_out_doubtful_shape

_MOST_STEPS = 50  # one is enough where the shape is the true one
_SOLVED = 1e-8  # of the multiple


def expected_excess(residuals: Residuals, patterns: Patterns, true: Array, shape: str, log_y: bool) -> Array:
    """The variance (points,) that the fit adds to the errors for its weights, where the scatter has the `true` one.

    For "auto" it has the likeliest of the shapes that `estimate_excess` would admit on the expected evidence.
    """
    from scipy.special import chdtrc

    if not true.any():
        return true
    if shape != "auto":
        return _with_pattern(residuals, getattr(patterns, shape), true)
    scatters = np.array([_with_pattern(residuals, pattern, true) for pattern in patterns])  # (shapes, points)
    likelihoods = np.array([_log_likelihood(residuals, scatter, true) for scatter in scatters])  # (shapes, pools)
    rule_out_doubtful_shape(likelihoods, log_y)
    dof = residuals.dof
    significant = chdtrc(np.maximum(dof, 1), dof + _surplus(residuals, np.zeros_like(true), true)) < SIGNIFICANT
    chosen = np.where(significant, likelihoods.argmax(axis=0), 0)
    return scatters[chosen[residuals.pool_of_point], np.arange(len(true))]


def _with_pattern(residuals: Residuals, pattern: Array, true: Array) -> Array:
    """The multiple m of a pattern p with which χ² is expected to be ν: the fixed point of m = Σ true Pᵢᵢ / Σ p Pᵢᵢ."""
    pool = residuals.pool_of_point

    def ratio(weights: Array) -> Array:
        above, below = np.bincount(pool, weights * true), np.bincount(pool, weights * pattern)
        return np.divide(above, below, out=np.zeros_like(above), where=below > 0)

    multiple = ratio(np.ones(len(true)))
    for _ in range(_MOST_STEPS):
        before = multiple
        multiple = np.where(residuals.dof > 0, ratio(_diagonal_of_p(residuals, before[pool] * pattern)), before)
        if np.allclose(multiple, before, rtol=_SOLVED, atol=0):
            break
    return multiple[pool] * pattern


def _diagonal_of_p(residuals: Residuals, scatter: Array) -> Array:
    """Pᵢᵢ, which for independent points is (1 - h) / V with the leverages h."""
    covariance = Covariance(residuals.groups, residuals.stated + scatter, residuals.shared)
    free = np.ones(len(scatter))  # the diagonal of V⁻¹, in units of the points' own variances
    for modes in covariance.modes.values():
        free[modes.rows] -= modes.shapes**2 @ (modes.variances / (1 + modes.variances))
    basis = orthonormal_basis(residuals.groups, covariance.whiten(residuals.design)).columns
    followed = (modes_power(covariance.modes, -0.5, basis) ** 2).sum(axis=1)
    return np.maximum(free - followed, 0) / covariance.diagonal


def _surplus(residuals: Residuals, scatter: Array, true: Array) -> Array:
    """The expectation of χ² - ν in each pool, for a fit that takes the scatter to be this one."""
    return np.bincount(residuals.pool_of_point, (true - scatter) * _diagonal_of_p(residuals, scatter))


def _log_likelihood(residuals: Residuals, scatter: Array, true: Array) -> Array:
    """The expectation of the restricted log-likelihood in each pool, but for a constant."""
    fit = residuals.fit(scatter)
    return residuals.by_pool(fit.log_likelihood + fit.chi_square / 2) - _surplus(residuals, scatter, true) / 2
