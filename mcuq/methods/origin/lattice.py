"""Quasi-random points in few dimensions: an extensible rank-1 lattice, randomly shifted and folded."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.sources.streams import stream

REPLICATES = 16  # independent estimates, whose scatter gives the confidence intervals
_BITS = 14  # the lattice has 2^14 points
_EDGE = 2.0**-40  # keeps a point off the faces of the cube, where a quantile is infinite
# Chosen component by component, from 500 candidates each, for a small error at every size from 2^7 to 2^14 points
# (Cools, Kuo and Nuyens 2006). The criterion weighs component j by 4 / (8 + j), and harmonic h by 1 / (1 + (h / 3)^4).
# fmt: off
_GENERATOR = np.array([
    1, 6255, 1889, 1119, 2291, 4293, 7159, 3403, 3603, 2325, 5309, 7323, 3305, 4499, 753, 907,
    6309, 6923, 881, 6787, 707, 7765, 1787, 3513, 5607, 4937, 3555, 1959, 6447, 1875, 371, 5029,
    5503, 8023, 4995, 2407, 5825, 2727, 2153, 6863, 6079, 7983, 8079, 7593, 1463, 849, 2453, 5429,
    7017, 931, 3319, 3685, 6819, 3939, 3325, 2965, 6007, 1311, 7397, 1187, 5945, 2091, 1379, 4623,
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
    number = starts[:, None] + np.arange(size)  # (visits, size)
    # Point n is the fractional part of generator x n's bits in reverse / 2^14, so each first 2^k points are a lattice.
    mirrored = sum(((number >> bit) & 1) << (_BITS - 1 - bit) for bit in range(_BITS))
    lattice = (_GENERATOR[:dimension, None, None] * mirrored & ((1 << _BITS) - 1)) / (1 << _BITS)
    shifts = np.array([stream(seed, "origin shift", lap).random((REPLICATES, dimension)) for lap in laps.tolist()])
    points = lattice[:, which] + shifts[which, replicate].T[:, :, None]
    # The tent map makes any integrand periodic, as a lattice needs (Hickernell 2002).
    points = 2 * np.abs(points - np.rint(points))
    return np.clip(points, _EDGE, 1 - _EDGE).reshape(dimension, -1)
