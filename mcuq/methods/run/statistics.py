"""Statistics of the trials that merge block by block, so that memory does not grow with their number.

Quantiles are those of each block, averaged. The bias of that falls as 1 / block size, and blocks are sized to keep it
well under the sampling error. The scatter between blocks gives the sampling errors, as in JCGM 101, 7.9.4.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mcuq.base.arrays import Array

GRID = 201  # probabilities in each tail at which an interval may end
BODY = 255  # probabilities across the whole distribution, for the median and the histogram
EXTREMES = 256  # values kept from each end, for the weight of the tails
MAX_CORRELATED = 100  # results whose correlations are kept


@dataclass(frozen=True)
class Summary:
    """Some trials of every result, as deviations from a fixed centre. Axis 0 is the result."""

    trials: int
    count: Array  # of the trials that did not fail
    mean: Array
    squares: Array  # about the mean
    tails: Array  # (results, 2, GRID): the two ends of each interval that has the coverage
    extremes: Array  # (results, 2, EXTREMES): the lowest values and the negated highest, ascending; inf pads
    body: Array | None
    stratified: bool  # by Sobol or Latin hypercube sampling
    products: Array | None  # sums of products of [1, the first results], over trials in which none failed

    @property
    def figures(self) -> Array:
        """Mean, u, and the ends of the symmetric and of the shortest interval, as (6, results)."""
        with np.errstate(all="ignore"):
            return figures(self.mean, np.sqrt(self.squares / (self.count - (not self.stratified))), self.tails)


def figures(mean: Array, u: Array, tails: Array) -> Array:
    shortest = (tails[:, 1] - tails[:, 0]).argmin(axis=1)
    return np.vstack([mean, u, tails[:, :, GRID // 2].T, tails[np.arange(len(tails)), :, shortest].T])


@lru_cache(maxsize=64)
def _places(count: int, first: float, last: float, number: int, stratified: bool) -> tuple[Array, Array, Array]:
    """The sorted values between which evenly spaced probabilities fall. Random points take Blom's positions."""
    p = np.linspace(first, last, number)
    rank = np.clip(p * count - 0.5 if stratified else p * (count + 0.25) - 0.625, 0, count - 1)
    below = rank.astype(np.intp)
    return below, np.minimum(below + 1, count - 1), rank - below


def _read(ordered: Array, places: tuple[Array, Array, Array]) -> Array:
    below, above, fraction = places
    low = ordered.take(below, axis=-1)
    return low + fraction * (ordered.take(above, axis=-1) - low)


def summarise(values: Array, coverage: float, with_body: bool = True, stratified: bool = False) -> Summary:
    """Summarise deviations of shape (results, trials), which it reorders. What is not finite has failed."""
    results, trials = values.shape
    with np.errstate(all="ignore"):
        mean = values.sum(axis=1) / trials
        raw = np.vecdot(values, values)
        squares = raw - trials * mean**2
        clean = np.isfinite(mean)
        products = (
            _products(values[:MAX_CORRELATED], clean[:MAX_CORRELATED].all()) if with_body or results <= 12 else None
        )
        count = np.full(results, trials)
        tails = np.full((results, 2, GRID), np.nan)
        extremes = np.full((results, 2, EXTREMES), np.inf)
        body = np.full((results, BODY), np.nan) if with_body else None
        for row in np.flatnonzero(clean & (squares < 1e-4 * raw)).tolist():  # far from the centre: two passes
            squares[row] = np.sum((values[row] - mean[row]) ** 2)

        def record(rows: Array | slice | int, ends: Array, size: int) -> None:
            tails[rows] = _read(ends, _places(size, 0, 1 - coverage, GRID, stratified))
            extremes[rows, :, : min(EXTREMES, ends.shape[-1])] = ends[..., :EXTREMES]

        kept = _kept(trials, coverage)
        if with_body or kept > trials // 8:
            values.sort(axis=1)
            record(slice(None), np.stack([values[:, :kept], -values[:, : -kept - 1 : -1]], axis=1), trials)
            if body is not None:
                body[:] = _read(values, _places(trials, 0.5 / BODY, 1 - 0.5 / BODY, BODY, stratified))
        else:
            record(slice(None), _ends(values, kept), trials)
        for row in np.flatnonzero(~clean).tolist():
            good = np.sort(values[row][np.isfinite(values[row])])
            count[row], mean[row], squares[row] = len(good), 0.0, 0.0
            tails[row], extremes[row] = np.nan, np.inf
            if len(good):
                mean[row], squares[row] = good.mean(), good.var() * len(good)
                record(row, np.stack([good, -good[::-1]]), len(good))
                if body is not None:
                    body[row] = _read(good, _places(len(good), 0.5 / BODY, 1 - 0.5 / BODY, BODY, stratified))
    tails[:, 1] = -tails[:, 1, ::-1]
    return Summary(trials, count, mean, squares, tails, extremes, body, stratified, products)


