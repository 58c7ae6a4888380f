"""Averages over the points of a group."""

import numpy as np

from mcuq.registry import Array, model

from ._sources import DARMANIS, SLURRY

_POINTS = {"value": "any", "uncertainty": "difference:value"}


@model(units=_POINTS, returns="like:value", citation=f"{DARMANIS}, eqs. 4.6 to 4.8", reduces=True)
def weighted_mean(value: Array, uncertainty: Array) -> Array:
    """Mean with weights 1/u².

    Where the uncertainty grows with the value, these weights pull the mean towards the small values.
    """
    weight = np.ones((len(value),) + (1,) * (np.ndim(value) - 1)) / uncertainty**2
    return np.einsum("i...,i...->...", weight, value) / np.sum(weight, axis=0)


@model(units=_POINTS, returns="difference:value", citation=f"{DARMANIS}, eqs. 4.6 to 4.8 and 4.13", reduces=True)
def weighted_spread(value: Array, uncertainty: Array) -> Array:
    """Standard deviation of the points with weights 1/u²; of wall temperatures, their homogeneity.

    The variance is Σw(x − mean)²/Σw · n/(n − 1), so it takes at least two points.
    """
    n = len(value)
    variance = weighted_mean((value - weighted_mean(value, uncertainty)) ** 2, uncertainty)
    return np.sqrt(variance * n / (n - 1))


@model(units={"first": "any", "second": "like:first"}, returns="like:first", citation=f"{SLURRY}, eqs. 31 and 32")
def log_mean(first: Array, second: Array) -> Array:
    """Logarithmic mean (a − b)/ln(a/b) of two quantities of one sign, such as the areas of a tube's wall.

    Equal quantities give their value, and opposite signs give no number.
    """
    excess = (first - second) / second
    # The quotient is 0/0 at a = b. Its series keeps the value and the derivatives there.
    close = np.abs(excess) < 1e-3
    apart = np.where(close, 1.0, excess)
    series = 1 + excess * (1 / 2 - excess * (1 / 12 - excess / 24))
    return second * np.where(close, series, apart / np.log1p(apart))


@model(valid={"low": (0, None), "high": (0, None)}, citation=f"{DARMANIS}, eqs. 4.5 and 4.16")
def power_law_mean(prefactor: Array, exponent: Array, low: Array, high: Array) -> Array:
    """Mean of a·x^b from `low` to `high`, all as pure numbers. For a study's own fit, use `average`."""
    # The integral, in a form that also holds at b = −1 and at low = high.
    return prefactor * log_mean(high ** (exponent + 1), low ** (exponent + 1)) / log_mean(high, low)
