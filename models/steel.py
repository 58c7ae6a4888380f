"""Properties of AISI 316 stainless steel."""

from mcuq.registry import Array, model, regression

from ._sources import SLURRY


@model(units={"temperature": "degC"}, returns="W/(m*K)", valid={"temperature": (27, 727)}, citation=f"{SLURRY}, eq. 39")
def conductivity(temperature: Array) -> Array:
    """Thermal conductivity of AISI 316 stainless steel, within 1 % of the five values that it was fitted to."""
    return -2e-6 * temperature**2 + 0.017 * temperature + 12.997


regression(
    "steel.conductivity_law",
    doc="Thermal conductivity of a solid as a quadratic in its Celsius temperature.",
    units={"temperature": "degC"},
    returns="W/(m*K)",
    citation=f"{SLURRY}, eq. 39",
    model="polynomial",
    degree=2,
    weights="none",
)
