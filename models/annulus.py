"""Flow between concentric cylinders. `outer` and `inner` are the diameters that bound the gap."""

import numpy as np

from mcuq.registry import Array, model

from ._sources import DARMANIS


@model(
    units={"flow": "m^3/s", "density": "kg/m^3", "viscosity": "Pa*s", "outer": "m", "inner": "m"},
    returns="",
    citation=f"{DARMANIS}, eq. 4.9",
)
def reynolds(flow: Array, density: Array, viscosity: Array, outer: Array, inner: Array) -> Array:
    """Reynolds number on the hydraulic diameter of an annulus, from its two diameters."""
    return 4 * density * flow / (np.pi * viscosity * (outer + inner))


@model(
    units={"coefficient": "W/(m^2*K)", "conductivity": "W/(m*K)", "outer": "m", "inner": "m"},
    returns="",
    citation=f"{DARMANIS}, eq. 4.12",
)
def nusselt(coefficient: Array, conductivity: Array, outer: Array, inner: Array) -> Array:
    """Nusselt number on the hydraulic diameter of an annulus, from its two diameters."""
    return coefficient * (outer - inner) / conductivity
