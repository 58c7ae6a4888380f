"""Thermal radiation from grey surfaces."""

from scipy.constants import Stefan_Boltzmann

from mcuq.registry import Array, model

from ._sources import TSANTOUKLAS


@model(
    units={"emissivity": "", "area": "m^2", "wall": "K", "surroundings": "K"},
    returns="W",
    valid={"emissivity": (0, 1)},
    citation=f"{TSANTOUKLAS}, eq. 2-14",
)
def net(emissivity: Array, area: Array, wall: Array, surroundings: Array) -> Array:
    """Net heat that a convex grey body radiates to much larger surroundings."""
    return emissivity * Stefan_Boltzmann * area * (wall**4 - surroundings**4)
