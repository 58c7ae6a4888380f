"""The scatter that a fit's residuals show beyond the stated errors: whether there is any, its size and its shape."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.covariance import Covariance, LinearFit, SharedBlock, linear_fit, orthonormal_basis
from mcuq.graph.groups import Groups

SIGNIFICANT = 0.01  # the level of the chi-square test

# With three or more degrees of freedom, any χ² above its expectation counts as excess. With fewer, Student's t is so
# large that this would widen a third of all sound fits several times over, so χ² must be as improbable as this.
FEW_DOF = {1: 0.05, 2: 0.2}

STRONG_EVIDENCE = 20.0  # a likelihood ratio (Kass and Raftery 1995)
_SPARSE = 0.2  # the excess kurtosis of a count whose expectation is 5, below which Pearson's χ² is not to be trusted
_SHARED_FACTORS = np.geomspace(1.5, 100, 24)  # on the shared errors, in steps of a fifth
_NEWTON_STEPS = 50  # of Paule and Mandel's iteration, which takes under ten
_SOLVED = 1e-10  # of χ² / ν - 1


class Patterns(NamedTuple):
    """Shapes of a scatter, as variances at each point; or the multiple of each that a group has."""

    errors: Array  # as the stated errors, or as the inverse of stated weights
    constant: Array  # the same in y at every point
    relative: Array  # the same fraction of y


def patterns_at(weights: Array, fitted: Array, log_y: bool) -> Patterns:
    """In the fitted numbers, for points with these weights at these values of the curve."""
    ones = np.ones(len(fitted))
    if log_y:
        return Patterns(1 / weights, np.exp(-2 * fitted), ones)
    return Patterns(1 / weights, ones, fitted**2)


def is_excess(chi_square: Array, dof: Array) -> Array:
    from scipy.special import chdtri

    limits = dof.astype(float)
    for few, level in FEW_DOF.items():
        limits[dof == few] = chdtri(few, level)
    return (chi_square > limits) & (dof > 0)


def freedom_of(kurtosis: Array) -> Array:
    """The degrees of freedom a = 2 / (2 + κ) that the square z² of a residual with this excess kurtosis is worth.

    a z² has the mean a and the variance 2 a, as a χ² with a degrees of freedom does (Satterthwaite 1946). For a count
    of expectation μ, κ is 1 / μ, so a bin that is nearly always empty counts for nearly nothing.
    """
    return np.where(kurtosis > _SPARSE, 2 / (2 + kurtosis), 1)


class ChiSquares(NamedTuple):
    values: Array  # (groups,)
    dof: Array  # (groups,)


class Excess(NamedTuple):
    """All are (pools,)."""

    multiples: Patterns
    on_y: Array  # it lies in y alone; otherwise all the errors of a point are scaled, in x as in y
    of_errors: Array  # the probability that it has the shape of the errors


@dataclass(frozen=True)
class Residuals:
    """A fit that is linearised about its curve."""

    groups: Groups
    pools: Array  # (groups,)
    design: Array  # (points, parameters), well conditioned
    values: Array  # (points,)
    stated: Array  # (points,): the variance from the independent errors
    shared: Mapping[int, SharedBlock]
    freedom: Array | None = None  # (points,): from `freedom_of`, where some points are sparse counts

    @property
    def pool_of_point(self) -> Array:
        return self.pools[self.groups.member]

    @property
    def dof(self) -> Array:
        return self.by_pool(self._group_dof)

    @cached_property
    def _exact_dof(self) -> Array:
        """Of each group: Σ a (1 - h), for the leverages h."""
        if self.freedom is None:
            return self.groups.sizes - self.design.shape[1]
        leverage = (orthonormal_basis(self.groups, self.design / np.sqrt(self.stated)[:, None]).columns ** 2).sum(
            axis=1
        )
        return self.groups.total(self.freedom * (1 - leverage))

    @property
    def _group_dof(self) -> Array:
        """The same as whole numbers, and at least 1 where there is a point to spare."""
        has_spare = self.groups.sizes > self.design.shape[1]
        return np.maximum(np.rint(self._exact_dof).astype(int), has_spare)

    def chi_squares(self, fit: LinearFit) -> ChiSquares:
        if self.freedom is None:
            return ChiSquares(fit.chi_square, self._group_dof)
        return ChiSquares(self.groups.total(self.parts * fit.residuals * fit.weighted_residuals), self._group_dof)

    @cached_property
    def parts(self) -> Array:
        """The factor on each point's term of χ². It makes up for the rounding of the degrees of freedom."""
        if self.freedom is None:
            return np.ones(len(self.values))
        dof = self._group_dof
        return self.freedom * (dof / np.where(dof > 0, self._exact_dof, 1))[self.groups.member]

    def fit(self, scatter: Array | float = 0.0) -> LinearFit:
        return linear_fit(Covariance(self.groups, self.stated + scatter, self.shared), self.design, self.values)

    def by_pool(self, of_groups: Array) -> Array:
        return np.bincount(self.pools, of_groups)


