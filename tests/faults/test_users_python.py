"""Ordinary Python works as a model: state, vector libraries, dataclasses and helpers. Data are synthetic."""

import sys
import threading
import time

import numpy as np
import pytest
from pytest import approx

import mcuq
from mcuq import registry
from mcuq.parallel.workers import Workers

X = {"x": {"value": 1, "u": 0.1}}
DATACLASS = """
from __future__ import annotations
from dataclasses import dataclass
import mcuq

@dataclass
class Oil:
    a: float = 2.0

@mcuq.model
def f(x): return Oil().a * x
"""
IMPORTER = """
import mcuq
from oil_helper import g

@mcuq.model
def f(x): return g(x)
"""


@pytest.fixture(autouse=True)
def _leave_no_trace(monkeypatch):
    monkeypatch.setattr(registry.entries, "REGISTERED", registry.registered())
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    sys.modules.pop("oil_helper", None)


def with_plugin(folder, source, gain=2, name="lube"):
    folder.mkdir(exist_ok=True)
    (folder / "oil_helper.py").write_text(f"def g(x): return {gain} * x\n")
    (folder / f"{name}.py").write_text(source)
    (folder / "study.toml").write_text(f'inputs.x = {{ value = 1, u = 0.1 }}\nequations.y = "{name}.f(x)"\n')
    return mcuq.load(folder / "study.toml", plugins=[folder / f"{name}.py"])


def stateful_study(vectorised=True):
    """Two models that set one state and then read it, as with a property library. The result is that very array."""
    state = {}

    def through_state(x, gain):
        x = np.asarray(x, dtype=float)
        held = state.setdefault(x.shape, np.empty(x.shape))
        held[...] = gain * x * x
        time.sleep(1e-5)  # lets another thread in
        return held

    mcuq.model(lambda x: through_state(x, 2), name="lab.f", vectorised=vectorised)
    mcuq.model(lambda x: through_state(x, -3), name="lab.g", vectorised=vectorised)
    inputs = {"a": {"value": 1, "u": 0.5}, "b": {"value": 1, "u": 0.5}}
    return mcuq.Study(inputs=inputs, equations={"y": "lab.f(a) + lab.g(b)"})


@pytest.mark.parametrize(("vectorised", "trials", "backend"), [(True, 200_000, None), (False, 128, "threads")])
def test_models_that_share_a_state_give_the_figures_of_one_worker(vectorised, trials, backend):
    study = stateful_study(vectorised)
    alone, together = (study.run(trials=trials, seed=1, workers=workers) for workers in (1, Workers(4, backend)))
    assert together.to_dict() == alone.to_dict()


@pytest.mark.slow
def test_the_threads_of_a_dask_worker_take_turns():
    distributed = pytest.importorskip("distributed")
    study = stateful_study()
    alone = study.run(trials=200_000, seed=1, workers=1, origin=False)
    local = {"protocol": "tcp://", "host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False}}
    local |= dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=4, **local) as client:
        assert study.run(trials=200_000, seed=1, scheduler=client, origin=False).to_dict() == alone.to_dict()


def test_a_model_may_run_a_study_of_its_own():
    inner = stateful_study()

    @mcuq.model(name="lab.outer", vectorised=False)
    def outer(x):
        return x * inner.run(trials=20_000, seed=1, workers=2, origin=False).get("y").value

    row = mcuq.Study(inputs=X, equations={"y": "lab.outer(x)"}).run(monte_carlo=False).get("y")
    assert (row.value, row.linear.u) == approx((-1, 0.1))


@pytest.mark.parametrize("dimensions", [1, 2])
def test_a_function_gets_arrays_of_the_dimensions_that_it_takes(dimensions):
    sizes = []

    @mcuq.model(name="lab.props", returns={"sum": "", "product": ""})
    def props(t, p):
        if np.asarray(t, dtype=float).ndim != dimensions:
            raise ValueError("wrong dimensions")
        sizes.append(t.size)
        return {"sum": t + p, "product": t * p}

    inputs = {"t": {"value": [2, 5], "along": "run", "u": 0.1}, "p": {"value": 3}}
    result = mcuq.Study(inputs=inputs, equations={"y": "lab.props(t, p).product"}).run(trials=4096, seed=1)
    assert [row.monte_carlo.mean for row in result.results] == approx([6, 15], abs=4 * 0.3 / 64)
    assert [row.linear.u for row in result.results] == approx([0.3, 0.3])
    assert max(sizes) > 100
    assert "not_vectorised" not in {warning.code for warning in result.warnings}


def test_a_model_that_cannot_be_pickled_runs_in_this_process():
    lock = threading.Lock()

    @mcuq.model(name="lab.locked", vectorised=False)
    def locked(x):
        with lock:
            return 2 * x

    study = mcuq.Study(inputs=X, equations={"y": "lab.locked(x)"})
    remarks = []
    result = study.run(trials=128, seed=1, workers=Workers(2, tell=remarks.append))
    assert result.to_dict() == study.run(trials=128, seed=1, workers=1).to_dict()
    [remark] = remarks
    assert "cannot pickle" in remark


