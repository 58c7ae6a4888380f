"""The search for steady state in one log: a line through every stretch of a least duration, and the plateaus that
the steady stretches form."""

from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array

LEAST_ROWS = 3  # of a stretch: two fix its line, and the third shows its noise
_LONGEST_PAUSE = 0.5  # of the duration. Nothing is known of what a channel did while the logger stood
# Stretches that start at most this share of the duration apart are of one plateau, even if those between them fail,
# as noise makes some do. A step greater than the drift allowed fails those that start over a longer time: it gives a
# stretch the drift 6 p (1 - p) times its height, where p is the share of the stretch that lies before it.
_LONGEST_LAPSE = 0.5
_BLOCK = 1024  # stretches, at least, whose running sums share an origin. Sums over a whole log would lose their digits


class Stretches(NamedTuple):
    """The shortest runs of rows that last the duration. Both fields are (stretches,) and ascending."""

    first: Array
    last: Array


class Lines(NamedTuple):
    """The least-squares line through each stretch. The fields are (stretches,)."""

    level: Array  # the mean of the readings
    slope: Array
    noise: Array  # the standard deviation about the line, on n - 2 degrees of freedom


def stretches_of(time: Array, duration: float, slack: float) -> Stretches:
    """One from each row, if it has enough rows and no long pause. Rounding may have moved a time by `slack`."""
    last = np.searchsorted(time, time + duration - slack)
    first = np.flatnonzero(last < len(time))
    last = last[first]
    pauses = np.r_[0, np.cumsum(np.diff(time) > _LONGEST_PAUSE * duration + slack)]
    usable = (last - first + 1 >= LEAST_ROWS) & (pauses[last] == pauses[first])
    return Stretches(first[usable], last[usable])


def lines_through(time: Array, values: Array, stretches: Stretches) -> Lines:
    """From running sums, so that the cost does not grow with the duration. A stretch with a NaN in it gives NaN."""
    first, last = stretches
    figures = np.empty((len(Lines._fields), len(first)))
    start = 0
    while start < len(first):
        block = slice(start, start + max(_BLOCK, last[start] - first[start]))
        origin = first[start]
        rows = slice(origin, last[block][-1] + 1)
        figures[:, block] = _lines(time[rows], values[rows], first[block] - origin, last[block] - origin)
        start = block.stop
    return Lines(*figures)


def _lines(time: Array, values: Array, first: Array, last: Array) -> Lines:
    is_known = np.isfinite(values)
    centre = np.median(values[is_known]) if is_known.any() else 0.0
    t = time - time[len(time) // 2]
    x = np.where(is_known, values - centre, 0)
    running = np.zeros((6, len(t) + 1))
    np.cumsum([~is_known, t, x, t * t, t * x, x * x], axis=1, out=running[:, 1:])
    unknown, sum_t, sum_x, sum_tt, sum_tx, sum_xx = running[:, last + 1] - running[:, first]
    count = np.where(unknown > 0, np.nan, last - first + 1)
    s_tx = sum_tx - sum_t * sum_x / count
    slope = s_tx / (sum_tt - sum_t**2 / count)
    residual = sum_xx - sum_x**2 / count - slope * s_tx
    return Lines(centre + sum_x / count, slope, np.sqrt(np.maximum(residual, 0) / (count - 2)))


def plateaus_of(time: Array, duration: float, slack: float, steady: Stretches) -> list[tuple[int, int]]:
    """The first and last row of each plateau. Each lasts the duration, and no two share a row."""
    breaks = np.flatnonzero(np.diff(time[steady.first]) > _LONGEST_LAPSE * duration + slack)
    firsts = steady.first[np.r_[0, breaks + 1]].tolist()
    lasts = steady.last[np.r_[breaks, -1]].tolist()
    plateaus = [(firsts[0], lasts[0])]
    for first, last in zip(firsts[1:], lasts[1:], strict=True):
        begun, ended = plateaus[-1]
        if first > ended:
            plateaus.append((first, last))
            continue
        # Both reach a little way over what parts them, so that lies about midway between their ends.
        middle = (first + ended) // 2
        if min(time[middle] - time[begun], time[last] - time[middle + 1]) >= duration - slack:
            plateaus[-1:] = [(begun, middle), (middle + 1, last)]
        elif time[last] - time[first] > time[ended] - time[begun]:
            plateaus[-1] = (first, last)
    return plateaus
