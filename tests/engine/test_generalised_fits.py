"""Fits on the full covariance of their points, against NumPy, SciPy and ISO/TS 28037. Other data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from fit_references import LINE, codes, fitted, least_squares, linear, poisson_decay, powers, simulated, us, values
from pytest import approx
from scipy import linalg, optimize

import mcuq

DAY = np.repeat([0, 1, 2, 3], [3, 6, 4, 5])
SAME_DAY = DAY[:, None] == DAY
X = np.linspace(1, 10, 18)
NOISE = np.random.default_rng(3).normal(size=18)
Y = 1 + 2 * X + 0.04 * NOISE + np.array([0.3, -0.5, 0.1, 0.4])[DAY]
BY_DAY = {"errors": {"noise": {"u": 0.05}, "day": {"u": 0.5, "per": ["day"]}}}
COVARIANCE = 0.05**2 * np.eye(18) + 0.5**2 * SAME_DAY
AS_STATED = {"scatter": "none"}
WITH_SUM = ["f.a", "f.b", "f.a + f.b"]


def covariance_of_line(result):
    """Of a and b, from the uncertainties of the outputs WITH_SUM."""
    of_a, of_b, of_sum = us(result) ** 2
    between = (of_sum - of_a - of_b) / 2
    return np.array([[of_a, between], [between, of_b]])


def check_line(result, expected, rel=1e-6):
    assert values(result)[:2] == approx(expected.parameters, rel=rel)
    assert covariance_of_line(result) == approx(expected.covariance, rel=rel)
    assert result.fits[0].chi_square.value == approx(expected.chi_square, rel=rel)


def test_errors_that_some_points_share_enter_the_weights():
    expected = least_squares(powers(X), Y, COVARIANCE)
    assert abs(np.polyfit(X, Y, 1)[0] - expected.parameters[1]) > expected.u[1]  # so the weights matter
    result = simulated(fitted(LINE | AS_STATED, X, Y, on_y=BY_DAY, outputs=WITH_SUM, day=DAY))
    check_line(result, expected)
    assert [row.monte_carlo.u for row in result.results] == approx(us(result), rel=4 / np.sqrt(2 * 4000))


def test_shared_errors_may_cross_each_other_and_reach_every_point():
    probe = np.arange(18) % 3
    errors = BY_DAY["errors"] | {"probe": {"u": 0.1, "per": ["probe"]}, "zero": {"u": 0.7, "per": []}}
    study = fitted(LINE | AS_STATED, X, Y, on_y={"errors": errors}, outputs=WITH_SUM, day=DAY, probe=probe)
    check_line(linear(study), least_squares(powers(X), Y, COVARIANCE + 0.1**2 * (probe[:, None] == probe) + 0.7**2))


def test_each_group_has_its_own_shared_errors():
    rig = np.arange(18) % 2
    fit = LINE | AS_STATED | {"by": ["rig"]}
    result = linear(fitted(fit, X, Y, on_y=BY_DAY, outputs=["f.b"], day=DAY, rig=rig))
    expected = [least_squares(powers(X[k::2]), Y[k::2], COVARIANCE[k::2, k::2]) for k in (0, 1)]
    assert values(result) == approx([line.parameters[1] for line in expected])
    assert us(result) == approx([line.u[1] for line in expected])
    assert result.fits[0].chi_square.value == approx(sum(line.chi_square for line in expected))


def test_a_nonlinear_curve_under_shared_errors():
    y = 20 * np.exp(-X / 4) + Y - 1 - 2 * X
    fit = {"formula": "A * exp(-x / tau)", "start": {"A": 15, "tau": 3}} | AS_STATED
    result = linear(fitted(fit, X, y, on_y=BY_DAY, day=DAY))
    expected, covariance = optimize.curve_fit(
        lambda x, a, tau: a * np.exp(-x / tau), X, y, [20, 4], COVARIANCE, absolute_sigma=True
    )
    assert values(result) == approx(expected, rel=1e-6)
    assert us(result) == approx(np.sqrt(np.diag(covariance)), rel=0.01)  # SciPy leaves out the terms in the residuals


def test_peelles_puzzle_gives_a_mean_between_its_two_readings():
    """1.0 and 1.5, each to 10 %, share a scale error of 20 %. Their covariance at the readings would give 0.88."""
    y = np.array([1.0, 1.5])
    puzzle = least_squares(np.ones((2, 1)), y, np.diag((0.1 * y) ** 2) + 0.2**2 * np.outer(y, y))
    assert puzzle.parameters == approx([0.88], abs=0.005)
    errors = {"noise": {"u": "10 %"}, "scale": {"u": "20 %", "per": []}}
    result = linear(fitted({"model": "polynomial", "degree": 0} | AS_STATED, [1, 2], y, on_y={"errors": errors}))
    assert values(result) == approx([1.25])
    assert us(result) == approx([1.25 * np.sqrt(0.1**2 / 2 + 0.2**2)])


def test_a_scale_error_for_each_day_is_taken_at_the_fitted_values():
    y = (1 + 2 * X) * (1 + 0.01 * NOISE) * np.array([1.04, 0.95, 1.02, 1.06])[DAY]
    curve = y
    for _ in range(30):
        expected = least_squares(powers(X), y, np.outer(curve, curve) * (0.01**2 * np.eye(18) + 0.05**2 * SAME_DAY))
        curve = powers(X) @ expected.parameters
    errors = {"noise": {"u": "1 %"}, "gain": {"u": "5 %", "per": ["day"]}}
    result = linear(fitted(LINE | AS_STATED, X, y, on_y={"errors": errors}, day=DAY))
    assert values(result) == approx(expected.parameters, rel=1e-5)
    assert result.fits[0].chi_square.value == approx(expected.chi_square, rel=1e-4)
    assert us(result) == approx(expected.u, rel=0.01)  # a gain acts on the readings, which differ from the curve


def test_the_example_of_iso_28037_with_covariances_of_y():
    """Clause 9."""
    x, y = np.arange(1.0, 11), np.array([1.3, 4.1, 6.9, 7.5, 10.2, 12.0, 14.5, 17.1, 19.5, 21.0])
    matrix = linalg.block_diag(np.eye(5) + 1, np.eye(5) + 4)
    result = linear(fitted(LINE, x, y, on_y={"covariance": matrix.tolist()}, outputs=WITH_SUM))
    check_line(result, least_squares(powers(x), y, matrix))
    assert values(result)[:2] == approx([-0.6456, 2.2014], abs=5e-5)
    assert result.fits[0].chi_square.value == approx(2.074, abs=5e-4)


def test_the_example_of_iso_28037_with_covariances_of_x_and_of_y():
    """Clause 10."""
    x = [50.4, 99.0, 149.9, 200.4, 248.5, 299.7, 349.1]
    y = [52.3, 97.8, 149.7, 200.1, 250.4, 300.9, 349.2]
    of_x = [
        [0.50, 0.00, 0.25, 0.00, 0.25, 0.00, 0.25],
        [0.00, 1.25, 1.00, 0.00, 0.00, 1.00, 1.00],
        [0.25, 1.00, 1.50, 0.00, 0.25, 1.00, 1.25],
        [0.00, 0.00, 0.00, 1.25, 1.00, 1.00, 1.00],
        [0.25, 0.00, 0.25, 1.00, 1.50, 1.00, 1.25],
        [0.00, 1.00, 1.00, 1.00, 1.00, 2.25, 2.00],
        [0.25, 1.00, 1.25, 1.00, 1.25, 2.00, 2.50],
    ]
    of_y = (4 * np.eye(7) + 1).tolist()
    result = linear(fitted(LINE, x, y, {"covariance": of_x}, {"covariance": of_y}))
    assert values(result) == approx([0.3424, 1.0012], abs=5e-5)
    assert us(result) == approx([2.0569, 0.0090], abs=5e-5)
    assert result.fits[0].chi_square.value == approx(1.772, abs=5e-4)


def test_a_matrix_gives_what_the_errors_behind_it_do():
    result = simulated(fitted(LINE | AS_STATED, X, Y, on_y={"covariance": COVARIANCE.tolist()}, outputs=WITH_SUM))
    check_line(result, least_squares(powers(X), Y, COVARIANCE))
    assert [row.monte_carlo.u for row in result.results] == approx(us(result), rel=4 / np.sqrt(2 * 4000))


def test_a_matrix_in_columns_follows_the_order_written_and_not_that_of_the_keys():
    names = [f"v{k}" for k in range(18)]
    table = pd.DataFrame({"run": np.random.default_rng(1).permutation(18), "x": X, "y": Y})
    study = mcuq.Study(
        {"data": {"runs": {"keys": ["run"]}}},
        data=table.join(pd.DataFrame(COVARIANCE, columns=names)),
        inputs={"x": {"column": "x"}, "y": {"column": "y", "covariance": {"columns": names}}},
        fits={"f": {"x": "x", "y": "y"} | LINE | AS_STATED},
        outputs=WITH_SUM,
    )
    check_line(linear(study), least_squares(powers(X), Y, COVARIANCE))


def test_a_matrix_may_have_a_table_and_a_unit_of_its_own():
    names = [f"v{k}" for k in range(18)]
    in_square_millimetres = pd.DataFrame(100 * COVARIANCE, columns=[f"{name} [mm^2]" for name in names])
    study = mcuq.Study(
        data={"runs": pd.DataFrame({"x": X, "y": Y}), "certificate": in_square_millimetres},
        inputs={
            "x": {"column": "x"},
            "y": {"column": "y", "unit": "cm", "covariance": {"columns": names, "data": "certificate"}},
        },
        fits={"f": {"x": "x", "y": "y"} | LINE | AS_STATED},
        outputs=WITH_SUM,
    )
    check_line(linear(study), least_squares(powers(X), Y, COVARIANCE))


def test_a_matrix_acts_outside_a_fit_and_beside_another_error():
    on_y = {"covariance": COVARIANCE.tolist(), "u": 0.2}
    assert us(linear(fitted(LINE, X, Y, on_y=on_y, outputs=["sum(y)"]))) == approx(
        [np.sqrt(COVARIANCE.sum() + 18 * 0.2**2)]
    )


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[1, 0], [0, 1]], "needs 3 rows of 3 numbers, but has 2 of 2"),
        ([], "needs 3 rows of 3 numbers"),
        ([[1, 0, 0], [0, 1], [0, 0, 1]], "needs 3 rows of 3 numbers"),
        ([[1, 0, 0], [0, 0, 0], [0, 0, 1]], "variances, which must be positive.*row 2"),
        ([[1, 0, 0], [0.5, 1, 0], [0, 0, 1]], "not symmetric"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive semidefinite"),
        ([[1, np.nan, 0], [np.nan, 1, 0], [0, 0, 1]], "number"),
        ({"columns": ["x", "y", "absent"]}, 'no column "absent"'),
    ],
)
def test_what_is_no_covariance_matrix_is_refused(matrix, cause):
    with pytest.raises(mcuq.StudyError, match=f"inputs.y.covariance.*{cause}"):
        fitted(LINE, X[:3], Y[:3], on_y={"covariance": matrix})


CURVES = [
    (LINE, lambda p, x: p[0] + p[1] * x, [1, 2]),
    ({"model": "polynomial", "degree": 2}, lambda p, x: p[0] + p[1] * x + p[2] * x**2, [1, 2, 0.3]),
    ({"formula": "a * exp(b * x)", "start": {"a": 1, "b": 0.1}}, lambda p, x: p[0] * np.exp(p[1] * x), [2, 0.3]),
]


@pytest.mark.filterwarnings("ignore:.*scipy.odr.*:DeprecationWarning")
@pytest.mark.parametrize(("fit", "curve", "truth"), CURVES, ids=["line", "parabola", "exponential"])
def test_errors_in_x_and_y_give_orthogonal_distance_regression(fit, curve, truth):
    """The errors are too small for the bias of that regression to be taken off."""
    odr = pytest.importorskip("scipy.odr", reason="this SciPy has no ODRPACK")
    u_x, u_y = np.linspace(0.02, 0.06, 18), np.linspace(0.2, 0.1, 18)
    x, y = X + u_x * NOISE[::-1], curve(truth, X) + u_y * NOISE
    reference = odr.ODR(odr.RealData(x, y, u_x, u_y), odr.Model(curve), truth, sstol=1e-14, partol=1e-14)
    reference.set_job(deriv=1)  # central differences
    expected = reference.run()
    u = np.sqrt(np.diag(expected.cov_beta))
    on_x, on_y = {"u": {"column": "u_x"}}, {"u": {"column": "u_y"}}
    result = linear(fitted(fit | AS_STATED, x, y, on_x, on_y, u_x=u_x, u_y=u_y))
    assert (values(result) - expected.beta) / u == approx(0, abs=1e-3)
    assert us(result) == approx(u, rel=0.01)  # ODRPACK leaves out the terms in the residuals
    assert result.fits[0].chi_square.value == approx(expected.sum_square, rel=1e-5)


BINS = np.arange(60.0)
COUNTS = np.random.default_rng(4).poisson(20 * np.exp(-BINS / 8) + 0.7)


def test_empty_bins_count_in_a_poisson_fit():
    assert (COUNTS == 0).sum() > 5
    fit = {"formula": "A * exp(-x / tau) + B", "start": {"A": 15, "tau": 10, "B": 1}} | AS_STATED
    result = simulated(fitted(fit, BINS, COUNTS, on_y={"counts": True}), 1000)
    expected = poisson_decay(BINS, COUNTS, [20, 8, 0.7])
    assert values(result) == approx(expected.parameters, rel=1e-5)
    assert us(result) == approx(expected.u, rel=1e-4)
    assert result.fits[0].chi_square.verdict == "consistent"
    assert result.results[0].monte_carlo.failed == 0
    assert "zero_uncertainty" not in codes(result)


def test_a_constant_rate_is_the_mean_count_with_its_empty_bins():
    counts = np.array([0, 2, 1, 0, 0, 3, 1, 0, 1, 2])
    result = simulated(
        fitted({"model": "polynomial", "degree": 0} | AS_STATED, BINS[:10], counts, on_y={"counts": True})
    )
    (row,) = result.results
    assert (row.value, row.linear.u) == approx((counts.mean(), np.sqrt(counts.sum()) / 10))
    assert row.monte_carlo.u == approx(row.linear.u, rel=0.06)  # four standard errors, for a skewed result


@pytest.mark.parametrize(
    ("y", "unit", "cause"),
    [([4, 2.5, 1], "", "whole number.*2.5.*row 2"), ([4, 2, -1], "", "from 0 up.*row 3"), ([4, 2, 1], "1/s", "plain")],
)
def test_what_is_no_count_is_refused(y, unit, cause):
    with pytest.raises(mcuq.StudyError, match=cause):
        fitted(LINE, X[:3], y, on_y={"counts": True, "unit": unit})


def test_the_classic_estimator_weighs_percent_errors_at_the_readings():
    y = (2 + 3 * X) * (1 + 0.15 * NOISE)
    expected = least_squares(powers(X), y, (0.1 * y) ** 2)
    birge_ratio = np.sqrt(expected.chi_square / 16)
    result = linear(fitted(LINE | {"estimator": "classic"}, X, y, on_y={"u": "10 %"}))
    assert values(result) == approx(expected.parameters)
    assert us(result) == approx(birge_ratio * expected.u)
    assert result.fits[0].chi_square.value == approx(expected.chi_square)
    # The stated errors have infinite degrees of freedom, and the excess over them has 16.
    assert [row.linear.dof for row in result.results] == approx([16 / (1 - birge_ratio**-2) ** 2] * 2)


def test_the_default_estimator_weighs_percent_errors_at_the_curve():
    y = curve = (2 + 3 * X) * (1 + 0.1 * NOISE)
    for _ in range(30):
        expected = least_squares(powers(X), y, (0.1 * curve) ** 2)
        curve = powers(X) @ expected.parameters
    check_line(linear(fitted(LINE | AS_STATED, X, y, on_y={"u": "10 %"}, outputs=WITH_SUM)), expected, rel=1e-4)


def test_the_classic_estimator_refuses_a_covariance_matrix():
    with pytest.raises(mcuq.StudyError, match="cannot weigh the points by the covariance matrix of y"):
        fitted(LINE | {"estimator": "classic"}, X[:3], [1, 2, 4], on_y={"covariance": (np.eye(3) + 1).tolist()})
