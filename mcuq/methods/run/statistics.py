"""Statistics of the trials that merge block by block, so that memory does not grow with their number.

Quantiles are merged as distribution functions. The scatter between blocks gives the sampling errors, as in
JCGM 101, 7.9.4.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.backends.sorting import NUMPY_SORTER, Sorter
from mcuq.base.arrays import Array
from mcuq.methods.run import quantiles
from mcuq.methods.run.merging import MergedGrids
from mcuq.methods.run.quantiles import BODY, EXTREMES, GRID, HIGH, LOW, SYMMETRIC

MAX_CORRELATED = 100  # results whose correlations are kept; the cost grows as their square
_ALWAYS_CORRELATED = 12  # so few results cost little, and their correlations come from blocks without a body too
_CANCELLATION = 1e-4  # a sum of squares that is less than this share of its raw sum has lost four digits
_SELECTION_DIVISOR = 8  # the ends are selected while each is within an eighth of the trials; otherwise all are sorted

# The scatter between blocks gives the error of a quantile only where the distribution is smooth about it. It is not
# taken to be so where that error is this many times what the merged quantiles allow, or where these are this many
# times as steep on one side as on the other.
_ROUGH_RATIO = 4
_REACH = 2  # standard deviations of the probability below a quantile, over which that steepness is taken


class Statistics(NamedTuple):
    """What Monte Carlo reports (JCGM 101, 7.6 and 7.7), or the sampling error of that. Each field is (results,)."""

    mean: Array
    u: Array
    low: Array  # of the probabilistically symmetric interval
    high: Array
    shortest_low: Array
    shortest_high: Array

    def shifted(self, offset: Array) -> "Statistics":
        """The statistics of the values plus an offset (results,)."""
        return Statistics(
            mean=self.mean + offset,
            u=self.u,
            low=self.low + offset,
            high=self.high + offset,
            shortest_low=self.shortest_low + offset,
            shortest_high=self.shortest_high + offset,
        )


# A sampling error falls as the number of blocks to this power. The width of an interval is flat about the shortest,
# so the ends of that one settle only as the cube root.
_CONVERGENCE = np.array([1 / 3 if name.startswith("shortest") else 1 / 2 for name in Statistics._fields])


def _statistics(mean: Array, u: Array, tails: Array) -> Statistics:
    """The symmetric and the shortest interval are picked from the `tails` (results, 2, GRID)."""
    lows = tails[:, LOW]
    highs = tails[:, HIGH]
    shortest = (np.arange(len(tails)), (highs - lows).argmin(axis=1))
    return Statistics(mean, u, lows[:, SYMMETRIC], highs[:, SYMMETRIC], lows[shortest], highs[shortest])


def _variance_divisor(count: Array, stratified: bool) -> Array:
    """Bessel's n - 1 allows for the error of the mean, which stratified points all but remove."""
    return count if stratified else count - 1


@dataclass(frozen=True)
class Summary:
    """Some trials of every result, as deviations from a fixed centre.

    Checkpoints store this class by its name, and its fields by their names and order. None of these may change.
    """

    trials: int
    count: Array  # (results,): the trials that did not fail
    mean: Array  # (results,)
    squares: Array  # (results,): the sum of squares about the mean
    tails: Array  # (results, 2, GRID): the two ends of each interval that has the coverage
    extremes: Array  # (results, 2, EXTREMES): the lowest values and the negated highest, ascending; inf pads
    body: Array | None  # (results, BODY): quantiles across the whole distribution
    stratified: bool  # by Sobol or Latin hypercube sampling
    products: Array | None  # sums of products of [1, the first results], over trials in which none failed

    @property
    def statistics(self) -> Statistics:
        with np.errstate(all="ignore"):
            u = np.sqrt(self.squares / _variance_divisor(self.count, self.stratified))
            return _statistics(self.mean, u, self.tails)


def summarise(
    values: Array, coverage: float, with_body: bool = True, stratified: bool = False, sorter: Sorter = NUMPY_SORTER
) -> Summary:
    """Summarise deviations of shape (results, trials), which it reorders. What is not finite has failed."""
    results, trials = values.shape
    with np.errstate(all="ignore"):
        mean, squares = _moments(values)
        complete = np.isfinite(mean)  # no trial of the result failed
        products = None
        if with_body or results <= _ALWAYS_CORRELATED:  # before sorting parts the results of a trial
            products = _products(values[:MAX_CORRELATED], bool(complete[:MAX_CORRELATED].all()))

        kept = quantiles.values_per_end(trials, coverage)
        if with_body or kept > trials // _SELECTION_DIVISOR:
            sorter.sort(values)
            ends = quantiles.ends_of_sorted(values, kept)
        else:
            ends = quantiles.select_ends(values, kept, sorter)
        summary = Summary(
            trials=trials,
            count=np.full(results, trials),
            mean=mean,
            squares=squares,
            tails=quantiles.interval_ends(ends, trials, coverage, stratified),
            extremes=_extremes(ends),
            body=quantiles.body_quantiles(values, stratified) if with_body else None,
            stratified=stratified,
            products=products,
        )
        for row in np.flatnonzero(~complete).tolist():
            _leave_out_failures(summary, row, values[row], coverage, sorter)
    return summary


