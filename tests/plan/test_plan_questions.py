"""Sweeps, the ranking of sources, and decisions."""

import math

import numpy as np
import pandas as pd
import pytest
from plan_studies import Z, plan_of
from scipy import optimize, stats

import mcuq
from mcuq import StudyError


def swept(equation, error, **sweep):
    inputs = {"x": {"value": 1, **error}, "k": {"value": 3, "u": 0.03}}
    return {"inputs": inputs, "equations": {"y": equation}, "plan": {"sweeps": {"s": sweep}}}


def test_errors_in_per_cent_follow_the_reading_and_exponents_magnify():
    study = swept("k * x^2", {"u": "1 % + 0.01"}, range={"x": [1, 4]}, points=4)
    for x, point in zip(range(1, 5), plan_of(study).sweeps[0].results[0].points, strict=True):
        own = 2 * (0.01 + 0.01 / x)
        assert (point.at, point.value) == ({"x": x}, pytest.approx(3 * x**2))
        assert point.relative_half_width == pytest.approx(Z * math.hypot(own, 0.01))
        assert point.magnification == pytest.approx({"x": 2, "k": 1})
        assert point.shares["x"] == pytest.approx(own**2 / (own**2 + 0.01**2))


def test_a_sweep_marks_where_the_linear_method_stops_being_valid():
    """The upper end of 1/x is 1/(x - zu), so the gap is about zu/x of the half-width."""
    study = swept("1 / x", {"u": 0.1}, range={"x": [0.5, 32]}, points=4, spacing="log")
    points = plan_of(study, trials=40_000).sweeps[0].results[0].points
    assert [point.linear_valid for point in points] == [False, False, True, True]
    ratio = Z * 0.1 / 0.5
    assert points[0].gap == pytest.approx(ratio * (1 + ratio), abs=0.04)


def test_a_grid_has_every_combination():
    points = plan_of(swept("k * x", {"u": 0.1}, range={"x": [1, 2], "k": [3, 5]}, points=2)).sweeps[0].results[0].points
    assert [point.value for point in points] == pytest.approx([3, 5, 6, 10])


def test_a_sweep_without_data_takes_typical_readings_and_temperatures_count_from_zero():
    study = {
        "data": {"runs": {"file": "not yet.csv"}},
        "inputs": {name: {"column": name, "unit": "degC", "u": 0.1} for name in ("hot", "cold")},
        "equations": {"rise": "hot - cold"},
        "plan": {"typical": {"cold": "293.15 K"}, "sweeps": {"s": {"range": {"hot": [25, 45]}, "points": 2}}},
    }
    first, last = plan_of(study).sweeps[0].results[0].points
    assert (first.value, last.value) == pytest.approx((5, 25))
    assert first.magnification["hot"] == pytest.approx(298.15 / 5)


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"range": {"x": [2, 2]}}, "plan.sweeps.s.range: the range of x is empty"),
        ({"range": {"y": [1, 2]}}, "Sweep an input"),
        ({"range": {"x": [0, 2]}, "spacing": "log"}, "above 0"),
        ({"range": {"x": [1, 2]}, "without": ["kk"]}, 'no source "kk"'),
    ],
)
def test_a_bad_sweep_names_its_cause(sweep, words):
    with pytest.raises(StudyError) as refusal:
        plan_of(swept("k * x", {"u": 0.1}, **sweep))
    assert words in str(refusal.value)


def test_with_no_plan_section_the_sources_are_ranked_above_their_floor():
    errors = {"noise": {"u": 0.8}, "gain": {"u": "3 %", "per": []}}
    data = pd.DataFrame({"y": [10.0] * 4})
    study = mcuq.Study(data=data, inputs={"y": {"column": "y", "errors": errors}}, equations={"m": "mean(y)"})
    (row,) = plan_of(study).what_if
    assert [(gain.source, gain.kind) for gain in row.sources] == [("y.noise", "per_run"), ("y.gain", "shared")]
    assert (row.u, row.floor_u, row.floor_half_width) == pytest.approx((0.5, 0.3, Z * 0.3))
    assert (row.sources[0].u_halved, row.sources[0].u_removed) == pytest.approx((math.hypot(0.2, 0.3), 0.3))


def test_removing_a_correlated_error_can_lose():
    study = mcuq.Study(
        inputs={"a": {"value": 2, "u": 1}, "b": {"value": 1, "u": 1}},
        correlations=[{"between": ["a", "b"], "r": 0.9}],
        equations={"d": "a - b"},
    )
    (row,) = plan_of(study).what_if
    assert (row.u, row.sources[0].u_halved, row.sources[0].u_removed) == pytest.approx((0.2**0.5, 0.35**0.5, 1))


