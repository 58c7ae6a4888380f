"""Rows sorted into groups, for reductions and fits."""

from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.sharing import LONG, ArrayKey

_LONG_GROUPS: WeakValueDictionary[ArrayKey, "Groups"] = WeakValueDictionary()  # by their members


class Bucket(NamedTuple):
    """The groups that have one number of points."""

    groups: Array  # (groups,)
    rows: Array  # (points, groups)


class Groups:
    """Rows sorted into groups. Groups of one size form a bucket, so that none needs padding.

    `member` holds the group of each row. A group's points come in the order in which `sequence` lists the rows, which
    by default is that of the array. The groups are `regular` if reshaping an array sorts it into them.
    """

    def __init__(self, member: Array, sequence: Array | None = None) -> None:
        is_shared = sequence is None and len(member) >= LONG  # every channel of a log has the same groups
        if is_shared and (known := _LONG_GROUPS.get(ArrayKey(member))):
            vars(self).update(vars(known))
            return
        self.member = member
        self.sizes = np.bincount(member)
        self.count = len(self.sizes)
        rows = np.arange(len(member)) if sequence is None else sequence
        self.order = order = rows[np.argsort(member[rows], kind="stable")]  # the rows, group after group
        starts = np.cumsum(self.sizes) - self.sizes
        self.buckets: list[Bucket] = []
        for size in np.unique(self.sizes):
            groups = np.flatnonzero(self.sizes == size)
            self.buckets.append(Bucket(groups, order[starts[groups] + np.arange(size)[:, None]]))
        self.regular = len(self.buckets) == 1 and bool((np.diff(order) > 0).all())
        if is_shared:
            _LONG_GROUPS[ArrayKey(member)] = self

    def places(self) -> Array:
        """The place of each row within its group, counted from 0."""
        place = np.empty(len(self.member), dtype=np.intp)
        for bucket in self.buckets:
            place[bucket.rows] = np.arange(len(bucket.rows))[:, None]
        return place

    def gather(self, values: Array, rows: Array) -> Array:
        """Values of shape (rows or 1, trials) as (points, groups, trials) for one bucket."""
        if len(values) != len(self.member):
            return np.broadcast_to(values, (*rows.shape, values.shape[-1]))
        if self.regular:
            return values.reshape(self.count, -1, values.shape[-1]).swapaxes(0, 1)
        return values[rows]

    def total(self, values: Array) -> Array:
        """The sum of a value a row, for each group."""
        return np.bincount(self.member, values, self.count)
