"""Which random numbers of a trial can move which result. This goes by structure, so a zero slope hides nothing."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.graph.node import Leaf, Node, ancestors
from mcuq.graph.opaque import Call
from mcuq.graph.rows import Take
from mcuq.sources.sampler import Sampler


def coordinates(sampler: Sampler) -> tuple[dict[str, Array], dict[str, Array]]:
    """The coordinates that `Sampler.from_uniform` gives to each source, and to each estimate of a scale."""
    sizes = [source.size for source in sampler.sources] + [len(e.dof) for e in sampler.estimates.values()]
    parts = iter(np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]))
    return {source.name: next(parts) for source in sampler.sources}, {name: next(parts) for name in sampler.estimates}


def dependence(program: Program, most: int, scales: bool) -> list[Array | None]:
    """The coordinates of each result; None for all the rows of an output in which one has more than `most`.

    With `scales`, the chi-square draws that turn normal errors into t count too.
    """
    sampler = program.sampler
    own, estimates = coordinates(sampler)
    width = max(sampler.dimension, 1)
    tied = {source.name: copula.sources for copula in sampler.copulas for source in copula.sources}
    patterns: dict[int, sparse.csr_array | None] = {}
    for node in ancestors(program.nodes):
        varying = [arg for arg in node.args if arg.leaves]
        if any(patterns[arg.id] is None for arg in varying):
            patterns[node.id] = None
            continue
        pattern = sparse.csr_array((node.rows, width), dtype=bool)
        if isinstance(node.operation, Leaf):
            source = program.sources[node.operation.name]
            columns = [own[member.name] for member in tied.get(source.name, [source])]
            if scales and source.estimate and source.is_scaled:
                columns.append(estimates[source.estimate.name][source.estimate_rows])
            pattern = _links(np.tile(np.arange(node.rows), len(columns)), np.concatenate(columns), node.rows, width)
        for arg in varying:
            group_of_row, group_of_arg = _groups(node, arg)
            inner = patterns[arg.id]
            if group_of_arg is not None:
                points = np.arange(len(group_of_arg))
                inner = _links(group_of_arg, points % arg.rows, group_of_arg.max() + 1, arg.rows) @ inner
            if inner is None or np.diff(inner.indptr).max() > most:
                pattern = None
                break
            pattern = pattern + inner[group_of_row]
        patterns[node.id] = None if pattern is None or np.diff(pattern.indptr).max() > most else pattern
    found: list[Array | None] = []
    for node in program.nodes:
        last = patterns[node.id]
        found += [None] * node.rows if last is None else map(np.sort, np.split(last.indices, last.indptr[1:-1]))
    return found


def colour(needs: Sequence[Array | None], dimension: int) -> Array:
    """A colour for each coordinate, such that no result sees one twice; -1 where it is not needed.

    Errors of one colour can move in the same evaluation, so a table of runs costs what one run does.
    """
    users: dict[int, list[int]] = {}
    for result, need in enumerate(needs):
        for coordinate in () if need is None else need.tolist():
            users.setdefault(coordinate, []).append(result)
    colours, seen = np.full(dimension, -1), [0] * len(needs)  # `seen` holds sets of colours, as bits
    for coordinate in sorted(users, key=lambda other: -len(users[other])):
        taken = 0
        for result in users[coordinate]:
            taken |= seen[result]
        free = ~taken & (taken + 1)
        colours[coordinate] = free.bit_length() - 1
        for result in users[coordinate]:
            seen[result] |= free
    return colours


def _groups(node: Node, arg: Node) -> tuple[Array, Array | None]:
    """The group that each row of the node reads, and the group of each row of the argument, if not the row itself."""
    operation, rows = node.operation, np.arange(node.rows)
    if isinstance(operation, Take):
        return operation.rows, None
    if (groups := getattr(operation, "groups", None)) is not None:
        return rows % groups.count, groups.member
    if operation is not None and (operation.elementwise or isinstance(operation, Call)):
        return rows % arg.rows, None
    return 0 * rows, np.zeros(arg.rows, dtype=np.intp)  # unknown: any row may read any other


def _links(rows: Array, columns: Array, height: int, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), (height, width))
