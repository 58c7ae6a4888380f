"""Electrical heating."""

import numpy as np

from mcuq.registry import Array, model

from ._sources import DARMANIS, HOZEJOWSKA, TSANTOUKLAS


@model(units={"voltage": "V", "current": "A"}, returns="W", citation=f"{DARMANIS}, eq. 4.3")
def power(voltage: Array, current: Array) -> Array:
    """Electrical power of a direct current, or of RMS values in a resistive load."""
    return voltage * current


@model(units={"power": "W", "length": "m"}, returns="W/m", citation=TSANTOUKLAS)
def line_power(power: Array, length: Array) -> Array:
    """Power per unit length of a heated rod or wire."""
    return power / length


@model(units={"power": "W", "diameter": "m", "length": "m"}, returns="W/m^3", citation=TSANTOUKLAS)
def rod_source(power: Array, diameter: Array, length: Array) -> Array:
    """Heat generated per unit volume of a rod or wire.

    The source takes π d² L for the volume, so its figures are a quarter of these.
    """
    return power / (np.pi * diameter**2 * length / 4)


@model(
    units={"voltage": "V", "current": "A", "thickness": "m", "width": "m", "length": "m"},
    returns="W/m^3",
    citation=HOZEJOWSKA,
)
def foil_source(voltage: Array, current: Array, thickness: Array, width: Array, length: Array) -> Array:
    """Heat generated per unit volume of a foil that carries a current."""
    return voltage * current / (thickness * width * length)
