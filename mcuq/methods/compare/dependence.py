"""Which random numbers of a trial can move which result. This goes by structure, so a zero slope hides nothing."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.graph.node import Leaf, Node, ancestors
from mcuq.graph.opaque import Call
from mcuq.graph.rows import Take
from mcuq.graph.systems import System
from mcuq.sources.sampler import Sampler


class Coordinates(NamedTuple):
    """The coordinates that `Sampler.from_uniform` gives to each source, and to each estimate of a scale."""

    of_source: dict[str, Array]
    of_estimate: dict[str, Array]


def coordinates(sampler: Sampler) -> Coordinates:
    sizes = [source.size for source in sampler.sources] + [len(e.dof) for e in sampler.estimates.values()]
    spans = iter(np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]))
    of_source = {source.name: next(spans) for source in sampler.sources}
    return Coordinates(of_source, {name: next(spans) for name in sampler.estimates})


def dependence(program: Program, most: int, scales: bool) -> list[Array | None]:
    """The coordinates of each result; None for all the rows of an output in which one has more than `most`.

    With `scales`, the chi-square draws that turn normal errors into t count too.
    """
    # A node's pattern is a mask (rows, coordinates), or None once a row has too many.
    width = max(program.sampler.dimension, 1)
    numbering = coordinates(program.sampler)
    partners = {source.name: copula.sources for copula in program.sampler.copulas for source in copula.sources}
    patterns: dict[int, sparse.csr_array | None] = {}
    for node in ancestors(program.nodes):
        pattern: sparse.csr_array | None
        if isinstance(node.operation, Leaf):
            source = program.sources[node.operation.name]
            columns = [numbering.of_source[member.name] for member in partners.get(source.name, [source])]
            if scales and source.estimate and source.is_scaled:
                columns.append(numbering.of_estimate[source.estimate.name][source.estimate_rows])
            pattern = _links(np.tile(np.arange(node.rows), len(columns)), np.concatenate(columns), node.rows, width)
        else:
            pattern = _inherited(node, patterns, width, most)
        patterns[node.id] = None if pattern is None or _fullest_row(pattern) > most else pattern
    needs: list[Array | None] = []
    for node in program.nodes:
        pattern = patterns[node.id]
        if pattern is None:
            needs += [None] * node.rows
        else:
            needs += [np.sort(row) for row in np.split(pattern.indices, pattern.indptr[1:-1])]
    return needs


def _inherited(
    node: Node, patterns: Mapping[int, sparse.csr_array | None], width: int, most: int
) -> sparse.csr_array | None:
    """The union of the patterns of the rows that each row of a node reads."""
    pattern = sparse.csr_array((node.rows, width), dtype=bool)
    for arg in node.args:
        if not arg.leaves:
            continue
        by_group = patterns[arg.id]
        if by_group is None:
            return None
        group_of_row, group_of_arg = _groups(node, arg)
        if group_of_arg is not None:
            points = np.arange(len(group_of_arg))
            by_group = _links(group_of_arg, points % arg.rows, group_of_arg.max() + 1, arg.rows) @ by_group
        if _fullest_row(by_group) > most:  # checked here, before a full group is copied to many rows
            return None
        pattern = pattern + by_group[group_of_row]
    return pattern


def _fullest_row(pattern: sparse.csr_array) -> int:
    return int(np.diff(pattern.indptr).max())


def colour(needs: Sequence[Array | None], dimension: int) -> Array:
    """A colour for each coordinate, such that no result sees one twice; -1 where it is not needed.

    Errors of one colour can move in the same evaluation, so a table of runs costs what one run does.
    The colouring is greedy, and begins with the coordinates that most results use.
    """
    users: dict[int, list[int]] = {}
    for result, need in enumerate(needs):
        if need is None:
            continue
        for coordinate in need.tolist():
            users.setdefault(coordinate, []).append(result)
    colours = np.full(dimension, -1)
    seen = [0] * len(needs)  # the colours of each result so far, as bits
    for coordinate in sorted(users, key=lambda other: -len(users[other])):
        taken = 0
        for result in users[coordinate]:
            taken |= seen[result]
        free = ~taken & (taken + 1)  # the lowest bit that is not set
        colours[coordinate] = free.bit_length() - 1
        for result in users[coordinate]:
            seen[result] |= free
    return colours


def _groups(node: Node, arg: Node) -> tuple[Array, Array | None]:
    """The group that each row of the node reads, and the group of each row of the argument, if not the row itself."""
    operation = node.operation
    rows = np.arange(node.rows)
    if isinstance(operation, Take):
        return operation.rows, None
    if (groups := getattr(operation, "groups", None)) is not None:
        return rows % groups.count, groups.member
    if operation is not None and (operation.elementwise or isinstance(operation, Call | System)):
        return rows % arg.rows, None
    return 0 * rows, np.zeros(arg.rows, dtype=np.intp)  # unknown: any row may read any other


def _links(rows: Array, columns: Array, height: int, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), (height, width))
