"""Correlated sources: a Gaussian copula, adjusted so that the stated Pearson coefficients hold."""

from collections.abc import Mapping

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.sources.copula import Copula
from mcuq.sources.shapes import Lognormal, Normal, Shape, Student
from mcuq.sources.source import Source


def form_copulas(sources: Mapping[str, Source], pairs: Mapping[tuple[str, str], float]) -> list[Copula]:
    """The sets of sources that these coefficients tie together."""
    sets: list[set[str]] = []
    for pair, r in pairs.items():
        if r:
            touched = [names for names in sets if names & set(pair)]
            sets = [names for names in sets if names not in touched] + [set(pair).union(*touched)]
    copulas = []
    for names in sorted(map(sorted, sets)):
        matrix = np.array([[pairs.get((a, b), pairs.get((b, a), float(a == b))) for b in names] for a in names])
        copulas.append(_copula([sources[name] for name in names], matrix))
    return copulas


def _copula(members: list[Source], matrix: Array) -> Copula:
    names, first = listing((source.name for source in members), 20), members[0]
    for other in members[1:]:
        if set(other.index.keys) != set(first.index.keys) or not _same_rows(first, other):
            raise StudyError(f"{first.name} and {other.name} are drawn for different rows. Give both the same per.")
    if np.linalg.eigvalsh(matrix)[0] < -1e-9:
        raise StudyError(
            f"the coefficients among {names} cannot all hold: their matrix is not positive semidefinite. "
            "Check their signs; a pair that is left out has r = 0."
        )
    if first.estimate is not None and all(_alike(first, other) for other in members):
        for other in members:
            other.estimate, other.estimate_rows = first.estimate, first.estimate_rows
        return Copula(tuple(members), matrix, matrix)
    for source in members:
        varied = source.is_scaled and np.ptp(source.dof) > 0
        if varied or (isinstance(source.shape, Lognormal) and np.ndim(source.shape.sigma)):
            raise StudyError(f"{source.name} has another shape in each row, so it cannot be correlated.")
        if source.is_scaled:
            source.shape = Student(float(source.dof[0]))
    latent = matrix.copy()
    for i, j in zip(*np.nonzero(np.triu(matrix, 1)), strict=True):
        latent[i, j] = latent[j, i] = _latent(members[i], members[j], matrix[i, j])
    if np.linalg.eigvalsh(latent)[0] < -1e-6:
        raise StudyError(
            f"no Gaussian copula gives {names} these coefficients with these shapes. Weaken them a little."
        )
    return Copula(tuple(members), matrix, latent)


def _same_rows(a: Source, b: Source) -> bool:
    return a.size == b.size and bool((a.index.lookup(b.index) == np.arange(a.size)).all())


def _alike(a: Source, b: Source) -> bool:
    """Whether both can be parts of one multivariate t."""
    return isinstance(b.shape, Normal) and b.estimate is not None and np.array_equal(a.dof, b.dof)


def _has_variance(shape: Shape) -> bool:
    return shape.dof > 2 if isinstance(shape, Student) else getattr(shape, "has_variance", True)


def _latent(a: Source, b: Source, r: float) -> float:
    """The normal correlation that gives these shapes the Pearson correlation r."""
    shapes = (a.shape, b.shape)
    if all(isinstance(shape, Normal) for shape in shapes) or not all(map(_has_variance, shapes)):
        return r
    from scipy.optimize import brentq

    z = np.linspace(-8, 8, 161)
    weights = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    fine = np.linspace(-12, 12, 4801)
    first, second = a.shape.from_normal(z), b.shape.from_normal(fine)
    first = first - weights @ first

    def pearson(rho: float) -> float:
        values = np.interp(rho * z[:, None] + np.sqrt(1 - rho * rho) * z, fine, second)
        variance = weights @ values**2 @ weights - (weights @ values @ weights) ** 2
        return float((weights * first) @ values @ weights / np.sqrt(variance * (weights @ first**2)))

    low, high = pearson(-1), pearson(1)
    if not low - 1e-6 <= r <= high + 1e-6:
        raise StudyError(
            f"{a.name} ({a.shape.name}) and {b.name} ({b.shape.name}) cannot have r = {r:g}: "
            f"these shapes allow {low:.3f} to {high:.3f}."
        )
    return -1.0 if r <= low else 1.0 if r >= high else float(brentq(lambda rho: pearson(rho) - r, -1, 1, xtol=1e-10))
