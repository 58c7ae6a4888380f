"""The properties and the phase of a state, with the equation of state's own error in enthalpy and entropy.

Only differences of h and s have a meaning, so a relative error e is one of differences: h' - h₀ = (1 + e)(h - h₀).
The anchor h₀ is a state of the fluid, so nothing depends on where the tables put their zero.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.fluids.coolprop import LOCK, Fluid, find_fluid, library, of_states

CALORIC = {"h": "hmass", "s": "smass"}  # with CoolProp's methods
_PHASES = ("", "the liquid phase", "the gas phase", "the two-phase region")


def anchor(fluid: Fluid, name: str) -> float:
    """h or s of the coldest saturated liquid. Those of an incompressible liquid are 0 at 20 °C, which serves too."""
    if fluid.is_incompressible:
        return 0.0
    with LOCK:
        state = fluid.new_state()
        state.update(library().QT_INPUTS, 0, state.Tmin())
        return float(getattr(state, CALORIC[name])())


def of_state(name: str, read: Callable[[Any], float], given: Mapping[str, Any], caloric_error: Any = None) -> Array:
    """What `read` takes from the states. An h or s that is given with the caloric error loses it first."""
    fluid = find_fluid(name)
    pair = {key: value for key, value in given.items() if value is not None}
    concentration = pair.pop("concentration", None)
    if caloric_error is not None:
        for key in CALORIC.keys() & pair.keys():
            pair[key] = pair[key] - (pair[key] - anchor(fluid, key)) * caloric_error / (1 + caloric_error)
    return of_states(fluid, read, pair, concentration)


def phase(fluid: str, error: Any = None, caloric_error: Any = None, **given: Any) -> Array:
    """The name of each state's phase. Above the critical pressure it is "", since no edge is met on the way there."""
    shape = np.broadcast_shapes(*map(np.shape, given.values()))
    if find_fluid(fluid).is_incompressible or "quality" in given:
        return np.full(shape, "")
    coolprop = library()
    numbers = {
        int(coolprop.iphase_liquid): 1,
        int(coolprop.iphase_gas): 2,
        int(coolprop.iphase_supercritical_gas): 2,
        int(coolprop.iphase_twophase): 3,
    }
    try:
        found = of_state(fluid, lambda state: numbers.get(int(state.phase()), 0), given, caloric_error)
    except ValueError:  # none of the states exists
        return np.full(shape, "")
    return np.array(_PHASES)[np.nan_to_num(found).astype(int)]


def caloric_phase(fluid: str, error: Any = None, **given: Any) -> Array:
    """The same for a call of the enthalpy or the entropy, whose own error is the caloric one."""
    return phase(fluid, caloric_error=error, **given)
