"""A solved flow over a wavy wall, and what is read from it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcuq.registry import Array

from . import continuation
from .navier_stokes import Conditions
from .numerics import SolveError, chebyshev_grid, chebyshev_values, fourier_values, one_thread
from .transport import Film, Grid

_LARGEST_TAIL = 2e-5  # keeps the error in β below about 0.5 %


@dataclass(frozen=True)
class Flow:
    conditions: Conditions
    psi: Array  # (x, Chebyshev term)
    thickness: Array  # (x)

    def response(self) -> complex:
        """β: the first harmonic of the surface over that of the wall."""
        amplitude = self.conditions.steepness / self.conditions.kappa
        return complex(1 + 2 * np.fft.rfft(self.thickness)[1] / (len(self.thickness) * amplitude))

    def reversed_fraction(self) -> float:
        """The share of the wavelength over which the wall shear points uphill."""
        nx, ny = self.psi.shape
        shear = np.fft.irfft(np.fft.rfft(self.psi @ chebyshev_grid(ny)[1][2, 0]), 64 * nx)
        ends = np.stack([shear, np.roll(shear, 1)])
        return float(np.mean(np.maximum(-ends, 0).sum(axis=0) / np.abs(ends).sum(axis=0)))

    def tails(self) -> tuple[float, float]:
        """The size of the last terms of ψ in x and in w, which shows how well each direction is resolved."""
        harmonics = np.fft.rfft(self.psi, axis=0) / len(self.psi)
        return float(2 * np.abs(harmonics[-1]).max()), float(np.abs(self.psi[:, -2:]).max())

    def film(self, mesh: Grid, wavelengths: float) -> Film:
        """The flow at the nodes of a grid that starts at a crest."""
        (nx, ny), kappa = self.psi.shape, self.conditions.kappa
        angle = 2 * np.pi * wavelengths * mesh.x
        along = np.stack([kappa**n * fourier_values(angle, nx, n) for n in range(3)])
        wall = np.stack([kappa ** (n - 1) * np.cos(angle + n * np.pi / 2) for n in range(3)])
        with one_thread():
            return Film(
                wall=self.conditions.steepness * wall[..., None],
                thickness=(along @ self.thickness)[..., None],
                psi_w=along[0] @ self.psi @ chebyshev_values(mesh.w, ny, 1).T,
                psi_x=along[1] @ self.psi @ chebyshev_values(mesh.w, ny).T,
            )


@lru_cache(maxsize=32)
def flow(conditions: Conditions, nx: int, ny: int, branch: str) -> Flow:
    """The flow on nx Fourier by ny Chebyshev points; an error if they are too few for it."""
    state = continuation.solve(conditions, nx, ny, branch)
    found = Flow(conditions, state[:-nx].reshape(nx, ny), state[-nx:])
    for tail, option, points in zip(found.tails(), ("flow_nx", "flow_ny"), (nx, ny), strict=True):
        if tail > _LARGEST_TAIL:
            raise SolveError(
                f"{points} points do not resolve the flow at Re = {conditions.reynolds:.4g} and steepness "
                f"{conditions.steepness:.3g}. Raise {option}."
            )
    return found
