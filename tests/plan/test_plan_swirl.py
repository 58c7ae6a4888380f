"""The shipped planning study, and the command."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from plan_studies import Z, curve, plan_of
from swirl_by_hand import fan_curves

import mcuq
from mcuq.methods.plan.draft import Draft
from mcuq.study.reader import validate


def only(studies, *sections):
    draft = Draft.read(studies / "swirl_plan")
    draft.document["plan"] = {name: draft.document["plan"][name] for name in ("where", *sections)}
    return draft


def test_the_flow_has_the_pre_test_uncertainty_of_the_thesis(studies):
    draft = only(studies, "sweeps")
    draft.document["plan"]["sweeps"] = {"flow": draft.document["plan"]["sweeps"]["flow"]}
    points = plan_of(draft).sweeps[0].results[0].points
    assert [points[-1].value, points[0].value] == pytest.approx([0.8, 1.6])
    assert [round(100 * point.relative_half_width, 1) for point in (points[-1], points[0])] == [1.5, 3.0]
    assert [point.half_width / point.value for point in points] == pytest.approx([Z * 0.95 / p.at["t"] for p in points])


def leading_source(studies, **fit):
    draft = Draft.read(studies / "swirl_plan", variant="weighted")
    draft.document["fits"]["fan"] |= fit
    draft.document["plan"] = {"outputs": ["at(PII, config='45deg_4')"]}
    return plan_of(draft).what_if[0].sources[0]


@pytest.mark.parametrize("fit", [{"estimator": "classic"}, {"scatter_shape": "errors"}])
def test_a_scatter_that_follows_the_errors_has_the_share_of_birges_ratio(studies, fit):
    share = leading_source(studies, **fit).share
    assert share == pytest.approx(1 - 1 / 2.32**2, abs=0.015)  # the runs scatter 2.32 times what errors explain


def test_with_the_swirl_studys_weights_the_scatter_leads(studies):
    """The study leaves the shape of the scatter open, so its share lies between those of the two likely shapes."""
    runs = pd.read_csv(studies / "swirl" / "runs.csv")
    shares = []
    for shape in ("relative", "errors"):
        _, figures = fan_curves(runs, shape)
        _, of_errors, of_excess = np.add(figures["45deg_4"], figures["axial"])
        shares.append(of_excess / (of_errors + of_excess))  # without the gas meter, which gives under 1 %
    leader = leading_source(studies)
    assert leader.source == "fan.scatter"
    assert min(shares) < leader.share < max(shares)


def by_hand(studies, flows, current_u):
    """The u of PII from unweighted lines in logarithms, in plain NumPy, with the readings on smooth curves."""
    runs = pd.read_csv(studies / "swirl" / "runs.csv")
    volts, amps, time = (runs[name].to_numpy() for name in ("fan_voltage [V]", "fan_current [A]", "fill_time [s]"))
    x, excess, variance, exponents, means = np.log(100 / time), 0.0, 0.0, [], []
    groups = {config: (runs["config"] == config).to_numpy() for config in runs["config"]}
    for mine in groups.values():
        rows = np.column_stack([np.ones(4), x[mine]])
        hat, y = rows @ np.linalg.pinv(rows), np.log(volts * amps)[mine]
        own = (0.11 / volts[mine]) ** 2 + (0.013 / amps[mine]) ** 2
        own += (np.polyfit(x[mine], y, 1)[0] * 0.95 / time[mine]) ** 2
        excess += (((y - hat @ y) ** 2).sum() - (1 - hat.diagonal()) @ own) / 34
    for mine in (groups["axial"], groups["45deg_4"]):
        v, i = (np.polyfit(x[mine], np.log(own[mine]), 1) for own in (volts, amps))
        span, new = np.log(np.linspace(0.8004, 1.5996, 1000)), np.log(flows)
        power = np.exp(np.polyval(v + i, span))
        gains = np.array([1, span @ power / power.sum()]) @ np.linalg.pinv(np.column_stack([np.ones(len(new)), new]))
        own = (0.11 / np.exp(np.polyval(v, new))) ** 2 + (current_u / np.exp(np.polyval(i, new))) ** 2
        variance += gains**2 @ (excess + own + ((v + i)[0] * 0.0095 * np.array(flows)) ** 2)
        exponents.append((v + i)[0])
        means.append(power.mean())
    return 100 * means[1] / means[0] * np.sqrt(variance + (0.0324 * np.diff(exponents)[0]) ** 2)


@pytest.mark.slow
def test_the_cheapest_swirl_plan_meets_its_target_and_covers_the_truth(studies, tmp_path):
    """Four times the study's 2000 campaigns, so that the verdict does not hang on a seed."""
    plan = plan_of(only(studies, "design", "budget"), campaigns=8000)
    budget, (row,) = plan.budget, plan.budget.results
    assert budget.met
    assert all(purchase.assumed for purchase in budget.purchases)
    assert {purchase.option for purchase in budget.purchases} == {"runs", "ammeter"}
    assert all(other.cost > budget.cost for other in budget.alternatives)
    assert 9.7 < row.half_width <= 10
    assert row.u == pytest.approx(by_hand(studies, plan.design.points, 0.001), rel=0.005)
    assert 0.935 <= row.simulated.coverage_planned <= 0.965
    assert 0.935 <= row.simulated.coverage_reported <= 0.965
    plan.save(tmp_path)
    sheet = pd.read_csv(tmp_path / "run_sheet.csv")
    sheet["fill_time [s]"], sheet["fan_current [A]"] = sheet["aim_fill_time [s]"], 0.2 * sheet["aim_Q [L/s]"]
    sheet["fan_voltage [V]"] = np.where(sheet["config"] == "axial", 5, 6)
    sheet.to_csv(tmp_path / "filled.csv", index=False)
    document = Draft.read(studies / "swirl_plan").document
    document["data"]["runs"]["file"] = "filled.csv"
    del document["equations"]["W_four"]
    result = mcuq.Study(document, folder=tmp_path).run(monte_carlo=False, origin=False)
    assert result.get("PII", config="45deg_4").value == pytest.approx(-20)


