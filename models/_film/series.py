"""The flat film without conduction along it: a Graetz series in the eigenfunctions of Φ'' + ΛUΦ = 0."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

from mcuq.registry import Array

from .numerics import SolveError, one_thread
from .transport import Boundaries, Section

_TERMS, _MODES = 130, 60


@dataclass(frozen=True)
class Modes:
    """Eigenvalues, and what the series needs of each eigenfunction (scaled so that ∫UΦ² = 1)."""

    eigenvalues: Array
    mean: Array  # ∫UΦ
    moment: Array  # ∫UΦw
    middle: Array
    surface: Array
    wall_slope: Array
    surface_slope: Array


@cache
def _basis(sealed_wall: bool, fixed_surface: bool) -> tuple[Array, Array, Array]:
    """Integrated Legendre polynomials, whose stiffness matrix is the identity: mass matrix, moments, point values."""
    coefficients = legendre.legint(np.diag(np.sqrt(2 * np.arange(_TERMS) + 1)), lbnd=-1, scl=0.5)
    # The first is w; the others vanish at both ends.
    if sealed_wall:
        coefficients[0, 0] -= 1
    elif fixed_surface:
        coefficients = coefficients[:, 1:]
    nodes, weights = legendre.leggauss(_TERMS + 2)
    w = (nodes + 1) / 2
    values = legendre.legvander(nodes, _TERMS) @ coefficients
    weighted = values.T * (3 * w - 1.5 * w**2) * weights / 2
    at_points = legendre.legvander(np.array([0.0, 1.0]), _TERMS) @ coefficients
    return weighted @ values, np.stack([weighted.sum(axis=1), weighted @ w]), at_points


@lru_cache(maxsize=64)
def modes(biot: float, sealed_wall: bool = False) -> Modes:
    """The modes by Galerkin's method. An infinite Biot number fixes the surface, as a sealed wall requires."""
    fixed = bool(np.isinf(biot))
    with one_thread():
        mass, moments, at_points = _basis(sealed_wall, fixed)
        stiffness = np.eye(len(mass))
        if not fixed:
            stiffness[0, 0] += biot
        inverse, vectors = eigh(mass, stiffness)
        eigenvalues = 1 / inverse[::-1][:_MODES]
        vectors = vectors[:, ::-1][:, :_MODES] * np.sqrt(eigenvalues)
        (mean, moment), (middle, surface) = moments @ vectors, at_points @ vectors
    # The slopes follow from integrating the equation, times 1 and times w, across the film.
    if sealed_wall:
        return Modes(eigenvalues, mean, moment, middle, 0 * surface, 0 * mean, -eigenvalues * mean)
    surface_slope = surface - eigenvalues * moment
    return Modes(eigenvalues, mean, moment, middle, surface, surface_slope + eigenvalues * mean, surface_slope)


def section(distance: float, ends: Boundaries) -> Section:
    """The film at X = αx/(qδ)."""
    found = modes(ends.biot, ends.sealed_wall)
    shortest = 16 / found.eigenvalues[-1]
    if distance < shortest:
        raise SolveError(
            f"the series does not converge this near the inlet (X = {distance:.3g}, below {shortest:.3g}). "
            "Use the entrance solution or the grid."
        )
    # The far field is linear in w, and zero at the wall.
    slope = ends.outside if np.isinf(ends.biot) else ends.outside * ends.biot / (1 + ends.biot)
    weights = (ends.inlet * found.mean - slope * found.moment) * np.exp(-found.eigenvalues * distance)
    return Section(
        bulk=float(5 / 8 * slope + weights @ found.mean),
        middle=float(slope / 2 + weights @ found.middle),
        surface=float(slope + weights @ found.surface),
        wall_gradient=float(slope + weights @ found.wall_slope),
        surface_gradient=float(slope + weights @ found.surface_slope),
    )
