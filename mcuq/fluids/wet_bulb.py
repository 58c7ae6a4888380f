"""The humidity ratio W of air with a given thermodynamic wet-bulb temperature T*.

It solves the balance of adiabatic saturation, h(T, W) + (W* - W) h_w(T*) = h(T*, W*), where W* saturates air at T* and
h_w is the enthalpy of the water or ice. CoolProp instead searches for the W whose wet bulb is T*. That takes
milliseconds, and fails near 0 °C, where the same air has both an ice bulb and a water bulb.
"""

from functools import cache
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fluids.coolprop import library

_TRIPLE_POINT = 273.16  # K: up to here the bulb is of ice, as in CoolProp
# The enthalpy of steam as an ideal gas only steers the search, and does not move its end.
_STEAM_AT_TRIPLE_POINT = 2.501e6  # J/kg
_STEAM_SPECIFIC_HEAT = 1860.0  # J/(kg K)
_TOLERANCE = 1e-11  # of W*, for the last step. Each step is about a thousandth of the one before
_MAX_STEPS = 30


@cache
def _water() -> Any:
    return library().AbstractState("HEOS", "Water")


def _enthalpy_of_bulb(wet_bulb: float, p: float) -> float:
    if wet_bulb <= _TRIPLE_POINT:
        return library().HAProps_Aux("h_Ice", wet_bulb, p, 0.0)[0]
    _water().update(library().PT_INPUTS, p, wet_bulb)
    return _water().hmass()


def bulb_phase(wet_bulb: Any = None, **others: Any) -> Array:
    """The regime of each state, since the humidity jumps where a given wet bulb freezes."""
    if wet_bulb is None:
        return np.full(np.broadcast_shapes(*map(np.shape, others.values())), "")
    return np.where(wet_bulb <= _TRIPLE_POINT, "the range of an ice bulb", "the range of a water bulb")


def humidity_ratio(T: float, p: float, wet_bulb: float) -> float:
    """W, or a ValueError that says why there is none. The caller holds CoolProp's lock."""
    if wet_bulb > T:
        raise ValueError("The air must be at most saturated, so the wet bulb cannot be warmer than T.")
    properties = library().HAPropsSI
    try:
        saturated = properties("W", "T", wet_bulb, "P", p, "R", 1.0)
    except ValueError as error:
        raise ValueError(f"No air is saturated at this wet bulb. Is p absolute? CoolProp says: {error}") from None
    of_bulb = _enthalpy_of_bulb(wet_bulb, p)
    target = properties("Hda", "T", wet_bulb, "P", p, "W", saturated) - saturated * of_bulb
    slope = _STEAM_AT_TRIPLE_POINT + _STEAM_SPECIFIC_HEAT * (T - _TRIPLE_POINT) - of_bulb
    ratio = saturated
    for _ in range(_MAX_STEPS):
        step = (target - properties("Hda", "T", T, "P", p, "W", ratio) + ratio * of_bulb) / slope
        if abs(step) <= _TOLERANCE * saturated:
            return max(ratio + step, 0.0)
        if ratio == 0 and step < 0:
            raise ValueError("This wet bulb is colder than that of dry air at this T and p.")
        ratio = max(ratio + step, 0.0)
    raise ValueError("No humidity was found for this wet bulb.")
