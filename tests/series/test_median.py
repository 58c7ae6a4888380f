"""The median's u, against order statistics in closed form and against NumPy. Data are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from curve_cases import along, codes, run, uncertainties, values
from pytest import approx
from scipy.special import ndtri

import mcuq


@pytest.mark.parametrize(
    ("rows", "u"),
    [
        (2, math.sqrt(1 / 2)),
        (3, math.sqrt(1 - math.sqrt(3) / math.pi)),
        (101, math.sqrt(math.pi / 2 / 101)),
        (2000, math.sqrt(math.pi / 2 / 2000)),
    ],
)
def test_equal_rows(rows, u):
    result = run("median(x)", x=along(np.ones(rows), u=1))
    assert result.get("r").recommended.u == approx(u, rel=0.02)
    assert ("noisy_median" in codes(result)) == (rows > 2)


@pytest.mark.parametrize(
    ("readings", "value", "u"), [([9, 1, 5], 5, 0.2), ([9, 1, 5, 30], 7, math.hypot(0.2, 0.1) / 2)]
)
def test_rows_far_apart_follow_the_middle(readings, value, u):
    result = run("median(x)", x=along(readings, u=[0.1, 0.3, 0.2, 0.4][: len(readings)]))
    assert (result.get("r").value, result.get("r").linear.u) == approx((value, u))
    assert codes(result) == {"unexplained_scatter"}


def test_a_shared_error_passes_whole_and_changes_no_order():
    x = along(np.ones(3), errors={"noise": {"u": 1}, "offset": {"u": 10, "per": []}})
    budget = {line.source: line.contribution for line in run("median(x)", x=x).get("r").linear.budget}
    assert budget == approx({"x.offset": 10, "x.noise": math.sqrt(1 - math.sqrt(3) / math.pi)}, rel=0.02)


@pytest.mark.parametrize("rows", [4, 15, 400])
@pytest.mark.parametrize("spread", [1, 5])
def test_noisy_rows_of_uneven_errors_agree_with_numpy_in_both_methods(rows, spread):
    random = np.random.default_rng(rows)
    readings = random.normal(0, spread, rows)
    u = random.uniform(0.5, 1.5, rows)
    moves = np.median(readings + u * random.standard_normal((10_000, rows)), axis=1) - np.median(readings)
    expected = np.sqrt(np.mean(moves**2)), moves.std()  # about the nominal value, and about the trials' own mean
    row = run("median(x)", 5000, x=along(readings, u=u.tolist())).get("r")
    assert row.value == approx(np.median(readings))
    assert (row.linear.u, row.monte_carlo.u) == approx(expected, rel=0.05)  # four standard errors


def test_the_linear_interval_covers_the_median_of_widely_spread_values():
    """Without the shift of the median's mean, u is too small by the fourth root of 2, and some 92 % are covered."""
    random = np.random.default_rng(1)
    true = random.normal(0, 10, (1000, 201))
    log = pd.DataFrame({"run": np.arange(true.size) // 201, "x": (true + random.standard_normal(true.shape)).ravel()})
    document = {
        "data": {"log": {"keys": ["run", "row"]}},
        "inputs": {"x": {"column": "x", "u": 1}},
        "outputs": {"r": {"expression": "median(x, by='run')"}},
    }
    result = mcuq.Study(document, data={"log": log}).run(monte_carlo=False, origin=False)
    scores = (values(result) - np.median(true, axis=1)) / uncertainties(result)
    assert np.mean(np.abs(scores) < 1.96) > 0.95 - math.sqrt(0.95 * 0.05 / len(true))


def test_repeated_readings_carry_their_noise_already_so_u_is_some_15_per_cent_high():
    """For normal readings, Σ p (1 - p) / (Σ f)² is 2π σ² / 3 n, against the π σ² / 2 n of their median."""
    rows = 20_000
    readings = ndtri((np.arange(rows) + 0.5) / rows)  # evenly placed, so that the errors do not shift their median
    (u,) = uncertainties(run("median(x)", x=along(readings, u=1)))
    assert u / math.sqrt(math.pi / 2 / rows) == approx(math.sqrt(4 / 3), rel=0.02)
