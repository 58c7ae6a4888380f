"""The values of `fluid.*` and `humid_air.*`, their refusals, and the error of a property itself."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import mcuq
from mcuq import registry
from mcuq.parallel.fingerprint import describe_models

coolprop = pytest.importorskip("CoolProp.CoolProp")
PropsSI = coolprop.PropsSI


def linear(equations, **inputs):
    return mcuq.Study(inputs=inputs, equations=equations).run(monte_carlo=False, origin=False)


def call(name, *args, **keywords):
    return registry.find(name).function(*args, **keywords)


def messages(result, code):
    return [notice.message for notice in result.warnings if notice.code == code]


@pytest.mark.parametrize(
    ("T", "density", "p", "entropy"),  # IAPWS R6-95, table 7, in K, kg/m³, MPa and kJ/(kg K)
    [
        (300, 996.5560, 0.0992418352, 0.393062643),
        (300, 1005.308, 20.0022515, 0.387405401),
        (500, 0.435, 0.0999679423, 7.94488271),
        (500, 838.025, 10.0003858, 2.56690919),
        (900, 52.615, 20.0000690, 6.59070225),
    ],
)
def test_water_has_the_check_values_of_iapws(T, density, p, entropy):
    equations = {
        "rho": "fluid.density('Water', T=T, p=p)",
        "s": {"expression": "fluid.entropy('Water', T=T, p=p)", "unit": "kJ/(kg*K)"},
    }
    result = linear(equations, T={"value": T, "unit": "K", "u": 0.01}, p=f"{p} MPa")
    assert (result.get("rho").value, result.get("s").value) == approx((density, entropy), rel=1e-8)


@pytest.mark.parametrize(
    ("T", "p", "liquid", "vapour"),  # table 8, in K, MPa and kJ/kg
    [
        (275, 0.698451167e-3, 7.75972202, 2504.28995),
        (450, 0.932203564, 749.161585, 2774.41078),
        (625, 16.9082693, 1686.26976, 2550.71625),
    ],
)
def test_saturated_water_has_the_check_values_of_iapws(T, p, liquid, vapour):
    assert call("fluid.saturation_pressure", "Water", T) == approx(p * 1e6, rel=1e-8)
    assert call("fluid.saturation_temperature", "Water", p * 1e6) == approx(T, rel=1e-8)
    assert call("fluid.enthalpy", "Water", T=T, quality=0) == approx(liquid * 1e3, rel=1e-8)
    assert call("fluid.latent_heat", "Water", T=T) == approx((vapour - liquid) * 1e3, rel=1e-8)


@pytest.mark.parametrize("pair", ["T p", "p h", "p s", "h s", "T s"])
def test_every_pair_gives_coolprops_properties(pair):
    state = {"T": 330.0, "p": 8e5}
    state |= {name: PropsSI(name.upper(), "T", 330, "P", 8e5, "R134a") for name in "hs"}
    keys = {"density": "D", "enthalpy": "H", "entropy": "S", "specific_heat": "C", "viscosity": "V"}
    for name, key in (keys | {"conductivity": "L", "prandtl": "Prandtl", "temperature": "T"}).items():
        found = call(f"fluid.{name}", "R134a", **{argument: state[argument] for argument in pair.split()})
        assert found == approx(PropsSI(key, "T", 330, "P", 8e5, "R134a"), rel=1e-6)


@pytest.mark.parametrize("solution", ["MEG", "AEG", "MNA"])  # by mass, by volume, and a brine
def test_a_solution_with_an_uncertain_concentration(solution):
    def viscosity(share):
        return PropsSI("V", "T", 278.15, "P", 2e5, f"INCOMP::{solution}[{share}]")

    inputs = {"T": "5 degC", "p": "2 bar", "x": {"value": 18, "unit": "%", "u": 0.5}}
    row = linear({"mu": f"fluid.viscosity('{solution}', T=T, p=p, concentration=x)"}, **inputs).get("mu")
    assert row.value == approx(viscosity(0.18), rel=1e-12)
    assert row.linear.u == approx((viscosity(0.1801) - viscosity(0.1799)) / 0.0002 * 0.005, rel=1e-5)


def test_humid_air():
    state = ("T", 303.15, "P", 1e5, "R", 0.5)
    equations = {name: f"humid_air.{name}(T, p, relative_humidity=rh)" for name in ("density", "enthalpy", "wet_bulb")}
    equations["back"] = "humid_air.relative_humidity(T, p, wet_bulb=wet_bulb)"
    result = linear(equations, T="30 degC", p="1 bar", rh={"value": 50, "unit": "%", "u": 2})
    assert result.get("density").value == approx(1 / coolprop.HAPropsSI("Vha", *state))
    assert result.get("enthalpy").value == approx(coolprop.HAPropsSI("H", *state))
    assert (result.get("back").value, result.get("back").linear.u) == approx((0.5, 0.02), rel=1e-3)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("fluid.density('Watr', T=T, p=p)", "Water"),
        ("fluid.density('Water', T=T)", "pairs"),
        ("fluid.density('Water')", "pairs"),
        ("fluid.density('MEG', T=T, p=p)", "concentration"),
        ("fluid.density('INCOMP::MEG-30%', T=T, p=p)", "concentration=0.3"),
        ("fluid.density('MEG', T=T, p=p, concentration=30)", "between"),
        ("fluid.density('Water', T=T, p=-p)", "gauge"),
        ("fluid.saturation_temperature('Water', p=p / 1000)", "no fluid state below"),
        ("fluid.specific_heat('Water', p=p, quality=0.5)", "both present"),
        ("humid_air.enthalpy(T, p, humidity_ratio=0.05)", "at most saturated"),
    ],
)
def test_an_impossible_call_is_refused(expression, words):
    with pytest.raises(mcuq.StudyError, match=words):
        linear({"y": expression}, T={"value": 20, "unit": "degC", "u": 0.1}, p="1 bar")


def test_extrapolation_draws_a_warning():
    result = linear({"y": "fluid.density('R134a', T=T, p=p)"}, T={"value": 500, "unit": "K", "u": 1}, p="1 bar")
    assert "up to 455 K" in messages(result, "outside_validity")[0]


CYCLE = {"T1": "10 degC", "T2": "60 degC", "p": "2 bar", "high": "9 bar", "e": {"value": 0, "u": 0.005}}


def test_the_error_of_enthalpy_is_one_of_differences_whatever_the_reference_state():
    equations = {
        "h1": "fluid.enthalpy('R134a', T=T1, p=p, error=e)",
        "rise": "fluid.enthalpy('R134a', T=T2, p=p, error=e) - h1",
        "work": "fluid.enthalpy('R134a', p=high, s=fluid.entropy('R134a', T=T1, p=p, error=e), error=e) - h1",
        "back": "fluid.temperature('R134a', p=p, h=h1, caloric_error=e)",
    }
    result = linear(equations, **CYCLE)
    coolprop.set_reference_state("R134a", "ASHRAE")
    try:
        other = linear(equations, **CYCLE)
    finally:
        coolprop.set_reference_state("R134a", "DEF")
    for name in ("rise", "work"):
        assert result.get(name).linear.u == approx(0.005 * result.get(name).value, rel=1e-5)
    assert result.get("back").linear.u < 1e-4  # against 1.8 K if the error were not taken off again
    assert result.get("h1").value - other.get("h1").value > 1e5
    assert result.get("h1").linear.u == approx(other.get("h1").linear.u)
    assert not messages(result, "unshared_error") + messages(result, "exact_property")


def test_a_forgotten_error_is_named():
    rise = "fluid.enthalpy('R134a', T=T2, p=p, error=e) - fluid.enthalpy('R134a', T=T1, p=p)"
    result = linear({"rise": rise, "rho": "fluid.density('Argon', T=T1, p=p) * (1 + e)"}, **CYCLE)
    assert len(messages(result, "unshared_error")) == 1
    assert ["Tillner-Roth" in text for text in messages(result, "exact_property")] == [True, False]


def test_a_bad_state_in_an_array_is_nan():
    assert np.isnan(call("fluid.density", "Water", T=np.array([300, 100, np.inf]), p=1e5)).tolist() == [0, 1, 1]


def test_short_names_keep_their_meaning_and_checkpoints_hold_coolprops_version():
    assert registry.find("latent_heat") is None or registry.find("latent_heat").name != "fluid.latent_heat"
    assert "the version of CoolProp" in describe_models([registry.find("fluid.density")])


def test_without_coolprop_the_models_are_listed_and_a_call_says_what_to_install():
    script = """
