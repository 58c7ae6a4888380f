"""A least-squares estimator as one operation of the graph: points in, parameters out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting import linear_solvers
from mcuq.fitting.forms import Form
from mcuq.fitting.gauss_newton import gauss_newton
from mcuq.graph.groups import Groups
from mcuq.graph.node import Graph, Operation, Partials
from mcuq.graph.subgraph import Subgraph, derivative

Pair = tuple[int, int]  # of coordinates: 0 is y, and 1, 2 ... are the x
Covariances = Mapping[Pair, Array]  # of each point's coordinates. Pairs without any are left out

_SEARCH_EFFORT = 80  # drawn numbers that a nonlinear refit costs as much as, for each point and parameter
_SEARCH_TOLERANCE = 1e-14  # SciPy's ftol, xtol and gtol: just above a float's precision
_SEARCH_EVALUATIONS = 3000  # SciPy's default of 100 a parameter ends too soon in a curved valley
_LOWER = 1 - 1e-8  # a later search replaces an earlier one only if its minimum is lower than rounding explains


class AtPoints(NamedTuple):
    """A curve at the nominal points."""

    residuals: Array  # (points,): y - f
    variances: Array  # (points,): of each residual
    slopes: Array  # (points, parameters): the derivatives of f


class Estimator(Operation):
    """Minimises the sum of (y - f)² / v in each group, where v is the variance of y - f.

    v follows from constant covariances of each point's coordinates; with that of y alone, they are fixed weights.
    The arguments are y, each x, and the form's other quantities. The result has the groups of the first parameter,
    then those of the second, and so on.
    """

    def __init__(self, graph: Graph, form: Form, groups: Groups, covariances: Covariances) -> None:
        self.groups = groups
        self.covariances = dict(covariances)
        self.is_line = form.is_line
        self.count = len(form.names)
        self.start = np.zeros((self.count, groups.count))

        parameters = graph.placeholders(self.count)
        coordinates = graph.placeholders(1 + form.arity)
        moments = dict(zip(covariances, graph.placeholders(len(covariances)), strict=True))
        inputs = [*parameters, *coordinates, *moments.values()]
        curve = form.curve(*parameters, *coordinates[1:])[0]
        gap = coordinates[0] - curve
        variance = graph.constant(0)  # by the law of propagation (JCGM 100, equation 13)
        for (j, k), moment in moments.items():
            twice = 1 if j == k else 2
            variance = variance + twice * derivative(gap, coordinates[j]) * derivative(gap, coordinates[k]) * moment
        residual = gap / variance**0.5
        slopes = [derivative(residual, parameter) for parameter in parameters]
        self.is_linear = not any(parameter.leaves <= slope.leaves for parameter in parameters for slope in slopes)
        self.iterates = not self.is_linear
        self._residuals = Subgraph(inputs, [residual, *slopes])
        self._curve = Subgraph(inputs, [gap, variance, *(derivative(curve, parameter) for parameter in parameters)])
        # The regression of each coordinate on y - f: cov(coordinate, y - f) / v.
        moves = [graph.constant(0)] * len(coordinates)
        for (j, k), moment in moments.items():
            for moved, other in {(j, k), (k, j)}:
                moves[moved] = moves[moved] + moment * derivative(gap, coordinates[other]) / variance
        self._moves = Subgraph(inputs, moves)
        # The derivatives of each point's term of the gradient, for the implicit function theorem.
        second = [derivative(residual * slope, leaf) for slope in slopes for leaf in (*parameters, *coordinates)]
        self._curvature = Subgraph(inputs, second)
        self.slow = self._residuals.slow

    def effort(self, rows: int) -> int:
        if self.is_linear or self.is_line:
            return 0
        return _SEARCH_EFFORT * self.count * len(self.groups.member)

    def _with_moments(self, args: Sequence[Array]) -> list[Array]:
        return [*args, *(moment[:, None] for moment in self.covariances.values())]

    def evaluate(self, *args: Array) -> Array:
        trials = max(arg.shape[1] for arg in args)
        out = np.empty((self.count, self.groups.count, trials))
        for groups, rows in self.groups.buckets:
            data = [self.groups.gather(values, rows) for values in self._with_moments(args)]
            chosen = slice(None) if len(self.groups.buckets) == 1 else groups
            for target, parameter in zip(out, self._solve(data, self.start[:, groups, None]), strict=True):
                target[chosen] = parameter
        return out.reshape(-1, trials)

    def _solve(self, data: list[Array], start: Array) -> Sequence[Array]:
        """Each parameter as (groups, trials), from `data` of (points, groups, trials)."""
        if self.is_line and self.is_linear:
            y, x, variance = data
            return linear_solvers.line(x, y, 1 / variance)
        if self.is_linear:  # one Gauss-Newton step is exact
            residual, *slopes = self._residuals(*start, *data)
            steps = linear_solvers.least_squares(slopes, -residual).coefficients
            return [old + step for old, step in zip(start, steps, strict=True)]
        shape = np.broadcast_shapes(*(values.shape for values in data))
        parameters = np.full((self.count, *shape[1:]), np.nan)
        if self.is_line:
            y, x, *rest = data
            moments = dict(zip(self.covariances, rest, strict=True))
            errors = linear_solvers.PointErrors(moments[1, 1], moments[0, 0], moments.get((0, 1)))
            parameters[:] = linear_solvers.york(x, y, errors, start[1])
        unsolved = np.isnan(parameters[0])
        if unsolved.any():
            flat = [np.broadcast_to(values, shape)[:, unsolved] for values in data]
            first = np.broadcast_to(start, parameters.shape)[:, unsolved]
            y, variance = flat[0], self._curve(*first, *flat)[1]
            size = np.nan_to_num(linear_solvers.dot(y, y / variance))
            parameters[:, unsolved] = gauss_newton(self._residuals, first, flat, size)
        return list(parameters)

    def settle(self, args: Sequence[Array], guesses: Sequence[Array], search: bool) -> Array:
        """Find the nominal parameters, from which every trial then starts. With `search`, from far-off guesses."""
        shape = self.start.shape
        with np.errstate(all="ignore"):
            self.start = np.broadcast_to(guesses[0], shape).copy()
            parameters = np.full(shape, np.nan)
            if self.is_linear or not search:
                parameters = self.evaluate(*args).reshape(shape)
            if not self.is_linear:
                for group in np.flatnonzero(np.isnan(parameters).any(axis=0)).tolist():
                    starts = [np.broadcast_to(guess, shape)[:, group] for guess in guesses]
                    parameters[:, group] = self._search(args, group, starts)
            # One more pass makes the nominal fit the very one that a trial without errors gives.
            self.start = parameters
            self.start = self.evaluate(*args).reshape(shape)
        return self.start

    def _search(self, args: Sequence[Array], group: int, guesses: Sequence[Array]) -> Array:
        """The lowest minimum that Levenberg-Marquardt and a trust region find from these guesses."""
        from scipy.optimize import least_squares

        rows = self.groups.member == group
        data = [np.broadcast_to(values[:, 0], rows.shape)[rows] for values in self._with_moments(args)]

        def residuals(parameters: Array) -> Array:
            return self._residuals(*parameters, *data)[0]

        def jacobian(parameters: Array) -> Array:
            return np.array(np.broadcast_arrays(*self._residuals(*parameters, *data)))[1:].T

        limits = dict.fromkeys(("ftol", "xtol", "gtol"), _SEARCH_TOLERANCE) | {"max_nfev": _SEARCH_EVALUATIONS}
        best = np.full(self.count, np.nan)
        lowest = np.inf
        for guess in guesses:
            size = np.where(guess == 0, 1, np.abs(guess))
            for method, scale in (("lm", "jac"), ("trf", size)):
                try:
                    minimum = least_squares(residuals, guess, jacobian, method=method, x_scale=scale, **limits)
                except (ValueError, np.linalg.LinAlgError):  # not finite at this guess
                    continue
                if minimum.cost < lowest * _LOWER:
                    best, lowest = minimum.x, minimum.cost
        return best

    def at_points(self, parameters: Array, args: Sequence[Array]) -> AtPoints:
        residuals, variances, *slopes = self._tabulate(self._curve, parameters, args)
        return AtPoints(residuals, variances, np.array(slopes).T)

    def moves(self, parameters: Array, args: Sequence[Array]) -> Array:
        """How far each coordinate moves when a point's errors change y - f by 1, as (coordinates, points)."""
        return self._tabulate(self._moves, parameters, args)

    def _tabulate(self, subgraph: Subgraph, parameters: Array, args: Sequence[Array]) -> Array:
        """A subgraph's outputs at the nominal points, as (outputs, points)."""
        member = self.groups.member
        with np.errstate(all="ignore"):
            outputs = subgraph(*parameters[:, member], *(values[:, 0] for values in self._with_moments(args)))
        return np.array([np.broadcast_to(output, member.shape) for output in outputs])

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        """The gradient g is zero at a minimum, so the parameters move by -H⁻¹ ∂g/∂d with a coordinate d."""
        member, count = self.groups.member, self.count
        second = self._tabulate(self._curvature, result.reshape(count, -1), args).reshape(count, -1, len(member))
        hessian = np.zeros((self.groups.count, count, count))
        np.add.at(hessian, member, second[:, :count].transpose(2, 0, 1))
        slopes = -np.einsum("ikl,li->ki", balanced_inverse(hessian)[member], second[:, count + position])
        rows = member + self.groups.count * np.arange(count)[:, None]
        return Partials(rows.ravel(), np.tile(np.arange(len(member)) % len(args[position]), count), slopes.ravel())


def balanced_inverse(matrices: Array) -> Array:
    """Inverses of symmetric matrices, as (groups, n, n), whose rows differ widely in scale."""
    scale = np.sqrt(np.abs(np.einsum("gkk->gk", matrices)))
    outer = scale[:, :, None] * scale[:, None, :]
    try:
        return np.linalg.inv(matrices / outer) / outer
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)
