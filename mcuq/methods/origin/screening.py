"""Cheap looks at results before their indices are sampled: are they certain, linear, or in need of ranks?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.backends import Evaluator
from mcuq.base.arrays import Array
from mcuq.graph.node import ancestors
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.linear_model import LinearModel
from mcuq.methods.trials.loop import Job, run_blocks
from mcuq.methods.trials.request import Request
from mcuq.parallel.stored import StoredAs
from mcuq.sources.feeds import RandomFeed

_PROBES = 32  # points at which a result is tested for rounding
_NUDGE = 1e-4  # the relative change of their draws, which moves a true variation by about as little
# A spread is compared with the largest number on the way to the result.
_MAYBE_ROUNDING = 1e-10  # below this fraction of it, the result is probed
_SURELY_ROUNDING = 1e-14  # below this one, some 50 rounding units, probes that are all equal settle the matter
_JUMP = 1 / 4  # of the probes' standard deviation: far more than a nudge changes a smooth result
_JUMPING = 1 / 4  # the fraction of the varying probes that must jump

_PILOT_VALUES = 2**19  # numbers in the widest array of a pilot block, which bounds its memory
_FEWEST_IN_BLOCK = 16
MOST_BLOCK_VALUES = 2**21  # in that array, for a long log, where even so few samples would fill the memory
_SLOW_BLOCK = 2  # samples, so that the workers can share a pilot of a few calls
_CONTROL_RESIDUE = 1 / 4  # a control variate is used where it leaves less than this fraction of the variance

_ROW_SPACING = 4  # more than the range π of the arctangent, so that the rows of `Ranks` cannot overlap


def only_rounding(model: Evaluator, factors: Factors, spread: Array, probe: bool = True) -> Array:
    """Which results vary by rounding alone, or not at all. `spread` is their standard deviation, as (results,).

    Size cannot tell, for a difference that cancels has the rounding of its terms. But a true variation barely changes
    when the draws are nudged, and rounding changes altogether.
    """
    certain = spread <= 2 * np.finfo(float).eps * np.nan_to_num(np.abs(model.nominal))
    largest = _largest_intermediate(model)
    suspect = ~certain & (spread <= _MAYBE_ROUNDING * largest)
    if not (probe and suspect.any()):
        return certain
    varied, jumped = _count_jumps(model, factors)
    is_rounding = np.where(varied > 0, jumped >= _JUMPING * varied, spread <= _SURELY_ROUNDING * largest)
    return certain | (suspect & is_rounding)


def _largest_intermediate(model: Evaluator) -> Array:
    """For each result, the largest finite magnitude among the nominal values that it is computed from."""
    sizes = [
        max(np.nan_to_num(np.abs(ancestor.value), posinf=0).max() for ancestor in ancestors([node]))
        for node in model.nodes
    ]
    return np.repeat(sizes, [node.rows for node in model.nodes])


def _count_jumps(model: Evaluator, factors: Factors) -> tuple[Array, Array]:
    """For each result, how many probes differ from their median, and how many jump when their draws are nudged."""
    feed = RandomFeed(0, 0, "origin rounding")
    with np.errstate(all="ignore"):
        draws = factors.draws(dict(enumerate(factors.draw(feed, _PROBES))))
        values = model.evaluate(draws).results
        nudged = model.evaluate({name: draw * (1 + _NUDGE) for name, draw in draws.items()}).results
        median = np.sort(values, axis=1)[:, _PROBES // 2, None]
        jumps = np.abs(nudged - values) > _JUMP * values.std(axis=1, keepdims=True)
    return (values != median).sum(axis=1), jumps.sum(axis=1)


@dataclass(frozen=True)
class Linearity:
    """How each result compares with its linear model.

    `departure` is the sine of the angle between the two, as random variables. Every index is the squared length of a
    projection of the result, or a mean of such, so no linear index is wrong by more than this.
    """

    departure: Array  # (results,); infinite where it is unknown
    helps: Array  # (results,): whether the linear model is worth using as a control variate
    samples: int


class _Moments(NamedTuple):
    """Sums or means over a sample, each as (results,). x is the linear model, and y the result less its nominal value.

    A checkpoint holds the sums as the rows of one plain array, in this order.
    """

    x: Array
    y: Array
    xx: Array
    yy: Array
    xy: Array


class Pilot(Job[Array]):
    """A small sample of the results beside their linear model."""

    title = "Origin"
    stored_as = StoredAs("Pilot.run")

    def __init__(self, model: Evaluator, factors: Factors, linear: LinearModel, seed: int, samples: int) -> None:
        self.model = model
        self.factors = factors
        self.linear = linear
        self.seed = seed
        self.slow = model.slow
        self.size = _SLOW_BLOCK if model.slow else min(samples, max(_FEWEST_IN_BLOCK, _PILOT_VALUES // model.width))
        self.size = min(self.size, max(MOST_BLOCK_VALUES // model.width, 1))
        self.blocks = math.ceil(samples / self.size)

    def run(self, block: int) -> Array:
        """The sums of `_Moments` over one block, as (5, results)."""
        feed = RandomFeed(self.seed, block, "origin pilot")
        with np.errstate(all="ignore"):
            point = dict(enumerate(self.factors.draw(feed, self.size)))
            y = self.model.evaluate(self.factors.draws(point)).results
            y -= self.model.nominal[:, None]
            x = self.linear.apply(point)
            return np.array([term.sum(axis=1) for term in _Moments(x=x, y=y, xx=x * x, yy=y * y, xy=x * y)])

    def measure(self, request: Request) -> Linearity:
        """Run the sample, and compare each result with its linear model."""
        samples = self.blocks * self.size
        with run_blocks(self, request.workers, request.progress) as blocks, np.errstate(all="ignore"):
            sums = sum(blocks, np.zeros((len(_Moments._fields), 1)))
            return _linearity(_Moments(*(sums / samples)), samples, self.linear.usable)


def _linearity(means: _Moments, samples: int, usable: Array) -> Linearity:
    """The departure is √(1 - r²) for the correlation r, allowing for the two degrees of freedom that a line takes."""
    variance_x = means.xx - means.x * means.x
    variance_y = means.yy - means.y * means.y
    covariance = means.xy - means.x * means.y
    r_squared = (covariance / variance_x) * (covariance / variance_y)
    departure = np.sqrt(np.abs(1 - r_squared) * samples / max(samples - 2, 1))
    variance_of_difference = variance_x + variance_y - 2 * covariance
    return Linearity(
        departure=np.where(usable & np.isfinite(departure), departure, np.inf),
        helps=usable & (variance_of_difference < _CONTROL_RESIDUE * variance_y),
        samples=samples,
    )


class Ranks:
    """Turns some results into their ranks, from 0 to 1, by their quantiles at the probabilities (i + 1/2) / n."""

    def __init__(self, rows: Array, quantiles: Sequence[Sequence[float]]) -> None:
        table = np.array(quantiles)  # (rows, n)
        count = table.shape[1]
        self.rows = rows
        self.median = table[:, count // 2, None]
        # The scale is the interquartile range; or else the largest deviation; or else 1.
        spread = table[:, [3 * count // 4]] - table[:, [count // 4]]
        self.spread = np.where(spread > 0, spread, np.abs(table - self.median).max(axis=1, keepdims=True))
        self.spread[self.spread == 0] = 1
        ends = np.full((len(rows), 1), np.inf)
        self.knots = self._squeezed(np.hstack([-ends, table, ends])).ravel()
        self.levels = np.tile([0, *((np.arange(count) + 0.5) / count), 1], len(rows))

    def _squeezed(self, values: Array) -> Array:
        """Each row in an interval of its own, so that one interpolation serves them all."""
        return np.arctan((values - self.median) / self.spread) + _ROW_SPACING * np.arange(len(values))[:, None]

    def apply(self, results: Array) -> None:
        """Replace the chosen rows of `results`, which is (results, trials), in place."""
        values = results[self.rows]
        ranks = np.interp(self._squeezed(values), self.knots, self.levels)
        results[self.rows] = np.where(np.isfinite(values), ranks, np.nan)
