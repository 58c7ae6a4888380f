"""A real Dask scheduler and workers, as processes on the loopback interface, without dashboards."""

import json
import os
import socket
import sys
from contextlib import ExitStack

import psutil
import pytest
from worker_rig import figures, process, rig_fixture, until  # noqa: F401

import mcuq
from mcuq.parallel.pools import WorkerError
from mcuq.parallel.workers import Workers

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.log = stack.enter_context((folder / "dask.log").open("w"))
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def _start(self, role, *arguments):
        command = ("-m", f"distributed.cli.dask_{role}", *LOOPBACK, *arguments)
        settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1", "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        return self.stack.enter_context(process(*command, log=self.log, **settings))

    def add_workers(self, count):
        present = len(self.client.nthreads())
        workers = [self._start("worker", self.address, "--nthreads", 1, "--no-nanny") for _ in range(count)]
        self.client.wait_for_workers(present + count, timeout=120)
        return {worker.pid: worker for worker in workers}


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path)


@pytest.mark.slow
def test_dask_gives_the_figures_of_one_worker(rig, command, cluster):
    workers = cluster.add_workers(2)
    for pid in (cluster.scheduler.pid, *workers):
        listening = {link.laddr.ip for link in psutil.Process(pid).net_connections() if link.status == "LISTEN"}
        assert listening == {"127.0.0.1"}
    rig.edit("rig.py", '_note("calls")', '_note("calls"); time.sleep(0.003)')
    run = [argument for argument in rig.run if argument != "--no-origin"]
    outcome = command(*run, "--seed", 1, "--scheduler", cluster.address)
    assert set(rig.pids()) == {os.getpid(), *workers}
    assert figures(outcome) == figures(command(*run, "--seed", 1, "--workers", 1))
    assert outcome[2] == ""

    study = mcuq.Study(inputs={"x": {"value": 1, "u": 0.2}}, equations={"y": "exp(x)"})
    assert study.run(seed=1, workers=Workers(scheduler=cluster.client)).to_dict() == study.run(seed=1).to_dict()
    assert cluster.client.status == "running"
    until(lambda: not cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 1])
def test_a_killed_dask_worker_changes_no_figure(rig, command, cluster, tmp_path, count):
    workers, saved = cluster.add_workers(count), tmp_path / "saved"
    with rig.held_command("--scheduler", cluster.address, "--checkpoint", saved, blocks_in=saved) as running:
        victim = workers[rig.pids("held")[0]]
        victim.kill()
        victim.wait()
        rig.release()
        if count == 1:  # the only copy of the study went with it
            assert "no workers" in running.stderr.readline()
            cluster.add_workers(1)
        out, err = running.communicate(timeout=120)
    found = figures((running.returncode, out, err))
    assert found == figures(command(*rig.run, "--workers", 1, "--seed", found["seed"]))


@pytest.mark.slow
def test_a_model_that_kills_every_dask_worker_is_reported(rig, command, cluster):
    cluster.add_workers(2)
    rig.edit("rig.py", "x > 1.15", f"os.getpid() != {os.getpid()}")
    (rig.folder / "crash").touch()
    status, _, err = command(*rig.run, "--scheduler", cluster.address, "--workers", 1)
    assert status == 1
    assert "every Dask worker that took one of the blocks died" in err


@pytest.mark.slow
@pytest.mark.parametrize("end", ["scheduler", "ctrl-c"])
def test_a_run_cut_off_from_its_cluster_resumes_here(rig, command, cluster, tmp_path, end):
    cluster.add_workers(1)
    out = tmp_path / "out"
    with rig.held_command("--scheduler", cluster.address, "--out", out, blocks_in=out) as running:
        cluster.client.close()
        cluster.scheduler.kill() if end == "scheduler" else running.send_signal(2)
        _, err = running.communicate(timeout=120)
    assert running.returncode == 1
    assert ("was lost" if end == "scheduler" else "Interrupted") in err
    assert "--resume" in err
    assert "Traceback" not in err, err
    rig.release()
    found = figures(command(*rig.run, "--workers", 1, "--out", out, "--resume"))
    assert found == figures(command(*rig.run, "--workers", 1, "--seed", found["seed"]))


@pytest.mark.slow
def test_a_worker_with_other_code_is_refused(rig, command, cluster, tmp_path, monkeypatch):
    cluster.add_workers(1)
    for place, gain in (("here", 2), ("there", 3)):
        (tmp_path / place).mkdir()
        (tmp_path / place / "rig_helper.py").write_text(f"def gain(): return {gain}\n")
    monkeypatch.syspath_prepend(tmp_path / "here")
    rig.edit("rig.py", "GAIN = 2.0", "import rig_helper")
    rig.edit("rig.py", "GAIN", "rig_helper.gain()")
    assert "lacks the module rig_helper" in command(*rig.run, "--scheduler", cluster.address)[2]
    cluster.client.run(exec, f"import sys; sys.path.append({str(tmp_path / 'there')!r})", {})
    assert "has other code for the module rig_helper" in command(*rig.run, "--scheduler", cluster.address)[2]
    monkeypatch.setattr("mcuq.parallel.dask_pool.__version__", "99")
    with pytest.raises(WorkerError, match="but this is 99"), Workers(scheduler=cluster.address).map(abs, [1]) as found:
        list(found)


def test_a_scheduler_that_does_not_answer_is_bad_input(rig, command):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, _, err = command(*rig.run, "--scheduler", address)
    assert status == 2
    assert f"no Dask scheduler answers at {address}" in err


def test_an_empty_address_starts_no_cluster(rig, command):
    status, _, err = command(*rig.run, "--scheduler", "")
    assert status == 2
    assert "is no address" in err


def test_without_dask_the_message_says_how_to_install_it(rig, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = command(*rig.run, "--scheduler", "")
    assert status == 2
    assert "mcuq[cluster]" in err
