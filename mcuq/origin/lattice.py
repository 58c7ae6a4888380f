"""Quasi-random points in few dimensions: an extensible rank-1 lattice, randomly shifted and folded."""

import numpy as np

from mcuq.errors.draws import stream
from mcuq.registry import Array

REPLICATES = 16  # independent estimates, whose scatter gives the confidence intervals
_BITS = 14
# Chosen component by component for a small weighted P2 error at every size from 2^6 to 2^14 points
# (Cools, Kuo and Nuyens 2006), with the weights 1 / (4 + j) and 500 candidates a component.
# fmt: off
_GENERATOR = np.array([
    1, 7471, 6361, 6243, 5561, 5029, 3321, 3061, 3549, 8119, 4477, 2373, 2279, 1201, 3523, 247,
    3205, 6379, 1937, 2007, 2327, 3225, 6207, 7595, 6129, 1307, 5361, 4833, 4917, 3253, 2361, 2849,
    7773, 2975, 6847, 1433, 5293, 749, 7233, 7395, 3509, 3773, 1005, 4629, 7055, 141, 5477, 3937,
    1377, 1029, 5683, 7013, 3719, 1239, 2419, 2353, 2911, 4465, 7579, 3365, 289, 6403, 1457, 4877,
])
# fmt: on
MAX_DIMENSION = len(_GENERATOR)


def lattice_points(dimension: int, seed: int, segments: range, size: int) -> Array:
    """Points as (dimension, segments x size), strictly inside the unit cube. `size` is a power of two.

    The replicates take the segments in turn. Each walks through the lattice under a shift of its own, and takes a new
    shift when the lattice is used up.
    """
    visit, replicate = np.divmod(np.asarray(segments), REPLICATES)
    visits, which = np.unique(visit, return_inverse=True)
    laps, starts = np.divmod(visits * size, 1 << _BITS)
    number = starts[:, None] + np.arange(size)
    mirrored = sum(((number >> bit) & 1) << (_BITS - 1 - bit) for bit in range(_BITS))
    lattice = (_GENERATOR[:dimension, None, None] * mirrored & ((1 << _BITS) - 1)) / (1 << _BITS)
    shifts = np.array([stream(seed, "origin shift", lap).random((REPLICATES, dimension)) for lap in laps.tolist()])
    points = lattice[:, which] + shifts[which, replicate].T[:, :, None]
    # The tent map makes any integrand periodic, as a lattice needs (Hickernell 2002).
    points = 2 * np.abs(points - np.rint(points))
    return np.clip(points, 2.0**-40, 1 - 2.0**-40).reshape(dimension, -1)
