"""The scatter of a fit's points beyond their errors, and the warnings about it. All data are synthetic."""

import re

import numpy as np
import pytest
from fit_references import LINE, codes, fitted, least_squares, linear, message, powers, us, values
from pytest import approx
from scipy import optimize, signal, stats

X = np.linspace(1, 20, 40)
NOISE = np.random.default_rng(5).normal(size=40)
U = np.tile([0.05, 0.3, 0.1, 0.2], 10)
FROM_COLUMN = {"u": {"column": "u"}}


def paule_mandel(design, y, stated, pattern):
    """The fit under `stated` and that multiple of `pattern(curve)` on the diagonal which makes χ² equal ν."""
    dof = len(y) - design.shape[1]

    def fit(multiple, curve):
        return least_squares(design, y, stated + multiple * np.diag(pattern(curve)))

    curve = y
    for _ in range(12):
        multiple = optimize.brentq(lambda multiple, curve: fit(multiple, curve).chi_square - dof, 0, 1e4, (curve,))
        expected = fit(multiple, curve)
        curve = design @ expected.parameters
    return expected


def number_in(text, pattern):
    return float(re.search(pattern.replace("#", r"(\d+(?:\.\d+)?)"), text)[1])


def test_a_constant_excess_about_a_mean_is_paule_and_mandels_consensus():
    y = 10 + np.hypot(U, 0.3) * NOISE
    fit = {"model": "polynomial", "degree": 0, "scatter_shape": "constant"}
    result = linear(fitted(fit, X, y, on_y=FROM_COLUMN, u=U))
    expected = paule_mandel(np.ones((40, 1)), y, np.diag(U**2), np.ones_like)
    assert values(result) == approx(expected.parameters)
    assert us(result) == approx(expected.u)


@pytest.mark.parametrize(
    ("shape", "pattern"), [("errors", lambda curve: U**2), ("constant", np.ones_like), ("relative", np.square)]
)
def test_the_excess_takes_the_shape_that_is_stated(shape, pattern):
    y = 2 + 3 * X + 0.6 * NOISE
    result = linear(fitted(LINE | {"scatter_shape": shape}, X, y, on_y=FROM_COLUMN, u=U))
    expected = paule_mandel(powers(X), y, np.diag(U**2), pattern)
    assert values(result) == approx(expected.parameters, rel=1e-5)
    assert us(result) == approx(expected.u, rel=1e-4)
    assert result.fits[0].chi_square.value == approx(least_squares(powers(X), y, U**2).chi_square)
    assert "scatter_shape" not in codes(result)


@pytest.mark.parametrize(
    ("pattern", "size", "words"),
    [
        (lambda curve: U**2, 8, None),
        (np.ones_like, 1, "the same at every point"),
        (np.square, 0.1, "a constant fraction of y"),
    ],
    ids=["errors", "constant", "relative"],
)
def test_the_residuals_choose_a_shape_that_is_plain_to_see(pattern, size, words):
    x = np.geomspace(1, 100, 40)  # over so wide a range, the shapes are far apart
    y = 2 + 3 * x + size * np.sqrt(pattern(2 + 3 * x)) * NOISE
    result = linear(fitted(LINE, x, y, on_y=FROM_COLUMN, u=U))
    expected = paule_mandel(powers(x), y, np.diag(U**2), pattern)
    # The shapes are averaged by their likelihoods, so the others keep a small part.
    assert (values(result) - expected.parameters) / expected.u == approx(0, abs=0.05)
    assert us(result) == approx(expected.u, rel=0.05)
    if words is None:
        assert "scatter_shape" not in codes(result)
    else:
        assert words in message(result, "scatter_shape")


def test_an_excess_is_found_beside_shared_errors():
    day = np.arange(40) // 10
    y = 2 + 3 * X + 0.2 * NOISE + np.array([0.6, -0.3, 0.2, -0.7])[day]
    errors = {"noise": {"u": 0.05}, "day": {"u": 0.5, "per": ["day"]}}
    result = linear(fitted(LINE, X, y, on_y={"errors": errors}, day=day))
    expected = paule_mandel(powers(X), y, 0.05**2 * np.eye(40) + 0.5**2 * (day[:, None] == day), np.ones_like)
    assert values(result) == approx(expected.parameters)
    assert us(result) == approx(expected.u, rel=1e-5)


@pytest.mark.parametrize("shape", ["auto", "errors", "constant", "relative"])
def test_points_within_their_errors_have_no_excess_of_any_shape(shape):
    y = 2 + 3 * X + 0.8 * U * NOISE
    result = linear(fitted(LINE | {"scatter_shape": shape}, X, y, on_y=FROM_COLUMN, u=U))
    expected = least_squares(powers(X), y, U**2)
    assert expected.chi_square < 38
    assert values(result) == approx(expected.parameters)
    assert us(result) == approx(expected.u)


def autoregressive(correlation, count=300, seed=1):
    return signal.lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=count))


