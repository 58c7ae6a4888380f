"""Merging the quantiles of many blocks as distribution functions, in little memory.

A grid holds a block's quantiles at evenly spaced probabilities, so each of its points stands for the same share of the
trials. The points of k grids, sorted together, are therefore a sample of the merged distribution, and each run of k
of them is the cell about one of the probabilities. To average the grids point by point instead would put a quantile
between two modes whenever the blocks disagree about which of the two it is in.
"""

import numpy as np

from mcuq.backends.sorting import Sorter
from mcuq.base.arrays import Array
from mcuq.methods.run.quantiles import has_atoms, is_gap

# So many grids are merged into one of the next level, so a million blocks need eight levels. The number is odd, so
# that a cell has a middle point, which lies on the side of a gap that most of the cell lies on.
_FAN_IN = 7
# A step is a gap if it is wider than so many cells beside it. In a smooth tail the smallest blocks differ by about
# ten cells, and merged ones by less.
_GAP_CELLS = 16


class MergedGrids:
    """The grids (rows, points) of blocks of one size, merged in their order. A row without trials is NaN.

    Grids are `cut_off` if they end within the distribution, as those of a tail do.
    """

    def __init__(self, rows: int, points: int, cut_off: bool, sorter: Sorter) -> None:
        self._shape = (rows, points)
        self._cut_off = cut_off
        self._sorter = sorter
        self._levels: list[list[Array]] = []  # each grid of level i stands for _FAN_IN ** i blocks
        self._merged: dict[int, Array] = {}  # the grids of a level as one, until the level changes
        self._quantiles: Array | None = None

    def add(self, grid: Array) -> None:
        self._quantiles = None
        for level, grids in enumerate(self._levels):
            self._merged.pop(level, None)
            grids.append(grid)
            if len(grids) < _FAN_IN:
                return
            grid = _merge(grids, self._cut_off, self._sorter)
            grids.clear()
        self._levels.append([grid])

    @property
    def quantiles(self) -> Array:
        """The grid (rows, points) of all the blocks so far."""
        if self._quantiles is None:
            self._quantiles = self._across_levels()
        return self._quantiles

    def _across_levels(self) -> Array:
        """The highest level has over half of the trials. The others refine its points, but never across a gap."""
        merged = np.full(self._shape, np.nan)
        blocks = 0
        for level, grids in reversed(list(enumerate(self._levels))):
            if not grids:
                continue
            if level not in self._merged:
                self._merged[level] = _merge(grids, self._cut_off, self._sorter)
            grid = self._merged[level]
            added = len(grids) * _FAN_IN**level
            if blocks:
                step = grid - merged
                is_smooth = ~is_gap(np.abs(step), merged, _GAP_CELLS) & ~_repeats(merged) & ~np.isnan(step)
                refined = np.where(is_smooth, merged + step * (added / (blocks + added)), merged)
                grid = np.sort(np.where(np.isnan(merged), grid, refined))
            merged = grid
            blocks += added
        return merged


def _repeats(grid: Array) -> Array:
    """Which rows take few values, as (rows, 1)."""
    return has_atoms(grid[:, 1:] == grid[:, :-1])


def _merge(grids: list[Array], cut_off: bool, sorter: Sorter) -> Array:
    """One grid for several of equal weight. A row is merged from those grids in which it has trials."""
    if len(grids) == 1:
        return grids[0]
    stacked = np.stack(grids, axis=1)  # (rows, grids, points)
    merged = _merge_complete(stacked, cut_off, sorter)
    is_empty = np.isnan(stacked[:, :, 0])
    for row in np.flatnonzero(is_empty.any(axis=1) & ~is_empty.all(axis=1)).tolist():
        merged[row] = _merge_complete(stacked[row, ~is_empty[row]][None], cut_off, sorter)[0]
    return merged


def _merge_complete(stacked: Array, cut_off: bool, sorter: Sorter) -> Array:
    """The grids (rows, grids, points) as one (rows, points): each cell's mean, or its middle if it has a gap."""
    rows, count, points = stacked.shape
    sample = stacked.reshape(rows, -1).copy()
    sorter.sort(sample)
    cells = sample.reshape(rows, points, count)
    if cut_off:
        # Past the point at which the first grid ends, the sample lacks that block's trials. There a cell is made
        # of the blocks' own quantiles at its probability.
        is_past = cells[:, :, -1] > stacked[:, :, -1].min(axis=1, keepdims=True)
        cells[is_past] = np.sort(stacked.swapaxes(1, 2)[is_past])
    middle = np.sort(cells[:, :, (count - 1) // 2])
    is_rough = is_gap(cells[:, :, -1] - cells[:, :, 0], middle, _GAP_CELLS) | _repeats(middle)
    return np.sort(np.where(is_rough, middle, cells @ np.full(count, 1 / count)))
