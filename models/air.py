"""Properties of dry air near atmospheric pressure."""

from mcuq.registry import Array, model

from ._polynomial import polynomial
from ._sources import COOLPROP, DARMANIS

GAS_CONSTANT = 287.05  # J/(kg K)
_FITTED = {"temperature": (200, 1000)}


@model(
    units={"temperature": "K", "pressure": "Pa"},
    returns="kg/m^3",
    valid={"temperature": (200, 1500), "pressure": (0, 5e5)},
    citation=f"Ideal gas law, as in {DARMANIS}",
)
def density(temperature: Array, pressure: Array | float = 101325.0) -> Array:
    """Density of dry air as an ideal gas. The pressure is absolute.

    Within its range it is within 0.3 % of CoolProp at 1 atm, and within 1.2 % at 5 bar.
    """
    return pressure / (GAS_CONSTANT * temperature)


@model(
    units={"temperature": "degC"},
    returns="W/(m*K)",
    valid={"temperature": (-70, 200)},
    citation=f"Kannuluik and Carman, as quoted in {DARMANIS}",
)
def conductivity(temperature: Array) -> Array:
    """Thermal conductivity of air, by Kannuluik and Carman.

    Within its range it lies 1 to 2.5 % below CoolProp. `conductivity_1atm` is closer.
    """
    return 418.4 * 5.75e-5 * (1 + 3.17e-3 * temperature - 2.1e-6 * temperature**2)


@model(
    units={"temperature": "K"},
    returns="Pa*s",
    valid={"temperature": (200, 600)},
    citation=f"Sutherland, as quoted in {DARMANIS}",
)
def viscosity(temperature: Array) -> Array:
    """Dynamic viscosity of air, by Sutherland's law.

    Within its range it lies up to 2 % below CoolProp. `viscosity_1atm` is closer.
    """
    return 1.716e-5 * (temperature / 273.15) ** 1.5 * (273.15 + 110.56) / (temperature + 110.56)


@model(units={"temperature": "K"}, returns="W/(m*K)", valid=_FITTED, citation=COOLPROP)
def conductivity_1atm(temperature: Array) -> Array:
    """Thermal conductivity of air at 1 atm, within 0.02 % of CoolProp."""
    return polynomial(temperature / 1000, (-0.00107659, 0.115255, -0.105313, 0.10442, -0.0609934, 0.0153904))


@model(units={"temperature": "K"}, returns="Pa*s", valid=_FITTED, citation=COOLPROP)
def viscosity_1atm(temperature: Array) -> Array:
    """Dynamic viscosity of air at 1 atm, within 0.02 % of CoolProp."""
    return 1e-6 * polynomial(temperature / 1000, (-0.314985, 83.0854, -90.3564, 91.2916, -54.3241, 13.9028))


@model(units={"temperature": "K"}, returns="J/(kg*K)", valid=_FITTED, citation=COOLPROP)
def specific_heat(temperature: Array) -> Array:
    """Specific heat of air at a constant pressure of 1 atm, within 0.03 % of CoolProp."""
    return polynomial(temperature / 1000, (1023.64, -79.1293, -316.417, 1833.42, -2015.74, 695.468))


@model(
    units={"temperature": "K", "pressure": "Pa"},
    returns="m^2/s",
    valid={**_FITTED, "pressure": (5e4, 2e5)},
    citation=f"{COOLPROP}, over the density of an ideal gas",
)
def kinematic_viscosity(temperature: Array, pressure: Array | float = 101325.0) -> Array:
    """Kinematic viscosity of air near atmospheric pressure."""
    return viscosity_1atm(temperature) / density(temperature, pressure)


@model(units={"temperature": "K"}, returns="", valid=_FITTED, citation=COOLPROP)
def prandtl(temperature: Array) -> Array:
    """Prandtl number of air at 1 atm, within 0.05 % of CoolProp."""
    return specific_heat(temperature) * viscosity_1atm(temperature) / conductivity_1atm(temperature)