def test_serial_correlation_is_pointed_out_with_its_size():
    x = np.arange(300.0)
    y = 0.1 * x + autoregressive(0.8)
    residuals = y - np.polyval(np.polyfit(x, y, 1), x)
    lag_one = residuals[1:] @ residuals[:-1] / (residuals @ residuals) + 2 / 300  # two parameters take up 2 / n
    text = message(linear(fitted(LINE, x, y)), "serial_correlation")
    assert number_in(text, "correlation #") == approx(lag_one, abs=0.005)
    assert number_in(text, "# times too small") == approx(np.sqrt((1 + lag_one) / (1 - lag_one)), abs=0.05)


def test_drift_shows_in_the_order_written_and_a_wrong_curve_in_that_of_x():
    x = np.random.default_rng(2).permutation(300).astype(float)
    drifting = linear(fitted(LINE, x, 0.1 * x + autoregressive(0.8)))
    assert "in the order written" in message(drifting, "serial_correlation")
    bent = linear(fitted(LINE, x, (x / 50) ** 2 + autoregressive(0)))
    assert "in the order of x" in message(bent, "serial_correlation")


@pytest.mark.parametrize("count", [12, 100])
def test_white_noise_is_not_called_serially_correlated(count):
    """At 0.5 % a fit, two false alarms in 12 would come once in 600 sets of seeds."""
    x = np.arange(float(count))
    results = [linear(fitted(LINE, x, x + autoregressive(0, count, seed))) for seed in range(12)]
    assert sum("serial_correlation" in codes(result) for result in results) <= 1


@pytest.mark.parametrize("slope", [3, -3])
@pytest.mark.parametrize("u_x", [1.5, 2.5])
def test_attenuation_is_named_with_its_size(slope, u_x):
    """An unweighted slope is too small by the share that the errors have in the variance of x (Fuller 1987, 1.1)."""
    x = X + u_x * NOISE
    result = linear(fitted(LINE | {"weights": "none"}, x, slope * X, {"u": u_x}, {"u": 0.3}))
    share = u_x**2 / x.var()
    # To second order in the errors, which leaves a relative difference of the size of the share itself.
    assert number_in(message(result, "attenuation"), "f.b about # % too small") == approx(100 * share, rel=share)


@pytest.mark.parametrize(("weights", "u_x"), [("uncertainty", 1.5), ("none", 0.05)])
def test_attenuation_is_not_named_where_it_is_absent_or_slight(weights, u_x):
    study = fitted(LINE | {"weights": weights}, X + u_x * NOISE, 3 * X, {"u": u_x}, {"u": 0.3})
    assert "attenuation" not in codes(linear(study))


@pytest.mark.parametrize("count", [3, 4])
def test_few_points_draw_a_note_with_the_interval_from_their_scatter_alone(count):
    x, y = X[:count], 3 * X[:count] + 0.05 * NOISE[:count]
    result = linear(fitted(LINE, x, y, on_y={"u": 0.1}, outputs=["f.b"]))
    assert us(result) == approx(least_squares(powers(x), y, np.full(count, 0.1**2)).u[1:])
    half_width = stats.t.ppf(0.975, count - 2) * stats.linregress(x, y).stderr
    assert number_in(message(result, "few_points"), "± #") == approx(half_width, rel=0.005)
    assert [warning.severity for warning in result.warnings if warning.code == "few_points"] == ["note"]


@pytest.mark.parametrize(
    ("count", "size", "fit"),
    [(5, 0.05, {}), (3, 5, {}), (3, 0.05, {"scatter": "residual"}), (3, 0.05, {"scatter": "none"})],
    ids=["enough points", "a plain excess", "the scatter alone", "the errors alone"],
)
def test_few_points_is_for_stated_errors_that_stand_unchecked(count, size, fit):
    study = fitted(LINE | fit, X[:count], 3 * X[:count] + size * NOISE[:count], on_y={"u": 0.1})
    assert "few_points" not in codes(linear(study))


@pytest.mark.parametrize(("offset", "noise", "is_shared"), [(2.5, 0.05, True), (0.5, 0.25, False)])
def test_shared_errors_that_are_stated_too_small_are_told_from_noise(offset, noise, is_shared):
    day = np.repeat(np.arange(8), 5)
    offsets = np.array([1, -1, -1, 1, 1, -1, -1, 1])  # of unit size
    y = 2 + 3 * X + offset * offsets[day] + noise * NOISE
    errors = {"errors": {"noise": {"u": 0.05}, "day": {"u": 0.5, "per": ["day"]}}}
    result = linear(fitted(LINE, X, y, on_y=errors, day=day))
    assert "excess_scatter" in codes(result)
    assert ("shared_scatter" in codes(result)) is is_shared
    if is_shared:  # the factors that are tried lie a fifth apart
        assert number_in(message(result, "shared_scatter"), "about # times") == approx(offset / 0.5, rel=0.2)
