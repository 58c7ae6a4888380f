"""A simulated campaign estimates s from its own readings, so its ± is the predicted one times √(χ² / ν)."""

import numpy as np
import pandas as pd
import pytest
from plan_studies import plan_of
from scipy import stats

READINGS = [8.5, 7.4, 9.0, 10.7, 9.3]
OTHERS = [4.4, 3.9, 4.3, 5.2, 4.9]
GROUPS = pd.DataFrame({"g": list("aaaaabbb"), "n": range(8), "x": [*READINGS, 5.0, 5.9, 5.2]})


def budget_of(inputs, expression, target, options, campaigns=2000, data=None):
    plan = {"budget": {"target": {"y": target}, "options": options}}
    study = {"inputs": inputs, "outputs": {"y": {"expression": expression}}, "plan": plan}
    return plan_of(study | ({"data": data} if data else {}), campaigns=campaigns).budget


def table(folder, frame=GROUPS, name="runs"):
    frame.to_csv(folder / f"{name}.csv", index=False)
    return {name: {"file": str(folder / f"{name}.csv"), "keys": ["g", "n"]}}


def assert_follows_chi_square(row, dof):
    seen = row.simulated
    error = 3.3 / np.sqrt(seen.campaigns)  # of a share, over its standard deviation
    chance = stats.chi2.cdf(dof * (row.target / row.half_width) ** 2, dof)
    assert row.half_width == pytest.approx(stats.t.ppf(0.975, dof) * row.u)
    assert seen.within_target == pytest.approx(chance, abs=error * np.sqrt(chance * (1 - chance)) + 1 / seen.campaigns)
    assert seen.coverage_reported == pytest.approx(0.95, abs=error * np.sqrt(0.95 * 0.05))
    assert seen.u == pytest.approx(row.u, rel=error / np.sqrt(2))
    assert seen.verdict == "confirmed"


def test_type_a_readings_meet_a_target_as_often_as_chi_square_says():
    budget = budget_of({"x": {"readings": READINGS}}, "x", 1.3, {"more": {"average": ["x"], "cost": 1}})
    assert_follows_chi_square(budget.results[0], budget.purchases[0].count - 1)


def test_simultaneous_readings_are_one_estimate():
    inputs = {"a": {"readings": READINGS, "simultaneous": "t"}, "b": {"readings": OTHERS, "simultaneous": "t"}}
    budget = budget_of(inputs, "a - 2 * b", 0.35, {"more": {"average": ["a", "b"], "cost": 1}})
    assert_follows_chi_square(budget.results[0], budget.purchases[0].count - 1)


def test_each_group_of_readings_has_its_own_estimate(tmp_path):
    inputs = {"x": {"readings": "x", "per": ["g"]}}
    budget = budget_of(inputs, "x", 1.3, {"more": {"average": ["x"], "cost": 1}}, campaigns=500, data=table(tmp_path))
    fewest = budget.purchases[0].count
    for row, count in zip(budget.results, (fewest + 2, fewest), strict=True):
        assert_follows_chi_square(row, count - 1)


def test_repeats_among_the_runs_are_pooled_afresh(tmp_path):
    inputs = {"x": {"column": "x", "u": {"repeats": "x", "by": ["g"]}}}
    options = {"runs": {"runs": True, "cost": 1}}
    budget = budget_of(inputs, "mean(x, by='g')", 0.9, options, campaigns=200, data=table(tmp_path))
    assert budget.cost == len(GROUPS)
    assert_follows_chi_square(budget.results[1], 2 * len(GROUPS) - 2)


def test_a_stated_dof_and_an_earlier_study_of_repeats_are_not_estimated_again(tmp_path):
    inputs = {"x": {"value": 1, "u": {"repeats": "x", "by": ["g"]}}, "z": {"value": 0, "u": 1, "dof": 4}}
    options = {"meter": {"scale": {"z": 0.5}, "cost": 1}}
    (row,) = budget_of(inputs, "x + z", 3, options, campaigns=200, data=table(tmp_path)).results
    assert row.simulated.within_target == 1
    assert row.simulated.reported_half_width == pytest.approx(row.half_width)
