"""Finding the minimum of a nonlinear fit from first guesses that may be far off."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting.estimator import Estimator
from mcuq.fitting.gauss_newton import Problems, descend
from mcuq.fitting.linear_solvers import dot
from mcuq.graph.subgraph import Subgraph

_TOLERANCE = 1e-14  # SciPy's ftol, xtol and gtol: just above a float's precision
_EVALUATIONS = 3000  # SciPy's default of 100 a parameter ends too soon in a curved valley
_LOWER = 1 - 1e-8  # a later search replaces an earlier one only if its minimum is lower than rounding explains

_WELL_EXPLAINED = 0.9  # of the variance of y: a curve that explains less may have stopped in a local minimum
_FURTHER_STARTS = 256  # enough to find the frequency of a sine with some tens of periods
_REACH = 10.0  # each nonlinear parameter is tried from a tenth to ten times its guess
_STEPS = 30  # from each further start: enough to tell the minima apart
_VALUES_AT_ONCE = 2**20  # points times starts
_CLEARLY_LOWER = 10.0  # residual variances, by which another minimum must be lower: about three standard deviations

_REMEMBERED = 512  # searches; the variants of a study mostly leave its fits as they are, and so repeat them
_MOST_POINTS_REMEMBERED = 1000  # of a group, which bounds that memory at some tens of megabytes


def search(estimator: Estimator, args: Sequence[Array], group: int, guesses: Array) -> Array:
    """The lowest minimum that is found for one group, from guesses of (parameters, guesses). NaN if there is none."""
    problem = estimator.problems_of(group, args, guesses[:, :1])
    best = np.full(estimator.count, np.nan)
    lowest = np.inf
    for guess in guesses.T:
        for parameters in _minima(problem, guess):
            if (squares := _squares(problem, parameters)) < lowest * _LOWER:
                best, lowest = parameters, squares
    if lowest <= (1 - _WELL_EXPLAINED) * _squares_about_mean(estimator, args, group) or estimator.slow:
        return best
    clearly = 1 + _CLEARLY_LOWER / max(int(estimator.groups.sizes[group]) - estimator.count, 1)
    further, squares = _further_minimum(estimator, args, group, guesses[:, 0], clearly)
    return further if squares * clearly < lowest else best


def _squares(problem: Problems, parameters: Array) -> float:
    residual = problem.residuals(*parameters, *problem.data)[0]
    return float(dot(residual, residual)[0])


def _squares_about_mean(estimator: Estimator, args: Sequence[Array], group: int) -> float:
    rows = estimator.groups.member == group
    y = np.broadcast_to(args[0][:, 0], rows.shape)[rows]
    weights = 1 / estimator.covariances[0, 0][rows]
    return float(weights @ (y - np.average(y, weights=weights)) ** 2)


@dataclass(frozen=True)
class _Question:
    """A search, which equals another if its function and all its numbers are the very same."""

    content: Hashable
    asked: list[tuple[Problems, Array]] = field(compare=False)  # emptied once answered, so that no graph is kept alive


def _minima(problem: Problems, guess: Array) -> list[Array]:
    """The `_local_minima`, which are not searched for again if they are remembered."""
    function = problem.residuals.signature() if isinstance(problem.residuals, Subgraph) else None
    if function is None or len(problem.data[0]) > _MOST_POINTS_REMEMBERED:
        return _local_minima(problem, guess)
    arrays = [guess, *problem.data, *(problem.bounds or ())]
    numbers = tuple((array.dtype, array.shape, array.tobytes()) for array in arrays)
    return [minimum.copy() for minimum in _answer(_Question((function, numbers), [(problem, guess)]))]


@lru_cache(maxsize=_REMEMBERED)
def _answer(question: _Question) -> list[Array]:
    return _local_minima(*question.asked.pop())


def _local_minima(problem: Problems, guess: Array) -> list[Array]:
    """Where Levenberg-Marquardt and a trust region end. The first takes no bounds."""
    from scipy.optimize import least_squares

    @lru_cache(maxsize=1)  # SciPy asks for the residuals and then for their slopes, which come together
    def columns_at(packed: bytes) -> Array:
        return np.hstack(np.broadcast_arrays(*problem.residuals(*np.frombuffer(packed), *problem.data)))

    def columns(parameters: Array) -> Array:
        return columns_at(parameters.tobytes()).copy()

    methods = {"lm": "jac", "trf": np.where(guess == 0, 1, np.abs(guess))}
    limits: dict[str, object] = {"ftol": _TOLERANCE, "xtol": _TOLERANCE, "gtol": _TOLERANCE, "max_nfev": _EVALUATIONS}
    if problem.bounds is not None:
        del methods["lm"]
        limits["bounds"] = tuple(end[:, 0] for end in problem.bounds)
    minima = []
    for method, scale in methods.items():
        try:
            minimum = least_squares(
                lambda p: columns(p)[:, 0], guess, lambda p: columns(p)[:, 1:], method=method, x_scale=scale, **limits
            )
        except (ValueError, np.linalg.LinAlgError):  # not finite at this guess
            continue
        minima.append(minimum.x)
    return minima


def _further_minimum(
    estimator: Estimator, args: Sequence[Array], group: int, guess: Array, clearly: float
) -> tuple[Array, float]:
    """The lowest minimum from many starts about the guess, and its sum of squares.

    Of those that are not `clearly` higher, such as the aliases of a sampled sine, the nearest to the guess is taken.
    """
    nonlinear = ~estimator.objective.linear
    # Any fixed seed will do: the starts are the same in every run.
    exponents = np.random.default_rng(0).uniform(-1, 1, (len(guess), _FURTHER_STARTS))
    starts = np.where(guess[:, None] == 0, np.pi * exponents, guess[:, None] * _REACH**exponents)  # 0 may be a phase
    starts = np.where(nonlinear[:, None], starts, guess[:, None])
    if estimator.bounds is not None:
        starts = np.clip(starts, *estimator.bounds)
    batches = -(-int(estimator.groups.sizes[group]) * _FURTHER_STARTS // _VALUES_AT_ONCE)
    ends = [
        descend(estimator.problems_of(group, args, batch), batch, _STEPS, project=True)
        for batch in np.array_split(starts, min(batches, _FURTHER_STARTS), axis=1)
    ]
    parameters = np.hstack([end.parameters for end in ends])
    squares = np.concatenate([np.where(end.converged | end.stalled, end.squares, np.inf) for end in ends])
    distances = (np.abs(parameters - guess[:, None]) / np.where(guess == 0, 1, np.abs(guess))[:, None]).sum(axis=0)
    chosen = np.where(squares <= squares.min() * clearly, distances, np.inf).argmin()
    return parameters[:, chosen], float(squares[chosen])
