"""A least-squares estimator as one operation of the graph: points in, parameters out."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting import linear_solvers
from mcuq.fitting.covariance import Modes, group_totals, modes_power, orthonormal_basis
from mcuq.fitting.forms import Form
from mcuq.fitting.gauss_newton import Bounds, Problems, Residuals
from mcuq.fitting.minimum import minimise
from mcuq.graph.groups import Groups
from mcuq.graph.node import Graph, Node, Operation, Partials
from mcuq.graph.subgraph import Subgraph, derivative

Pair = tuple[int, int]  # of coordinates: 0 is y, and 1, 2 ... are the x
Covariances = Mapping[Pair, Array]  # of each point's coordinates. Pairs without any are left out

_SEARCH_EFFORT = 80  # drawn numbers that a nonlinear refit costs as much as, for each point and parameter
_PRODUCTS_A_DRAW = 8  # terms of a matrix product that cost about as much as one drawn number
_STATIONARY = 1e-4  # of the length of the residuals: a larger part of them along the curve shows a bound or a kink
_PIECEWISE = ("where", "absolute", "minimum", "maximum")


class Objective:
    """The weighted residual (y - f) / √v of a point, with its derivatives.

    v is the variance of y - f. It follows from covariances of the point's coordinates, of which these `pairs` are
    given; with that of y alone, the weights are fixed. Each subgraph takes the parameters, coordinates and covariances.
    """

    def __init__(self, graph: Graph, form: Form, pairs: Collection[Pair]) -> None:
        self.is_line = form.is_line
        self._parameters = parameters = graph.placeholders(len(form.names))
        self._coordinates = coordinates = graph.placeholders(1 + form.arity)
        moments = dict(zip(pairs, graph.placeholders(len(pairs)), strict=True))
        self._inputs = [*parameters, *coordinates, *moments.values()]
        curve = form.curve(*parameters, *coordinates[1:])[0]
        gap = coordinates[0] - curve
        variance = graph.constant(0)  # by the law of propagation (JCGM 100, equation 13)
        for (j, k), moment in moments.items():
            twice = 1 if j == k else 2
            variance = variance + twice * derivative(gap, coordinates[j]) * derivative(gap, coordinates[k]) * moment
        self._residual = gap / variance**0.5
        self._slopes = [derivative(self._residual, parameter) for parameter in parameters]
        self.linear = _jointly_linear(parameters, self._slopes)
        self.residuals = Subgraph(self._inputs, [self._residual, *self._slopes])
        self.has_kinks = any(step.signature() in _PIECEWISE for step in self.residuals.operations)
        self.curve = Subgraph(self._inputs, [gap, variance, *(derivative(curve, leaf) for leaf in parameters)])
        # The regression of each coordinate on y - f: cov(coordinate, y - f) / v.
        moves = [graph.constant(0)] * len(coordinates)
        for (j, k), moment in moments.items():
            for moved, other in {(j, k), (k, j)}:
                moves[moved] = moves[moved] + moment * derivative(gap, coordinates[other]) / variance
        self.moves = Subgraph(self._inputs, moves)

    @cached_property
    def second(self) -> Subgraph:
        """The derivatives of the residual and of each of its slopes, by each parameter and then each coordinate."""
        leaves = [*self._parameters, *self._coordinates]
        first = [self._residual, *self._slopes]
        return Subgraph(self._inputs, [derivative(node, leaf) for node in first for leaf in leaves])


def _jointly_linear(parameters: Sequence[Node], slopes: Sequence[Node]) -> Array:
    """A set of parameters of which none enters the slope by any of them."""
    chosen: list[int] = []
    for k in range(len(parameters)):
        tried = [*chosen, k]
        if not any(parameters[i].leaves <= slopes[j].leaves for i in tried for j in tried):
            chosen = tried
    return np.isin(np.arange(len(parameters)), chosen)


class AtPoints(NamedTuple):
    """A curve at the nominal points."""

    residuals: Array  # (points,): y - f
    variances: Array  # (points,): of each residual
    slopes: Array  # (points, parameters): the derivatives of f


class Estimator(Operation):
    """Minimises the sum of the squared weighted residuals in each group, decorrelated by its `modes` if it has any.

    The arguments are y, each x, and the form's other quantities. The result has the groups of the first parameter,
    then those of the second, and so on. Each search starts from `start`, of (parameters, groups).
    """

    def __init__(
        self,
        objective: Objective,
        groups: Groups,
        covariances: Covariances,
        start: Array,
        bounds: Bounds | None = None,
        modes: Mapping[int, Modes] | None = None,
    ) -> None:
        self.objective = objective
        self.groups = groups
        self.covariances = dict(covariances)
        self.count = len(objective.linear)
        self.start = np.broadcast_to(start, (self.count, groups.count))
        self.bounds = bounds
        self.modes = modes or {}
        self.is_linear = bool(objective.linear.all())
        self.iterates = not self.is_linear or bounds is not None
        self.slow = objective.residuals.slow

    def effort(self, rows: int) -> int:
        if not self.iterates or self.objective.is_line:
            return sum(modes.shapes.size for modes in self.modes.values()) // _PRODUCTS_A_DRAW
        return _SEARCH_EFFORT * self.count * len(self.groups.member)

    def _with_moments(self, args: Sequence[Array]) -> list[Array]:
        return [*args, *(moment[:, None] for moment in self.covariances.values())]

    def evaluate(self, *args: Array) -> Array:
        trials = max(arg.shape[1] for arg in args)
        out = np.empty((self.count, self.groups.count, trials))
        whole = self._with_moments(args)
        for groups, rows in self.groups.buckets if len(self.modes) < self.groups.count else []:
            data = [self.groups.gather(values, rows) for values in whole]
            chosen = slice(None) if len(self.groups.buckets) == 1 else groups
            for target, parameter in zip(out, self._solve(data, self.start[:, groups, None]), strict=True):
                target[chosen] = parameter
        for group, modes in self.modes.items():
            data = [values[modes.rows % len(values), None] for values in whole]
            for target, parameter in zip(out, self._solve(data, self.start[:, [group], None], modes), strict=True):
                target[group] = parameter[0]
        return out.reshape(-1, trials)

    def _solve(self, data: list[Array], start: Array, modes: Modes | None = None) -> Sequence[Array]:
        """Each parameter as (groups, trials), from `data` of (points, groups, trials)."""
        is_plain_line = self.objective.is_line and modes is None
        if is_plain_line and not self.iterates:
            y, x, variance = data
            return linear_solvers.line(x, y, 1 / variance)
        if not self.iterates:  # one Gauss-Newton step is exact
            residual, *slopes = self._residuals(modes)(*start, *data)
            steps = linear_solvers.least_squares(slopes, -residual).coefficients
            return [old + step for old, step in zip(start, steps, strict=True)]
        shape = np.broadcast_shapes(*(values.shape for values in data))
        parameters = np.full((self.count, *shape[1:]), np.nan)
        if is_plain_line:
            y, x, *rest = data
            moments = dict(zip(self.covariances, rest, strict=True))
            errors = linear_solvers.LineErrors(moments[1, 1], moments[0, 0], moments.get((0, 1)))
            parameters[:] = linear_solvers.york(x, y, errors, start[1])
        unsolved = np.isnan(parameters[0])
        if unsolved.any():
            flat = [np.broadcast_to(values, shape)[:, unsolved] for values in data]
            first = np.broadcast_to(start, parameters.shape)[:, unsolved]
            parameters[:, unsolved] = minimise(self._problems(flat, first, modes), first)
        return list(parameters)

    def _residuals(self, modes: Modes | None) -> Residuals:
        return self.objective.residuals if modes is None else partial(_decorrelated, self.objective.residuals, modes)

    def _problems(self, data: list[Array], start: Array, modes: Modes | None) -> Problems:
        y, variance = data[0], self.objective.curve(*start, *data)[1]
        size = np.nan_to_num(linear_solvers.dot(y, y / variance))
        return Problems(
            self._residuals(modes), data, size, self.objective.linear, self.bounds, self.objective.has_kinks
        )

    def problems_of(self, group: int, args: Sequence[Array], starts: Array) -> Problems:
        """The nominal fit of one group, once for each of these starts of (parameters, starts)."""
        rows = self.groups.member == group
        shape = (len(rows), starts.shape[1])
        data = [np.broadcast_to(values, shape)[rows] for values in self._with_moments(args)]
        return self._problems(data, starts, self.modes.get(group))

    def at_points(self, parameters: Array, args: Sequence[Array]) -> AtPoints:
        residuals, variances, *slopes = self._tabulate(self.objective.curve, parameters, args)
        return AtPoints(residuals, variances, np.array(slopes).T)

    def moves(self, parameters: Array, args: Sequence[Array]) -> Array:
        """How far each coordinate moves when a point's errors change y - f by 1, as (coordinates, points)."""
        return self._tabulate(self.objective.moves, parameters, args)

    def _tabulate(self, subgraph: Subgraph, parameters: Array, args: Sequence[Array]) -> Array:
        """A subgraph's outputs at the nominal points, as (outputs, points)."""
        member = self.groups.member
        with np.errstate(all="ignore"):
            outputs = subgraph(*parameters[:, member], *(values[:, 0] for values in self._with_moments(args)))
        return np.array([np.broadcast_to(output, member.shape) for output in outputs])

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        """The gradient g = Sᵀ P r is zero at a minimum, so the parameters move by -H⁻¹ ∂g/∂d with a coordinate d.

        r are the weighted residuals, S their slopes and P the inverse of their correlation matrix. It is worked out for
        combinations of the parameters in which Sᵀ P S = I. On a bound or a kink g is not zero; the terms in r are then
        left out, which gives the usual covariance of a fit that is free to move.
        """
        groups, member, count = self.groups, self.groups.member, self.count
        parameters = result.reshape(count, -1)
        residual, *slopes = self._tabulate(self.objective.residuals, parameters, args)
        second = self._tabulate(self.objective.second, parameters, args).reshape(1 + count, -1, len(member))
        basis = orthonormal_basis(groups, modes_power(self.modes, -0.5, np.array(slopes).T))
        transform = basis.transform[member]  # (points, parameters, combinations)
        whitened = modes_power(self.modes, -0.5, residual)
        along = group_totals(groups, basis.columns * whitened[:, None])
        is_stationary = (along**2).sum(axis=1) <= _STATIONARY**2 * groups.total(whitened**2)
        weighted = modes_power(self.modes, -0.5, whitened) * is_stationary[member]  # P r

        bending = np.einsum("i,kli,ikm,iln->imn", weighted, second[1:, :count], transform, transform, optimize=True)
        hessian = np.eye(count) + np.nan_to_num(group_totals(groups, bending))
        by_coordinate = modes_power(self.modes, -0.5, basis.columns) * second[0, count + position][:, None]
        by_coordinate += np.einsum("i,ki,ikm->im", weighted, second[1:, count + position], transform)
        moved = -np.einsum(
            "ikm,im->ki", (basis.transform @ np.linalg.pinv(hessian, hermitian=True))[member], by_coordinate
        )
        rows = member + groups.count * np.arange(count)[:, None]
        return Partials(rows.ravel(), np.tile(np.arange(len(member)) % len(args[position]), count), moved.ravel())


def _decorrelated(residuals: Residuals, modes: Modes, *args: Array) -> list[Array]:
    """The weighted residuals of one group and their slopes, without the correlation that its shared errors give."""
    outputs = residuals(*args)
    one_trial = (*outputs[0].shape[:-1], 1)
    columns = [np.broadcast_to(output, np.broadcast_shapes(np.shape(output), one_trial)) for output in outputs]
    return [modes.power(-0.5, column.reshape(len(column), -1)).reshape(column.shape) for column in columns]