import sys
sys.modules["CoolProp"] = None
import mcuq, mcuq.registry
assert "fluid.density" in mcuq.registry.registered()
mcuq.Study(inputs={"p": "1 bar"}, equations={"T": "fluid.saturation_temperature('Water', p=p)"}).check()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install CoolProp" in done.stderr


@pytest.mark.parametrize("humidity", [0, 1e-12])
def test_dry_air_has_no_dew_point(humidity):
    with pytest.raises(mcuq.StudyError, match="Dry air has no dew point"):
        linear({"y": f"humid_air.dew_point(T, p, relative_humidity={humidity})"}, T="20 degC", p="1 atm")


@pytest.mark.parametrize(
    ("T", "p", "wet_bulb"),
    [(293, 101325, 288), (275.15, 101325, 273.25), (278.15, 8e4, 272), (250, 101325, 249.5), (420, 1e6, 380)],
)
def test_a_given_wet_bulb_agrees_with_coolprop(T, p, wet_bulb):
    expected = coolprop.HAPropsSI("W", "T", T, "P", p, "B", wet_bulb)
    assert call("humid_air.humidity_ratio", T, p, wet_bulb=wet_bulb) == approx(expected, rel=1e-5)


def test_a_water_bulb_just_above_freezing_continues_the_curve_of_warmer_ones():
    bulbs = np.array([0.6, 1.0, 1.4, 1.8])
    warmer = [coolprop.HAPropsSI("W", "T", 278.15, "P", 101325, "B", 273.15 + bulb) for bulb in bulbs]
    expected = np.polyval(np.polyfit(bulbs, warmer, 3), 0.2)
    assert call("humid_air.humidity_ratio", 278.15, 101325, wet_bulb=273.35) == approx(expected, rel=1e-5)


