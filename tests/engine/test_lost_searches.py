"""Refits that run off to infinity, and roots beside a pole. All data are synthetic."""

import numpy as np
import pytest
from fit_references import fitted, message
from pytest import approx
from scipy import stats

import mcuq

X = np.arange(1.0, 13)
Y = np.array([0.29, 0.35, 0.67, 0.91, 0.97, 1.03, 1.36, 1.43, 1.65, 1.6, 1.8, 1.86])  # they barely bend
U = 0.3
TRIALS = 2048
both_back_ends = pytest.mark.parametrize("evaluator", ["numpy", "compiled"])


def run(study, evaluator):
    return study.run(trials=TRIALS, seed=1, workers=1, origin=False, evaluator=evaluator)


def saturation(formula, bounds=None, start=None, k="f.k"):
    points = {"x": {"value": X.tolist(), "along": "p"}, "y": {"value": Y.tolist(), "along": "p", "u": U}}
    fit = {"formula": formula, "x": "x", "y": "y", "start": start or {"a": 5, "k": 20}, "bounds": bounds or {}}
    return mcuq.Study(inputs=points, fits={"f": fit | {"scatter": "none"}}, equations={"half": k}, outputs=["half"])


def share_that_bends_upwards():
    """At k = ∞ the curve is a line through 0, which 1 / k bends by a term in x². That term is normal."""
    weights = np.linalg.pinv(np.column_stack([X, X**2]))[1]
    return stats.norm.cdf(weights @ Y / (U * np.linalg.norm(weights)))


def within_sampling_error(share):
    return approx(share, abs=4 * np.sqrt(share * (1 - share) / TRIALS))


@both_back_ends
@pytest.mark.parametrize(
    ("formula", "by_reciprocal"),
    [("a * x / (k + x)", "a * x / (1 + k * x)"), ("a * (1 - exp(-x / k))", "a * (1 - exp(-k * x)) / k")],
)
def test_a_minimum_beyond_infinity_is_that_of_the_reciprocal_parameter(formula, by_reciprocal, evaluator):
    (row,) = run(saturation(formula), evaluator).results
    reference = saturation(by_reciprocal, start={"a": 0.2, "k": 0.05}, k="1 / f.k")
    expected = run(reference, evaluator).get("half").monte_carlo
    assert row.monte_carlo.failed == 0
    assert row.monte_carlo.interval == approx(expected.interval, rel=1e-4)
    assert np.mean(np.array(row.monte_carlo.quantiles) < 0) == within_sampling_error(share_that_bends_upwards())


@both_back_ends
@pytest.mark.parametrize(("formula", "bounds"), [("a * x / (k + x)", {"k": [0, np.inf]}), ("a * x / (abs(k) + x)", {})])
def test_a_refit_whose_minimum_is_at_infinity_fails(formula, bounds, evaluator):
    result = run(saturation(formula, bounds), evaluator)
    (row,) = result.results
    assert row.monte_carlo.failed / TRIALS == within_sampling_error(share_that_bends_upwards())
    assert row.recommended is None
    assert "runs off to infinity. Give it finite bounds" in message(result, "failed_trials")


def test_a_finite_bound_holds_the_refits_that_would_run_off():
    (row,) = run(saturation("a * x / (k + x)", {"k": [0, 1e4]}), "numpy").results
    assert (row.monte_carlo.failed, row.monte_carlo.interval[1]) == (0, approx(1e4))


@both_back_ends
def test_a_rate_that_runs_on_to_a_plateau_fails(evaluator):
    """Only the first point shows the rise. Where it lies above the mean of the others, no finite k fits."""
    x = np.array([1.0, 20, 21, 22, 23])
    fit = {"formula": "a * (1 - exp(-k * x))", "start": {"a": 1, "k": 2}, "scatter": "none"}
    (row,) = run(fitted(fit, x, [0.9, 1, 1, 1, 1], on_y={"u": 0.07}, outputs=["f.k"]), evaluator).results
    assert row.monte_carlo.failed / TRIALS == within_sampling_error(stats.norm.sf(0.1 / (0.07 * np.sqrt(1 + 1 / 4))))


def test_an_amplitude_that_rests_on_zero_is_no_failure():
    fit = {"formula": "a * exp(-k * x)", "start": {"a": 0.2, "k": 0.3}, "scatter": "none"}
    fit["bounds"] = {"a": [0, np.inf], "k": [0.1, 1]}
    (row,) = run(fitted(fit, X, 0.2 * np.exp(-0.3 * X), on_y={"u": 0.2}, outputs=["f.a"]), "numpy").results
    assert (row.monte_carlo.failed, row.monte_carlo.interval[0]) == (0, 0)


LOGNORMAL = {"value": 1, "dist": "lognormal", "u": 0.6}
ROOTS = {
    "a pole at zero": ({"solve": "1 / y = a"}, "1 / a"),
    "a pole that passes the start": ({"solve": "1 / (y - b) = a"}, "b + 1 / a"),
    "a start outside the domain": ({"solve": "log(y - b) = -a"}, "b + exp(-a)"),
}


@both_back_ends
@pytest.mark.parametrize("case", ROOTS)
def test_a_root_on_the_nominal_branch_is_found_in_every_trial(case, evaluator):
    equation, closed_form = ROOTS[case]
    study = mcuq.Study(
        inputs={"a": LOGNORMAL, "b": {"value": 0, "u": 0.7}},
        equations={"y": equation, "direct": closed_form},
        outputs=["y", "direct"],
    )
    solved, direct = (row.monte_carlo for row in run(study, evaluator).results)
    assert solved.failed == 0
    assert solved.quantiles == approx(direct.quantiles, abs=1e-9)


@both_back_ends
@pytest.mark.parametrize("equation", [{"solve": "y^2 = a"}, {"solve": "y = a", "bracket": [0, 100]}])
def test_a_branch_that_ends_or_leaves_its_bracket_still_fails_its_trials(equation, evaluator):
    study = mcuq.Study(inputs={"a": {"value": 1, "u": 1}}, equations={"y": equation, "direct": "sqrt(a)"})
    result = run(study, evaluator)
    assert result.get("y").monte_carlo.failed == result.get("direct").monte_carlo.failed > 0


def test_the_nominal_root_is_found_on_the_side_of_the_pole_where_it_starts():
    study = mcuq.Study(
        inputs={"a": {"value": [1.5, 5, 40], "along": "p", "u": 0.1}}, equations={"y": {"solve": "1 / y = a"}}
    )
    rows = study.run(monte_carlo=False, origin=False).results
    assert [row.value for row in rows] == approx([1 / 1.5, 1 / 5, 1 / 40])
    assert [row.linear.u for row in rows] == approx([0.1 / 1.5**2, 0.1 / 5**2, 0.1 / 40**2])
