"""The function median, and a linear uncertainty that holds for it.

The derivative of a median is 1 for the middle row and 0 for the others. That would give n equal rows the u of one,
where 1.25 u / √n is right. So the slope by a row is its mean over the errors: the probability that this row is the
middle one. Those slopes sum to 1, and so pass a shared error on whole, but they explain only a part of the variance
from the rows' own errors: 2 / π of it, for many equal rows. A ripple that sums to 0 supplies the rest.

Among uneven rows the errors also shift the median's mean. The linear method keeps the nominal value, so its variance
takes in the square of that shift, as for a correction that is not applied (JCGM 100, F.2.4.5).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.expressions.angles import on_one_branch
from mcuq.expressions.arguments import arguments, grouping
from mcuq.expressions.context import Context
from mcuq.expressions.pilot import has_nominal
from mcuq.expressions.plain_means import PlainMean
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.median import Median
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to

_REACH = 5  # standard uncertainties: a row that is further from the middle is as good as never the middle one
_MOST_SIMULATED = 200  # rows within reach; for more, the limit of many rows holds to a few per cent
_MOST_TRIALS = 20_000  # which give u to about 0.5 %
_FEWEST_TRIALS = 200  # and these to 5 %, where there are so many groups that more would take minutes
_DRAWS = 20_000_000  # for all the groups of a call
_NOTABLE_REST = 0.02  # of the variance: with less left unexplained, the median is as good as linear
_NOTABLE_SHIFT = 0.5  # of the trials' u: a 95 % interval that is so far off centre still holds 92 %
_BISECTIONS = 30  # of the reach of the errors, to a billionth of it
_LEAST_U = 1e-9  # of the largest: an exact row is given so much, so that it has a density


class _Response(NamedTuple):
    """How the median of one group answers to the rows' own errors, if these are normal."""

    slopes: Array  # (rows,): the mean derivatives
    rest: float = 0.0  # the variance that they leave unexplained
    shift: float = 0.0  # of its mean from its nominal value


def median(scope: Scope, tree: Expression) -> Quantity:
    (argument,) = arguments(tree, "x, over='key'", 1, "over", "by")
    x = scope.lower(argument)
    index, groups = grouping(scope, tree, x.index)
    x = on_one_branch(scope.context, x, groups)
    scope.context.plain_means.append(PlainMean(scope.context.key, tree.text, x, index, groups, is_median=True))
    node = spread_to(x.node, len(x.index))
    slopes = np.zeros(node.rows)
    if node.leaves and has_nominal(scope.context, node):
        slopes = _slopes(scope.context, node, groups, index)
    return x.with_node(node.graph.apply(Median(groups, slopes), node), index)


