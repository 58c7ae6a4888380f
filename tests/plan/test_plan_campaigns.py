import numpy as np
import pytest
from plan_studies import Z, curve, plan_of
from scipy import stats

from mcuq.methods.plan import simulation

NOISY = 3 + 2 * np.linspace(-1, 1, 11) + 0.3 * np.array([1, -1] * 5 + [1])


def test_each_campaign_estimates_its_own_scatter():
    """With 2 degrees of freedom, an interval holds the truth as t says, and its width is that of chi."""
    row = plan_of(curve({"points": 4}, y=NOISY, error={}), campaigns=2000).design.results[1]
    seen, t = row.simulated, stats.t.ppf(0.975, 2)
    assert row.half_width == pytest.approx(t * row.u)
    assert seen.u == pytest.approx(row.u, rel=0.05)
    assert seen.coverage_reported == pytest.approx(0.95, abs=0.015)
    assert seen.reported_half_width == pytest.approx(t * row.u * np.sqrt(stats.chi2.median(2) / 2), rel=0.05)


def test_the_check_fails_where_the_analysis_ignores_the_scatter():
    study = curve({"points": 6, "scatter": 0.2}, fit={"model": "line", "scatter": "none"})
    plan = plan_of(study, campaigns=2000)
    seen = plan.design.results[1].simulated
    assert seen.coverage_reported == pytest.approx(2 * stats.norm.cdf(Z / 5**0.5) - 1, abs=0.035)
    assert seen.coverage_planned == pytest.approx(0.95, abs=0.015)
    assert seen.verdict == "too_narrow"
    assert "not_confirmed" in [warning.code for warning in plan.warnings]


def test_the_check_fails_where_the_model_bends():
    budget = {"max_cost": 0, "options": {"meter": {"scale": {"x": 0.5}, "cost": 1}}}
    study = {"inputs": {"x": {"value": 0.1, "u": 1}}, "equations": {"y": "x^2"}, "plan": {"budget": budget}}
    found = plan_of(study, campaigns=1000).budget
    assert found.results[0].simulated.bias == pytest.approx(1, abs=0.15)
    assert "does not confirm" in found.message


def bias_of_a_level(**fit):
    """The bias of a line at its middle, where y = 5 scatters by 10 % and has errors of 1 %, and its standard error."""
    design = {"points": 60, "scatter": "10 %"}
    level = {"y": np.full(11, 5.0), "error": {"u": "1 %"}, "fit": {"model": "line", **fit}}
    seen = plan_of(curve(design, **level, plan={"outputs": ["f(0)"]}), campaigns=500).design.results[0].simulated
    return seen.bias, 5 * np.sqrt(0.0101 / 60 / 500)


def test_weights_that_follow_the_readings_show_their_bias():
    """Weights of 1/y² pull a mean down by twice the relative variance."""
    bias, _ = bias_of_a_level(estimator="classic")
    assert bias == pytest.approx(-5 * 2 * 0.0101, abs=0.015)


def test_weights_at_the_fitted_values_leave_no_bias():
    bias, standard_error = bias_of_a_level()
    assert abs(bias) < 3 * standard_error


def test_a_batch_gives_what_its_campaigns_give_one_by_one(studies, monkeypatch):
    from mcuq.methods.plan.draft import Draft

    draft = Draft.read(studies / "swirl_plan")
    plan = draft.document["plan"]
    draft.document["plan"] = {"where": plan["where"], "design": plan["design"] | {"points": 5}}
    seen = []
    checked = simulation._CampaignJob.can_batch
    monkeypatch.setattr(simulation._CampaignJob, "can_batch", lambda job: seen.append(checked(job)) or seen[-1])
    together = plan_of(draft, campaigns=6).design.results[0].simulated
    monkeypatch.setattr(simulation._CampaignJob, "can_batch", lambda job: False)
    apart = plan_of(draft, campaigns=6).design.results[0].simulated
    assert seen == [True]
    assert (together.bias, together.reported_half_width) == pytest.approx((apart.bias, apart.reported_half_width), 1e-4)


def test_a_mean_over_all_runs_is_taken_within_each_campaign():
    study = curve({"points": 4}, equations={"centred": "f(1) - mean(y)"})
    row = plan_of(study, campaigns=100).design.results[0]
    assert row.u == pytest.approx(0.05)
    assert row.simulated.u == pytest.approx(0.05, rel=0.22)


def test_a_prediction_interval_is_checked_against_a_new_reading():
    fit = {"model": "line", "band": "prediction"}
    study = curve({"points": 6}, y=NOISY, error={}, fit=fit, equations={"next": "f(0)"})
    (row,) = plan_of(study, campaigns=2000).design.results
    assert row.simulated.u == pytest.approx(row.u, rel=0.05)
    assert row.simulated.coverage_reported == pytest.approx(0.95, abs=0.015)