def _moments(values: Array) -> tuple[Array, Array]:
    """The mean of each row, and its sum of squares about the mean."""
    trials = values.shape[1]
    mean = values.sum(axis=1) / trials
    raw_squares = np.vecdot(values, values)
    squares = raw_squares - trials * mean**2
    # That difference cancels for a row that lies far from the centre, so such a row gets a second pass.
    for row in np.flatnonzero(np.isfinite(mean) & (squares < _CANCELLATION * raw_squares)).tolist():
        squares[row] = np.sum((values[row] - mean[row]) ** 2)
    return mean, squares


def _extremes(ends: Array) -> Array:
    """The ends (..., 2, kept), cut or padded to (..., 2, EXTREMES)."""
    extremes = np.full((*ends.shape[:-1], EXTREMES), np.inf)
    extremes[..., : min(EXTREMES, ends.shape[-1])] = ends[..., :EXTREMES]
    return extremes


def _leave_out_failures(summary: Summary, row: int, values: Array, coverage: float, sorter: Sorter) -> None:
    """Write one row of the summary again, from those of its values (trials,) that are finite."""
    ordered = values[np.isfinite(values)]
    sorter.sort(ordered[None])
    count = len(ordered)
    summary.count[row] = count
    if not count:
        summary.mean[row] = 0.0
        summary.squares[row] = 0.0
        summary.tails[row] = np.nan
        summary.extremes[row] = np.inf
        return
    ends = quantiles.ends_of_sorted(ordered, count)
    summary.mean[row] = ordered.mean()
    summary.squares[row] = ordered.var() * count
    summary.tails[row] = quantiles.interval_ends(ends, count, coverage, summary.stratified)
    summary.extremes[row] = _extremes(ends)
    if summary.body is not None:
        summary.body[row] = quantiles.body_quantiles(ordered, summary.stratified)


def _products(values: Array, complete: bool) -> Array | None:
    """The matrix [[n, Σy], [Σy, Σyyᵀ]] over the n trials in which no result failed, or None for a single result."""
    if len(values) < 2:
        return None
    if not complete:
        values = values[:, np.isfinite(values).all(axis=0)]
    sums = values.sum(axis=1)
    return np.block([[np.array([[values.shape[1]]]), sums[None]], [sums[:, None], values @ values.T]])


