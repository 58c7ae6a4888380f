"""The steps by which a long log becomes a few numbers, each written as a sum of matrices times earlier nodes.

A sum over rows and a choice of rows are linear. So are the steps that make a reading from its errors. Together they
lead straight from the draws to the means, and none of the long arrays between is needed in a trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import Function
from mcuq.graph.groups import Groups
from mcuq.graph.linear_map import LinearMap
from mcuq.graph.node import Leaf, Node, Partials
from mcuq.graph.paths import is_linear, paths
from mcuq.graph.rows import Reduce, Take, reduce, spread_to, take
from mcuq.graph.sharing import LONG


@dataclass
class Term:
    """A matrix times the deviation of a base from its nominal value. Entries of the matrix may repeat."""

    base: Node
    matrix: Partials
    is_cheaper: bool = False  # than the base that the study wrote

    @property
    def is_long_leaf(self) -> bool:
        return isinstance(self.base.operation, Leaf) and self.base.rows >= LONG


def terms_of(node: Node) -> list[Term] | None:
    """The terms of a sum or a choice of the rows of a long node. Any other node has None."""
    if len(node.args) != 1 or node.args[0].rows < LONG or 2 * node.rows > node.args[0].rows:
        return None
    operation, (arg,) = node.operation, node.args
    if isinstance(operation, LinearMap) and isinstance(arg.operation, Leaf):  # as a fit takes its points' own errors
        terms = [Term(arg, operation.partial(0, [arg.value], node.value, arg.value))]
    elif isinstance(operation, Take):
        terms = _linear_terms(node, np.arange(node.rows))
    elif isinstance(operation, Reduce) and operation.name == "add":
        terms = _linear_terms(arg, operation.groups.member)
    else:
        return None
    numbers = [node.value, *(array for term in terms for array in (term.base.value, term.matrix.slopes))]
    if not all(np.isfinite(array).all() for array in numbers):  # infinities do not obey the distributive law
        return None
    return [_cheapest(term, node.rows) for term in terms]


def _linear_terms(summed: Node, member: Array) -> list[Term]:
    """The terms of the sums of a node's rows, where `member` holds the sum that each row enters."""

    def follows(step: Node) -> bool:
        return is_linear(step) and (step is summed or step.rows >= LONG)

    by_base: dict[int, list[Partials]] = {}
    for path in paths(summed, follows):
        by_base.setdefault(path.base.id, []).append(Partials(member, path.rows, path.slopes))
    return [Term(summed.graph.nodes[base], joined(parts)) for base, parts in by_base.items()]


def joined(parts: Sequence[Partials]) -> Partials:
    """The entries of the sum of some matrices."""
    return parts[0] if len(parts) == 1 else Partials(*map(np.concatenate, zip(*parts, strict=True)))


def _cheapest(term: Term, sums: int) -> Term:
    """The same term, on a base with as few rows as it allows."""
    if term.base.rows < LONG:
        return Term(term.base, _added_up(term.matrix, term.base.rows))
    if not isinstance(term.base.operation, Function):
        return term
    return _factored(term, sums) or _narrowed(term)


def _added_up(matrix: Partials, columns: int) -> Partials:
    """The matrix with one entry in each place that has any."""
    place = matrix.result_rows * columns + matrix.argument_rows
    if place.max() < len(place):  # counting is then quicker than sorting
        places = np.flatnonzero(np.bincount(place))
        return Partials(*np.divmod(places, columns), np.bincount(place, matrix.slopes)[places])
    places, place = np.unique(place, return_inverse=True)
    return Partials(*np.divmod(places, columns), np.bincount(place, matrix.slopes))


def _factored(term: Term, sums: int) -> Term | None:
    """Σ w (x s) = (Σ w x) s, for a factor or a divisor s that is the same throughout each sum, as a calibration is."""
    base, (member, rows, weights) = term.base, term.matrix
    assert isinstance(base.operation, Function)
    for position in {"multiply": (1, 0), "divide": (1,)}.get(base.operation.name, ()):
        factor, other = base.args[position], base.args[1 - position]
        if factor.rows > 1:
            if not isinstance(factor.operation, Take):
                continue
            of_row = factor.operation.rows[rows]
            of_sum = np.zeros(sums, dtype=np.intp)
            of_sum[member] = of_row
            if not np.array_equal(of_sum[member], of_row):
                continue
            factor = take(factor.args[0], of_sum)
        total = reduce("add", take(other, rows) * base.graph.constant(weights), Groups(member))
        each = np.arange(sums)
        return Term(base.graph.apply(base.operation, total, factor), Partials(each, each, np.ones(sums)), True)
    return None


def _narrowed(term: Term) -> Term:
    """A nonlinear base that is computed for a window alone, if that leaves out half of its rows or more."""
    base = term.base
    is_used = np.bincount(term.matrix.argument_rows, minlength=base.rows) > 0
    used = np.flatnonzero(is_used)
    if 2 * len(used) > base.rows:
        return term
    assert base.operation is not None
    window = spread_to(base.graph.apply(base.operation, *(take(arg, used) for arg in base.args)), len(used))
    place = np.cumsum(is_used) - 1
    return Term(window, term.matrix._replace(argument_rows=place[term.matrix.argument_rows]), True)


def rewrite(node: Node, terms: Sequence[Term]) -> None:
    """Let a node be computed as its nominal value plus these terms. It keeps its identity, its value and its leaves."""
    first, *rest = (_product(term, node.rows) for term in terms)
    if first is node:  # it was written in just this way
        return
    node.operation = Function("add")
    node.args = (node.graph.constant(node.value), sum(rest, first))


def _product(term: Term, sums: int) -> Node:
    graph = term.base.graph
    deviation = term.base - graph.constant(term.base.value) if term.base.value.any() else term.base
    empty = np.flatnonzero(np.bincount(term.matrix.result_rows, minlength=sums) == 0)
    member, rows, weights = joined([term.matrix, Partials(empty, np.zeros_like(empty), np.zeros(len(empty)))])
    order = np.argsort(member, kind="stable")
    products = take(deviation, rows[order]) * graph.constant(weights[order])
    return products if len(member) == sums else reduce("add", products, Groups(member[order]))
