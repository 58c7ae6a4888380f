"""The same outputs in fewer passes over the trials, for the Monte Carlo loop.

Scaling, shifting and joining are put off and merged until a nonlinear step needs the numbers. So unit conversions cost
nothing, and a mean over stations never writes out what is the same at every station. Only the rounding changes.
Normal draws that are needed in one weighted sum alone are replaced by one draw of that sum, which is normal too.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import Function, apply, rebuild
from mcuq.graph.node import Graph, Leaf, Node, ancestors
from mcuq.graph.rows import Reduce, Take, WeightedSum, reduce, spread_to, take

_RANGE = 1e60  # factors beyond this are applied at once, lest a product overflow


@dataclass(frozen=True)
class _Term:
    """`factor * base[rows]`. Rows of None are the base's own; a factor is a column, or one number."""

    base: Node
    factor: Array
    rows: Array | None = None

    def picked(self) -> Node:
        return self.base if self.rows is None else take(self.base, self.rows)


@dataclass(frozen=True)
class _Sum:
    terms: tuple[_Term, ...]
    constant: Array

    def times(self, factor: Array) -> "_Sum":
        terms = tuple(_Term(term.base, _tidy(term.factor * factor), term.rows) for term in self.terms)
        return _Sum(terms, _tidy(self.constant * factor))


@dataclass(frozen=True)
class Merge:
    """A source drawn once for each group of its rows. `direction * draws[member]` has the same sums."""

    member: Array
    direction: Array


@dataclass(frozen=True)
class Simplified:
    """For each output, a node of a new graph and the constant to add to it."""

    outputs: list[tuple[Node, Array]]
    merges: dict[str, Merge]


_ONE, _ZERO = np.ones((1, 1)), np.zeros((1, 1))


def _tidy(column: Array) -> Array:
    return column[:1] if (column == column[0]).all() else column


def _moderate(column: Array) -> bool:
    return bool(((np.abs(column) < _RANGE) & (np.abs(column) > 1 / _RANGE)).all())


def _plain(node: Node, factor: Array = _ONE) -> _Sum:
    return _Sum((_Term(node, _tidy(factor)),), _ZERO)


