"""Correlating the Type A errors of groups that were read on the same occasions, however the calls were written.

A copula correlates its sources draw by draw. So a tie has a *slot* for each set of occasions, and each of its sources
has a draw for each slot. A mean is split into parts, each of which is a source in one tie: by its channels, and by the
ties that its groups fit. A part that fills only some slots leaves its other draws unused.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.occasions import Occasions
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.labels import ABSENT, numbered
from mcuq.sources.autocorrelation import Scatter, scatter_of
from mcuq.sources.simultaneous import are_plainly_correlated
from mcuq.sources.source import Source

MOST_CHANNELS = 64  # of one mean. Each is a source, and the work on a copula grows faster than their square


@dataclass(eq=False)
class Tie:
    """Series that were read together. The slots are the rows of `index`, and the groups of `occasions` and `groups`."""

    occasions: Occasions
    index: Index
    groups: Groups
    series: list[tuple[Source, Scatter]] = field(default_factory=list)  # of those that scatter


@dataclass(frozen=True, eq=False)
class Part:
    """Some groups of a mean, and the slot of each."""

    tie: Tie
    groups: Array
    slots: Array
    scatter: Scatter  # in the slots of the tie, and 0 in those that it does not fill
    inferred: frozenset[str] = frozenset()  # keys that count as those of channels since the readings are correlated


@dataclass(frozen=True, eq=False)
class Series:
    """The readings of a mean. `index` has a row for each group."""

    values: Array
    occasions: Occasions
    index: Index
    scatter: Scatter

    def alone(self) -> Part:
        """The whole mean, in a tie of its own."""
        every = np.arange(len(self.index))
        return Part(Tie(self.occasions, self.index, self.scatter.groups), every, every, self.scatter)

    def channels(self) -> Array:
        """The channel of each group."""
        keys = [key for key in self.index.keys if key in self.occasions.channel_keys]
        return numbered([self.index.coded[key].codes for key in keys], len(self.index))

    def only(self, groups: Array) -> "Series":
        """The series of some groups, which are given in ascending order."""
        if len(groups) == len(self.index):
            return self
        whole = self.scatter.groups
        starts = np.cumsum(whole.sizes) - whole.sizes
        sizes = whole.sizes[groups]
        member = np.repeat(np.arange(len(groups)), sizes)
        rows = whole.order[np.arange(len(member)) + (starts[groups] - (np.cumsum(sizes) - sizes))[member]]
        scatter = scatter_of(self.values[rows], Groups(member), self.scatter.independent)
        return Series(self.values[rows], self.occasions.at(rows, member), self.index.subset(groups), scatter)


def parts_of(series: Series, known: Sequence[Tie]) -> Iterator[Part]:
    """The parts of a mean. Those that fit none of the known ties begin new ones, which later channels may join."""
    ties = list(known)
    channel = series.channels()
    for number in range(channel.max() + 1):
        waiting = np.flatnonzero(channel == number)
        rest = series.only(waiting)
        for tie in ties:
            if part := _fitted(rest, tie):
                yield replace(part, groups=waiting[part.groups])
                left = np.delete(np.arange(len(waiting)), part.groups)
                if not len(left):
                    break
                waiting, rest = waiting[left], rest.only(left)
        else:
            part = rest.alone()
            part.tie.index = _without_channels(rest)
            ties.append(part.tie)
            yield replace(part, groups=waiting)


def _without_channels(series: Series) -> Index:
    """The index of one channel's groups, with just the keys that other channels share."""
    index, member = series.index.group([key for key in series.index.keys if key not in series.occasions.channel_keys])
    return index if np.array_equal(member, np.arange(len(member))) else series.index


def _fitted(series: Series, tie: Tie) -> Part | None:
    """The groups of one channel that have just the occasions of some slot."""
    own, theirs = series.occasions, tie.occasions
    differences = own.differences(theirs)
    doubtful = differences - own.channel_keys - theirs.channel_keys
    if doubtful and own.numbered_in is not None and "row" not in own.fixed:
        return None
    if any(key in theirs.labels and key not in theirs.fixed for key in own.channel_keys):
        return None  # the tie has these channels in separate slots, where they would be independent
    rows = theirs.rows_of(own, differences)
    if rows is None or (rows == ABSENT).all():
        return None
    groups = series.scatter.groups
    slot_of_row = np.where(rows == ABSENT, ABSENT, theirs.member[rows])
    slot = slot_of_row[groups.order[np.cumsum(groups.sizes) - 1]]  # that of one row of each group
    is_within = groups.total(slot_of_row != slot[own.member]) == 0
    fitting = np.flatnonzero(is_within & (slot != ABSENT) & (tie.groups.sizes[slot] == groups.sizes))
    if not len(fitting):
        return None

    scatter = series.scatter
    is_in_order = len(fitting) == groups.count == tie.groups.count and np.array_equal(slot, fitting)
    if not (is_in_order and np.array_equal(rows[groups.order], tie.groups.order)):
        values = np.zeros(len(theirs.member))
        used = np.isin(own.member, fitting)
        values[rows[used]] = series.values[used]
        scatter = scatter_of(values, tie.groups, scatter.independent)
    slots = slot[fitting]
    if doubtful and not any(are_plainly_correlated(scatter, other, slots, slots) for _, other in tie.series):
        return None
    return Part(tie, fitting, slots, scatter, frozenset(doubtful))
