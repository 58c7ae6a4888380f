"""Flow in a round pipe."""

import numpy as np

from mcuq.registry import Array, model, regression

from ._sources import SLURRY


@model(units={"flow": "m^3/s", "diameter": "m"}, returns="m/s", citation=SLURRY)
def velocity(flow: Array, diameter: Array) -> Array:
    """Mean velocity in a round pipe."""
    return flow / (np.pi * diameter**2 / 4)


@model(
    units={"pressure_drop": "Pa", "density": "kg/m^3", "velocity": "m/s", "diameter": "m", "length": "m"},
    citation=f"{SLURRY}, eq. 78",
)
def fanning(pressure_drop: Array, density: Array, velocity: Array, diameter: Array, length: Array) -> Array:
    """Fanning friction factor, a quarter of Darcy's. `length` is that between the pressure taps."""
    return diameter * pressure_drop / (2 * density * velocity**2 * length)


regression(
    "pipe.pressure_line",
    doc="Pressure against position along a pipe, a straight line whose slope b is the pressure gradient.",
    units={"position": "m"},
    returns="Pa",
    citation=SLURRY,
    model="line",
)