def groups(decision, shared=0.0, noise=None, runs=1):
    data = pd.DataFrame({"g": np.repeat(["a", "b", "c"], runs), "y": np.repeat([10.0, 11, 9], runs)})
    errors = {"noise": noise or {"u": 1}, "zero": {"u": shared, "per": []}}
    study = mcuq.Study(
        data=data,
        inputs={"y": {"column": "y", "errors": errors}},
        equations={"m": "mean(y, by='g')"},
        plan={"decisions": {"d": decision}},
    )
    return plan_of(study, trials=40_000)


def test_the_probability_of_conformity_is_the_normal_integral():
    for row, mean in zip(
        groups({"output": "m", "above": 9, "below": 11.5}).decisions[0].results, (10, 11, 9), strict=True
    ):
        exact = stats.norm.cdf(11.5 - mean) - stats.norm.cdf(9 - mean)
        assert row.probability_linear == pytest.approx(exact)
        assert row.probability == pytest.approx(exact, abs=0.01)


def test_a_shared_error_cancels_when_groups_are_compared():
    rows = groups({"output": "m", "above": "at(m, g='a')", "best": "highest"}, shared=50).decisions[0].results
    assert [row.probability for row in rows] == pytest.approx([0, *stats.norm.cdf([0.5**0.5, -(0.5**0.5)])], abs=0.01)
    both = stats.multivariate_normal([-1, -2], [[2, 1], [1, 2]]).cdf([0, 0])
    assert rows[1].probability_best == pytest.approx(both, abs=0.01)
    assert sum(row.probability_best for row in rows) == pytest.approx(1)


@pytest.mark.parametrize(("difference", "power"), [(1, 0.8), (0.5, 0.9), (0.2, 0.95)])
def test_the_repeats_for_a_difference_of_means_equal_the_closed_form(difference, power):
    decision = {"output": "at(m, g='b')", "above": "at(m, g='a')", "resolve": difference, "power": power}
    repeats = groups(decision, shared=3).decisions[0].results[0].repeats
    exact = 2 * (Z + stats.norm.ppf(power)) ** 2 / difference**2
    assert (repeats.exact, repeats.count) == (pytest.approx(exact), math.ceil(exact))


def test_a_stated_dof_needs_the_repeats_of_a_t_test_with_just_that_dof():
    decision = {"output": "at(m, g='b') - at(m, g='a')", "resolve": 1.5}
    repeats = groups(decision, noise={"u": 1, "dof": 4}).decisions[0].results[0].repeats
    exact = optimize.brentq(lambda n: stats.nct.sf(stats.t.ppf(0.975, 4), 4, 1.5 * (n / 2) ** 0.5) - 0.8, 2, 50)
    assert repeats.count == math.ceil(exact) > math.ceil(repeats.exact)


def test_no_repeats_resolve_what_a_shared_error_hides():
    plan = groups({"output": "at(m, g='a')", "resolve": 1}, shared=0.5)
    repeats = plan.decisions[0].results[0].repeats
    assert (repeats.count, repeats.smallest) == (None, pytest.approx(0.5 * (Z + stats.norm.ppf(0.8))))
    assert "every repeat shares the error of y.zero" in plan.warnings[-1].message


@pytest.mark.parametrize(
    ("decision", "words"),
    [
        ({"output": "m"}, "ask something"),
        ({"output": "m", "above": 3, "below": 2}, "the range is empty"),
        ({"output": "at(m, g='a')", "best": "lowest"}, "nothing to choose from"),
        ({"output": "at(m, g='a')", "above": "m"}, "Choose one with at"),
        ({"output": "m", "resolve": 0}, "above 0"),
    ],
)
def test_a_bad_decision_names_its_cause(decision, words):
    with pytest.raises(StudyError, match=words):
        groups(decision)


def test_without_data_the_noise_of_a_column_is_no_floor():
    errors = {"noise": {"u": 0.4}, "zero": {"u": 0.3, "per": []}}
    study = {"inputs": {"y": {"column": "y", "errors": errors}}, "plan": {"typical": {"y": 5}}}
    (row,) = plan_of(study).what_if
    assert (row.value, row.u, row.floor_u) == pytest.approx((5, 0.5, 0.3))
