"""Correlations of the Nusselt number, and forms in which to fit one."""

import numpy as np

from mcuq.registry import Array, model, regression

from ._sources import DARMANIS, SLURRY, TSANTOUKLAS

regression(
    "convection.nusselt_law",
    doc="Nusselt number against Reynolds number, Nu = a Re^b.",
    units={"reynolds": ""},
    returns="",
    valid={"reynolds": (0, None)},
    citation=f"{DARMANIS}, eq. 4.4",
    model="power_law",
)


@model(
    units={"reynolds": "", "prandtl": "", "wall": "K", "fluid": "K"},
    returns="",
    valid={"reynolds": (2300, None)},
    citation=f"Klepper, as quoted in {DARMANIS}, eq. 2.4",
)
def klepper(reynolds: Array, prandtl: Array, wall: Array, fluid: Array) -> Array:
    """Nusselt number of a turbulent gas in a heated tube, corrected for the wall-to-fluid temperature ratio.

    The source quotes no range; the lower limit only rules out laminar flow.
    """
    return 0.023 * reynolds**0.8 * prandtl**0.4 * (wall / fluid) ** -0.5


@model(
    valid={"rayleigh": (1e-5, 1e12), "prandtl": (0, None)},
    citation=f"Churchill and Chu, as quoted in {TSANTOUKLAS}, eq. 2-31; range from the manual of the ht library",
)
def churchill_chu(rayleigh: Array, prandtl: Array) -> Array:
    """Nusselt number of free convection from a horizontal cylinder, by Churchill and Chu.

    Ra = Gr Pr on the diameter, with properties at the film temperature.
    """
    return (0.6 + 0.387 * rayleigh ** (1 / 6) / (1 + (0.559 / prandtl) ** (9 / 16)) ** (8 / 27)) ** 2


@model(
    valid={"reynolds": (0, None), "prandtl": (0, None)},
    citation=f"Churchill and Bernstein, as quoted in {TSANTOUKLAS}, eq. 2-24",
)
def churchill_bernstein(reynolds: Array, prandtl: Array) -> Array:
    """Nusselt number of a cylinder in cross flow, by Churchill and Bernstein.

    It is meant for Re Pr above 0.4, which is not checked, with properties at the film temperature.
    """
    laminar = 0.62 * reynolds**0.5 * prandtl ** (1 / 3) / (1 + (0.4 / prandtl) ** (2 / 3)) ** 0.25
    return 0.3 + laminar * (1 + (reynolds / 282000) ** (5 / 8)) ** 0.8


@model(valid={"reynolds": (0.4, 4e5)}, citation=f"As quoted in {TSANTOUKLAS}")
def cylinder_cross_flow(reynolds: Array, prandtl: Array) -> Array:
    """Nusselt number of a cylinder in cross flow, C Re^m Pr^(1/3) with constants for five bands of Re.

    It steps by up to 1.5 % between bands; `churchill_bernstein` is smooth, and up to a quarter lower.
    """
    nusselt = 0.989 * reynolds**0.330
    for start, prefactor, exponent in ((4, 0.911, 0.385), (40, 0.683, 0.466), (4e3, 0.193, 0.618), (4e4, 0.027, 0.805)):
        nusselt = np.where(reynolds >= start, prefactor * reynolds**exponent, nusselt)
    return nusselt * prandtl ** (1 / 3)


@model(valid={"reynolds": (5300, 27000), "prandtl": (2.65, 6.16)}, citation=f"{SLURRY}, eqs. 33 and 34")
def annulus_water(reynolds: Array, prandtl: Array) -> Array:
    """Nusselt number of turbulent water in the annulus of a double-pipe exchanger.

    It was calibrated on one rig, with a hydraulic diameter of 15.6 mm, and has no stated accuracy. The range is that
    over which the source used it, rounded outwards.
    """
    return 0.0090385 * reynolds**0.895 * prandtl ** (np.exp(9 / (prandtl + 27)) / 3)


regression(
    "convection.annulus_water_law",
    doc="Nusselt number in an annulus, Nu = a Re^b Pr^X with X = exp(9/(Pr + 27))/3.",
    units={"reynolds": "", "prandtl": ""},
    returns="",
    valid={"reynolds": (0, None), "prandtl": (0, None)},
    citation=f"{SLURRY}, eqs. 33 and 34",
    formula="a * reynolds**b * prandtl**(exp(9 / (prandtl + 27)) / 3)",
    start={"a": 0.0090385, "b": 0.895},
)
