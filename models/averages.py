"""Averages over the points of a group."""

import numpy as np

from mcuq.registry import Array, model

from ._sources import DARMANIS

_POINTS = {"value": "any", "uncertainty": "difference:value"}


@model(units=_POINTS, returns="like:value", citation=f"{DARMANIS}, eqs. 4.6 to 4.8", reduces=True)
def weighted_mean(value: Array, uncertainty: Array) -> Array:
    """Mean with weights 1/u².

    Where the uncertainty grows with the value, these weights pull the mean towards the small values.
    """
    value, weight = np.broadcast_arrays(value, 1 / uncertainty**2)
    return np.sum(weight * value, axis=0) / np.sum(weight, axis=0)


@model(units=_POINTS, returns="difference:value", citation=f"{DARMANIS}, eqs. 4.6 to 4.8 and 4.13", reduces=True)
def weighted_spread(value: Array, uncertainty: Array) -> Array:
    """Standard deviation of the points with weights 1/u²; of wall temperatures, their homogeneity.

    The variance is Σw(x − mean)²/Σw · n/(n − 1), so it takes at least two points.
    """
    value, uncertainty = np.broadcast_arrays(value, uncertainty)
    n = len(value)
    variance = weighted_mean((value - weighted_mean(value, uncertainty)) ** 2, uncertainty)
    return np.sqrt(variance * n / (n - 1))
