"""The mean of some rows with just the errors that their scatter cannot show."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.expressions.context import Context
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.linear_map import linear_map
from mcuq.graph.node import Leaf, Node, ancestors
from mcuq.graph.paths import is_linear
from mcuq.graph.rows import reduce
from mcuq.graph.sharing import LONG
from mcuq.graph.some_rows import on_rows
from mcuq.sources.feeds import RandomFeed
from mcuq.sources.reach import Reach
from mcuq.sources.sampler import Sampler
from mcuq.sources.source import Source

_STANDING_ROWS = 256  # that every trial computes in place of all the rows of a long log,
_LEAST_STANDING = 8  # and at least so many of each group
_MORE_STANDING = 2  # times as many are tried in a group where those fail
_WORTHWHILE = 0.5  # of all the rows: a shortcut that needs more is not taken
_SHORTCUT_ERROR = 0.02  # of the spread of the mean: the most by which a shortcut may miss it in a checked trial
_ROUNDING = 1e-12  # of the mean
_CANDIDATE_TRIALS = 200
_CHECKED_QUANTILES = np.array([0, 0.025, 0.1, 0.2, 0.35, 0.45, 0.55, 0.65, 0.8, 0.9, 0.975, 1])  # of those trials
# Of a step of the display. Readings on two neighbouring values have a standard deviation of at most this, and their
# rounding errors may all be alike. Normal noise that scatters them further leaves under a fiftieth of a step.
_UNDITHERED = 0.5 + 1e-6


class KeptMean(NamedTuple):
    """Each has a row for each group."""

    node: Node
    replaced: Array  # the standard uncertainty that the errors which were left out would give
    undithered: Array  # whether a rounding that all its readings may share was kept


def kept_mean(
    context: Context, rows: Node, index: Index, groups: Groups, reached: Sequence[Reach], u: Array
) -> KeptMean:
    """A source that every group shares stays in the equations. What is kept of any other enters to first order.

    `u` is the Type A uncertainty of each mean, beside which a shortcut is judged.
    """
    shared = [reach for reach in reached if reach.is_shared.all()]
    node = _mean_with(context, rows, groups, shared, u)
    replaced = np.zeros(groups.count)
    undithered = np.zeros(groups.count, dtype=bool)
    # An error that only some rows share gives up no more of its variance than the scatter really shows.
    partly = [~reach.is_shared & (reach.kept > 0) for reach in reached]
    expected = sum(np.bincount(r.group, r.shown * p, groups.count) for r, p in zip(reached, partly, strict=True))
    seen = u**2 / np.maximum(expected, u**2 + np.finfo(float).tiny)
    for reach, is_partly in zip(reached, partly, strict=True):
        if reach.is_shared.all():
            continue
        kept = np.where(is_partly, np.sqrt(1 - (1 - reach.kept**2) * seen[reach.group]), reach.kept)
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


def _mean_with(context: Context, rows: Node, groups: Groups, shared: Sequence[Reach], u: Array) -> Node:
    """The mean of each group, with these sources alone.

    For a long log, the value and the slopes are those of all the rows. What is not linear in the shared errors comes
    from the fewest rows that give the mean of all of them in some trials, or else from all.
    """
    graph = context.graph
    names = frozenset(reach.source.name for reach in shared)

    def mean_of_all() -> Node:
        return reduce("add", graph.without(rows, rows.leaves - names), groups) * graph.constant(1 / groups.sizes)

    if names and len(groups.member) < LONG:
        return mean_of_all()
    values = rows.value[:, 0]
    first = values[groups.order[np.cumsum(groups.sizes) - 1]]  # one row of each group, which keeps the sums small
    nominal = graph.constant(first + groups.total(values - first[groups.member]) / groups.sizes)
    slopes = {reach.source.name: reach.matrix(reach.kept, groups.count) for reach in shared}

    def with_slopes(node: Node, present: Mapping[str, sparse.csr_array]) -> Node:
        """The node, which has these slopes, with those of all the rows."""
        for name, matrix in slopes.items():
            node = node + linear_map(matrix - present[name] if name in present else matrix, context.sources[name].leaf)
        return node

    curved = [step for step in ancestors([rows]) if step.args and step.leaves & names and not is_linear(step)]
    if not curved:
        return with_slopes(nominal, {})

    trials = _checking_trials(context, names)
    exact = np.array([groups.total(_in_trial(rows, trial)) / groups.sizes for trial in trials])  # (trials, groups)
    changes = np.nan_to_num(exact - nominal.value[:, 0], posinf=0, neginf=0)
    tolerance = _SHORTCUT_ERROR * np.hypot(u, np.sqrt(np.mean(changes**2, axis=0)))
    # Rows that are alike where they enter the first curved step answer alike, whatever values they end with.
    entering = next((arg for step in curved for arg in step.args if arg.rows == rows.rows and np.ptp(arg.value)), rows)
    ranked = np.lexsort([entering.value[:, 0], groups.member])
    standing = np.full(groups.count, max(_STANDING_ROWS // groups.count, _LEAST_STANDING))
    while np.minimum(standing, groups.sizes).sum() < _WORTHWHILE * len(values):
        chosen, weights = _standing_rows(ranked, groups, standing)
        weighted = graph.without(on_rows(rows, chosen), rows.leaves - names) * graph.constant(weights)
        rough = reduce("add", weighted, Groups(groups.member[chosen]))
        node = with_slopes(nominal + (rough - graph.constant(rough.value)), context.linearisation.by_source(rough))
        found = [_in_trial(node, trial) for trial in trials]
        missed = ~np.isclose(found, exact, _ROUNDING, tolerance, equal_nan=True).all(axis=0)
        if not missed.any():
            return node
        if (standing >= groups.sizes)[missed].any():
            break
        standing[missed] *= _MORE_STANDING
    return mean_of_all()


def _checking_trials(context: Context, names: Collection[str]) -> list[dict[str, Array]]:
    """The draws of these sources in a few trials, which span their range. They are the same for every seed."""
    draws = Sampler(context.sources, context.copulas, names).draw(RandomFeed(0, 0), _CANDIDATE_TRIALS)
    order = np.argsort(sum(draws[name].sum(axis=0) for name in sorted(names)))
    chosen = order[np.rint(_CHECKED_QUANTILES * (_CANDIDATE_TRIALS - 1)).astype(int)]
    return [{name: draws[name][:, [trial]] for name in names} for trial in chosen]


def _in_trial(node: Node, draws: Mapping[str, Array]) -> Array:
    """The rows of a node with these draws, and with its other sources at nominal."""
    values: dict[int, Array] = {}
    for step in ancestors([node], lambda other: other.leaves.isdisjoint(draws)):
        if step.operation is None or step.leaves.isdisjoint(draws):
            values[step.id] = step.value
        elif isinstance(step.operation, Leaf):
            values[step.id] = draws[step.operation.name]
        else:
            values[step.id] = np.asarray(step.operation.evaluate(*(values[arg.id] for arg in step.args)), dtype=float)
    return np.broadcast_to(values[node.id][:, 0], node.rows)


def _standing_rows(ranked: Array, groups: Groups, counts: Array) -> tuple[Array, Array]:
    """Up to so many rows of each group, and the share of the group that each stands for.

    `ranked` has the rows in order, group after group. Each chosen row is the middle of a stretch of them. The stretches
    are equal in the logit of the rank, so they shorten to single rows in the tails, where thresholds and outliers act.
    """
    from scipy.special import expit

    counts = np.minimum(counts, groups.sizes)
    group = np.repeat(np.arange(groups.count), counts)
    step = np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
    size, count = groups.sizes[group], counts[group]
    ranks = np.where(count == size, step, np.floor(size * expit((2 * step / count - 1) * np.log(size + 1))))
    starts = np.unique((np.cumsum(groups.sizes) - groups.sizes)[group] + ranks.astype(np.intp))
    lengths = np.diff(starts, append=len(ranked))
    chosen = ranked[starts + lengths // 2]
    return chosen, lengths / groups.sizes[groups.member[chosen]]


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
