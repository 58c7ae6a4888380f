"""The models `fluid.*`: pure fluids, refrigerants, heat transfer liquids and solutions."""

from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.fluids import states
from mcuq.fluids.coolprop import CITATION, LIBRARY, find_fluid, is_boiling
from mcuq.fluids.review import review
from mcuq.registry import model

_STATE = {"T": "K", "p": "Pa", "h": "J/kg", "s": "J/(kg*K)", "quality": "", "concentration": ""}
_ABOUT_STATES = """

Two of T, the absolute p, h, s and quality fix the state. A solution such as 'MEG' also needs its concentration."""
_ABOUT_ERRORS = """
`error` is the relative error of the property itself. An h or s that was found with an error needs that as
`caloric_error`."""
_SOURCE = f"{CITATION}, which names the equations of each fluid"

_register = partial(model, citation=_SOURCE, surrogate=True, review=review, library=LIBRARY)


def _scaled(values: Array, error: Any) -> Array:
    return values if error is None else values * (1 + error)


def _of_one_phase(method: str) -> Callable[[Any], float]:
    """A property that a boiling fluid lacks. CoolProp would give a specific heat there, which means nothing."""

    def read(state: Any) -> float:
        if is_boiling(state):
            raise ValueError("Liquid and vapour are both present. Ask for one of them, by quality=0 or quality=1.")
        return float(getattr(state, method)())

    return read


def _quality(state: Any) -> float:
    if state.backend_name() == "IncompressibleBackend" or not 0 <= state.Q() <= 1:
        raise ValueError("The state has a single phase, and so no quality.")
    return float(state.Q())


def _state_property(name: str, unit: str, doc: str, read: Callable[[Any], float]) -> None:
    def function(
        fluid: str,
        *,
        T: Any = None,
        p: Any = None,
        h: Any = None,
        s: Any = None,
        quality: Any = None,
        concentration: Any = None,
        error: Any = None,
        caloric_error: Any = None,
    ) -> Array:
        given = {"T": T, "p": p, "h": h, "s": s, "quality": quality, "concentration": concentration}
        return _scaled(states.of_state(fluid, read, given, caloric_error), error)

    function.__doc__ = doc + _ABOUT_STATES + _ABOUT_ERRORS
    units = {**_STATE, "error": "", "caloric_error": ""}
    _register(function, name=f"fluid.{name}", units=units, returns=unit, regime=states.phase)


def _caloric_property(name: str, symbol: str) -> None:
    def function(
        fluid: str,
        *,
        T: Any = None,
        p: Any = None,
        h: Any = None,
        s: Any = None,
        quality: Any = None,
        concentration: Any = None,
        error: Any = None,
    ) -> Array:
        given = {"T": T, "p": p, "h": h, "s": s, "quality": quality, "concentration": concentration}
        values = states.of_state(fluid, methodcaller(states.CALORIC[symbol]), given, error)
        return values if error is None else values + error * (values - states.anchor(find_fluid(fluid), symbol))

    function.__doc__ = (
        f"Specific {name} of a real fluid, from CoolProp's reference state.{_ABOUT_STATES}\n"
        "`error` is the relative error of differences of h and of s. Give the same one to every call for a fluid."
    )
    units = {**_STATE, "error": ""}
    _register(function, name=f"fluid.{name}", units=units, returns=_STATE[symbol], regime=states.caloric_phase)


_caloric_property("enthalpy", "h")
_caloric_property("entropy", "s")
_state_property("density", "kg/m^3", "Density of a real fluid.", methodcaller("rhomass"))
_state_property("specific_heat", "J/(kg*K)", "Isobaric specific heat of a real fluid.", _of_one_phase("cpmass"))
_state_property("viscosity", "Pa*s", "Dynamic viscosity of a real fluid.", _of_one_phase("viscosity"))
_state_property("conductivity", "W/(m*K)", "Thermal conductivity of a real fluid.", _of_one_phase("conductivity"))
_state_property("prandtl", "", "Prandtl number of a real fluid.", _of_one_phase("Prandtl"))
_state_property("temperature", "K", "Temperature of a real fluid, as from p and h.", methodcaller("T"))
_state_property("quality", "", "Mass fraction of the vapour in a boiling fluid.", _quality)


def _saturated(fluid: str, method: str, **given: Any) -> Array:
    if find_fluid(fluid).is_incompressible:
        raise StudyError(f"CoolProp has {fluid} as a liquid alone, with no saturated states.")
    return states.of_state(fluid, methodcaller(method), given)


@_register(name="fluid.saturation_temperature", units={"p": "Pa", "quality": "", "error": ""}, returns="K")
def saturation_temperature(fluid: str, p: Any, *, quality: Any = 0, error: Any = None) -> Array:
    """Temperature at which a fluid boils, at an absolute pressure.

    For a blend it is the bubble point, or with quality=1 the dew point. `error` is that of the vapour pressure,
    relative.
    """
    return _saturated(fluid, "T", p=p if error is None else p / (1 + error), quality=quality)


@_register(name="fluid.saturation_pressure", units={"T": "K", "quality": "", "error": ""}, returns="Pa")
def saturation_pressure(fluid: str, T: Any, *, quality: Any = 0, error: Any = None) -> Array:
    """Absolute pressure at which a fluid boils.

    For a blend it is that of the bubble point, or with quality=1 of the dew point. `error` is relative.
    """
    return _scaled(_saturated(fluid, "p", T=T, quality=quality), error)


@_register(name="fluid.latent_heat", units={"T": "K", "p": "Pa", "error": ""}, returns="J/kg")
def latent_heat(fluid: str, *, T: Any = None, p: Any = None, error: Any = None) -> Array:
    """Enthalpy of the saturated vapour less that of the liquid, at T or at an absolute p. `error` is relative."""
    if (T is None) == (p is None):
        raise StudyError("give either T or p.")
    liquid, vapour = (_saturated(fluid, "hmass", T=T, p=p, quality=quality) for quality in (0, 1))
    return _scaled(vapour - liquid, error)
