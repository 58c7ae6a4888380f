"""Steady flow with a free surface over a sinusoidal wall: the Fourier-Chebyshev equations and their Jacobian.

A state is one vector: the Chebyshev coefficients in w = (y − b)/H of the stream function ψ at each point in x,
then the thickness H at those points.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from mcuq.registry import Array

from .numerics import chebyshev_grid, fourier_grid

# The derivatives of ψ, by (order in x at fixed w, order in w), on which the equations depend.
_ORDERS = [(a, b) for a in range(5) for b in range(5 - a)]


class Conditions(NamedTuple):
    """The five numbers that fix the flow. Only the first changes with the flow rate."""

    reynolds: float
    wavenumber: float  # 2π/λ times the viscous length (ν²/g_x)^(1/3)
    capillarity: float  # Sκ² = σ(2π/λ)²/(ρ g_x)
    cot_slope: float
    steepness: float  # 2πa/λ

    @property
    def kappa(self) -> float:
        """2πδ/λ."""
        return float(self.wavenumber * np.cbrt(3 * self.reynolds))


class Equations:
    """The collocation equations at one set of conditions."""

    def __init__(self, conditions: Conditions, nx: int, ny: int) -> None:
        self.conditions, self.nx, self.ny = conditions, nx, ny
        kappa = conditions.kappa
        angle, d_angle = fourier_grid(nx)
        self.w, self.dw = chebyshev_grid(ny)
        self.dx = d_angle * kappa ** np.arange(5)[:, None, None]
        self.wall = [conditions.steepness * kappa ** (n - 1) * np.cos(angle + n * np.pi / 2)[:, None] for n in range(5)]

    def _derivatives(self, state: Array) -> Array:
        """(derivative, x, w): those of ψ in `_ORDERS`, then H and its first four."""
        along = self.dx @ state[: -self.nx].reshape(self.nx, self.ny)
        thickness = np.repeat((self.dx @ state[-self.nx :])[..., None], self.ny, axis=2)
        return np.concatenate([[along[a] @ self.dw[b].T for a, b in _ORDERS], thickness])

    def _local(self, derivatives: Array) -> tuple[Array, Array, Array]:
        """The equations for ψ, the surface pressure, and its gradient as the momentum balance has it.

        Each node's result depends on that node's derivatives alone. Axes before (x, w) are carried along.
        """
        p, h = dict(zip(_ORDERS, derivatives, strict=False)), derivatives[-5:]
        re, _, capillarity, cot_slope, _ = self.conditions
        g = 1 / h[0]
        # w and its x-derivatives at fixed y, from differentiating y = b + wH.
        w = [self.w]
        for n in range(1, 5):
            w.append(-g * (self.wall[n] + sum(comb(n, k) * w[k] * h[n - k] for k in range(n))))
        _, s, s2, s3, s4 = w
        ss = s * s

        def first(a: int, b: int) -> Array:
            return p[a + 1, b] + s * p[a, b + 1]

        def second(a: int, b: int) -> Array:
            """∂²/∂x² at fixed y of p[a, b], but for the term in w_xx."""
            return p[a + 2, b] + 2 * s * p[a + 1, b + 1] + ss * p[a, b + 2]

        # The chain rule, from the mapped derivatives to the Cartesian ones.
        g2, r1, r2 = g * g, h[1] * g, h[2] * g
        x, y, yy, yyy = first(0, 0), g * p[0, 1], g2 * p[0, 2], g2 * g * p[0, 3]
        xw, xww, xxw = first(0, 1), first(0, 2), second(0, 1)
        xx = second(0, 0) + s2 * p[0, 1]
        xy = g * xw - r1 * y
        xyy = g2 * xww - 2 * r1 * yy
        xxy = g * (xxw + s2 * p[0, 2] - 2 * r1 * xw) + (2 * r1 * r1 - r2) * y
        xxx = second(1, 0) + s * xxw + 3 * s2 * xw + s3 * p[0, 1]
        xxyy = g2 * (second(0, 2) + s2 * p[0, 3] - 4 * r1 * xww) + (6 * r1 * r1 - 2 * r2) * yy
        xxxx = second(2, 0) + 2 * s * second(1, 1) + ss * second(0, 2)
        xxxx = xxxx + 6 * s2 * xxw + 3 * s2 * s2 * p[0, 2] + 4 * s3 * xw + s4 * p[0, 1]
        vorticity_x, vorticity_y = xxx + xyy, xxy + yyy
        rows = xxxx + 2 * xxyy + g2 * g2 * p[0, 4] - re * (y * vorticity_x - x * vorticity_y)

        top = np.s_[..., -1]
        slope, bend = ((self.wall[n] + h[n])[top] for n in (1, 2))
        u, v, u_x, u_y, v_x = y[top], -x[top], xy[top], yy[top], -xx[top]
        stretch = 1 + slope**2
        rows[..., 0] = p[0, 0][..., 0]
        rows[..., 1] = p[0, 1][..., 0]
        rows[..., -2] = (1 - slope**2) * (u_y + v_x) - 4 * slope * u_x
        rows[..., -1] = p[0, 0][top] - 1
        tension = 3 * capillarity / self.conditions.kappa**2
        pressure = 2 * ((slope**2 - 1) * u_x - slope * (u_y + v_x)) / stretch - tension * bend / stretch**1.5
        p_x = -re * (u * u_x + v * u_y) + vorticity_y[top] + 3
        p_y = -re * (u * v_x - v * u_x) - vorticity_x[top] - 3 * cot_slope
        return rows, pressure, p_x + slope * p_y

    def residual(self, state: Array) -> Array:
        rows, pressure, gradient = self._local(self._derivatives(state))
        return np.concatenate([rows.ravel(), self.dx[1] @ pressure - gradient])

    def jacobian(self, state: Array) -> Array:
        """Exact: a complex step in each of the 20 local derivatives, times the matrix that forms it."""
        derivatives, step = self._derivatives(state), 1e-30
        nudged = derivatives[:, None] + 1j * step * np.eye(len(derivatives))[..., None, None]
        rows, pressure, gradient = (part.imag / step for part in self._local(nudged))
        surface = self.dx[1] @ self._chain(pressure[..., None], self.dw[:, -1:])
        return np.vstack([self._chain(rows, self.dw), surface - self._chain(gradient[..., None], self.dw[:, -1:])])

    def _chain(self, partials: Array, dw: Array) -> Array:
        """(node, state) from (local derivative, x, w)."""
        nodes = partials[0].size
        across = np.zeros((self.nx, dw.shape[1], 5, self.ny))
        for partial, (a, b) in zip(partials, _ORDERS, strict=False):
            across[:, :, a] += partial[..., None] * dw[b]
        along = self.dx.transpose(1, 2, 0)[:, None]
        by_thickness = along @ partials[-5:].transpose(1, 2, 0)[..., None]
        return np.hstack([(along @ across).reshape(nodes, -1), by_thickness.reshape(nodes, -1)])


def flat_state(nx: int, ny: int) -> Array:
    """ψ = 1.5w² − 0.5w³ and H = 1."""
    coefficients = np.zeros(ny)
    coefficients[:4] = np.array([26, 33, 6, -1]) / 64
    return np.concatenate([np.tile(coefficients, nx), np.ones(nx)])
