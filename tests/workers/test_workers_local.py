"""Threads and processes: the same figures, and a clear end when something dies."""

import math
import os
import re
import signal
import threading
import time

import pytest
from worker_rig import TRIALS, figures, is_gone, process, rig_fixture, until  # noqa: F401

import mcuq
from mcuq.base.messages import StudyError
from mcuq.methods.run.blocks import MonteCarloJob
from mcuq.parallel.pools import WorkerError
from mcuq.parallel.workers import Workers

FAST = {"inputs": {"a": {"value": 1, "u": 0.2}, "b": {"value": 2, "half_width": 1}}, "equations": {"y": "a * exp(b)"}}


def test_a_slow_model_gives_the_same_figures_on_any_workers(rig, command):
    alone = figures(command(*rig.run, "--seed", 1, "--workers", 1))
    assert figures(command(*rig.run, "--seed", 1, "--workers", 3, "--backend", "threads")) == alone
    assert set(rig.pids()) == {os.getpid()}
    assert figures(command(*rig.run, "--seed", 1, "--workers", 2)) == alone
    workers = set(rig.pids()) - {os.getpid()}
    assert len(workers) == 2
    assert all(map(is_gone, workers))


@pytest.mark.slow
def test_the_origin_of_a_slow_model_is_the_same_in_processes(rig, command):
    run = [argument for argument in rig.run if argument != "--no-origin"]
    assert figures(command(*run, "--seed", 1, "--workers", 2)) == figures(command(*run, "--seed", 1, "--workers", 1))


def test_a_vectorised_study_gives_the_same_figures_on_any_workers():
    study, processes = mcuq.Study(FAST), Workers(2, "processes")
    for settings in ({"trials": 300_000}, {}, {"trials": 4096, "sampler": "sobol"}):
        alone, *others = (study.run(seed=3, workers=workers, **settings).to_dict() for workers in (1, 3, processes))
        assert others == [alone, alone]
    processes.close()


def test_a_sample_that_raises_is_a_failed_trial_with_its_inputs(rig, command):
    found = figures(command(*rig.run, "--seed", 1, "--workers", 2))
    [failure] = found["failures"]
    chance = 0.02275  # of y beyond two standard deviations
    assert abs(failure["trials"] - chance * TRIALS) < 3.5 * math.sqrt(chance * TRIALS)
    assert found["results"][0]["monte_carlo"]["failed"] == failure["trials"]
    assert (failure["step"], failure["error"]) == ("equations.z", "ArithmeticError: no convergence")
    assert set(failure["values"]) == {"x", "y"}
    assert failure["values"]["y"] > 3.4
    assert any("no convergence" in warning["message"] for warning in found["warnings"])


def test_results_come_in_order_though_they_finish_out_of_it():
    later_is_done = threading.Event()

    def task(number):
        if number == 0:
            assert later_is_done.wait(60)
        if number == 2:
            later_is_done.set()
        return number * number

    with Workers(2).map(task, [0, 1, 2, 2, 7, 3, 7]) as results:
        assert list(results) == [0, 1, 4, 4, 49, 9, 49]


def test_a_reader_that_stops_early_leaves_the_rest_undone():
    done = []
    before = set(threading.enumerate())
    with Workers(2).map(done.append, range(10**9)) as results:
        next(results)
    assert len(done) < 20
    until(lambda: set(threading.enumerate()) <= before)


def test_a_task_that_has_begun_is_waited_for_and_its_error_is_dropped():
    begun = threading.Event()
    cancelled = threading.Event()
    ended = []

    def task(number):
        if number == 0:
            return begun.wait(60)
        begun.set()
        cancelled.wait(60)
        time.sleep(0.05)
        ended.append(number)
        raise ValueError("nobody reads this")

    with Workers(2).map(task, range(2), cancel=cancelled.set) as results:
        assert next(results)
    assert ended == [1]


def test_an_array_program_runs_in_threads_with_the_figures_of_one_worker(studies, monkeypatch):
    study = mcuq.load(studies / "mass_calibration")
    alone = study.run(seed=3, workers=1).to_dict()
    threads = set()
    run = MonteCarloJob.run
    monkeypatch.setattr(MonteCarloJob, "run", lambda *args: threads.add(threading.get_ident()) or run(*args))
    assert study.run(seed=3, workers=3).to_dict() == alone
    assert threads
    assert threading.get_ident() not in threads


def test_a_task_goes_to_each_process_once_and_the_processes_serve_again():
    class Counter:
        calls = 0

        def __call__(self, number):
            self.calls += 1
            return os.getpid(), self.calls

    workers, seen = Workers(2, "processes"), []
    for _ in range(2):
        with workers.map(Counter(), range(12)) as results:
            calls = list(results)
        assert sum(dict(calls).values()) == 12  # a fresh copy for each number would always count 1
        seen.append(set(dict(calls)))
    assert seen[0] == seen[1]
    del workers, results
    assert all(map(is_gone, seen[0]))


