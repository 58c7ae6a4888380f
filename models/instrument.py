"""Classical rules for an instrument's uncertainty and for pre-test analysis, to reproduce published figures.

A study needs none of them for its own uncertainty: it states each error on its input.
"""

import numpy as np

from mcuq.registry import Array, model

from ._sources import DARMANIS


@model(
    units={"resolution": "any", "deviation": "like:resolution", "student_t": "", "pooled": "like:resolution"},
    returns="difference:resolution",
    valid={"student_t": (0, None)},
    citation=f"{DARMANIS}, eq. 4.21",
)
def expanded_uncertainty(resolution: Array, deviation: Array, student_t: Array, pooled: Array) -> Array:
    """Root sum of squares of half the resolution, t·s of repeat readings at rest, and a pooled term.

    `pooled` comes from repeats at several settings, and is already expanded to the coverage of `student_t`.
    """
    return np.sqrt((resolution / 2) ** 2 + (student_t * deviation) ** 2 + pooled**2)


@model(
    units={"deviation": "any", "count": ""},
    returns="difference:deviation",
    valid={"count": (2, None)},
    citation=f"{DARMANIS}, eq. 4.21",
    reduces=True,
)
def pooled_deviation(deviation: Array, count: Array) -> Array:
    """Pooled standard deviation of several sets of repeat readings, each of `count` readings."""
    deviation, dof = np.broadcast_arrays(deviation, count - 1)
    return np.sqrt(np.sum(dof * deviation**2, axis=0) / np.sum(dof, axis=0))


@model(units={"exponent": "", "relative": ""}, returns="", citation=f"{DARMANIS}, eq. 4.27", reduces=True)
def product_rule(exponent: Array, relative: Array) -> Array:
    """Relative uncertainty of a product of powers of independent factors: each exponent magnifies its factor's."""
    return np.sqrt(np.sum((exponent * relative) ** 2, axis=0))
