"""Plans that cost the same, results that runs add to, and amounts in cycles or radians."""

import math

import pandas as pd
import pytest
from plan_studies import Z, plan_of
from scipy.stats import norm

import mcuq


def test_a_tie_in_cost_goes_to_the_narrowest_plan():
    options = {"n": {"average": ["N"], "cost": 10}, "b": {"average": ["B"], "cost": 10}}
    study = mcuq.Study(
        inputs={
            "N": {"value": 400, "counts": True},
            "B": {"value": 100, "counts": True},
            "e": {"value": 0.3, "u": 0.003},
        },
        outputs={"A": {"expression": "(N - B) / e"}},
        plan={"budget": {"target": {"A": 50}, "options": options}},
    )
    plans = [
        (10 * (n + b - 2), Z * math.sqrt((400 / n + 100 / b) / 0.09 + 100)) for n in range(1, 40) for b in range(1, 40)
    ]
    meeting = sorted(plan for plan in plans if plan[1] <= 50)
    tied = [width for cost, width in meeting if cost == meeting[0][0]]
    budget = plan_of(study).budget
    assert [purchase.count for purchase in budget.purchases] == [13, 6]
    assert [budget.results[0].half_width, *(50 * other.ratio for other in budget.alternatives)] == pytest.approx(tied)


def test_a_tie_between_instruments_goes_to_the_better_and_takes_nothing_needless():
    options = {
        "better": {"u": {"x": 0.1}, "cost": 5},
        "good": {"u": {"x": 0.2}, "cost": 5},
        "free": {"scale": {"z": 0.5}, "cost": 0},
    }
    study = mcuq.Study(
        inputs={"x": {"value": 1, "u": 1}, "z": {"value": 1, "u": 0.1}},
        outputs={"y": {"expression": "x + z"}},
        plan={"budget": {"target": {"y": 1}, "options": options}},
    )
    assert [purchase.option for purchase in plan_of(study).budget.purchases] == ["better"]


def weighings(expression, **plan):
    return mcuq.Study(
        data=pd.DataFrame({"m": [30.0, 50.0, 40.0]}),
        inputs={"m": {"column": "m", "u": 0.1}},
        outputs={"total": {"expression": expression}},
        plan=plan,
    )


@pytest.mark.parametrize(("target", "advises_runs"), [(0.2, False), ("0.01 %", True)])
def test_runs_are_advised_for_a_sum_only_where_they_help(target, advises_runs):
    budget = {"target": {"total": target}, "options": {"r": {"runs": True, "cost": 1, "up_to": 3}}}
    message = plan_of(weighings("sum(m)", budget=budget)).budget.message
    assert ("Allow more runs" in message) == advises_runs


@pytest.mark.parametrize(
    ("expression", "difference", "count"),
    [("sum(m)", 0.2, None), ("sum(m - 40)", 0.2, None), ("sum(m)", 1, 1), ("3 * mean(m)", 0.2, 6)],
)
def test_repeats_do_not_average_a_sum(expression, difference, count):
    """For the mean, 0.03 (1.96 + 0.842)² / 0.2² is 5.9."""
    plan = plan_of(weighings(expression, decisions={"k": {"output": "total", "resolve": difference}}))
    assert plan.decisions[0].results[0].repeats.count == count
    assert any("add to the sum" in notice.message for notice in plan.warnings) == (count is None)


def shaft(unit, shown, **plan):
    value = {"rad/s": 100, "rpm": 3000 / math.pi}[unit]
    inputs = {"w": {"value": value, "unit": unit, "u": "1 %"}}
    return mcuq.Study(inputs=inputs, outputs={"y": {"expression": "w", "unit": shown}}, plan=plan)


@pytest.mark.parametrize("unit", ["rad/s", "rpm"])
@pytest.mark.parametrize("shown", ["rad/s", "rpm"])
@pytest.mark.parametrize("limit", ["950 rpm", "950 turn/min", "5700 deg/s"])
def test_a_limit_converts_between_cycles_and_radians(unit, shown, limit):
    plan = plan_of(shaft(unit, shown, decisions={"k": {"output": "y", "above": limit}}))
    assert plan.decisions[0].results[0].probability_linear == pytest.approx(norm.cdf(100 - 950 * math.pi / 30))


def test_a_range_converts_too():
    plan = plan_of(shaft("rad/s", "rad/s", sweeps={"s": {"range": {"w": ["300 rpm", "600 rpm"]}, "points": 2}}))
    assert [point.value for point in plan.sweeps[0].results[0].points] == pytest.approx([10 * math.pi, 20 * math.pi])


def test_hertz_on_radians_draws_the_warning_of_a_run():
    plan = plan_of(shaft("rad/s", "rad/s", decisions={"k": {"output": "y", "above": "16 Hz"}}))
    assert "cycles_or_radians" in [notice.code for notice in plan.warnings]
