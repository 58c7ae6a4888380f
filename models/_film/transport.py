"""Convection and diffusion in the film by Leonard's third-order upwind differences, on x and w = (y − b)/H."""

from dataclasses import dataclass
from functools import lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

from mcuq.registry import Array

from .numerics import SolveError, one_thread

# Every stencil lies within these offsets from its node.
_ALONG, _ACROSS = range(-3, 3), range(-2, 2)


@dataclass(frozen=True)
class Boundaries:
    """Values are measured from the wall's, or from the surface's where the wall is sealed.

    The far field is then zero wherever it is uniform, and the approach to it keeps its significant digits.
    """

    inlet: float
    outside: float = 0.0  # the gas, or the surface itself where the Biot number is infinite
    biot: float = 0.0
    sealed_wall: bool = False  # a flat wall with no flux, under a fixed surface


ABSORPTION = Boundaries(inlet=-1.0, biot=np.inf, sealed_wall=True)


class Section(NamedTuple):
    """One cross-section of the film. Gradients are along the normal that points away from the wall."""

    bulk: float
    middle: float
    surface: float
    wall_gradient: float
    surface_gradient: float


@dataclass(frozen=True)
class Film:
    """The geometry and the flow at the nodes."""

    wall: Array  # (3, x, 1): b, b', b''
    thickness: Array  # (3, x, 1): H, H', H''
    psi_w: Array  # (x, w)
    psi_x: Array  # (x, w), at fixed w


def _weights(nodes: Array, at: Array, offsets: range, order: int, frame: range) -> Array:
    """(frame, at): polynomial difference weights on `offsets`, padded with zeros to the offsets of `frame`."""
    distance = nodes[at[:, None] + np.array(offsets)] - nodes[at, None]
    scale = np.abs(distance).max(axis=1, keepdims=True)
    powers = (distance / scale)[:, None, :] ** np.arange(len(offsets))[:, None]
    weights = np.zeros((len(frame), len(at)))
    start = frame.index(offsets[0])
    weights[start : start + len(offsets)] = (np.linalg.inv(powers)[:, :, order] * factorial(order) / scale**order).T
    return weights


class Grid:
    """Nodes on the unit square, and difference weights at columns 1..nx and rows 0..ny."""

    def __init__(self, nx: int, ny: int, grading: float, fine_wall: bool, fine_surface: bool) -> None:
        self.x = np.linspace(0, 1, nx + 1) ** grading
        t = np.linspace(0, 1, ny + 1)
        below, above = t**grading, (1 - t) ** grading
        self.w = below / (below + above) if fine_wall and fine_surface else below if fine_wall else 1 - above

        x = np.r_[-self.x[1], self.x]  # ghost nodes mirror the last spacing
        columns = np.arange(2, nx + 2)

        def along(order: int, *stencils: range) -> Array:
            """The first stencil everywhere but in the last columns, which take one of the others each."""
            parts = np.split(columns, range(nx + 1 - len(stencils), nx))
            return np.hstack([_weights(x, at, s, order, _ALONG) for at, s in zip(parts, stencils, strict=True)])

        central, backward = range(-1, 2), range(-2, 1)
        self.leonard = along(1, range(-2, 2), backward)
        self.mirrored = along(1, range(-1, 3), central, backward)
        self.dx = along(1, central, backward)
        self.dxx = along(2, central, range(-3, 1))

        w = np.r_[-self.w[1], self.w, 2 - self.w[-2]]
        rows = np.arange(1, ny + 2)
        self.dw, self.dww = (_weights(w, rows, central, order, _ACROSS) for order in (1, 2))
        self.dw_wall = _weights(w, rows[:1], range(3), 1, range(3))[:, 0]
        self.dw_surface = _weights(w, rows[-1:], backward, 1, backward)[:, 0]


@lru_cache(maxsize=16)
def grid(nx: int, ny: int, grading: float, fine_wall: bool = True, fine_surface: bool = False) -> Grid:
    """Spacing grows as a power, `grading`, from the inlet and from the boundaries marked fine."""
    return Grid(nx, ny, grading, fine_wall, fine_surface)


def flat_film(mesh: Grid) -> Film:
    """Nusselt's film: constant thickness and a half parabola."""
    level = np.zeros((3, len(mesh.x), 1))
    speed = np.tile(3 * mesh.w - 1.5 * mesh.w**2, (len(mesh.x), 1))
    return Film(level, level + np.array([1.0, 0, 0])[:, None, None], speed, 0 * speed)


