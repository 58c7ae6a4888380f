"""The same outputs in fewer passes over the trials, for the Monte Carlo loop.

Scaling, shifting and joining are put off and merged until a nonlinear step needs the numbers. So unit conversions cost
nothing, and a mean over stations never writes out what is the same at every station. Only the rounding changes.
Normal draws that are needed in some weighted sums alone are replaced by draws of those sums, which are normal too.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcuq.backends.merges import ByGroups, Merge, by_factor
from mcuq.backends.sums import ONE, ZERO, Sum, Term, compact, factored, is_moderate, one_term, written_out
from mcuq.base.arrays import Array
from mcuq.graph.elementwise import Function, apply, rebuild
from mcuq.graph.groups import Groups
from mcuq.graph.linear_map import LinearMap, linear_map
from mcuq.graph.node import Graph, Leaf, Node, ancestors
from mcuq.graph.rows import Reduce, Take, WeightedSum, reduce, spread_to, take


class Output(NamedTuple):
    """An output is a node of the new graph plus a constant of (rows or 1, 1)."""

    node: Node
    constant: Array


@dataclass(frozen=True)
class Simplified:
    """The outputs in their order, and the merged sources by name."""

    outputs: list[Output]
    merges: dict[str, Merge]

    def shifts(self, nodes: Sequence[Node], centre: Array) -> list[Array]:
        """For each of the original nodes, what both restores its output's constant and takes its centre away."""
        centres = np.split(centre[:, None], np.cumsum([node.rows for node in nodes])[:-1])
        return [output.constant - of_node for output, of_node in zip(self.outputs, centres, strict=True)]


def simplify(nodes: Sequence[Node], normal: Collection[str] = ()) -> Simplified:
    """`normal` names the sources whose draws are independent and standard normal.

    A first rewriting shows which of them enter one sum and nothing else. A second then merges those.
    """
    survey = _Rewriter()
    outputs = survey.rewrite(nodes)
    uses = _uses([output.node for output in outputs])
    leaf_uses: Counter[str] = Counter()
    for node in survey.graph.nodes:
        if isinstance(node.operation, Leaf):
            leaf_uses[node.operation.name] += uses[node.id]
    mergeable = [name for name in normal if leaf_uses[name] == 1 and survey.is_summed_once(name)]
    if not mergeable:
        return Simplified(outputs, {})
    merger = _Rewriter(mergeable)
    return Simplified(merger.rewrite(nodes), merger.merges)


def _uses(outputs: Sequence[Node]) -> Counter[int]:
    """How often each node is needed, as an argument or as an output, by its id."""
    arguments = [arg for node in ancestors(outputs) for arg in node.args]
    return Counter(node.id for node in (*arguments, *outputs))


def _group_totals(column: Array, groups: Groups) -> Array:
    """The sums of a column of (rows or 1, 1), as (groups or 1, 1)."""
    values = np.broadcast_to(column[:, 0], len(groups.member))
    return compact(groups.total(values)[:, None])


