"""A least-squares estimator as one operation of the graph: points in, parameters out."""

from collections.abc import Mapping, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fitting import solvers
from mcuq.fitting.forms import Form
from mcuq.graph.groups import Groups
from mcuq.graph.node import Graph, Operation
from mcuq.graph.subgraph import Subgraph, derivative

Pair = tuple[int, int]  # of coordinates: 0 is y, and 1, 2 ... are the x


class Estimator(Operation):
    """Minimises the sum of (y - f)² / v in each group, where v is the variance of y - f.

    v follows from constant covariances of each point's coordinates; with that of y alone, they are fixed weights.
    The arguments are y, each x, and the form's other quantities. The result has the groups of the first parameter,
    then those of the second, and so on.
    """

    def __init__(self, graph: Graph, form: Form, groups: Groups, covariances: Mapping[Pair, Array]) -> None:
        self.groups, self.covariances, self.is_line = groups, dict(covariances), form.is_line
        self.count = len(form.names)
        self.start = np.zeros((self.count, groups.count))

        def leaves(count: int) -> list:
            return [graph.leaf(f"fit {len(graph.nodes)}", 1.0) for _ in range(count)]

        parameters, data, moments = leaves(self.count), leaves(1 + form.arity), leaves(len(covariances))
        curve = form.curve(*parameters, *data[1:])[0]
        gap = data[0] - curve
        variance = graph.constant(0)
        for (j, k), moment in zip(covariances, moments, strict=True):
            variance = variance + (1 if j == k else 2) * derivative(gap, data[j]) * derivative(gap, data[k]) * moment
        residual = gap / variance**0.5
        slopes = [derivative(residual, parameter) for parameter in parameters]
        inputs = [*parameters, *data, *moments]
        self.is_linear = not any(p.leaves <= slope.leaves for p in parameters for slope in slopes)
        self.iterates = not self.is_linear
        self.residuals = Subgraph(inputs, [residual, *slopes])
        self.description = Subgraph(inputs, [gap, variance, *(derivative(curve, p) for p in parameters)])
        # How far each coordinate moves when the point's errors change y - f by 1.
        moves = [graph.constant(0)] * len(data)
        for (j, k), moment in zip(covariances, moments, strict=True):
            for a, b in {(j, k), (k, j)}:
                moves[a] = moves[a] + moment * derivative(gap, data[b]) / variance
        self.moves = Subgraph(inputs, moves)
        # The gradient's derivatives, for the implicit function theorem.
        second = [derivative(residual * slope, leaf) for slope in slopes for leaf in (*parameters, *data)]
        self.curvature = Subgraph(inputs, second)
        self.slow = self.residuals.slow

    def effort(self, rows: int) -> int:
        return 0 if self.is_linear or self.is_line else 80 * self.count * len(self.groups.member)

    def _data(self, args: Sequence[Array]) -> list[Array]:
        return [*args, *(moment[:, None] for moment in self.covariances.values())]

    def evaluate(self, *args: Array) -> Array:
        trials = max(arg.shape[1] for arg in args)
        out = np.empty((self.count, self.groups.count, trials))
        for groups, rows in self.groups.buckets:
            data = [self.groups.gather(values, rows) for values in self._data(args)]
            for target, found in zip(out, self._solve(data, self.start[:, groups, None]), strict=True):
                target[slice(None) if len(self.groups.buckets) == 1 else groups] = found
        return out.reshape(-1, trials)

    def _solve(self, data: list[Array], start: Array) -> Sequence[Array]:
        if self.is_line and self.is_linear:
            return solvers.line(data[1], data[0], 1 / data[2])
        if self.is_linear:
            residual, *slopes = self.residuals(*start, *data)
            return [old + step for old, step in zip(start, solvers.least_squares(slopes, -residual)[0], strict=True)]
        shape = np.broadcast_shapes(*(part.shape for part in data))
        found = np.full((self.count, *shape[1:]), np.nan)
        if self.is_line:
            moments = dict(zip(self.covariances, data[2:], strict=True))
            found[:] = solvers.york(data[1], data[0], moments[1, 1], moments[0, 0], moments.get((0, 1)), start[1])
        left = np.isnan(found[0])
        if left.any():
            flat = [np.broadcast_to(part, shape)[:, left] for part in data]
            first = np.broadcast_to(start, found.shape)[:, left]
            scale = solvers.dot(flat[0], flat[0] / self.description(*first, *flat)[1])
            found[:, left] = solvers.gauss_newton(self.residuals, first, flat, np.nan_to_num(scale))
        return list(found)

    def settle(self, args: Sequence[Array], starts: Sequence[Array], search: bool) -> Array:
        """Find the nominal parameters, from which every trial then starts. With `search`, from far-off guesses."""
        with np.errstate(all="ignore"):
            self.start = np.broadcast_to(starts[0], self.start.shape).copy()
            direct = np.full(self.start.shape, np.nan)
            if self.is_linear or not search:
                direct = self.evaluate(*args).reshape(self.start.shape)
            if not self.is_linear:
                for group in np.flatnonzero(np.isnan(direct).any(axis=0)).tolist():
                    guesses = [np.broadcast_to(start, direct.shape)[:, group] for start in starts]
                    direct[:, group] = self._search(args, group, guesses)
            self.start = direct
            self.start = self.evaluate(*args).reshape(self.start.shape)
        return self.start

    def _search(self, args: Sequence[Array], group: int, guesses: Sequence[Array]) -> Array:
        """The lowest minimum that several methods find."""
        from scipy.optimize import least_squares

        mine = self.groups.member == group
        data = [np.broadcast_to(values[:, 0], mine.shape)[mine] for values in self._data(args)]

        def parts(parameters: Array) -> Array:
            return np.array(np.broadcast_arrays(*self.residuals(*parameters, *data))).T

        best, lowest = np.full(self.count, np.nan), np.inf
        for guess in guesses:
            size = np.where(guess == 0, 1, np.abs(guess))
            for method, scale in (("lm", "jac"), ("trf", size)):
                try:
                    found = least_squares(
                        lambda p: parts(p)[:, 0],
                        guess,
                        lambda p: parts(p)[:, 1:],
                        method=method,
                        x_scale=scale,
                        **{"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "max_nfev": 3000},
                    )
                except (ValueError, np.linalg.LinAlgError):  # not finite at this guess
                    continue
                if found.cost < lowest * (1 - 1e-8):
                    best, lowest = found.x, found.cost
        return best

    def at_points(self, kernel: Subgraph, parameters: Array, args: Sequence[Array]) -> Array:
        """A kernel's outputs at the nominal points, as (outputs, points)."""
        member = self.groups.member
        with np.errstate(all="ignore"):
            values = kernel(*parameters[:, member], *(part[:, 0] for part in self._data(args)))
        return np.array([np.broadcast_to(value, member.shape) for value in values])

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> tuple[Array, Array, Array]:
        member, count = self.groups.member, self.count
        second = self.at_points(self.curvature, result.reshape(count, -1), args).reshape(count, -1, len(member))
        hessian = np.zeros((self.groups.count, count, count))
        np.add.at(hessian, member, second[:, :count].transpose(2, 0, 1))
        slopes = -np.einsum("ikl,li->ki", balanced_inverse(hessian)[member], second[:, count + position])
        rows = member + self.groups.count * np.arange(count)[:, None]
        return rows.ravel(), np.tile(np.arange(len(member)) % len(args[position]), count), slopes.ravel()


def balanced_inverse(matrices: Array) -> Array:
    """Inverses of symmetric matrices whose rows differ widely in scale."""
    scale = np.sqrt(np.abs(np.einsum("gkk->gk", matrices)))
    outer = scale[:, :, None] * scale[:, None, :]
    try:
        return np.linalg.inv(matrices / outer) / outer
    except np.linalg.LinAlgError:
        return np.full(matrices.shape, np.nan)
