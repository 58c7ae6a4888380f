"""The model at pairs of points, A and B, and at the points between them that the estimators need."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from mcuq.backends import Evaluation, Evaluator
from mcuq.base.arrays import Array
from mcuq.methods.origin import estimators
from mcuq.methods.origin.estimators import FIRST, SHAPLEY, TOTAL, Sums
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.linear_model import LinearModel
from mcuq.methods.origin.screening import Ranks


@dataclass(frozen=True)
class Control:
    """Control variates: some results are sampled only for how they differ from their linear model."""

    linear: LinearModel
    results: Array  # the numbers of those results


@dataclass(frozen=True)
class Response:
    """What is analysed: each result or its rank, and under them any control variates."""

    model: Evaluator
    factors: Factors
    ranks: Ranks | None
    control: Control | None

    @property
    def count(self) -> int:
        return self.model.results + (0 if self.control is None else len(self.control.results))

    def evaluate(self, draws: Mapping[int, Array], start: Evaluation | None) -> Evaluation:
        """The results when some factors take these draws. Only what they reach is evaluated again."""
        evaluation = self.model.evaluate(self.factors.draws(draws), start)
        if self.ranks is not None:
            self.ranks.apply(evaluation.results)
        return evaluation


@dataclass(frozen=True)
class _State:
    """The model at one point."""

    point: Mapping[int, Array]  # the draws of each factor
    evaluation: Evaluation
    step: Array  # (responses, segments, pairs of a segment): from A to this point


class Pairs:
    """Some segments of pairs, and the steps from A that the `add_` methods take. `sums` turns those into terms.

    The Shapley terms of every pair add up to its variance term, so the shares sum to 1 without any scaling.
    """

    def __init__(self, response: Response, a: list[Array], b: list[Array], segments: int) -> None:
        self._response = response
        self._factors = response.factors
        self._a = a
        self._b = b
        self._linear_steps: dict[int, Array] = {}  # of the control variates, as each factor goes from A to B
        at_a = dict(enumerate(a))
        no_step = np.broadcast_to(0.0, (response.count, segments, a[0].shape[1] // segments))
        self._at_a = _State(at_a, response.evaluate(at_a, None), no_step)
        self._whole = self._moved(self._at_a, dict(enumerate(b))).step

        self._singles: list[Array] = []
        self._borrowed: dict[int, Array] = {}  # for each correlated factor
        self._subsets: list[tuple[Array, Array]] = []  # each with the mask of its factors
        self._walk: list[Array] = []  # after each place of the orders
        self._orders: Array | None = None

    def add_sobol_steps(self) -> None:
        """Swap each factor alone."""
        for factor, only in enumerate(np.eye(len(self._factors), dtype=bool)):
            self._singles.append(self._swapping(only))
            if factor in self._factors.tie_of:
                self._borrowed[factor] = self._moved(self._at_a, self._factors.borrow(self._a, self._b, factor)).step

    def add_all_subsets(self) -> None:
        """Swap each subset in Shapley's sum. Those of one factor are taken from `add_sobol_steps`."""
        for members in product([False, True], repeat=len(self._factors)):
            subset = np.array(members)
            if subset.all():
                self._subsets.append((subset, self._whole))
            elif subset.sum() == 1:
                self._subsets.append((subset, self._singles[members.index(True)]))
            elif subset.any():
                self._subsets.append((subset, self._swapping(subset)))

    def add_walk(self, orders: Array) -> None:
        """Walk from A to B one factor at a time, so that each can be given the worth that it adds (Goda 2021).

        `orders` is (places, segments): each segment takes the factors in an order of its own.
        """
        self._orders = orders
        places = np.argsort(orders, axis=0)  # (factors, segments)
        state = self._at_a
        for place, movers in enumerate(orders[:-1]):
            draws = self._factors.swap(self._a, self._b, places <= place, sorted(set(movers.tolist())))
            state = self._moved(state, draws)
            self._walk.append(state.step)
        self._walk.append(self._whole)

    def sums(self, kinds: int) -> Sums:
        """The terms of each response, summed over each segment. A result leaves out the pairs in which it failed."""
        results = self._response.model.results
        _, segments, size = self._whole.shape
        terms, variance = self._terms(kinds)
        if np.isfinite(terms).all() and np.isfinite(variance).all():
            return Sums(terms, variance, np.full((results, segments), size))

        steps = [self._whole, *self._singles, *self._borrowed.values(), *self._walk]
        steps += [step for _, step in self._subsets]
        failed = np.zeros((results, segments, size), dtype=bool)
        for step in steps:
            failed |= ~np.isfinite(step[:results] ** 2)
        for step in steps:
            step[:results][failed] = 0
        return Sums(*self._terms(kinds), np.count_nonzero(~failed, axis=-1))

    def _terms(self, kinds: int) -> tuple[Array, Array]:
        """Those of the indices, as (kinds, factors, responses, segments), and those of the variance."""
        whole = self._whole
        variance = estimators.variance_term(whole)
        terms = np.zeros((kinds, len(self._factors), *variance.shape))
        for factor, step in enumerate(self._singles):
            terms[TOTAL, factor] = estimators.total_term(step)
            terms[FIRST, factor] = estimators.first_order_term(self._borrowed.get(factor, step), whole)

        independent = not self._factors.ties
        for subset, step in self._subsets:
            worth = estimators.subset_worth(step, whole, independent)
            terms[SHAPLEY] += estimators.subset_weights(subset)[:, None, None] * worth
        if self._orders is not None:
            worths = [estimators.subset_worth(step, whole, independent) for step in self._walk]
            gains = np.diff(worths, axis=0, prepend=0)  # (places, responses, segments)
            terms[SHAPLEY][self._orders, :, np.arange(self._orders.shape[1])] = gains.swapaxes(1, 2)
        return terms, variance

    def _swapping(self, subset: Array) -> Array:
        """The step d from A, when the factors that the mask marks are drawn afresh."""
        draws = self._factors.swap(self._a, self._b, subset[:, None], np.flatnonzero(subset).tolist())
        return self._moved(self._at_a, draws).step

    def _moved(self, start: _State, draws: Mapping[int, Array]) -> _State:
        """The state after some factors take new draws."""
        evaluation = self._response.evaluate(draws, start.evaluation)
        results = len(evaluation.results)
        step = np.empty(start.step.shape)
        by_pair = step.reshape(len(step), -1)  # a view, so it writes to the step
        np.subtract(evaluation.results, self._at_a.evaluation.results, out=by_pair[:results])
        if (control := self._response.control) is not None:
            variates = start.step[results:]
            for factor, drawn in draws.items():
                change = self._linear_step(control, factor, start.point[factor], drawn)
                variates = np.add(variates, change.reshape(variates.shape), out=step[results:])
        return _State({**start.point, **draws}, evaluation, step)

    def _linear_step(self, control: Control, factor: int, before: Array, after: Array) -> Array:
        """What a move of one factor adds to the control variates. The move from A to B recurs, and so is kept."""
        is_whole_way = before is self._a[factor] and after is self._b[factor]
        if is_whole_way and factor in self._linear_steps:
            return self._linear_steps[factor]
        step = control.linear.apply({factor: after - before})[control.results]
        if is_whole_way:
            self._linear_steps[factor] = step
        return step
