"""Nominal values that differ only by rounding, as 0.7 s and 700 ms do once both are in seconds."""

from weakref import WeakKeyDictionary

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.node import Graph, Node

_ROUNDING = 8 * np.finfo(float).eps  # of a value: reading it, converting its unit and a few sums each add up to eps

# The ids of the two terms of each sum, by its id. A sum of constants is folded, and so does not know them itself.
_TERMS: WeakKeyDictionary[Graph, dict[int, tuple[int, int]]] = WeakKeyDictionary()


def note_terms(total: Node, a: Node, b: Node) -> None:
    """Record a sum or a difference, which has the rounding of its terms however much of them cancels."""
    if total.id > max(a.id, b.id):
        _TERMS.setdefault(total.graph, {}).setdefault(total.id, (a.id, b.id))


def rounding_of(node: Node) -> Array:
    """How far rounding may have moved each nominal value, as (rows, 1)."""
    terms = _TERMS.get(node.graph, {})
    largest = np.abs(node.value)
    seen = {node.id}
    waiting = [node.id]
    while waiting:
        for term in set(terms.get(waiting.pop(), ())) - seen:
            largest = np.maximum(largest, np.abs(node.graph.nodes[term].value))
            seen.add(term)
            waiting.append(term)
    return _ROUNDING * largest


def tied(node: Node, target: Array, rounding: Array) -> Node:
    """The node, moved onto the target in the rows whose nominal value misses it by no more than the rounding."""
    with np.errstate(invalid="ignore"):
        miss = target - node.value
    is_tie = np.isfinite(miss) & (miss != 0) & (np.abs(miss) <= rounding)
    return node + node.graph.constant(np.where(is_tie, miss, 0.0)) if is_tie.any() else node
