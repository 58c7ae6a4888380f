"""Long logs, whose rows are taken out of the trials. The logs are synthetic.

Expected values are closed forms, or the law of propagation on the program that keeps a draw for every row.
"""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcuq
from mcuq.base.messages import StudyError
from mcuq.compiler import long_outputs
from mcuq.compiler.compile import Compiler
from mcuq.methods.run import analysis
from mcuq.sources import jacobians
from mcuq.sources.shapes import Rectangular
from mcuq.sources.summed import largest_share

RUNS = 4
ROWS = 1500  # in a run
TRIALS = 40_000
INSTRUMENTS = {"meter": {"u": "0.01 %"}}
INPUTS = {
    "a": {"column": "a", "u": "2 %", "instrument": "meter"},
    "b": {"column": "b", "u": 0.3, "errors": {"drift": {"u": 0.005, "per": ["run"]}}},
    "t": {"column": "t"},
    "gain": {"value": 2.0, "u": 0.001},
}


def log(rows=ROWS):
    rng = np.random.default_rng(5)
    run = np.repeat(np.arange(1, RUNS + 1), rows)
    columns = {"run": run, "t": np.tile(np.arange(rows), RUNS)}
    columns |= {"a": 10 * run + rng.normal(0, 0.2, len(run)), "b": 3 * run + rng.normal(0, 0.3, len(run))}
    return pd.DataFrame(columns).sample(frac=1, random_state=1)


def study_of(outputs, inputs=INPUTS, rows=ROWS, **sections):
    return mcuq.Study(
        {"data": {"log": {"keys": ["run", "t"]}}},
        data=log(rows),
        inputs=inputs,
        instruments=INSTRUMENTS,
        outputs={name: {"expression": text} for name, text in outputs.items()},
        **sections,
    )


def with_every_row(study):
    return Compiler(study.spec).compile(study.tables)


def assert_same_as_with_every_row(study):
    """The covariances, budgets and degrees of freedom agree, and Monte Carlo has the same spread."""
    whole, program = with_every_row(study), study.program
    with mock.patch.object(jacobians, "LONG", np.inf):  # a sparse Jacobian for every step, which shares no short cut
        expected = whole.linearisation.covariance(whole.nodes)
    u = np.sqrt(np.diag(expected))
    assert program.nominal.tolist() == whole.nominal.tolist()
    scale = np.outer(u, u)
    np.testing.assert_allclose(program.linearisation.covariance(program.nodes) / scale, expected / scale, atol=1e-9)
    result = study.run(trials=TRIALS, seed=1, workers=1)
    for row, full in zip(result.results, analysis.linear_rows(whole, 0.95), strict=True):
        assert row.linear.dof == pytest.approx(full.linear.dof)
        shares = {line.source: line.share for line in full.linear.budget}
        assert {line.source: line.share for line in row.linear.budget} == pytest.approx(shares, abs=1e-9)
        width = np.ptp(row.monte_carlo.interval)
        assert width == pytest.approx(np.ptp(full.linear.interval), rel=0.03)  # six sampling errors
    return result


def test_a_mean_by_run_has_its_closed_form_and_one_draw_a_run():
    study = study_of({"m": "mean(a, by='run')"})
    result = study.run(trials=TRIALS, seed=1, workers=1)
    assert study.program.sampler.sizes == {"a": RUNS, "meter": 1}
    assert study.program.width < 10 * RUNS
    for row in result.results:
        a = log().query(f"run == {row.key['run']}").a
        u = np.hypot(0.02 * np.sqrt((a**2).sum()) / ROWS, 1e-4 * a.mean())
        assert (row.value, row.linear.u) == pytest.approx((a.mean(), u), rel=1e-12)
        assert row.monte_carlo.u == pytest.approx(u, rel=4 / np.sqrt(2 * TRIALS))
    described = result.inputs[0]
    assert (described.errors[0].draws, described.errors[0].per) == (RUNS * ROWS, ("run", "t"))
    assert described.u == pytest.approx(np.hypot(0.02, 1e-4) * np.array([log().a.min(), log().a.max()]))


