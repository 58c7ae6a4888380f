"""Factors such as 360, 180/pi and 2*pi that an equation supplies by hand, or lacks. All data are synthetic."""

from math import pi, radians, sin

import pytest
from lab_files import codes, values
from pytest import approx

import mcuq

INPUTS = {
    "f": {"value": 1, "unit": "kHz", "u": "1 %"},
    "T": {"value": 1, "unit": "ms", "u": "1 %"},
    "dt": {"value": 125, "unit": "us", "u": 2},
    "a": {"value": 30, "unit": "deg", "u": 1},
    "x": {"value": 0.5, "u": 0.01},
    "n": {"value": 600, "unit": "rpm", "u": 1},
    "w": "10 rad/s",
    "lines": "360",
    "torque": "1 N*m",
    "r": "1 m",
}


def output(expression, unit, **equations):
    section = {"expression": expression} | ({} if unit is None else {"unit": unit})
    return mcuq.Study(inputs=INPUTS, equations=equations, outputs={"y": section}).run(monte_carlo=False, origin=False)


@pytest.mark.parametrize(
    ("expression", "unit"),
    [
        ("360*f*dt", "deg"),
        ("-360*dt/T", "deg"),
        ("dt/T*360", "rad"),
        ("90 - 360*dt/T", "deg"),
        ("x*180/pi", "deg"),
        ("180/pi*atan(x)", "deg"),
        ("x*57.3", "deg"),
        ("(a + x*pi/180)*180/pi", "deg"),
        ("a*180/pi", None),
        ("w*180/pi", "deg/s"),
        ("magnitude(a, 'deg')", "deg"),
        ("magnitude(360*dt/T, 'deg')", None),
        ("sin(a*pi/180)", None),
        ("sin(pi/180*a)", None),
        ("cos(a/57.3)", None),
        ("r*a*0.01745", "m"),
        ("a/360*T", "ms"),
        ("a/(360*f)", "ms"),
        ("sin(360*dt/T)", None),
        ("180 - a", "deg"),
        ("where(a > 90, 1, 0)", None),
        ("sin(n*dt)", None),
        ("cos(f*dt + x)", None),
        ("torque*n/(pi*r^2)", "W/m^2"),
        ("torque*n/pi/r^2", "W/m^2"),
    ],
)
def test_a_second_conversion_or_a_missing_one_draws_a_warning(expression, unit):
    assert "cycles_or_radians" in codes(output(expression, unit))


def test_an_equation_s_unit_converts_a_second_time_too():
    assert "cycles_or_radians" in codes(output("p", None, p={"expression": "360*dt/T", "unit": "deg"}))


@pytest.mark.parametrize(
    ("expression", "unit", "value"),
    [
        ("360*f*dt", None, 45),
        ("2*pi*f*dt", "deg", 45),
        ("f*dt", "deg", 45),
        ("quantity(360, 'deg')*dt/T", "deg", 45),
        ("quantity(360*dt/T, 'deg')", "deg", 45),
        ("360*dt/T*quantity(1, 'deg')", "deg", 45),
        ("quantity(1, 'deg')*360*dt/T", "deg", 45),
        ("360*f*dt*pi/180", "deg", 45),
        ("sin(360*f*dt/57.3)", None, sin(45 / 57.3)),
        ("a*180/pi", "", 30),
        ("sin(a*180/pi*pi/180)", None, 0.5),
        ("sin(magnitude(a, 'deg')*pi/180)", None, 0.5),
        ("sin(x*pi/180)", None, sin(radians(0.5))),
        ("x*pi/180", "deg", 0.5),
        ("w*(x*pi/180)", "1/s", radians(5)),
        ("a*(x/360)", "deg", 15 / 360),
        ("quantity(360, 'deg')*x/lines", "deg", 0.5),
        ("quantity(1, 'turn')*x/360", "deg", 0.5),
        ("quantity(180, 'deg') - a", "deg", 150),
        ("sin(2*pi*180*x/7)", None, sin(180 * pi / 7)),
        ("sin(2*pi*(x - 180)/365)", None, sin(-359 * pi / 365)),
        ("sin(2*pi*n*dt)", None, sin(pi / 400)),
        ("sin(w*dt)", None, sin(1 / 800)),
        ("2*pi*n*torque/(pi*r^2)", "W/m^2", 20),
        ("pi*r*n", "m/s", 10 * pi),
    ],
)
def test_one_conversion_draws_none(expression, unit, value):
    result = output(expression, unit)
    assert values(result) == approx([value])
    assert "cycles_or_radians" not in codes(result)
