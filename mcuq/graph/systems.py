"""Equations that are solved together: n unknowns for every row and trial.

A trial starts from the nominal solution. If Newton's iteration fails from there, the solution is followed in stages
while the knowns move from their nominal values to those of the trial.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph import newton
from mcuq.graph.continuation import follow
from mcuq.graph.elementwise import Function
from mcuq.graph.folds import crosses_fold
from mcuq.graph.node import Node, Operation, Partials
from mcuq.graph.opaque import with_entries_apart
from mcuq.graph.subgraph import Subgraph, derivative, frontier

# Of the size of an equation's terms: the residual at which a search that can do no better has still succeeded.
_ROUNDING_NOISE = 1e-10
_MODEL_NOISE = 1e-7  # an untraced model may hold a solver of its own, as the properties of a fluid do

_STAGE_STEPS = 8  # of Newton's iteration. A stage that needs more is too long
_SAMPLES_AT_ONCE = 2**13  # so that the many arrays of a search stay in a cache
_ENTRIES_AT_ONCE = 2**21  # of the Jacobians, which bounds the memory of a large system
_EFFORT = 100  # an unknown counts as this many drawn numbers when the cost of a trial is estimated


class Outcome(NamedTuple):
    """Where searches ended. Both are (unknowns, samples)."""

    solution: Array  # NaN where none was found
    best: Array  # the last point that was accepted


class Equations:
    """The residuals as functions of the unknowns and the knowns. Arrays have the samples along their last axis."""

    def __init__(self, residuals: Sequence[Node], unknowns: Sequence[Node], knowns: Sequence[Node]) -> None:
        graph = unknowns[0].graph
        # Leaves stand in for the knowns, so that the residuals can be differentiated by each.
        stand_ins = [graph.leaf(f"known {len(graph.nodes)}", known.value) for known in knowns]
        inputs = [*unknowns, *stand_ins]
        residuals = [graph.constant(0) + f for f in Subgraph([*unknowns, *knowns], residuals)(*inputs)]
        self.count = len(unknowns)
        self.residuals = Subgraph(inputs, residuals)
        self.linearised = Subgraph(inputs, [*residuals, *(derivative(f, x) for f in residuals for x in unknowns)])
        self._by_known = [Subgraph(inputs, [derivative(f, known) for f in residuals]) for known in stand_ins]
        is_plain = all(isinstance(operation, Function) for operation in self.residuals.operations)
        self.noise = _ROUNDING_NOISE if is_plain else _MODEL_NOISE

    def split(self, outputs: Sequence[Any]) -> tuple[newton.Vector, newton.Matrix]:
        """The outputs of `linearised` as the residuals and the rows of the Jacobian."""
        residuals, *jacobian = (outputs[first : first + self.count] for first in range(0, len(outputs), self.count))
        return residuals, jacobian

    def at(self, x: Array, knowns: Array) -> tuple[Array, Array]:
        """The residuals, (equations, samples), and the Jacobians, (samples, equations, unknowns)."""
        residuals, jacobian = self.split(list(stacked(self.linearised(*x, *knowns), x.shape[1])))
        return np.array(residuals), np.moveaxis(np.array(jacobian), -1, 0)

    def sizes(self, x: Array, knowns: Array) -> Array:
        """The size of each equation's terms, (equations, samples). Its rounding error is at most about ε times that."""
        outputs = self.residuals.traced(_sized, [_Sized(value, np.abs(value)) for value in (*x, *knowns)])
        return stacked([_as_sized(output).size for output in outputs], x.shape[1])

    def sensitivities(self, number: int, x: Array, knowns: Array) -> Array:
        """dx/dk = -J⁻¹ ∂f/∂k for one known, by the implicit function theorem, as (unknowns, samples)."""
        _, jacobians = self.at(x, knowns)
        slopes = stacked(self._by_known[number](*x, *knowns), x.shape[1])
        sizes = self.sizes(x, knowns)
        return np.array(newton.step_of(list(slopes), list(np.moveaxis(jacobians, 0, -1)), list(sizes))[0])

    def search(self, conditions: newton.Conditions, knowns: Array, steps: int) -> Outcome:
        """Newton's iteration for each sample, of so many steps at most."""
        search = newton.begin(conditions)
        outcome = Outcome(np.full(np.shape(search.x), np.nan), np.array(search.x))
        samples = np.arange(len(conditions.orientation))  # those that are still sought
        is_far = np.zeros(len(samples), dtype=bool)
        start, orientation, all_knowns = np.array(conditions.start), conditions.orientation, knowns
        for step in range(1, steps + 1):
            outputs = [np.broadcast_to(output, samples.shape) for output in self.linearised(*search.x, *knowns)]
            search, solution, ended_far, unfinished = newton.advance(
                search, conditions, *self.split(outputs), self.noise
            )
            if unfinished.all() and step < steps:
                continue
            outcome.solution[:, samples] = solution
            is_far[samples] = ended_far
            outcome.best[:, samples] = search.best
            if not unfinished.any():
                break
            kept = np.flatnonzero(unfinished)
            samples, knowns = samples[kept], knowns[:, kept]
            search, conditions = _of_samples(search, kept), _of_samples(conditions, kept)
        far = np.flatnonzero(is_far & ~np.isnan(outcome.solution[0]))
        jumped = crosses_fold(
            lambda x: np.linalg.slogdet(self.at(x, all_knowns[:, far])[1]).sign,
            start[:, far],
            outcome.solution[:, far],
            orientation[far],
        )
        outcome.solution[:, far[jumped]] = np.nan
        return outcome


