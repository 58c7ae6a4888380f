"""The surface's response to a wall of vanishing amplitude: a forced, steady Orr-Sommerfeld problem."""

import numpy as np

from .numerics import SolveError, chebyshev_grid, one_thread


def response(reynolds: float, kappa: float, restoring: float, points: int) -> complex:
    """β, the surface's complex amplitude over the wall's. `restoring` is Sκ² + cot φ: capillarity and gravity."""
    y, d = chebyshev_grid(points)
    speed = (3 * y - 1.5 * y**2)[:, None]
    k2 = kappa**2
    # Unknowns: the Chebyshev coefficients of χ, then β. The two outer rows on each side hold the conditions.
    matrix = np.zeros((points + 1, points + 1), complex)
    chi, beta = matrix[:, :-1], matrix[:, -1]
    chi[:-1] = d[4] - 2 * k2 * d[2] + k2**2 * d[0] - 1j * kappa * reynolds * (speed * (d[2] - k2 * d[0]) + 3 * d[0])
    chi[0], chi[1] = d[0, 0], d[1, 0]  # no slip
    chi[-3], beta[-3] = d[0, -1], 1.5  # the surface is a streamline
    chi[-2], beta[-2] = d[2, -1] + k2 * d[0, -1], -3  # no shear
    chi[-1], beta[-1] = (reynolds / 2 - 1j * kappa) * d[1, -1] + 1j * d[3, -1] / (3 * kappa), restoring
    forcing = np.zeros(points + 1)
    forcing[1] = -3
    with one_thread():
        solution = np.linalg.solve(matrix, forcing)
    size = np.abs(solution[:-1])
    if not size[-3:].max() < 1e-7 * size.max():
        raise SolveError(f"{points} points do not resolve the flow at Re = {reynolds:.4g}. Raise flow_ny.")
    return complex(solution[-1])
