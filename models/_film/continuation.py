"""Reach the flow over a wavy wall from the flat film, by Newton's method along a path of conditions.

Each solve sets out from a cached solution at rounded conditions, and that one from the flat film. A result so
depends on its own arguments alone, never on what was solved before.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from mcuq.registry import Array

from .navier_stokes import Conditions, Equations, flat_state
from .numerics import SolveError, one_thread

_LARGEST_CORRECTION = 0.08  # of the thickness, in one step: more risks a jump to another branch
_LOW_FLOW = 0.35  # the "low_flow" path raises the wall at this fraction of the Reynolds number


def solve(conditions: Conditions, nx: int, ny: int, branch: str) -> Array:
    """The state at these conditions, converged to rounding error so that it is smooth in them."""
    with one_thread():
        near = _rounded(conditions)
        if (start := _anchor(near, nx, ny, branch)) is not None:
            try:
                return _follow(start, near, conditions, nx, ny, 1e-12)
            except SolveError:
                pass  # a fold lies between the two; the sample's own path may still be clear
        return _from_flat(conditions, nx, ny, branch, 1e-12)


def _rounded(conditions: Conditions) -> Conditions:
    def geometric(value: float, step: float) -> float:
        return float(np.exp(step * round(np.log(value) / step)))

    reynolds, wavenumber, capillarity, cot_slope, steepness = conditions
    return Conditions(
        geometric(reynolds, 0.04),
        geometric(wavenumber, 0.04),
        geometric(1 + capillarity, 0.08) - 1,
        float(round(cot_slope)),
        0.025 * round(steepness / 0.025),
    )


@lru_cache(maxsize=1024)
def _anchor(conditions: Conditions, nx: int, ny: int, branch: str) -> Array | None:
    try:
        return _from_flat(conditions, nx, ny, branch, 1e-5)
    except SolveError:
        return None


def _from_flat(conditions: Conditions, nx: int, ny: int, branch: str, tolerance: float) -> Array:
    corner = conditions._replace(reynolds=_LOW_FLOW * conditions.reynolds) if branch == "low_flow" else conditions
    state = _follow(flat_state(nx, ny), corner._replace(steepness=0.0), corner, nx, ny, tolerance)
    return state if corner == conditions else _follow(state, corner, conditions, nx, ny, tolerance)


def _follow(state: Array, start: Conditions, end: Conditions, nx: int, ny: int, tolerance: float) -> Array:
    """Walk a straight line of conditions with a secant predictor, halving each step that fails."""
    change = np.subtract(end, start)
    stride = max(abs(change[0]) / (0.1 * end.reynolds), abs(change[-1]) / 0.04, 1.0)
    done, step, trend = 0.0, 1 / stride, np.zeros_like(state)
    while done < 1:
        target = min(1.0, done + step)
        here = end if target == 1 else Conditions(*(start + target * change))
        found = _newton(Equations(here, nx, ny), state + (target - done) * trend, tolerance if target == 1 else 1e-5)
        if found is not None:
            state, trend, done, step = found, (found - state) / (target - done), target, min(1.5 * step, 2 / stride)
        elif (step := (target - done) / 2) < 1 / (200 * stride):
            raise SolveError(
                f"no steady flow was found at Re = {end.reynolds:.4g} and steepness {end.steepness:.3g}: the branch "
                f"ends near Re = {here.reynolds:.4g} and steepness {here.steepness:.3g}. Near resonance a steep wall "
                'has more than one flow: try the other branch ("flat" or "low_flow"), or raise flow_nx and flow_ny.'
            )
    return state


def _newton(equations: Equations, guess: Array, tolerance: float) -> Array | None:
    """The solution near `guess`, or None. A factorisation is kept for as long as it converges quickly."""
    state, factors, last, thickness = guess, None, np.inf, np.s_[-equations.nx :]
    for _ in range(40):
        fresh = factors is None
        if fresh:  # transposed, as LAPACK wants it, which also makes pivoting blind to the scale of each equation
            factors = lu_factor(equations.jacobian(state).T, overwrite_a=True, check_finite=False)
        update = lu_solve(factors, equations.residual(state), trans=1, check_finite=False)
        size = np.abs(update).max()
        if size < tolerance or (fresh and last / 2 < size < 1e-9):  # converged, or down to rounding noise
            return state - update
        if not fresh and not size < 0.3 * last:
            factors = None
            continue
        state = state - update
        moved = np.abs(state - guess)[thickness].max()
        if not (size < 0.7 * last and moved < _LARGEST_CORRECTION and state[thickness].min() > 0):
            return None
        last = size
    return None