def stacked(outputs: Sequence[Any], samples: int) -> Array:
    """Arrays and single numbers as one array of (outputs, samples)."""
    return np.array([np.broadcast_to(output, samples) for output in outputs]).reshape(len(outputs), samples)


def _of_samples(record: Any, samples: Array) -> Any:
    return newton.mapped(lambda values: values[samples], record)


class _Sized(NamedTuple):
    value: Array
    size: Array


def _as_sized(arg: Any) -> _Sized:
    return arg if isinstance(arg, _Sized) else _Sized(np.asarray(arg, dtype=float), np.zeros(()))


def _sized(operation: Operation, args: Sequence[Any]) -> _Sized:
    """A running error bound: each step adds |value| to Σ |slope| · (argument's size)."""
    values, sizes = zip(*map(_as_sized, args), strict=True)
    value = operation.evaluate(*values)
    total = np.abs(value)
    for position, size in enumerate(sizes):
        if size.any():
            inherited = np.abs(operation.slope(position, values, value)) * size
            total = total + np.where(np.isfinite(inherited), inherited, 0)  # a branch that is not taken may be NaN
    return _Sized(value, total)


class System(Operation):
    """The unknowns at which all residuals are zero, stacked along the rows as (unknowns × rows, trials).

    Its arguments are the lower bound of each unknown, then the upper ones, and then the knowns.
    """

    iterates = True

    def __init__(self, equations: Equations, names: Sequence[str], solution: Array, nominal: Array) -> None:
        """`solution` is (unknowns, rows), for the `nominal` arguments of (arguments, rows)."""
        self.equations = equations
        self.entries = list(names)
        self.slow = equations.linearised.slow
        self.rows = solution.shape[1]
        self.first_known = 2 * equations.count
        self.start = solution
        self._nominal = nominal
        knowns = nominal[self.first_known :]
        self.sizes = equations.sizes(solution, knowns)
        self.orientation = np.linalg.slogdet(equations.at(solution, knowns)[1]).sign

    def effort(self, rows: int) -> int:
        return _EFFORT * rows

    def evaluate(self, *args: Array) -> Array:
        count = self.equations.count
        trials = max(arg.shape[1] for arg in args)
        flat = [np.broadcast_to(arg, (self.rows, trials)).reshape(-1) for arg in args]
        out = np.empty((count, self.rows * trials))
        rows = np.arange(out.shape[1]) // trials
        at_once = max(1, min(_SAMPLES_AT_ONCE, _ENTRIES_AT_ONCE // count**2))
        with np.errstate(all="ignore"):
            for first in range(0, len(rows), at_once):
                part = slice(first, first + at_once)
                given = np.array([arg[part] for arg in flat])
                out[:, part] = self._search(rows[part], self.start[:, rows[part]], given, newton.TRIAL_STEPS)
            unsolved = np.flatnonzero(np.isnan(out[0]))
            for first in range(0, len(unsolved), at_once):
                hard = unsolved[first : first + at_once]
                out[:, hard] = self._follow(rows[hard], np.array([arg[hard] for arg in flat]))
        return out.reshape(-1, trials)

    def _search(self, rows: Array, start: Array, args: Array, steps: int) -> Array:
        """The solution of each sample, or NaN. `rows` says to which row each belongs."""
        low, high = np.split(args[: self.first_known], 2)
        sizes = self.sizes[:, rows]
        conditions = newton.Conditions(list(start), list(low), list(high), list(sizes), self.orientation[rows])
        return self.equations.search(conditions, args[self.first_known :], steps).solution

    def _follow(self, rows: Array, args: Array) -> Array:
        """As `_search`, by continuation."""

        def stage(samples: Array, start: Array, staged: Array) -> Array:
            return self._search(rows[samples], start, staged, _STAGE_STEPS)

        return follow(stage, self.start[:, rows], self._nominal[:, rows], args)

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        slopes = np.zeros(len(result))
        if position >= self.first_known:
            knowns = stacked([arg[:, 0] for arg in args[self.first_known :]], self.rows)
            x = result.reshape(-1, self.rows)
            slopes = self.equations.sensitivities(position - self.first_known, x, knowns).ravel()
        rows = np.arange(len(result))
        return Partials(rows, rows % len(args[position]), slopes)


def equations_of(residuals: Sequence[Node], unknowns: Sequence[Node]) -> tuple[Equations, list[Node]]:
    """The residuals as functions, and the knowns that those take after the unknowns."""
    residuals = with_entries_apart(residuals, unknowns)
    knowns = frontier(residuals, unknowns)
    return Equations(residuals, unknowns, knowns), knowns
