"""The model at pairs of points, A and B, and at the points between them that the estimators need."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from mcuq.backends import Evaluation, Evaluator
from mcuq.base.arrays import Array
from mcuq.methods.origin import estimators
from mcuq.methods.origin.estimators import FIRST, SHAPLEY, TOTAL
from mcuq.methods.origin.factors import Factors
from mcuq.methods.origin.linear_model import LinearModel
from mcuq.methods.origin.screening import Ranks


@dataclass(frozen=True)
class Control:
    """Control variates: some results are sampled only for how they differ from their linear model."""

    linear: LinearModel
    results: Array  # the numbers of those results


@dataclass(frozen=True)
class State:
    """The model at one point."""

    point: Mapping[int, Array]  # the draws of each factor
    evaluation: Evaluation
    response: Array  # (responses, pairs): the results, and under them any control variates


@dataclass(frozen=True)
class Response:
    """What is analysed: each result or its rank, and any control variates."""

    model: Evaluator
    factors: Factors
    ranks: Ranks | None
    control: Control | None

    def at(self, point: list[Array]) -> State:
        """The state at a whole point."""
        draws = dict(enumerate(point))
        evaluation = self._evaluate(draws, None)
        response = evaluation.results
        if self.control is not None:
            response = np.vstack([response, self.control.linear.apply(draws)[self.control.results]])
        return State(draws, evaluation, response)

    def moved(self, start: State, draws: Mapping[int, Array]) -> State:
        """The state after some factors take new draws. Only what they reach is evaluated again."""
        evaluation = self._evaluate(draws, start.evaluation)
        response = evaluation.results
        if self.control is not None:
            changes = {factor: draws[factor] - start.point[factor] for factor in draws}
            variates = self.control.linear.apply(changes)[self.control.results] + start.response[len(response) :]
            response = np.vstack([response, variates])
        return State({**start.point, **draws}, evaluation, response)

    def _evaluate(self, draws: Mapping[int, Array], start: Evaluation | None) -> Evaluation:
        evaluation = self.model.evaluate(self.factors.draws(draws), start)
        if self.ranks is not None:
            self.ranks.apply(evaluation.results)
        return evaluation


class Pairs:
    """Some pairs of points and their terms, as (kinds, factors, responses, pairs), which the `add_` methods fill.

    The Shapley terms of every pair add up to its variance term, so the shares sum to 1 without any scaling.
    """

    def __init__(self, response: Response, a: list[Array], b: list[Array], kinds: int) -> None:
        self._response = response
        self._factors = response.factors
        self._a = a
        self._b = b
        at_b = response.at(b).response
        self._at_a = response.at(a)
        self._whole = at_b - self._at_a.response
        self._half_whole = self._whole / 2
        self.variance = estimators.variance_term(self._whole)
        self.terms = np.zeros((kinds, len(self._factors), *self._whole.shape))

    def add_sobol_terms(self, credit_singles: bool) -> None:
        """Swap each factor alone. With `credit_singles`, the same steps serve as Shapley's subsets of one."""
        count = len(self._factors)
        for factor, only in enumerate(np.eye(count, dtype=bool)):
            step = self._swapping(only)
            self.terms[TOTAL, factor] = estimators.total_term(step)
            if credit_singles and count > 1:
                self._credit(only, self._worth(step))
            if factor in self._factors.tie_of:
                step = self._step_to(self._factors.borrow(self._a, self._b, factor))
                self.terms[FIRST, factor] = estimators.correlated_first_order_term(step, self._whole)
            else:
                self.terms[FIRST, factor] = estimators.first_order_term(step, self._whole, self.terms[TOTAL, factor])

    def add_shapley_terms_by_subsets(self) -> None:
        """Complete Shapley's sum over all the subsets, of which `add_sobol_terms` credits those of one factor."""
        for members in product([False, True], repeat=len(self._factors)):
            subset = np.array(members)
            if subset.all():
                self._credit(subset, self.variance)
            elif subset.sum() > 1:
                self._credit(subset, self._worth(self._swapping(subset)))

    def add_shapley_terms_by_orders(self, orders: Array) -> None:
        """Walk from A to B one factor at a time, and give each factor the worth that it adds (Goda 2021).

        `orders` is (places, segments): each equal segment of the pairs takes the factors in an order of its own.
        """
        count, segments = orders.shape
        size = self._whole.shape[1] // segments
        places = np.argsort(orders, axis=0)  # (factors, segments)
        by_segment = self.terms[SHAPLEY].reshape(count, -1, segments, size)  # a view, so it writes to the terms
        state = self._at_a
        before = np.zeros_like(self._whole)
        for place, movers in enumerate(orders):
            if place == count - 1:
                after = self.variance
            else:
                draws = self._factors.swap(self._a, self._b, places <= place, sorted(set(movers.tolist())))
                state = self._response.moved(state, draws)
                after = self._worth(state.response - self._at_a.response)
            by_segment[movers, :, np.arange(segments)] = (after - before).reshape(-1, segments, size).swapaxes(0, 1)
            before = after

    def _step_to(self, draws: Mapping[int, Array]) -> Array:
        """The step d from A, when some factors take these draws."""
        return self._response.moved(self._at_a, draws).response - self._at_a.response

    def _swapping(self, subset: Array) -> Array:
        """The step d from A, when the factors that the mask marks are drawn afresh."""
        return self._step_to(self._factors.swap(self._a, self._b, subset[:, None], np.flatnonzero(subset).tolist()))

    def _worth(self, step: Array) -> Array:
        return estimators.subset_worth(step, self._half_whole, independent=not self._factors.ties)

    def _credit(self, subset: Array, worth: Array) -> None:
        self.terms[SHAPLEY] += estimators.subset_weights(subset)[:, None, None] * worth
