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


def includes(plan: Levels, other: Levels) -> bool:
    """Whether a plan buys all that another does."""
    return all(level >= other_level for level, other_level in zip(plan, other, strict=True))


def each_level(box: Box, at: int) -> list[Box]:
    """The box cut into one for each level of an option."""
    low, high = box
    return [(_with(low, at, level), _with(high, at, level)) for level in range(low[at], high[at] + 1)]


def _rounded(ratio: float) -> float:
    """Plans that differ only by rounding are equals."""
    return float(f"{ratio:.9g}")


def _with(levels: Levels, at: int, level: int) -> Levels:
    return (*levels[:at], level, *levels[at + 1 :])


def _halves(box: Box, cost: Measure) -> list[Box]:
    """The box cut across the option that spans the most money."""
    low, high = box
    at = max((at for at in range(len(low)) if low[at] < high[at]), key=lambda at: cost(_with(low, at, high[at])))
    middle = (low[at] + high[at]) // 2
    return [(low, _with(high, at, middle)), (_with(low, at, middle + 1), high)]


def cheapest(boxes: Sequence[Box], cost: Measure, ratio: Measure, monotone: bool) -> Iterator[Levels]:
    """The cheapest plans of each box that have a ratio of at most 1, in order of cost.

    Of plans that cost the same, the narrowest comes first, and then the one with the fewest purchases. One that only
    adds something free to another is left out.
    """
    # Boxes come off the heap by the cost of their lowest corner. `root` is the given box that one was cut from.
    heap = [(cost(box[0]), box, root) for root, box in enumerate(boxes)]
    heapq.heapify(heap)
    done: set[int] = set()
    while heap:
        price = heap[0][0]
        tied: dict[Levels, int] = {}  # the plans at this price, with their roots
        while heap and heap[0][0] == price:
            _, (low, high), root = heapq.heappop(heap)
            if root in done or (monotone and not ratio(high) <= 1):
                continue
            if ratio(low) <= 1:
                tied[low] = root
            elif low != high:
                for half in _halves((low, high), cost):
                    heapq.heappush(heap, (cost(half[0]), half, root))
        done.update(tied.values())
        needed = [plan for plan in tied if not any(plan != other and includes(plan, other) for other in tied)]
        yield from sorted(needed, key=lambda plan: (_rounded(ratio(plan)), sum(map(bool, plan)), plan))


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
        bound = _rounded(ratio(high)) if monotone or low == high else -math.inf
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
