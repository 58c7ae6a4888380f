"""The columns that all the sparse Jacobians of a study share.

A column is a standardised draw of a source, or a *pivot*: an intermediate result that depends on many draws, such as a
mean or a fitted parameter. Passing a pivot back to the rows takes one entry a row, where its draws would make a dense
matrix. Columns are added as they are met, so an earlier Jacobian may be narrower than a later one.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.sources.copula import Copula
from mcuq.sources.source import Source

_CHUNK = 1_000_000  # derivatives written out at a time, which bounds the memory
_NONE = -1  # the source or the estimate of a column that has none


@dataclass(frozen=True)
class ColumnMaps:
    """Matrices by which a Jacobian, or its terms of variance, is multiplied from the right."""

    expansion: sparse.csr_array  # (columns, columns): keeps the draws, and writes each pivot out as draws
    correlation: sparse.csr_array | None  # (columns, columns): of the draws; None where they are independent
    to_source: sparse.csr_array  # (columns, sources): sums the draws of each source
    to_estimate: sparse.csr_array  # (columns, estimates): sums the draws whose u comes from one estimate
    dof: Array  # (estimates,)
    known: Array | None  # (columns,): the known variance that is estimated together with an excess, over that excess


class _Entries(NamedTuple):
    """Some entries of a sparse matrix."""

    values: Array
    rows: Array
    columns: Array


class Columns:
    """Gives out the columns, and knows what each of them is."""

    def __init__(self, sources: Mapping[str, Source], copulas: Sequence[Copula]) -> None:
        self._sources = sources
        self._copulas = copulas
        self.count = 0
        self.starts: dict[str, int] = {}  # the first column of each source
        self._pivots: dict[int, sparse.csr_array] = {}  # their derivatives by the draws, under their first column
        self._maps: ColumnMaps | None = None

    @property
    def has_pivots(self) -> bool:
        return bool(self._pivots)

    def add_source(self, name: str, draws: int) -> sparse.csr_array:
        """Give each draw of a source a column, and return the Jacobian of those draws."""
        source = self._sources.get(name)
        if source is not None and source.stated and draws != source.size:
            raise ValueError(f"the rows of {name} have been summed, and have no derivatives of their own any longer")
        self.starts[name] = self.count
        return self._append(np.ones(draws))

    def add_pivots(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        """Give each row of a Jacobian a column, and return the same Jacobian in terms of those columns."""
        by_draws = self.expanded(jacobian)
        # A pivot is scaled to unit spread like a draw, so that the norm of a row remains about its uncertainty.
        spread = np.sqrt(by_draws.multiply(by_draws).sum(axis=1))
        spread = np.where(np.isfinite(spread) & (spread > 0), spread, 1.0)
        self._pivots[self.count] = sparse.diags_array(1 / spread).tocsr() @ by_draws
        return self._append(spread)

    def _append(self, diagonal: Array) -> sparse.csr_array:
        """Add a column for each number, and return the matrix that has those numbers on its diagonal there."""
        added = len(diagonal)
        columns = np.arange(self.count, self.count + added)
        self.count += added
        self._maps = None
        return sparse.csr_array((diagonal, columns, np.arange(added + 1)), (added, self.count))

    def span(self, name: str) -> slice:
        """The columns of a source."""
        start = self.starts[name]
        return slice(start, start + self._sources[name].size)

    def mask(self, sources: Collection[str] | None) -> Array:
        """1 for the columns of these sources, or of all, and 0 elsewhere. A mapping gives each source's own mask."""
        mask = np.zeros(self.count)
        for name in self.starts:
            if sources is None or name in sources:
                mask[self.span(name)] = sources[name] if isinstance(sources, Mapping) else 1
        return mask

    def to_sources(self, names: Sequence[str]) -> sparse.csr_array:
        """The matrix of (columns, names) that sums the draws of each of these sources."""
        number = {name: place for place, name in enumerate(self.starts)}
        return self.maps().to_source[:, [number[name] for name in names]]

    def widened(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        """The Jacobian with zeros in the columns that were added after it."""
        if jacobian.shape[1] == self.count:
            return jacobian
        return sparse.csr_array((jacobian.data, jacobian.indices, jacobian.indptr), (jacobian.shape[0], self.count))

    def expanded(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        """The Jacobian by the draws alone, with its pivots written out."""
        jacobian = self.widened(jacobian)
        return jacobian @ self.maps().expansion if self._pivots else jacobian

    def expanded_chunks(self, *jacobians: sparse.csr_array) -> Iterator[list[sparse.csr_array]]:
        """The same rows of each Jacobian with the pivots written out, a bounded number at a time."""
        entries = sum(jacobian.nnz for jacobian in jacobians)
        if self._pivots:
            draws_in_column = np.diff(self.maps().expansion.indptr)
            entries = sum(int(draws_in_column[jacobian.indices].sum()) for jacobian in jacobians)
        rows = jacobians[0].shape[0]
        rows_at_once = max(1, rows * _CHUNK // max(entries, 1))
        if rows_at_once >= rows:
            yield [self.expanded(jacobian) for jacobian in jacobians]
            return
        for start in range(0, rows, rows_at_once):
            yield [self.expanded(jacobian[start : start + rows_at_once]) for jacobian in jacobians]

    def maps(self) -> ColumnMaps:
        """The maps of the present columns. They are kept until a column is added."""
        if self._maps is None:
            source_of = np.full(self.count, _NONE)
            for number, name in enumerate(self.starts):
                source_of[self.span(name)] = number
            draws = np.flatnonzero(source_of != _NONE)
            identity = _Entries(np.ones(len(draws)), draws, draws)
            coefficients = list(self._correlation_entries())
            estimate_of, dof = self._estimates()
            self._maps = ColumnMaps(
                expansion=self._square([identity, *self._pivot_entries()]),
                correlation=self._square([identity, *coefficients]) if coefficients else None,
                to_source=indicator(source_of, len(self.starts)),
                to_estimate=indicator(estimate_of, len(dof)),
                dof=dof,
                known=self._known_parts(),
            )
        return self._maps

    def _estimates(self) -> tuple[Array, Array]:
        """The estimate of each column, and the degrees of freedom of each estimate. Sources may share estimates."""
        estimate_of = np.full(self.count, _NONE)
        starts: dict[str, int] = {}
        dof: list[float] = []
        for name in self.starts:
            source = self._sources[name]
            if source.estimate is None:
                continue
            if source.estimate.name not in starts:
                starts[source.estimate.name] = len(dof)
                dof.extend(source.estimate.dof)
            estimate_of[self.span(name)] = starts[source.estimate.name] + np.asarray(source.estimate_rows)
        return estimate_of, np.array(dof)

    def _known_parts(self) -> Array | None:
        known = np.zeros(self.count)
        for name in self.starts:
            source = self._sources[name]
            if source.excess is not None:
                known[self.span(name)] = 1 / source.excess[source.estimate_rows] - 1
        return known if known.any() else None

    def _pivot_entries(self) -> Iterator[_Entries]:
        for start, by_draws in self._pivots.items():
            entries = by_draws.tocoo()
            yield _Entries(entries.data, entries.row + start, entries.col)

    def _correlation_entries(self) -> Iterator[_Entries]:
        """The coefficients off the diagonal. Two sources are correlated row by row."""
        for copula in self._copulas:
            names = copula.names
            for i, j in np.ndindex(len(names), len(names)):
                r = copula.coefficients(i, j)
                if i != j and names[i] in self.starts and names[j] in self.starts and r.any():
                    yield _Entries(r, np.r_[self.span(names[i])], np.r_[self.span(names[j])])

    def _square(self, entries: Sequence[_Entries]) -> sparse.csr_array:
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), (self.count, self.count))


def indicator(member: Array, count: int) -> sparse.csr_array:
    """A matrix of (members, count) with a 1 in each row at its member's column. A negative member has none."""
    rows = np.flatnonzero(member >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, member[rows])), (len(member), count))
