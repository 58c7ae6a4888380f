"""An input of many readings, with the way in which each of its errors follows the reading.

An error of 2 % is 2 % of the true value, for which the reading only stands in. A fit knows better values than its
readings, and takes the sizes of the errors there.
"""

from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.node import Node

# A fitted value near zero would give a point an error near zero, and all the weight. Errors of 30 % stay within this.
_MOST_CHANGE = 4.0


@dataclass(frozen=True)
class ErrorTerm:
    """The term u · draw of an input. Arrays have an entry for each row of the input, in SI."""

    source: str
    draw: Node  # standardised, with its sign
    u: Array  # at the readings
    growth: Array | None = None  # how much u grows with the size of the reading; None for a fixed amount
    of_one_count: Array | None = None  # for counts, the u at an expectation of 1: 1/√n for the mean of n counts

    @property
    def is_count(self) -> bool:
        return self.of_one_count is not None

    @property
    def follows_reading(self) -> bool:
        return self.is_count or self.growth is not None

    def size(self, readings: Array, values: Array) -> Array:
        """The standard uncertainty that these `values` would have in place of the `readings`."""
        if self.of_one_count is not None:
            # An empty bin has the weight of one count until the curve gives it a positive value.
            return self.of_one_count * np.sqrt(np.where(values > 0, values, 1))
        if self.growth is None:
            return self.u
        grown = self.u + self.growth * (np.abs(values) - np.abs(readings))
        return np.clip(grown, self.u / _MOST_CHANGE, self.u * _MOST_CHANGE)


@dataclass(frozen=True, eq=False)
class Measured:
    """`node` is the input: its nominal value plus its `terms`. `readings` count from the zero of their own scale."""

    key: str
    node: Node
    readings: Array
    terms: tuple[ErrorTerm, ...]

    def sizes(self, shift: Array) -> list[Array]:
        """The size of each term, for values that differ from the readings by this shift."""
        return [term.size(self.readings, self.readings + shift) for term in self.terms]
