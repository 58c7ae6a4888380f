"""The models `humid_air.*`."""

from typing import Any

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.fluids.coolprop import CITATION, LIBRARY, LOCK, each, library
from mcuq.fluids.review import review_humid_air
from mcuq.fluids.wet_bulb import bulb_phase, humidity_ratio
from mcuq.registry import model

_HUMIDITIES = {"relative_humidity": "R", "humidity_ratio": "W", "dew_point": "D", "wet_bulb": "B"}  # CoolProp's keys
_UNITS = {"T": "K", "p": "Pa", "relative_humidity": "", "humidity_ratio": "", "dew_point": "K", "wet_bulb": "K"}
# CoolProp's search stops near 150 K however dry the air is, so a frost point that low is checked against the humidity.
_DOUBTFUL_FROST_POINT = 190.0  # K
_SAME_WATER = 0.01  # relative: it is about 0.05 K of such a frost point
_SOURCE = f"Herrmann, Kretzschmar and Gatley, HVAC&R Research 15 (2009) 961; through {CITATION}"
_ABOUT = """

T, the absolute p, and one of the four measures of humidity fix the state. `error` is the relative error of the
property itself."""


def _of_states(key: str, T: Any, p: Any, humidities: dict[str, Any]) -> Array:
    given = {name: value for name, value in humidities.items() if value is not None}
    if len(given) != 1:
        raise StudyError(f"give just one of {listing(_HUMIDITIES)}.")
    ((name, humidity),) = given.items()
    properties = library().HAPropsSI

    def of_state(temperature: float, pressure: float, measure: float) -> float:
        humidity = (_HUMIDITIES[name], measure)
        if name == "wet_bulb":
            humidity = ("R", 1.0) if measure == temperature else ("W", humidity_ratio(temperature, pressure, measure))
        state = ("T", temperature, "P", pressure, *humidity)
        try:
            if name in ("humidity_ratio", "dew_point"):
                properties("R", *state)  # only this refuses air that holds more water than it can
            value = measure if key == "B" and name == "wet_bulb" else float(properties(key, *state))
        except ValueError as error:
            raise ValueError(f"The air must be at most saturated, and p absolute. CoolProp says: {error}") from None
        if key == "D" and value < _DOUBTFUL_FROST_POINT:
            held = properties("W", *state)
            if not abs(properties("W", "T", temperature, "P", pressure, "D", value) - held) < _SAME_WATER * held:
                raise ValueError("Dry air has no dew point, and CoolProp finds none for air that is all but dry.")
        return value

    with LOCK:
        return each(of_state, T, p, humidity)


def _property(name: str, key: str, unit: str, doc: str, is_reciprocal: bool = False) -> None:
    def function(
        T: Any,
        p: Any,
        *,
        relative_humidity: Any = None,
        humidity_ratio: Any = None,
        dew_point: Any = None,
        wet_bulb: Any = None,
        error: Any = None,
    ) -> Array:
        humidities = dict(zip(_HUMIDITIES, (relative_humidity, humidity_ratio, dew_point, wet_bulb), strict=True))
        values = _of_states(key, T, p, humidities)
        values = 1 / values if is_reciprocal else values
        return values if error is None else values * (1 + error)

    function.__doc__ = doc + _ABOUT
    model(
        function,
        name=f"humid_air.{name}",
        units={**_UNITS, "error": ""},
        returns=unit,
        citation=_SOURCE,
        surrogate=True,
        regime=bulb_phase,
        review=review_humid_air,
        library=LIBRARY,
    )


_property("density", "Vha", "kg/m^3", "Mass of humid air in a volume, its water included.", is_reciprocal=True)
_property("enthalpy", "Hda", "J/kg", "Enthalpy of humid air for each kg of dry air, from dry air and water at 0 °C.")
_property("specific_heat", "cp_ha", "J/(kg*K)", "Isobaric specific heat for each kg of humid air.")
_property("viscosity", "mu", "Pa*s", "Dynamic viscosity of humid air.")
_property("conductivity", "k", "W/(m*K)", "Thermal conductivity of humid air.")
_property("humidity_ratio", "W", "", "Mass of water for each mass of dry air.")
_property("relative_humidity", "R", "", "Relative humidity, over ice below 0 °C.")
_property("dew_point", "D", "K", "Dew point of humid air, or its frost point below 0 °C.")
_property("wet_bulb", "B", "K", "Thermodynamic wet-bulb temperature of humid air.")
