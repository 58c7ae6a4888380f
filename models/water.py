"""Properties of liquid water at 1 atm."""

import numpy as np

from mcuq.registry import Array, model

from ._polynomial import polynomial
from ._sources import COOLPROP

_LIQUID = {"temperature": (0, 100)}


@model(units={"temperature": "degC"}, returns="kg/m^3", valid=_LIQUID, citation=COOLPROP)
def density(temperature: Array) -> Array:
    """Density of liquid water, within 0.002 % of CoolProp."""
    return polynomial(temperature / 100, (999.856, 6.11194, -82.9984, 63.7599, -38.8577, 10.4848))


@model(units={"temperature": "degC"}, returns="W/(m*K)", valid=_LIQUID, citation=COOLPROP)
def conductivity(temperature: Array) -> Array:
    """Thermal conductivity of liquid water, within 0.02 % of CoolProp."""
    return polynomial(temperature / 100, (0.555712, 0.253002, -0.247457, 0.233512, -0.168378, 0.0508657))


@model(units={"temperature": "degC"}, returns="Pa*s", valid=_LIQUID, citation=COOLPROP)
def viscosity(temperature: Array) -> Array:
    """Dynamic viscosity of liquid water, within 0.07 % of CoolProp."""
    return np.exp(polynomial(temperature / 100, (-6.32517, -3.45454, 3.28965, -3.09444, 1.9525, -0.543484)))


@model(units={"temperature": "degC"}, returns="J/(kg*K)", valid=_LIQUID, citation=COOLPROP)
def specific_heat(temperature: Array) -> Array:
    """Specific heat of liquid water at constant pressure, within 0.02 % of CoolProp."""
    return polynomial(temperature / 100, (4218.94, -319.539, 965.379, -1420.56, 1100.99, -329.814))


@model(units={"temperature": "degC"}, returns="", valid=_LIQUID, citation=COOLPROP)
def prandtl(temperature: Array) -> Array:
    """Prandtl number of liquid water, within 0.1 % of CoolProp."""
    return specific_heat(temperature) * viscosity(temperature) / conductivity(temperature)
