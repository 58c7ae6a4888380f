"""What a plan says of its own footing: calibrations, the linear method, the measured fits and a design that loses."""

import html
import math

import numpy as np
import pandas as pd
import pytest
from plan_studies import curve, plan_of

import mcuq
from mcuq.report.plan_sweeps import sweep_summary

X = np.arange(1.0, 9)
Y = 2 * X + np.array([0.1, -0.2, 0.15, 0.05, -0.1, 0.2, -0.15, -0.05])


def notices(plan, code):
    return [notice for notice in plan.warnings if notice.code == code]


def page(plan, folder):
    return html.unescape(plan.save(folder)[0].read_text("utf-8"))


def calibrated(folder, measured=True, **plan):
    """Four readings through a calibration line. Both tables have a column v."""
    pd.DataFrame({"v": X, "y": Y}).to_csv(folder / "cal.csv", index=False)
    if measured:
        pd.DataFrame({"v": [4.5] * 4}).to_csv(folder / "runs.csv", index=False)
    return {
        "data": {name: {"file": str(folder / f"{name}.csv")} for name in ("cal", "runs")},
        "inputs": {
            "x": {"column": "v", "data": "cal"},
            "y": {"column": "y", "data": "cal", "u": 0.05},
            "v": {"column": "v", "data": "runs", "u": 0.1},
        },
        "fits": {"c": {"model": "line", "x": "x", "y": "y"}},
        "outputs": {"m": {"expression": "mean(c(v))"}, "slope": {"expression": "c.b"}},
        "plan": plan,
    }


# At the mean of x, a line is as uncertain as the mean of its points.
FLOOR = math.sqrt(np.polyfit(X, Y, 1, full=True)[1][0] / 6 / 8)


@pytest.mark.parametrize("plan", [{}, {"data": "runs"}])
def test_a_calibration_on_another_table_sets_the_floor(tmp_path, plan):
    row = plan_of(calibrated(tmp_path, **plan)).what_if[0]
    assert {gain.source: gain.kind for gain in row.sources} == {"v": "per_run", "y": "shared", "c.scatter": "shared"}
    assert row.floor_u == pytest.approx(FLOOR)


def test_a_calibration_is_no_floor_for_its_own_slope_or_where_it_is_repeated(tmp_path):
    assert plan_of(calibrated(tmp_path)).what_if[1].floor_u == 0
    assert plan_of(calibrated(tmp_path, repeatable=["c.scatter", "y"])).what_if[0].floor_u == 0


def test_no_repeats_resolve_what_a_calibration_hides(tmp_path):
    plan = plan_of(calibrated(tmp_path, decisions={"d": {"output": "m", "resolve": FLOOR}}))
    assert plan.decisions[0].results[0].repeats.count is None


def test_a_calibration_has_data_though_the_planned_table_shares_a_column_name(tmp_path):
    plan = plan_of(calibrated(tmp_path, measured=False, data="runs", typical={"v": 4.5}, outputs=["m"]))
    assert (plan.what_if[0].value, plan.what_if[0].floor_u) == pytest.approx((Y.mean(), FLOOR))
    assert notices(plan, "excess_scatter")[0].message.startswith("fits.c: ")


def test_a_misspelt_table_of_runs_is_refused(tmp_path):
    with pytest.raises(mcuq.StudyError, match='Did you mean "runs"'):
        plan_of(calibrated(tmp_path, data="run"))


@pytest.mark.parametrize("name", ["mass_calibration", "ishigami"])
def test_a_ranking_warns_where_the_linear_method_fails(studies, name):
    plan = plan_of(studies / name, trials=None)
    assert plan.what_if[0].linear_valid is False
    assert notices(plan, "linear_invalid")[0].outputs == (plan.what_if[0].output,)
    assert "The ranking is linear, and the interval differs from Monte Carlo's" in " ".join(str(plan).split())


def test_a_linear_model_draws_no_warning():
    plan = plan_of({"inputs": {"x": {"value": 1, "u": 1}}, "equations": {"y": "2 * x"}}, trials=None)
    assert plan.warnings == ()
    assert "The ranking is linear" in " ".join(str(plan).split())


def evenly_scattered(**fit):
    x = np.geomspace(1, 100, 24)
    y = 3 + 2 * x + 0.5 * (-1) ** np.arange(24)
    return curve({"points": 6}, x=x, y=y, error={"u": "0.1 %"}, fit={"model": "line", **fit})


def test_a_plan_carries_the_warnings_of_its_fits_and_says_what_it_rests_on(tmp_path):
    study = evenly_scattered()
    plan, expected = plan_of(study), study.run(monte_carlo=False).warnings
    assert {"excess_scatter", "scatter_shape"} <= {notice.code for notice in expected}
    assert {notice for notice in expected if notice.message.startswith("fits.f: ")} <= set(plan.warnings)
    (finding,) = plan.assumptions
    assert "rests on the excess scatter of f" in finding
    assert finding in " ".join(str(plan).split())
    assert finding in page(plan, tmp_path)


@pytest.mark.parametrize(
    ("fit", "words"),
    [
        ({}, "keeping the shape that its residuals suggest"),
        ({"scatter_shape": "constant"}, "keeping its stated shape"),
        ({"estimator": "classic"}, "following the pattern of its weights"),
    ],
)
def test_a_plan_names_the_shape_that_it_gives_the_scatter(fit, words):
    (finding,) = plan_of(evenly_scattered(**fit)).assumptions
    assert words in finding


def test_equal_weights_assume_no_pattern():
    assert plan_of(evenly_scattered(weights="none")).assumptions == ()


def test_a_warning_about_an_output_keeps_its_key():
    study = mcuq.Study(
        inputs={"T": {"value": 350, "unit": "K", "u": 1}},
        outputs={"hot": {"expression": "1 / (1 / T)", "unit": "degC"}},
    )
    (expected,) = notices(study.run(monte_carlo=False), "temperature_guessed")
    assert expected.message.startswith("outputs.hot: ")
    assert [notice.message for notice in notices(plan_of(study), "temperature_guessed")] == [expected.message]


@pytest.mark.parametrize(("points", "worse"), [(4, True), (12, False)])
def test_a_design_that_widens_a_result_says_so(points, worse):
    """The middle of a line has u = 0.1 / sqrt(n), and 11 runs are made."""
    plan = plan_of(curve({"points": points}, plan={"outputs": ["f(0)"]}))
    assert len(notices(plan, "design_worse")) == worse
    assert ("less certain than now" in " ".join(str(plan).split())) == worse
    if worse:
        assert f"grow by {100 * (math.sqrt(11 / 4) - 1):.0f} %" in notices(plan, "design_worse")[0].message


def test_a_flat_sweep_gives_one_figure():
    study = {"inputs": {"x": {"value": 1, "u": "10 %"}}, "plan": {"sweeps": {"s": {"range": {"x": [1, 2]}}}}}
    (sweep,) = plan_of(study).sweeps
    assert "is 20 % of its value throughout" in sweep_summary(sweep, sweep.results[0])


def test_the_page_gives_a_missed_target_once_and_decisions_among_its_findings(tmp_path):
    budget = {"target": {"x": 0.1}, "options": {"meter": {"u": {"x": 0.5}, "cost": 1}}}
    decisions = {"high": {"output": "x", "above": 0, "resolve": 1}}
    plan = plan_of({"inputs": {"x": {"value": 10, "u": 1}}, "plan": {"budget": budget, "decisions": decisions}})
    text = page(plan, tmp_path)
    assert text.count("No plan meets the target") == 1
    assert "Decision high: x lies above 0 with a probability of 100.0 %. No number of repeats resolves" in text
