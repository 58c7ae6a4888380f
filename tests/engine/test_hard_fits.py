"""Ordinary fits that are easy to get wrong. Each has a study file and synthetic data in synthetic_fits."""

from pathlib import Path

import numpy as np
import pandas as pd
from fit_references import (
    codes,
    end_error,
    fitted,
    least_squares,
    linear,
    message,
    poisson_decay,
    powers,
    simulated,
    us,
    values,
)
from pytest import approx
from scipy import optimize, stats

import mcuq

FOLDER = Path(__file__).parent / "synthetic_fits"
K = stats.norm.ppf(0.975)
RESIDUAL_TERMS = 0.01  # of u: SciPy leaves out the curvature of a curve times its residuals, which mcuq keeps


def study(name, file="study.toml"):
    return mcuq.load(FOLDER / name / file)


def columns(name, file="d.csv"):
    table = pd.read_csv(FOLDER / name / file)
    return [table[column].to_numpy() for column in table]


def by_scipy(name, curve, start, u=None, **options):
    """The parameters and their uncertainties: from the stated u, or without one from the residuals."""
    x, y = columns(name)
    sigma = None if u is None else np.full(len(x), u)
    parameters, covariance = optimize.curve_fit(curve, x, y, start, sigma, absolute_sigma=u is not None, **options)
    return parameters, np.sqrt(np.diag(covariance))


def units(result):
    return [row.unit for row in result.results]


def decay(x, height, tau, background):
    return height * np.exp(-x / tau) + background


def test_a_phase_is_in_the_degrees_of_x_and_draws_no_advice():
    result = linear(study("angle-fit-advice"))
    expected, _ = by_scipy("angle-fit-advice", lambda x, a, p, c: a * np.cos(np.radians(x - p)) ** 2 + c, [3, 20, 0])
    assert values(result) == approx(expected, rel=1e-5)
    assert values(result) == approx([3.027, 25.067, 0.081], abs=5e-4)
    assert units(result) == ["", "deg", ""]
    assert not any("x_unit" in warning.message for warning in result.warnings)


def test_a_background_that_would_be_negative_rests_on_its_bound():
    result = simulated(study("bounded-parameter"), 1000)
    assert values(result) == approx([2.900, 1.621, 0], abs=5e-4)
    background = result.get("f.c")
    assert (background.value, background.recommended.interval[0], background.monte_carlo.failed) == (0, 0, 0)
    assert "bound of c" in message(result, "on_bound")


def check_background_near_its_bound(row, trials):
    """1500 bounded refits by SciPy give a mean of 0.033 and the interval [0, 0.105]. Without the bound, u is 0.043."""
    assert row.value == approx(0.028, abs=5e-4)
    assert (row.monte_carlo.failed, row.recommended.method) == (0, "monte_carlo")
    both = 1 / (1 / trials + 1 / 1500)
    assert row.recommended.value == approx(0.033, abs=4 * 0.033 / np.sqrt(both))
    assert row.recommended.interval[0] == approx(0, abs=1e-5)
    assert row.recommended.interval[1] == approx(0.105, abs=4 * end_error(0.043, both))


def test_trials_rest_on_a_bound_that_is_near():
    fit = {"formula": "A * exp(-x / tau) + c", "start": {"A": 3, "tau": 1.5, "c": 0.1}, "bounds": {"c": [0, np.inf]}}
    bounded = fitted(fit, *columns("bounded-parameter", "inside.csv"), on_y={"u": 0.04}, outputs=["f.c"])
    (row,) = simulated(bounded).results
    check_background_near_its_bound(row, 4000)
    on_bound = np.mean(np.array(row.monte_carlo.quantiles) == 0)
    assert on_bound == approx(0.27, abs=4 * np.sqrt(0.27 * 0.73 * (1 / 4000 + 1 / 1500)))


def test_trials_rest_on_the_kink_of_an_absolute_value():
    check_background_near_its_bound(simulated(study("bounded-parameter", "inside.toml"), 1000).get("c"), 1000)


