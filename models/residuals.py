"""How well a fitted curve agrees with the measured points."""

import numpy as np
from scipy.special import chdtri

from mcuq.registry import Array, model

from ._sources import HOZEJOWSKA, SLURRY

_PAIR = {"measured": "any", "fitted": "like:measured"}
_WEIGHTED = {**_PAIR, "uncertainty": "difference:measured"}


@model(units=_WEIGHTED, citation=HOZEJOWSKA, reduces=True)
def chi_square(measured: Array, fitted: Array, uncertainty: Array) -> Array:
    """Sum of the squared corrections, each over its point's standard uncertainty."""
    return np.sum(((fitted - measured) / uncertainty) ** 2, axis=0)


@model(valid={"dof": (1, None), "probability": (0, 1)}, citation=HOZEJOWSKA)
def chi_square_limit(dof: Array, probability: Array | float = 0.99) -> Array:
    """Quantile of chi-square, for `dof` = points − parameters. A fit whose sum exceeds it is rejected.

    A sum below the quantile at 0.01 says that the uncertainties overstate the independent scatter.
    """
    return chdtri(dof, 1 - probability)


@model(units=_WEIGHTED, citation=HOZEJOWSKA, reduces=True)
def largest_correction(measured: Array, fitted: Array, uncertainty: Array) -> Array:
    """Largest correction, in standard uncertainties of its point. The three-sigma check wants it below 3."""
    return np.max(np.abs((fitted - measured) / uncertainty), axis=0)


@model(units=_PAIR, citation=SLURRY, reduces=True)
def relative_rms(measured: Array, fitted: Array) -> Array:
    """Root mean square of the residuals over the measured values, as a fraction."""
    return np.sqrt(np.mean(((measured - fitted) / measured) ** 2, axis=0))


@model(units=_PAIR, citation=SLURRY, reduces=True)
def mrrse(measured: Array, fitted: Array) -> Array:
    """MRRSE: the root of the summed squared relative residuals, over the number of points.

    It is `relative_rms` over √N, so it shrinks as points are added and does not tell a prediction's error.
    """
    relative = (measured - fitted) / measured
    return np.sqrt(np.sum(relative**2, axis=0)) / len(relative)
