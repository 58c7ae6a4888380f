"""Rows sorted into groups, for reductions and fits."""

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.sharing import LONG, ArrayKey


class Bucket(NamedTuple):
    """The groups that have one number of points."""

    groups: Array  # (groups,)
    rows: Array  # (points, groups)


class _Sorting:
    """The arrays of some groups, each made when it is first needed."""

    def __init__(self, member: Array, sequence: Array | None) -> None:
        self.member = member
        self.sequence = sequence
        self.sizes = np.bincount(member)

    @cached_property
    def order(self) -> Array:
        rows = np.arange(len(self.member)) if self.sequence is None else self.sequence
        return rows[np.argsort(self.member[rows], kind="stable")]

    @cached_property
    def buckets(self) -> list[Bucket]:
        starts = np.cumsum(self.sizes) - self.sizes
        by_size = {size: np.flatnonzero(self.sizes == size) for size in np.unique(self.sizes)}
        return [Bucket(of, self.order[starts[of] + np.arange(size)[:, None]]) for size, of in by_size.items()]

    @cached_property
    def regular(self) -> bool:
        return len(np.unique(self.sizes)) == 1 and bool((np.diff(self.order) > 0).all())


_LONG_SORTINGS: WeakValueDictionary[Hashable, _Sorting] = WeakValueDictionary()


def _sorting_of(member: Array, sequence: Array | None) -> _Sorting:
    """Every channel of a log has the same groups, so long ones are sorted and held once."""
    if len(member) < LONG:
        return _Sorting(member, sequence)
    key = ArrayKey(member), None if sequence is None else ArrayKey(sequence)
    return _LONG_SORTINGS.get(key) or _LONG_SORTINGS.setdefault(key, _Sorting(member, sequence))


class Groups:
    """Rows sorted into groups. Groups of one size form a bucket, so that none needs padding.

    `member` holds the group of each row. A group's points come in the order in which `sequence` lists the rows, which
    by default is that of the array. The groups are `regular` if reshaping an array sorts it into them.
    """

    def __init__(self, member: Array, sequence: Array | None = None) -> None:
        self._sorting = sorting = _sorting_of(member, sequence)
        self.member = sorting.member
        self.sizes = sorting.sizes
        self.count = len(self.sizes)

    @property
    def order(self) -> Array:
        """The rows, group after group."""
        return self._sorting.order

    @property
    def buckets(self) -> list[Bucket]:
        return self._sorting.buckets

    @property
    def regular(self) -> bool:
        return self._sorting.regular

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
