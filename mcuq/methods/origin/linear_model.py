"""The linear model of some results, and its exact Sobol indices and Shapley effects."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, product

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Output, Program
from mcuq.methods.origin.estimators import FIRST, SHAPLEY, TOTAL, subset_weights
from mcuq.methods.origin.factors import SINGULAR, Factors, Tie, regression
from mcuq.methods.origin.slopes import slopes_of

MAX_ENUMERATED = 12  # correlated sources whose 2^n subsets are all visited
_CANCELLED = 1e-14  # of the variance without correlations: what they leave below this is rounding
_SHUFFLING_WORK = 2e8  # bounds the time for more sources than that, where one shuffle takes about n⁴ operations
_MOST_SHUFFLES = 256


class LinearModel:
    """`effects` are parts of `variance`, as (3, factors, results).

    With `as_drawn` it is linear in a point of the factors: a t has its full variance, and the correlations are the
    copula's. Otherwise it is the law of propagation. A result that is not `usable` has no such variance.
    """

    def __init__(self, program: Program, outputs: Sequence[Output], factors: Factors, as_drawn: bool) -> None:
        self.slopes, self.usable = slopes_of(program, [output.node for output in outputs], factors.names)
        results = len(self.usable)
        self.effects = np.zeros((3, len(factors), results))
        self.widened = np.zeros(results, dtype=bool)  # by a t
        self.unbounded = np.zeros(results, dtype=bool)  # by a source without a variance
        draw_variances = []
        for factor, (source, slope) in enumerate(zip(factors.sources, self.slopes, strict=True)):
            variance = source.drawn_variance if as_drawn else np.ones(source.size)
            infinite = np.isinf(variance)
            if infinite.any():
                self.unbounded |= slope.product(slope, infinite.astype(float)) > 0
            is_normal_score = factor in factors.tie_of and not source.is_scaled
            variance = np.where(infinite | is_normal_score, 1.0, variance)
            draw_variances.append(variance)
            # All three effects of an independent source are Σ c² v, over the slopes c and variances v of its draws.
            self.effects[:, factor] = slope.product(slope, variance)
            self.widened |= (variance > 1).any() & (self.effects[FIRST, factor] > 0)
        uncorrelated = self.effects[FIRST].sum(axis=0)
        for tie in factors.ties:
            forms = _quadratic_forms(tie.copula.latent if as_drawn else tie.copula.correlation)
            if tie.copula.latent.ndim == 2:
                self.effects[:, tie.members] = np.einsum("eijk,jkr->eir", forms, self._gram(tie, draw_variances))
            else:
                self.effects[:, tie.members] = self._draw_by_draw(tie, forms, draw_variances)
        self.variance = self.effects[SHAPLEY].sum(axis=0)
        self.usable &= ~self.unbounded & (self.variance > _CANCELLED * uncorrelated)

    def _gram(self, tie: Tie, draw_variances: list[Array]) -> Array:
        """The products of the slopes of correlated sources, summed over their draws, as (members, members, results)."""
        count = len(tie.members)
        gram = np.empty((count, count, len(self.usable)))
        for (j, first), (k, second) in combinations_with_replacement(enumerate(tie.members), 2):
            gram[j, k] = gram[k, j] = self.slopes[first].product(self.slopes[second], draw_variances[first])
        return gram

    def _draw_by_draw(self, tie: Tie, forms: Array, draw_variances: list[Array]) -> Array:
        """The effects of sources that have other correlations, and so other forms, in each draw."""
        count = len(tie.members)
        effects = np.zeros((3, count, len(self.usable)))
        for (j, first), (k, second) in combinations_with_replacement(enumerate(tie.members), 2):
            scale = np.sqrt(draw_variances[first] * draw_variances[second]) * (1 if j == k else 2)
            for effect, member in np.ndindex(3, count):
                weights = scale * forms[effect, member, :, j, k]
                effects[effect, member] += self.slopes[first].product(self.slopes[second], weights)
        return effects

    def apply(self, changes: Mapping[int, Array]) -> Array:
        """The change of the results, as (results, trials), with these changes of some factors' draws."""
        first, *rest = (self.slopes[factor].apply(change) for factor, change in changes.items())
        return sum(rest, first)


def _quadratic_forms(matrix: Array) -> Array:
    """Matrices M, as (3, members, members, members), such that an effect is c M c for the slopes c.

    For normal draws, the variance that a subset explains is such a form (Owen and Prieur 2017). With the
    correlation matrix R and the regression B on the subset, its matrix is B R. A stack of matrices R, one for each
    draw, gives (3, members, draws, members, members).
    """
    count = matrix.shape[-1]
    forms = np.zeros((3, count, *matrix.shape))
    for i, only in enumerate(np.eye(count, dtype=bool)):
        forms[FIRST, i] = regression(matrix, only) @ matrix
        forms[TOTAL, i] = matrix - regression(matrix, ~only) @ matrix
    if count > MAX_ENUMERATED:
        stack = matrix.reshape(-1, count, count)
        by_draw = [_over_orders(each, _SHUFFLING_WORK / len(stack)) for each in stack]
        forms[SHAPLEY] = np.stack(by_draw, axis=1).reshape(forms.shape[1:])
        return forms
    for members in product([False, True], repeat=count):
        subset = np.array(members)
        forms[SHAPLEY] += np.multiply.outer(subset_weights(subset), regression(matrix, subset) @ matrix)
    return forms


def _over_orders(matrix: Array, work: float) -> Array:
    """The mean of what each member explains beyond those before it, over a fixed set of orders.

    Each shuffle is taken in all its rotations and their reverses, so that every member has every place equally often.
    """
    count = len(matrix)
    generator = np.random.default_rng(0)
    shuffles = int(np.clip(work / count**4, 1, _MOST_SHUFFLES))
    each = np.arange(2 * count)  # the orders that one shuffle gives
    forms = np.zeros((count, count, count))
    for _ in range(shuffles):
        orders = generator.permutation(count)[(each[:count, None] + each[:count]) % count]
        left = np.tile(matrix, (2 * count, 1, 1))  # for each order, the covariance that is not yet explained
        for member in np.vstack([orders, orders[:, ::-1]]).T:
            # One step of Cholesky's factorisation takes out what this member explains.
            column = left[each, member]
            pivot = left[each, member, member]
            column = column / np.sqrt(np.where(pivot > SINGULAR, pivot, np.inf))[:, None]
            explained = column[:, :, None] * column[:, None]
            left -= explained
            forms[member[:count]] += explained[:count]
            forms[member[count:]] += explained[count:]
    return forms / (2 * count * shuffles)
