"""The buoyant plume over a heated horizontal rod or wire in a still gas."""

import numpy as np

from mcuq.registry import Array, model, regression

from ._sources import TSANTOUKLAS
from .groups import GRAVITY

_SOURCE = {
    "line_power": "W/m",
    "ambient": "K",
    "conductivity": "W/(m*K)",
    "kinematic_viscosity": "m^2/s",
    "prandtl": "",
}


def _grashof_per_volume(
    line_power: Array, ambient: Array, conductivity: Array, kinematic_viscosity: Array, prandtl: Array
) -> Array:
    return GRAVITY * line_power / (ambient * conductivity * prandtl * kinematic_viscosity**2)


@model(units={"height": "m", **_SOURCE}, valid={"height": (0, None)}, citation=f"{TSANTOUKLAS}, eq. 5-2")
def grashof(
    height: Array, line_power: Array, ambient: Array, conductivity: Array, kinematic_viscosity: Array, prandtl: Array
) -> Array:
    """Local Grashof number of a plume at a height over a line source, from the power per unit length."""
    return height**3 * _grashof_per_volume(line_power, ambient, conductivity, kinematic_viscosity, prandtl)


@model(units={**_SOURCE, "critical": ""}, returns="m", citation=TSANTOUKLAS)
def transition_height(
    line_power: Array,
    ambient: Array,
    conductivity: Array,
    kinematic_viscosity: Array,
    prandtl: Array,
    critical: Array | float = 1e9,
) -> Array:
    """Height at which a plume turns turbulent: where its Grashof number reaches `critical`."""
    return (critical / _grashof_per_volume(line_power, ambient, conductivity, kinematic_viscosity, prandtl)) ** (1 / 3)


@model(units={**_SOURCE, "critical": ""}, returns="m", citation=f"{TSANTOUKLAS}, with eq. 2-30")
def transition_height_rayleigh(
    line_power: Array,
    ambient: Array,
    conductivity: Array,
    kinematic_viscosity: Array,
    prandtl: Array,
    critical: Array | float = 10**9.8,
) -> Array:
    """Height at which a plume turns turbulent: where Gr Pr^0.83 reaches `critical`."""
    return transition_height(line_power, ambient, conductivity, kinematic_viscosity, prandtl, critical / prandtl**0.83)


@model(valid={"diameters": (0, 30)}, citation=f"{TSANTOUKLAS}, eq. 5-1")
def centreline(diameters: Array) -> Array:
    """Dimensionless temperature on a plume's centreline, at a height in rod diameters.

    It was fitted for a 6.5 mm rod at 299 W/m in still air. It gives 0.976 at the wall and levels off at 0.053, though
    the source found the ambient temperature beyond 30 diameters.
    """
    return 0.544 * np.exp(-37.45 * diameters) + 0.379 * np.exp(-1.515 * diameters) + 0.053


@model(
    units={"height": "m", "reference_height": "m", "reference_excess": "delta_degC", "exponent": ""},
    returns="delta_degC",
    valid={"height": (0, None)},
    citation=TSANTOUKLAS,
)
def decay(height: Array, reference_height: Array, reference_excess: Array, exponent: Array | float = -1 / 3) -> Array:
    """Centreline excess temperature of a laminar plume, scaled from that at another height.

    The default exponent is the source's rough reading of its own measurements, which come with no range.
    """
    return reference_excess * (height / reference_height) ** exponent


regression(
    "plume.centreline_law",
    doc="Dimensionless centreline temperature against height in diameters: two exponentials and a constant.",
    units={"diameters": ""},
    returns="",
    valid={"diameters": (0, None)},
    citation=f"{TSANTOUKLAS}, eq. 5-1",
    formula="a * exp(-b * diameters) + c * exp(-d * diameters) + offset",
    start={"a": 0.544, "b": 37.45, "c": 0.379, "d": 1.515, "offset": 0.053},
)

regression(
    "plume.decay_law",
    doc="Centreline excess temperature of a laminar plume against height, a z^b.",
    units={"height": "m"},
    returns="delta_degC",
    valid={"height": (0, None)},
    citation=TSANTOUKLAS,
    model="power_law",
)