class _Simplifier:
    def __init__(self, merging: Collection[str] = ()) -> None:
        self.graph, self.merging = Graph(), merging
        self.merges: dict[str, Merge] = {}
        self.summed_leaves: Counter[str] = Counter()
        self.reused: set[int] = set()  # nodes that stand for a result with several uses

    def written_out(self, total: _Sum) -> Node:
        node = self.graph.constant(0)
        for term in sorted(total.terms, key=lambda term: max(term.picked().rows, len(term.factor))):
            if node.leaves and np.array_equal(term.factor, -_ONE):
                node = node - term.picked()
            else:
                node = node + term.picked() * self.graph.constant(term.factor)
        return node + self.graph.constant(total.constant)

    def factored(self, total: _Sum) -> tuple[Node, Array]:
        """A node and a factor whose product is the sum. One term then needs no multiplication."""
        factor = total.terms[0].factor if total.terms else _ZERO
        if _moderate(factor):
            terms = tuple(_Term(term.base, _tidy(term.factor / factor), term.rows) for term in total.terms)
            node = self.written_out(_Sum(terms, _tidy(total.constant / factor)))
            if not (np.abs(node.value) > _RANGE).any():
                return node, factor
        return self.written_out(total), _ONE

    def single(self, total: _Sum) -> _Sum:
        """The sum as one term at most, before its rows are multiplied or it is used again."""
        return total if len(total.terms) < 2 else _plain(*self.factored(total))

    def step(self, node: Node, args: list[_Sum]) -> _Sum:
        operation = node.operation
        if operation is None:
            return _Sum((), _tidy(node.value))
        if isinstance(operation, Leaf):
            return _plain(self.graph.leaf(operation.name, node.value))
        linear = None
        if all(np.isfinite(arg.constant).all() for arg in args):
            args = [self.single(arg) if old.rows < node.rows else arg for arg, old in zip(args, node.args, strict=True)]
            if isinstance(operation, Function):
                linear = self.arithmetic(operation.name, args)
            elif isinstance(operation, Take):
                linear = self.taken(self.single(args[0]), operation.rows)
            elif isinstance(operation, Reduce) and operation.name == "add":
                linear = self.summed(args[0], operation)
        if linear is not None:
            return linear
        nodes = [self.written_out(arg) for arg in args]
        if not isinstance(operation, Function):
            nodes = [spread_to(new, old.rows) for new, old in zip(nodes, node.args, strict=True)]
        return _plain(rebuild(operation, nodes))

    def arithmetic(self, name: str, args: list[_Sum]) -> _Sum | None:
        a, b = args[0], args[-1]
        if name == "negative":
            return a.times(-_ONE)
        if name in ("add", "subtract"):
            b = b if name == "add" else b.times(-_ONE)
            return _Sum(a.terms + b.terms, _tidy(a.constant + b.constant))
        if name == "multiply" and not (a.terms and b.terms):
            return a.times(b.constant) if a.terms else b.times(a.constant)
        if name == "divide" and not b.terms:
            return a.times(1 / b.constant) if _moderate(b.constant) else None
        if name in ("multiply", "divide"):
            (left, p), (right, q) = self.factored(a), self.factored(b)
            return _plain(apply(name, left, right), p * q if name == "multiply" else p / q)
        if name in ("reciprocal", "square"):
            node, factor = self.factored(a)
            return _plain(apply(name, node), getattr(np, name)(factor))
        return None

    @staticmethod
    def taken(total: _Sum, rows: Array) -> _Sum:
        def pick(column: Array) -> Array:
            return _tidy(column[rows % len(column)])

        terms = [
            _Term(term.base, pick(term.factor), rows % term.base.rows if term.rows is None else term.rows[rows])
            for term in total.terms
        ]
        if len(rows) == 1:  # one row broadcasts, so it is taken at once
            terms = [_Term(term.picked(), term.factor) for term in terms]
        return _Sum(tuple(terms), pick(total.constant))

    def summed(self, total: _Sum, operation: Reduce) -> _Sum:
        groups = operation.groups
        count = len(groups.member)
        first = np.unique(groups.member, return_index=True)[1]

        def add_up(column: Array) -> Array:
            return _tidy(groups.total(np.broadcast_to(column[:, 0], count))[:, None])

        terms = []
        for term in total.terms:
            rows = np.arange(count) % term.base.rows if term.rows is None else term.rows
            leaf = term.base.operation if term.rows is None and term.base.rows == count > groups.count else None
            if isinstance(leaf, Leaf):
                self.summed_leaves[leaf.name] += 1 if term.base.id not in self.reused else 2
            if isinstance(leaf, Leaf) and leaf.name in self.merging:
                norm = np.sqrt(add_up(term.factor**2))
                direction = np.nan_to_num(term.factor / norm[groups.member % len(norm)])
                self.merges[leaf.name] = Merge(groups.member, direction)
                terms.append(_Term(self.graph.leaf(leaf.name, np.zeros(groups.count)), norm))
            elif (rows == rows[first][groups.member]).all():
                terms.append(_Term(take(term.base, rows[first]), add_up(term.factor)))
            elif len(term.factor) == 1 or not groups.regular:
                own = term.factor if len(term.factor) == 1 else _ONE
                scaled = term.picked() * self.graph.constant(_ONE if own is term.factor else term.factor)
                terms.append(_Term(reduce("add", scaled, groups), own))
            else:
                weights = term.factor.reshape(groups.count, 1, -1)
                terms.append(_Term(self.graph.apply(WeightedSum(weights), term.picked()), _ONE))
        return _Sum(tuple(terms), add_up(total.constant))


def simplify(nodes: Sequence[Node], normal: Collection[str] = ()) -> Simplified:
    """`normal` names the sources whose draws are independent and standard normal."""
    first = _Simplifier()
    outputs = _rewritten(first, nodes)
    roots = [node for node, _ in outputs]
    used = [*roots, *(arg for node in ancestors(roots) for arg in node.args)]
    uses = Counter(node.operation.name for node in used if isinstance(node.operation, Leaf))
    second = _Simplifier([name for name in normal if uses[name] == first.summed_leaves[name] == 1])
    return Simplified(_rewritten(second, nodes) if second.merging else outputs, second.merges)


def _rewritten(simplifier: _Simplifier, nodes: Sequence[Node]) -> list[tuple[Node, Array]]:
    order = ancestors(nodes)
    uses = Counter([*(arg.id for node in order for arg in node.args), *(node.id for node in nodes)])
    sums: dict[int, _Sum] = {}
    with np.errstate(all="ignore"):
        for node in order:
            total = simplifier.step(node, [sums[arg.id] for arg in node.args])
            if total.terms and uses[node.id] > 1 and not isinstance(node.operation, Take):
                total = _plain(*simplifier.factored(total))
                simplifier.reused.add(total.terms[0].base.id)
            elif not all(_moderate(term.factor[term.factor != 0]) for term in total.terms):
                total = _plain(simplifier.written_out(total))
            sums[node.id] = total
        return [(simplifier.written_out(_Sum(sums[n.id].terms, _ZERO)), sums[n.id].constant) for n in nodes]
