"""Cheap looks at results before their indices are sampled: are they certain, linear, or in need of ranks?"""

from collections.abc import Sequence
from dataclasses import dataclass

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

_PROBES = 32
_NUDGE = 1e-4


def only_rounding(model: Evaluator, factors: Factors, spread: Array, probe: bool = True) -> Array:
    """Which results vary by rounding alone, or not at all. `spread` is their standard deviation.

    Size cannot tell, for a difference that cancels has the rounding of its terms. But a true variation barely changes
    when the draws are nudged, and rounding changes altogether.
    """
    certain = spread <= 2 * np.finfo(float).eps * np.nan_to_num(np.abs(model.nominal))
    sizes = [max(np.nan_to_num(np.abs(n.value), posinf=0).max() for n in ancestors([node])) for node in model.nodes]
    largest = np.repeat(sizes, [node.rows for node in model.nodes])
    suspect = ~certain & (spread <= 1e-10 * largest)
    if not (probe and suspect.any()):
        return certain
    feed = RandomFeed(0, 0, "origin rounding")
    with np.errstate(all="ignore"):
        draws = factors.draws(dict(enumerate(factors.draw(feed, _PROBES))))
        values = model.evaluate(draws).results
        nudged = model.evaluate({name: part * (1 + _NUDGE) for name, part in draws.items()}).results
        varied = (values != np.sort(values, axis=1)[:, _PROBES // 2, None]).sum(axis=1)
        jumped = (np.abs(nudged - values) > values.std(axis=1, keepdims=True) / 4).sum(axis=1)
    return certain | suspect & np.where(varied > 0, 4 * jumped >= varied, spread <= 1e-14 * largest)


@dataclass(frozen=True)
class Linearity:
    """How each result compares with its linear model.

    `departure` is the sine of the angle between the two, as random variables. Every index is the squared length of a
    projection of the result, or a mean of such, so no linear index is wrong by more than this.
    """

    departure: Array
    helps: Array  # as a control variate
    samples: int


class Pilot(Job[Array]):
    """A small sample of the results beside their linear model."""

    title = "Origin"
    stored_as = StoredAs("Pilot.run")

    def __init__(self, model: Evaluator, factors: Factors, linear: LinearModel, seed: int, samples: int) -> None:
        self.model, self.factors, self.linear, self.seed = model, factors, linear, seed
        self.size = 2 if model.slow else min(samples, max(16, 2**19 // model.width))
        self.slow = model.slow
        self.blocks = -(-samples // self.size)

    def run(self, block: int) -> Array:
        feed = RandomFeed(self.seed, block, "origin pilot")
        with np.errstate(all="ignore"):
            point = dict(enumerate(self.factors.draw(feed, self.size)))
            y = self.model.evaluate(self.factors.draws(point)).results
            y -= self.model.nominal[:, None]
            x = self.linear.apply(point)
            return np.array([part.sum(axis=1) for part in (x, y, x * x, y * y, x * y)])

    def measure(self, request: Request) -> Linearity:
        count = self.blocks * self.size
        with run_blocks(self, request.workers, request.progress) as blocks, np.errstate(all="ignore"):
            x, y, xx, yy, xy = sum(blocks, np.zeros((5, 1))) / count
            xx, yy, xy = xx - x * x, yy - y * y, xy - x * y
            departure = np.sqrt(np.abs(1 - (xy / xx) * (xy / yy)) * count / max(count - 2, 1))
            helps = self.linear.usable & (xx + yy - 2 * xy < yy / 4)
        return Linearity(np.where(self.linear.usable & np.isfinite(departure), departure, np.inf), helps, count)


class Ranks:
    """Turns some results into their ranks, from 0 to 1, by their quantiles at the probabilities (i + 1/2) / n."""

    def __init__(self, rows: Array, quantiles: Sequence[Sequence[float]]) -> None:
        table = np.array(quantiles)
        count = table.shape[1]
        self.rows, self.median = rows, table[:, count // 2, None]
        spread = table[:, [3 * count // 4]] - table[:, [count // 4]]
        self.spread = np.where(spread > 0, spread, np.abs(table - self.median).max(axis=1, keepdims=True))
        self.spread[self.spread == 0] = 1
        ends = np.full((len(rows), 1), np.inf)
        self.knots = self._squeezed(np.hstack([-ends, table, ends])).ravel()
        self.levels = np.tile([0, *((np.arange(count) + 0.5) / count), 1], len(rows))

    def _squeezed(self, values: Array) -> Array:
        """Each row in an interval of its own, so that one interpolation serves them all."""
        return np.arctan((values - self.median) / self.spread) + 4 * np.arange(len(values))[:, None]

    def apply(self, results: Array) -> None:
        values = results[self.rows]
        ranks = np.interp(self._squeezed(values), self.knots, self.levels)
        results[self.rows] = np.where(np.isfinite(values), ranks, np.nan)
