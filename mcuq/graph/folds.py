"""Whether the search of a trial has jumped across a fold, to another branch of its equations.

Beyond two folds the slope has its nominal sign again, so that sign alone does not tell. But a search that jumps goes
much further than its first residual accounts for. Only such a search is examined, so that ordinary trials cost no more.
"""

from collections.abc import Callable

import numpy as np

from mcuq.base.arrays import Array

# The slope at a solution times the way to it, over the residual at the start. It is 1 for linear equations, and
# under 2 for a parabola on either side of its vertex.
FAR = 2.0
_PROBES = 16  # points between the start and the solution


def crosses_fold(orientation_at: Callable[[Array], Array], start: Array, end: Array, orientation: Array) -> Array:
    """For each sample, whether the slope or det J loses the sign of `orientation` on the line from start to end."""
    crosses = np.zeros(orientation.shape, dtype=bool)
    if crosses.size:
        for share in np.arange(_PROBES) / _PROBES:
            crosses |= orientation_at(start + share * (end - start)) * orientation < 0
    return crosses
