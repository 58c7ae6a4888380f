"""The nominal solution of a system, from rough starts; and what is wrong with a system that has none.

Newton's iteration comes first. For a row that it leaves unsolved, it is tried again from starts nearby, from where
SciPy's least squares ends, and from starts that are scattered ever more widely.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph import newton
from mcuq.graph.systems import Equations, Outcome, stacked

_STEPS = 200  # of Newton's iteration from a rough start
_SCATTERED = 16  # starts of each spread
# Standard deviations of the logarithms of scattered starts. The first only leaves a point of symmetry or of 0 / 0.
_NEAR, *_FAR = (0.01, 0.1, 1.0, 5.0)
_LEAST_SQUARES_CALLS = 300
_MAX_CONDITION = 1e10  # beyond it, the sensitivities would keep under six digits, and none with numerical derivatives
_BLUR = 10 * newton.TOLERANCE  # of the size of its terms: a change of a residual that must leave det J much as it is
_INVOLVED = 1e-4  # of the largest entry of a null vector: a smaller one is rounding
_NAMED_RESIDUAL = 0.1  # of the largest scaled residual: a smaller one is not named
_BALANCING_ROUNDS = 20  # each about halves the logarithm of the imbalance between the rows and columns of a matrix


class Cause(Enum):
    NOT_FINITE = auto()  # the equations cannot be evaluated at or around the start
    DEPENDENT = auto()  # J is singular everywhere
    SINGULAR = auto()  # J is singular at the solution
    RESIDUAL = auto()  # no solution was found


class UnsolvedError(Exception):
    """A row has no regular solution. `equations` and `unknowns` are the numbers of those that are at fault."""

    def __init__(self, cause: Cause, row: int, x: Array, residuals: Array, equations: Array, unknowns: Array) -> None:
        self.cause = cause
        self.row = row
        self.x = x
        self.residuals = residuals
        self.equations = equations
        self.unknowns = unknowns


class Problem(NamedTuple):
    """A system at its nominal knowns. The arrays are (unknowns or knowns, rows), and one row serves any samples."""

    equations: Equations
    low: Array
    high: Array
    knowns: Array

    def of_row(self, row: int) -> "Problem":
        return Problem(self.equations, self.low[:, [row]], self.high[:, [row]], self.knowns[:, [row]])

    def knowns_for(self, x: Array) -> Array:
        return stacked(list(self.knowns), x.shape[1])

    def at(self, x: Array) -> tuple[Array, Array]:
        return self.equations.at(x, self.knowns_for(x))

    def sizes(self, x: Array) -> Array:
        return self.equations.sizes(x, self.knowns_for(x))

    def search(self, start: Array) -> Outcome:
        """The regular solution from each start. The terms are sized anew where a first search has ended."""
        low, high = (list(np.broadcast_to(bound, start.shape)) for bound in (self.low, self.high))
        either = np.zeros(start.shape[1])
        conditions = newton.Conditions(list(start), low, high, list(np.zeros(start.shape)), either)
        rough = self.equations.search(conditions, self.knowns_for(start), _STEPS)
        near = np.where(np.isnan(rough.solution), rough.best, rough.solution)
        conditions = conditions._replace(start=list(near), sizes=list(self.sizes(near)))
        solution, best = self.equations.search(conditions, self.knowns_for(start), newton.TRIAL_STEPS)
        return Outcome(np.where(self.is_regular(solution), solution, np.nan), best)

    def is_regular(self, x: Array) -> Array:
        """Whether each sample is a solution at which J is well conditioned, and stays so within its accuracy.

        The last test finds a double root, which a search only comes near.
        """
        residuals, jacobians = self.at(x)
        sizes = self.sizes(x) + newton.NO_SIZE
        regular = (np.abs(residuals) <= self.equations.noise * sizes).all(axis=0) & _is_well_conditioned(jacobians)
        jacobians[~regular] = np.eye(len(x))
        here = np.linalg.slogdet(jacobians)
        shifts = np.linalg.inv(jacobians) * _BLUR * sizes.T[:, None, :]  # (samples, unknowns, equations)
        for shift in (*shifts.T, *-shifts.T):
            there = np.linalg.slogdet(self.at(x + shift)[1])
            ratio = there.sign * here.sign * np.exp(there.logabsdet - here.logabsdet)
            regular &= ~(np.abs(ratio - 1) > 0.5)
        return regular


def nominal_solution(problem: Problem, start: Array) -> Array:
    """The solution of each row, as (unknowns, rows). Raises `UnsolvedError` for the first row that has none."""
    with np.errstate(all="ignore"):
        start = np.where((start < problem.low) | (start > problem.high), (problem.low + problem.high) / 2, start)
        solution = problem.search(start).solution
        for row in np.flatnonzero(np.isnan(solution[0])).tolist():
            solution[:, row] = _persist(problem.of_row(row), start[:, [row]], row)
    return solution


def _persist(problem: Problem, start: Array, row: int) -> Array:
    """The solution of one row, (unknowns,): the one nearest to the start, from the first starts that give any."""
    ends = [start]
    for starts in _other_starts(problem, start):
        solutions, best = problem.search(starts)
        distances = np.sum(np.abs(solutions - start) / np.where(start == 0, 1, np.abs(start)), axis=0)
        if np.isfinite(distances).any():
            return solutions[:, np.nanargmin(distances)]
        ends += [starts, best]
    raise _diagnosis(problem, start, np.hstack(ends), row)


def _other_starts(problem: Problem, start: Array) -> Iterator[Array]:
    for spread in (_NEAR, *_FAR):
        starts = _scattered(problem, start, spread)
        yield starts
        if len(usable := _evaluable(problem, starts)):
            yield _least_squares(problem, starts[:, usable[:1]])


def _scattered(problem: Problem, start: Array, spread: float) -> Array:
    """Starts of the same signs within the bounds, as (unknowns, starts). They are the same in every run."""
    random = np.random.default_rng(0)
    logarithms = spread * random.standard_normal((len(start), _SCATTERED))
    starts = np.where(start == 0, logarithms, start * np.exp(logarithms))
    anywhere = problem.low + (problem.high - problem.low) * random.random(starts.shape)
    return np.where((starts <= problem.low) | (starts >= problem.high), anywhere, starts)


def _evaluable(problem: Problem, x: Array) -> Array:
    """The samples at which the residuals and their slopes are finite."""
    residuals, jacobians = problem.at(x)
    return np.flatnonzero(np.isfinite(residuals).all(axis=0) & np.isfinite(jacobians).all(axis=(1, 2)))


def _least_squares(problem: Problem, start: Array) -> Array:
    """Where SciPy's trust-region method ends, from one start of (unknowns, 1). It needs no regular J on its way."""
    from scipy.optimize import least_squares

    x_scale = np.where(start == 0, 1, np.abs(start))[:, 0]
    sizes = problem.sizes(start)[:, 0]
    weights = 1 / np.where(sizes > 0, sizes, 1)

    def residuals(scaled: Array) -> Array:
        return problem.at((scaled * x_scale)[:, None])[0][:, 0] * weights

    def jacobian(scaled: Array) -> Array:
        slopes = problem.at((scaled * x_scale)[:, None])[1][0] * weights[:, None] * x_scale
        return np.where(np.isfinite(slopes), slopes, 0)

    low = np.nan_to_num(problem.low[:, 0] / x_scale, nan=-np.inf, neginf=-np.inf)
    high = np.nan_to_num(problem.high[:, 0] / x_scale, nan=np.inf, posinf=np.inf)
    try:
        found = least_squares(
            residuals, start[:, 0] / x_scale, jacobian, (low, high), gtol=None, max_nfev=_LEAST_SQUARES_CALLS
        )
    except (ValueError, np.linalg.LinAlgError):  # it met numbers that overflow, and so has nothing to offer
        return start
    return (found.x * x_scale)[:, None]


