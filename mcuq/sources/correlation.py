"""Correlated sources: a Gaussian copula, adjusted so that the stated Pearson coefficients hold."""

from collections.abc import Mapping, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.sources.copula import Copula
from mcuq.sources.shapes import Lognormal, Normal, Scipy, Shape, Student
from mcuq.sources.source import Source

Coefficients = Mapping[tuple[str, str], float]  # Pearson's r for pairs of source names, in either order

_STATED_SLACK = 1e-9  # an eigenvalue of the stated matrix may be this far below 0, as that of a singular one may round
_LATENT_SLACK = 1e-6  # the same for the latent matrix, which also carries the error of the quadrature
_REACH_SLACK = 1e-6  # r may be this far beyond the range that the quadrature finds for two shapes
_LATENT_TOLERANCE = 1e-10  # to which a latent coefficient is solved
_NAMES_SHOWN = 20  # in a message

# The quadrature is the trapezoidal rule in steps of 0.1. The normal distribution has about 1e-15 beyond ±8.
_SCORES = np.linspace(-8, 8, 161)
# The second shape is interpolated in steps of 0.005. A rotated pair of scores reaches 8√2, which is below 12.
_FINE_SCORES = np.linspace(-12, 12, 4801)


def form_copulas(sources: Mapping[str, Source], pairs: Coefficients) -> list[Copula]:
    """A copula for each set of sources that these coefficients tie together."""
    return [_copula([sources[name] for name in names], _matrix(names, pairs)) for names in _connected_sets(pairs)]


def _connected_sets(pairs: Coefficients) -> list[list[str]]:
    """The sets of names that chains of nonzero coefficients connect. The order of the pairs changes nothing."""
    sets: list[set[str]] = []
    for pair, r in pairs.items():
        if r:
            touched = [names for names in sets if not names.isdisjoint(pair)]
            untouched = [names for names in sets if names.isdisjoint(pair)]
            sets = [*untouched, set(pair).union(*touched)]
    return sorted(sorted(names) for names in sets)


def _matrix(names: Sequence[str], pairs: Coefficients) -> Array:
    """The correlation matrix of these sources. A pair that is not stated has r = 0."""
    return np.array([[pairs.get((a, b), pairs.get((b, a), float(a == b))) for b in names] for a in names])


def _copula(members: list[Source], correlation: Array) -> Copula:
    """The copula of these sources. Those with finite degrees of freedom are changed to suit it."""
    names = listing((source.name for source in members), _NAMES_SHOWN)
    first = members[0]
    for other in members[1:]:
        if set(other.index.keys) != set(first.index.keys) or not _same_rows(first, other):
            raise StudyError(f"{first.name} and {other.name} are drawn for different rows. Give both the same per.")
    if np.linalg.eigvalsh(correlation).min() < -_STATED_SLACK:
        raise StudyError(
            f"the coefficients among {names} cannot all hold: their matrix is not positive semidefinite. "
            "Check their signs; a pair that is left out has r = 0."
        )

    if _form_multivariate_t(members):
        # Sharing one chi-square draw scales them all alike, which leaves their correlation as it is.
        for other in members:
            other.estimate = first.estimate
            other.estimate_rows = first.estimate_rows
        return Copula(tuple(members), correlation, latent=correlation)

    for source in members:
        _give_one_shape(source)
    latent = correlation.copy()
    for i, j in zip(*np.nonzero(np.triu(correlation, 1)), strict=True):
        latent[i, j] = latent[j, i] = _latent_coefficient(members[i], members[j], correlation[i, j])
    if np.linalg.eigvalsh(latent).min() < -_LATENT_SLACK:
        raise StudyError(
            f"no Gaussian copula gives {names} these coefficients with these shapes. Weaken them a little."
        )
    return Copula(tuple(members), correlation, latent)


def _same_rows(a: Source, b: Source) -> bool:
    return a.size == b.size and bool((a.index.lookup(b.index) == np.arange(a.size)).all())


def _form_multivariate_t(members: Sequence[Source]) -> bool:
    """Whether all are normal with the same finite degrees of freedom, as means of simultaneous readings are."""
    return all(
        isinstance(source.shape, Normal) and source.estimate is not None and np.array_equal(source.dof, members[0].dof)
        for source in members
    )


def _give_one_shape(source: Source) -> None:
    """Make the shape the source's whole distribution: a normal that a chi-square draw would scale becomes a t."""
    dof_varies = source.is_scaled and np.ptp(source.dof) > 0
    sigma_varies = isinstance(source.shape, Lognormal) and np.ndim(source.shape.sigma) > 0
    if dof_varies or sigma_varies:
        raise StudyError(f"{source.name} has another shape in each row, so it cannot be correlated.")
    if source.is_scaled:
        source.shape = Student(float(source.dof[0]))


def _has_variance(shape: Shape) -> bool:
    if isinstance(shape, Student):
        return shape.dof > 2  # the variance is dof / (dof - 2)
    return shape.has_variance if isinstance(shape, Scipy) else True


class _PearsonCurve:
    """Pearson's r between two shapes, as a function of the correlation ρ of their normal scores.

    With z and w independent and standard normal, the draws are a(z) and b(ρ z + √(1 - ρ²) w). Their moments are double
    integrals over z and w.
    """

    def __init__(self, a: Shape, b: Shape) -> None:
        density = np.exp(-_SCORES * _SCORES / 2)
        self._weights = density / density.sum()
        a_values = a.from_normal(_SCORES)
        self._a_deviations = a_values - self._weights @ a_values
        self._b_table = b.from_normal(_FINE_SCORES)

    def __call__(self, rho: float) -> float:
        weights = self._weights
        b_scores = rho * _SCORES[:, None] + np.sqrt(1 - rho * rho) * _SCORES  # (z, w)
        b_values = np.interp(b_scores, _FINE_SCORES, self._b_table)
        a_variance = weights @ self._a_deviations**2
        b_variance = weights @ b_values**2 @ weights - (weights @ b_values @ weights) ** 2
        covariance = (weights * self._a_deviations) @ b_values @ weights
        return float(covariance / np.sqrt(b_variance * a_variance))


def _latent_coefficient(a: Source, b: Source, r: float) -> float:
    """The correlation of the normal scores that gives the shapes of these sources the Pearson correlation r."""
    if isinstance(a.shape, Normal) and isinstance(b.shape, Normal):
        return r
    if not (_has_variance(a.shape) and _has_variance(b.shape)):
        return r  # Pearson's r does not exist, so the coefficient is taken as that of the scores
    from scipy.optimize import brentq

    pearson = _PearsonCurve(a.shape, b.shape)
    lowest = pearson(-1)
    highest = pearson(1)
    if not lowest - _REACH_SLACK <= r <= highest + _REACH_SLACK:
        raise StudyError(
            f"{a.name} ({a.shape.name}) and {b.name} ({b.shape.name}) cannot have r = {r:g}: "
            f"these shapes allow {lowest:.3f} to {highest:.3f}."
        )
    if r <= lowest:
        return -1.0
    if r >= highest:
        return 1.0
    return float(brentq(lambda rho: pearson(rho) - r, -1, 1, xtol=_LATENT_TOLERANCE))