@pytest.mark.parametrize(
    "outputs",
    [
        {"m": "mean(a, by='run')", "d": "mean(a - b, by='run')", "all": "mean(a)"},
        {"m": "mean(b, by='run')", "moment": "sum(b * t, by='run')", "first": "at(b, t=0)"},
        {"m": "mean(gain * a + b / gain, by='run')"},
        {"m": "mean(a / mean(b, by='run'), by='run')"},
        {"some": "mean(at(sqrt(a * b), t=[1, 2, 3]), by='run')"},
        {"m": "mean(0 * a + b)"},
    ],
)
def test_sums_of_one_log_keep_their_covariances(outputs):
    study = study_of(outputs)
    assert study.program.width < 100
    assert_same_as_with_every_row(study)


def test_a_source_that_is_also_used_row_by_row_keeps_its_draws():
    study = study_of({"m": "mean(a + b, by='run')", "square": "mean(a * a, by='run')"}, rows=500)
    assert (study.program.sampler.sizes["a"], study.program.sampler.sizes["b"]) == (RUNS * 500, RUNS)
    assert_same_as_with_every_row(study)


def test_correlated_channels_and_degrees_of_freedom_are_kept():
    inputs = {
        "a": {"column": "a", "u": 0.2, "dof": 6},
        "b": {"column": "b", "u": "3 %"},
        "c": {"column": "b", "u": 0.2},
    }
    outputs = {"m": "mean(a, by='run')", "d": "mean(b - c, by='run')"}
    study = study_of(outputs, inputs, correlations=[{"between": ["b", "c"], "r": 0.8}])
    assert study.program.width < 100
    result = assert_same_as_with_every_row(study)
    assert result.results[0].linear.dof == pytest.approx(6)


def test_the_uncertainty_of_each_row_counts_correlations_and_cancellations():
    inputs = {"a": {"column": "a", "u": 0.2}, "b": {"column": "b", "u": 0.3}}
    study = study_of({"m": "mean(a)"}, inputs, correlations=[{"between": ["a", "b"], "r": 0.5}])
    whole = with_every_row(study)
    a, b = (whole.quantities[name].nominal for name in "ab")
    expected = np.sqrt((0.2 * b) ** 2 + (0.3 * a) ** 2 + 2 * 0.5 * 0.2 * 0.3 * a * b)
    np.testing.assert_allclose(whole.linearisation.uncertainty(whole.scope.read("a * b").node), expected)
    assert not whole.linearisation.uncertainty(whole.scope.read("a - a").node).any()


@pytest.mark.parametrize("options", [{}, {"scatter": "residual"}, {"estimator": "classic"}])
def test_a_fit_through_means_is_unchanged(options):
    fit = {"model": "line", "x": "mean(a, by='run')", "y": "mean(b, by='run')", **options}
    study = study_of({"slope": "line.b"}, fits={"line": fit})
    assert study.program.width < 100
    whole = with_every_row(study)
    (row,), (full,) = (analysis.linear_rows(program, 0.95) for program in (study.program, whole))
    assert (row.value, row.linear.u, row.linear.dof) == pytest.approx((full.value, full.linear.u, full.linear.dof))
    (fitted,) = study.run(trials=1000, seed=1, workers=1).fits
    assert fitted.chi_square == analysis.diagnose(whole, [full], 0.95, plots=False).fits[0].chi_square


def test_many_rounding_errors_become_one_normal_draw_but_few_do_not():
    inputs = {"a": {"column": "a", "resolution": 0.1}, "t": {"column": "t"}}
    many = study_of({"m": "mean(a, by='run')"}, inputs)
    assert many.program.sampler.sizes == {"a": RUNS}
    result = assert_same_as_with_every_row(many)
    assert result.inputs[0].errors[0].distribution == "rectangular"
    few = study_of({"first": "sum(a) - sum(a * (t > 0))"}, inputs)  # each sum is long, but they differ by four readings
    assert few.program.sources["a"].shape.name == "rectangular"
    one = study_of({"one": "at(a, run=1, t=0)"}, inputs)
    assert one.program.sampler.sizes == {"a": 1}
    (row,) = one.run(trials=TRIALS, seed=1, workers=1).results
    assert np.ptp(row.monte_carlo.interval) == pytest.approx(0.095, rel=0.01)


def test_the_fewest_rectangular_errors_that_count_as_normal_move_no_interval():
    count = round(1 / largest_share(Rectangular()))
    exact = stats.irwinhall(count)
    for coverage, shift in ((0.95, 0.00015), (0.9999, 0.004)):
        p = (1 + coverage) / 2
        assert abs((exact.ppf(p) - exact.mean()) / exact.std() - stats.norm.ppf(p)) < shift


