"""End-to-end first derivatives by the chain rule, as sparse matrices, and the variances that follow from them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.graph.node import Leaf, Node, ancestors
from mcuq.graph.rows import Take
from mcuq.sources.copula import Copula
from mcuq.sources.source import Source

_PIVOT_WIDTH = 64  # derivatives a row beyond which a reduction becomes a variable of its own
_CHUNK = 1_000_000  # derivatives written out at a time


@dataclass(frozen=True)
class Variances:
    """The first-order variance of each row of a node, and its parts as (sources, rows)."""

    sources: tuple[str, ...]
    alone: Array  # each source as if it were alone
    part: Array  # its covariance with the whole; these sum to the total
    welch: Array  # the sum of variance² / dof over the estimates
    by_dof: dict[float, Array]  # the part that rests on each finite dof

    @property
    def total(self) -> Array:
        # What correlation cancels to rounding is zero.
        total = self.part.sum(axis=0)
        return np.where(total < 1e-15 * self.alone.sum(axis=0), 0.0, total)

    @property
    def dof(self) -> Array:
        """Welch-Satterthwaite (JCGM 100, G.2b), with covariances counted in each term."""
        with np.errstate(all="ignore"):
            return np.where((self.welch > 0) & (self.total > 0), np.maximum(self.total**2 / self.welch, 0.5), np.inf)


@dataclass(frozen=True)
class _Columns:
    """What each column of a Jacobian is."""

    expansion: sparse.csr_array  # pivots into draws
    correlation: sparse.csr_array | None
    to_source: sparse.csr_array
    to_estimate: sparse.csr_array
    dof: Array


class Linearisation:
    """Derivatives of nodes by the standardised draws.

    A mean or a fit over many rows becomes a pivot, a column of its own, so that passing it back to the rows makes no
    dense matrix.
    """

    def __init__(self, sources: Mapping[str, Source], copulas: Sequence[Copula]) -> None:
        self.sources, self.copulas = sources, copulas
        self._width = 0
        self._starts: dict[str, int] = {}
        self._pivots: list[tuple[int, sparse.csr_array]] = []
        self._jacobians: dict[int, sparse.csr_array] = {}
        self._slopes: dict[int, dict[int, sparse.csr_array]] = {}
        self._rounding: dict[int, Array] = {}
        self._columns: _Columns | None = None

    def by_source(self, node: Node, names: Collection[str] | None = None) -> dict[str, sparse.csr_array]:
        """The derivatives of the node's rows by the draws of each source that reaches it, or of the named ones."""
        jacobian = self._widened(self._jacobian(node))
        expansion = self._layout().expansion
        starts = {name: self._starts[name] for name in sorted(node.leaves) if names is None or name in names}
        spans = {name: slice(start, start + self.sources[name].size) for name, start in starts.items()}
        return {name: jacobian @ expansion[:, at] if self._pivots else jacobian[:, at] for name, at in spans.items()}

    def variances(self, node: Node) -> Variances:
        jacobian = self._jacobian(node)
        columns = self._layout()
        names = tuple(name for name in self.sources if name in node.leaves)
        order = list(self._starts)
        to_source = columns.to_source[:, [order.index(name) for name in names]]
        levels, level = np.unique(columns.dof, return_inverse=True)
        to_level = _indicator(level, len(levels))
        own, part, welch, by_dof = [], [], [], []
        for (rows,) in self._chunks(jacobian):
            squares = rows.multiply(rows)
            products = squares if columns.correlation is None else rows.multiply(rows @ columns.correlation)
            own.append((squares @ to_source).toarray())
            part.append(own[-1] if products is squares else (products @ to_source).toarray())
            terms = products @ columns.to_estimate
            welch.append(terms.multiply(terms) @ (1 / columns.dof))
            by_dof.append((terms @ to_level).toarray())
        parts = dict(zip(levels.tolist(), np.vstack(by_dof).T, strict=True))
        return Variances(names, np.vstack(own).T, np.vstack(part).T, np.concatenate(welch), parts)

    def uncertainty(self, node: Node) -> Array:
        """The linear standard uncertainty of each row."""
        jacobian = self._jacobian(node)
        return np.sqrt(self.variances(node).total) if self.copulas or self._pivots else _row_norms(jacobian)

    def row_covariance(self, a: Node, b: Node, sources: Collection[str] | None = None) -> Array:
        """The covariance of each row of a with the same row of b, from these sources or from all."""
        count = max(a.rows, b.rows)
        first, second = (self._jacobian(node)[np.arange(count) % node.rows] for node in (a, b))
        columns = self._layout()
        chosen = self._chosen(sources)
        parts = []
        for left, right in self._chunks(first, second):
            parts.append(left.multiply(right if columns.correlation is None else right @ columns.correlation) @ chosen)
        return np.concatenate(parts)

    def covariance(self, nodes: Sequence[Node]) -> Array:
        """The dense covariance matrix of all the rows of these nodes."""
        jacobians = [self._jacobian(node) for node in nodes]
        whole = self._expanded(sparse.vstack([self._widened(jacobian) for jacobian in jacobians], format="csr"))
        correlation = self._layout().correlation
        return ((whole if correlation is None else whole @ correlation) @ whole.T).toarray()

    def covariance_with(self, node: Node, single: Node, sources: Collection[str]) -> Array:
        """The covariance of each row of a node with a node of one row, from these sources."""
        jacobian, other = self._jacobian(node), self._jacobian(single)
        columns = self._layout()
        vector = self._expanded(other).toarray()[0] * self._chosen(sources)
        vector = vector if columns.correlation is None else columns.correlation @ vector
        return self._widened(jacobian) @ (columns.expansion @ vector)

    def focus(self, node: Node, member: Array, names: Collection[str]) -> dict[str, Array]:
        """For each draw of these sources: 1 if it reaches one row of a group, down to 1/n if it reaches n alike.

        That is Σs² / Σ(Σs)² over the groups, for the squared derivatives s; NaN for a draw that reaches none.
        """
        if not names:
            return {}
        jacobian = self._jacobian(node)
        groups, done = _indicator(member, member.max() + 1), 0
        fourth, sums = np.zeros(self._width), sparse.csr_array((groups.shape[1], self._width))
        for (rows,) in self._chunks(jacobian / (np.abs(jacobian.data).max(initial=0) or 1)):
            squares = rows.multiply(rows)
            fourth += squares.multiply(squares).sum(axis=0)
            sums, done = sums + groups[done : done + rows.shape[0]].T @ squares, done + rows.shape[0]
        with np.errstate(all="ignore"):
            ratio = fourth / sums.multiply(sums).sum(axis=0)
        return {name: ratio[self._starts[name] :][: self.sources[name].size] for name in names}

    def slopes(self, node: Node) -> dict[int, sparse.csr_array]:
        """The derivatives of a node's rows by those of each argument that varies, by its position."""
        self._jacobian(node)
        return self._slopes[node.id]

    def rounding(self, node: Node) -> Array:
        """A first-order bound on the rounding error of each row."""
        self._jacobian(node)
        for step in ancestors([node], lambda other: other.id in self._rounding):
            if step.id not in self._rounding:
                slopes = self._slopes.get(step.id, {}).items()
                passed = sum(abs(slope) @ self._rounding[step.args[position].id] for position, slope in slopes)
                bound = np.finfo(float).eps * np.abs(step.value[:, 0]) + passed
                self._rounding[step.id] = np.where(np.isfinite(bound), bound, 0)
        return self._rounding[node.id]

    def _chosen(self, sources: Collection[str] | None) -> Array:
        """1 for the columns of these sources, or of all. A mapping chooses among each source's draws."""
        chosen = np.zeros(self._width)
        for name, start in self._starts.items():
            if sources is None or name in sources:
                chosen[start : start + self.sources[name].size] = sources[name] if isinstance(sources, Mapping) else 1
        return chosen

    def _jacobian(self, node: Node) -> sparse.csr_array:
        for step in ancestors([node], lambda other: other.id in self._jacobians):
            if step.id not in self._jacobians and (step.leaves or step is node):
                with np.errstate(all="ignore"):
                    self._jacobians[step.id] = self._differentiate(step)
        return self._jacobians[node.id]

    def _differentiate(self, node: Node) -> sparse.csr_array:
        if node.operation is None:
            return sparse.csr_array((node.rows, self._width))
        if isinstance(node.operation, Leaf):
            self._starts[node.operation.name] = self._width
            return self._new_columns(np.ones(node.rows))
        values = [arg.value for arg in node.args]
        terms = []
        local = self._slopes[node.id] = {}
        for position, arg in enumerate(node.args):
            if arg.leaves:
                inner = self._widened(self._jacobians[arg.id])
                spread = _row_norms(inner)[:, None]
                rows, columns, slopes = node.operation.partial(position, values, node.value, spread)
                used = slopes != 0  # so that a branch not taken passes on no NaN
                local[position] = sparse.csr_array((slopes[used], (rows[used], columns[used])), (node.rows, arg.rows))
                terms.append(local[position] @ inner)
        total = sum(terms[1:], terms[0])
        gathers = not node.operation.elementwise and not isinstance(node.operation, Take)
        if gathers and total.nnz > _PIVOT_WIDTH * node.rows:
            expanded = self._expanded(total)
            scale = np.sqrt(expanded.multiply(expanded).sum(axis=1))  # to unit spread, like a draw
            scale = np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)
            self._pivots.append((self._width, sparse.diags_array(1 / scale).tocsr() @ expanded))
            return self._new_columns(scale)
        return total

    def _new_columns(self, diagonal: Array) -> sparse.csr_array:
        count = len(diagonal)
        self._width += count
        self._columns = None
        columns = np.arange(self._width - count, self._width)
        return sparse.csr_array((diagonal, columns, np.arange(count + 1)), (count, self._width))

    def _widened(self, matrix: sparse.csr_array) -> sparse.csr_array:
        if matrix.shape[1] == self._width:
            return matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], self._width))

    def _expanded(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return self._widened(matrix) @ self._layout().expansion if self._pivots else self._widened(matrix)

    def _chunks(self, *jacobians: sparse.csr_array) -> Iterator[list[sparse.csr_array]]:
        """The same rows of each Jacobian with the pivots written out, a bounded number at a time."""
        widths = np.diff(self._layout().expansion.indptr)
        count = jacobians[0].shape[0]
        size = sum(int(widths[jacobian.indices].sum()) for jacobian in jacobians)
        step = max(1, count * _CHUNK // max(size, 1))
        for start in range(0, count, step):
            yield [self._expanded(part if step >= count else part[start : start + step]) for part in jacobians]

    def _layout(self) -> _Columns:
        if self._columns is None:
            self._columns = self._describe_columns()
        return self._columns

    def _describe_columns(self) -> _Columns:
        width = self._width
        source_of, estimate_of = np.full((2, width), -1)
        estimates: dict[str, int] = {}
        dof: list[float] = []
        spans = {name: np.arange(start, start + self.sources[name].size) for name, start in self._starts.items()}
        for number, (name, span) in enumerate(spans.items()):
            source_of[span] = number
            source = self.sources[name]
            if source.estimate is not None:
                if source.estimate.name not in estimates:
                    estimates[source.estimate.name] = len(dof)
                    dof.extend(source.estimate.dof)
                estimate_of[span] = estimates[source.estimate.name] + np.asarray(source.estimate_rows)
        draws = np.flatnonzero(source_of >= 0)
        expansion = [(np.ones(len(draws)), draws, draws)]
        for start, matrix in self._pivots:
            entries = matrix.tocoo()
            expansion.append((entries.data, entries.row + start, entries.col))
        correlation = [expansion[0]]
        for copula in self.copulas:
            for (i, j), r in np.ndenumerate(copula.correlation):
                a, b = copula.sources[i].name, copula.sources[j].name
                if i != j and r and a in spans and b in spans:
                    correlation.append((np.full(len(spans[a]), r), spans[a], spans[b]))
        return _Columns(
            _square(expansion, width),
            _square(correlation, width) if len(correlation) > 1 else None,
            _indicator(source_of, len(spans)),
            _indicator(estimate_of, len(dof)),
            np.array(dof),
        )


def _row_norms(matrix: sparse.csr_array) -> Array:
    rows = matrix.shape[0]
    with np.errstate(over="ignore"):
        return np.sqrt(np.bincount(np.repeat(np.arange(rows), np.diff(matrix.indptr)), matrix.data**2, rows))


def _square(entries: Sequence[tuple[Array, Array, Array]], size: int) -> sparse.csr_array:
    data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((data, (rows, columns)), (size, size))


def _indicator(member: Array, count: int) -> sparse.csr_array:
    """A 1 in each row at its member's column; -1 leaves the row empty."""
    rows = np.flatnonzero(member >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, member[rows])), (len(member), count))
