"""The occasions on which the rows of a Type A mean were read, and which of its groups are simultaneous channels.

An occasion is the labels of a row, with those that `at` has dropped, but without the keys that tell channels apart.
A key across columns or along a list always does. A key of a table may as well count runs, whose times or trial numbers
repeat. There the study has to say so, or the readings have to be plainly correlated.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.window import PLATEAU
from mcuq.graph.index import Index
from mcuq.graph.labels import ABSENT, Label, Labels, numbered
from mcuq.sources.autocorrelation import Scatter
from mcuq.sources.simultaneous import are_plainly_correlated

_MOST_COMPARED = 64  # groups with the same labels, up to which every pair is tested, and not just neighbours


@dataclass(frozen=True, eq=False)
class Occasions:
    """Of some rows."""

    labels: dict[str, Labels]  # by key, each (rows,)
    member: Array  # (rows,): the group of each
    numbered_in: str | None  # the table whose row numbers tell the readings apart. They repeat only by chance
    channel_keys: frozenset[str]

    @classmethod
    def of(cls, rows: Index, groups: Index, member: Array) -> "Occasions":
        """For the rows of a mean, whose groups have this index."""
        labels = {key: rows.coded[key] for key in rows.keys if key != PLATEAU or key not in groups.keys}
        for key, label in rows.orders[0].held:
            one = Labels.of([label])
            labels.setdefault(key, Labels(np.broadcast_to(one.codes, len(rows)), one.distinct))
        across = set(groups.keys) & set(labels) - set(rows.table_keys)
        return cls(labels, member, rows.table if "row" in labels else None, frozenset(across))

    def at(self, rows: Array, member: Array) -> "Occasions":
        """Of some rows, in groups that are numbered anew."""
        if len(rows) == len(self.member):
            return replace(self, member=member)
        return replace(self, labels={key: column.at(rows) for key, column in self.labels.items()}, member=member)

    @cached_property
    def fixed(self) -> dict[str, Label]:
        """The keys that have one label in all the rows."""
        return {key: column[0] for key, column in self.labels.items() if not np.ptp(column.codes)}

    def differences(self, other: "Occasions") -> set[str]:
        """The keys that are fixed in one of the two, and in the other have another label or none."""
        return {
            key
            for one, another in ((self, other), (other, self))
            for key, label in one.fixed.items()
            if key not in another.labels or another.fixed.get(key, label) != label
        }

    def numbers(self, other: "Occasions", ignored: Collection[str]) -> tuple[Array, Array] | None:
        """A number for each row of the two, which is the same for one occasion. None if they have other keys."""
        keys = sorted(set(self.labels).difference(ignored))
        if not keys or set(keys) != set(other.labels).difference(ignored) or self.numbered_in != other.numbered_in:
            return None
        columns = [np.r_[self.labels[key].codes, self.labels[key].codes_of(other.labels[key])] for key in keys]
        numbers = numbered(columns, len(self.member) + len(other.member))
        return numbers[: len(self.member)], numbers[len(self.member) :]

    def rows_of(self, other: "Occasions", ignored: Collection[str]) -> Array | None:
        """The row that was read with each row of the other, or ABSENT. No two of its own may have one occasion."""
        if self.labels.keys() == other.labels.keys() and all(c is other.labels[k] for k, c in self.labels.items()):
            return np.arange(len(self.member))
        if (numbers := self.numbers(other, ignored)) is None:
            return None
        own, theirs = numbers
        row_of = np.full(len(own) + len(theirs), ABSENT)
        row_of[own] = np.arange(len(own))
        return row_of[theirs]


def correlated_keys(occasions: Occasions, groups: Index, scatter: Scatter) -> list[str]:
    """The keys of a table along which groups with the same other labels have plainly correlated readings."""
    doubtful = [key for key in groups.keys if key in occasions.labels and key not in occasions.channel_keys]
    return [
        key
        for key in doubtful
        if (occasions.numbered_in is None or "row" in groups.keys)
        and are_plainly_correlated(scatter, scatter, *_pairs_along(key, occasions, scatter))
    ]


def _pairs_along(key: str, occasions: Occasions, scatter: Scatter) -> Sequence[Array]:
    """Pairs of groups whose rows have the same labels but for this key, as two arrays."""
    groups = scatter.groups
    others = numbered([column.codes for name, column in occasions.labels.items() if name != key], len(groups.member))
    # The size and two sums tell the groups apart well enough for a test. A tie compares every row.
    marks = np.column_stack([groups.sizes, groups.total(others), groups.total(others.astype(float) ** 2)])
    _, kind, counts = np.unique(marks, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(kind.ravel(), kind="stable")
    kind = kind.ravel()[order]
    pairs = [np.empty((2, 0), dtype=np.intp)]
    for step in range(1, counts.max() if counts.max() <= _MOST_COMPARED else 2):
        pairs.append(np.stack([order[:-step], order[step:]])[:, kind[:-step] == kind[step:]])
    return list(np.hstack(pairs))
