"""End-to-end first derivatives at the nominal values, by the chain rule on sparse matrices."""

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.graph.node import Leaf, Node, Operation, Partials, ancestors
from mcuq.graph.paths import is_row_wise, paths
from mcuq.graph.quotients import Bounded, divides, loss_of_step, loss_of_unknowns
from mcuq.graph.roots import Root
from mcuq.graph.rows import Reduce, Take
from mcuq.graph.sharing import LONG
from mcuq.graph.systems import System, stacked
from mcuq.sources.columns import Columns

_PIVOT_WIDTH = 64  # derivatives a row, on average, beyond which a reduction becomes a pivot
_NO_SPREAD = np.empty((0, 1))  # for the commonest steps, whose derivatives are exact and need none


class Jacobians:
    """The Jacobian of each node, as (rows, columns). It is computed when it is first needed, and kept."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        # All these are by node id.
        self._jacobians: dict[int, sparse.csr_array] = {}
        self._slopes: dict[int, dict[int, Partials]] = {}
        self._rounding: dict[int, Array] = {}
        self._loss: dict[int, Array] = {}

    def of(self, node: Node) -> sparse.csr_array:
        """The node's Jacobian. Computing it may add columns."""
        for step in ancestors([node], lambda other: other.id in self._jacobians or _is_long_sum(other)):
            if step.id not in self._jacobians and (step.leaves or step is node):
                with np.errstate(all="ignore"):
                    self._jacobians[step.id] = self._differentiate(step)
        return self._jacobians[node.id]

    def slopes(self, node: Node) -> dict[int, sparse.csr_array]:
        """The derivatives by each argument that varies, as (rows, argument's rows), under its position."""
        self.of(node)
        slopes = self._partials(node).items()
        return {position: _matrix(partials, node.rows, node.args[position].rows) for position, partials in slopes}

    def rounding(self, node: Node) -> Array:
        """A bound on each row's rounding error: every step adds ε |value| to Σ |slope| · (argument's bound)."""
        self.of(node)
        return self._rounding_of(node)

    def _rounding_of(self, node: Node) -> Array:
        for step in ancestors([node], lambda other: other.id in self._rounding):
            if step.id not in self._rounding:
                slopes = self._partials(step).items()
                inherited = sum(_inherited(of, step.rows, self._rounding[step.args[k].id]) for k, of in slopes)
                bound = np.finfo(float).eps * np.abs(step.value[:, 0]) + inherited
                self._rounding[step.id] = np.where(np.isfinite(bound), bound, 0)
        return self._rounding[node.id]

    def loss(self, node: Node) -> Array:
        """A bound on the error of each row's linear uncertainty, from quotients that are nearly 0/0."""
        self.of(node)
        for step in ancestors([node], lambda other: other.id in self._loss):
            if step.id not in self._loss:
                with np.errstate(all="ignore"):
                    self._loss[step.id] = np.broadcast_to(self._loss_of(step), step.rows)
        return self._loss[node.id]

    def _loss_of(self, node: Node) -> Array | float:
        """What a step adds, and what it inherits from its arguments."""
        losses = [self._loss[arg.id] for arg in node.args]
        loss: Array | float
        if isinstance(node.operation, Root | System):
            loss = self._loss_in_solver(node, node.operation)
        else:
            loss = loss_of_step(
                node.operation,
                [arg.value[:, 0] for arg in node.args],
                losses,
                lambda k: self._spread(node.args[k]),
                lambda k: self._rounding_of(node if k is None else node.args[k]),
            )
        if any(of_argument.any() for of_argument in losses):
            for k, partials in self._partials(node).items():
                loss = loss + np.nan_to_num(_inherited(partials, node.rows, losses[k]), posinf=0)
        return loss

    def _loss_in_solver(self, node: Node, solver: Root | System) -> Array | float:
        """From the quotients inside implicit equations."""
        residuals = solver.residual if isinstance(solver, Root) else solver.equations.residuals
        if not any(map(divides, residuals.operations)):
            return 0.0
        count = 1 if isinstance(solver, Root) else solver.equations.count
        knowns = node.args[solver.knowns] if isinstance(solver, Root) else node.args[solver.first_known :]
        x = node.value.reshape(count, -1)
        k = stacked([known.value[:, 0] for known in knowns], x.shape[1])
        none = np.zeros(x.shape[1])
        spreads = [*self._spread(node).reshape(count, -1), *map(self._spread, knowns)]
        roundings = [*np.finfo(float).eps * np.abs(x), *map(self._rounding_of, knowns)]
        inputs = [Bounded(*fields, none) for fields in zip([*x, *k], roundings, spreads, strict=True)]
        if isinstance(solver, Root):
            jacobians = (none + solver.equation(*x, *k)[1])[:, None, None]
        else:
            jacobians = solver.equations.at(x, k)[1]
        return loss_of_unknowns(residuals, inputs, jacobians).ravel()

    def _spread(self, node: Node) -> Array:
        """About each row's uncertainty. A step to a long sum has no Jacobian, and adds Σ |slope| · (argument's)."""
        spreads: dict[int, Array] = {}
        for step in ancestors([node], lambda other: other.id in self._jacobians or not other.leaves):
            if step.id in self._jacobians:
                spreads[step.id] = row_norms(self._jacobians[step.id])
            else:
                own = np.full(step.rows, float(isinstance(step.operation, Leaf)))  # a draw is standardised
                slopes = self._partials(step).items()
                spreads[step.id] = own + sum(_inherited(of, step.rows, spreads[step.args[k].id]) for k, of in slopes)
        return spreads[node.id]

    def _partials(self, node: Node) -> dict[int, Partials]:
        """By the position of each argument that varies. Those of a long sum and of the steps to it are not kept."""
        if node.id in self._slopes or node.operation is None:
            return self._slopes.get(node.id, {})
        values = [arg.value for arg in node.args]
        varying = (position for position, arg in enumerate(node.args) if arg.leaves)
        with np.errstate(all="ignore"):
            return {k: Partials(*node.operation.partial(k, values, node.value, _NO_SPREAD)) for k in varying}

    def _of_long_sum(self, node: Node) -> sparse.csr_array:
        """The chain rule along each path to the sum, so that the long steps on the way need no Jacobian."""
        assert isinstance(node.operation, Reduce)
        member = node.operation.groups.member
        terms = [
            _matrix(Partials(member, rows, slopes), node.rows, base.rows) @ self.of(base)
            for base, rows, slopes in paths(node.args[0], lambda step: is_row_wise(step) and step.rows >= LONG)
        ]
        first, *rest = map(self._columns.widened, terms)
        return self._narrow(sum(rest, first), node.operation)

    def _narrow(self, jacobian: sparse.csr_array, operation: Operation) -> sparse.csr_array:
        """The Jacobian of a step that combines rows, as pivots if it is wide."""
        is_wide = jacobian.nnz > (operation.pivot_width or _PIVOT_WIDTH) * jacobian.shape[0]
        return self._columns.add_pivots(jacobian) if is_wide else jacobian

    def _differentiate(self, node: Node) -> sparse.csr_array:
        """The Jacobian of a node from those of its arguments: J = Σ (∂node / ∂argument) J(argument)."""
        operation = node.operation
        if operation is None:
            return sparse.csr_array((node.rows, self._columns.count))
        if isinstance(operation, Leaf):
            return self._columns.add_source(operation.name, node.rows)
        if _is_long_sum(node):
            return self._of_long_sum(node)

        values = [arg.value for arg in node.args]
        self._slopes[node.id] = {}
        terms = []
        for position, arg in enumerate(node.args):
            if not arg.leaves:
                continue
            of_argument = self._jacobians[arg.id]
            spread = _NO_SPREAD if is_row_wise(node) else row_norms(of_argument)[:, None]
            partials = Partials(*operation.partial(position, values, node.value, spread))
            self._slopes[node.id][position] = partials
            term = _scaled_rows(partials, of_argument, (node.rows, self._columns.count))
            if term is None:
                term = _matrix(partials, node.rows, arg.rows) @ self._columns.widened(of_argument)
            terms.append(term)
        jacobian = sum(terms[1:], terms[0])

        combines_rows = not operation.elementwise and not isinstance(operation, Take)
        return self._narrow(jacobian, operation) if combines_rows else jacobian


