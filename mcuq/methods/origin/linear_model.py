"""The linear model of some results, and its exact Sobol indices and Shapley effects."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, product

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Output, Program
from mcuq.methods.origin.factors import Factors, draw_variance, regression
from mcuq.methods.origin.slopes import slopes_of

FIRST, TOTAL, SHAPLEY = range(3)  # the first axis of every array of effects
MAX_ENUMERATED = 12  # correlated sources whose subsets are all visited


def subset_weights(count: int) -> Array:
    """Shapley's weight of a subset of each size for a member, and for a non-member (negative), as (2, count + 1)."""
    joining = [1 / (count * math.comb(count - 1, size)) for size in range(count)]
    return np.array([[0.0, *joining], [*(-weight for weight in joining), 0.0]])


class LinearModel:
    """`effects` are parts of `variance`, as (3, factors, results).

    With `as_drawn` it is linear in a point of the factors: a t has its full variance, and the correlations are the
    copula's. Otherwise it is the law of propagation. A result that is not `usable` has no such variance.
    """

    def __init__(self, program: Program, outputs: Sequence[Output], factors: Factors, as_drawn: bool) -> None:
        self.slopes, self.usable = slopes_of(program, [output.node for output in outputs], factors.names)
        self.effects = np.zeros((3, len(factors), len(self.usable)))
        self.widened = np.zeros(len(self.usable), dtype=bool)  # by a t
        self.unbounded = np.zeros(len(self.usable), dtype=bool)  # by a source without a variance
        weights = []
        for i, (source, slope) in enumerate(zip(factors.sources, self.slopes, strict=True)):
            variance = draw_variance(source) if as_drawn else np.ones(source.size)
            if np.isinf(variance).any():
                self.unbounded |= slope.product(slope, np.isinf(variance).astype(float)) > 0
            plain = np.isinf(variance) | (i in factors.tie_of and not source.is_scaled)
            weights.append(np.where(plain, 1.0, variance))
            self.effects[:, i] = slope.product(slope, weights[i])
            self.widened |= (weights[i] > 1).any() & (self.effects[0, i] > 0)
        alone = self.effects[0].sum(axis=0)
        for tie in factors.ties:
            count = len(tie.members)
            gram = np.empty((count, count, len(self.usable)))
            for (j, a), (k, b) in combinations_with_replacement(enumerate(tie.members), 2):
                gram[j, k] = gram[k, j] = self.slopes[a].product(self.slopes[b], weights[a])
            forms = _quadratic_forms(tie.copula.latent if as_drawn else tie.copula.correlation)
            self.effects[:, tie.members] = np.einsum("eijk,jkr->eir", forms, gram)
        self.variance = self.effects[SHAPLEY].sum(axis=0)
        self.usable &= ~self.unbounded & (self.variance > 1e-14 * alone)

    def apply(self, part: Mapping[int, Array]) -> Array:
        """The change of the results with these changes of some factors."""
        first, *rest = (self.slopes[i].apply(values) for i, values in part.items())
        return sum(rest, first)


def _quadratic_forms(matrix: Array) -> Array:
    """Matrices M, as (3, members, members, members), such that an effect is c M c for the slopes c.

    For normal draws, the variance that a subset explains is such a form (Owen and Prieur 2017).
    """
    count = len(matrix)
    forms = np.zeros((3, count, count, count))
    for i, only in enumerate(np.eye(count, dtype=bool)):
        forms[FIRST, i] = regression(matrix, only) @ matrix
        forms[TOTAL, i] = matrix - regression(matrix, ~only) @ matrix
    if count > MAX_ENUMERATED:
        forms[SHAPLEY] = _over_orders(matrix)
        return forms
    inside, outside = subset_weights(count)
    for mask in map(np.array, product([False, True], repeat=count)):
        weights = np.where(mask, inside[mask.sum()], outside[mask.sum()])
        forms[SHAPLEY] += weights[:, None, None] * (regression(matrix, mask) @ matrix)
    return forms


def _over_orders(matrix: Array) -> Array:
    """The mean of what each member explains beyond those before it, over a fixed set of orders.

    Each shuffle is taken in all its rotations and their reverses, so that every member has every place equally often.
    """
    count = len(matrix)
    generator = np.random.default_rng(0)
    shuffles = int(np.clip(2e8 / count**4, 1, 256))
    each = np.arange(2 * count)
    forms = np.zeros((count, count, count))
    for _ in range(shuffles):
        orders = generator.permutation(count)[(each[:count, None] + each[:count]) % count]
        left = np.tile(matrix, (2 * count, 1, 1))
        for member in np.vstack([orders, orders[:, ::-1]]).T:
            column, pivot = left[each, member], left[each, member, member]
            column = column / np.sqrt(np.where(pivot > 1e-10, pivot, np.inf))[:, None]
            explained = column[:, :, None] * column[:, None]
            left -= explained
            forms[member[:count]] += explained[:count]
            forms[member[count:]] += explained[count:]
    return forms / (2 * count * shuffles)