@pytest.mark.parametrize("workers", [(1,), (2, "threads"), (1, "processes")])
def test_errors_reach_the_caller(workers):
    def refuse(number):
        raise StudyError("no good", "inputs.x")

    def leave(number):
        raise SystemExit(0)

    with pytest.raises(StudyError, match=r"inputs\.x: no good"), Workers(*workers).map(refuse, range(4)) as results:
        list(results)
    with pytest.raises(WorkerError, match=r"sys\.exit"), Workers(*workers).map(leave, range(4)) as results:
        list(results)


@pytest.mark.slow
def test_a_plugin_with_a_cache_a_lock_and_chatter_runs_in_processes(rig, capfd):
    extra = "import functools, threading\nLOCK = threading.Lock()\n@functools.cache\ndef gain():\n    return 2.0\n"
    rig.edit("rig.py", "GAIN = 2.0", extra)
    rig.edit("rig.py", "return GAIN *", "with LOCK:\n        print('solving')\n        return gain() *")
    outcomes = []
    for count in (1, 2):
        status = mcuq.cli.main([*map(str, rig.run), "--seed", "1", "--workers", str(count)])
        outcomes.append(figures((status, *capfd.readouterr())))
    assert outcomes[0] == outcomes[1]


@pytest.mark.slow
def test_a_module_edited_after_its_import_is_not_mixed_with_the_old_one(rig, tmp_path, monkeypatch):
    module = tmp_path / "edited_solver.py"
    module.write_text("import mcuq\n@mcuq.model(vectorised=False)\ndef scale(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    __import__("edited_solver")
    study = mcuq.Study(inputs={"x": {"value": 1, "u": 0.1}}, equations={"y": "edited_solver.scale(x)"})
    module.write_text(module.read_text().replace("2 *", "2.5 *"))
    with pytest.raises(WorkerError, match=r"gives 2\.5 in place of 2\.0"):
        study.run(trials=64, workers=2)


def test_a_task_that_cannot_travel_says_so():
    lock = threading.Lock()
    with pytest.raises(StudyError, match="threads backend"), Workers(1, "processes").map(lambda _: lock, [0]) as found:
        list(found)


def test_a_worker_that_dies_once_changes_no_figure(rig, command):
    expected = figures(command(*rig.run, "--seed", 1, "--workers", 1))
    (rig.folder / "crash").write_text("once")
    outcome = command(*rig.run, "--seed", 1, "--workers", 1, "--backend", "processes")
    assert figures(outcome) == expected
    assert "died (signal SIGKILL)" in outcome[2]


def test_a_model_that_kills_its_worker_is_named_with_its_inputs(rig, command):
    (rig.folder / "crash").touch()
    status, out, err = command(*rig.run, "--seed", 1, "--workers", 2)
    assert (status, out) == (1, "")
    assert float(re.search(r"died twice \(signal SIGKILL\) in rig\.solve\(x=([\d.]+), y=", err)[1]) > 1.15
    assert all(map(is_gone, set(rig.pids()) - {os.getpid()}))


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("backend", ["threads", "processes"])
def test_ctrl_c_ends_a_run_in_the_middle_of_a_sample(rig, tmp_path, backend):
    out = tmp_path / "out"
    with rig.held_command("--workers", 2, "--backend", backend, "--out", out, blocks_in=out) as running:
        os.killpg(running.pid, signal.SIGINT)
        printed, err = running.communicate(timeout=60)  # the model is still held
    assert (running.returncode, printed) == (1, "")
    assert "Interrupted" in err
    assert "--resume" in err
    assert "Traceback" not in err
    assert all(map(is_gone, rig.pids()))
    assert [path.name for path in out.iterdir()] == ["mcuq-checkpoint"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_ends_the_programs_that_a_model_started(rig, tmp_path):
    rig.edit("rig.py", "import os,", "import subprocess, os,")
    rig.edit("rig.py", '_note("held")', """subprocess.run(["sh", "-c", "echo $$ >> held; exec sleep 200"], cwd=HERE)""")
    with rig.held_command("--workers", 2, "--out", tmp_path / "out", blocks_in=tmp_path / "out") as running:
        os.killpg(running.pid, signal.SIGINT)
        running.communicate(timeout=60)
    until(lambda: all(map(is_gone, rig.pids("held"))))


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import mcuq\n"
        "@mcuq.model(name='twice', vectorised=False)\n"
        "def twice(x): return 2 * x\n"
        "study = mcuq.Study(inputs={'x': {'value': 1, 'u': 0.5}}, equations={'y': 'twice(x)'})\n"
        "print(study.run(trials=1024, sampler='sobol', workers=2, origin=False).get('y').monte_carlo.u)\n"
    )
    with process(script) as running:
        out, err = running.communicate(timeout=120)
    assert err == ""
    assert float(out) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0,), "from 1 up"), ((1, "process"), 'Did you mean "processes"'), ((1, "threads", "x"), "only one")],
)
def test_bad_workers_are_refused(arguments, message):
    with pytest.raises(StudyError, match=message):
        Workers(*arguments)
