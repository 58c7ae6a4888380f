"""Properties of dry air near atmospheric pressure."""

from mcuq.registry import Array, model

from ._sources import DARMANIS

GAS_CONSTANT = 287.05  # J/(kg K)


@model(
    units={"temperature": "K", "pressure": "Pa"},
    returns="kg/m^3",
    valid={"temperature": (200, 1500), "pressure": (0, 5e5)},
    citation=f"Ideal gas law, as in {DARMANIS}",
)
def density(temperature: Array, pressure: Array | float = 101325.0) -> Array:
    """Density of dry air as an ideal gas. The pressure is absolute."""
    return pressure / (GAS_CONSTANT * temperature)


@model(
    units={"temperature": "degC"},
    returns="W/(m*K)",
    valid={"temperature": (-70, 200)},
    citation=f"Kannuluik and Carman, as quoted in {DARMANIS}",
)
def conductivity(temperature: Array) -> Array:
    """Thermal conductivity of air, by Kannuluik and Carman."""
    return 418.4 * 5.75e-5 * (1 + 3.17e-3 * temperature - 2.1e-6 * temperature**2)


@model(
    units={"temperature": "K"},
    returns="Pa*s",
    valid={"temperature": (200, 600)},
    citation=f"Sutherland, as quoted in {DARMANIS}",
)
def viscosity(temperature: Array) -> Array:
    """Dynamic viscosity of air, by Sutherland's law."""
    return 1.716e-5 * (temperature / 273.15) ** 1.5 * (273.15 + 110.56) / (temperature + 110.56)
