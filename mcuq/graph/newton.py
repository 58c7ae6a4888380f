"""The decisions of a damped Newton iteration for n equations f(x) = 0, with the Jacobian J = ∂f/∂x.

Newton's step solves J Δx = -f. It is halved until it reduces the weighted sum of squares of the residuals. Each
residual is judged against the size of its own terms, so the units of the equations and unknowns do not matter.

A vector is a list with an entry for each equation or unknown, and each entry holds all the samples. These functions
use only what the compiled back end can trace, so that both back ends search alike.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array, Traceable
from mcuq.graph.folds import FAR

Vector = Sequence[Traceable]
Matrix = Sequence[Vector]  # by rows

TOLERANCE = 1e-13  # of the size of its terms: a residual this small ends the search. It is about 500 roundings
TRIAL_STEPS = 25  # from the nominal solution, a trial takes about four
LARGEST_TRACED = 12  # unknowns. The elimination is written out in n³ operations, so beyond this LAPACK does it
NO_SIZE = 1e-150  # added to each size, so that an equation whose terms all vanish can be met
_MAX_RESIDUAL = 1e-6  # of the size at the start. Unknowns that run off inflate the terms, but leave more than this
_LEAST_GAIN = 1e-4  # Armijo's rule: a step must reduce the sum of squares by this share, times its fraction
_LEAST_FRACTION = 1e-9  # of Newton's step: if even this much does not help, the search is stuck


class Conditions(NamedTuple):
    """What a search is given. They choose among the solutions, but move none."""

    start: Vector
    low: Vector  # the bounds of each unknown, or NaN
    high: Vector
    sizes: Vector  # of the terms of each equation, near the solution
    orientation: Traceable  # the sign that det J must have, or 0 for either


class Search(NamedTuple):
    """Where each sample's search stands. The fields from `best` on belong to the last point that was accepted."""

    x: Vector
    fraction: Traceable  # of `step`, which led from `best` to x
    first_weights: Vector
    first_squares: Traceable  # of the residuals at the start, with those weights
    best: Vector
    step: Vector
    weights: Vector  # of the residuals
    squares: Traceable  # the sum of the squares of the weighted residuals
    error: Traceable  # the largest ratio of a residual to the size of its terms


class Advance(NamedTuple):
    """What one step leads to."""

    search: Search
    solution: Vector  # NaN unless this step found it
    is_far: Traceable  # whether that may lie on another branch
    unfinished: Traceable


def mapped(function: Callable[..., Any], record: Any, *others: Any) -> Any:
    """A `Search` or `Conditions` with the function applied to each entry, and to the same entries of the others."""
    return type(record)(
        *(
            list(map(function, *fields)) if isinstance(fields[0], list) else function(*fields)
            for fields in zip(record, *others, strict=True)
        )
    )


def begin(conditions: Conditions) -> Search:
    """The search before its first step. A start outside its bounds moves to their middle."""
    x = [
        np.where((start < low) | (start > high), (low + high) / 2, start)
        for start, low, high in zip(conditions.start, conditions.low, conditions.high, strict=True)
    ]
    zero = 0 * conditions.orientation
    zeros = [zero] * len(x)
    return Search(x, zero, zeros, zero, x, zeros, zeros, squares=zero + np.inf, error=zero + np.inf)


def advance(search: Search, conditions: Conditions, residuals: Vector, jacobian: Matrix, noise: float) -> Advance:
    """One step, where the search's x gave these residuals and their Jacobian.

    A search that can do no better is content with residuals of `noise` times the size of their terms.
    """
    sizes = [size + _spread(row, search.x) + NO_SIZE for size, row in zip(conditions.sizes, jacobian, strict=True)]
    step, orientation = step_of(residuals, jacobian, sizes)
    weights = [_weight(size + _spread(row, step)) for size, row in zip(sizes, jacobian, strict=True)]
    is_first = search.squares == np.inf
    first_weights = _chosen(is_first, weights, search.first_weights)
    first_squares: Traceable = np.where(is_first, _squares(residuals, weights), search.first_squares)

    # An infinite slope makes any residual look small, and a determinant of the other sign lies on another branch.
    usable = np.isfinite(sum(sizes)) & ~(orientation * conditions.orientation < 0)
    error = reduce(np.maximum, [np.abs(f) / size for f, size in zip(residuals, sizes, strict=True)])
    error = np.where(usable & ~(_squares(residuals, first_weights) > _MAX_RESIDUAL**2), error, np.inf)
    to_beat = search.squares * (1 - _LEAST_GAIN * search.fraction)
    better = usable & np.isfinite(sum(step)) & (_squares(residuals, search.weights) < to_beat)

    converged = error <= TOLERANCE
    at_noise = ~better & (search.error <= noise)
    # The last step costs no evaluation. Where J is singular there is none, and x stands.
    last = _within(search.x, [np.where(np.isfinite(change), change, 0) for change in step], conditions)
    solution = _chosen(converged, last, [np.where(at_noise, best, np.nan) for best in search.best])
    way = [x - start for x, start in zip(search.x, conditions.start, strict=True)]
    along_way = [sum(slope * length for slope, length in zip(row, way, strict=True)) for row in jacobian]
    is_far = (conditions.orientation != 0) & (_squares(along_way, first_weights) > FAR**2 * first_squares)

    best = _chosen(better, search.x, search.best)
    step = _chosen(better, step, search.step)
    fraction = np.where(better, 1, search.fraction / 2)  # it stays 0 if the start itself is of no use
    search = Search(
        x=_within(best, [fraction * change for change in step], conditions),
        fraction=fraction,
        first_weights=first_weights,
        first_squares=first_squares,
        best=best,
        step=step,
        weights=_chosen(better, weights, search.weights),
        squares=np.where(better, _squares(residuals, weights), search.squares),
        error=np.where(better, error, search.error),
    )
    return Advance(search, solution, is_far, ~(converged | at_noise) & (fraction > _LEAST_FRACTION))


