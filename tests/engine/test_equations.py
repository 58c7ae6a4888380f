"""Expressions, keys, implicit equations and registered models, with their derivatives."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special

import mcuq
from mcuq.backends import reference_evaluator
from mcuq.sources.feeds import RandomFeed


def linear(study):
    return study.run(monte_carlo=False, origin=False)


def slope(function, x, step=1e-4):
    return (8 * (function(x + step) - function(x - step)) - function(x + 2 * step) + function(x - 2 * step)) / (
        12 * step
    )


IN_MATH = (
    "sqrt cbrt exp expm1 log log10 log2 log1p erf erfc gamma sin cos tan asin acos atan sinh cosh tanh asinh atanh"
)
FUNCTIONS = {
    **{f"{name}(x)": getattr(math, name) for name in IN_MATH.split()},
    "acosh(1 + x)": lambda x: math.acosh(1 + x),
    "atan2(x, 2 - x)": lambda x: math.atan2(x, 2 - x),
    "hypot(x, x^2)": lambda x: math.hypot(x, x * x),
    "abs(x - 1)": lambda x: abs(x - 1),
    "-x^2^x": lambda x: -(x ** (2**x)),
    "2 * x^-1.5 / 3 - x^3 - x^4 + x^1.5": lambda x: 2 * x**-1.5 / 3 - x**3 - x**4 + x**1.5,
    "max(x, 2 * x, 0.1) + min(x, x^2)": lambda x: 2 * x + x * x,
    "where(0 < x < 0.5, sqrt(-x), 3 * x)": lambda x: 3 * x,
}


@pytest.mark.parametrize("text", FUNCTIONS)
def test_a_function_has_its_value_and_its_sensitivity(text):
    row = linear(mcuq.Study(inputs={"x": {"value": 0.6, "u": 0.01}}, equations={"y": text})).get("y")
    assert row.value == approx(FUNCTIONS[text](0.6), rel=1e-13)
    assert row.linear.budget[0].sensitivity == approx(slope(FUNCTIONS[text], 0.6), rel=1e-9)


RUNS = pd.DataFrame({"rig": list("babab"), "run": [1, 1, 2, 2, 3], "x": [3.0, 1, 5, 2, 10]})


def runs(equations, **sections):
    inputs = {"x": {"column": "x", "u": 0.1}} | sections.pop("inputs", {})
    document = {"data": {"runs": {"keys": ["rig", "run"]}}}
    return mcuq.Study(document, data={"runs": RUNS, **sections.pop("data", {})}, inputs=inputs, equations=equations)


@pytest.mark.parametrize("name", ["mean", "sum", "std", "min", "max"])
def test_reductions_over_groups_of_unequal_size(name):
    study = runs({"y": f"{name}(x, over='run')"})
    grouped = RUNS.groupby("rig", sort=False).x.agg(name)
    assert {row.key["rig"]: row.value for row in linear(study).results} == approx(grouped.to_dict())
    u = {"mean": [1 / 3, 1 / 2], "sum": [3, 2], "std": [1 / 2, 1], "min": [1, 1], "max": [1, 1]}[name]
    for row, variance in zip(study.run(trials=50_000, seed=1, origin=False).results, u, strict=True):
        assert row.linear.u == approx(0.1 * np.sqrt(variance))
        assert row.monte_carlo.u == approx(row.linear.u, rel=0.02)


def test_arithmetic_joins_tables_on_their_keys():
    study = mcuq.Study(
        {"data": {"runs": {"keys": ["rig", "run"]}, "rigs": {"keys": ["rig"]}}},
        data={"runs": RUNS, "rigs": pd.DataFrame({"rig": ["c", "a", "b"], "area": [7.0, 2, 4]})},
        inputs={"x": {"column": "x"}, "area": {"column": "area", "u": "1 %"}},
        equations={"flux": "x / area", "relative": "flux / at(flux, run=1)"},
    )
    result = linear(study)
    assert [row.value for row in result.results] == approx([0.75, 0.5, 1.25, 1, 2.5, 1, 1, 5 / 3, 2, 10 / 3])
    assert [row.linear.u for row in result.results[5:]] == approx([0] * 5, abs=1e-16)


def test_a_row_without_a_partner_is_never_dropped_silently():
    with pytest.raises(mcuq.StudyError, match="no value for rig b"):
        runs({"y": "x * k"}, inputs={"k": {"value": {"a": 1}, "along": "rig"}})
    result = linear(runs({"y": "at(x, rig='b') - at(x, rig='a')"}))
    assert [row.value for row in result.results] == [2, 3]
    assert [warning.code for warning in result.warnings] == ["unmatched_rows"]


def test_a_deviation_from_a_long_mean_keeps_its_covariance():
    n = 3000
    study = mcuq.Study(
        data=pd.DataFrame({"x": np.arange(n)}),
        inputs={"x": {"column": "x", "errors": {"noise": {"u": 2, "dof": 7}, "offset": {"u": 5, "per": []}}}},
        equations={"y": "x - mean(x)"},
    )
    results = linear(study).results
    assert [row.linear.u for row in results] == approx([2 * np.sqrt(1 - 1 / n)] * n, rel=1e-9)
    assert [row.linear.dof for row in results] == approx([7] * n)


def colebrook(reynolds):
    return optimize.brentq(
        lambda f: f**-0.5 + 2 * np.log10(1e-4 / 3.7 + 2.51 / (reynolds * f**0.5)), 1e-3, 1, xtol=1e-16
    )


@pytest.mark.parametrize("guess", [{"start": 0.02}, {"start": 5}, {"bracket": [0.001, 1]}, {"start": "0.3 / Re^0.25"}])
def test_an_implicit_equation_is_solved_in_every_trial(guess):
    study = mcuq.Study(
        inputs={"Re": {"value": [1e4, 1e6], "along": "case", "u": "10 %"}},
        equations={
            "f": {"solve": "1 / sqrt(f) = -2 * log10(1e-4 / 3.7 + viscous)", **guess},
            "viscous": "2.51 / (Re * sqrt(f))",
        },
        outputs=["f", "Re"],
    )
    for row, reynolds in zip(linear(study).results, [1e4, 1e6], strict=False):
        assert row.value == approx(colebrook(reynolds), rel=1e-12)
        assert row.linear.u == approx(abs(slope(colebrook, reynolds, reynolds / 1e3)) * reynolds / 10, rel=1e-8)
    values = reference_evaluator(study.program.nodes).evaluate(study.program.sampler.draw(RandomFeed(1, 0), 50)).results
    assert values[:2] == approx(np.vectorize(colebrook)(values[2:]), rel=1e-12)


def test_a_trial_without_a_root_has_failed():
    study = mcuq.Study(inputs={"c": {"value": 2, "u": 1}}, equations={"x": {"solve": "x^2 = c"}})
    result = study.run(trials=10_000, seed=1, origin=False)
    assert result.failures[0].step == "equations.x"
    assert result.failures[0].trials == approx(10_000 * special.ndtr(-2), abs=75)
    assert result.get("x").monte_carlo.interval[0] > 0


UNITS = {"units": {"length": "mm", "temperature": "degC"}, "returns": "mm", "valid": {"temperature": (0, 50)}}


@mcuq.model(name="trial.traced", **UNITS)
def traced(length, temperature, order=2):
    return length * np.exp(0.01 * temperature**order / 100)


@mcuq.model(name="trial.opaque", **UNITS)
def opaque(length, temperature, order=2):
    return traced(np.asarray(length), np.asarray(temperature), order)


@mcuq.model(name="trial.scalar", vectorised=False, **UNITS)
def scalar(length, temperature, order=2):
    return length * math.exp(0.01 * temperature**order / 100)


@mcuq.model(name="trial.mixing")
def mixing(x):
    return x - np.mean(x)


@pytest.mark.parametrize("name", ["traced", "opaque", "scalar"])
def test_a_model_gets_its_own_units_however_it_is_written(name):
    inputs = {"L": {"value": 2, "unit": "m", "u": 0.01}, "T": {"value": 140, "unit": "degF", "u": 0.9}}
    study = mcuq.Study(inputs=inputs, outputs={"y": {"expression": f"trial.{name}(L, temperature=T)", "unit": "m"}})
    result = study.run(trials=2000, seed=1, workers=1, origin=False)
    row, value = result.get("y"), 2 * math.exp(0.36)
    assert row.value == approx(value)
    assert row.linear.u == approx(value * math.hypot(0.005, 0.012 * 0.5), rel=1e-8)
    assert row.monte_carlo.u == approx(row.linear.u, rel=0.08)
    warning = next(warning for warning in result.warnings if warning.code == "outside_validity")
    assert "temperature from 0 to 50 degC, but is used at 60 degC" in warning.message


def test_a_model_that_mixes_trials_is_refused():
    with pytest.raises(mcuq.StudyError, match="mixes the elements"):
        mcuq.Study(inputs={"x": {"value": 1, "u": 1}}, equations={"y": "trial.mixing(x)"})


def test_a_reducing_model_works_on_groups_of_unequal_size():
    study = runs({"y": "averages.weighted_mean(x, s, over='run')"}, inputs={"s": {"column": "run"}})
    weights = np.array([1, 1 / 4, 1 / 9])
    row = study.run(trials=50_000, seed=1, origin=False).get("y", rig="b")
    assert row.value == approx(np.average([3, 5, 10], weights=weights))
    assert row.linear.u == approx(0.1 * np.linalg.norm(weights) / weights.sum(), rel=1e-8)
    assert row.monte_carlo.u == approx(row.linear.u, rel=0.02)


def test_a_trial_whose_branch_has_ended_fails_and_takes_no_other_root():
    study = mcuq.Study(
        inputs={"a": {"value": 0.9, "u": 0.05}}, equations={"x": {"solve": "x^3 - 3*x = -2*a", "start": 0.5}}
    )
    sampled = study.run(trials=10_000, seed=1, origin=False).get("x").monte_carlo
    assert sampled.failed == approx(10_000 * special.ndtr(-2), abs=75)
    assert sampled.u < 0.1


@mcuq.model(name="trial.bounded")
def bounded(x):
    if np.any(x > 2):
        raise ValueError("beyond the table")
    return 3 * x


def test_a_vectorised_model_that_raises_fails_only_those_trials():
    study = mcuq.Study(inputs={"x": {"value": 1.8, "u": 0.1}}, equations={"y": "trial.bounded(x)"})
    (failure,) = study.run(trials=4000, seed=1, origin=False).failures
    assert failure.trials == approx(4000 * special.ndtr(-2), abs=50)
    assert (failure.error, failure.values["x"] > 2) == ("ValueError: beyond the table", True)


TEMPERATURES = {"T": "30 degC", "T0": "20 degC", "c": {"value": 0.3, "unit": "degC", "u": 0.1}, "p": "1 bar"}


@pytest.mark.parametrize("text", ["p / (T + c)", "(T + c)^4", "T - T0 > c", "(T - T0) - T0", "T + c"])
def test_a_correction_written_as_an_absolute_temperature_is_refused(text):
    with pytest.raises(mcuq.StudyError, match="delta_degC"):
        mcuq.Study(inputs=TEMPERATURES, equations={"y": text})


@pytest.mark.parametrize("text", ["p / (T - c)", "air.density(T - T0, p)"])
def test_a_difference_in_the_place_of_a_temperature_is_pointed_out(text):
    result = linear(mcuq.Study(inputs=TEMPERATURES, equations={"y": text}))
    assert "absolute_temperature" in {warning.code for warning in result.warnings}


def test_a_baseline_s_own_labels_do_not_narrow_a_join():
    study = mcuq.Study(
        {"data": {"runs": {"keys": ["rig", "run"]}}},
        data=RUNS.assign(angle=[45, 0, 45, 0, 45]),
        inputs={"x": {"column": "x"}},
        equations={"y": "mean(x, by='angle') / at(x, rig='a')"},
    )
    assert [row.value for row in linear(study).results] == approx([6, 3, 1.5, 0.75])
