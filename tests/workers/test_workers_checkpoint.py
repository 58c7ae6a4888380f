"""A resumed run gives the figures of an uninterrupted one, or says what has changed."""

import io
import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from worker_rig import TRIALS, figures, is_gone, process, rig_fixture, until  # noqa: F401

import mcuq
from mcuq.api import checkpoints
from mcuq.base.messages import StudyError
from mcuq.methods.run.layout import lay_out
from mcuq.parallel.fingerprint import describe_models
from mcuq.parallel.stored import StoredAs, from_bytes, to_bytes
from mcuq.results.records import Failure


@pytest.fixture
def saved(rig, command, tmp_path):
    """The command, folder and figures of a finished run whose checkpoint was kept."""
    run = (*rig.run, "--workers", 1, "--checkpoint", tmp_path / "saved")
    found = figures(command(*run))
    rig.forget_calls()
    return run, next((tmp_path / "saved").iterdir()), found


@pytest.mark.parametrize("place", ["out", pytest.param("cache", marks=pytest.mark.slow)])
def test_a_killed_command_resumes_to_the_same_figures_without_a_seed(rig, command, tmp_path, place):
    if place == "cache" and sys.platform != "linux":
        pytest.skip("the cache folder is moved by XDG_CACHE_HOME")
    folder = tmp_path / place
    options = ["--out", folder] if place == "out" else []
    with rig.held_command("--workers", 2, *options, blocks_in=folder) as running:
        running.kill()
        running.wait()
        until(lambda: all(map(is_gone, set(rig.pids()))))  # no orphans, though the model is still held
    rig.release()
    rig.forget_calls()
    kept = len(list(folder.rglob("*.npz")))
    resumed = figures(command(*rig.run, "--workers", 1, *options, "--resume"))
    calls = len(rig.pids())
    rig.forget_calls()
    assert not list(folder.rglob("*.npz"))
    assert not list(folder.rglob("run*"))
    assert resumed == figures(command(*rig.run, "--workers", 1, "--seed", resumed["seed"]))
    assert len(rig.pids()) - calls >= 32 * kept > 0


def test_a_finished_checkpoint_needs_no_trial(rig, command, saved):
    run, _, found = saved
    assert figures(command(*run, "--resume")) == found
    assert len(rig.pids()) < 32


def test_torn_missing_flipped_and_misplaced_blocks_are_run_again(rig, command, saved):
    run, folder, found = saved
    blocks = sorted(folder.glob("*.npz"))
    blocks[0].unlink()
    blocks[1].write_bytes(blocks[1].read_bytes()[:300])
    blocks[2].write_bytes(b"")
    shutil.copy(blocks[9], blocks[3])
    content = bytearray(blocks[4].read_bytes())
    with np.load(blocks[4]) as archive:
        content[content.index(archive["array0"].tobytes()) + 5] ^= 1
    blocks[4].write_bytes(content)
    outcome = command(*run, "--resume")
    assert figures(outcome) == found
    assert outcome[2].count("damaged") == 1
    assert 5 * 32 <= len(rig.pids()) < 6 * 32


@pytest.mark.parametrize(
    ("edit", "flags", "named"),
    [
        (("study.toml", "u = 0.2", "u = 0.3"), (), "the study"),
        (("runs.csv", "1.0", "1.01"), (), "the data of table runs"),
        (("rig.py", "y > 3.4", "y > 3.45"), (), "the model rig.solve"),
        (None, ("--trials", 700), "the setting trials (it was 640)"),
        (None, ("--sampler", "lhs"), "the setting sampler (it was random)"),
        (None, ("--coverage", 0.9), "the setting coverage"),
        (None, ("--seed", 2**31), "the seed"),
    ],
)
def test_a_change_is_refused_by_name(rig, command, saved, edit, flags, named):
    run, folder, _ = saved
    if edit:
        rig.edit(*edit)
    status, out, err = command(*run, *flags, "--resume")
    assert (status, out) == (2, "")
    assert named in err
    assert command(*run, *flags)[0] == 0
    assert len(list(folder.glob("*.npz"))) == 20  # starting afresh spares the earlier run


