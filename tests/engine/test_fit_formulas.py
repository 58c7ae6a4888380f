"""The units of a formula's parameters, its limits at x = 0, and advice that works. All data are synthetic."""

import numpy as np
import pytest
from fit_references import LINE, codes, fitted, linear, message, us, values
from pytest import approx
from scipy import optimize

import mcuq
from mcuq.expressions.syntax import parse
from mcuq.fitting.dimensions import parameter_units
from mcuq.units.unit import parse_unit

DOSE = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30])
RESPONSE = np.array([0.0, 1, 4, 11, 34, 66, 85, 93, 95])
X = np.arange(10.0)
NOISE = np.random.default_rng(3).normal(size=10)


def formula(text, **start):
    return {"formula": text, "start": start}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("V * x^n / (K^n + x^n)", {"V": "mV", "K": "ms", "n": ""}),
        ("V * K^(n) / (x^n + K^n)", {"V": "mV", "K": "ms", "n": ""}),
        ("V * x^z / (K^z + x^z)", {"V": "mV", "K": "ms"}),
        ("V / (1 + K^n / x^n)", {"V": "mV", "K": "ms", "n": ""}),
        ("V / ((K / x)^n + 1)^m", {"V": "mV", "K": "ms", "n": "", "m": ""}),
        ("V * x^n / (K + x^n)", {"V": "mV", "K": None, "n": ""}),
        ("V / (1 + K^n * x^(-n))", {"V": "mV", "K": None, "n": ""}),
        ("V * x / (K^n + x^n)^(1 / n)", {"V": None, "K": "ms", "n": ""}),
        ("c + a * (K - x)^n", {"c": "mV", "a": None, "K": "ms", "n": ""}),
        ("a * x^n * exp(-(x / K)^m)", {"a": None, "K": "ms", "n": "", "m": ""}),
        ("a * b^z", {"a": "mV", "b": ""}),
    ],
)
def test_a_parameter_has_the_unit_that_its_formula_demands_or_none(text, expected):
    x, y = parse_unit("ms"), parse_unit("mV")
    units = parameter_units(parse(text), list(expected), {"x": x, "z": parse_unit("")}, x, y)
    assert [unit and unit.text for unit in units] == list(expected.values())


@pytest.mark.parametrize("text", ["V * x^n / (K^n + x^n)", "V / (1 + (K / x)^n)", "V / (1 + (x / K)^(-n))"])
def test_hill_s_curve_with_a_control_gives_a_concentration(text):
    fit = formula(text, V=100, K="1000 nmol/L", n=1) | {"scatter": "none"}
    result = linear(fitted(fit, x=DOSE, y=RESPONSE, on_x={"unit": "umol/L"}, on_y={"u": 2}))
    expected, covariance = optimize.curve_fit(
        lambda x, v, k, n: v * x**n / (k**n + x**n), DOSE, RESPONSE, [100, 1, 1], np.full(9, 2), absolute_sigma=True
    )
    assert values(result) == approx(expected, rel=1e-5)
    assert us(result) == approx(np.sqrt(np.diag(covariance)), rel=0.03)  # SciPy leaves out the curvature
    assert result.get("f.K").unit == "umol/L"
    assert "si_parameter" not in codes(result)


def test_a_parameter_whose_unit_depends_on_an_exponent_is_pointed_out():
    fit = formula("V * x^n / (K + x^n)", V=100, K=1e-3, n=1)
    result = linear(fitted(fit, x=DOSE, y=RESPONSE, on_x={"unit": "umol/L"}))
    assert "f.K has no fixed unit" in message(result, "si_parameter")


def test_another_limit_at_zero_can_be_stated_as_the_refusal_advises():
    y = np.array([0, *(5 * np.exp(-2 / X[1:]))])
    with pytest.raises(mcuq.StudyError, match=r"where\(x > 0, formula, limit\)"):
        fitted(formula("a * exp(-b / x)", a=4, b=1), x=X, y=y)
    assert values(linear(fitted(formula("where(x > 0, a * exp(-b / x), 0)", a=4, b=1), x=X, y=y))) == approx([5, 2])


def test_a_law_that_divides_by_a_temperature_is_not_told_to_use_celsius():
    celsius = 20 + 5 * X
    data = {"x": celsius, "y": 1e9 * np.exp(-7200 / (celsius + 273.15)), "on_x": {"unit": "degC"}, "on_y": {"u": "2 %"}}
    result = linear(fitted(formula("A * exp(-B / x)", A=1e8, B=7000), **data))
    assert values(result) == approx([1e9, 7200], rel=1e-4)
    assert "absolute_temperature" not in codes(result)
    assert "absolute_temperature" in codes(linear(fitted(formula("a + b * x", a=1, b=1), **data)))


@pytest.mark.parametrize("counts", [[41, 24, 13, 9, 5, 2, 0, 1, 0, 0], [41, 24, 13, 9, 5, 2, 3, 1, 2, 1]])
def test_a_power_law_of_counts_has_the_greatest_likelihood(counts):
    x, counts = X + 1, np.array(counts, dtype=float)
    fit = {"model": "power_law", "scatter": "none"}
    a, b = values(linear(fitted(fit, x=x, y=counts, on_y={"counts": True})))
    # Poisson's likelihood is stationary where the curve has the counts' sum, and their moment in ln x.
    assert [(a * x**b).sum(), a * x**b @ np.log(x)] == approx([counts.sum(), counts @ np.log(x)], rel=1e-4)


def test_a_saturation_that_the_points_do_not_show_is_not_called_redundant():
    with pytest.raises(mcuq.StudyError, match=r"runs? away.*simpler formula"):
        fitted(formula("V * x / (K + x) + c", V=10, K=5, c=1), x=X, y=1 + 2 * X + 0.002 * X**2 + 0.01 * NOISE)


def test_the_position_of_a_step_is_refused_with_a_remedy_that_works():
    y = np.where(X < 4.5, 1, 3) + 0.1 * NOISE
    with pytest.raises(mcuq.StudyError, match=r"c only places a step.*Make c an input"):
        fitted(formula("where(x < c, a, b)", a=1, b=2, c=4.2), x=X, y=y)
    inputs = {"x": {"value": X.tolist(), "along": "p"}, "y": {"value": y.tolist(), "along": "p"}}
    inputs["c"] = {"value": 4.5, "half_width": 0.5}
    fit = formula("where(x < c, a, b)", a=1, b=2) | {"x": "x", "y": "y"}
    assert values(linear(mcuq.Study(inputs=inputs, fits={"f": fit}))) == approx([y[:5].mean(), y[5:].mean()])


def test_a_percentage_of_zero_is_not_taken_for_an_empty_bin():
    with pytest.raises(mcuq.StudyError, match=r"row 1\. A percentage of a reading of 0 is 0\. Add an absolute error"):
        fitted(LINE, x=X, y=2 * X, on_y={"u": "2 %"})


def test_residual_scatter_does_not_drop_a_covariance_matrix():
    matrix = 0.04 * 0.8 ** np.abs(X[:, None] - X)
    with pytest.raises(mcuq.StudyError, match=r"drop the covariance matrix of y.*Leave out scatter"):
        fitted(LINE | {"scatter": "residual"}, x=X, y=X + NOISE, on_y={"covariance": matrix.tolist()})