def _is_long_sum(node: Node) -> bool:
    return isinstance(node.operation, Reduce) and node.operation.name == "add" and node.args[0].rows >= LONG


def _matrix(partials: Partials, rows: int, argument_rows: int) -> sparse.csr_array:
    """The derivatives by one argument, as (rows, argument's rows)."""
    of_row, by_row, slopes = partials
    used = slopes != 0  # so that a branch not taken passes on no NaN
    return sparse.csr_array((slopes[used], (of_row[used], by_row[used])), (rows, argument_rows))


def _is_one_a_row(partials: Partials, rows: int) -> bool:
    """Whether each row depends on just one row of the argument, and they are listed in order."""
    of_row = partials[0]
    return len(of_row) == rows and bool((of_row == np.arange(rows)).all())


def _inherited(partials: Partials, rows: int, bound: Array) -> Array:
    """Σ |slope| · (argument's bound), for each row."""
    if not _is_one_a_row(partials, rows):
        return abs(_matrix(partials, rows, len(bound))) @ bound
    _, by_row, slopes = partials
    with np.errstate(all="ignore"):
        return np.abs(slopes) * bound[by_row]


def _scaled_rows(partials: Partials, of_argument: sparse.csr_array, shape: tuple[int, int]) -> sparse.csr_array | None:
    """The chain rule where each row is one row of the argument times a slope that is not zero; or else None.

    Most steps are such, and a general product of two small matrices costs five times as much.
    """
    _, by_row, slopes = partials
    if not _is_one_a_row(partials, shape[0]) or not slopes.all():
        return None
    stops = of_argument.indptr[1:][by_row]
    lengths = stops - of_argument.indptr[by_row]
    bounds = np.zeros(shape[0] + 1, dtype=np.intp)
    lengths.cumsum(out=bounds[1:])
    # Each row is read backwards, as SciPy's product has it, so that later sums round alike whichever way was taken.
    entries = (stops - 1 + bounds[:-1]).repeat(lengths) - np.arange(bounds[-1])
    data = of_argument.data[entries] * slopes.repeat(lengths)
    if not data.all():  # the general product drops what has underflowed
        return None
    return sparse.csr_array((data, of_argument.indices[entries], bounds), shape)


def row_norms(matrix: sparse.csr_array) -> Array:
    """The root of the sum of squares of each row."""
    rows = matrix.shape[0]
    row_of_entry = np.repeat(np.arange(rows), np.diff(matrix.indptr))
    with np.errstate(over="ignore"):
        return np.sqrt(np.bincount(row_of_entry, weights=matrix.data**2, minlength=rows))
