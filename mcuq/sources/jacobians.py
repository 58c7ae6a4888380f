"""End-to-end first derivatives at the nominal values, by the chain rule on sparse matrices."""

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.graph.node import Leaf, Node, ancestors
from mcuq.graph.rows import Take
from mcuq.sources.columns import Columns

_PIVOT_WIDTH = 64  # derivatives a row, on average, beyond which a reduction becomes a pivot


class Jacobians:
    """The Jacobian of each node, as (rows, columns). It is computed when it is first needed, and kept."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        # All three are by node id.
        self._jacobians: dict[int, sparse.csr_array] = {}
        self._slopes: dict[int, dict[int, sparse.csr_array]] = {}
        self._rounding: dict[int, Array] = {}

    def of(self, node: Node) -> sparse.csr_array:
        """The node's Jacobian. Computing it may add columns."""
        for step in ancestors([node], lambda other: other.id in self._jacobians):
            if step.id not in self._jacobians and (step.leaves or step is node):
                with np.errstate(all="ignore"):
                    self._jacobians[step.id] = self._differentiate(step)
        return self._jacobians[node.id]

    def slopes(self, node: Node) -> dict[int, sparse.csr_array]:
        """The derivatives by each argument that varies, as (rows, argument's rows), under its position."""
        self.of(node)
        return self._slopes[node.id]

    def rounding(self, node: Node) -> Array:
        """A bound on each row's rounding error: every step adds ε |value| to Σ |slope| · (argument's bound)."""
        self.of(node)
        for step in ancestors([node], lambda other: other.id in self._rounding):
            if step.id not in self._rounding:
                slopes = self._slopes.get(step.id, {}).items()
                inherited = sum(abs(slope) @ self._rounding[step.args[position].id] for position, slope in slopes)
                bound = np.finfo(float).eps * np.abs(step.value[:, 0]) + inherited
                self._rounding[step.id] = np.where(np.isfinite(bound), bound, 0)
        return self._rounding[node.id]

    def _differentiate(self, node: Node) -> sparse.csr_array:
        """The Jacobian of a node from those of its arguments: J = Σ (∂node / ∂argument) J(argument)."""
        operation = node.operation
        if operation is None:
            return sparse.csr_array((node.rows, self._columns.count))
        if isinstance(operation, Leaf):
            return self._columns.add_source(operation.name, node.rows)

        values = [arg.value for arg in node.args]
        self._slopes[node.id] = {}
        terms = []
        for position, arg in enumerate(node.args):
            if not arg.leaves:
                continue
            of_argument = self._columns.widened(self._jacobians[arg.id])
            spread = row_norms(of_argument)[:, None]
            rows, argument_rows, slopes = operation.partial(position, values, node.value, spread)
            used = slopes != 0  # so that a branch not taken passes on no NaN
            by_argument = sparse.csr_array((slopes[used], (rows[used], argument_rows[used])), (node.rows, arg.rows))
            self._slopes[node.id][position] = by_argument
            terms.append(by_argument @ of_argument)
        jacobian = sum(terms[1:], terms[0])

        combines_rows = not operation.elementwise and not isinstance(operation, Take)
        if combines_rows and jacobian.nnz > _PIVOT_WIDTH * node.rows:
            return self._columns.add_pivots(jacobian)
        return jacobian


def row_norms(matrix: sparse.csr_array) -> Array:
    """The root of the sum of squares of each row."""
    rows = matrix.shape[0]
    row_of_entry = np.repeat(np.arange(rows), np.diff(matrix.indptr))
    with np.errstate(over="ignore"):
        return np.sqrt(np.bincount(row_of_entry, weights=matrix.data**2, minlength=rows))
