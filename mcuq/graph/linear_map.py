"""A constant matrix times the rows of a node."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.graph.node import Node, Operation, Partials


class LinearMap(Operation):
    """The matrix has the shape (rows, the argument's rows), and may be dense or sparse."""

    def __init__(self, matrix: Array | sparse.csr_array) -> None:
        self.matrix = matrix

    def evaluate(self, *args: Array) -> Array:
        return np.asarray(self.matrix @ args[0])

    def partial(self, position: int, args: Sequence[Array], result: Array, spread: Array) -> Partials:
        entries = sparse.coo_array(self.matrix)
        return Partials(entries.row, entries.col, entries.data)


def linear_map(matrix: Array | sparse.csr_array, node: Node) -> Node:
    return node.graph.apply(LinearMap(matrix), node)
