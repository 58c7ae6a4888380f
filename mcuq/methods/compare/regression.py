"""Sparse least squares on orthonormal polynomials, with the order and the terms chosen by leave-one-out error.

Terms enter by orthogonal matching pursuit. The error carries Chapelle's correction for small designs, as in Blatman and
Sudret (2011), since plain leave-one-out flatters terms that were picked from many.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.compare.germs import MAX_ORDER, load_chaospy

# These bound the time of a fit.
_MOST_CANDIDATES = 3100
_MOST_TERMS = 200
_CANDIDATES_A_POINT = 8  # among many more candidates than points, some would fit by chance

# The order rises until the error is far under the target, or some orders in a row have gained little.
_FAR_UNDER = 100  # times
_GAIN = 0.8  # an order gains if it brings the error under this fraction of the best so far
_IDLE_ORDERS = 2  # since an odd or even model gains only every other order
_IDLE_ORDERS_ROUGH = 4  # while the error is still above the next figure
_ROUGH = 0.1

_EXACT = 1e-14  # an error that is rounding
_DEPENDENT = 1e-8  # of a term's length: with less outside the span of the chosen terms, it adds nothing
_LEAST_SLACK = 1e-12  # keeps 1 - leverage from zero
_IDLE_TERMS = 10  # terms that are tried beyond the best so far, and a quarter of its number more


@dataclass(frozen=True)
class Expansion:
    """`degrees` is (terms, variables), and the first term is the constant."""

    degrees: Array
    coefficients: Array
    error: float  # leave-one-out, as a fraction of the variance

    @property
    def variance(self) -> float:
        """The sum of the squared coefficients but the constant, since the polynomials are orthonormal."""
        return float(self.coefficients[1:] @ self.coefficients[1:])

    def __call__(self, tables: Sequence[Array]) -> Array:
        """Its values, from each variable's polynomials as (degree + 1, points)."""
        total = np.zeros(tables[0].shape[1])
        for degrees, coefficient in zip(self.degrees.tolist(), self.coefficients.tolist(), strict=True):
            total += math.prod((table[k] for table, k in zip(tables, degrees, strict=True) if k), start=coefficient)
        return total


@cache
def _candidates(dimension: int, order: int) -> Array:
    """The degrees of every term up to a total order, as (terms, variables)."""
    return np.array(load_chaospy().glexindex(0, order + 1, dimension, graded=True), dtype=np.intp)


def fit_expansion(tables: Sequence[Array], values: Array, target: float) -> Expansion:
    """The best expansion, raising the order until the error is far under `target` or stops falling.

    `tables` holds each variable's polynomials as (degree + 1, points), and `values` is (points,).
    """
    best = Expansion(np.zeros((1, len(tables)), dtype=np.intp), np.array([values.mean()]), 1.0)
    idle = 0
    highest = np.array([len(table) - 1 for table in tables])
    for order in range(1, MAX_ORDER + 1):
        if math.comb(len(tables) + order, order) > min(_MOST_CANDIDATES, _CANDIDATES_A_POINT * len(values)):
            break
        degrees = _candidates(len(tables), order)
        degrees = degrees[(degrees <= highest).all(axis=1)]
        selection = _pursue(_basis(tables, degrees), values)
        idle = 0 if selection.error < _GAIN * best.error else idle + 1
        if selection.error < best.error:
            best = Expansion(degrees[selection.terms], selection.coefficients, selection.error)
        patience = _IDLE_ORDERS if best.error < _ROUGH else _IDLE_ORDERS_ROUGH
        if best.error < target / _FAR_UNDER or idle >= patience:
            break
    return best


def _basis(tables: Sequence[Array], degrees: Array) -> Array:
    """Each term at each point, as (terms, points): the product of one polynomial of each variable."""
    basis = np.ones((len(degrees), tables[0].shape[1]))
    for table, degree in zip(tables, degrees.T, strict=True):
        basis[degree > 0] *= table[degree[degree > 0]]
    return basis


class _Selection(NamedTuple):
    terms: list[int]  # rows of the basis
    coefficients: Array
    error: float


class _LeastSquares:
    """A least-squares fit that takes one term at a time. The design matrix Ψ of its terms is held as Q R."""

    def __init__(self, values: Array, most_terms: int) -> None:
        self.points = len(values)
        self.terms = 0
        self.mean = values.mean()
        self.centred = values - self.mean
        self.variance = float(self.centred @ self.centred) / (self.points - 1)
        self.residual = self.centred.copy()
        self.q = np.zeros((most_terms, self.points))  # Qᵀ
        self.r_inverse = np.zeros((most_terms, most_terms))
        self.leverage = np.zeros(self.points)  # the diagonal of Q Qᵀ
        self.trace = 0.0  # of (Ψᵀ Ψ)⁻¹, which is the sum of the squares of R⁻¹

    def add(self, term: Array, length: float) -> bool:
        """Take in a term by Gram and Schmidt's method. False if the terms so far already span it."""
        k = self.terms
        q = self.q[:k]
        projection = q @ term
        rest = term - projection @ q
        rest -= (q @ rest) @ q  # a second pass removes what rounding left of the first
        size = float(np.linalg.norm(rest))
        if size < _DEPENDENT * length:
            return False
        self.q[k] = rest / size
        self.r_inverse[:k, k] = -(self.r_inverse[:k, :k] @ projection) / size
        self.r_inverse[k, k] = 1 / size
        self.residual -= (self.q[k] @ self.residual) * self.q[k]
        self.leverage += self.q[k] ** 2
        self.trace += float(self.r_inverse[:, k] @ self.r_inverse[:, k])
        self.terms += 1
        return True

    def leave_one_out(self) -> float:
        """The mean of (residual / (1 - leverage))² over the variance, times N / (N - P) (1 + tr (Ψᵀ Ψ)⁻¹).

        That factor, for N points and P terms, is Chapelle's correction.
        """
        plain = float(np.mean((self.residual / np.maximum(1 - self.leverage, _LEAST_SLACK)) ** 2)) / self.variance
        return plain * self.points / (self.points - self.terms) * (1 + self.trace)

    def coefficients(self, terms: int) -> Array:
        """R⁻¹ Qᵀ y for so many of the first terms, which begin with the constant."""
        coefficients = self.r_inverse[:terms, :terms] @ (self.q[:terms] @ self.centred)
        coefficients[0] += self.mean
        return coefficients


def _pursue(basis: Array, values: Array) -> _Selection:
    """Add the term that is most like the residual, again and again, and keep as many as gave the least error.

    Row 0 of `basis`, the constant, is always kept. There are at least two points for each term.
    """
    most = min(len(basis), len(values) // 2, _MOST_TERMS)
    fit = _LeastSquares(values, most)
    lengths = np.linalg.norm(basis, axis=1)
    chosen: list[int] = []
    candidate = 0
    kept = 1
    lowest = math.inf
    for k in range(most):
        if not fit.add(basis[candidate], lengths[candidate]):
            break
        chosen.append(candidate)
        error = fit.leave_one_out()
        if error < lowest:
            kept = len(chosen)
            lowest = error
        if lowest < _EXACT or k - kept > _IDLE_TERMS + kept // 4:
            break
        likeness = np.abs(basis @ fit.residual) / lengths
        likeness[chosen] = -1
        candidate = int(likeness.argmax())
    return _Selection(chosen[:kept], fit.coefficients(kept), lowest)
