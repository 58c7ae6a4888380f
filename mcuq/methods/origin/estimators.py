"""The pick-freeze estimators of Sobol indices and Shapley effects.

A pair is two independent points, A and B. The estimators are written in two differences:

    whole   D = f(B) - f(A)
    step    d = f(A with some factors drawn afresh from B) - f(A)

A *term* is what one pair adds to an estimator: its mean over the pairs estimates a variance. An index is the sum of
its terms over the sum of the variance terms. Differences are (results, segments, pairs of a segment), and the
functions here give their terms summed over each segment, as (results, segments).

"Table 2" is that of Saltelli et al. (2010), Computer Physics Communications 181, 259.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.origin.lattice import REPLICATES

FIRST, TOTAL, SHAPLEY = range(3)  # the kinds of index, which are the first axis of every array of them
T_95 = 2.1314  # Student's t at 95 % for the 15 degrees of freedom of the replicates


def variance_term(whole: Array) -> Array:
    """D² / 2. The difference of two independent values of a result has twice its variance."""
    return np.vecdot(whole, whole) / 2


def total_term(step: Array) -> Array:
    """d² / 2, whose mean is the variance that is left when all but the swapped factors are known.

    This is Jansen's (1999) estimator of the total effect: Table 2, line (f).
    """
    return np.vecdot(step, step) / 2


def first_order_term(step: Array, whole: Array) -> Array:
    """d D - d² / 2. For a correlated factor, the step must go to a point that shares only this factor with B.

    It equals D² / 2 - (D - d)² / 2, which is Jansen's (1999) estimator of the first-order effect: Table 2, line (c).
    """
    return np.vecdot(step, whole) - total_term(step)


def subset_worth(step: Array, whole: Array, independent: bool) -> Array:
    """The worth of the swapped factors in Shapley's game. It is D² / 2 for all the factors and 0 for none.

    In general it is their total term d² / 2 (Song, Nelson and Staum 2016; Goda 2021). For independent factors, d D / 2
    takes its place: that averages each order of the factors with its reverse, and costs no further evaluation.
    """
    return np.vecdot(step, whole) / 2 if independent else total_term(step)


def subset_weights(subset: Array) -> Array:
    """The weight of one subset's worth in each factor's Shapley value. `subset` is a mask over the n factors.

    Shapley (1953) gives a factor that joins k others the weight 1 / (n C(n - 1, k)) of the worth that it adds. So a
    subset counts for each member, which joined the rest of it, and against each other factor, which has yet to join.
    """
    count = len(subset)
    size = int(subset.sum())
    member = 1 / (count * math.comb(count - 1, size - 1)) if size > 0 else 0.0
    outsider = -1 / (count * math.comb(count - 1, size)) if size < count else 0.0
    return np.where(subset, member, outsider)


class Sums(NamedTuple):
    """Sums over pairs. The last axis of each array runs over separate groups of pairs."""

    terms: Array  # (kinds, factors, results, groups)
    variance: Array  # (results, groups)
    kept: Array  # (results, groups): the number of pairs in which no evaluation of the result failed


@dataclass(frozen=True)
class Estimates:
    """The indices of some results, and the half-widths of their 95 % confidence intervals. NaN marks a missing one."""

    indices: Array  # (kinds, factors, results)
    margins: Array  # (kinds, factors, results)
    variance: Array  # (results,)
    variance_margin: Array  # (results,)
    samples: int  # the number of pairs
    kept: Array  # (results,): the number of pairs in which no evaluation of the result failed

    @property
    def widest(self) -> Array:
        """The largest margin of each result."""
        return self.margins.max(axis=(0, 1))


def estimate(sums: Sums, samples: int) -> Estimates:
    """The indices from the sums of each replicate.

    An index is a ratio S = Σ t / Σ v over the R replicates. By the delta method, its standard error is
    √R s(t - S v) / Σ v, where s is the standard deviation between the replicates.
    """
    with np.errstate(all="ignore"):
        variance_sum = sums.variance.sum(axis=-1)
        kept = sums.kept.sum(axis=-1)
        usable = (variance_sum > 0) & np.isfinite(variance_sum) & (kept >= REPLICATES)
        indices = np.where(usable, sums.terms.sum(axis=-1) / variance_sum, np.nan)
        scatter = np.empty_like(indices)
        for kind, terms in enumerate(sums.terms):
            scatter[kind] = (terms - indices[kind, ..., None] * sums.variance).std(axis=-1, ddof=1)
        margin_of_sum = T_95 * np.sqrt(REPLICATES)
        return Estimates(
            indices=indices,
            margins=margin_of_sum * scatter / variance_sum,
            variance=variance_sum / kept,
            variance_margin=margin_of_sum * sums.variance.std(axis=-1, ddof=1) / samples,
            samples=samples,
            kept=kept,
        )
