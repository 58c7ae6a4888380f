import itertools
import math

import numpy as np
import pandas as pd
import pytest
from plan_studies import Z, curve, plan_of

import mcuq
from mcuq import StudyError
from mcuq.methods.plan import search

OPTIONS = {
    "fair": {"scale": {"a": 0.5}, "cost": 31},
    "good": {"u": {"a": 0.05}, "cost": 97},
    "calibration": {"scale": {"c": 0.3}, "cost": 53},
    "more_a": {"average": ["a"], "cost": 7, "up_to": 5},
    "more_b": {"average": ["b"], "cost": 4.1, "up_to": 6},
}


def total(**budget):
    inputs = {"a": {"value": 1, "u": 0.4}, "b": {"value": 2, "u": 0.15}, "c": {"value": 5, "u": 0.2}}
    return {"inputs": inputs, "equations": {"y": "a + 2 * b + c"}, "plan": {"budget": {"options": OPTIONS, **budget}}}


def every_plan():
    """The cost and half-width of each plan of `total`, by hand."""
    meters, calibrations = [(0, 0.4), (31, 0.2), (97, 0.05)], [(0, 0.2), (53, 0.06)]
    for (first, a), (second, c), m, n in itertools.product(meters, calibrations, range(1, 6), range(1, 7)):
        yield first + second + 7 * (m - 1) + 4.1 * (n - 1), Z * math.sqrt(a**2 / m + 0.3**2 / n + c**2)


@pytest.mark.parametrize("target", [1.2, 0.8, 0.55, 0.45, 0.3])
def test_the_cheapest_plan_equals_brute_force(target):
    budget = plan_of(total(target={"y": target})).budget
    assert budget.met
    assert (budget.cost, budget.results[0].half_width) == pytest.approx(min(p for p in every_plan() if p[1] <= target))
    assert budget.cost == pytest.approx(sum(purchase.cost for purchase in budget.purchases))


@pytest.mark.parametrize("limit", [0, 40, 110])
def test_the_best_plan_for_a_cost_equals_brute_force(limit):
    budget = plan_of(total(max_cost=limit)).budget
    best = min((width, cost) for cost, width in every_plan() if cost <= limit)
    assert (budget.results[0].half_width, budget.cost) == pytest.approx(best)


@pytest.mark.parametrize("monotone", [True, False])
def test_the_search_equals_brute_force_on_random_problems(monotone):
    generator = np.random.default_rng(5)
    for _ in range(40):
        shape = generator.integers(2, 7, 3)
        prices, table = generator.uniform(0, 5, 3), generator.uniform(0.9, 3, shape)
        if monotone:
            table = 0.3 + sum(generator.uniform(0, 1) / (1 + level) for level in np.indices(shape))
        plans, boxes = list(np.ndindex(*shape)), [((0, 0, 0), tuple((shape - 1).tolist()))]
        found = next(search.cheapest(boxes, prices.dot, table.__getitem__, monotone), None)
        assert found == min((plan for plan in plans if table[plan] <= 1), key=prices.dot, default=None)
        found = search.best(boxes, prices.dot, table.__getitem__, monotone, 9)
        assert found == min((plan for plan in plans if prices.dot(plan) <= 9), key=table.__getitem__)


def test_every_target_is_met_and_one_may_be_relative():
    study = total(target={"y": "8 %", "b": 0.14})
    budget = plan_of(study).budget
    assert [row.target for row in budget.results] == pytest.approx([0.8, 0.14])
    assert all(row.half_width <= row.target for row in budget.results)
    assert {p.option: p.count for p in budget.purchases}["more_b"] == math.ceil((Z * 0.15 / 0.14) ** 2)


