"""Sobol indices and Shapley effects from pairs of points, A and B, between which the factors are swapped.

With D = f(B) - f(A), and d the change of f when some factors of A are drawn afresh:

    variance   D² / 2
    total      d² / 2 for one factor (Jansen 1999)
    first      d (D - d / 2) for one factor
    Shapley    a factor's mean step in d² / 2, as the factors are swapped in turn (Goda 2021)

For independent factors d D / 2 takes the place of d² / 2, which averages each order with its reverse at no cost.
The Shapley terms of every pair add up to its variance term, so the shares sum to 1 without any scaling.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from mcuq.backends import Evaluation, Evaluator
from mcuq.base.arrays import Array
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.lattice import MAX_DIMENSION, REPLICATES, lattice_points
from mcuq.methods.origin.linear_model import FIRST, SHAPLEY, TOTAL, LinearModel, subset_weights
from mcuq.methods.origin.screening import Ranks
from mcuq.methods.trials.loop import Job
from mcuq.parallel.stored import StoredAs
from mcuq.sources.feeds import Feed, PointFeed, RandomFeed
from mcuq.sources.streams import stream

T_95 = 2.1314  # Student's t for the 15 degrees of freedom of the replicates
_NARROW = 1000  # numbers a trial, up to which many orders share one array
_TILE_VALUES = 1 << 18
_TERM_VALUES = 1 << 20


@dataclass(frozen=True)
class Estimates:
    """`indices` and their 95 % `margins` are (3, factors, results); NaN where they do not exist."""

    indices: Array
    margins: Array
    variance: Array
    variance_margin: Array
    samples: int
    kept: Array  # the pairs in which no evaluation of the result failed

    @property
    def widest(self) -> Array:
        return self.margins.max(axis=(0, 1))


@dataclass(frozen=True)
class _State:
    """The model at one point. `response` holds the results, and under them any control variates."""

    point: Mapping[int, Array]
    evaluation: Evaluation
    response: Array


class PickFreeze(Job[tuple[Array, Array, Array]]):
    """A task has `segments` runs of `size` pairs. Each segment has one order of the factors and feeds one replicate."""

    title = "Origin"
    stored_as = StoredAs("PickFreeze.run")

    def __init__(self, model: Evaluator, factors: Factors, seed: int, shapley: bool = True) -> None:
        self.model, self.factors, self.seed = model, factors, seed
        self.subsets = shapley and len(factors) <= (3 if model.slow else 4)
        self.chains = shapley and not self.subsets
        self.kinds = 3 if shapley else 2  # of index
        self.quasi_random = 2 * factors.dimension <= MAX_DIMENSION
        narrow = model.work() <= _NARROW and not model.slow
        self.segments = 1 if not narrow else 4 * REPLICATES if self.chains else REPLICATES
        self.size = self.blocks = 0
        self.slow = model.slow
        self.linear: LinearModel | None = None
        self.controlled = np.zeros(0, dtype=np.intp)
        self.ranks: Ranks | None = None

    def control(self, linear: LinearModel, chosen: Array) -> None:
        """Sample these results only for how they differ from their linear model."""
        if chosen.any():
            self.linear, self.controlled = linear, np.flatnonzero(chosen)

    @property
    def evaluations(self) -> int:
        """Of the model or a part of it, for one pair."""
        count = len(self.factors)
        further = max(2**count - 2 - count, 0) if self.subsets else (count - 1) * self.chains
        return 2 + count + len(self.factors.tie_of) + further

    @property
    def work(self) -> float:
        """About how many numbers one pair takes to compute."""
        model, names = self.model, self.factors.names
        singles = sum(model.work([name]) for name in names)
        rest = self.evaluations - 2 - len(names)
        further = singles if self.chains and self.segments == 1 and not self.factors.ties else rest * model.work()
        drawing = 6 * self.factors.dimension
        return drawing + 2 * model.work() + singles + further + 8 * model.results * self.evaluations

    def allow(self, pairs: float) -> None:
        """Lay out the tasks for so many pairs at most, but for one in each replicate at least."""
        model, batch = self.model, max(self.segments, REPLICATES)
        tile = min(_TILE_VALUES / model.width, _TERM_VALUES / (model.results * len(self.factors)), 4096)
        most = min(pairs / 256, 256) if model.slow else min(max(max(tile, 16) / self.segments, 4), 256)
        self.size = 2 ** int(np.log2(max(min(most, pairs / batch), 1)))
        self.blocks = max(int(pairs / (batch * self.size)), 1) * batch // self.segments

    def run(self, task: int) -> tuple[Array, Array, Array]:
        """Sums over each segment: of the terms (3, factors, results), of the variance term, and of the pairs kept."""
        results = self.model.results
        with np.errstate(all="ignore"):
            terms, variance = self._terms(task)
            failed = ~np.isfinite(variance[:results] + terms[:, :, :results].sum(axis=(0, 1)))
            if failed.any():
                terms[:, :, :results][:, :, failed] = variance[:results][failed] = 0
            sums = [part.reshape(*part.shape[:-1], -1, self.size).sum(axis=-1) for part in (terms, variance, ~failed)]
            if self.linear is not None:
                for part, exact in zip(sums, (self.linear.effects, self.linear.variance), strict=False):
                    part[..., self.controlled, :] += (
                        self.size * exact[..., self.controlled, None] - part[..., results:, :]
                    )
        return sums[0][:, :, :results], sums[1][:results], sums[2]

    def gather(self, tasks: Iterator[tuple[Array, Array, Array]], enough: Callable[[Estimates], bool]) -> Estimates:
        """Add up the tasks in order, until they end or the estimates are good enough."""
        shape = (self.model.results, REPLICATES)
        terms, variance, kept = np.zeros((self.kinds, len(self.factors), *shape)), np.zeros(shape), np.zeros(shape)
        done, next_look = 0, 1
        for task in tasks:
            for total, part in zip((terms, variance, kept), task, strict=True):
                if self.segments == 1:
                    total[..., done % REPLICATES] += part[..., 0]
                else:
                    total += part.reshape(*part.shape[:-1], -1, REPLICATES).sum(axis=-2)
            done += self.segments
            if done >= next_look * REPLICATES and done % REPLICATES == 0:
                rounds = done // REPLICATES
                next_look = 2 * rounds if self.quasi_random else rounds + 1 + rounds // 4
                if enough(estimates := _estimate(terms, variance, kept, done * self.size)):
                    return estimates
        return _estimate(terms, variance, kept, done * self.size)

    def _points(self, task: int) -> tuple[list[Array], list[Array]]:
        feeds: list[Feed]
        if self.quasi_random:
            segments = range(task * self.segments, (task + 1) * self.segments)
            feeds = [PointFeed(lattice_points(2 * self.factors.dimension, self.seed, segments, self.size))] * 2
        else:
            feeds = [RandomFeed(self.seed, task, f"origin {side}") for side in "AB"]
        pairs = self.segments * self.size
        held = self.factors.scales(feeds[0], pairs)
        return self.factors.draw(feeds[0], pairs, held), self.factors.draw(feeds[1], pairs, held)

    def _move(self, part: Mapping[int, Array], start: _State | None = None) -> _State:
        """The state after these factors have changed."""
        evaluation = self.model.evaluate(self.factors.draws(part), start.evaluation if start else None)
        response = evaluation.results
        if self.ranks is not None:
            self.ranks.apply(response)
        if self.linear is not None:
            change = {i: part[i] - start.point[i] for i in part} if start else part
            control = self.linear.apply(change)[self.controlled]
            response = np.vstack([response, control + start.response[len(response) :] if start else control])
        return _State({**start.point, **part} if start else part, evaluation, response)

    def _terms(self, task: int) -> tuple[Array, Array]:
        factors, count = self.factors, len(self.factors)
        a, b = self._points(task)
        end = self._move(dict(enumerate(b))).response
        base = self._move(dict(enumerate(a)))
        whole = end - base.response
        half, variance = whole / 2, whole * whole / 2
        terms = np.zeros((self.kinds, count, *whole.shape))

        def change(mask: Array) -> Array:
            part = factors.swap(a, b, mask[:, None], np.flatnonzero(mask).tolist())
            return self._move(part, base).response - base.response

        def worth(step: Array) -> Array:
            return step * step / 2 if factors.ties else step * half

        def credit(mask: Array, value: Array) -> None:
            inside, outside = subset_weights(count)[:, mask.sum()]
            terms[SHAPLEY] += np.where(mask, inside, outside)[:, None, None] * value

        for i, only in enumerate(np.eye(count, dtype=bool)):
            step = change(only)
            terms[TOTAL, i] = step * step / 2
            if self.subsets and count > 1:
                credit(only, worth(step))
            if i in factors.tie_of:
                step = self._move(factors.borrow(a, b, i), base).response - base.response
                terms[FIRST, i] = step * (whole - step / 2)
            else:
                terms[FIRST, i] = step * whole - terms[TOTAL, i]
        if self.subsets:
            for mask in map(np.array, product([False, True], repeat=count)):
                if mask.all() or mask.sum() > 1:
                    credit(mask, variance if mask.all() else worth(change(mask)))
        elif self.chains:
            orders, segments = self._orders(task), np.arange(self.segments)
            places, by_segment = np.argsort(orders, axis=0), terms[SHAPLEY].reshape(count, -1, self.segments, self.size)
            state, before = base, np.zeros_like(whole)
            for place, movers in enumerate(orders):
                after = variance
                if place < count - 1:
                    state = self._move(factors.swap(a, b, places <= place, sorted(set(movers.tolist()))), state)
                    after = worth(state.response - base.response)
                by_segment[movers, :, segments] = (after - before).reshape(-1, self.segments, self.size).swapaxes(0, 1)
                before = after
        return terms, variance

    def _orders(self, task: int) -> Array:
        """An order of the factors for each segment, as (places, segments)."""
        rounds, replicates = np.divmod(task * self.segments + np.arange(self.segments), REPLICATES)
        mirror = 2 if self.factors.ties else 1  # each order is followed by its reverse, where that is not free
        each = np.tile(np.arange(len(self.factors)), (REPLICATES, 1))
        drawn = {
            n: stream(self.seed, "origin order", n).permuted(each, axis=1) for n in set((rounds // mirror).tolist())
        }
        pairs = zip(rounds.tolist(), replicates.tolist(), strict=True)
        return np.array([drawn[n // mirror][r, :: -1 if n % mirror else 1] for n, r in pairs]).T


def _estimate(terms: Array, variance: Array, kept: Array, samples: int) -> Estimates:
    """Ratios of sums, with the delta method's errors over the replicates (the last axis)."""
    with np.errstate(all="ignore"):
        total = variance.sum(axis=-1)
        usable = (total > 0) & np.isfinite(total) & (kept.sum(axis=-1) >= REPLICATES)
        indices = np.where(usable, terms.sum(axis=-1) / total, np.nan)
        factor = T_95 * np.sqrt(REPLICATES)
        margins = np.array(
            [(t - i[..., None] * variance).std(axis=-1, ddof=1) for t, i in zip(terms, indices, strict=True)]
        )
        spread = factor * variance.std(axis=-1, ddof=1) / samples
        return Estimates(
            indices, factor * margins / total, total / kept.sum(axis=-1), spread, samples, kept.sum(axis=-1)
        )