def _chosen(condition: Traceable, a: Vector, b: Vector) -> Vector:
    return [np.where(condition, of_a, of_b) for of_a, of_b in zip(a, b, strict=True)]


def _spread(row: Vector, x: Vector) -> Traceable:
    """Σ |J x| for one equation."""
    return sum(np.abs(slope * value) for slope, value in zip(row, x, strict=True))


def _weight(size: Traceable) -> Traceable:
    """An equation whose terms all vanish has nothing to be judged against, until a step has moved them."""
    return np.where(size > 2 * NO_SIZE, 1 / size, 0)


def _squares(residuals: Vector, weights: Vector) -> Traceable:
    return sum(np.square(f * weight) for f, weight in zip(residuals, weights, strict=True))


def _within(x: Vector, step: Vector, conditions: Conditions) -> Vector:
    """x + step, but an unknown that would pass a bound goes half way to it."""
    moved = []
    for old, change, low, high in zip(x, step, conditions.low, conditions.high, strict=True):
        new = old + change
        moved.append(np.where(new < low, (old + low) / 2, np.where(new > high, (old + high) / 2, new)))
    return moved


def step_of(residuals: Vector, jacobian: Matrix, sizes: Vector) -> tuple[Vector, Traceable]:
    """-J⁻¹ f, and the sign of det J. The equations are scaled first, so that their units do not choose the pivots."""
    rows = []
    for f, row, size in zip(residuals, jacobian, sizes, strict=True):
        scale = 1 / (size + np.abs(f) + NO_SIZE)
        rows.append([entry * scale for entry in (*row, -f)])
    return _eliminate(rows) if len(rows) <= LARGEST_TRACED else _by_lapack(rows)


def _eliminate(augmented: Matrix) -> tuple[Vector, Traceable]:
    """A⁻¹ b and the sign of det A, from the rows of [A b], by Gaussian elimination with partial pivoting."""
    sign: Traceable = 1.0
    upper = []  # the rows of the triangle, right of its diagonal of ones
    while augmented:
        pivot, *candidates = augmented
        others = []
        for row in candidates:
            swap = np.abs(row[0]) > np.abs(pivot[0])
            others.append(_chosen(swap, pivot, row))
            pivot = _chosen(swap, row, pivot)
            sign = np.where(swap, -sign, sign)
        sign = sign * np.sign(pivot[0])
        ratios = [entry / pivot[0] for entry in pivot[1:]]
        upper.append(ratios)
        augmented = [[entry - row[0] * ratio for entry, ratio in zip(row[1:], ratios, strict=True)] for row in others]
    solution: list[Traceable] = []
    for *ratios, right in reversed(upper):
        solution.insert(0, right - sum(ratio * value for ratio, value in zip(ratios, solution, strict=True)))
    return solution, sign


def _by_lapack(augmented: Matrix) -> tuple[Vector, Traceable]:
    """As `_eliminate`, for arrays alone."""
    stacked: Array = np.moveaxis(np.array(augmented), -1, 0)  # (samples, n, n + 1)
    matrices, right = stacked[..., :-1], stacked[..., -1:]
    sign, log_size = np.linalg.slogdet(matrices)
    regular = np.isfinite(log_size)
    solution = np.full(right.shape, np.nan)
    solution[regular] = np.linalg.solve(matrices[regular], right[regular])
    return list(solution[..., 0].T), sign