class _Rewriter:
    """One pass over the old graph, which turns each of its nodes into a `Sum` of nodes of a new graph."""

    def __init__(self, mergeable: Collection[str] = ()) -> None:
        self.graph = Graph()
        self.merges: dict[str, Merge] = {}
        self._mergeable = mergeable
        self._times_summed: Counter[str] = Counter()  # by leaf name
        self._summed_when_reused: set[str] = set()  # leaves that were summed as a result with several uses
        self._reused: set[int] = set()  # new nodes that stand for such a result

    def is_summed_once(self, leaf: str) -> bool:
        """Whether the draws of this leaf entered one sum, and no other result shares that use of them."""
        return self._times_summed[leaf] == 1 and leaf not in self._summed_when_reused

    def rewrite(self, outputs: Sequence[Node]) -> list[Output]:
        uses = _uses(outputs)
        sums: dict[int, Sum] = {}
        with np.errstate(all="ignore"):
            for node in ancestors(outputs):
                total = self._rewrite_node(node, [sums[arg.id] for arg in node.args])
                if total.terms and uses[node.id] > 1 and not isinstance(node.operation, Take):
                    # It is computed once here, or else each use would repeat its terms.
                    base, factor = factored(self.graph, total)
                    total = Sum.of(base, factor)
                    self._reused.add(base.id)
                elif not all(is_moderate(term.factor[term.factor != 0]) for term in total.terms):
                    total = Sum.of(written_out(self.graph, total))
                sums[node.id] = total
            totals = [sums[node.id] for node in outputs]
            return [Output(written_out(self.graph, Sum(total.terms, ZERO)), total.constant) for total in totals]

    def _rewrite_node(self, node: Node, args: list[Sum]) -> Sum:
        """The sum for an old node, from those for its arguments."""
        operation = node.operation
        if operation is None:
            return Sum((), compact(node.value))
        if isinstance(operation, Leaf):
            return Sum.of(self.graph.leaf(operation.name, node.value))

        if all(np.isfinite(arg.constant).all() for arg in args):  # infinities do not obey the distributive law
            # An argument that is about to be broadcast is added up first, while it has few rows.
            args = [
                one_term(self.graph, arg) if old.rows < node.rows else arg
                for arg, old in zip(args, node.args, strict=True)
            ]
            deferred = self._deferred(node, args)
            if deferred is not None:
                return deferred

        nodes = [written_out(self.graph, arg) for arg in args]
        if not isinstance(operation, Function):  # other operations rely on the number of rows that they get
            nodes = [spread_to(new, old.rows) for new, old in zip(nodes, node.args, strict=True)]
        return Sum.of(rebuild(operation, nodes))

    def _deferred(self, node: Node, args: list[Sum]) -> Sum | None:
        """The result with its factors and constants still put off, or None if the operation needs the numbers."""
        operation = node.operation
        if isinstance(operation, Function):
            return self._arithmetic(operation.name, args)
        if isinstance(operation, Take):
            return one_term(self.graph, args[0]).take(operation.rows)
        if isinstance(operation, Reduce) and operation.name == "add":
            terms = tuple(self._summed(term, operation.groups) for term in args[0].terms)
            return Sum(terms, _group_totals(args[0].constant, operation.groups))
        if isinstance(operation, LinearMap) and isinstance(leaf := node.args[0].operation, Leaf):
            return self._mapped(leaf.name, operation)
        return None

    def _mapped(self, name: str, operation: LinearMap) -> Sum | None:
        """A matrix times the draws of a source, as a fit has them that takes its points' errors to first order."""
        self._times_summed[name] += 1
        merge = by_factor(operation.matrix) if name in self._mergeable else None
        if merge is None:
            return None
        self.merges[name] = merge
        return Sum.of(linear_map(sparse.csr_array(merge.factor), self.graph.leaf(name, np.zeros(merge.size))))

    def _arithmetic(self, name: str, args: list[Sum]) -> Sum | None:
        match name, args:
            case "negative", [a]:
                return a.times(-ONE)
            case "add", [a, b]:
                return a.plus(b)
            case "subtract", [a, b]:
                return a.plus(b.times(-ONE))
            case "multiply", [a, b] if not a.terms:
                return b.times(a.constant)
            case "multiply", [a, b] if not b.terms:
                return a.times(b.constant)
            case "divide", [a, b] if not b.terms:
                return a.times(1 / b.constant) if is_moderate(b.constant) else None
            case (("multiply" | "divide" | "reciprocal" | "square"), _):
                # These act on nodes and factors apart: (p x)(q y) = (p q)(x y), and likewise for the others.
                products = [factored(self.graph, arg) for arg in args]
                node = apply(name, *(product.node for product in products))
                return Sum.of(node, getattr(np, name)(*(product.factor for product in products)))
        return None

    def _summed(self, term: Term, groups: Groups) -> Term:
        """The sum of one term over each group of rows, in the cheapest way that suits it."""
        count = len(groups.member)
        leaf = term.base.operation
        if isinstance(leaf, Leaf) and term.rows is None and term.base.rows == count and groups.count < count:
            self._times_summed[leaf.name] += 1
            if term.base.id in self._reused:
                self._summed_when_reused.add(leaf.name)
            if leaf.name in self._mergeable:
                return self._merged(leaf.name, term.factor, groups)

        base_rows = np.arange(count) % term.base.rows if term.rows is None else term.rows
        _, first_of_group = np.unique(groups.member, return_index=True)
        leading_rows = base_rows[first_of_group]
        if (base_rows == leading_rows[groups.member]).all():
            # Each group repeats one row of the base, so only the factors need adding.
            return Term(take(term.base, leading_rows), _group_totals(term.factor, groups))
        if len(term.factor) == 1:
            return Term(reduce("add", term.picked(), groups), term.factor)
        if groups.regular:
            weights = term.factor.reshape(groups.count, 1, -1)
            return Term(self.graph.apply(WeightedSum(weights), term.picked()), ONE)
        return Term(reduce("add", term.picked() * self.graph.constant(term.factor), groups), ONE)

    def _merged(self, name: str, weights: Array, groups: Groups) -> Term:
        """Σ wᵢ zᵢ of independent standard normal draws has the distribution of √(Σ wᵢ²) z, for a single such draw."""
        norm = np.sqrt(_group_totals(weights**2, groups))
        direction = np.nan_to_num(weights / norm[groups.member % len(norm)])
        self.merges[name] = ByGroups(groups.member, direction)
        return Term(self.graph.leaf(name, np.zeros(groups.count)), norm)
