"""Cycles and radians are kept apart: 600 rpm is 10 Hz and 20π rad/s. Also the kind of a sum of temperatures."""

from math import pi

import pytest
from lab_files import codes, run, values
from pytest import approx

import mcuq
from mcuq import StudyError

INPUTS = {
    "rpm": "600 rpm",
    "turns": "600 turn/min",
    "per_min": "600 1/min",
    "per_s": "10 1/s",
    "f": "10 Hz",
    "w": f"{20 * pi!r} rad/s",
    "torque": "2 N*m",
    "r": "0.5 m",
    "t": "3 s",
    "kv": "100 rpm/V",
    "T": "30 degC",
}
OMEGA = 20 * pi


def output(expression, unit=None, **inputs):
    section = {"expression": expression} | ({} if unit is None else {"unit": unit})
    return mcuq.Study(inputs=INPUTS | inputs, outputs={"y": section}).run(monte_carlo=False, origin=False)


@pytest.mark.parametrize(
    ("expression", "unit", "value"),
    [
        ("turns", "Hz", 10),
        ("turns", "1/min", 600),
        ("turns", "rpm", 600),
        ("turns", "rad/s", OMEGA),
        ("f", "turn/min", 600),
        ("f", "rpm", 600),
        ("f", "deg/s", 3600),
        ("per_min", "turn/min", 600),
        ("w", "rpm", 600),
        ("rpm", None, 600),
        ("rpm", "Hz", 10),
        ("rpm", "1/s", 10),
        ("rpm", "rad/s", OMEGA),
        ("rpm / 3.5", "rad/s", OMEGA / 3.5),
        ("22 * turns", "Hz", 220),
        ("rpm * t", "deg", 30 * 360),
        ("rpm * t", "", 30),
        ("kv", "rad/(s*V)", 100 * pi / 30),
        ("kv", None, 100),
        ("magnitude(rpm, 'rad/s')", None, OMEGA),
        ("quantity(90, 'deg') / t", "rpm", 5),
        ("rpm + f", "rpm", 1200),
        # These supply their own 2π, or need none.
        ("2*pi*rpm", None, OMEGA),
        ("2*pi*rpm", "rad/s", OMEGA),
        ("rpm*2*pi*torque", "W", 2 * OMEGA),
        ("2*pi*torque*rpm", "W", 2 * OMEGA),
        ("2*pi*f", "rad/s", OMEGA),
        ("2*pi*f", "turn/min", 600),
        ("6.28*f", "turn/min", 600 * 3.14 / pi),
        ("2*pi*per_min", "rad/s", OMEGA),
        ("2*pi*per_min", "turn/min", 600),
        ("2*pi*per_s", "turn/min", 600),
        ("2*pi*f + turns", "rad/s", 2 * OMEGA),
        ("turns/(2*pi)", "Hz", 10),
        ("turns/2/pi", "1/min", 600),
        ("w/(2*pi)", "rpm", 600),
        ("sqrt(4*pi^2*f^2)", "turn/min", 600),
        ("quantity(2, 'deg/Hz') * f", "deg", 20),
        ("torque*turns", "W", 2 * OMEGA),
        ("torque*w", "W", 2 * OMEGA),
        ("turns*r", "m/s", OMEGA / 2),
        ("turns*r/(2*pi*r)", "Hz", 10),
    ],
)
def test_a_conversion_supplies_two_pi_unless_the_equation_has(expression, unit, value):
    result = output(expression, unit)
    assert values(result) == approx([value])
    assert "cycles_or_radians" not in codes(result)


@pytest.mark.parametrize(
    ("expression", "unit", "value"),
    [
        ("f", "rad/s", 10),
        ("w", "Hz", OMEGA),
        ("turns", "1/s", OMEGA),
        ("per_s", "turn/min", 600 / (2 * pi)),
        ("turns*r/r", "Hz", OMEGA),
        ("torque*rpm", "W", 20),
        ("rpm*r", "m/s", 5),
        ("f/turns", None, 1 / (2 * pi)),
    ],
)
def test_a_result_that_may_lack_two_pi_draws_a_warning(expression, unit, value):
    result = output(expression, unit)
    assert values(result) == approx([value])
    assert "cycles_or_radians" in codes(result)


@pytest.mark.parametrize(
    ("expression", "unit"), [("per_s", "rpm"), ("w*r/r", "rpm"), ("rpm + w", None), ("max(turns, f)", None)]
)
def test_what_is_ambiguous_is_refused(expression, unit):
    with pytest.raises(StudyError, match="radians"):
        output(expression, unit)


def test_an_equation_s_unit_is_converted_too():
    equations = {"speed": {"expression": "rpm", "unit": "rad/s"}, "P": {"expression": "torque*speed", "unit": "W"}}
    result = mcuq.Study(inputs=INPUTS, equations=equations).run(monte_carlo=False, origin=False)
    assert values(result) == approx([OMEGA, 2 * OMEGA])


def test_a_value_and_its_uncertainty_are_converted_alike():
    row = output("n", "rad/s", n={"value": "10 Hz", "unit": "rpm", "u": 6}).get("y")
    assert (row.value, row.linear.u) == approx((OMEGA, OMEGA / 100))


def test_an_error_in_revolutions_is_not_taken_for_radians():
    with pytest.raises(StudyError, match="in rpm, but n is in rad/s"):
        output("n", n={"value": 60, "unit": "rad/s", "u": "6 rpm"})


@pytest.mark.parametrize(("unit", "per_rpm"), [("1/min", 1), ("turn/min", 1), ("", 1), ("rad/s", pi / 30)])
def test_a_column_in_rpm(tmp_path, unit, per_rpm):
    inputs = {"n": {"column": "n", "unit": unit, "u": {"column": "sd"}}}
    (row,) = run(tmp_path, "n [rpm],sd [rpm]\n600,6\n", inputs).results
    assert (row.value, row.linear.u) == approx((600 * per_rpm, 6 * per_rpm))


@pytest.mark.parametrize("expression", ["T/3 + T/3 + T/3", "T/7*7", "0.7*T + 0.2*T + 0.1*T", "(T + T + T)/9*3"])
def test_parts_of_a_temperature_add_up_to_a_reading(expression):
    result = output(expression, "degC", T="-200 degC")  # so cold that a guess would take it for a difference
    assert values(result) == approx([-200])
    assert "temperature_guessed" not in codes(result)
