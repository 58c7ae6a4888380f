"""Heat balances, and heat transfer coefficients from measured power and temperatures."""

import numpy as np

from mcuq.registry import Array, model

from . import radiation
from ._sources import DARMANIS, TSANTOUKLAS


@model(
    units={"inlet": "degC", "outlet": "degC", "position": "m", "length": "m"},
    returns="degC",
    valid={"position": (0, None)},
    citation=f"{DARMANIS}, eq. 4.1",
)
def linear_temperature(inlet: Array, outlet: Array, position: Array, length: Array) -> Array:
    """Bulk temperature along a uniformly heated channel, linear from inlet to outlet."""
    return inlet + (outlet - inlet) * position / length


@model(
    units={"power": "W", "diameter": "m", "length": "m", "difference": "delta_degC"},
    returns="W/(m^2*K)",
    citation=f"{DARMANIS}, eq. 4.11",
)
def cylinder_coefficient(power: Array, diameter: Array, length: Array, difference: Array) -> Array:
    """Heat transfer coefficient on the side of a cylinder, from its power and the wall-minus-fluid difference."""
    return power / (np.pi * diameter * length * difference)


@model(
    units={"density": "kg/m^3", "flow": "m^3/s", "specific_heat": "J/(kg*K)", "inlet": "degC", "outlet": "degC"},
    returns="W",
    citation=f"{DARMANIS}, eq. 4.17",
)
def sensible(density: Array, flow: Array, specific_heat: Array, inlet: Array, outlet: Array) -> Array:
    """Heat that a stream takes up between inlet and outlet; negative where it cools."""
    return density * flow * specific_heat * (outlet - inlet)


@model(units={"wall": "degC", "fluid": "degC"}, returns="degC", citation=TSANTOUKLAS)
def film_temperature(wall: Array, fluid: Array) -> Array:
    """Film temperature, midway between wall and fluid, at which correlations take the fluid's properties."""
    return (wall + fluid) / 2


@model(
    units={"power": "W", "diameter": "m", "length": "m", "wall": "K", "ambient": "K", "emissivity": ""},
    returns="W/(m^2*K)",
    valid={"emissivity": (0, 1)},
    citation=f"{TSANTOUKLAS}, eq. 5-3",
)
def radiating_cylinder_coefficient(
    power: Array, diameter: Array, length: Array, wall: Array, ambient: Array, emissivity: Array
) -> Array:
    """Convective coefficient of a heated rod or wire, from its power less what it radiates.

    It takes a steady state, a uniform wall, no loss through the ends, and surroundings as warm as the fluid.
    """
    radiated = radiation.net(emissivity, np.pi * diameter * length, wall, ambient)
    return cylinder_coefficient(power - radiated, diameter, length, wall - ambient)
