"""Swirling flow in a tube or an annulus."""

import numpy as np

from mcuq.registry import Array, model

from ._sources import DARMANIS


@model(
    units={"axial": "m/s", "tangential": "m/s", "radius": "m", "outer_radius": "m"},
    returns="",
    valid={"radius": (0, None)},
    citation=f"{DARMANIS}, eq. 2.1",
    reduces=True,
)
def number(axial: Array, tangential: Array, radius: Array, outer_radius: Array) -> Array:
    """Swirl number from a radial traverse of the axial and tangential velocities.

    The trapezoidal rule integrates between the smallest and the largest radius, so include the points on the walls.
    """
    axial, tangential, radius, outer_radius = np.broadcast_arrays(axial, tangential, radius, outer_radius)
    order = np.argsort(radius, axis=0)

    def integral(integrand: Array) -> Array:
        return np.trapezoid(np.take_along_axis(integrand, order, axis=0), np.sort(radius, axis=0), axis=0)

    angular_momentum = integral(axial * tangential * radius**2)
    return angular_momentum / integral(outer_radius * (axial**2 - tangential**2 / 2) * radius)


@model(
    units={"swirl_number": ""},
    returns="",
    valid={"swirl_number": (0, None)},
    citation=f"Hay and West, as quoted in {DARMANIS}, eq. 2.2",
)
def hay_west(swirl_number: Array) -> Array:
    """Nusselt number with swirl over that without, by Hay and West. It is good to ±40 %."""
    return (swirl_number + 1) ** 1.75
