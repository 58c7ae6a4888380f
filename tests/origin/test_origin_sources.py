"""Which method runs, what it says, and how the shares are summed."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mcuq
from mcuq import registry
from mcuq.api.indices import sobol_indices
from mcuq.methods.origin.slopes import slopes_of
from mcuq.parallel.workers import Workers

UNIT = {"value": 0, "u": 1}


def study_of(equation, **inputs):
    return mcuq.Study(inputs=inputs, equations={"y": equation})


def run(study, **options):
    return study.run(**{"trials": 20_000, "seed": 1} | options)


def shares(row):
    return {share.source: share.share for share in row.origin}


def codes(result):
    return {notice.code for notice in result.warnings}


def test_a_t_counts_with_its_full_variance():
    study = study_of("a + b", a=UNIT | {"dof": 6}, b=UNIT)
    (row,) = run(study).results
    assert shares(row) == pytest.approx({"a": 0.6, "b": 0.4})
    assert "t-distributed" in row.origin_summary.note
    assert shares(run(study, monte_carlo=False).results[0]) == pytest.approx({"a": 0.5, "b": 0.5})


def test_a_t_in_a_nonlinear_model():
    (row,) = run(study_of("a + b + 0.2 * b^2", a=UNIT | {"dof": 10}, b=UNIT)).results
    assert row.origin_summary.method == "pick_freeze"
    assert shares(row)["a"] == pytest.approx(1.25 / (1.25 + 1.08), abs=0.004)


def test_simultaneous_readings_keep_their_shares_when_sampled():
    a, b = [1.0, 1.3, 0.8, 1.1, 0.7, 1.2, 0.9, 1.4, 1.0, 0.6], [2.0, 2.1, 1.9, 2.2, 1.9, 2.0, 2.1, 2.2, 1.8, 1.9]
    r = float(np.corrcoef(a, b)[0, 1])
    inputs = {"a": {"value": 0, "u": 2, "dof": 9}, "b": {"value": 0, "u": 1, "dof": 9}, "c": UNIT}
    study = mcuq.Study(inputs=inputs, equations={"y": "a + b + c"}, correlations=[{"between": ["a", "b"], "r": r}])
    pair = 9 / 7 * np.array([4 + 2 * r - 1.5 * r * r, 1 + 2 * r + 1.5 * r * r])
    exact = dict(zip("abc", np.append(pair, 1) / (pair.sum() + 1), strict=True))
    assert shares(run(study).results[0]) == pytest.approx(exact)
    (sampled,) = sobol_indices(study, tolerance=0.005, shapley=True, seed=1)
    assert {name: source.share for name, source in sampled.sources.items()} == pytest.approx(exact, abs=0.01)


def test_a_correlated_source_takes_no_share_of_a_result_that_it_does_not_reach():
    study = mcuq.Study(
        inputs={"a": UNIT, "b": UNIT, "c": UNIT},
        equations={"y": "a + c", "z": "a + b"},
        correlations=[{"between": ["a", "b"], "r": 0.9}],
    )
    y, z = run(study).results
    assert shares(y) == pytest.approx({"a": 0.5, "c": 0.5})
    assert shares(z) == pytest.approx({"a": 0.5, "b": 0.5})


@pytest.mark.parametrize("monte_carlo", [True, False])
@pytest.mark.parametrize("equation", ["g * 3.7 * h / (g * h * 1.3)", "(g * 3.7) / (h * g) - 3.7 / h", "g / g + h - h"])
def test_rounding_is_not_shared_out(equation, monte_carlo):
    study = study_of(equation, g={"value": 1.1, "u": 0.03}, h={"value": 0.7, "u": 0.01})
    (row,) = run(study, monte_carlo=monte_carlo).results
    assert (row.origin, row.origin_summary.measure) == ((), "none")
    assert sobol_indices(study, seed=1)[0].sources == {}


def test_a_tiny_true_uncertainty_is_not_taken_for_rounding():
    (row,) = run(study_of("a + b", a={"value": 1e9, "u": 1e-3}, b={"value": 0, "u": 2e-3})).results
    assert shares(row) == pytest.approx({"a": 0.2, "b": 0.8}, abs=0.003)


def test_a_flat_linear_model_has_shares_only_by_sampling():
    study = study_of("a^2 + 2 * b^2", a=UNIT, b=UNIT)
    assert shares(run(study).results[0]) == pytest.approx({"a": 0.2, "b": 0.8}, abs=0.005)
    assert run(study, monte_carlo=False).results[0].origin_summary.measure == "none"


def test_a_heavy_tail_is_shared_out_by_ranks():
    (row,) = run(study_of("a / b", a=UNIT, b=UNIT), trials=200_000).results
    assert row.origin_summary.measure == "quantile"
    assert "rank" in row.origin_summary.note
    # The rank of a ratio of normals is odd in each of them, so all is interaction.
    for share in row.origin:
        assert (share.first, share.total, share.share) == pytest.approx((0, 1, 0.5), abs=0.01)


def test_ranks_undo_a_monotonic_heavy_tail():
    (row,) = run(study_of("exp(4 * (2 * a + b))", a=UNIT, b=UNIT), trials=200_000).results
    assert row.origin_summary.measure == "quantile"
    first = {name: 6 / math.pi * math.asin(part / 2) for name, part in {"a": 0.8, "b": 0.2}.items()}
    assert {share.source: share.first for share in row.origin} == pytest.approx(first, abs=0.01)


def test_failed_samples_are_left_out_and_counted():
    result = run(study_of("sqrt(a) + b", a={"value": 0.4, "half_width": 0.6}, b={"value": 0, "u": 0.2}))
    (row,) = result.results
    assert shares(row)["a"] == pytest.approx((1 / 18) / (1 / 18 + 0.04), abs=0.005)  # a is uniform on 0 to 1
    assert "with a failure are left out" in row.origin_summary.note
    assert "origin_failed_trials" in codes(result)


def test_a_result_that_nearly_always_fails_gets_no_shares():
    result = run(study_of("sqrt(1e-8 - a^2) + b", a=UNIT, b=UNIT), trials=200_000)
    assert result.results[0].origin == ()
    assert "origin_unknown" in codes(result)


def test_a_rare_jump_is_not_taken_for_linear():
    (row,) = run(study_of("a + where(b > 3.3, 6, 0)", a=UNIT, b=UNIT), trials=600_000).results
    jump = 36 * math.erfc(3.3 / math.sqrt(2)) / 2
    assert row.origin_summary.method == "pick_freeze"
    assert shares(row)["b"] == pytest.approx(jump / (1 + jump), abs=0.006)


def campaign(count, equations):
    frame = pd.DataFrame({"run": np.arange(count), "x": 1 + np.arange(count) / count, "s": 0.01})
    frame.loc[7, "s"] = 0.2
    inputs = {"x": {"column": "x", "errors": {"noise": {"u": {"column": "s"}}, "offset": {"u": 0.002, "per": []}}}}
    return mcuq.Study({"data": {"runs": {"keys": ["run"]}}}, data=frame, inputs=inputs, equations=equations)


def test_runs_behind_a_mean_over_many_rows():
    count = 400
    study = campaign(count, {"y": "x - 30 * mean(x)"})
    (slope,), _ = slopes_of(study.program, study.program.nodes, ["x.noise"])
    assert slope.direct.nnz + slope.through.nnz + slope.pivots.nnz <= 3 * count
    parts = (np.where(np.arange(count) == 7, 0.2, 0.01) * ((np.arange(count) == 100) - 30 / count)) ** 2
    whole = parts.sum() + (29 * 0.002) ** 2
    summary = run(study, trials=2000).results[100].origin_summary
    assert [leading.key["run"] for leading in summary.runs[:2]] == [7, 100]
    assert [leading.share for leading in summary.runs[:2]] == pytest.approx(parts[[7, 100]] / whole)
    assert summary.by_kind == pytest.approx({"per_run": parts.sum() / whole, "shared": 0.058**2 / whole, "scatter": 0})
    assert summary.by_input == pytest.approx({"x": 1})


def test_a_source_drawn_per_row_is_one_factor():
    count = 200
    (row,) = run(campaign(count, {"y": "sum((x - 1.5)^2)"}), trials=100_000).results
    x, s = np.arange(count) / count - 0.5, np.where(np.arange(count) == 7, 0.2, 0.01)
    noise, offset = (4 * x**2 * s**2 + 2 * s**4).sum(), (2 * x.sum() * 0.002) ** 2 + 2 * (count * 0.002**2) ** 2
    both = 4 * 0.002**2 * (s**2).sum()
    assert shares(row)["x.noise"] == pytest.approx((noise + both / 2) / (noise + offset + both), abs=0.001)
    assert set(shares(row)) == {"x.noise", "x.offset"}


def test_sums_by_instrument():
    study = mcuq.Study(
        instruments={"meter": {"errors": {"offset": {"u": 1}}}},
        inputs={"a": UNIT | {"instrument": "meter"}, "b": {"value": 0, "instrument": "meter"}, "c": UNIT},
        equations={"y": "a + b + 2 * c"},
    )
    summary = run(study).results[0].origin_summary
    assert summary.by_instrument == pytest.approx({"meter": 5 / 9, "c": 4 / 9})
    assert summary.by_input == pytest.approx({"a + b": 4 / 9, "c": 4 / 9, "a": 1 / 9})


def test_fit_scatter_is_a_source_like_any_other(studies):
    summary = run(mcuq.load(studies / "calibration_line"), trials=2000).results[0].origin_summary
    assert summary.by_instrument == summary.by_input == {"line.scatter": 1}
    assert summary.by_kind["scatter"] == 1


@pytest.mark.parametrize("path", ["minichannel", "mass_calibration"])
def test_the_workers_change_no_figure(studies, path):
    study = mcuq.load(studies / path)
    one, three = ([row.origin for row in run(study, trials=2000, workers=n).results] for n in (1, 3))
    assert one == three
    assert any(share.share_interval for origin in one for share in origin)


@pytest.mark.slow
def test_processes_give_the_figures_of_threads(studies):
    study = mcuq.load(studies / "mass_calibration")
    assert run(study, workers=Workers(2, "processes")).results[0].origin == run(study).results[0].origin


def test_progress_is_reported_to_its_end(studies):
    calls = []
    run(mcuq.load(studies / "ishigami"), progress=lambda *call: calls.append(call))
    reports = [(done, total) for task, done, total in calls if task == "Origin"]
    assert len(reports) > 2
    assert reports[-1][0] == reports[-1][1]


def test_indices_say_when_they_have_not_converged():
    (found,) = sobol_indices(study_of("a / b", a=UNIT, b=UNIT), seed=1, max_samples=8192)
    assert (found.converged, found.samples, found.sources["a"].share) == (False, 8192, None)


@pytest.mark.parametrize("option", [{"tolerance": 0}, {"max_samples": 3}, {"seed": -1}, {"workers": 0}])
def test_indices_refuse_bad_options(option):
    with pytest.raises(mcuq.StudyError, match=next(iter(option))):
        sobol_indices(study_of("a * b", a=UNIT, b=UNIT), **option)


def test_a_small_study_needs_no_scipy_stats(studies):
    code = "import sys, mcuq; mcuq.load(sys.argv[1]).run(trials=1000); sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, studies / "ishigami"], check=False).returncode == 0


@pytest.fixture
def slow_study(monkeypatch):
    """A model of floats that counts its calls."""
    monkeypatch.setattr(registry.entries, "REGISTERED", dict(registry.registered()))
    calls = []

    @mcuq.model(name="origin_test.bend", vectorised=False)
    def bend(a, b, c):
        calls.append(a)
        return a + b + c * b * b

    def build(c, trials):
        study = study_of(f"origin_test.bend(a, b, {c})", a=UNIT, b=UNIT)
        run(study, trials=trials, workers=1, origin=False)
        calls.clear()
        result = run(study, trials=trials, workers=1)
        return result, len(calls) - trials

    return build


def test_a_slow_model_that_is_nearly_linear_takes_few_calls(slow_study):
    result, calls = slow_study(0.01, 400)
    assert result.results[0].origin_summary.method == "linear"
    assert calls <= 40


def test_a_slow_model_is_called_no_more_than_by_monte_carlo(slow_study):
    result, calls = slow_study(0.7, 200)
    assert calls <= 200 + 32
    # A pair takes four calls, and each of the 16 replicates gets as many whole pairs as 200 calls allow.
    assert result.results[0].origin_summary.samples == 48
    assert "origin_imprecise" in codes(result)


def test_a_slow_model_gets_the_shares_of_its_closed_form(slow_study):
    # y = a + g(b), where g = b + c b² has the variance 1 + 2 c² and the fourth central moment 3 + 60 c² + 60 c⁴.
    c = 0.7
    variance_g = 1 + 2 * c**2
    fourth_g = 3 + 60 * c**2 + 60 * c**4
    share = 1 / (1 + variance_g)
    # With X and Y the changes of a and g within a pair, the estimate errs by the mean of
    # ((1 - S) X² + (1 - 2 S) X Y - S Y²) / 2 over the variance of y. The three terms are uncorrelated.
    of_terms = 8 * (1 - share) ** 2 + 4 * variance_g * (1 - 2 * share) ** 2
    of_terms += (2 * fourth_g + 2 * variance_g**2) * share**2
    pairs = 1024
    standard_error = math.sqrt(of_terms / pairs) / 2 / (1 + variance_g)  # 0.021; the linear share 0.5 is 8 of these off

    (row,) = slow_study(c, 4 * pairs)[0].results
    assert (row.origin_summary.method, row.origin_summary.samples) == ("pick_freeze", pairs)
    assert shares(row) == pytest.approx({"a": share, "b": 1 - share}, abs=3 * standard_error)


def test_a_slow_model_does_not_stop_on_a_margin_that_is_narrow_by_chance(slow_study):
    # With this seed, the first 128 pairs give a the share 0.42 ± 0.03. Its true share is 1 / (2 + 2 c²).
    study = study_of("origin_test.bend(a, b, 0.7)", a=UNIT, b=UNIT)
    (row,) = study.run(trials=4096, seed=3, workers=1).results
    low, high = next(share.share_interval for share in row.origin if share.source == "a")
    assert low < 1 / (2 + 2 * 0.7**2) < high


def test_too_few_trials_of_a_slow_model_are_admitted(slow_study):
    result, calls = slow_study(0.15, 40)
    assert calls <= 40
    assert "may be off by" in result.results[0].origin_summary.note
    assert "origin_linear_only" in codes(result)
    far, _ = slow_study(5, 40)
    assert far.results[0].origin == ()
    assert "origin_unknown" in codes(far)


def test_few_trials_mean_few_samples_of_a_fit_that_must_iterate():
    study = mcuq.Study(
        data=pd.DataFrame({"x": [1, 3, -1, 5], "y": [2, 2, 1, 4]}),
        inputs={name: {"column": name, "u": 0.1} for name in "xy"},
        fits={"f": {"model": "line", "x": "x", "y": "y"}},
    )
    for row in run(study, trials=64).results:
        assert 0 < row.origin_summary.samples <= 4096
        assert shares(row)["f.scatter"] > 0.9
