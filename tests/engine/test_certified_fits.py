"""Fits against published solutions: York's line on Pearson's data, and NIST's Statistical Reference Datasets."""

import pandas as pd
import pytest
from pytest import approx

import mcuq

# The points of Pearson (1901) with the weights of York (1966). Each weight is 1 / u².
PEARSON_YORK = {
    "x": [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4],
    "y": [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5],
    "weight_x": [1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1],
    "weight_y": [1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500],
}


def test_york_line():
    points = pd.DataFrame(PEARSON_YORK).eval("ux = weight_x ** -0.5\nuy = weight_y ** -0.5")
    result = mcuq.Study(
        data=points,
        inputs={"x": {"column": "x", "u": {"column": "ux"}}, "y": {"column": "y", "u": {"column": "uy"}}},
        fits={"line": {"model": "line", "x": "x", "y": "y", "scatter": "none"}},
    ).run(trials=1_000_000, seed=1, origin=False)
    a, b = result.results
    assert (a.value, b.value) == approx((5.4799102, -0.4805334), abs=5e-8)
    test = result.fits[0].chi_square
    assert (test.value, test.dof, test.verdict) == (approx(11.86635, abs=5e-6), 8, "consistent")
    assert test.birge_ratio == approx(1.2179, abs=5e-5)
    # First order through the estimator (Kalantar 1992).
    assert (a.linear.u, b.linear.u) == approx((0.29193, 0.05762), abs=5e-6)
    assert result.correlations.linear[0][1] == approx(-0.9623, abs=5e-5)
    assert (a.monte_carlo.mean, a.monte_carlo.u) == approx((5.491, 0.2927), abs=0.002)
    assert (b.monte_carlo.mean, b.monte_carlo.u) == (approx(-0.4832, abs=5e-4), approx(0.0579, abs=4e-4))
    assert result.correlations.monte_carlo[0][1] == approx(-0.962, abs=0.001)
    assert a.monte_carlo.failed == 0


STRD = {  # formula, residual sd, tolerances of the parameters and of their sd
    "danwood": ("b1 * x^b2", 3.2853114039e-2, 1e-6, 1e-4),
    "misra1a": ("b1 * (1 - exp(-b2 * x))", 1.0187876330e-1, 1e-6, 1e-4),
    "thurber": ("(b1 + b2*x + b3*x^2 + b4*x^3) / (1 + b5*x + b6*x^2 + b7*x^3)", 1.3714600784e1, 1e-5, 1e-3),
    "mgh09": ("b1 * (x^2 + b2*x) / (x^2 + b3*x + b4)", 6.6279236551e-3, 1e-5, 1e-3),
    "eckerle4": ("(b1 / b2) * exp(-((x - b3) / b2)^2 / 2)", 6.7629245447e-3, 1e-5, 1e-3),
    "boxbod": ("b1 * (1 - exp(-b2 * x))", 1.7088072423e1, 1e-5, 1e-3),
    "norris": (None, 0.884796396144373, 1e-9, 1e-9),
}


def certified_study(shared, name, start):
    certified = pd.read_csv(shared / "reference/strd_certified.csv").query("dataset.str.lower() == @name")
    form = {"model": "line"}
    if STRD[name][0]:
        form = {"formula": STRD[name][0], "start": dict(zip(certified.parameter, certified[start], strict=True))}
    return certified, mcuq.Study(
        data={"points": {"file": shared / f"reference/{name}.csv"}},
        inputs={"x": {"column": "x"}, "y": {"column": "y"}},
        fits={"curve": {"x": "x", "y": "y", **form}},
    )


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("name", STRD)
def test_nist_certified_values(shared, name, start):
    certified, study = certified_study(shared, name, start)
    result = study.run(monte_carlo=False, origin=False)
    _, residual_sd, value_tolerance, sd_tolerance = STRD[name]
    assert [row.value for row in result.results] == approx(list(certified.value), rel=value_tolerance)
    assert [row.linear.u for row in result.results] == approx(list(certified.standard_deviation), rel=sd_tolerance)
    assert result.fits[0].groups[0].residual_sd == approx(residual_sd, rel=1e-8)


@pytest.mark.parametrize("name", ["danwood", "misra1a", "eckerle4"])
def test_refits_of_a_nearly_linear_problem_spread_as_certified(shared, name):
    certified, study = certified_study(shared, name, "start2")
    result = study.with_changes({"settings": {"student_t": False}}).run(trials=20_000, seed=1, origin=False)
    assert [row.monte_carlo.u for row in result.results] == approx(list(certified.standard_deviation), rel=0.025)
    assert not result.failures
