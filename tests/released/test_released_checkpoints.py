"""Checkpoints that the release wrote resume: their blocks are read, and not run again."""

import importlib.metadata
import json
import shutil

import numpy as np
import pytest
import scipy
from released_cases import (
    CHECKPOINTED_RUNS,
    CHECKPOINTS,
    PLUGIN,
    STUDIES,
    checkpointed_run,
    library_versions,
    released,
)
from released_figures import assert_repeats, figures_of

import mcuq

# Read before any test reports other versions.
SAME_LIBRARIES = library_versions() == released("libraries")


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    """Gives the folder of a released checkpoint, and has the libraries report the versions that wrote it.

    A checkpoint is refused under other versions, as it should be. The pins must hold whichever are installed.
    """

    def unpack(name):
        folder = tmp_path / name
        shutil.unpack_archive(CHECKPOINTS / f"{name}.zip", folder)
        [record] = folder.glob("*/run.json")
        identity = json.loads(record.read_text())["identity"]
        installed = importlib.metadata.version

        def version(library):
            return identity.get(f"the version of {library}") or installed(library)

        monkeypatch.setattr(importlib.metadata, "version", version)
        monkeypatch.setattr(np, "__version__", version("numpy"))
        monkeypatch.setattr(scipy, "__version__", version("scipy"))
        return folder

    return unpack


def blocks_in(folder):
    """Each block's file, with what tells it from one that was written again under the same name."""
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in folder.rglob("*.npz")}


@pytest.mark.parametrize("name", CHECKPOINTED_RUNS)
def test_a_finished_checkpoint_gives_the_released_figures_with_no_block_run_again(name, unpack):
    folder = unpack(name)
    before = blocks_in(folder)
    run = checkpointed_run(name, folder, "--resume")  # no seed is given: that too comes from the checkpoint
    assert blocks_in(folder) == before
    assert_repeats(figures_of(run), released("checkpoints")[name], same_draws=True)


@pytest.mark.parametrize("name", CHECKPOINTED_RUNS)
def test_an_unfinished_checkpoint_is_completed_with_the_blocks_that_it_lacks(name, unpack):
    folder = unpack(name)
    lost = sorted(folder.rglob("*[02468].npz"))  # every other block of each task, from the first
    assert lost
    for file in lost:
        file.unlink()
    kept = blocks_in(folder)
    run = checkpointed_run(name, folder, "--resume")
    after = blocks_in(folder)
    assert kept.items() <= after.items()
    if SAME_LIBRARIES:  # other draws may end the origin's sampling at another task
        assert after.keys() - kept.keys() == set(lost)
    assert_repeats(figures_of(run), released("checkpoints")[name], same_draws=SAME_LIBRARIES)


def test_a_run_with_fits_goes_on_with_the_released_estimator_and_says_so(unpack):
    study = mcuq.load(STUDIES / "fitted.toml")
    resumed = study.run(trials=1000, origin=False, checkpoint=unpack("fitted"), resume=True)
    afresh = study.run(monte_carlo=False, origin=False)
    [notice] = [notice for notice in resumed.warnings if notice.code == "classic_estimator"]
    assert "for the fit fan," in notice.message
    assert_repeats(figures_of(resumed.to_dict()), released("checkpoints")["fitted"], same_draws=True)
    assert "classic_estimator" not in {notice.code for notice in afresh.warnings}
    assert afresh.get("fan.b").value != pytest.approx(resumed.get("fan.b").value)


def test_a_slow_model_is_not_called_for_the_trials_that_are_saved(unpack, tmp_path, monkeypatch):
    study = mcuq.load(STUDIES / "slow_model.toml", plugins=[PLUGIN])
    study.run(monte_carlo=False)  # the nominal value and the slopes are not saved, so they are left out of the count
    calls = tmp_path / "calls"
    calls.touch()
    monkeypatch.setenv("PINNED_CALLS", str(calls))
    trials = released("checkpoints")["slow_model"]["trials"]

    result = study.run(trials=trials, workers=1, checkpoint=unpack("slow_model"), resume=True)
    resumed = calls.stat().st_size
    study.run(trials=trials, workers=1, seed=result.seed)
    afresh = calls.stat().st_size - resumed

    assert_repeats(figures_of(result.to_dict()), released("checkpoints")["slow_model"], same_draws=True)
    assert afresh > trials  # one call a trial, and more for the origin
    assert resumed < trials / 16  # fewer than one of the 16 blocks takes