def test_other_sampling_or_another_layout_is_refused(command, saved, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "SAMPLING", 99)
        assert "the version of mcuq's sampling (it was 1)" in command(*saved[0], "--resume")[2]
    monkeypatch.setattr("mcuq.api.checkpoints.lay_out", lambda *given: replace(lay_out(*given), blocks=32))
    assert "the layout" in command(*saved[0], "--resume")[2]


def test_a_comment_is_no_change(rig, command, saved):
    rig.edit("study.toml", "[inputs]", "# checked\n[inputs]")
    assert figures(command(*saved[0], "--resume"))["results"] == saved[2]["results"]


def test_a_file_that_the_model_reads_is_noticed_by_its_effect(rig, command, tmp_path):
    rig.edit("rig.py", "GAIN = 2.0", "GAIN = float((HERE / 'gain').read_text())")
    run = (*rig.run, "--workers", 1, "--checkpoint", tmp_path / "saved", "--resume")
    (rig.folder / "gain").write_text("2")
    assert "Starting from the beginning" in command(*run)[2]
    (rig.folder / "gain").write_text("2.001")
    assert "nominal inputs" in command(*run)[2]


@pytest.mark.parametrize("installed", [False, True])
def test_a_module_that_the_model_imports_late_is_watched(rig, tmp_path, monkeypatch, installed):
    package = tmp_path / f"solvers_{installed}"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "deep.py").write_text("TOLERANCE = 1e-6\n")
    source = f"import mcuq\n@mcuq.model(name='late')\ndef late(x):\n    import {package.name}.deep\n    return x\n"
    monkeypatch.syspath_prepend(tmp_path)
    if installed:
        (package / "front.py").write_text(source)
        __import__(f"{package.name}.front")
    else:
        rig.plugin.write_text(source)
        mcuq.registry.load_plugin(rig.plugin)
    before = describe_models([mcuq.registry.find("late")])
    (package / "deep.py").write_text("TOLERANCE = 1e-9\n")
    after = describe_models([mcuq.registry.find("late")])
    assert [name for name in after if after[name] != before[name]] == [f"the module {package.name}"]


def test_a_script_is_known_by_its_functions_in_any_process(tmp_path):
    def fingerprint(limit, last_line, hash_seed):
        (tmp_path / "script.py").write_text(
            f"import logging, mcuq, numpy\nLIMIT = numpy.array([{limit}])\nlog = logging.getLogger()\n"
            "def clip(x): return min(x, LIMIT[0]) if 'a' in {'a', 'b', 'c'} else log\n"
            "@mcuq.model(name='f')\ndef f(x): return clip(x)\n"
            "from mcuq.parallel.fingerprint import describe_models\n"
            f"print(describe_models([mcuq.registry.find('f')]))\n{last_line}"
        )
        with process(tmp_path / "script.py", PYTHONHASHSEED=hash_seed) as running:
            out, err = running.communicate(timeout=120)
        assert "the model f" in out, err
        return out

    assert fingerprint(5, "", "1") == fingerprint(5, "resume = True", "2") != fingerprint(6, "", "1")


def run_saved(study, folder, resume, **settings):
    return study.run(workers=2, checkpoint=folder, resume=resume, **settings).to_dict()


@pytest.mark.parametrize("settings", [{"max_trials": 1_000_000}, {"trials": 400_000}])
def test_a_vectorised_run_resumes_from_its_summaries(tmp_path, settings):
    def build(last):
        inputs = {"x": {"column": "x", "u": 0.3}}
        return mcuq.Study(data=pd.DataFrame({"x": [1.0, last]}), inputs=inputs, equations={"y": "sqrt(x)"})

    found = run_saved(build(2.0), tmp_path, False, **settings)
    blocks = sorted(tmp_path.rglob("*.npz"))
    for block in blocks[::2]:
        block.unlink()
    assert len(blocks) > 3
    assert found["failures"]
    assert run_saved(build(2.0), tmp_path, True, **settings) == found
    with pytest.raises(StudyError, match="the data of table runs"):
        run_saved(build(2.5), tmp_path, True, **settings)


