"""Flow rates, the checking of flow meters, and fans."""

import numpy as np

from mcuq.registry import Array, model, regression

from ._sources import DARMANIS, SLURRY


@model(units={"volume": "m^3", "time": "s"}, returns="m^3/s", citation=f"{DARMANIS}, eq. 4.2")
def volume_flow(volume: Array, time: Array) -> Array:
    """Volume flow from the time that a known volume takes to pass."""
    return volume / time


@model(units={"flow": "m^3/s", "area": "m^2"}, returns="m/s", citation=SLURRY)
def mean_velocity(flow: Array, area: Array) -> Array:
    """Mean velocity over a section of any shape."""
    return flow / area


@model(units={"velocity": "m/s", "area": "m^2"}, returns="m^3/s", citation=f"{DARMANIS}, appendix A", reduces=True)
def traverse(velocity: Array, area: Array) -> Array:
    """Volume flow through a section, from velocities on rings of equal area. `area` is the whole section's."""
    return np.mean(area * velocity, axis=0)


@model(units={"meter": "any", "reference": "like:meter"}, returns="", citation=f"{DARMANIS}, appendix A", reduces=True)
def meter_error(meter: Array, reference: Array) -> Array:
    """Root mean square of a meter's relative errors against a reference, as a fraction."""
    return np.sqrt(np.mean(((meter - reference) / reference) ** 2, axis=0))


regression(
    "flow.fan_law",
    doc="Fan or pump power against volume flow, W = a Q^b.",
    units={"flow": "m^3/s"},
    returns="W",
    valid={"flow": (0, None)},
    citation=f"{DARMANIS}, appendix B",
    model="power_law",
)

regression(
    "flow.fan_exponential",
    doc="Fan power against volume flow in L/s, W = a exp(b Q). The starting values suit a few watts at about 1 L/s.",
    units={"flow": "L/s"},
    returns="W",
    valid={"flow": (0, None)},
    citation=f"The form behind table 5.5 of {DARMANIS}",
    formula="a * exp(b * flow)",
    start={"a": 0.1, "b": 2.0},
)
