"""A unit means what its writer meant, or is refused."""

import math

import pytest

from mcuq import StudyError
from mcuq.units.unit import parse_unit

GALLON, FOOT = 231 * 0.0254**3, 0.3048
MEANINGS = [
    (1, "degC", "°C|℃|° C|ºC|oC|Deg C|DEG C|DEGC|deg c|deg. C|degrees Celsius|Celsius|centigrade"),
    (1, "degF", "°F|℉|Deg F|DEGF|fahrenheit"),
    (1, "K", "deg K|°K|Kelvin|degK|Δ°C|delta degC|\u212a"),
    (math.pi / 180, "rad", "deg|Deg|DEG|°|degrees"),
    (1, "kg*m^2/s^2", "Nm|N m|N.m|N·m|N-m|J"),
    (1e3, "J", "kNm|KJ"),
    (1, "A", "amps|Amps|amp|ampere"),
    (1, "V", "Volts|VOLTS|v|VDC|Vrms"),
    (1e3, "kg*m^2/(s^3*A^2)", "kohm|kOhm|kΩ|k\u2126"),
    (1, "kg/(m*s^2)", "pa|Pa|Pascal|N/m²|N m-2"),
    (1e3, "Pa", "kpa|KPa"),
    (1e5, "Pa", "bar|bara|Bar"),
    (9.80665, "Pa", "mmH2O|mm H2O|mmWC"),
    (1e-3, "kg/(m*s)", "mPas|mPa.s|mPa s|cP"),
    (GALLON / 60, "m^3/s", "gpm|GPM|gal/min"),
    (FOOT**3 / 60, "m^3/s", "cfm|CFM|cu ft/min|ft3/min"),
    (1e-3 / 60, "m^3/s", "lpm|LPM|l/min|litres per minute"),
    (5280 * FOOT / 3600, "m/s", "mph"),
    (1 / 3.6, "m/s", "km/h|kph|kmph"),
    (1, "m/s", "m s-1|m.s-1|m·s⁻¹|m*s**-1|m s^(-1)"),
    (1, "kg/(s^3*K)", "W/(m²·K)|W/(m2 K)|W/(m²°C)|W m-2 K-1|W/m^2/K"),
    (1e-6, "m", "um|µm|μm|micron|microns"),
    (1e-3, "m", "mm/px|mm/pixel|millimetres"),
    (1e-6, "A^2*s^4/(kg*m^2)", "uF|µF|microfarad"),
    (1, "A*s", "coulomb"),
    (1 / 60, "Hz", "1/min|min-1|min⁻¹|rpm|RPM|rev/min|r/min|U/min|r.p.m.|revolutions per minute"),
    (1, "Hz", "rps|rev/s|cycles/s"),
    (1000 / 60, "Hz", "krpm"),
    (1e-3, "cd", "mcd"),
    (4184, "J", "kcal"),
    (4186.8, "J", "kcal_IT"),
    (2 * math.pi / 60, "rad/s", "turn/min"),
    (0.01, "", "%|percent|%RH|% r.h.|wt%"),
    (1e-9, "", "ppb"),
]


@pytest.mark.parametrize(
    ("text", "factor", "plain"), [(text, *meaning) for *meaning, texts in MEANINGS for text in texts.split("|")]
)
def test_spelling(text, factor, plain):
    unit, meant = parse_unit(text), parse_unit(plain)
    assert (unit.dimension, unit.offset) == (meant.dimension, meant.offset)
    assert unit.factor == pytest.approx(factor * meant.factor, rel=1e-9)


@pytest.mark.parametrize(
    ("texts", "fix"),
    [
        ("C|mV/C|W/(m*C)", "degC"),
        ("F", "degF"),
        ("cps", "centipoise"),
        ("psig|barg|kPag", "gauge"),
        ("slpm|sccm|Nm3/h|Nm³/h", "standard conditions"),
        ("W/mK|W/m.K|W/m*K|W/m-K|J/kg K|W/m°C|ms-1|ms^-2", "two ways"),
        ("ton", "tonne"),
        ("mil", "thou"),
        ("G", "mT"),
        ("pH", "pure number"),
        ("dBm|decibel", "known unit|no multiple"),
        # Each of these is something absurd to pint.
        ("R|c|k|e|a|ma|mb|cp|PS|PA|dpi|ppt|Re|Ma|Ra|Th|Tc|units|a.u.|m,s|m;s|m # x|10^3 Pa|2 m", "not a known unit"),
    ],
)
def test_refused(texts, fix):
    for text in texts.split("|"):
        with pytest.raises(StudyError, match=fix):
            parse_unit(text)


@pytest.mark.parametrize(
    "name",
    ["coulomb", "farad", "micron", "degR", "pint", "short_ton", "turn", "year", "ppb", "rpm", "krpm", "mcd", "kcal_IT"],
)
def test_a_unit_survives_a_product(name):
    unit = parse_unit(name)
    product = unit * parse_unit("mol")
    assert parse_unit(product.text).factor == pytest.approx(product.factor)
    assert product.dimension == tuple(a + b for a, b in zip(unit.dimension, parse_unit("mol").dimension, strict=True))
