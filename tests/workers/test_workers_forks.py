"""Forked workers: the figures of one worker, and no process left behind."""

import os
import signal
import sys

import pytest

import mcuq
from mcuq.parallel.forks import Forks
from mcuq.parallel.pools import in_order
from mcuq.parallel.workers import Workers

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="mcuq forks on Linux only"),
    pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning"),  # the test runner's own thread
]


@pytest.fixture
def forking(monkeypatch):
    """The pools that were forked."""
    pools = []
    monkeypatch.setattr("mcuq.parallel.workers.can_fork", lambda: True)
    monkeypatch.setattr("mcuq.parallel.workers.Forks", lambda count: pools.append(Forks(count)) or pools[-1])
    return pools


def test_forks_give_the_figures_of_one_worker(studies, forking):
    study = mcuq.load(studies / "mass_calibration")
    assert study.run(seed=3, workers=3).to_dict() == study.run(seed=3, workers=1).to_dict()
    assert forking


def test_an_untraced_model_of_the_user_s_is_never_forked(forking):
    mcuq.model(name="trial.foreign")(lambda x: x.copy())
    study = mcuq.Study(inputs={"x": {"value": 1, "u": 1}}, equations={"y": "trial.foreign(x)"})
    assert study.run(seed=1, workers=2, origin=False).get("y").linear_valid
    assert not forking


def test_stopping_early_ends_the_workers(forking):
    with Workers(2).map(lambda _: os.getpid(), range(100), forkable=True) as results:
        children = {next(results), next(results)}
    assert os.getpid() not in children
    for child in children:
        with pytest.raises(ProcessLookupError):
            os.kill(child, 0)


@pytest.mark.parametrize(
    ("task", "error"),
    [(lambda number: 1 / number, ZeroDivisionError), (lambda _: signal.raise_signal(signal.SIGKILL), mcuq.WorkerError)],
)
def test_trouble_in_a_worker_reaches_the_caller(task, error):
    pool = Forks(2)
    pool.begin(task)
    with pytest.raises(error):
        list(in_order(lambda: pool, range(4), None))
    pool.close()
