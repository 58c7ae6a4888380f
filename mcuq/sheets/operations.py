"""The steps of a spreadsheet that the graph has no function for."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.node import Operation

# A spreadsheet works to 15 digits, so numbers that differ by less than this part are one number to it. Thus
# 0.1 + 0.2 = 0.3 is TRUE, and ROUND(1.005, 2) is 1.01 although the nearest float lies below 1.005.
SAME_NUMBER = 2.0**-48
_MOST_SLACK = 1e-3  # of a step, so that the allowance above moves no large number to another whole one


class Whole(Operation):
    """A number taken to a whole one, in the "nearest", "away" from zero, "towards" zero, "down" or "up" direction.

    The true derivative is 0, by which a rounded result would have no uncertainty. A rounding that only drops digits
    has the slope 1 of the staircase as a whole.
    """

    elementwise = True

    def __init__(self, direction: str, slope: float) -> None:
        self.direction = direction
        self.mean_slope = slope

    def signature(self) -> Hashable:
        return "whole", self.direction, self.mean_slope

    def evaluate(self, *args: Array) -> Array:
        (x,) = args
        slack = np.minimum(SAME_NUMBER * np.abs(x), _MOST_SLACK)
        match self.direction:
            case "down":
                return np.floor(x + slack)
            case "up":
                return np.ceil(x - slack)
            case "away":
                return np.sign(x) * np.ceil(np.abs(x) - slack)
            case "towards":
                return np.sign(x) * np.floor(np.abs(x) + slack)
        return np.sign(x) * np.floor(np.abs(x) + slack + 0.5)  # a half goes away from zero

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        return self.mean_slope


class Failed(Operation):
    """1 for an error value, and 0 for a number."""

    elementwise = True

    def signature(self) -> Hashable:
        return "failed"

    def evaluate(self, *args: Array) -> Array:
        return 1.0 - np.isfinite(args[0])

    def slope(self, position: int, args: Sequence[Any], result: Any) -> Any:
        return 0.0


OPERATIONS: dict[str, Operation] = {
    **{f"round {direction}": Whole(direction, 1.0) for direction in ("nearest", "away", "towards", "down", "up")},
    **{f"whole {direction}": Whole(direction, 0.0) for direction in ("towards", "down")},
    "failed": Failed(),
}
