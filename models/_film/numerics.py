"""What the solvers share: spectral matrices, and linear algebra that gives the same digits in every process."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks for it)
from numpy.polynomial import chebyshev, legendre
from threadpoolctl import ThreadpoolController

from mcuq.registry import Array

_BLAS = ThreadpoolController()


class SolveError(ArithmeticError):
    """A solver found no solution that it can vouch for."""


def one_thread() -> AbstractContextManager[Any]:
    """A threaded factorisation rounds differently with the number of threads, and is no quicker at these sizes."""
    return _BLAS.limit(limits=1, user_api="blas")


def chebyshev_values(w: Array, terms: int, order: int = 0) -> Array:
    """(point, term): from Chebyshev coefficients on 0..1 to a derivative's values at w."""
    return chebyshev.chebvander(2 * w - 1, terms - 1 - order) @ chebyshev.chebder(np.eye(terms), order, scl=2)


@cache
def chebyshev_grid(points: int) -> tuple[Array, Array]:
    """Collocation points on 0..1 for a fourth-order equation, and `chebyshev_values` there for orders 0 to 4.

    Each end comes twice, for its two conditions. Gauss points between them converge far sooner than Lobatto's.
    Solving for coefficients, which decay, keeps rounding noise out of the fourth derivative.
    """
    w = np.r_[0, 0, (1 + legendre.leggauss(points - 4)[0]) / 2, 1, 1]
    return w, np.stack([chebyshev_values(w, points, order) for order in range(5)])


def fourier_values(angle: Array, points: int, order: int = 0) -> Array:
    """(angle, point): from an odd number of equally spaced values over 2π to a derivative's values at `angle`."""
    k = np.fft.fftfreq(points, 1 / points)
    return np.fft.fft((1j * k) ** order * np.exp(1j * np.outer(angle, k)), axis=1).real / points


@cache
def fourier_grid(points: int) -> tuple[Array, Array]:
    """Equally spaced angles, and `fourier_values` there for orders 0 to 4."""
    angle = 2 * np.pi * np.arange(points) / points
    return angle, np.stack([fourier_values(angle, points, order) for order in range(5)])
