"""A plan agrees with the run that follows it. All data are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import mcuq
from mcuq import StudyError

Z = stats.norm.ppf(0.975)
Z_POWER = Z + stats.norm.ppf(0.8)


def plan_of(plan, trials=1024, campaigns=0, **study):
    return mcuq.make_plan(mcuq.Study(plan=plan, **study), seed=1, workers=1, campaigns=campaigns, trials=trials)


def budget_of(target, options, campaigns=0, **study):
    return plan_of({"budget": {"target": target, "options": options}}, campaigns=campaigns, **study).budget


def decided(decision, plan=None, **study):
    return plan_of({"decisions": {"d": decision}, **(plan or {})}, **study).decisions[0].results


def run_of(**study):
    """The value, u and half-width of each result of a run."""
    rows = mcuq.Study(**study).run(monte_carlo=False).to_dict()["results"]
    return [(row["value"], row["linear"]["u"], row["linear"]["k"] * row["linear"]["u"]) for row in rows]


def codes(plan):
    return [warning.code for warning in plan.warnings]


def sample_with(mean, deviation, count):
    """Readings that have just this mean and standard deviation."""
    steps = np.arange(count) - (count - 1) / 2
    return (mean + deviation * steps / steps.std(ddof=1)).tolist()


# Budgets


def test_further_readings_join_those_made():
    budget = budget_of({"x": 0.2}, {"more": {"average": ["x"], "cost": 10}}, inputs={"x": {"readings": [9, 11] * 5}})
    assert (budget.purchases[0].count, budget.cost) == (110, 1000)
    assert budget.results[0].half_width == approx(stats.t.ppf(0.975, 109) * math.sqrt(10 / 9 / 110))


def test_each_group_of_readings_gets_the_further_ones():
    data = pd.DataFrame({"g": ["a"] * 3 + ["b"] * 6, "x": sample_with(1, 1, 3) + sample_with(2, 2, 6)})
    options = {"more": {"average": ["x"], "cost": 1, "up_to": 30}}
    budget = budget_of({"x": 1}, options, data=data, inputs={"x": {"readings": "x", "per": ["g"]}})
    count = next(n for n in range(6, 99) if stats.t.ppf(0.975, n - 1) * 2 / math.sqrt(n) <= 1)
    assert budget.cost == count - 6
    assert [row.u for row in budget.results] == approx([1 / math.sqrt(count - 3), 2 / math.sqrt(count)])


def test_two_options_for_readings_of_one_source_add_up():
    options = {name: {"average": ["x"], "cost": 1, "up_to": 5} for name in ("monday", "tuesday")}
    budget = budget_of({"x": 0.5}, options, inputs={"x": {"value": 1, "u": 1}})
    assert (budget.met, budget.results[0].u) == (False, approx(1 / 3))


def test_simultaneous_readings_are_extended_together():
    inputs = {"a": {"readings": [1, 2, 4], "simultaneous": "s"}, "b": {"readings": [2, 5, 6], "simultaneous": "s"}}
    study = {"inputs": inputs, "equations": {"y": "a + b"}}
    with pytest.raises(StudyError, match="read together"):
        budget_of({"y": 3}, {"more": {"average": ["a"], "cost": 1}}, **study)
    budget = budget_of({"y": 3}, {"more": {"average": ["a", "b"], "cost": 1}}, **study)
    count = budget.purchases[0].count
    half_width = stats.t.ppf(0.975, count - 1) * np.std([3, 7, 10], ddof=1) / math.sqrt(count)
    assert budget.results[0].half_width == approx(half_width)


def test_the_mean_of_many_bounded_errors_is_simulated_as_nearly_normal():
    options = {"more": {"average": ["x"], "cost": 1, "up_to": 40}}
    (row,) = budget_of({"x": 0.25}, options, campaigns=3000, inputs={"x": {"value": 1, "half_width": 1}}).results
    assert row.simulated.half_width == approx(row.half_width, rel=0.06)  # one rectangular error gives 16 % less


def test_a_new_instrument_has_its_own_degrees_of_freedom():
    options = {"good": {"u": {"x": 0.2}, "cost": 100}, "best": {"u": {"x": 0.1}, "cost": 1000}}
    inputs = {"x": {"value": 10, "u": 1, "dof": 2}}
    budget = budget_of({"x": 0.5}, options, inputs=inputs)
    assert (budget.cost, budget.results[0].half_width) == (100, approx(Z * 0.2))
    options["good"]["dof"] = 3
    assert budget_of({"x": 0.5}, options, inputs=inputs).cost == 1000


def test_runs_made_keep_their_dof_beside_those_of_a_new_instrument():
    options = {"more": {"runs": True, "cost": 1, "up_to": 1}, "meter": {"u": {"y": 0.5}, "cost": 1}}
    inputs = {"y": {"column": "y", "u": 1, "dof": 3}}
    study = {"data": pd.DataFrame({"y": [9.0, 11]}), "inputs": inputs, "equations": {"m": "mean(y)"}}
    (row,) = budget_of({"m": 0.01}, options, campaigns=20, **study).results
    old, new = 2 / 16, 2 * 0.25 / 16
    assert row.half_width == approx(stats.t.ppf(0.975, 3 * ((old + new) / old) ** 2) * math.sqrt(old + new))


@pytest.mark.parametrize("error", [{"readings": "y"}, {"column": "y", "u": {"repeats": "y"}}])
def test_repeats_of_the_runs_keep_the_measured_deviation(error):
    data = pd.DataFrame({"y": sample_with(5, 1, 3), "x": [1.0, 2, 3]})
    study = {"data": data, "inputs": {"y": error, "x": {"column": "x"}}, "equations": {"m": "mean(y + 0 * x)"}}
    budget = budget_of({"m": 0.6}, {"more": {"runs": True, "cost": 1, "up_to": 9}}, **study)
    count = next(n for n in range(3, 99, 3) if stats.t.ppf(0.975, n - 1) / math.sqrt(n) <= 0.6)
    assert (budget.cost, budget.results[0].u) == (count - 3, approx(1 / math.sqrt(count)))


def test_the_search_allows_for_an_interval_that_widens_as_the_dof_fall():
    """With b averaged away the half-width is t(2) = 4.30, which is more than with a few readings of it."""
    inputs = {"a": {"value": 1, "u": 1, "dof": 2}, "b": {"value": 1, "u": 2}}
    budget = budget_of({"y": 3.4}, {"more": {"average": ["b"], "cost": 1}}, inputs=inputs, equations={"y": "a + b"})
    widths = {n: stats.t.ppf(0.975, 2 * (1 + 4 / n) ** 2) * math.sqrt(1 + 4 / n) for n in range(1, 101)}
    assert budget.met
    assert budget.purchases[0].count == min(n for n, width in widths.items() if width <= 3.4)


def test_a_percentage_of_a_temperature_is_of_its_number_everywhere():
    budget = {"target": {"T": "2 %"}, "options": {"more": {"average": ["T"], "cost": 10}}}
    plan = plan_of(
        {"budget": budget, "decisions": {"d": {"output": "T", "above": 20, "resolve": "2 %"}}},
        inputs={"T": {"value": 25, "unit": "degC", "u": "4 %"}},
    )
    assert (plan.budget.results[0].target, plan.budget.cost) == (approx(0.5), 150)
    assert plan.decisions[0].results[0].repeats.difference == approx(0.5)


@pytest.mark.parametrize(
    ("unit", "amount"),
    [("degF", "2 %"), ("degF", "1 K"), ("K", "1 degF"), ("", "500 ppm"), ("mm", "1 % + 20 um"), ("V", "1 V or 1 %")],
)
def test_a_target_is_read_as_an_uncertainty_is(unit, amount):
    inputs = {"x": {"value": 40, "unit": unit, "u": amount}}
    (row,) = budget_of({"x": amount}, {"meter": {"scale": {"x": 0.5}, "cost": 1}}, inputs=inputs).results
    assert row.target == approx(run_of(inputs=inputs)[0][1])


@pytest.mark.parametrize(("target", "words"), [("2 %", "x is 0"), ("2 s", "is in s, but should be in degC")])
def test_a_target_that_has_no_size_is_refused(target, words):
    inputs = {"x": {"value": 0, "unit": "degC", "u": 1}}
    with pytest.raises(StudyError, match=words):
        budget_of({"x": target}, {"more": {"average": ["x"], "cost": 1}}, inputs=inputs)


def test_a_target_in_the_unit_of_a_percentage_is_in_points():
    inputs = {"x": {"value": 40, "unit": "%", "u": 1}}
    assert budget_of({"x": "3 %"}, {"m": {"scale": {"x": 0.5}, "cost": 1}}, inputs=inputs).results[0].target == approx(
        3
    )


# Sweeps


def swept(name, ends, trials=1024, **study):
    return plan_of({"sweeps": {"s": {"range": {name: ends}, "points": 2}}}, trials=trials, **study)


def test_a_swept_lognormal_has_its_median_at_the_value():
    inputs = {"a": {"value": 50, "dist": "lognormal", "parameters": {"sigma": 0.3}}}
    for point in swept("a", [5, 50], trials=2**14, inputs=inputs).sweeps[0].results[0].points:
        assert point.monte_carlo_interval == approx(point.at["a"] * np.exp([-Z * 0.3, Z * 0.3]), rel=2e-3)


def test_a_swept_lognormal_without_a_value_grows_in_proportion():
    inputs = {"a": {"dist": "lognormal", "parameters": {"mu": 4, "sigma": 0.3}}}
    for point in swept("a", [5, 50], trials=2**14, inputs=inputs).sweeps[0].results[0].points:
        median = point.at["a"] * math.exp(-(0.3**2) / 2)
        assert point.monte_carlo_interval == approx(median * np.exp([-Z * 0.3, Z * 0.3]), rel=2e-3)


def test_a_sweep_keeps_the_limits_of_a_value():
    inputs = {"b": {"value": 1, "u": 1, "dist": "truncated_normal", "limits": [0.05, 10]}}
    for point in swept("b", [0.1, 1], trials=2**14, inputs=inputs).sweeps[0].results[0].points:
        b = point.at["b"]
        assert point.monte_carlo_interval == approx(stats.truncnorm(0.05 - b, 10 - b, b).interval(0.95), abs=3e-3)
    with pytest.raises(StudyError, match="outside the limits of b"):
        swept("b", [1, 20], inputs=inputs)


@pytest.mark.parametrize("kind", [{"unit": "delta_degC"}, {"unit": "degC", "temperature": "difference"}])
def test_a_range_of_a_temperature_difference_has_no_offset(kind):
    plan = swept("rise", ["5 degC", "18 degF"], inputs={"rise": {"value": 3, "u": "1 %", **kind}})
    assert [(point.value, point.u) for point in plan.sweeps[0].results[0].points] == [
        approx((5, 0.05)),
        approx((10, 0.1)),
    ]


def test_each_sweep_gives_its_own_warning():
    sweep = {"range": {"T": [300, 3000]}, "points": 2}
    plan = plan_of(
        {"sweeps": {"ab": sweep, "a": sweep}},
        inputs={"T": {"value": 300, "unit": "K", "u": 1}},
        equations={"viscosity": "air.viscosity(T)"},
    )
    places = [warning.message.split(":")[0] for warning in plan.warnings if warning.code == "outside_validity"]
    assert places == ["plan.sweeps.ab", "plan.sweeps.a"]


def test_a_plan_gives_the_warnings_of_the_study():
    inputs = {"a": {"value": 1, "u": 0.1, "dof": 4}, "b": {"value": 2, "u": 0.1, "dof": 20}}
    plan = plan_of({}, inputs=inputs, correlations=[{"between": ["a", "b"], "r": 0.5}], equations={"s": "a + b"})
    assert codes(plan).count("correlated_dof") == 1


# Decisions


@pytest.mark.parametrize(
    ("value", "limit"), [(77.3, "-195.65 degC"), (77.3, "-320.17 degF"), (300, "27.05 degC"), (5, "5.2 degC")]
)
def test_a_limit_in_degrees_on_kelvins_is_of_the_nearer_kind(value, limit):
    decisions = {"below": {"output": "T", "below": limit}, "above": {"output": "T", "above": limit}}
    plan = plan_of({"decisions": decisions}, trials=4000, inputs={"T": {"value": value, "unit": "K", "u": 0.2}})
    for decision, chance in zip(plan.decisions, stats.norm.cdf([1, -1]), strict=True):
        assert decision.results[0].probability_linear == approx(chance)
        assert decision.results[0].probability == approx(chance, abs=0.025)
    assert "temperature_guessed" in codes(plan)


def test_a_rival_in_kelvins_is_compared_as_an_equation_would():
    inputs = {"T": {"value": -195.85, "unit": "degC", "u": 0.2}, "boiling": "77.5 K", "rise": "3 delta_degC"}
    assert decided({"output": "T", "below": "boiling"}, inputs=inputs)[0].probability_linear == approx(
        stats.norm.cdf(1)
    )
    for difference in ("rise", "3 delta_degC"):
        with pytest.raises(StudyError, match="difference"):
            decided({"output": "T", "below": difference}, inputs=inputs)


def test_a_result_between_two_uncertain_limits():
    """Three like errors fall in each of their six orders equally often."""
    inputs = {name: {"value": 1, "u": 1} for name in "abc"}
    (row,) = decided({"output": "b", "above": "a", "below": "c"}, inputs=inputs)
    assert row.probability_linear == approx(1 / 6, abs=1e-4)


@pytest.mark.parametrize("errors", [{}, {"cal": {"u": 0.3, "per": []}}])
def test_the_best_row_is_resolved_against_its_rival(errors):
    rows = decided(
        {"output": "m", "best": "lowest", "resolve": 0.5},
        data=pd.DataFrame({"config": list("aabb"), "y": [10, 10, 10.5, 10.5]}),
        inputs={"y": {"column": "y", "u": 1, "errors": errors}},
        equations={"m": "mean(y, by='config')"},
    )
    assert [(row.repeats.count, row.repeats.exact) for row in rows] == [(32, approx((Z_POWER / 0.5) ** 2))] * 2


def test_each_row_meets_the_best_of_the_others():
    inputs = {"y": {"value": {"c": 1, "a": 3, "b": 2}, "along": "g", "u": [3, 1, 2]}}
    rows = decided({"output": "y", "best": "highest", "resolve": 1}, {"repeatable": ["y"]}, inputs=inputs)
    variances = {"a": 1 + 4, "b": 4 + 1, "c": 9 + 1}
    assert {row.key["g"]: row.repeats.exact / Z_POWER**2 for row in rows} == approx(variances)


def test_the_smallest_difference_allows_for_the_dof_of_a_shared_error():
    (row,) = decided({"output": "x", "resolve": 3}, inputs={"x": {"value": 1, "u": 1, "dof": 3}})
    assert row.repeats.count is None
    assert stats.nct.sf(stats.t.ppf(0.975, 3), 3, row.repeats.smallest) == approx(0.8)


# Powers. Each design gives its study, and the share of simulated experiments with n times the runs that find 1.

EXPERIMENTS = 40_000
THREE = sample_with(0, 1, 3)


def found(estimate, u, dof):
    return np.mean(estimate > stats.t.ppf(0.975, dof) * u)


def one_sample(generator, n):
    readings = generator.normal(1, 1, (EXPERIMENTS, 3 * n))
    return found(readings.mean(axis=1), stats.sem(readings, axis=1), 3 * n - 1)


def two_samples(generator, n):
    a, b = generator.normal(0, 1, (2, EXPERIMENTS, 3 * n))
    test = stats.ttest_ind(a + 1, b, axis=1)
    return np.mean((test.pvalue < 0.05) & (test.statistic > 0))


def known_sigma(generator, n):
    a, b = generator.normal(0, 1, (2, EXPERIMENTS, 3 * n)).mean(axis=2)
    return found(a + 1 - b, math.sqrt(2 / (3 * n)), np.inf)


def stated_dof(generator, n):
    a, b = generator.normal(0, 1, (2, EXPERIMENTS, 3 * n)).mean(axis=2)
    earlier_s = generator.normal(0, 1, (EXPERIMENTS, 5)).std(axis=1, ddof=1)
    return found(a + 1 - b, earlier_s * math.sqrt(2 / (3 * n)), 4)


def slope(generator, n):
    x = np.tile([-1.0, 0, 1], n)
    y = x[:, None] + generator.normal(0, 1, (3 * n, EXPERIMENTS))
    (b, _), squares, *_ = np.polyfit(x, y, 1, full=True)
    return found(b, np.sqrt(squares / (3 * n - 2) / (x @ x)), 3 * n - 2)


def two_groups(**error):
    return {
        "data": pd.DataFrame({"g": list("aaabbb"), "y": THREE * 2}),
        "inputs": {"y": {"column": "y", **error}},
        "equations": {"m": "mean(y, by='g')", "d": "at(m, g='a') - at(m, g='b')"},
    }


LINE = {
    "data": pd.DataFrame({"x": [-1.0, 0, 1], "y": np.array([1, -2, 1]) / math.sqrt(6)}),
    "inputs": {"x": {"column": "x"}, "y": {"column": "y"}},
    "fits": {"f": {"model": "line", "x": "x", "y": "y"}},
    "equations": {"d": "f.b"},
}


@pytest.mark.parametrize(
    ("study", "simulated"),
    [
        ({"inputs": {"d": {"readings": THREE}}}, one_sample),
        (two_groups(u={"repeats": "y", "by": ["g"]}), two_samples),
        (two_groups(u=1), known_sigma),
        (two_groups(u=1, dof=4), stated_dof),
        (LINE, slope),
    ],
)
def test_a_stated_power_is_that_of_simulated_experiments(study, simulated):
    repeats = decided({"output": "d", "resolve": 1}, **study)[0].repeats
    generator = np.random.default_rng(2)
    margin = 4 * math.sqrt(0.8 * 0.2 / EXPERIMENTS)
    assert simulated(generator, 1) == approx(repeats.present_power, abs=margin)
    assert simulated(generator, repeats.count) > 0.8 - margin
    assert simulated(generator, repeats.count - 1) < 0.8 + margin


# Any plan, carried out

ERRORS = [
    {"u": 0.4},
    {"u": "2 %", "dof": 7},
    {"U": 0.9, "k": 2},
    {"U": "3 %", "confidence": 0.95, "dof": 9},
    {"u": 0.5, "dist": "t", "dof": 8},
    {"half_width": "1 % + 0.3"},
    {"resolution": 1, "dist": "triangular"},
    {"u": "3 %", "dist": "lognormal"},
    {"dist": "lognormal", "parameters": {"sigma": 0.03}},
    {"limits": [-0.2, 0.9]},
    {"u": 0.6, "dist": "truncated_normal", "limits": [-0.5, 2]},
]
UNITS = ["degC", "degF", "K", "delta_degF", "mm", ""]


def random_study(generator):
    """Three inputs with an error each, of which c has Type A readings and the others may be correlated."""
    inputs = {
        name: {"value": generator.uniform(15, 40), "unit": str(generator.choice(UNITS)), **generator.choice(ERRORS)}
        for name in "ab"
    }
    inputs["c"] = {"readings": generator.normal(20, 1, generator.integers(7, 10)).tolist(), "unit": "degC"}
    a, b, c = (f"magnitude({name}, '{section['unit']}')" for name, section in inputs.items())
    return {
        "inputs": inputs,
        "equations": {"y": f"{a} * {b} / {c}"},
        "correlations": [{"between": ["a", "b"], "r": 0.4}] if generator.random() < 0.3 else [],
        "settings": {"coverage_factor": str(generator.choice(["effective", "truncated", "each"]))},
    }


def carried_out(study, purchases):
    """The study as its author would write it after these purchases."""
    inputs = dict(study["inputs"])
    for purchase in purchases:
        name = purchase.option
        old = inputs[name]
        estimate, u, _ = run_of(inputs={name: old})[0]
        if name == "a":
            inputs[name] = {"value": estimate, "unit": old["unit"], "u": 0.05, "dof": 12}
        elif name == "b":
            new_u = u / math.sqrt(purchase.count)
            inputs[name] = {"value": estimate, "unit": old["unit"], "u": new_u, "dof": old.get("dof")}
        else:
            inputs[name] = {**old, "readings": sample_with(estimate, np.std(old["readings"], ddof=1), purchase.count)}
    return {**study, "inputs": inputs}


@pytest.mark.parametrize("seed", range(12))
def test_a_budget_that_is_carried_out_gives_what_it_promised(seed):
    study = random_study(np.random.default_rng(seed))
    options = {
        "a": {"u": {"a": 0.05}, "dof": 12, "cost": 5},
        "b": {"average": ["b"], "cost": 2, "up_to": 3},
        "c": {"average": ["c"], "cost": 1, "up_to": 12},
    }
    target = 0.7 * run_of(**study)[0][2]
    budget = budget_of({"y": target}, options, **study)
    (row,) = budget.results
    (ran,) = run_of(**carried_out(study, budget.purchases))
    assert budget.purchases
    assert (row.value, row.u, row.half_width) == approx(ran)
    assert budget.met == (ran[2] <= target)


@pytest.mark.parametrize("error", ERRORS)
def test_each_point_of_a_sweep_is_the_run_at_that_value(error):
    study = random_study(np.random.default_rng(ERRORS.index(error)))
    section = {"value": 30, "unit": study["inputs"]["a"]["unit"], **error}
    study["inputs"]["a"] = section
    for point in swept("a", [5, 60], **study).sweeps[0].results[0].points:
        study["inputs"]["a"] = {**section, "value": point.at["a"]}
        assert (point.value, point.u, point.half_width) == approx(run_of(**study)[0])