def test_a_breakpoint_may_fall_on_a_point():
    result = simulated(study("breakpoint-on-a-point"), 2000)
    x, y = columns("breakpoint-on-a-point")
    at_five = least_squares(powers(np.maximum(x - 5, 0)), y, np.full(len(x), 0.15**2))
    assert values(result) == approx([*at_five.parameters, 5], abs=1e-5)
    breakpoint = result.get("f.x0")
    assert breakpoint.monte_carlo.failed == 0
    # These are of 20 000 refits on a grid. The tails are those of a normal whose u is the linear one, 0.19.
    assert breakpoint.recommended.u == approx(0.12, abs=0.015)
    assert breakpoint.recommended.interval == approx((4.75, 5.28), abs=4 * end_error(0.19, 2000))


def test_both_temperatures_of_a_cooling_curve_are_in_celsius():
    result = linear(study("cooling-mixed-units"))
    expected, u = by_scipy(
        "cooling-mixed-units", lambda x, end, first, tau: decay(x, first - end, tau, end), [20, 80, 10], 0.2
    )
    assert units(result) == ["degC", "degC", "min"]
    assert values(result) == approx(expected, rel=1e-6)
    assert us(result) == approx(u, rel=RESIDUAL_TERMS)


def test_an_offset_for_each_day_is_counted_once():
    result = simulated(study("day-error-double-count"))
    day, x, y = columns("day-error-double-count")
    expected = least_squares(powers(x), y, 0.05**2 * np.eye(20) + 0.5**2 * (day == day[:, None]))
    assert values(result) == approx(expected.parameters)
    assert us(result) == approx(expected.u)
    assert us(result)[1] == approx(0.05 / np.sqrt(40))
    assert [row.monte_carlo.u for row in result.results] == approx(expected.u, rel=4 / np.sqrt(2 * 4000))
    test = result.fits[0].chi_square
    assert (test.value, test.dof) == (approx(expected.chi_square), 18)
    assert "excess_scatter" not in codes(result)


def test_an_excess_on_four_points_leaves_two_degrees_of_freedom():
    (row,) = simulated(study("excess-few-points"), 20_000).results
    line = stats.linregress(*columns("excess-few-points"))
    student = stats.t(2, line.slope, line.stderr)
    assert (row.recommended.u, row.linear.dof) == approx((line.stderr, 2))
    assert row.recommended.interval == approx(student.interval(0.95))
    tails = [student.cdf(row.monte_carlo.interval[0]), student.sf(row.monte_carlo.interval[1])]
    assert tails == approx([0.025, 0.025], abs=4 * np.sqrt(0.025 * 0.975 / 20_000))


def test_an_even_excess_is_not_forced_into_the_shape_of_percent_errors():
    """The truth is 3 x, with an even scatter of 0.5. In the shape of the errors, the excess would give u = 0.10."""
    result = linear(study("excess-shape"))
    (row,) = result.results
    right = 0.5 * np.sqrt(1 / 10 + 4.5**2 / 82.5)
    assert row.recommended.u == approx(right, rel=1 / np.sqrt(2 * 8))  # the standard error of an s on 8 degrees
    assert row.recommended.interval[0] < 3 < row.recommended.interval[1]
    assert "excess_scatter" in codes(result)


def test_percent_errors_do_not_pull_a_mean_down():
    (row,) = simulated(study("percent-weights-bias")).results
    assert row.recommended.value == approx(100)
    assert row.recommended.u == approx(0.71, abs=0.005)
    assert row.recommended.interval == approx((98.6, 101.4), abs=0.005)
    assert row.monte_carlo.mean == approx(100, abs=4 * 0.71 / np.sqrt(4000))


def test_errors_that_are_roots_of_counts_are_pointed_out():
    assert "counts = true" in message(linear(study("poisson-counts")), "counts_as_errors")


def test_counts_are_fitted_by_maximum_likelihood():
    x, counts, _ = columns("poisson-counts")
    fit = {"formula": "A * exp(-x / tau) + B", "start": {"A": 200, "tau": 10, "B": 10}}
    result = linear(fitted(fit, x, counts, on_y={"counts": True}))
    expected = poisson_decay(x, counts, [200, 12, 10])
    assert expected.parameters[2] == approx(9.777, abs=5e-4)
    assert expected.u[2] == approx(0.496, abs=5e-4)
    assert values(result) == approx(expected.parameters, rel=1e-6)
    birge_ratio = np.sqrt(expected.chi_square / 97)  # 1.03, which the default takes for an excess
    assert us(result) == approx(birge_ratio * expected.u, rel=1e-4)
    assert "counts_as_errors" not in codes(result)


