"""Points in the unit cube, as (factors, points): the candidates of a search, and the fixed layouts."""

import itertools

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.sources.cube import CubePoints
from mcuq.study.plan_schema import MAX_RUNS

_MAX_CANDIDATES = 20_000

# For each factor, by the number of factors: the levels of the candidates, and the nodes of the quadrature.
_LEVELS = {1: 201, 2: 21, 3: 11, 4: 5}
_NODES = {1: 64, 2: 16, 3: 8, 4: 5}
_WITH_MANY_FACTORS = 3

# A curve may do all its bending at the low end of its one factor, so there are further candidates in three decades.
_LOW_DECADES = (1e-4, 1e-3, 1e-2)
_STEPS_IN_A_DECADE = (1, 1.2, 1.4, 1.6, 1.8, 2, 2.25, 2.5, 2.75, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
_SAME_POINT = 1e-9  # of the range

_DISTANCE_PLACES = 12  # distances are rounded, so that the first of equally far points is chosen on every machine


def grid(factors: int, levels: int) -> Array:
    """Every combination of evenly spaced levels."""
    if levels**factors > _MAX_CANDIDATES:
        raise StudyError(f"{levels} levels of {factors} factors are over {_MAX_CANDIDATES} points. Take fewer levels.")
    return np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=factors))).T


def candidates(factors: int, levels: int | None, parameters: int) -> Array:
    """The settings to choose from."""
    even = grid(factors, levels or _LEVELS.get(factors, _WITH_MANY_FACTORS))
    if factors > 1 or levels is not None or parameters < 2:
        return even
    low = np.outer(_LOW_DECADES, _STEPS_IN_A_DECADE).ravel()
    is_new = np.abs(low - even.T).min(axis=0) > _SAME_POINT
    return np.hstack([even, [low[is_new]]])


def quadrature(factors: int) -> tuple[Array, Array]:
    """Points and weights that average over the range (Gauss-Legendre), whichever settings a run can take."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES.get(factors, _WITH_MANY_FACTORS))
    chosen = np.array(list(itertools.product(range(len(nodes)), repeat=factors))).T
    return (nodes[chosen] + 1) / 2, (weights[chosen] / 2).prod(axis=0)


def fixed_layout(layout: str, factors: int, points: int | None, levels: int | None, seed: int) -> Array:
    """A replicated factorial, Sobol's points or a Latin hypercube. The last two are put on `levels`, if given."""
    if layout == "factorial":
        cells = grid(factors, levels or 2)
        size = cells.shape[1]
        if size > MAX_RUNS:
            raise StudyError(f"this factorial has {size} runs, and the limit is {MAX_RUNS}. Take fewer levels.")
        if (points or size) % size:
            raise StudyError(f"a factorial of {size} settings needs a multiple of {size} points, not {points}.")
        return np.tile(cells, (points or size) // size)
    if points is None:
        raise StudyError("say how many runs, as in points = 16.")
    if layout == "sobol":
        cube = CubePoints("sobol", factors, seed).next(points)
    else:
        from scipy.stats import qmc

        spread = "random-cd" if factors > 1 and points > 2 else None
        cube = qmc.LatinHypercube(factors, scramble=False, optimization=spread, rng=seed).random(points).T
    return cube if levels is None else np.floor(cube * levels) / (levels - 1)


def farthest(cube: Array, taken: Array) -> int:
    """The candidate that is farthest from the nearest of the points taken."""
    squared_distance = ((cube[:, :, None] - taken[:, None, :]) ** 2).sum(axis=0).min(axis=1)
    return int(squared_distance.round(_DISTANCE_PLACES).argmax())