def test_a_wet_bulb_lies_between_those_of_dry_and_of_saturated_air():
    assert call("humid_air.relative_humidity", 300, 101325, wet_bulb=300) == approx(1)
    for wet_bulb, reason in ((301, "cannot be warmer"), (275, "colder than that of dry air")):
        with pytest.raises(ValueError, match=reason):
            call("humid_air.relative_humidity", 300, 101325, wet_bulb=wet_bulb)


@pytest.mark.parametrize(
    ("fluid", "advice"),
    [
        ("R454B", "'R454B'. Of the blends"),
        ("R1234ze", r"'R1234ze\(E\)'.*'R1234ze\(Z\)'"),
        ("R-134a", "'R134a'"),
        ("R407C", "bubble and dew points"),
    ],
)
def test_the_advice_for_a_refrigerant_fits_the_fault(fluid, advice):
    with pytest.raises(mcuq.StudyError, match=advice):
        linear({"y": f"fluid.enthalpy('{fluid}', T=T, p=p)"}, T="0 degC", p="5 bar")


def test_an_unknown_temperature_in_kelvins_needs_no_start():
    equation = {"solve": "fluid.enthalpy('Water', T=y, p=p) = h", "unit": "K"}
    result = linear({"y": equation}, p="2 bar", h={"value": 160, "unit": "kJ/kg", "u": 1})
    assert result.results[0].value == approx(PropsSI("T", "P", 2e5, "H", 160e3, "Water"))


def test_a_solved_temperature_near_zero_is_not_taken_for_a_correction():
    equations = {"Te": {"solve": "Q = UA * (Ts - Te)", "unit": "degC"}, "lift": "Ts - Te"}
    result = linear(equations, Ts={"value": 10, "unit": "degC", "u": 0.2}, UA="800 W/K", Q="8.4 kW")
    assert result.results[0].value == approx(-0.5)
    assert not messages(result, "absolute_temperature")


def test_the_derivative_by_a_wet_bulb_does_not_reach_across_freezing():
    def u(bulb):
        equations = {"y": "humid_air.relative_humidity(T, p, wet_bulb=w)"}
        return linear(equations, T="5 degC", p="1 atm", w={"value": bulb, "unit": "K", "u": 0.1}).results[0].linear.u

    assert u(273.16) == approx(u(273.1), rel=0.01)
