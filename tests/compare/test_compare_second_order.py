import math

import numpy as np
import pandas as pd
import pytest
from compare_cases import STANDARD, correlated, figures, only

import mcuq


def test_mass_calibration_has_the_standards_second_order_u(studies):
    (answer,) = only(mcuq.load(studies / "mass_calibration"), "second_order")
    assert answer.u == pytest.approx(0.074963, abs=5e-7)
    assert answer.interval == pytest.approx((1.234 - 1.959964 * 0.074963, 1.234 + 1.959964 * 0.074963), abs=2e-6)
    assert "rho_a (rectangular)" in answer.note


def test_end_gauge_gains_its_product_terms(studies):
    assert only(mcuq.load(studies / "end_gauge"), "second_order")[0].u == pytest.approx(33.807, abs=5e-4)


def test_a_square_at_zero_has_the_chi_square_moments():
    answer = figures("second_order", "x**2", x={"value": 0, "u": 3})
    assert (answer.estimate, answer.u, answer.bias, answer.note) == (
        0,
        pytest.approx(9 * math.sqrt(2)),
        pytest.approx(9),
        "",
    )


@pytest.mark.parametrize("r", [0, 0.9, -1])
@pytest.mark.parametrize("x", [0, 0.01, 0.05])
def test_comparison_loss_is_exact_for_correlated_normal_inputs(x, r):
    s = 0.005
    answer = figures(
        "second_order", "a**2 + b**2", a={"value": x, "u": s}, b={"value": 0, "u": s}, sections=correlated(r)
    )
    assert answer.u**2 == pytest.approx(4 * x**2 * s**2 + 4 * s**4 * (1 + r**2), rel=1e-9)
    assert answer.bias == pytest.approx(2 * s**2)


def test_third_derivatives_enter_as_the_gum_has_them():
    s, t = 0.3, 0.2  # every derivative of exp(a + b) is 1
    answer = figures("second_order", "exp(a + b)", a={"value": 0, "u": s}, b={"value": 0, "u": t})
    assert answer.u**2 == pytest.approx(s**2 + t**2 + 1.5 * (s**2 + t**2) ** 2, rel=1e-6)


def test_a_table_of_runs_costs_what_one_run_does():
    x = np.linspace(-2, 2, 500)
    inputs = {"x": {"column": "x", "u": 0.5}, "gain": {"value": 2, "u": 0.3}}
    found = only(mcuq.Study(inputs=inputs, equations={"y": "gain * x"}, data=pd.DataFrame({"x": x})), "second_order")
    assert [answer.u**2 for answer in found] == pytest.approx(1 + 0.09 * x**2 + 0.15**2)
    assert found[0].evaluations == 1 + 4 * 2 * 3


def test_errors_that_meet_in_a_group_are_never_moved_together():
    data = pd.DataFrame({"g": list("aabbb"), "x": 0.0})
    study = mcuq.Study(inputs={"x": {"column": "x", "u": 1}}, equations={"y": "sum(x, by='g')**2"}, data=data)
    assert [answer.u for answer in only(study, "second_order")] == pytest.approx([2 * math.sqrt(2), 3 * math.sqrt(2)])


def test_a_wide_output_is_declined_and_the_others_are_not():
    equations = {"wide": "mean(x)**2", "narrow": "at(x, row=1)**2"}
    study = mcuq.Study(
        inputs={"x": {"column": "x", "u": 1}}, equations=equations, data=pd.DataFrame({"x": [0.0] * 400})
    )
    wide, narrow = only(study, "second_order")
    assert (wide.u, wide.interval, narrow.u) == (None, None, pytest.approx(math.sqrt(2)))
    assert "more than 200 errors" in wide.reason


@pytest.mark.parametrize(
    ("expression", "reason"),
    [
        ("abs(x)", "corner"),
        ("where(x > 0.1, 1, 0)", "jump"),
        ("sqrt(x + 0.3)", "not finite"),
        ("sin(1.5 * x)", "negative"),
    ],
)
def test_it_declines_where_the_series_does_not_hold(expression, reason):
    answer = figures("second_order", expression, x=STANDARD)
    assert answer.u is None
    assert reason in answer.reason


@pytest.mark.slow
def test_on_swirl_it_is_nearer_to_sampling_than_first_order_is(studies):
    methods = "linear,second_order,sobol"
    comparison = mcuq.compare.compare_methods(mcuq.load(studies / "swirl"), methods=methods, trials=2**15)
    rows = [row.methods for row in comparison.results if row.output == "W_avg"]
    first, second = (np.mean([abs(row[name].distance.u) for row in rows]) for name in ("linear", "second_order"))
    assert second < first / 3
