"""How the draws of each source reach the rows of a group, and so how much of each the group's scatter shows.

A draw that adds c₁ ... cₙ to the rows of a group adds m² to the variance of their mean, for the mean m of the c. To the
expectation of s²/n it adds v = Σ (c - m)² / n (n - 1). A draw of one row has v = m², so the scatter stands in for it.
One that all rows share alike has v = 0. One that some rows share lies between.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.node import Leaf, Node
from mcuq.graph.paths import Path, is_row_wise, paths
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.source import Source

_ROUNDING = 1e-9  # of m²: what a draw of one row may leave of it
_FOCUSED = 0.5  # of Σ c²: a draw that puts more into one row is that row's own, though a mean passes it to the others


@dataclass(frozen=True)
class Reach:
    """Of one source. The arrays have an entry for each pair of a group and a draw that reaches it, sorted by both."""

    source: Source
    group: Array
    draw: Array
    slope: Array  # m
    shown: Array  # v
    is_shared: Array  # by all the rows of the group, as an offset, a gain or a calibration is
    by_pivots: sparse.csr_array | None  # (groups, draws): further slopes, through wide means and fits that rows share

    @property
    def kept(self) -> Array:
        """The fraction of each draw that a mean needs beside its Type A error: all of a shared one, or √(1 - v/m²)."""
        left = 1 - self.shown / np.maximum(self.slope**2, np.finfo(float).tiny)
        return np.where(self.is_shared, 1.0, np.sqrt(np.where(left > _ROUNDING, left, 0)))

    def matrix(self, fractions: Array, count: int) -> sparse.csr_array:
        """The slopes of so many groups' means by these fractions of the draws, as (groups, draws)."""
        used = fractions > 0
        entries = (self.slope[used] * fractions[used], (self.group[used], self.draw[used]))
        matrix = sparse.csr_array(entries, (count, self.source.size))
        return matrix if self.by_pivots is None else matrix + self.by_pivots


def reaches(linearisation: Linearisation, node: Node, index: Index, groups: Groups) -> list[Reach]:
    """The reach of each source of a node, which has every row of the index. Each group has two rows or more."""
    sources = linearisation.sources
    simple = _single_paths(node)
    found = [_reach(sources[name], index, groups, groups.member, *path[1:]) for name, path in simple.items()]
    if others := node.leaves - set(simple):
        by_rows, by_pivots = _without_shared_pivots(linearisation, node, groups)
        for name in others:
            span = linearisation.columns.span(name)
            entries = by_rows[:, span].tocoo()
            member = groups.member[entries.row]
            found.append(_reach(sources[name], index, groups, member, entries.col, entries.data, by_pivots[:, span]))
    return sorted(found, key=lambda reach: reach.source.name)


def _single_paths(node: Node) -> dict[str, Path]:
    """For the sources that reach each row through one draw and no reduction. A long log needs no Jacobian for those."""
    every = list(paths(node, is_row_wise))
    uses = Counter(name for path in every for name in path.base.leaves)
    ends = ((path.base.operation, path) for path in every)
    return {end.name: path for end, path in ends if isinstance(end, Leaf) and uses[end.name] == 1}


def _without_shared_pivots(
    linearisation: Linearisation, node: Node, groups: Groups
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The slopes by the draws, in two parts: of the rows, and of the means through pivots that reach a whole group.

    Such a pivot is shared whatever it is made of, and to write it out for every row would make a dense matrix.
    """
    columns = linearisation.columns
    entries = linearisation.jacobian([node]).tocoo()
    of_pivots = np.flatnonzero(columns.mask(None)[entries.col] == 0)
    member = groups.member[entries.row]
    _, pair, rows = np.unique(
        member[of_pivots] * columns.count + entries.col[of_pivots], return_inverse=True, return_counts=True
    )
    shared = np.zeros(entries.nnz, dtype=bool)
    shared[of_pivots] = rows[pair] == groups.sizes[member[of_pivots]]
    of_rows = sparse.csr_array((entries.data[~shared], (entries.row[~shared], entries.col[~shared])), entries.shape)
    slopes = entries.data[shared] / groups.sizes[member[shared]]
    of_means = sparse.csr_array((slopes, (member[shared], entries.col[shared])), (groups.count, columns.count))
    return columns.expanded(of_rows), columns.expanded(of_means)


def _reach(
    source: Source,
    index: Index,
    groups: Groups,
    member: Array,
    draws: Array,
    slopes: Array,
    by_pivots: sparse.csr_array | None = None,
) -> Reach:
    """From the derivatives of rows by draws. `member`, `draws` and `slopes` have an entry for each."""
    if not slopes.all():
        member, draws, slopes = (part[slopes != 0] for part in (member, draws, slopes))
    pair = member.astype(np.int64) * source.size + draws
    if (pair[1:] < pair[:-1]).any():
        order = np.argsort(pair, kind="stable")
        pair, member, draws, slopes = pair[order], member[order], draws[order], slopes[order]
    starts = np.flatnonzero(np.diff(pair, prepend=-1))
    if len(starts) == len(pair):  # each draw reaches one row of a group, as noise does
        slope = slopes / groups.sizes[member]
        return Reach(source, member, draws, slope, slope**2, np.zeros(len(pair), dtype=bool), by_pivots)

    group = member[starts]
    size = groups.sizes[group].astype(float)
    slope = np.add.reduceat(slopes, starts) / size
    squares = np.add.reduceat(slopes**2, starts)
    shown = np.maximum(squares / size - slope**2, 0) / (size - 1)
    rows = np.diff(starts, append=len(pair))
    is_alone = (np.bincount(group)[group] == 1) & (rows > 1)  # a gain misses the rows that read 0
    # The points of a calibration are not among these rows, however unevenly one of them moves two or three rows.
    is_foreign = source.index.table != index.table or not set(source.index.keys) <= set(index.columns)
    is_spread = is_foreign | (np.maximum.reduceat(slopes**2, starts) <= _FOCUSED * squares)
    return Reach(source, group, draws[starts], slope, shown, is_alone | ((rows == size) & is_spread), by_pivots)
