"""A budget against closed forms, and against the run of its own sheet with its own edits. All data are synthetic."""

import itertools
import math
import re
import tomllib

import pandas as pd
import pytest
from plan_studies import Z, plan_of
from pytest import approx
from scipy import stats

import mcuq
from mcuq.report.plan import as_text

FLOW = pd.DataFrame(
    {
        "config": list("AAAABBBB"),
        "run": [1, 2, 3, 4] * 2,
        "day": ["mon", "mon", "tue", "tue"] * 2,
        "q": [1.0, 2, 3, 4] * 2,
        "p": [2.0, 4.1, 5.9, 8.0, 2.1, 4.2, 6.2, 8.3],
    }
)
RUNS = {"runs": {"runs": True, "cost": 5, "up_to": 6}}
DIFFERENCE = "mean(at(p, config='B')) - mean(at(p, config='A'))"
PAIRED = "mean(at(p, config='B') - at(p, config='A'))"
MEAN_OF_A = "at(mean(p, by='config'), config='A')"
DRIFT = {"noise": {"u": 0.05}, "drift": {"u": 0.3, "per": ["run"]}}


@pytest.fixture
def study_of(tmp_path):
    """Makes the document of a study of FLOW, or of other rows, with these errors of p and the result y."""

    def make(errors, y, rows=FLOW, keys=("config", "run"), **table):
        rows.to_csv(tmp_path / "flow.csv", index=False)
        return {
            "data": {"runs": {"file": str(tmp_path / "flow.csv"), "keys": list(keys), **table}},
            "inputs": {"p": {"column": "p", "errors": errors}},
            "equations": {"y": y},
        }

    return make


def planned(study, target, options=RUNS, **plan):
    return plan_of({**study, "plan": {"budget": {"target": {"y": target}, "options": options}, **plan}})


def frame(sheet):
    return pd.DataFrame(sheet.rows, columns=sheet.headers)


def carried_out(study, sheet, folder):
    """The half-width that a run gives, once each new run has read what the one that it repeats did."""
    rows = frame(sheet)
    readings = FLOW.set_index(["config", "run"]).p
    rows["p"] = [readings[row.config, row.run if pd.isna(row.aim_run) else row.aim_run] for row in rows.itertuples()]
    rows.to_csv(folder / "run_sheet.csv", index=False)
    study["data"]["runs"]["file"] = str(folder / "run_sheet.csv")
    for edit in sheet.edits:
        if match := re.fullmatch(r"give inputs\.p\.errors\.(\w+) (.*) in place of its (.*)", edit):
            error = study["inputs"]["p"]["errors"][match[1]]
            for key in match[3].split(" and "):
                del error[key]
            error |= tomllib.loads(f"keys = {{ {match[2]} }}")["keys"]
        elif match := re.fullmatch(r"add \[data\.(\w+)\] with (.*), a file of the lines (.*)", edit):
            table = tomllib.loads(f"keys = {{ {match[2]} }}")["keys"]
            (folder / table["file"]).write_text("\n".join(tomllib.loads(f"lines = [{match[3]}]")["lines"]))
            study["data"][match[1]] = {**table, "file": str(folder / table["file"])}
        elif match := re.fullmatch(r"remove (\w+) from \[data\.runs\]", edit):
            del study["data"]["runs"][match[1]]
        else:
            assert edit.startswith("in the new runs, enter the mean")
    (row,) = mcuq.Study(**study).run(monte_carlo=False).to_dict()["results"]
    return row["linear"]["k"] * row["linear"]["u"]


@pytest.mark.parametrize("keys", [("config", "run"), ("run", "config")])
@pytest.mark.parametrize("y", [DIFFERENCE, PAIRED])
def test_a_drift_that_paired_runs_share_cancels_in_their_repeats(study_of, tmp_path, y, keys):
    study = study_of(DRIFT, y, keys=keys)
    budget = planned(study, 0.05).budget
    half_width = Z * 0.05 * math.sqrt(2 / 8)
    assert (budget.cost, budget.results[0].half_width) == (40, approx(half_width))
    assert carried_out(study, budget.run_sheet, tmp_path) == approx(half_width)


def test_a_mean_of_paired_differences_can_be_repeated(study_of):
    budget = planned(study_of({"noise": {"u": 0.2}}, PAIRED), 0.15).budget
    assert (budget.cost, budget.results[0].half_width) == (120, approx(Z * 0.2 * math.sqrt(2 / 16)))


def test_runs_that_share_no_label_share_none_in_their_repeats(study_of):
    budget = planned(study_of(DRIFT, DIFFERENCE, FLOW.assign(run=range(1, 9))), 0.3).budget
    assert (budget.cost, budget.results[0].u) == (40, approx(math.hypot(0.05, 0.3) * math.sqrt(2 / 8)))


def test_repeats_keep_the_pairs_of_groups_of_unequal_size(study_of):
    """A has runs 2 to 4. Their drifts have the weight 1/4 - 1/3, and that of run 1 has 1/4."""
    budget = planned(study_of(DRIFT, DIFFERENCE, FLOW[1:]), 0.14).budget
    variance = 0.05**2 * (1 / 3 + 1 / 4) + 0.3**2 * (3 / 12**2 + 1 / 4**2)
    assert (budget.cost, budget.results[0].u) == (35, approx(math.sqrt(variance / 2)))


def test_runs_that_share_a_drift_are_made_together(study_of):
    new = frame(planned(study_of(DRIFT, DIFFERENCE), 0.04).budget.run_sheet).dropna(subset="order")
    assert [len(list(block)) for _, block in itertools.groupby(new.run)] == [2] * 12
    assert list(new.run) != sorted(new.run)


