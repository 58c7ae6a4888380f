"""A thin, electrically heated foil as a channel's wall, with its temperature read on the insulated outer face."""

from mcuq.registry import Array, model, regression

from ._sources import HOZEJOWSKA


@model(
    units={"source": "W/m^3", "conductivity": "W/(m*K)", "thickness": "m", "surface": "degC", "liquid": "degC"},
    returns="W/(m^2*K)",
    citation=HOZEJOWSKA,
)
def coefficient(source: Array, conductivity: Array, thickness: Array, surface: Array, liquid: Array) -> Array:
    """Local heat transfer coefficient from a heated foil to the liquid in a minichannel.

    `surface` is the outer face's temperature. As published, the drop across the foil is q δ²/λ, as if all the heat
    crossed its whole thickness; a uniform source gives half of that.
    """
    return source * conductivity * thickness / (conductivity * (surface - liquid) - source * thickness**2)


regression(
    "foil.adjustment",
    doc="Adjustment of measured wall temperatures along a channel: a polynomial of degree 5 with weights 1/σ².",
    units={"position": "m"},
    returns="degC",
    citation=HOZEJOWSKA,
    model="polynomial",
    degree=5,
    weights="uncertainty",
)