@dataclass(frozen=True)
class Field:
    """A solution: `values` is (x, w)."""

    mesh: Grid
    film: Film
    values: Array

    def sections(self) -> Array:
        """(x, entry of `Section`). The surface gradient leaves out the part along a sloping surface."""
        w, film, values = self.mesh.w, self.film, self.values
        wall_slope, (height, rise, _) = film.wall[1, :, 0], film.thickness[:, :, 0]
        below = int(np.searchsorted(w, 0.5)) - 1
        share = (0.5 - w[below]) / (w[below + 1] - w[below])
        return np.column_stack(
            [
                np.trapezoid(film.psi_w * values, w) / np.trapezoid(film.psi_w, w),
                (1 - share) * values[:, below] + share * values[:, below + 1],
                values[:, -1],
                values[:, :3] @ self.mesh.dw_wall * np.hypot(1, wall_slope) / height,
                values[:, -3:] @ self.mesh.dw_surface * np.hypot(1, wall_slope + rise) / height,
            ]
        )

    def section(self, station: float = 1.0) -> Section:
        """The film at this fraction of its length."""
        table = self.sections()
        if station == 1:
            return Section(*table[-1].tolist())
        if station < self.mesh.x[1]:  # the flux at the inlet itself is infinite
            raise SolveError(f"station {station:.3g} lies in the grid's first cell. Raise nx or grading.")
        return Section(*CubicSpline(self.mesh.x[1:], table[1:])(station).tolist())


def solve(mesh: Grid, film: Film, length: float, peclet: float, ends: Boundaries) -> Field:
    """Solve P u·∇T = ∇²T, where P = q/α."""
    nx, ny = len(mesh.x) - 1, len(mesh.w) - 1
    (_, b1, b2), (h, h1, h2) = film.wall[:, 1:], film.thickness[:, 1:]
    w_x = -(b1 + mesh.w * h1) / h
    w_xx = -(b2 + mesh.w * h2 + 2 * w_x * h1) / h
    u, v = peclet * film.psi_w[1:] / h, -peclet * film.psi_x[1:] / h - w_xx
    upwind = np.where(u >= 0, mesh.leonard[..., None], mesh.mirrored[..., None]) / length
    dx, dw = mesh.dx[..., None] / length, mesh.dw[:, None]

    # stencil[along, across, column, row]: columns −1..nx, and rows 0..ny + 1, the last being the ghost row.
    stencil = np.zeros((len(_ALONG), len(_ACROSS), nx + 2, ny + 2))
    known = np.zeros((nx + 2, ny + 2))
    here, level = _ALONG.index(0), _ACROSS.index(0)
    inside = stencil[:, :, 2:, :-1]
    inside[:] = -2 * w_x * dx[:, None] * dw
    inside[:, level] += u * upwind - mesh.dxx[..., None] / length**2
    inside[here] += v * dw - (w_x**2 + 1 / h**2) * mesh.dww[:, None]

    def fix(where: tuple[slice | int, slice | int], value: float) -> None:
        stencil[:, :, *where] = 0
        stencil[here, level, *where] = 1
        known[where] = value

    if np.isinf(ends.biot):
        fix(np.s_[:, -2:], ends.outside)
    else:  # the ghost row's equation is the surface condition, −∂T/∂n = Bi (T − T∞)
        slope = (b1 + h1)[:, 0]
        stretch = np.hypot(1, slope)
        ghost = stencil[:, :, 2:, -1]
        ghost[here, :3] = mesh.dw[1:, -1:] * stretch / h[:, 0]
        ghost[:, level - 1] -= slope / stretch * dx[..., 0]
        ghost[here, level - 1] += ends.biot
        known[:, -1] = ends.biot * ends.outside
    fix(np.s_[:2, :], ends.inlet)
    if ends.sealed_wall:  # the node below the wall mirrors the one above it
        inside[:, level + 1, :, 0] += inside[:, level - 1, :, 0]
        inside[:, level - 1, :, 0] = 0
    else:
        fix(np.s_[:, 0], 0.0)
    return Field(mesh, film, _solve_stencil(stencil, known)[1:, :-1])


def _solve_stencil(stencil: Array, known: Array) -> Array:
    """One banded solve. Nodes are numbered from the outlet, which puts the narrow band below the diagonal."""
    size, scale = known.size, np.abs(stencil).max(axis=(0, 1))
    diagonals = {
        -(along * known.shape[1] + across): (stencil[i, j] / scale).ravel()[::-1]
        for i, along in enumerate(_ALONG)
        for j, across in enumerate(_ACROSS)
        if stencil[i, j].any()
    }
    lower, upper = -min(diagonals), max(diagonals)
    bands = np.zeros((lower + upper + 1, size), order="F")
    for offset, entries in diagonals.items():
        first, last = max(0, -offset), min(size, size - offset)
        bands[upper - offset, first + offset : last + offset] = entries[first:last]
    with one_thread():
        solution = solve_banded((lower, upper), bands, (known / scale).ravel()[::-1], check_finite=False)
    if not np.isfinite(solution).all():
        raise SolveError("the difference equations have no finite solution. Check the units of the arguments.")
    return solution[::-1].reshape(known.shape)
