"""Electrical heating."""

from mcuq.registry import Array, model

from ._sources import DARMANIS


@model(units={"voltage": "V", "current": "A"}, returns="W", citation=f"{DARMANIS}, eq. 4.3")
def power(voltage: Array, current: Array) -> Array:
    """Electrical power of a direct current, or of RMS values in a resistive load."""
    return voltage * current