def _kept(trials: int, coverage: float) -> int:
    return min(trials, max(EXTREMES, int((1 - coverage) * trials) + 3))


def _ends(values: Array, kept: int) -> Array:
    """The lowest values of each row and the negated highest, sorted. A small sample says where to cut."""
    results, trials = values.shape
    sample = np.sort(values[:, : max(trials // 32, 512)], axis=1)
    expected = kept / trials * sample.shape[1]
    rank = min(int(expected + 3.5 * np.sqrt(expected)) + 1, sample.shape[1] - 1)
    ends = np.empty((results, 2, kept))
    for row, low, high, out in zip(values, sample[:, rank], sample[:, -1 - rank], ends, strict=True):
        for side, part in enumerate((row.compress(row <= low), row.compress(row >= high))):
            part = part if len(part) >= kept else row.copy()
            part.sort()
            out[side] = part[: -kept - 1 : -1] if side else part[:kept]
    np.negative(ends[:, 1], out=ends[:, 1])
    return ends


def _products(values: Array, clean: bool) -> Array | None:
    if len(values) < 2:
        return None
    values = values if clean else values[:, np.isfinite(values).all(axis=0)]
    sums = values.sum(axis=1)
    return np.block([[np.array([[values.shape[1]]]), sums[None]], [sums[:, None], values @ values.T]])


class Totals:
    """Summaries merged in their order."""

    def __init__(self, results: int) -> None:
        self.trials, self.stratified = 0, False
        self.count, self.mean, self.squares, self._body_count, self.blocks = np.zeros((5, results))
        self._tails = np.zeros((results, 2, GRID))
        self._body = np.zeros((results, BODY))
        self.extremes = np.full((results, 2, EXTREMES), np.inf)
        self.products: Array | None = None
        self._block_mean, self._block_squares = np.zeros((2, 6, results))

    def add(self, summary: Summary) -> None:
        count, some = summary.count, summary.count > 0
        with np.errstate(all="ignore"):
            share = np.where(some, count / (self.count + count), 0)
            step = summary.mean - self.mean
            self.squares = self.squares + summary.squares + step**2 * self.count * share  # Chan's update
            self.mean, self.count = self.mean + step * share, self.count + count
            self._tails[some] += (summary.tails * count[:, None, None])[some]
            if summary.body is not None:
                self._body[some] += (summary.body * count[:, None])[some]
                self._body_count = self._body_count + count
            if summary.products is not None:
                self.products = summary.products if self.products is None else self.products + summary.products
            self.extremes = np.sort(np.concatenate([self.extremes, summary.extremes], axis=2))[:, :, :EXTREMES]
            self.blocks = self.blocks + (count > 1)
            step = np.where(count > 1, summary.figures - self._block_mean, 0)
            self._block_mean += step / np.maximum(self.blocks, 1)
            self._block_squares += step**2 * (1 - 1 / np.maximum(self.blocks, 1))
        self.trials, self.stratified = self.trials + summary.trials, summary.stratified

    def pool(self, whole: Summary) -> None:
        """Take the quantiles from all the trials at once, where the blocks were too small for their own."""
        self._tails = whole.tails * whole.count[:, None, None]
        if whole.body is not None:
            self._body, self._body_count = whole.body * whole.count[:, None], whole.count

    @property
    def figures(self) -> Array:
        """As `Summary.figures`."""
        with np.errstate(all="ignore"):
            u = np.sqrt(self.squares / np.where(self.count > 1, self.count - (not self.stratified), np.nan))
            return figures(np.where(self.count > 0, self.mean, np.nan), u, self._tails / self.count[:, None, None])

    @property
    def errors(self) -> Array:
        """The sampling error of each figure. The ends of a shortest interval settle only as the cube root."""
        blocks = np.where(self.blocks > 1, self.blocks, np.nan)
        with np.errstate(all="ignore"):
            return np.sqrt(self._block_squares / (blocks - 1)) / blocks ** np.array([1 / 2] * 4 + [1 / 3] * 2)[:, None]

    @property
    def body(self) -> Array:
        with np.errstate(all="ignore"):
            return self._body / self._body_count[:, None]

    @property
    def covariance(self) -> Array | None:
        if self.products is None or self.products[0, 0] < 2:
            return None
        count, sums = self.products[0, 0], self.products[0, 1:]
        with np.errstate(all="ignore"):
            return (self.products[1:, 1:] - np.outer(sums, sums) / count) / (count - 1)
