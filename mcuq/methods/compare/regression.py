"""Sparse least squares on orthonormal polynomials, with the order and the terms chosen by leave-one-out error.

Terms enter by orthogonal matching pursuit. The error carries Chapelle's correction for small designs, as in Blatman and
Sudret (2011), since plain leave-one-out flatters terms that were picked from many.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.compare.germs import MAX_ORDER, load_chaospy

_MOST_CANDIDATES, _MOST_TERMS = 3100, 200
_EXACT = 1e-14  # an error that is rounding


@dataclass(frozen=True)
class Expansion:
    """`degrees` is (terms, variables), and the first term is the constant."""

    degrees: Array
    coefficients: Array
    error: float

    @property
    def variance(self) -> float:
        return float(self.coefficients[1:] @ self.coefficients[1:])

    def __call__(self, tables: Sequence[Array]) -> Array:
        """Its values, from each variable's polynomials as (degree + 1, points)."""
        total = np.zeros(tables[0].shape[1])
        for degrees, coefficient in zip(self.degrees.tolist(), self.coefficients.tolist(), strict=True):
            total += math.prod((table[k] for table, k in zip(tables, degrees, strict=True) if k), start=coefficient)
        return total


@cache
def _candidates(dimension: int, order: int) -> Array:
    return np.array(load_chaospy().glexindex(0, order + 1, dimension, graded=True), dtype=np.intp)


def fit_expansion(tables: Sequence[Array], values: Array, target: float) -> Expansion:
    """The best expansion, raising the order until the error is far under `target` or stops falling."""
    best, idle = Expansion(np.zeros((1, len(tables)), dtype=np.intp), np.array([values.mean()]), 1.0), 0
    highest = np.array([len(table) - 1 for table in tables])
    for order in range(1, MAX_ORDER + 1):
        if math.comb(len(tables) + order, order) > min(_MOST_CANDIDATES, 8 * len(values)):
            break
        degrees = _candidates(len(tables), order)
        degrees = degrees[(degrees <= highest).all(axis=1)]
        basis = np.ones((len(degrees), len(values)))
        for table, own in zip(tables, degrees.T, strict=True):
            basis[own > 0] *= table[own[own > 0]]
        chosen, coefficients, error = _pursue(basis, values)
        idle = 0 if error < 0.8 * best.error else idle + 1  # an odd or even model gains only every other order
        if error < best.error:
            best = Expansion(degrees[chosen], coefficients, error)
        if best.error < target / 100 or idle >= (2 if best.error < 0.1 else 4):
            break
    return best


def _pursue(basis: Array, values: Array) -> tuple[list[int], Array, float]:
    """The rows of `basis` to keep, their coefficients and the error. Row 0, the constant, is always kept."""
    points = len(values)
    most = min(len(basis), points // 2, _MOST_TERMS)
    q, inverse = np.zeros((most, points)), np.zeros((most, most))  # of basis[chosen] = R.T @ q, and R's inverse
    norms = np.linalg.norm(basis, axis=1)
    residual, leverage, trace = values - values.mean(), np.zeros(points), 0.0
    centred, variance = residual.copy(), float(residual @ residual) / (points - 1)
    chosen, pick, kept, lowest = list[int](), 0, 1, math.inf
    for k in range(most):
        first = q[:k] @ basis[pick]
        rest = basis[pick] - first @ q[:k]
        rest -= (q[:k] @ rest) @ q[:k]  # twice is enough for Gram and Schmidt
        size = float(np.linalg.norm(rest))
        if size < 1e-8 * norms[pick]:
            break
        chosen.append(pick)
        q[k], inverse[:k, k], inverse[k, k] = rest / size, -(inverse[:k, :k] @ first) / size, 1 / size
        residual -= (q[k] @ residual) * q[k]
        leverage += q[k] ** 2
        trace += float(inverse[:, k] @ inverse[:, k])
        plain = float(np.mean((residual / np.maximum(1 - leverage, 1e-12)) ** 2)) / variance
        error = plain * points / (points - k - 1) * (1 + trace)
        if error < lowest:
            kept, lowest = k + 1, error
        if lowest < _EXACT or k - kept > 10 + kept // 4:
            break
        scores = np.abs(basis @ residual) / norms
        scores[chosen] = -1
        pick = int(scores.argmax())
    coefficients = inverse[:kept, :kept] @ (q[:kept] @ centred)
    coefficients[0] += values.mean()
    return chosen[:kept], coefficients, lowest
