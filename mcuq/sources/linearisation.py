"""First-order variances and covariances, by the law of propagation of uncertainty (JCGM 100, 5.1.2 and 5.2.2).

The draws are standardised, so a derivative by a draw is already the contribution c·u. With J the derivatives of some
rows by all the draws and R the correlation matrix of the draws, the covariance matrix of those rows is J R Jᵀ.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.graph.node import Node, ancestors
from mcuq.graph.paths import Path, is_row_wise, paths
from mcuq.graph.sharing import LONG
from mcuq.sources.columns import Columns, indicator
from mcuq.sources.copula import Copula
from mcuq.sources.jacobians import Jacobians, row_norms
from mcuq.sources.source import Source

_CANCELLED = 1e-15  # of the variance without correlation: a total below this is a few roundings, and counts as zero
_LOST = 0.01  # of u: a rounding error that may be larger than this could show in its two digits
_LEAST_DOF = 0.5  # where covariances cancel, the formula tends to 0, at which the coverage factor has no bound


@dataclass(frozen=True)
class Variances:
    """The first-order variance of each row of a node, and what it is made of."""

    sources: tuple[str, ...]
    alone: Array  # (sources, rows): the variance from each source as if it were alone
    part: Array  # (sources, rows): the covariance of each source's contribution with the whole; these sum to the total
    welch: Array  # (rows,): the sum of variance² / dof over the estimates
    by_dof: dict[float, Array]  # each (rows,): the variance that rests on each finite dof

    @property
    def total(self) -> Array:
        """The combined variance, as (rows,)."""
        total = self.part.sum(axis=0)
        return np.where(total < _CANCELLED * self.alone.sum(axis=0), 0.0, total)

    @property
    def dof(self) -> Array:
        """Welch-Satterthwaite (JCGM 100, G.2b), with covariances counted in each term."""
        total = self.total
        with np.errstate(all="ignore"):
            effective = np.maximum(total**2 / self.welch, _LEAST_DOF)
        return np.where((self.welch > 0) & (total > 0), effective, np.inf)


def variance_on_estimates(
    terms: sparse.csr_array, known: Array | None, to_estimate: sparse.csr_array
) -> sparse.csr_array:
    """The variance that rests on the degrees of freedom of each estimate, as (rows, estimates).

    `terms` are (rows, columns). `known` and `to_estimate` are those of `ColumnMaps`, for the same columns.
    """
    by_estimate = terms @ to_estimate
    return by_estimate if known is None else by_estimate + _known_variance(terms, known, to_estimate)


def _known_variance(terms: sparse.csr_array, known: Array, to_estimate: sparse.csr_array) -> sparse.csr_array:
    """The variance that goes with each excess, and rests on the same degrees of freedom, as (rows, estimates).

    It is no more than the whole variance of a row, since a result may cancel the errors of a fit's own points.
    """
    by_estimate = sparse.csr_array(terms.multiply(known) @ to_estimate)
    totals = np.repeat(terms.sum(axis=1), np.diff(by_estimate.indptr))
    by_estimate.data = np.minimum(by_estimate.data, totals)
    return by_estimate


class Linearisation:
    """The linear uncertainty of any node. `sources` and `copulas` are read as the compiler adds to them."""

    def __init__(self, sources: Mapping[str, Source], copulas: Sequence[Copula]) -> None:
        self.sources = sources
        self.copulas = copulas
        self.columns = Columns(sources, copulas)
        self._jacobians = Jacobians(self.columns)

    def jacobian(self, nodes: Sequence[Node]) -> sparse.csr_array:
        """The derivatives of all the rows of these nodes, as (rows, columns). Pivots are not written out."""
        jacobians = [self._sound(node) for node in nodes]  # all of them first, since each may add columns
        return sparse.vstack([self.columns.widened(jacobian) for jacobian in jacobians], format="csr")

    def by_source(self, node: Node, names: Collection[str] | None = None) -> dict[str, sparse.csr_array]:
        """The derivatives by each source that reaches the node, or by the named ones, each as (rows, draws)."""
        columns = self.columns
        jacobian = columns.widened(self._sound(node))
        spans = {name: columns.span(name) for name in sorted(node.leaves) if names is None or name in names}
        if columns.has_pivots:
            expansion = columns.maps().expansion
            return {name: jacobian @ expansion[:, span] for name, span in spans.items()}
        return {name: jacobian[:, span] for name, span in spans.items()}

    def variances(self, node: Node) -> Variances:
        """The variance of each row. Each draw has the term J ∘ (J R), and the terms are summed in several ways."""
        return self._variances(node, self._sound(node))

    def _variances(self, node: Node, jacobian: sparse.csr_array) -> Variances:
        maps = self.columns.maps()
        names = tuple(name for name in self.sources if name in node.leaves)
        to_source = self.columns.to_sources(names)
        distinct_dof, dof_of_estimate = np.unique(maps.dof, return_inverse=True)
        to_dof = indicator(dof_of_estimate, len(distinct_dof))

        alone: list[Array] = []
        with_covariances: list[Array] = []
        welch: list[Array] = []
        by_dof: list[Array] = []
        for (chunk,) in self.columns.expanded_chunks(jacobian):
            terms = chunk.multiply(chunk)  # (rows, columns)
            alone.append((terms @ to_source).toarray())
            if maps.correlation is None:
                with_covariances.append(alone[-1])
            else:
                terms = chunk.multiply(chunk @ maps.correlation)
                with_covariances.append((terms @ to_source).toarray())
            by_estimate = variance_on_estimates(terms, maps.known, maps.to_estimate)
            welch.append(by_estimate.multiply(by_estimate) @ (1 / maps.dof))
            by_dof.append((by_estimate @ to_dof).toarray())
        return Variances(
            sources=names,
            alone=np.vstack(alone).T,
            part=np.vstack(with_covariances).T,
            welch=np.concatenate(welch),
            by_dof=dict(zip(distinct_dof.tolist(), np.vstack(by_dof).T, strict=True)),
        )

    def uncertainty(self, node: Node) -> Array:
        """The linear standard uncertainty of each row."""
        if node.rows >= LONG and all(is_row_wise(step) for step in ancestors([node]) if step.args):
            return np.sqrt(self._variance_row_by_row(node))
        jacobian = self._jacobians.of(node)
        if self.copulas or self.columns.has_pivots:
            return np.sqrt(self._variances(node, jacobian).total)
        return row_norms(jacobian)  # independent columns add in quadrature

    def _variance_row_by_row(self, node: Node) -> Array:
        """The variance of a long node that mixes no rows, with no column for each of its draws."""
        alone = np.zeros(node.rows)
        covariances = np.zeros(node.rows)
        with np.errstate(all="ignore"):
            to_draws = [path for path in paths(node, is_row_wise) if path.base.leaves]
            for path in to_draws:
                alone += path.slopes**2
            for a, b in combinations(to_draws, 2):
                if np.any(r := self._correlation_of(a, b)):
                    covariances += np.where(a.rows == b.rows, 2 * r * a.slopes * b.slopes, 0.0)
            total = alone + covariances
            return np.where(total < _CANCELLED * alone, 0.0, total)

    def _correlation_of(self, a: Path, b: Path) -> Array | float:
        """Of the draws of one row at the ends of two paths."""
        if a.base is b.base:
            return 1.0
        names = a.base.leaves | b.base.leaves
        return next((c.marginal(names).coefficients(0, 1)[a.rows] for c in self.copulas if names <= set(c.names)), 0.0)

    def row_covariance(self, a: Node, b: Node, sources: Collection[str] | None = None) -> Array:
        """The covariance of each row of a with the same row of b, from these sources or from all."""
        of_a = self._jacobians.of(a)
        of_b = self._jacobians.of(b)
        if a.rows != b.rows:
            rows = np.arange(max(a.rows, b.rows))
            of_a = of_a[rows % a.rows]
            of_b = of_b[rows % b.rows]
        chosen = self.columns.mask(sources)
        chunks = self.columns.expanded_chunks(of_a, of_b)
        return np.concatenate([left.multiply(self._correlated(right)) @ chosen for left, right in chunks])

    def covariance(self, nodes: Sequence[Node]) -> Array:
        """The dense covariance matrix of all the rows of these nodes."""
        stacked = self.columns.expanded(self.jacobian(nodes))
        return (self._correlated(stacked) @ stacked.T).toarray()

    def covariance_with(self, node: Node, single: Node, sources: Collection[str]) -> Array:
        """The covariance of each row of a node with a node of one row, from these sources."""
        columns = self.columns
        of_node = self._jacobians.of(node)
        of_single = self._jacobians.of(single)
        maps = columns.maps()
        # J R jᵀ is taken from the right, so that only the single row has its pivots written out.
        vector = columns.expanded(of_single).toarray()[0] * columns.mask(sources)
        if maps.correlation is not None:
            vector = maps.correlation @ vector
        return columns.widened(of_node) @ (maps.expansion @ vector)

    def focus(self, node: Node, member: Array, names: Collection[str]) -> dict[str, Array]:
        """For each draw of these sources: 1 if it reaches one row of a group, down to 1/n if it reaches n alike.

        That is Σs² / Σ(Σs)² over the groups, for the squared derivatives s; NaN for a draw that reaches none.
        `member` holds the group of each row.
        """
        if not names:
            return {}
        jacobian = self._jacobians.of(node)
        # The ratio does not depend on the scale, and fourth powers of SI values could overflow or underflow.
        jacobian = jacobian / (np.abs(jacobian.data).max(initial=0) or 1)
        columns = self.columns
        groups = member.max() + 1
        to_group = indicator(member, groups)
        fourth_powers = np.zeros(columns.count)
        group_sums = sparse.csr_array((groups, columns.count))
        start = 0
        for (chunk,) in columns.expanded_chunks(jacobian):
            stop = start + chunk.shape[0]
            squares = chunk.multiply(chunk)
            fourth_powers += squares.multiply(squares).sum(axis=0)
            group_sums = group_sums + to_group[start:stop].T @ squares
            start = stop
        with np.errstate(all="ignore"):
            ratio = fourth_powers / group_sums.multiply(group_sums).sum(axis=0)
        return {name: ratio[columns.span(name)] for name in names}

    def slopes(self, node: Node) -> dict[int, sparse.csr_array]:
        """The derivatives of a node's rows by those of each argument that varies, by its position."""
        return self._jacobians.slopes(node)

    def rounding(self, node: Node) -> Array:
        """A first-order bound on the rounding error of each row."""
        return self._jacobians.rounding(node)

    def is_lost(self, node: Node) -> Array:
        """For each row, whether rounding has spoilt its derivatives, as at a removable singularity."""
        loss = self._jacobians.loss(node)
        return loss > _LOST * row_norms(self._jacobians.of(node)) if loss.any() else np.zeros(node.rows, dtype=bool)

    def _sound(self, node: Node) -> sparse.csr_array:
        """The Jacobian, with NaN in the rows that are lost, as where a derivative does not exist."""
        jacobian = self._jacobians.of(node)
        if (lost := self.is_lost(node)).any():
            return sparse.csr_array(sparse.diags_array(np.where(lost, np.nan, 1.0)) @ jacobian)
        return jacobian

    def _correlated(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        """J R, for a Jacobian whose pivots are written out."""
        correlation = self.columns.maps().correlation if self.copulas else None
        return jacobian if correlation is None else jacobian @ correlation
