"""Food particles carried by a liquid through a heated pipe. `solids` is the particles' mass fraction."""

from mcuq.registry import Array, model, regression

from ._sources import SLURRY

_FORM = f"{SLURRY}, in the form of Sannervik, Bolmstedt and Trägårdh, J. Food Eng. 29 (1996) 63-74"
_ASSUMED = f"Assumed, for want of the mixing rule of {SLURRY}"
_FLOW = {"reynolds": (181, 6898), "prandtl": (26, 234)}
_SOLIDS = {"solids": (0, 0.35)}


@model(units={"liquid": "m^3/s", "slurry": "kg/s", "density": "kg/m^3"}, returns="m^3/s", citation=SLURRY)
def blended_flow(liquid: Array, slurry: Array, density: Array) -> Array:
    """Volume flow of a blend of two streams, one metered by volume and one by mass."""
    return liquid + slurry / density


@model(
    units={"solids": "", "carrier": "kg/m^3", "particle": "kg/m^3"},
    returns="kg/m^3",
    valid={"solids": (0, 1)},
    citation=SLURRY,
)
def density(solids: Array, carrier: Array, particle: Array) -> Array:
    """Density of a suspension, linear in the solids fraction.

    That is exact for a volume fraction. With a mass fraction, as in the source, the two densities must be close.
    """
    return (1 - solids) * carrier + solids * particle


@model(units={"solids": "", "carrier": "W/(m*K)"}, returns="W/(m*K)", valid=_SOLIDS, citation=_ASSUMED)
def assumed_conductivity(solids: Array, carrier: Array) -> Array:
    """Assumed thermal conductivity of carrots or peas in a watery carrier: the particles conduct 6 % less."""
    return carrier * (1 - 0.06 * solids)


@model(returns="J/(kg*K)", valid=_SOLIDS, citation=_ASSUMED)
def assumed_specific_heat(solids: Array) -> Array:
    """Assumed specific heat of carrots or peas in a watery carrier."""
    return 4180 - 260 * solids


@model(valid={**_FLOW, **_SOLIDS}, citation=_FORM)
def nusselt(reynolds: Array, prandtl: Array, solids: Array) -> Array:
    """Nusselt number of a shear-thinning liquid with food particles, heated in a pipe.

    The constants were fitted to `rheology.metzner_reed_printed`, so use that, in Pr too. The 32 runs scatter by 12 %
    RMS; the source's 2.2 % is that figure over √32.
    """
    return 0.567 * reynolds**0.348 * prandtl**0.194 * (1 + solids) ** 4.196


@model(valid=_FLOW, citation=SLURRY)
def nusselt_simple(reynolds: Array, prandtl: Array) -> Array:
    """Nusselt number of a liquid with food particles, heated in a pipe, without regard to the solids fraction.

    The constants were fitted to `rheology.metzner_reed_printed`, so use that, in Pr too. The 32 runs scatter by 43 %
    RMS; the source's 7.6 % is that figure over √32.
    """
    return 1.311 * reynolds**0.374 * prandtl**0.025


regression(
    "slurry.nusselt_solids_law",
    doc="Nusselt number of a suspension, Nu = a Re^b Pr^c (1 + solids)^d, by least relative squares.",
    units={"reynolds": "", "prandtl": "", "solids": ""},
    returns="",
    valid={"reynolds": (0, None), "prandtl": (0, None), "solids": (0, 1)},
    citation=_FORM,
    formula="a * reynolds**b * prandtl**c * (1 + solids)**d",
    start={"a": 0.567, "b": 0.348, "c": 0.194, "d": 4.196},
    weights="relative",
)

regression(
    "slurry.nusselt_simple_law",
    doc="Nusselt number against Reynolds and Prandtl numbers, Nu = a Re^b Pr^c, by least relative squares.",
    units={"reynolds": "", "prandtl": ""},
    returns="",
    valid={"reynolds": (0, None), "prandtl": (0, None)},
    citation=SLURRY,
    formula="a * reynolds**b * prandtl**c",
    start={"a": 1.311, "b": 0.374, "c": 0.025},
    weights="relative",
)