class Totals:
    """Summaries merged in their order. The public arrays are as those of a `Summary`."""

    def __init__(self, results: int, coverage: float, sorter: Sorter = NUMPY_SORTER) -> None:
        self.coverage = coverage
        self._sorter = sorter
        self.trials = 0
        self.stratified = False
        self.count = np.zeros(results)
        self.mean = np.zeros(results)
        self.squares = np.zeros(results)
        self.extremes = np.full((results, 2, EXTREMES), np.inf)
        self.products: Array | None = None
        self._tails = MergedGrids(2 * results, GRID, cut_off=True, sorter=sorter)  # both run inwards
        self._body = MergedGrids(results, BODY, cut_off=False, sorter=sorter)
        # The mean and the sum of squares of each statistic over the blocks, as (statistics, results).
        self._blocks = np.zeros(results)
        self._block_mean = np.zeros((len(Statistics._fields), results))
        self._block_squares = np.zeros_like(self._block_mean)

    def add(self, summary: Summary) -> None:
        with np.errstate(all="ignore"):
            self._add_moments(summary)
            self._add_quantiles(summary)
            self._add_scatter(summary)
        self.trials += summary.trials
        self.stratified = summary.stratified

    def _add_moments(self, summary: Summary) -> None:
        """The pairwise update of Chan, Golub and LeVeque (1979)."""
        share = np.where(summary.count > 0, summary.count / (self.count + summary.count), 0)
        step = summary.mean - self.mean
        self.squares = self.squares + summary.squares + step**2 * self.count * share
        self.mean = self.mean + step * share
        self.count = self.count + summary.count
        if summary.products is not None:
            self.products = summary.products if self.products is None else self.products + summary.products

    def _add_quantiles(self, summary: Summary) -> None:
        self._add_grids(summary)
        # Of two ascending rows, one reversed, the lesser of each pair make up the lower half of both (Batcher, 1968).
        self.extremes = np.sort(np.minimum(self.extremes, summary.extremes[:, :, ::-1]))

    def _add_grids(self, summary: Summary) -> None:
        self._tails.add(quantiles.mirror_high(summary.tails).reshape(-1, GRID))
        if summary.body is not None:
            self._body.add(np.where(summary.count[:, None] > 0, summary.body, np.nan))

    def _add_scatter(self, summary: Summary) -> None:
        """Welford's update, with each block's statistics as one observation. A block needs two trials to have a u."""
        usable = summary.count > 1
        self._blocks = self._blocks + usable
        blocks = np.maximum(self._blocks, 1)
        step = np.where(usable, np.array(summary.statistics) - self._block_mean, 0)
        self._block_mean += step / blocks
        self._block_squares += step**2 * (1 - 1 / blocks)

    def pool(self, whole: Summary) -> None:
        """Take the quantiles from all the trials at once, where the blocks were too small for their own."""
        self._tails = MergedGrids(2 * len(self.count), GRID, cut_off=True, sorter=self._sorter)
        self._body = MergedGrids(len(self.count), BODY, cut_off=False, sorter=self._sorter)
        self._add_grids(whole)

    @property
    def statistics(self) -> Statistics:
        """The statistics of all the trials so far. They are NaN where the trials are too few."""
        with np.errstate(all="ignore"):
            mean = np.where(self.count > 0, self.mean, np.nan)
            divisor = np.where(self.count > 1, _variance_divisor(self.count, self.stratified), np.nan)
            return _statistics(mean, np.sqrt(self.squares / divisor), self.tails)

    @property
    def errors(self) -> Statistics:
        """The sampling error of each statistic, from its standard deviation between the blocks (JCGM 101, 7.9.4)."""
        blocks = np.where(self._blocks > 1, self._blocks, np.nan)
        with np.errstate(all="ignore"):
            scatter = Statistics(*np.sqrt(self._block_squares / (blocks - 1)))
            errors = Statistics(*(np.array(scatter) / blocks ** _CONVERGENCE[:, None]))
            tails = self.tails
            return errors._replace(
                low=self._error_of_end(tails[:, LOW], errors.low, scatter.low),
                high=self._error_of_end(tails[:, HIGH], errors.high, scatter.high),
            )

    def _error_of_end(self, tail: Array, error: Array, scatter: Array) -> Array:
        """The `error` of an end of the symmetric interval, corrected where there is a gap near it.

        Blocks that fall on both sides of a gap scatter widely, though all the trials together may leave no doubt of the
        side; and an end that is on the gap does not settle at all. There the error is read from the `tail`
        (results, GRID): it is how far the end moves as the probability below it moves by its binomial error
        (Woodruff, 1952). It is never more than the `scatter` of single blocks.
        """
        p = (1 - self.coverage) / 2
        reach = _REACH * np.sqrt(p * (1 - p) / np.maximum(self.count, 1)) / p * SYMMETRIC  # in steps of the grid
        steps = np.clip(np.ceil(reach), 1, SYMMETRIC).astype(np.intp)
        rows = np.arange(len(tail))
        sides = np.abs([tail[rows, SYMMETRIC + side * steps] - tail[:, SYMMETRIC] for side in (-1, 1)])
        from_tail = sides.max(axis=0) * (reach / steps) / _REACH
        is_lopsided = sides.max(axis=0) > _ROUGH_RATIO * sides.min(axis=0)
        is_rough = is_lopsided | (error > _ROUGH_RATIO * from_tail)
        return np.where(is_rough, np.minimum(from_tail, scatter), error)

    @property
    def tails(self) -> Array:
        """The two ends (results, 2, GRID) of each interval that has the coverage."""
        return quantiles.mirror_high(self._tails.quantiles.reshape(-1, 2, GRID))

    @property
    def body(self) -> Array:
        """The quantiles (results, BODY), from the blocks that have them."""
        return self._body.quantiles

    @property
    def covariance(self) -> Array | None:
        """The covariance matrix of the first MAX_CORRELATED results."""
        if self.products is None:
            return None
        count = self.products[0, 0]
        if count < 2:
            return None
        sums = self.products[0, 1:]
        with np.errstate(all="ignore"):
            return (self.products[1:, 1:] - np.outer(sums, sums) / count) / (count - 1)
