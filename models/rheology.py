"""Power-law fluids, whose shear stress is K·rate^n.

The unit of the consistency K, Pa·sⁿ, changes with the flow index n. State K in Pa*s: its number is the same, being the
apparent viscosity at a shear rate of 1/s.
"""

import numpy as np

from mcuq.registry import Array, model, regression

from ._sources import SLURRY

_PIPE = {"density": "kg/m^3", "velocity": "m/s", "diameter": "m", "consistency": "Pa*s", "flow_index": ""}
_POSITIVE = {"consistency": (0, None), "flow_index": (0, None)}


@model(
    units={"consistency": "Pa*s", "flow_index": "", "shear_rate": "1/s"},
    returns="Pa*s",
    valid={**_POSITIVE, "shear_rate": (0, None)},
    citation=f"{SLURRY}, tables 23 to 35",
)
def apparent_viscosity(consistency: Array, flow_index: Array, shear_rate: Array) -> Array:
    """Apparent viscosity of a power-law fluid at a shear rate. Give the consistency in Pa·sⁿ as Pa*s."""
    return consistency * shear_rate ** (flow_index - 1)


@model(units=_PIPE, valid=_POSITIVE, citation=f"Metzner and Reed, as quoted in {SLURRY}, eq. 75")
def metzner_reed(density: Array, velocity: Array, diameter: Array, consistency: Array, flow_index: Array) -> Array:
    """Metzner-Reed Reynolds number of a power-law fluid in a pipe. Give the consistency in Pa·sⁿ as Pa*s."""
    n = flow_index
    return density * diameter**n * velocity ** (2 - n) / (consistency * ((3 * n + 1) / (4 * n)) ** n * 8 ** (n - 1))


@model(units=_PIPE, valid=_POSITIVE, citation=f"{SLURRY}, table 6")
def metzner_reed_printed(
    density: Array, velocity: Array, diameter: Array, consistency: Array, flow_index: Array
) -> Array:
    """Metzner-Reed number with a published slip, only for use with the slurry correlations that were fitted to it.

    The source's figures follow (3n + 1)/4·n in place of (3n + 1)/(4n), which multiplies the number by n^(−2n).
    """
    return metzner_reed(density, velocity, diameter, consistency, flow_index) * flow_index ** (-2 * flow_index)


@model(
    units={"density": "kg/m^3", "velocity": "m/s", "diameter": "m", "reynolds": ""},
    returns="Pa*s",
    citation=f"Inferred from the tables of {SLURRY}",
)
def effective_viscosity(density: Array, velocity: Array, diameter: Array, reynolds: Array) -> Array:
    """Viscosity of the Newtonian fluid that has the same Reynolds number, for use in a Prandtl number."""
    return density * velocity * diameter / reynolds


@model(units={"consistency": "Pa*s"}, valid={"consistency": (0, None)}, citation=f"Inferred from {SLURRY}, table 6")
def log_consistency(consistency: Array) -> Array:
    """Natural logarithm of a consistency in Pa·sⁿ: the y of `rheology.consistency_law`."""
    return np.log(consistency)


@model(returns="Pa*s", citation=f"Inferred from {SLURRY}, table 6")
def consistency_from_log(logarithm: Array) -> Array:
    """Consistency from its natural logarithm, as `rheology.consistency_law` predicts it."""
    return np.exp(logarithm)


regression(
    "rheology.consistency_law",
    doc="Logarithm of the consistency as a line in Celsius temperature. Take y from `rheology.log_consistency`.",
    units={"temperature": "degC"},
    returns="",
    valid={"temperature": (20, 90)},
    citation=f"Inferred from {SLURRY}, table 6",
    model="line",
    weights="none",
)

regression(
    "rheology.flow_index_law",
    doc="Flow index as a line in Celsius temperature.",
    units={"temperature": "degC"},
    returns="",
    valid={"temperature": (20, 90)},
    citation=f"Inferred from {SLURRY}, table 6",
    model="line",
    weights="none",
)