def test_no_refit_fails_in_the_curved_valley_of_an_exponential_in_years():
    (row,) = simulated(study("refit-fails-in-valley")).results
    (_, rate), (_, u) = by_scipy("refit-fails-in-valley", lambda x, a, k: a * np.exp(k * (x - 2015)), [90, 0.08], 1)
    assert row.monte_carlo.failed == 0
    assert row.recommended.interval == approx((rate - K * u, rate + K * u), abs=0.02 * u)
    assert row.monte_carlo.interval == approx(row.recommended.interval, abs=4 * end_error(u, 4000))


def test_a_sine_is_found_from_a_start_in_another_minimum():
    result = linear(study("sine-local-minimum"))
    expected, u = by_scipy("sine-local-minimum", lambda x, a, w, p: a * np.sin(w * x + p), [2, 1.7, 0.4])
    assert values(result) == approx(expected, rel=1e-6)
    assert us(result) == approx(u, rel=RESIDUAL_TERMS)
    assert "poor_fit" not in codes(result)


def test_a_start_may_have_units():
    result = linear(study("start-with-unit"))
    expected, u = by_scipy("start-with-unit", decay, [5, 10, 0], 0.03)
    assert units(result) == ["V", "ns", "V"]
    assert values(result) == approx(expected, rel=1e-5)
    assert us(result) == approx(u, rel=RESIDUAL_TERMS)


def test_three_points_that_agree_with_their_errors_keep_them():
    result = simulated(study("three-point-line"))
    x, y = columns("three-point-line")
    expected = least_squares(powers(x), y, np.full(3, 0.1**2))
    for row, value, u in zip(result.results, expected.parameters, expected.u, strict=True):
        assert row.recommended.interval == approx((value - K * u, value + K * u))
        assert row.monte_carlo.interval == approx(row.recommended.interval, abs=4 * end_error(u, 4000))
    assert "few_points" in codes(result)


def test_a_formula_may_be_fitted_on_unix_times():
    result = linear(study("timestamp-formula"))
    t, y = columns("timestamp-formula")
    line = stats.linregress(t - 1700000001.5, y)
    assert values(result) == approx([line.intercept, line.slope], rel=1e-6)
    assert us(result) == approx([line.intercept_stderr, line.stderr], rel=1e-4)


def test_a_fractional_power_may_have_a_point_at_zero():
    result = simulated(study("zero-x-fractional-power"), 1000)
    expected, u = by_scipy("zero-x-fractional-power", lambda x, a, t, b: a * np.exp(-((x / t) ** b)), [5, 6, 0.7], 0.03)
    assert values(result) == approx(expected, rel=1e-6)
    assert us(result) == approx(u, rel=RESIDUAL_TERMS)
    assert result.results[0].monte_carlo.failed == 0


def check_trials_are_centred(row):
    """Within four standard errors of a median. A bias that entered again would move it by about one u."""
    assert row.monte_carlo.median == approx(row.value, abs=4 * 1.25 * row.linear.u / np.sqrt(row.monte_carlo.trials))
    assert row.recommended.method == "linear"


def test_trials_do_not_attenuate_a_slope_a_second_time():
    result = simulated(study("mc-refit-attenuates-twice"))
    (row,) = result.results
    assert row.value == approx(stats.linregress(*columns("mc-refit-attenuates-twice")).slope)
    check_trials_are_centred(row)
    assert "about 8 % too small" in message(result, "attenuation")  # var(x) / (var(x) + 0.8²) is 0.92


def test_trials_do_not_double_the_bias_of_a_parabola_with_errors_in_x():
    (row,) = simulated(study("mc-refit-doubles-bias")).results
    check_trials_are_centred(row)
    assert row.recommended.interval[0] < 25 < row.recommended.interval[1]  # the truth is x², at 5