def test_a_window_of_counts_keeps_the_shape_of_each_count():
    frame = pd.DataFrame({"t": np.arange(3000), "n": np.arange(3000) + 1})
    document = {"data": {"log": {"keys": ["t"]}}, "inputs": {"n": {"column": "n", "counts": True}}}
    study = mcuq.Study(document, data=frame, outputs={"k": {"expression": "at(n, t=2)"}})
    (row,) = study.run(trials=TRIALS, seed=1, workers=1).results
    assert study.program.sampler.sizes == {"n": 1}
    assert row.monte_carlo.interval == pytest.approx(stats.gamma(3).interval(0.95), rel=0.05)


def test_other_methods_and_the_report_agree_on_a_long_log(tmp_path):
    study = study_of({"ratio": "mean(a, by='run') / mean(last(b, 700, by='run'), by='run')"}, rows=800)
    result = study.run(trials=4000, seed=1, workers=1)
    result.save(tmp_path)
    assert [share.key for share in result.results[0].origin_summary.runs] == [result.results[0].key]
    compared = study.compare(trials=4096, seed=1, workers=1, methods="linear stepwise_rss sobol")
    study.program = with_every_row(study)
    whole = study.compare(seed=1, workers=1, methods="linear stepwise_rss")
    for row, expected in zip(compared.results, whole.results, strict=True):
        for name in ("linear", "stepwise_rss"):
            assert row.methods[name].u == pytest.approx(expected.methods[name].u)
        assert row.methods["sobol"].u == pytest.approx(expected.methods["linear"].u, rel=0.02)


def test_a_failure_within_a_window_is_traced():
    study = study_of({"root": "mean(at(sqrt(b - at(b, run=1, t=0) + 0.5), run=1, t=[0, 1]))"})
    result = study.run(trials=2000, seed=1, workers=1, origin=False)
    assert [failure.step for failure in result.failures] == ["outputs.root"]
    assert result.failures[0].trials == result.results[0].monte_carlo.failed


def test_a_run_that_drew_every_row_resumes_as_it_began(tmp_path):
    outputs, settings = {"m": "mean(a, by='run')"}, {"trials": 500, "seed": 1, "workers": 1, "origin": False}
    begun = study_of(outputs)
    begun.program = with_every_row(begun)
    first = begun.run(checkpoint=tmp_path, **settings)
    assert study_of(outputs).run(checkpoint=tmp_path, resume=True, **settings).results == first.results
    assert study_of(outputs).run(**settings).results != first.results


def test_a_nonlinear_step_on_a_long_log_is_announced_before_the_trials():
    study = study_of({"power": "mean(a * b)"}, rows=20_000)
    with pytest.warns(Warning, match="every trial goes through 80,000 rows"):
        (row,) = study.run(trials=200, seed=1, workers=1, origin=False).results
    assert row.monte_carlo.u == pytest.approx(row.linear.u, rel=4 / np.sqrt(2 * 200))


def test_the_rows_of_a_long_log_are_not_results(monkeypatch):
    monkeypatch.setattr(long_outputs, "_MOST_BY_DEFAULT", 1000)
    equations = {"twice": "2 * a", "m": "type_a(twice, by='run')"}
    study = study_of({}, equations=equations)
    assert [output.name for output in study.program.outputs] == ["m"]
    assert "not_listed" in [notice.code for notice in study.program.notices]
    as_released = study_of({}, equations=equations | {"m": "mean(twice, by='run')"})
    assert [output.name for output in as_released.program.outputs] == ["twice", "m"]


def test_results_whose_trials_would_not_fit_in_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr(analysis, "_machine_memory", lambda: 1e8)
    with pytest.raises(StudyError, match="6,000 results would take"):
        study_of({"twice": "2 * a"}).run(trials=100_000)


def test_simultaneous_means_by_run_have_their_shares():
    inputs = {name: {"column": name} for name in "ab"}
    total = " + ".join(f"type_a({name}, by='run', independent=true)" for name in "ab")
    study = mcuq.Study(data=log(), inputs=inputs, equations={"total": total})
    for row in study.run(trials=4000, seed=1, workers=1).results:
        covariance = log().query(f"run == {row.key['run']}")[["a", "b"]].cov().to_numpy()
        explained_by_a = covariance[0].sum() ** 2 / covariance[0, 0] / covariance.sum()
        first = {share.source: share.first for share in row.origin}
        assert first["type_a(a)"] == pytest.approx(explained_by_a)