def _is_well_conditioned(jacobians: Array) -> Array:
    """By the spectral radius of |J⁻¹| |J|, which is the condition number under the best choice of units."""
    identity = np.eye(jacobians.shape[1])
    regular = np.asarray(np.isfinite(jacobians).all(axis=(1, 2)))
    balanced = _balanced(np.where(regular[:, None, None], jacobians, identity))
    regular &= np.isfinite(np.linalg.slogdet(balanced).logabsdet)
    balanced[~regular] = identity
    products = np.abs(np.linalg.inv(balanced)) @ np.abs(balanced)
    regular &= np.isfinite(products).all(axis=(1, 2))
    products[~regular] = identity
    return regular & (np.abs(np.linalg.eigvals(products)).max(axis=1) < _MAX_CONDITION)


def _balanced(matrices: Array) -> Array:
    """Matrices, along the last two axes, scaled so that the largest entry of each row and column is near 1."""
    for _ in range(_BALANCING_ROUNDS):
        for axis in (-1, -2):
            largest = np.abs(matrices).max(axis=axis, keepdims=True)
            matrices = matrices / np.sqrt(np.where(largest > 0, largest, 1))
    return matrices


def _diagnosis(problem: Problem, start: Array, tried: Array, row: int) -> UnsolvedError:
    """Why none of the points that were `tried`, (unknowns, points), is a regular solution."""
    nothing = np.empty(0, dtype=int)
    tried = tried[:, _evaluable(problem, tried)]
    if not tried.size:
        residuals, jacobians = problem.at(start)
        failing = ~(np.isfinite(residuals[:, 0]) & np.isfinite(jacobians[0]).all(axis=1))
        return UnsolvedError(Cause.NOT_FINITE, row, start[:, 0], residuals[:, 0], np.flatnonzero(failing), nothing)

    residuals, jacobians = problem.at(tried)
    if not _is_well_conditioned(jacobians).any():
        return UnsolvedError(Cause.DEPENDENT, row, tried[:, 0], residuals[:, 0], *_null_space(jacobians[0]))

    # All points are judged by the sizes at the first, since one that has run off has terms of any size.
    sizes = problem.sizes(tried[:, :1])
    errors = np.abs(residuals) / np.where(sizes > 0, sizes, 1)
    best = int(np.square(errors).sum(axis=0).argmin())
    worst = errors[:, best].max()
    if worst <= problem.equations.noise:
        return UnsolvedError(Cause.SINGULAR, row, tried[:, best], residuals[:, best], *_null_space(jacobians[best]))
    large = np.flatnonzero(errors[:, best] >= _NAMED_RESIDUAL * worst)
    return UnsolvedError(Cause.RESIDUAL, row, tried[:, best], residuals[:, best], large, nothing)


def _null_space(jacobian: Array) -> tuple[Array, Array]:
    """The equations that depend on each other, and the unknowns that they leave open, by the singular vectors."""
    left, values, right = np.linalg.svd(_balanced(jacobian))
    null = values <= max(values[-1], values[0] / _MAX_CONDITION)
    of_equations, of_unknowns = np.abs(left[:, null]).max(axis=1), np.abs(right[null]).max(axis=0)
    return (
        np.flatnonzero(of_equations > _INVOLVED * of_equations.max()),
        np.flatnonzero(of_unknowns > _INVOLVED * of_unknowns.max()),
    )
