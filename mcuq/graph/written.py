"""The orders in which the tables and lists behind a quantity were written, for a model that depends on that order.

Results are shown in the order of the left operand. A value must not depend on which operand that is, so an index also
keeps the order of each table or list that it stems from, and these rank in a way that no expression can change.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.labels import Label

_SOURCES = itertools.count()  # a study's tables are indexed first and then its inputs, each in the order written


class WrittenOrder(NamedTuple):
    """Where one table or list has each row of an index."""

    source: int  # lower for a table or list that comes earlier in the study
    keys: frozenset[str]  # those that it puts in order
    places: Array  # (rows,): equal for rows that differ only in other keys
    is_of_table: bool = False  # and not of a list, or of columns gathered along a key
    held: tuple[tuple[str, Label], ...] = ()  # the keys of a table that `at` has dropped, with their labels

    def at(self, rows: Array) -> "WrittenOrder":
        return self._replace(places=self.places[rows])


def new_order(keys: Iterable[str], places: Array, is_of_table: bool = False) -> WrittenOrder:
    """The order of a table or list that comes after all those met so far."""
    return WrittenOrder(next(_SOURCES), frozenset(keys), places, is_of_table)


def ranked(orders: Iterable[WrittenOrder]) -> tuple[WrittenOrder, ...]:
    """The orders that add something, the decisive one first: by most keys, then by their place in the study."""
    kept: list[WrittenOrder] = []
    for order in sorted(orders, key=lambda order: (-len(order.keys), order.source, order.places.min())):
        if order.keys and not any(_covers(earlier, order) for earlier in kept):
            kept.append(order)
    return tuple(kept)


def _covers(earlier: WrittenOrder, later: WrittenOrder) -> bool:
    """Whether the later order is the same, or is only that of a group or a slice of the same table."""
    if later.keys != earlier.keys:
        return later.source == earlier.source and later.keys < earlier.keys
    if np.array_equal(earlier.places, later.places):  # the usual case, which needs no sorting
        return True
    return np.array_equal(np.argsort(earlier.places, kind="stable"), np.argsort(later.places, kind="stable"))


def sequence(orders: Sequence[WrittenOrder]) -> Array:
    """The rows by the first of these ranked orders. Rows that it does not tell apart go by the next."""
    return np.lexsort([order.places for order in reversed(orders)])
