"""Whole runs in compiled code: their draws, their failures, and the choice of the back end."""

import json
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mcuq
from mcuq import registry
from mcuq.backends import Backends, choice
from mcuq.backends.compiled import machine, routine
from mcuq.methods.run.blocks import monte_carlo_job
from mcuq.sources.feeds import RandomFeed

pytestmark = pytest.mark.skipif(bool(machine.obstacle()), reason="no code can be compiled here")

UNLIKELY = 1e-3  # the p-value below which a test of fit fails
PRODUCT = {"inputs": {"a": {"value": 2, "u": 0.1}, "b": {"readings": [1, 2, 3, 2, 1]}}, "equations": {"y": "a * b"}}


def trials_of(study, count=60_000):
    program = study.program
    tiling = (
        Backends("compiled").for_drawing(program.nodes, count).tiling(program.sampler, 0 * program.nominal, 0, True)
    )
    values = np.empty((len(program.nominal), count))
    assert tiling.new_tile().sample(RandomFeed(1, 0), values)
    return values


@pytest.mark.parametrize(
    ("error", "distribution"),
    [
        ({"u": 2}, stats.norm(0, 2)),
        ({"u": 2, "dof": 1}, stats.t(1, scale=2)),
        ({"u": 2, "dof": 4.5, "dist": "t"}, stats.t(4.5, scale=2)),
        ({"half_width": 2}, stats.uniform(-2, 4)),
        ({"half_width": 2, "dist": "triangular"}, stats.triang(0.5, -2, 4)),
        ({"half_width": 2, "dist": "trapezoid", "parameters": {"beta": 0.5}}, stats.trapezoid(0.25, 0.75, -2, 4)),
        ({"half_width": 2, "dist": "arcsine"}, stats.arcsine(-2, 4)),
        ({"value": 3, "dist": "lognormal", "parameters": {"sigma": 0.5}}, stats.lognorm(0.5, scale=3)),
        ({"value": 7, "counts": True}, stats.gamma(7)),
        ({"dist": "laplace", "parameters": {"scale": 2}}, stats.laplace(0, 2)),
    ],
)
def test_each_shape_is_drawn_as_scipy_has_it(error, distribution):
    (values,) = trials_of(mcuq.Study(inputs={"x": {"value": 0} | error}))
    assert stats.kstest(values, distribution.cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("rows", [1, 3, 8, 9])
def test_no_draw_is_used_twice(rows):
    section = {"value": [0.0] * rows, "along": "k", "u": 1}
    values = trials_of(mcuq.Study(inputs={"x": section, "y": section}), 4001)
    spectrum = np.abs(np.fft.rfft(values.ravel())) ** 2
    correlation = np.fft.irfft(spectrum)[1:] / np.fft.irfft(spectrum)[0]  # at every lag, across rows and sources too
    assert np.abs(correlation).max() * np.sqrt(values.size) < 6


def test_correlated_sources_keep_their_shapes_and_coefficients():
    inputs = {"a": {"value": 0, "u": 1}, "b": {"value": 0, "half_width": 1}, "c": {"value": 0, "u": 1}}
    pairs = [{"between": ["a", "b"], "r": 0.6}, {"between": ["a", "c"], "r": -0.5}]
    values = trials_of(mcuq.Study(inputs=inputs, correlations=pairs))
    assert np.corrcoef(values)[np.triu_indices(3, 1)] == approx([0.6, -0.5, 0], abs=0.015)
    assert stats.kstest(values[1], stats.uniform(-1, 2).cdf).pvalue > UNLIKELY


def test_draws_that_share_an_estimate_are_multivariate_t():
    study = mcuq.Study(inputs={"x": {"value": [0, 0, 0, 0], "along": "k", "u": 1, "dof": 3}}, outputs=["mean(x)"])
    assert stats.kstest(trials_of(study)[0], stats.t(3, scale=0.5).cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
def test_the_mass_calibration_of_jcgm_101(studies, sampler):
    study = mcuq.load(studies / "mass_calibration")
    result = study.run(trials=200_003, seed=1, sampler=sampler, evaluator="compiled", origin=False)
    assert result.provenance.evaluator == "compiled"
    assert result.results[0].monte_carlo.u == approx(0.0755, rel=0.01)


def test_failed_trials_are_traced_to_their_step():
    study = mcuq.Study(inputs={"x": {"value": 2, "u": 1}}, equations={"r": "sqrt(x)", "y": "2 * r + x"}, outputs=["y"])
    (failure,) = study.run(trials=100_000, seed=1, evaluator="compiled", origin=False).failures
    assert failure.step == "equations.r"
    assert failure.values["x"] < 0
    assert failure.trials == approx(100_000 * stats.norm.cdf(-2), rel=0.08)


def test_one_seed_gives_one_result_for_any_workers():
    def figures(**options):
        return mcuq.Study(PRODUCT).run(trials=300_001, seed=5, evaluator="compiled", **options).to_dict()["results"]

    assert figures(workers=1) == figures(workers=3) == figures(workers=2, backend="processes")


def test_a_job_that_is_sent_elsewhere_compiles_there():
    study = mcuq.Study(PRODUCT)
    job = monte_carlo_job(study.program, study.request(1, None, "compiled", trials=1000, seed=1))
    here = job.run(0).values
    sent = pickle.dumps(job)
    machine.forget_machine_code()
    assert (pickle.loads(sent).run(0).values == here).all()


def test_only_a_long_run_is_compiled_unless_the_user_chooses(command, studies):
    def evaluator(*flags):
        status, printed, _ = command("run", studies / "four_sum", "--json", "--no-origin", *flags)
        assert status == 0
        return json.loads(printed)["provenance"]["evaluator"]

    assert evaluator("--trials", "1e4") == "numpy"
    assert evaluator("--trials", "1e4", "--evaluator", "compiled") == "compiled"
    assert evaluator("--trials", "1e7") == "compiled"
    assert evaluator("--trials", "1e7", "--evaluator", "numpy") == "numpy"


def test_numpy_serves_where_no_code_can_be_compiled(monkeypatch):
    monkeypatch.setattr(machine, "obstacle", lambda: "memory may not be executed")
    monkeypatch.setattr(choice, "_WORK_TO_START", -np.inf)
    assert mcuq.Study(PRODUCT).run(trials=1000).provenance.evaluator == "numpy"
    with pytest.raises(mcuq.StudyError, match="memory may not be executed"):
        mcuq.Study(PRODUCT).run(trials=1000, evaluator="compiled")


@pytest.mark.parametrize("began_with", ["numpy", "compiled"])
def test_a_resumed_run_keeps_the_back_end_that_began_it(tmp_path, monkeypatch, began_with):
    options = {"trials": 100_000, "seed": 1, "checkpoint": tmp_path, "origin": False}
    first = mcuq.Study(PRODUCT).run(evaluator=began_with, **options)
    other = "numpy" if began_with == "compiled" else "compiled"
    monkeypatch.setattr(choice, "_WORK_TO_START", -np.inf if other == "compiled" else np.inf)
    assert mcuq.Study(PRODUCT).run(resume=True, **options).to_dict() == first.to_dict()
    with pytest.raises(mcuq.StudyError, match="the evaluator"):
        mcuq.Study(PRODUCT).run(resume=True, evaluator=other, **options)


def test_no_text_or_number_of_a_study_decides_the_code(monkeypatch):
    sources = []
    finish = routine.Routine.finish
    monkeypatch.setattr(routine.Routine, "finish", lambda *args: sources.append(finish(*args)) or sources[-1])

    def code(name, label, u):
        inputs = {name: {"value": {label: 1.5, "b": 2.5}, "along": "k", "u": u}}
        mcuq.Study(inputs=inputs, equations={"y": f"exp({name})"}).run(trials=100, evaluator="compiled", origin=False)
        return [source.text for source in sources if source.name == "kernel"][-1]

    assert code("x", "a", 0.1) == code("ret", "a\n}\ndefine void @f() {", 0.3)


def test_a_model_never_sees_a_trial_that_is_left_to_numpy(monkeypatch):
    monkeypatch.setattr(registry.entries, "REGISTERED", registry.registered())
    largest = []

    @mcuq.model(name="watched")
    def watched(sine):
        largest.append(np.abs(np.asarray(sine)).max())
        return np.asarray(sine) / 2

    study = mcuq.Study(inputs={"x": {"value": 0, "u": 1e18}}, equations={"y": "watched(sin(x))"})
    largest.clear()
    (values,) = trials_of(study, 5000)
    assert max(largest) <= 1
    assert values.std() == approx(np.sqrt(1 / 8), rel=0.03)