def _slopes(context: Context, node: Node, groups: Groups, index: Index) -> Array:
    """The slope of its group's median by each row, with the warnings about them."""
    values = node.value[:, 0]
    jacobian = context.linearisation.jacobian([node])
    total = jacobian.multiply(jacobian).sum(axis=1)
    covariances = np.zeros(node.rows)  # between a row's own errors
    if any(not node.leaves.isdisjoint(copula.names) for copula in context.copulas):
        covariances = context.linearisation.uncertainty(node) ** 2 - total
    slopes = np.zeros(node.rows)
    noisy = []
    shifted = []
    for group, rows in enumerate(np.split(np.lexsort([values, groups.member]), np.cumsum(groups.sizes)[:-1])):
        of_group = jacobian[rows]
        u = np.sqrt(np.maximum(_own_variance(of_group) + covariances[rows], 0))
        response = _response(values[rows], u, _DRAWS // groups.count)
        slopes[rows] = _with_ripple(response.slopes, u, response.rest + response.shift**2)
        by_draw = sparse.csr_array(slopes[rows][None]) @ of_group
        variance = (by_draw.data**2).sum()
        if response.rest > _NOTABLE_REST * variance:
            noisy.append(group)
        if response.shift**2 > _NOTABLE_SHIFT**2 * (variance - response.shift**2):
            shifted.append(group)
    if noisy:
        context.warn(
            "noisy_median",
            f"the errors decide which row is the median{index.where(noisy)}, so its linear u is that of normal trials, "
            "and no derivative. If the rows are repeated readings of one value, they carry these errors already, and "
            "either method overstates u by 15 % or somewhat more.",
        )
    if shifted:
        context.warn(
            "not_smooth",
            f"the rows lie unevenly about their median{index.where(shifted)}, so the errors move it mostly one way, "
            "by over half of its u. The linear interval is widened for that, but off centre: quote Monte Carlo's.",
        )
    return slopes


def _own_variance(jacobian: sparse.csr_array) -> Array:
    """The variance of each row of a group, less what moves all its rows alike and so leaves their order as it is."""
    rows = jacobian.shape[0]
    entries = jacobian.tocoo()
    _, column, counts = np.unique(entries.col, return_inverse=True, return_counts=True)
    is_common = counts[column] == rows
    variance = np.bincount(entries.row[~is_common], entries.data[~is_common] ** 2, rows)
    # The entries of the draws that reach every row, as (draws, rows).
    common = entries.data[is_common][np.argsort(column[is_common], kind="stable")].reshape(-1, rows)
    return variance + ((common - np.median(common, axis=1, keepdims=True)) ** 2).sum(axis=0)


def _response(values: Array, u: Array, draws: int) -> _Response:
    """For rows in ascending order, with their own standard uncertainties. About so many `draws` may be spent."""
    count = len(values)
    middle = np.array([(count - 1) // 2, count // 2])  # one row twice, if the count is odd
    lowest = np.sort(values - _REACH * u)[middle[0]]
    highest = np.sort(values + _REACH * u)[middle[1]]
    is_below = values + _REACH * u < lowest
    near = np.flatnonzero(~is_below & (values - _REACH * u <= highest))
    if len(near) <= len(set(middle)) or not u[near].any():
        return _Response(np.bincount(middle, minlength=count) / 2)
    if len(near) > _MOST_SIMULATED:
        return _of_many_rows(values, u, lowest, highest)
    trials = int(np.clip(draws // len(near), _FEWEST_TRIALS, _MOST_TRIALS))
    errors = u[near] * np.random.default_rng(0).standard_normal((trials, len(near)))
    moved = values[near] - np.median(values) + errors
    ranks = middle - is_below.sum()
    chosen = np.argpartition(moved, ranks, axis=1)[:, ranks]  # (trials, 2)
    medians = np.take_along_axis(moved, chosen, axis=1).mean(axis=1)
    slopes = np.bincount(near[chosen].ravel(), minlength=count) / chosen.size
    return _Response(slopes, float(np.var(medians - errors @ slopes[near])), float(medians.mean()))


def _of_many_rows(values: Array, u: Array, low: float, high: float) -> _Response:
    """The median is about the m that half of the rows are expected below, which lies between `low` and `high`.

    If row i is below m with the probability p_i and has the density f_i there, the count below m has the variance
    Σ p_i (1 - p_i) and grows by Σ f_i for a unit of m. So the median has the variance Σ p_i (1 - p_i) / (Σ f_i)².
    """
    from scipy.special import ndtr  # late, since SciPy is slow to load

    u = np.maximum(u, _LEAST_U * u.max())
    for _ in range(_BISECTIONS):
        centre = (low + high) / 2
        scores = (centre - values) / u
        below = ndtr(scores)
        if below.mean() < 1 / 2:
            low = centre
        else:
            high = centre
    densities = np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * u)
    slopes = densities / densities.sum()
    variance = (below * (1 - below)).sum() / densities.sum() ** 2
    return _Response(slopes, max(variance - ((slopes * u) ** 2).sum(), 0.0), centre - float(np.median(values)))


def _with_ripple(slopes: Array, u: Array, rest: float) -> Array:
    """The slopes w + λ r, whose variance Σ (w + λ r)² u² takes in the rest. r alternates in sign, and sums to 0."""
    signs = (-1.0) ** np.cumsum(slopes > 0)
    ripple = slopes * (signs - signs @ slopes)
    square = ((ripple * u) ** 2).sum()
    cross = (ripple * slopes * u**2).sum()
    if not rest or not square:
        return slopes
    # The root of square · λ² + 2 cross · λ = rest that is nearer to 0.
    return slopes + ripple * rest / (cross + np.copysign(np.sqrt(cross**2 + square * rest), cross))
