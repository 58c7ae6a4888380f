"""Numbers as labels: those that differ by the rounding of arithmetic alone are one label."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

_TYPED_DIGITS = 9  # a set point has at most these. A time in seconds since 1970 has more, and keeps them all
_ROUNDING = 1e-14  # relative: what a spreadsheet gathers as it adds a step some hundreds of times
_SINGLE_DIGITS = 6  # single precision keeps any decimal number of so many
_NEIGHBOURS = 2  # steps of a double between two routes to one number, such as 1/3 and 1 - 2/3


def without_rounding(values: Sequence[float]) -> list[float]:
    """Each value as the number that was meant: 0.30000000000000004 as 0.3. A NaN stays."""
    distinct = sorted({value for value in values if math.isfinite(value)})
    largest = max(map(abs, distinct), default=0.0)
    meant = {value: _as_typed(value, largest) for value in distinct}
    for lower, upper in pairwise(distinct):
        if upper - lower <= _NEIGHBOURS * math.ulp(upper):
            meant[upper] = meant[lower]
    return [meant.get(value, value) for value in values]


def _as_typed(value: float, largest: float) -> float:
    """The short decimal number that a value is but for rounding, or else the value. `largest` is of its column."""
    if abs(value) >= 10**_TYPED_DIGITS:
        return value
    short = float(f"{value:.{_TYPED_DIGITS}g}")
    if math.isclose(short, value, rel_tol=_ROUNDING):
        return short
    if abs(value) < _NEIGHBOURS * math.ulp(largest):  # what is left of -0.3 + 0.1 + 0.1 + 0.1
        return 0.0
    short = float(f"{value:.{_SINGLE_DIGITS}g}")
    was_single = not value.is_integer() and float(np.float32(short)) == value
    return short if was_single else value