def test_a_design_keeps_the_groups_paired(study_of):
    """The drift cancels between the slopes, each of which has σ² / Σ (x - mean)² for 3 runs at each end."""
    study = study_of(DRIFT, "at(f.b, config='B') - at(f.b, config='A')")
    study["inputs"]["q"] = {"column": "q"}
    study["fits"] = {"f": {"model": "line", "x": "q", "y": "p", "by": ["config"], "scatter": "none"}}
    design = plan_of({**study, "plan": {"outputs": ["y"], "design": {"fit": "f", "range": [1, 4], "points": 6}}}).design
    assert design.results[0].u == approx(0.05 * math.sqrt(2 / (6 * 1.5**2)))


def test_new_runs_copy_their_day_onto_the_sheet(study_of, tmp_path):
    study = study_of({"noise": {"u": 0.2}, "day": {"u": 0.1, "per": ["day"]}}, MEAN_OF_A)
    budget = planned(study, 0.19).budget
    half_width = Z * math.sqrt(0.2**2 / 12 + 0.1**2 / 2)
    assert budget.results[0].half_width == approx(half_width)
    assert carried_out(study, budget.run_sheet, tmp_path) == approx(half_width)


def test_a_new_run_is_not_lost_to_the_exclusion_of_an_old_one(study_of, tmp_path):
    study = study_of({"noise": {"u": 0.2}}, MEAN_OF_A, exclude={"run": 2})
    assert carried_out(study, planned(study, 0.17).budget.run_sheet, tmp_path) == approx(Z * 0.2 / math.sqrt(6))


def with_purchase(study, **option):
    """A budget that buys this option and one repeat, since its target is out of reach."""
    options = {"runs": {"runs": True, "cost": 1, "up_to": 1}, "better": {"cost": 1, **option}}
    budget = planned(study, 1e-6, options).budget
    assert len(budget.purchases) == 2
    return budget


def test_the_sheet_of_a_new_instrument_gives_old_and_new_runs_their_own_u_and_dof(study_of, tmp_path):
    study = study_of({"noise": {"u": 0.2, "dof": 6}}, MEAN_OF_A)
    budget = with_purchase(study, u={"p.noise": 0.1})
    old = 4 * 0.2**2 / 64
    new = 4 * 0.1**2 / 64
    half_width = stats.t.ppf(0.975, 6 * ((old + new) / old) ** 2) * math.sqrt(old + new)
    assert budget.results[0].half_width == approx(half_width)
    assert carried_out(study, budget.run_sheet, tmp_path) == approx(half_width)


@pytest.mark.parametrize(
    ("noise", "option"),
    [
        ({"u": 0.2}, {"u": {"p.noise": "1 %"}, "dof": 12}),
        ({"u": "4 %"}, {"u": {"p.noise": 0.1}}),
        ({"U": 0.4, "k": 2, "dof": 9}, {"scale": {"p.noise": 0.5}}),
        ({"half_width": "2 % + 0.1"}, {"average": ["p.noise"], "up_to": 3}),
        ({"u": {"column": "q"}, "dof": 8}, {"scale": {"p.noise": 0.5}}),
        ({"u": 0.2, "per": [], "dof": 4}, {"u": {"p.noise": "1 %"}, "dof": 20}),
    ],
)
def test_a_sheet_with_its_edits_gives_what_the_plan_predicts(study_of, tmp_path, noise, option):
    study = study_of({"noise": dict(noise), "other": {"u": 0.1}}, MEAN_OF_A)
    study["inputs"]["p"]["unit"] = "kPa"
    budget = with_purchase(study, **option)
    assert carried_out(study, budget.run_sheet, tmp_path) == approx(budget.results[0].half_width)


def test_the_words_tell_added_repeats_from_a_total(study_of):
    decisions = {"d": {"output": "y", "above": 0, "resolve": 0.2}}
    text = " ".join(as_text(planned(study_of({"noise": {"u": 0.2}}, PAIRED), 0.15, decisions=decisions)).split())
    assert "3 more of each run" in text
    assert "multiples of the present runs, which count as the first" in text


@pytest.mark.parametrize(("target", "count", "met"), [(0.05, 4, True), (0.001, 20, False)])
def test_a_new_instrument_does_not_inherit_the_readings_of_the_old(target, count, met):
    options = {"more": {"average": ["y"], "cost": 1, "up_to": 20}, "new": {"u": {"y": 0.05}, "cost": 5}}
    budget = planned({"inputs": {"y": {"readings": [10.1, 9.8, 10.3, 9.9, 9.9]}}}, target, options).budget
    assert (budget.met, budget.purchases[0].count, budget.cost) == (met, count, 5 + count - 1)
    assert budget.results[0].half_width == approx(Z * 0.05 / math.sqrt(count))


@pytest.mark.parametrize(("u", "expected", "warnings"), [("1 %", 0.2, 1), ("1 % of reading", 0.2, 0), (1, 1, 0)])
def test_an_option_in_per_cent_of_a_percentage_is_warned_of(u, expected, warnings):
    plan = planned({"inputs": {"y": {"value": 20, "unit": "%", "u": 1.5}}}, 2, {"meter": {"u": {"y": u}, "cost": 1}})
    messages = [warning.message for warning in plan.warnings if warning.code == "percent_of_reading"]
    assert plan.budget.results[0].u == approx(expected)
    assert [message.split(":")[0] for message in messages] == ["plan.budget.options.meter"] * warnings
