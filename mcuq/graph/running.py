"""Running sums within groups of rows, built from sums of pairs."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.elementwise import apply
from mcuq.graph.groups import Groups
from mcuq.graph.node import Node
from mcuq.graph.rows import Reduce, spread_to, take


class _PairSums(Reduce):
    """Sums of neighbouring rows. Every later row reads them, so their derivatives are kept short."""

    pivot_width = 4


def running_sum(node: Node, places: Array) -> Node:
    """For each row, the sum of its group's rows up to it.

    The rows lie group after group, and `places` (rows,) counts them from 0 in each. The running sums of the pairs
    give those of the rows, so the work is linear in the rows, and each result is made of about log₂(rows) partial sums.
    One step for all rows would have a triangle of rows² / 2 derivatives.
    """
    if not places.any():
        return node
    opens_pair = places % 2 == 0
    pair = np.cumsum(opens_pair) - 1
    pair_sums = node.graph.apply(_PairSums("add", Groups(pair)), spread_to(node, len(places)))
    through_pair = running_sum(pair_sums, places[opens_pair] // 2)
    whole_pairs = take(through_pair, np.maximum(pair - opens_pair, 0))  # those that end at this row or before it
    constant = node.graph.constant
    return apply("where", constant(places > 0), whole_pairs, 0) + apply("where", constant(opens_pair), node, 0)