@pytest.mark.parametrize(
    ("budget", "words", "blamed"),
    [
        ({"target": {"y": 0.1}}, "Shared errors alone give ±0.118, which no repeats can pass: c", ("c",)),
        ({"target": {"y": 0.2}}, "What is left comes from b", ("b", "c")),
        ({"target": {"y": 0.3}, "max_cost": 50}, "No plan meets the target for 50: the cheapest that does costs", ()),
    ],
)
def test_a_target_that_cannot_be_met_names_what_blocks_it(budget, words, blamed):
    plan = plan_of(total(**budget))
    assert plan.budget.met is False
    assert words in plan.budget.message
    assert plan.budget.blocked_by == blamed
    assert "target_not_met" in [warning.code for warning in plan.warnings]


def mean_of_runs(target, **options):
    return mcuq.Study(
        data=pd.DataFrame({"y": [9.0, 10, 11, 10]}),
        inputs={"y": {"column": "y", "errors": {"noise": {"u": 1}, "zero": {"u": 0.1, "per": []}}}},
        equations={"m": "mean(y)"},
        plan={"budget": {"target": {"m": target}, "options": options}},
    )


def test_repeats_of_the_runs_average_the_noise_but_not_the_shared_error():
    budget = plan_of(mean_of_runs(0.4, more={"runs": True, "cost": 2})).budget
    repeats = math.ceil(1 / ((0.4 / Z) ** 2 - 0.01) / 4) - 1
    assert (budget.purchases[0].count, budget.cost) == (repeats, 8 * repeats)
    assert budget.results[0].u == pytest.approx(math.sqrt(0.01 + 1 / (4 * repeats + 4)))
    assert len(budget.run_sheet.rows) == 4 * repeats + 4


def test_a_new_instrument_does_not_improve_the_runs_already_made():
    more, meter = {"runs": True, "cost": 1, "up_to": 1}, {"scale": {"y.noise": 0.1}, "cost": 1}
    budget = plan_of(mean_of_runs(0.6, more=more, meter=meter)).budget
    assert budget.results[0].u == pytest.approx(math.sqrt(0.01 + (4 + 4 * 0.01) / 64))


def test_a_better_instrument_leaves_the_scatter_of_a_fit():
    x = np.repeat([-1.0, 1.0], 4)
    y = 3 + 2 * x + np.tile([0.5, -0.5], 4)
    options = {"meter": {"scale": {"y": 0.01}, "cost": 1}}
    budget = plan_of(curve(x=x, y=y, plan={"outputs": ["f.b"], "budget": {"max_cost": 1, "options": options}})).budget
    scatter = 8 * 0.25 / 6 - 0.1**2
    assert budget.results[0].u == pytest.approx(math.sqrt((scatter + 0.001**2) / 8))


def test_the_number_of_runs_comes_with_its_design():
    options = {"runs": {"runs": True, "cost": 1, "up_to": 70}}
    plan = plan_of(curve({}, plan={"budget": {"target": {"f.b": 0.0401}, "options": options}}))
    assert plan.budget.cost == math.ceil((Z * 0.1 / 0.0401) ** 2) == 24
    assert plan.design.points == (-1,) * 12 + (1,) * 12


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"average": ["y.zero"]}, "averaging does not lower it"),
        ({"scale": {"y.nose": 0.5}}, 'Did you mean "y.noise"'),
        ({"scale": {"y.noise": 0.5}, "runs": True}, "say what this buys"),
        ({}, "say what this buys"),
        ({"u": {"y.noise": "1 m"}}, "the error is in m"),
    ],
)
def test_a_bad_option_is_refused(option, words):
    with pytest.raises(StudyError) as refusal:
        plan_of(mean_of_runs(1, bad={"cost": 1, **option}))
    assert words in str(refusal.value)
    assert "plan.budget.options.bad" in str(refusal.value)


def test_a_result_of_zero_has_no_relative_uncertainty_to_lower():
    budget = {"max_cost": 9, "options": {"runs": {"runs": True, "cost": 1}}}
    with pytest.raises(StudyError, match=r"f\.b is 0, so it has no relative uncertainty"):
        plan_of(curve({}, y=np.ones(11), plan={"budget": budget}))