def estimate_excess(residuals: Residuals, patterns: Patterns, shape: str, log_y: bool) -> Excess:
    """The excess of the named shape; or for "auto" the mean over the shapes, weighted by their likelihoods.

    Until the chi-square test finds the excess significant, the residuals can say nothing of its shape. It is then taken
    to follow the errors, which leaves the weights as they are.
    """
    from scipy.special import chdtrc

    chi_square = residuals.by_pool(residuals.chi_squares(residuals.fit()).values)
    dof = residuals.dof
    present = is_excess(chi_square, dof)
    nowhere = np.zeros(len(dof))
    if shape != "auto":
        multiple = _paule_mandel(residuals, getattr(patterns, shape), present)[0]
        multiples = Patterns(nowhere, nowhere, nowhere)._replace(**{shape: multiple})
        return Excess(multiples, np.full(len(dof), shape != "errors"), nowhere + (shape == "errors"))

    significant = present & (chdtrc(np.maximum(dof, 1), chi_square) < SIGNIFICANT)
    tried = [present, significant, significant]
    multiples, likelihoods = np.swapaxes(
        [_paule_mandel(residuals, *pair) for pair in zip(patterns, tried, strict=True)], 0, 1
    )
    rule_out_doubtful_shape(likelihoods, log_y)
    likelihoods[1:, ~significant] = -np.inf  # only the shape of the errors is left there
    odds = np.exp(likelihoods - likelihoods.max(axis=0))
    probabilities = odds / odds.sum(axis=0)
    return Excess(Patterns(*(probabilities * multiples)), significant, probabilities[0])


def rule_out_doubtful_shape(likelihoods: Array, log_y: bool) -> None:
    """The even shape is that of an unweighted fit. The remaining one is a candidate only on strong evidence.

    Without that, its entry among the logarithms of the `likelihoods` (shapes, pools) becomes -inf.
    """
    even, remaining = (2, 1) if log_y else (1, 2)
    stands_out = likelihoods[remaining] > likelihoods[[0, even]].max(axis=0) + np.log(STRONG_EVIDENCE)
    likelihoods[remaining, ~stands_out] = -np.inf


def shared_factor(residuals: Residuals, scatter: Array) -> float | None:
    """The factor on the shared errors that explains the residuals best, if that is likelier than this scatter."""
    if not residuals.shared:
        return None

    def likelihood(factor: float) -> float:
        shared = {group: SharedBlock(rows, factor * loadings) for group, (rows, loadings) in residuals.shared.items()}
        return float(replace(residuals, shared=shared).fit().log_likelihood.sum())

    factor = max(_SHARED_FACTORS, key=likelihood)
    return float(factor) if likelihood(factor) > residuals.fit(scatter).log_likelihood.sum() else None


def _paule_mandel(residuals: Residuals, pattern: Array, wanted: Array) -> tuple[Array, Array]:
    """The multiple of a pattern that brings χ² down to ν (Paule and Mandel 1982), and the log-likelihood there.

    It is 0 in the pools that are not `wanted`. 1 / χ² is concave in the multiple and nearly straight, so Newton's steps
    on it approach the root from below. For the pattern of the errors, one step gives χ²/ν - 1.
    """
    pool, dof = residuals.pool_of_point, residuals.dof
    multiple = np.zeros(len(dof))
    if not wanted.any():
        return multiple, np.zeros(len(dof))
    for _ in range(_NEWTON_STEPS):
        fit = residuals.fit(multiple[pool] * pattern)
        chi_square = residuals.by_pool(residuals.chi_squares(fit).values)
        fall = np.bincount(pool, residuals.parts * pattern * fit.weighted_residuals**2)  # -dχ²/d(multiple)
        going = wanted & (chi_square > dof * (1 + _SOLVED)) & (fall > 0)
        if not going.any():
            break
        multiple[going] += ((chi_square / dof - 1) * chi_square / fall)[going]
    return multiple, residuals.by_pool(fit.log_likelihood)
