"""Points that fill the unit cube more evenly than random ones do."""

import warnings

import numpy as np

from mcuq.base.arrays import Array

MAX_SOBOL_DIMENSION = 21201  # as far as SciPy's direction numbers reach
_EDGE = 2.0**-31  # half the spacing of Sobol's points. On a face of the cube, a normal draw would be infinite


class CubePoints:
    """A scrambled Sobol sequence ("sobol"), or Latin hypercubes ("lhs")."""

    def __init__(self, kind: str, dimension: int, seed: int | np.random.Generator) -> None:
        from scipy.stats import qmc

        self._engine = {"sobol": qmc.Sobol, "lhs": qmc.LatinHypercube}[kind](dimension, rng=seed)

    def next(self, count: int) -> Array:
        """The next points, as (dimension, count), strictly inside the cube."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # which only a power of two has
            points = self._engine.random(count).T
        return np.clip(points, _EDGE, 1 - _EDGE)