STUDY = """
title = "<b>[red]Probe"
[data.runs]
file = "runs.csv"
[inputs]
T = { column = "T" }
R = { column = "R", u = 0.05 }
[fits.probe]
model = "line"
x = "T"
y = "R"
[outputs]
slope = { expression = "probe.b", unit = "mohm/K" }
[plan]
campaigns = 50
[plan.design]
fit = "probe"
range = [0, "373.15 K"]
points = 4
[plan.sweeps.s]
range = { R = [100, 140] }
outputs = ["R^2"]
points = 3
[plan.budget]
target = { slope = "0.0006 ohm/K" }
options."=meter" = { scale = { R = 0.5 }, cost = 5, assumed = true }
[plan.decisions.d]
output = "slope"
above = "0.39 ohm/K"
"""


def test_the_command_shows_a_plan_in_the_terminal_the_json_and_the_page(tmp_path, command):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "runs.csv").write_text("T [degC],R [ohm]\n20,107.8\n30,111.7\n40,115.6\n")
    status, out, err = command("plan", tmp_path, "--seed", 3, "--trials", 1000, "--out", tmp_path / "out")
    assert (status, err) == (0, "")
    plan, page = json.loads((tmp_path / "out" / "plan.json").read_text()), (tmp_path / "out" / "plan.html").read_text()
    assert plan["design"]["points"] == [0, 0, 100, 100]
    assert plan["budget"]["results"][0]["half_width"] == pytest.approx(1000 * Z * 0.025 / 100)
    assert plan["decisions"][0]["results"][0]["probability_linear"] == pytest.approx(0.5)
    for words in ("The cheapest plan that meets the target costs 5.", "Costs are assumed.", "D-optimal for probe"):
        assert words in out
        assert words in page
    assert "<b>[red]Probe" in out
    assert "<b>[red]" not in page
    assert page.count("<img") == 4
    assert "'=meter" in (tmp_path / "out" / "tables" / "budget-purchases.csv").read_text()


def test_the_command_refuses_an_empty_range_with_status_2(tmp_path, command):
    (tmp_path / "study.toml").write_text(STUDY.replace('[0, "373.15 K"]', "[50, 50]"))
    (tmp_path / "runs.csv").write_text("T [degC],R [ohm]\n20,107.8\n30,111.7\n40,115.6\n")
    status, out, err = command("plan", tmp_path, "--json")
    assert (status, out) == (2, "")
    assert "study.toml: plan.design.range: the range of T is empty" in err


def test_a_seed_gives_one_plan_whatever_the_workers():
    study = curve({"points": 4})
    assert study.plan(seed=4, campaigns=300, workers=1).to_dict() == study.plan(seed=4, campaigns=300).to_dict()


def test_the_manuals_examples_are_valid_and_its_study_without_data_is_planned(studies):
    text = (studies.parent / "docs" / "planning.md").read_text(encoding="utf-8")
    *fragments, whole = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", text, re.S))
    assert all(validate(fragment).plan for fragment in fragments)
    design = plan_of(whole).design
    # The variance goes as 1 + Q², so the top point solves ln(10 Q) = 1 + 1/Q².
    assert design.points == pytest.approx([0.1] * 4 + [0.91] * 4, abs=0.005)


def test_a_plan_never_replaces_the_data_of_a_variant(tmp_path, command):
    (tmp_path / "study.toml").write_text('inputs.x = { value = 1, u = 1 }\nvariants.old.data.runs.file = "plan.json"')
    (tmp_path / "plan.json").write_text("x\n1\n")
    status, _, err = command("plan", tmp_path, "--out", tmp_path)
    assert (status, (tmp_path / "plan.json").read_text()) == (2, "x\n1\n")
    assert "is an input of the study" in err