@pytest.mark.parametrize("source", [DATACLASS, IMPORTER], ids=["dataclass", "neighbour"])
def test_a_plugin_may_hold_a_dataclass_or_import_its_neighbour(tmp_path, source):
    row = with_plugin(tmp_path, source).run(monte_carlo=False).get("y")
    assert (row.value, row.linear.u) == approx((2, 0.2))


@pytest.mark.slow
def test_a_worker_process_runs_such_a_plugin_for_itself(tmp_path):
    source = DATACLASS[: DATACLASS.index("@mcuq")] + (
        "import threading\nLOCK = threading.Lock()\n@mcuq.model(vectorised=False)\n"
        "def f(x):\n    from oil_helper import g\n    with LOCK:\n        return Oil().a * g(x)\n"
    )
    study = with_plugin(tmp_path, source)
    alone, apart = (study.run(trials=64, seed=1, workers=workers) for workers in (1, Workers(1, "processes")))
    assert apart.to_dict() == alone.to_dict()
    assert apart.get("y").value == approx(4)


def test_each_plugin_gets_the_helper_of_its_own_folder(tmp_path):
    for folder, gain in [("first", 2), ("second", 3), ("first", 2)]:
        assert with_plugin(tmp_path / folder, IMPORTER, gain).run(monte_carlo=False).get("y").value == approx(gain)


def test_a_plugin_does_not_hide_the_library_whose_name_it_has(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    source = "import colorsys, mcuq\n@mcuq.model\ndef f(x): return colorsys.ONE_THIRD * x\n"
    assert with_plugin(tmp_path, source, name="colorsys").run(monte_carlo=False).get("y").value == approx(1 / 3)


def test_a_checkpoint_notices_an_edited_helper(tmp_path):
    study = with_plugin(tmp_path / "study", IMPORTER)
    study.run(trials=64, seed=1, checkpoint=tmp_path / "saved")
    (tmp_path / "study" / "oil_helper.py").write_text("def g(x): return 2 * x**2\n")
    with pytest.raises(mcuq.StudyError, match="oil_helper"):
        study.run(trials=64, seed=1, checkpoint=tmp_path / "saved", resume=True)


def failing_run(equations):
    @mcuq.model(name="lab.positive", vectorised=False)
    def positive(x):
        if x < 0:
            raise ValueError("out of range")
        return x

    inputs = {"x": {"value": [0.5, 1], "along": "run", "u": 1}, "z": {"value": 1.5, "u": 1}}
    return mcuq.Study(inputs=inputs, equations=equations).run(trials=1024, seed=1, workers=1, origin=False)


def test_each_result_of_a_failing_model_has_its_own_count():
    result = failing_run({"y": "lab.positive(x)", "twice": "2 * y"})
    [warning] = [warning for warning in result.warnings if warning.code == "failed_trials"]
    below_zero = [0.3085, 0.1587] * 2  # the normal distribution function at -0.5 and -1
    for row, chance in zip(result.results, below_zero, strict=True):
        assert row.monte_carlo.failed == approx(1024 * chance, abs=4 * np.sqrt(1024 * chance))
        assert f"{row.label} ({row.monte_carlo.failed} failed)" in warning.message


def test_a_failing_model_is_named_though_another_result_fails_in_the_same_trials():
    result = failing_run({"root": "sqrt(z)", "y": "lab.positive(z)"})
    lost = result.get("y").monte_carlo.failed
    assert {(failure.step, failure.trials, failure.error) for failure in result.failures} == {
        ("equations.root", lost, ""),
        ("equations.y", lost, "ValueError: out of range"),
    }
    assert {warning.outputs for warning in result.warnings if warning.code == "failed_trials"} == {("root",), ("y",)}


def uncertainty_from(sources):
    study = mcuq.Study(
        inputs={
            "dut": {"value": 20, "errors": {"noise": {"u": 2}, "drift": {"u": 1}}},
            "dut2": {"value": 1, "u": 0.5},
            "ref": {"value": 10, "instrument": "meter"},
        },
        instruments={"meter": {"errors": {"gain": {"u": 3}, "offset": {"u": 4}}}},
        equations={"y": "dut - ref + dut2", "part": f"uncertainty(y, sources={sources})"},
    )
    return study.run(monte_carlo=False).get("part").value


def test_the_name_of_an_input_or_an_instrument_stands_for_its_errors():
    assert uncertainty_from(["dut"]) == approx(np.sqrt(5))
    assert uncertainty_from(["meter"]) == approx(5)
    with pytest.raises(mcuq.StudyError, match=r"sources of ref are meter\.gain, meter\.offset"):
        uncertainty_from(["ref"])
