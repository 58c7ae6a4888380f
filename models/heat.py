"""Heat balances, and heat transfer coefficients from measured power and temperatures."""

import numpy as np

from mcuq.registry import Array, model

from ._sources import DARMANIS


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
