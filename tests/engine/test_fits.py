"""Regressions against NumPy, SciPy and the textbook's closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import mcuq
from mcuq.backends import reference_evaluator
from mcuq.sources.feeds import RandomFeed

X = np.linspace(1, 4, 9)
NOISE = np.random.default_rng(7).normal(size=9)
Y = 2 + 3 * X + 0.2 * NOISE
DESIGN = np.vander(X, 2, increasing=True)
LINE, (SQUARES,) = np.linalg.lstsq(DESIGN, Y)[:2]
SPREAD = np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN)))


def fitted(fit, outputs=(), x=X, y=Y, on_x=None, on_y=None, **columns):
    return mcuq.Study(
        data=pd.DataFrame({"x": x, "y": y, **columns}),
        inputs={"x": {"column": "x", **(on_x or {})}, "y": {"column": "y", **(on_y or {})}},
        fits={"f": {"x": "x", "y": "y", **fit}},
        outputs=outputs,
    )


def linear(study):
    return study.run(monte_carlo=False, origin=False)


def us(result):
    return np.array([row.linear.u for row in result.results])


def codes(result):
    return {warning.code for warning in result.warnings}


S = np.sqrt(SQUARES / 7)


@pytest.mark.parametrize("weights", ["none", "uncertainty"])
@pytest.mark.parametrize(
    ("scatter", "u", "sd", "verdict"),
    [
        ("none", 0.02, 0.02, "too_large"),
        ("residual", 0.02, S, "too_large"),
        ("excess", 0.02, S, "too_large"),
        ("residual", 2, S, "too_small"),
        ("excess", 2, 2, "too_small"),
        ("excess", 1.1 * S, 1.1 * S, "consistent"),
    ],
)
def test_scatter_modes(weights, scatter, u, sd, verdict):
    study = fitted({"model": "line", "scatter": scatter, "weights": weights}, on_y={"u": u})
    result = study.with_changes({"settings": {"student_t": False}}).run(trials=40_000, seed=1, origin=False)
    assert [row.value for row in result.results] == approx(LINE)
    assert us(result) == approx(sd * SPREAD)
    assert [row.monte_carlo.u for row in result.results] == approx(sd * SPREAD, rel=0.02)
    test = result.fits[0].chi_square
    assert (test.value, test.p_above) == approx((SQUARES / u**2, stats.chi2.sf(SQUARES / u**2, 7)))
    assert test.verdict == verdict
    assert codes(result) & {"excess_scatter", "low_scatter"} == {
        "too_large": {"excess_scatter"}, "too_small": {"low_scatter"}, "consistent": set()
    }[verdict]  # fmt: skip


def test_a_shared_error_stays_out_of_the_weights_but_in_the_result():
    errors = {"noise": {"u": 1}, "gain": {"u": "30 %", "per": []}}
    result = linear(fitted({"model": "line", "scatter": "residual"}, on_y={"errors": errors}))
    assert [row.value for row in result.results] == approx(LINE)
    assert us(result) == approx(np.hypot(S * SPREAD, 0.3 * LINE))


@pytest.mark.parametrize("pool", [False, True])
def test_groups_of_unequal_size_may_pool_their_scatter(pool):
    group = np.array(list("ababababa"))
    result = linear(fitted({"model": "line", "by": ["group"], "pool": pool}, ["f.b"], group=group))
    own = [stats.linregress(X[group == name], Y[group == name]) for name in "ab"]
    levers = np.array([np.linalg.norm(X[group == name] - X[group == name].mean()) for name in "ab"])
    sd = np.array([fit.stderr for fit in own]) * levers
    assert [row.value for row in result.results] == approx([fit.slope for fit in own])
    assert us(result) == approx((np.sqrt(sd**2 @ [3, 2] / 5) if pool else sd) / levers)
    assert [row.linear.dof for row in result.results] == approx([5, 5] if pool else [3, 2])


def test_a_polynomial_far_from_zero_keeps_its_digits():
    y = (X - 2) ** 5 + 0.01 * NOISE
    near = linear(fitted({"model": "polynomial", "degree": 5}, y=y))
    coefficients, covariance = np.polyfit(X, y, 5, cov=True)
    assert [row.value for row in near.results] == approx(coefficients[::-1], rel=1e-8)
    assert us(near) == approx(np.sqrt(np.diag(covariance))[::-1], rel=1e-6)
    far = linear(fitted({"model": "polynomial", "degree": 5}, ["f(1e6 + 3)"], x=X + 1e6, y=y)).results[0]
    basis = 3.0 ** np.arange(5, -1, -1)
    assert (far.value, far.linear.u) == approx((basis @ coefficients, np.sqrt(basis @ covariance @ basis)), rel=1e-6)


def test_a_power_law_in_several_x():
    z = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5.0])
    y = 2 * X**0.8 * z**0.3 * np.exp(0.01 * NOISE)
    study = mcuq.Study(
        data=pd.DataFrame({"x": X, "z": z, "y": y}),
        inputs={name: {"column": name} for name in "xzy"},
        fits={"f": {"model": "power_law", "x": ["x", "z"], "y": "y"}},
    )
    expected = np.linalg.lstsq(np.log(np.c_[np.full(9, np.e), X, z]), np.log(y))[0]
    assert [row.value for row in linear(study).results] == approx([np.exp(expected[0]), *expected[1:]])


@pytest.mark.parametrize(
    ("fit", "curve", "derivative", "start"),
    [
        ({"model": "line"}, lambda x, a, b: a + b * x, lambda x, a, b: b, [1, 1]),
        (
            {"model": "polynomial", "degree": 2},
            lambda x, a, b, c: a + b * x + c * x * x,
            lambda x, a, b, c: b + 2 * c * x,
            [1, 1, 0],
        ),
        (
            {"formula": "a * exp(b * x)", "start": {"a": 1, "b": 1}},
            lambda x, a, b: a * np.exp(b * x),
            lambda x, a, b: a * b * np.exp(b * x),
            [4, 0.3],
        ),
        (
            {"model": "power_law", "space": "linear"},
            lambda x, a, b: a * x**b,
            lambda x, a, b: a * b * x ** (b - 1),
            [4, 1],
        ),
    ],
)
def test_every_classic_trial_is_a_refit_with_errors_in_x_and_y(fit, curve, derivative, start):
    study = fitted({**fit, "scatter": "none", "estimator": "classic"}, on_x={"u": 0.05}, on_y={"u": "2 %"})

    def refit(dx, dy):
        x, y = X + 0.05 * dx, Y * (1 + 0.02 * dy)
        ux = 0.05 * (x / X if fit.get("model") == "power_law" else 1)  # its feature is ln x

        def residuals(p):
            return (y - curve(x, *p)) / np.hypot(0.02 * Y, derivative(x, *p) * ux)

        return optimize.least_squares(residuals, start, "3-point", ftol=1e-15, xtol=1e-15, gtol=1e-15).x

    draws = study.program.sampler.draw(RandomFeed(1, 0), 5)
    expected = np.array([refit(dx, dy) for dx, dy in zip(draws["x"].T, draws["y"].T, strict=True)])
    assert approx(expected, rel=1e-5) == reference_evaluator(study.program.nodes).evaluate(draws).results.T
    steps = 0.01 * np.eye(18)
    jacobian = np.array([(refit(s[:9], s[9:]) - refit(-s[:9], -s[9:])) / 0.02 for s in steps])
    assert us(linear(study)) == approx(np.linalg.norm(jacobian, axis=0), rel=1e-4)


@pytest.mark.parametrize(
    "fit",
    [
        {"model": "line"},
        {"model": "power_law"},
        {"model": "polynomial", "degree": 3},
        {"model": "line", "space": "log"},
        {"formula": "a * x / (k + x)", "start": {"a": 30, "k": 5}},
    ],
)
def test_average_and_invert_follow_the_curve(fit):
    study = fitted(fit, ["average(f, 1.5, 3.5)", "invert(f, f(2.2))", "invert(f, 9)", "f(nominal(invert(f, 9)))"])
    average, back, inverse, forward = linear(study).results

    def curve(x):
        return study.program.scope.read(f"f({x!r})").nominal[0]

    assert average.value == approx(integrate.fixed_quad(np.vectorize(lambda x: curve(float(x))), 1.5, 3.5, n=15)[0] / 2)
    assert (back.value, back.linear.u, forward.value) == approx((2.2, 0, 9), abs=1e-10)
    slope = (curve(inverse.value + 1e-5) - curve(inverse.value - 1e-5)) / 2e-5
    assert inverse.linear.u == approx(forward.linear.u / slope, rel=1e-6)


def test_the_mean_of_one_over_x():
    row = linear(fitted({"model": "power_law"}, ["average(f, 1, 4)"], y=1 / X)).results[0]
    assert row.value == approx(np.log(4) / 3)


def test_a_prediction_band_is_the_textbook_one():
    result = fitted({"model": "line", "band": "prediction"}, ["f(3)"]).run(trials=400_000, seed=1, origin=False)
    row = result.results[0]
    half = stats.t.ppf(0.975, 7) * S * np.sqrt(1 + 1 / 9 + (3 - X.mean()) ** 2 / (9 * X.var()))
    assert row.linear.interval == approx(LINE @ [1, 3] + np.array([-half, half]))
    assert row.monte_carlo.interval == approx(row.linear.interval, abs=0.015 * half)


def test_a_formula_s_parameters_take_the_units_of_the_data():
    fit = {"formula": "Vm * x / (K + x)", "start": {"Vm": 30, "K": 5}}
    plain = linear(fitted(fit)).results
    result = linear(fitted(fit, on_x={"unit": "mmol/L"}, on_y={"unit": "mg/min"})).results
    assert [row.unit for row in result] == ["mg/min", "mmol/L"]
    assert [row.value for row in result] == approx([row.value for row in plain])


def test_an_intercept_at_absolute_zero_is_pointed_out():
    kelvin = linear(fitted({"model": "line"}, on_x={"unit": "degC"}))
    assert kelvin.get("f.a").value == approx(LINE @ [1, -273.15])
    assert "absolute_temperature" in codes(kelvin)
    assert linear(fitted({"model": "line", "x_unit": "degC"}, on_x={"unit": "degC"})).get("f.a").value == approx(
        LINE[0]
    )


def test_diagnostics_appear_only_where_they_apply():
    assert codes(linear(fitted({"model": "line"}, ["f(3)"]))) == set()
    assert codes(linear(fitted({"model": "line"}, ["f(5)"]))) == {"extrapolation"}
    assert codes(linear(fitted({"model": "line"}, x=X + 100))) == {"collinear_parameters"}
    assert codes(linear(fitted({"model": "line"}, x=X[:4] - 2, y=Y[:4]))) == {"few_dof"}
    (outlier,) = linear(fitted({"model": "line"}, y=Y + 3 * (np.arange(9) == 5))).warnings
    assert (outlier.code, "row 6" in outlier.message) == ("outlier", True)


@pytest.mark.parametrize(
    ("fit", "columns", "message"),
    [
        ({"model": "line"}, {"x": X[:2], "y": Y[:2]}, "too few points"),
        ({"model": "line"}, {"x": np.ones(9)}, "do not determine"),
        ({"model": "power_law"}, {"x": X - 1}, "not positive for row 1"),
        ({"formula": "a * b * x", "start": {"a": 1, "b": 1}}, {}, "no single minimum"),
        ({"formula": "a * x + b", "start": {"a": 1}}, {}, "give it a start"),
        ({"model": "line", "weights": "uncertainty"}, {}, "needs an error on every point"),
        ({"formula": "a * (x - 20)", "start": {"a": 1}}, {"on_x": {"unit": "degC"}}, "do not fit together"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(fit, columns, message):
    with pytest.raises(mcuq.StudyError, match=message):
        fitted(fit, **columns)


def test_a_reference_that_is_subtracted_from_every_point_is_shared():
    def study(y):
        return mcuq.Study(
            data={"runs": pd.DataFrame({"x": X, "y": Y}), "rest": pd.DataFrame({"z": np.zeros(4)})},
            inputs={"x": {"column": "x"}, "y": {"column": "y"}, "z": {"column": "z", "u": 2}},
            fits={"f": {"model": "line", "x": "x", "y": y}},
        )

    assert us(linear(study("y - mean(z)"))) == approx(np.hypot(S * SPREAD, [1, 0]))
    assert us(linear(study("y - at(z, row=1)"))) == approx(np.hypot(S * SPREAD, [2, 0]))


def test_one_draw_of_a_source_can_be_shared_and_the_others_not():
    fit = {"model": "line", "y": "y - at(y, row=1)", "scatter": "residual", "weights": "none"}
    moved = np.linalg.pinv(DESIGN) @ (np.eye(9)[0] - 1)
    assert us(linear(fitted(fit, on_y={"u": 0.5}))) == approx(np.hypot(S * SPREAD, 0.5 * moved))


@pytest.mark.parametrize("scatter", ["excess", "residual"])
def test_scatter_on_x_and_y_does_not_tilt_the_refits(scatter):
    x, y = np.arange(100) + 8 * np.random.default_rng(1).normal(size=(2, 100))
    study = fitted({"model": "line", "scatter": scatter}, ["f.b"], x, y, {"u": 2}, {"u": 2})
    row = study.run(trials=10_000, seed=1, origin=False).results[0]
    assert row.monte_carlo.mean == approx(row.value, abs=0.1 * row.linear.u)


def test_excess_scatter_that_the_weights_lay_on_x_is_pointed_out():
    x = np.arange(100.0)
    y = x + 8 * np.tile([1, -1, -1, 1], 25)
    assert "scatter_direction" in codes(linear(fitted({"model": "line"}, x=x, y=y, on_x={"u": 0.01})))
    assert "scatter_direction" not in codes(linear(fitted({"model": "line"}, (), x, y, {"u": 0.01}, {"u": 1})))


def test_a_new_reading_is_as_uncertain_as_the_points_near_it_and_has_its_own_draw():
    x = np.arange(1.0, 10) ** 3
    outputs = ["f(1)", "f(500)", "f(500) - f(501)", "f(500) - f(500)"]
    bands = [
        us(linear(fitted({"model": "line", "scatter": "none", "band": band}, outputs, x, 2 * x, on_y={"u": "1 %"})))
        for band in ("prediction", "confidence")
    ]
    assert np.sqrt(bands[0] ** 2 - bands[1] ** 2) == approx([0.02, 10, np.hypot(10, 10.02), 0])


def test_an_amplitude_is_not_put_on_the_celsius_scale():
    fit = {"formula": "rest + A * exp(-x / tau)", "start": {"rest": 25, "A": 150, "tau": 1}}
    result = linear(fitted(fit, y=20 + 200 * np.exp(-X / 2), on_y={"unit": "degC"}))
    assert [(row.value, row.unit) for row in result.results[:2]] == [(approx(20), "degC"), (approx(200), "K")]


@pytest.mark.parametrize("even", [True, False])
def test_excess_scatter_of_another_pattern_than_the_errors_is_pointed_out(even):
    x = np.geomspace(1, 100, 40)
    y = 5 * x + np.random.default_rng(2).normal(size=40) * (1 if even else 0.1 * x)
    assert ("scatter_shape" in codes(linear(fitted({"model": "line"}, x=x, y=y, on_y={"u": "0.1 %"})))) == even
