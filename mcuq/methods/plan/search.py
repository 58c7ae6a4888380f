"""The search of a budget, by branch and bound. A plan is a level of each option; higher levels cost no less.

Where more of an option never hurts, a box of plans is no better than its highest corner, and is dropped unseen if that
corner fails. Otherwise every plan is tried in order of cost.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence

Levels = tuple[int, ...]
Box = tuple[Levels, Levels]  # the lowest and the highest level of each option
Measure = Callable[[Levels], float]


def size(box: Box) -> int:
    """The number of plans in a box."""
    return math.prod(high - low + 1 for low, high in zip(*box, strict=True))


def _bought(box: Box) -> int:
    """Of plans that cost the same, the one with the fewest purchases comes first."""
    return sum(map(bool, box[0]))


def _with(levels: Levels, at: int, level: int) -> Levels:
    return (*levels[:at], level, *levels[at + 1 :])


def _halves(box: Box, cost: Measure) -> list[Box]:
    """The box cut across the option that spans the most money."""
    low, high = box
    at = max((at for at in range(len(low)) if low[at] < high[at]), key=lambda at: cost(_with(low, at, high[at])))
    middle = (low[at] + high[at]) // 2
    return [(low, _with(high, at, middle)), (_with(low, at, middle + 1), high)]


def cheapest(boxes: Sequence[Box], cost: Measure, ratio: Measure, monotone: bool) -> Iterator[Levels]:
    """The cheapest plan of each box that has a ratio of at most 1, in order of cost."""
    # Boxes come off the heap by the cost of their lowest corner. `root` is the given box that one was cut from.
    heap = [(cost(box[0]), _bought(box), box, root) for root, box in enumerate(boxes)]
    heapq.heapify(heap)
    done = set()
    while heap:
        *_, (low, high), root = heapq.heappop(heap)
        if root in done or (monotone and not ratio(high) <= 1):
            continue
        if ratio(low) <= 1:
            done.add(root)
            yield low
        elif low != high:
            for half in _halves((low, high), cost):
                heapq.heappush(heap, (cost(half[0]), _bought(half), half, root))


def best(boxes: Sequence[Box], cost: Measure, ratio: Measure, monotone: bool, limit: float) -> Levels | None:
    """The plan of the lowest ratio that costs at most `limit`, and the cheapest of equals."""
    heap: list[tuple[float, float, Box]] = []  # the lowest ratio that a box may hold, its lowest cost, and the box

    def push(box: Box) -> None:
        low, high = box
        if cost(low) > limit:
            return
        for at in range(len(low)):  # what cannot be paid even alone
            while cost(_with(low, at, high[at])) > limit:
                high = _with(high, at, high[at] - 1)
        # The bound is rounded, so that plans which differ only by rounding are equals and the cheaper wins.
        bound = float(f"{ratio(high):.9g}") if monotone or low == high else -math.inf
        heapq.heappush(heap, (bound, cost(low), (low, high)))

    for box in boxes:
        push(box)
    while heap:
        *_, (low, high) = heapq.heappop(heap)
        if low == high:
            return low
        for half in _halves((low, high), cost):
            push(half)
    return None
