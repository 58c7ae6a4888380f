"""What a repeat comprises, how many serve best, and the digits with which a plan is told."""

import numpy as np
import pandas as pd
import pytest
from plan_studies import Z, plan_of
from pytest import approx
from scipy import stats

import mcuq

Z_POWER = Z + stats.norm.ppf(0.8)
X = np.arange(1.0, 9)
Y = 2 * X + np.array([0.1, -0.2, 0.15, 0.05, -0.1, 0.2, -0.15, -0.05])
READINGS = Y.mean() + np.array([0.3, -0.3, 0.1, -0.1])
(SLOPE, _), (SQUARES,), *_ = np.polyfit(X, Y, 1, full=True)
U_CURVE = np.sqrt(SQUARES / 6 / 8) / SLOPE  # at its centre, a line is as uncertain as the mean of its points
U_READINGS = READINGS.std(ddof=1) / 2 / SLOPE


def told(plan):
    return " ".join(str(plan).split())


def calibrated(expression="invert(cal, r)", r=None, lists=False, equations=None, **plan):
    points = {name: {"value": list(v), "along": "i"} if lists else {"column": name} for name, v in (("x", X), ("y", Y))}
    return plan_of(
        mcuq.Study(
            **({} if lists else {"data": pd.DataFrame({"x": X, "y": Y})}),
            inputs={**points, "r": r or {"readings": list(READINGS)}},
            fits={"cal": {"model": "line", "x": "x", "y": "y"}},
            equations=equations or {},
            outputs={"load": {"expression": expression}},
            plan={"decisions": {"d": {"output": "load", "resolve": 0.12}}, **plan},
        )
    )


def power_with_calibration_kept(n):
    readings = U_READINGS**2 / n
    variance = U_CURVE**2 + readings
    dof = variance**2 / (U_CURVE**4 / 6 + readings**2 / (4 * n - 1))
    return stats.nct.sf(stats.t.ppf(0.975, dof), dof, 0.12 / np.sqrt(variance))


@pytest.mark.parametrize(
    "study", [{}, {"lists": True}, {"expression": "found", "equations": {"net": "r", "found": "invert(cal, net)"}}]
)
def test_repeats_keep_a_calibration_that_the_readings_pass_through(study):
    plan = calibrated(**study)
    assert plan.what_if[0].floor_u == approx(U_CURVE)
    needed = next(n for n in range(1, 100) if power_with_calibration_kept(n) >= 0.8)
    assert plan.decisions[0].results[0].repeats.count == needed
    assert "One repeat comprises the 4 readings of r. It keeps the errors of cal.scatter." in told(plan)


def test_a_repeatable_single_reading_keeps_its_calibration_too():
    plan = calibrated("cal(r)", r={"value": X.mean(), "u": 0.1}, repeatable=["r"])
    assert plan.what_if[0].floor_u == approx(U_CURVE * SLOPE)


@pytest.mark.parametrize("study", [{"expression": "cal.b * r"}, {"repeatable": ["cal.scatter"]}])
def test_a_fit_that_is_itself_the_experiment_is_repeated_and_the_plan_says_so(study):
    plan = calibrated(**study)
    assert plan.what_if[0].floor_u == 0
    assert "One repeat comprises the 4 readings of r, the 8 points of the fit cal." in told(plan)


def correlated(u_shared, resolve):
    """The variance of a - b is u² - 1.8 u / √n + 1 / n, which is least at n = 1 / (0.9 u)²."""
    return plan_of(
        {
            "inputs": {"a": {"value": 10, "u": 1}, "b": {"value": 4, "u": u_shared}},
            "correlations": [{"between": ["a", "b"], "r": 0.9}],
            "outputs": {"d": {"expression": "a - b"}},
            "plan": {"repeatable": ["a"], "decisions": {"d": {"output": "d", "resolve": resolve}}},
        }
    )


@pytest.mark.parametrize(("u_shared", "best"), [(0.8, 2), (0.64, 3), (0.335, 11)])
def test_an_error_that_cancels_a_shared_one_has_a_best_number_of_repeats(u_shared, best):
    u = np.sqrt(u_shared**2 - 1.8 * u_shared / np.sqrt(best) + 1 / best)
    plan = correlated(u_shared, 1.0001 * Z_POWER * u)
    repeats = plan.decisions[0].results[0].repeats
    assert (repeats.count, repeats.smallest) == (best, approx(Z_POWER * u))
    assert u_shared**2 - 1.8 * u_shared / repeats.exact**0.5 + 1 / repeats.exact == approx((1.0001 * u) ** 2)
    assert (plan.what_if[0].best_repeats, plan.what_if[0].least_half_width) == (best, approx(Z * u))
    assert f"with {best} times the runs" in told(plan)


def test_repeats_that_only_undo_a_cancellation_are_said_not_to_narrow_the_interval():
    assert "repeats do not narrow the interval" in told(correlated(1.2, 1))


def test_there_is_no_exact_count_where_a_repeat_draws_nothing_afresh():
    plan = plan_of(
        {"inputs": {"x": {"value": 10, "u": 1}}, "plan": {"decisions": {"d": {"output": "x", "resolve": 3}}}}
    )
    repeats = plan.decisions[0].results[0].repeats
    assert (repeats.count, repeats.exact) == (1, None)


def test_a_small_relative_width_and_a_value_near_its_limit_keep_their_digits():
    plan = {
        "sweeps": {"s": {"range": {"x": [1, 2]}, "points": 2, "outputs": ["x"]}},
        "decisions": {"d": {"output": "x", "above": 1.3730001}},
    }
    text = told(plan_of({"inputs": {"x": {"value": 1.37344, "u": 0.0002}}, "plan": plan}))
    assert "is 0.02 % to 0.039 % of its value" in text
    assert "above 1.3730001" in text
    assert "linear x 1.37344 " in text


@pytest.mark.parametrize("fit", [{}, {"y_unit": "K"}, {"y_unit": "degF"}])
def test_a_scatter_in_per_cent_is_of_the_celsius_number_as_a_u_is(fit):
    study = mcuq.Study(
        data=pd.DataFrame({"x": X, "y": np.full(8, 20.0)}),
        inputs={"x": {"column": "x"}, "y": {"column": "y", "unit": "degC"}},
        fits={"f": {"model": "line", "x": "x", "y": "y", **fit}},
        outputs={"centre": {"expression": "f(4.5)", "unit": "degC"}},
        plan={"design": {"fit": "f", "range": [1, 8], "points": 4, "scatter": "3 %"}},
    )
    assert plan_of(study).design.results[0].u == approx(0.03 * 20 / 2)
