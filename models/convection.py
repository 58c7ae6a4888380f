"""Correlations of the Nusselt number, and forms in which to fit one."""

from mcuq.registry import Array, model, regression

from ._sources import DARMANIS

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
