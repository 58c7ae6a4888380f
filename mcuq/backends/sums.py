"""Linear combinations of nodes that have not been computed yet.

Factors and constants are columns of (rows, 1), or of (1, 1) where every row has the same.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.node import Graph, Node
from mcuq.graph.rows import take

ONE = np.ones((1, 1))
ZERO = np.zeros((1, 1))
_RANGE = 1e60  # factors beyond this, or below its inverse, are applied at once, lest a product of them overflow


def compact(column: Array) -> Array:
    """The column with a single row, if all its rows are equal."""
    return column[:1] if (column == column[0]).all() else column


def is_moderate(column: Array) -> bool:
    """Whether these numbers are safe to multiply and divide by."""
    magnitude = np.abs(column)
    return bool(((magnitude < _RANGE) & (magnitude > 1 / _RANGE)).all())


def _rows_of(column: Array, rows: Array) -> Array:
    return compact(column[rows % len(column)])


@dataclass(frozen=True)
class Term:
    """`factor * base[rows]`. Where `rows` is None, the base is taken as it is."""

    base: Node
    factor: Array
    rows: Array | None = None

    def picked(self) -> Node:
        """The node of `base[rows]`."""
        return self.base if self.rows is None else take(self.base, self.rows)

    def with_factor(self, factor: Array) -> "Term":
        return Term(self.base, compact(factor), self.rows)

    def take(self, rows: Array) -> "Term":
        """These rows of the term."""
        base_rows = rows % self.base.rows if self.rows is None else self.rows[rows]
        factor = _rows_of(self.factor, rows)
        if len(rows) == 1:  # one row broadcasts, so it is taken at once
            return Term(take(self.base, base_rows), factor)
        return Term(self.base, factor, base_rows)


@dataclass(frozen=True)
class Sum:
    """Some terms and a constant. Without terms, it is a result that no draw reaches."""

    terms: tuple[Term, ...]
    constant: Array

    @staticmethod
    def of(node: Node, factor: Array = ONE) -> "Sum":
        return Sum((Term(node, compact(factor)),), ZERO)

    def plus(self, other: "Sum") -> "Sum":
        return Sum(self.terms + other.terms, compact(self.constant + other.constant))

    def times(self, factor: Array) -> "Sum":
        return Sum(
            tuple(term.with_factor(term.factor * factor) for term in self.terms), compact(self.constant * factor)
        )

    def over(self, divisor: Array) -> "Sum":
        terms = tuple(term.with_factor(term.factor / divisor) for term in self.terms)
        return Sum(terms, compact(self.constant / divisor))

    def take(self, rows: Array) -> "Sum":
        """These rows of the sum."""
        return Sum(tuple(term.take(rows) for term in self.terms), _rows_of(self.constant, rows))


class Product(NamedTuple):
    """`factor * node`."""

    node: Node
    factor: Array


def written_out(graph: Graph, total: Sum) -> Node:
    """The node that computes the sum. Terms with few rows come first, so that the early additions are small."""
    node = graph.constant(0)
    for term in sorted(total.terms, key=lambda term: max(term.picked().rows, len(term.factor))):
        if node.leaves and np.array_equal(term.factor, -ONE):
            node = node - term.picked()
        else:
            node = node + term.picked() * graph.constant(term.factor)
    return node + graph.constant(total.constant)


def factored(graph: Graph, total: Sum) -> Product:
    """The sum with the factor of its first term taken out, so that this term needs no multiplication."""
    if total.terms and is_moderate(total.terms[0].factor):
        factor = total.terms[0].factor
        node = written_out(graph, total.over(factor))
        if not (np.abs(node.value) > _RANGE).any():
            return Product(node, factor)
    return Product(written_out(graph, total), ONE)


def one_term(graph: Graph, total: Sum) -> Sum:
    """The same sum with one term at most."""
    if len(total.terms) <= 1:
        return total
    return Sum.of(*factored(graph, total))
