"""Two-stream heat exchangers: mean temperature difference, overall coefficient and resistances in series."""

import numpy as np

from mcuq.registry import Array, model

from . import averages, heat
from ._sources import SLURRY

_ENDS = {"medium_in": "degC", "medium_out": "degC", "product_in": "degC", "product_out": "degC"}
_SERIES = {
    "overall": "W/(m^2*K)",
    "outer_coefficient": "W/(m^2*K)",
    "wall": "K/W",
    "inner_area": "m^2",
    "mean_area": "m^2",
    "outer_area": "m^2",
}


@model(
    units={"density": "kg/m^3", "flow": "m^3/s", "specific_heat": "J/(kg*K)", "inlet": "degC", "outlet": "degC"},
    returns="W",
    citation=SLURRY,
)
def duty(density: Array, flow: Array, specific_heat: Array, inlet: Array, outlet: Array) -> Array:
    """Heat that the medium gives up; negative where it cools the product. `density` is that at the flow meter."""
    return -heat.sensible(density, flow, specific_heat, inlet, outlet)


@model(units={"first": "delta_degC", "second": "delta_degC"}, returns="delta_degC", citation=f"{SLURRY}, eq. 32")
def lmtd(first: Array, second: Array) -> Array:
    """Log-mean temperature difference (LMTD), from the differences at the two ends.

    Equal differences give their value. Opposite signs give no number, so such a trial fails.
    """
    return averages.log_mean(first, second)


@model(units=_ENDS, returns="delta_degC", citation=f"{SLURRY}, eq. 32")
def lmtd_counterflow(medium_in: Array, medium_out: Array, product_in: Array, product_out: Array) -> Array:
    """Log-mean temperature difference (LMTD) in counterflow, medium minus product: negative in cooling."""
    return lmtd(medium_out - product_in, medium_in - product_out)


@model(
    units={"duty": "W", "area": "m^2", "difference": "delta_degC"}, returns="W/(m^2*K)", citation=f"{SLURRY}, eq. 31"
)
def overall_coefficient(duty: Array, area: Array, difference: Array) -> Array:
    """Overall heat transfer coefficient on a given area, from the duty and the mean temperature difference."""
    return duty / (area * difference)


@model(
    units={"outer": "m", "inner": "m", "length": "m", "conductivity": "W/(m*K)"},
    returns="K/W",
    citation=f"{SLURRY}, eq. 22",
)
def wall_resistance(outer: Array, inner: Array, length: Array, conductivity: Array) -> Array:
    """Thermal resistance of a tube's wall, from its two diameters."""
    return np.log(outer / inner) / (2 * np.pi * length * conductivity)


@model(units=_SERIES, returns="m^2*K/W", citation=f"{SLURRY}, eq. 22")
def inner_resistance(
    overall: Array, outer_coefficient: Array, wall: Array, inner_area: Array, mean_area: Array, outer_area: Array
) -> Array:
    """1/h inside a tube: the overall resistance less those of the outer film and the wall, without fouling.

    `overall` is based on `mean_area`, and `wall` is the `wall_resistance`. Errors can make the result negative.
    """
    return inner_area * (1 / (overall * mean_area) - 1 / (outer_coefficient * outer_area) - wall)


@model(units=_SERIES, returns="W/(m^2*K)", citation=f"{SLURRY}, eq. 22")
def inner_coefficient(
    overall: Array, outer_coefficient: Array, wall: Array, inner_area: Array, mean_area: Array, outer_area: Array
) -> Array:
    """Heat transfer coefficient inside a tube, by subtracting resistances from the overall one.

    It is the reciprocal of `inner_resistance`, and so is skewed to the right. Where no resistance is left it gives
    no number, so that such a trial is counted as failed and does not pass for a negative coefficient.
    """
    resistance = inner_resistance(overall, outer_coefficient, wall, inner_area, mean_area, outer_area)
    return 1 / np.where(resistance > 0, resistance, np.nan)