def test_every_map_of_a_run_keeps_its_own_results(tmp_path):
    study, calls = mcuq.Study(inputs={"x": {"value": 1, "u": 1}}), []

    def task(factor):
        return lambda number: calls.append(number) or np.arange(3) * factor * number

    for resume in (False, True):
        with checkpoints.checkpointed(study, study.request(1, None), tmp_path, resume) as (_, request):
            for factor in (2, 5):
                with request.workers.map(task(factor), range(4), stored_as=StoredAs("task")) as results:
                    assert [int(part[1]) for part in results] == [0, factor, 2 * factor, 3 * factor]
    assert len(calls) == 8


def test_a_users_files_are_left_alone(rig, command, tmp_path):
    folder = tmp_path / "out" / "mcuq-checkpoint"
    folder.mkdir(parents=True)
    mine = [folder / "run.json", folder / "0123456789ab-0.npz"]
    for file in mine:
        file.write_text("mine")
    figures(command(*rig.run, "--workers", 1, "--out", folder.parent, "--resume"))
    assert {file: file.read_text() for file in folder.iterdir()} == dict.fromkeys(mine, "mine")
    status, _, err = command(*rig.run, "--checkpoint", mine[0])
    assert status == 2
    assert "is a file" in err


def test_a_run_outlives_a_checkpoint_that_cannot_be_written(rig, command, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    outcome = command(*rig.run, "--workers", 1)
    assert figures(outcome)["trials"] == TRIALS
    assert outcome[2].count("cannot be saved") == 1


def test_only_old_runs_leave_the_cache(rig, command, saved, tmp_path):
    cache = tmp_path / "cache" / "mcuq" / "checkpoints"
    old, recent = (Path(shutil.copytree(saved[1], cache / name / saved[1].name)) for name in "ab")
    os.utime(old, (0, 0))
    figures(command(*rig.run, "--workers", 1))
    assert list(cache.iterdir()) == [recent.parent]


def test_a_later_format_is_refused_and_a_torn_record_passed_over(command, saved):
    run, folder, _ = saved
    (folder / "run.json").write_text(json.dumps({"format": 2}))
    status, _, err = command(*run, "--resume")
    assert status == 2
    assert "format 2" in err
    (folder / "run.json").write_text('{"format": 1, "se')
    status, _, err = command(*run, "--resume")
    assert status == 0
    assert "damaged" in err


def archive(tree, **arrays):
    file = io.BytesIO()
    np.savez(file, header=np.frombuffer(json.dumps({"format": 1, "value": tree}).encode(), np.uint8), **arrays)
    return file.getvalue()


def test_format_1_stays_readable():
    tree = {"tuple": [{"array": "a"}, {"scalar": "b"}, {"dict": [[1, {"list": [None, "µ", 0.1]}]]}]}
    array, scalar, rest = from_bytes(archive(tree, a=np.eye(2), b=np.float32(3)), {"format": 1})
    assert (array.tolist(), repr(scalar), rest) == ([[1, 0], [0, 1]], "np.float32(3.0)", {1: [None, "µ", 0.1]})


def test_records_come_back_exactly():
    value = [Failure("equations.y", 3, {"run": 7}, {"x": 0.1 + 0.2, "y": float("inf")}, {"x": "m"}, "")]
    assert from_bytes(to_bytes(value, {}), {}, [Failure]) == value


def test_a_block_holds_no_pickle_and_no_foreign_class():
    with pytest.raises(TypeError, match="cannot hold"):
        to_bytes(np.array([{}]), {})
    with pytest.raises(ValueError, match="allow_pickle"):
        from_bytes(archive({"array": "a"}, a=np.array([{}])), {"format": 1})
    with pytest.raises(ValueError, match="not a record"):
        from_bytes(archive({"record": ["pathlib", "Path", {"name": "x"}]}), {"format": 1})
