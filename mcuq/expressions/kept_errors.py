"""The mean of some rows with just the errors that their scatter cannot show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.context import Context
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.linear_map import linear_map
from mcuq.graph.node import Node, ancestors
from mcuq.graph.paths import is_linear
from mcuq.graph.rows import reduce, spread_to
from mcuq.graph.sharing import LONG
from mcuq.graph.some_rows import on_rows
from mcuq.sources.reach import Reach
from mcuq.sources.source import Source

_STANDING_ROWS = 256  # that every trial computes in place of all the rows of a long log,
_LEAST_STANDING = 8  # and at least so many of each group
# Of a step of the display. Readings on two neighbouring values have a standard deviation of at most this, and their
# rounding errors may all be alike. Normal noise that scatters them further leaves under a fiftieth of a step.
_UNDITHERED = 0.5 + 1e-6


class KeptMean(NamedTuple):
    """Each has a row for each group."""

    node: Node
    replaced: Array  # the standard uncertainty that the errors which were left out would give
    undithered: Array  # whether a rounding that all its readings may share was kept


def kept_mean(context: Context, rows: Node, index: Index, groups: Groups, reached: Sequence[Reach]) -> KeptMean:
    """A source that every group shares stays in the equations. What is kept of any other enters to first order."""
    shared = [reach for reach in reached if reach.is_shared.all()]
    node = _mean_with(context, rows, groups, shared)
    replaced = np.zeros(groups.count)
    undithered = np.zeros(groups.count, dtype=bool)
    for reach in reached:
        if reach.is_shared.all():
            continue
        kept = reach.kept
        stuck = _undithered(reach, groups.count)
        if stuck.any():
            node = node + _common_rounding(context, reach, index, stuck)
            kept = kept * ~stuck[reach.group]
            undithered |= stuck
        replaced += np.bincount(reach.group, reach.slope**2 * (1 - kept**2), groups.count) * ~stuck
        matrix = reach.matrix(kept, groups.count)
        if matrix.nnz:
            node = node + linear_map(matrix, reach.source.leaf)
    return KeptMean(node, np.sqrt(replaced), undithered)


def _mean_with(context: Context, rows: Node, groups: Groups, shared: Sequence[Reach]) -> Node:
    """The mean of each group, with these sources alone.

    For a long log, the value and the slopes are those of all the rows. Only what is not linear in the shared errors
    comes from a few rows, which are spread evenly over the values of each group.
    """
    graph = context.graph
    names = frozenset(reach.source.name for reach in shared)

    def mean(node: Node, within: Groups) -> Node:
        node = graph.without(node, node.leaves - names)
        return reduce("add", node, within) * graph.constant(1 / within.sizes)

    standing = max(_STANDING_ROWS // groups.count, _LEAST_STANDING)
    if names and len(groups.member) < max(LONG, standing * groups.count + 1):
        return mean(rows, groups)
    values = rows.value[:, 0]
    first = values[groups.order[np.cumsum(groups.sizes) - 1]]  # one row of each group, which keeps the sums small
    node = graph.constant(first + groups.total(values - first[groups.member]) / groups.sizes)
    slopes = {reach.source.name: reach.matrix(reach.kept, groups.count) for reach in shared}
    if not all(is_linear(step) for step in ancestors([rows]) if step.args and step.leaves & names):
        chosen = _standing_rows(values, groups, standing)
        rough = mean(spread_to(on_rows(rows, chosen), len(chosen)), Groups(groups.member[chosen]))
        node = node + (rough - graph.constant(rough.value))
        for name, of_rough in context.linearisation.by_source(rough).items():
            slopes[name] = slopes[name] - of_rough
    for name, matrix in slopes.items():
        node = node + linear_map(matrix, context.sources[name].leaf)
    return node


def _standing_rows(values: Array, groups: Groups, count: int) -> Array:
    """So many rows of each group, at the middles of equal shares of its sorted values."""
    chosen = np.empty((groups.count, count), dtype=np.intp)
    for members, rows in groups.buckets:
        ranks = ((np.arange(count) + 0.5) * len(rows) / count).astype(int)
        chosen[members] = np.take_along_axis(rows.T, np.argsort(values[rows.T], axis=1)[:, ranks], axis=1)
    return chosen.ravel()


def _undithered(reach: Reach, count: int) -> Array:
    """For a resolution: the groups whose readings vary too little for their rounding errors to average out."""
    if reach.source.rounds is None:
        return np.zeros(count, dtype=bool)
    numbers, step = reach.source.rounds
    steps = (numbers / step)[reach.draw]
    readings = np.bincount(reach.group, minlength=count)
    deviations = steps - (np.bincount(reach.group, steps, count) / np.maximum(readings, 1))[reach.group]
    return (np.bincount(reach.group, deviations**2, count) <= _UNDITHERED**2 * readings) & (readings > 1)


def _common_rounding(context: Context, reach: Reach, index: Index, stuck: Array) -> Node:
    """One rounding error for all the readings of each stuck group. Any other mean of those readings has the same."""
    original = reach.source
    key = (original.name, index.keys, reach.draw.tobytes(), reach.group.tobytes())
    if key not in context.roundings:
        earlier = sum(name == original.name for name, *_ in context.roundings)
        name = f"{original.name} (undithered{f' {earlier + 1}' if earlier else ''})"
        context.roundings[key] = context.sources[name] = Source(
            name,
            index,
            original.shape,
            context.graph.leaf(name, np.zeros(len(index))),
            inputs=original.inputs,
            instrument=original.instrument,
            shared=True,
            assumed=original.assumed,
            u=original.u,
            unit=original.unit,
        )
    slopes = np.bincount(reach.group, reach.slope, len(index)) * stuck
    return context.graph.constant(slopes) * context.roundings[key].leaf
