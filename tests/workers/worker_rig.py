"""A slow study whose model logs its calls, and can be made to wait or to crash; and the means to run it for real."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from mcuq import registry

PLUGIN = """
import os, pathlib, signal, time
import mcuq

HERE = pathlib.Path(__file__).parent
GAIN = 2.0

def _note(name):
    with open(HERE / name, "a") as log:
        log.write(f"{os.getpid()}\\n")

@mcuq.model(vectorised=False)
def solve(x, y):
    _note("calls")
    while (HERE / "hold").exists() and len((HERE / "calls").read_text().split()) > 150:
        _note("held")
        time.sleep(0.02)
    if x > 1.15 and (HERE / "crash").exists():
        if (HERE / "crash").read_text() == "once":
            (HERE / "crash").unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    if y > 3.4:
        raise ArithmeticError("no convergence")
    return GAIN * x * x + y
"""
STUDY = """
[data.runs]
file = "runs.csv"
[inputs]
x = { column = "x", u = 0.1 }
y = { value = 3, u = 0.2 }
[equations]
z = "rig.solve(x, y)"
"""
TRIALS = 640  # 20 blocks


class Rig:
    def __init__(self, folder):
        self.folder, self.plugin = folder, folder / "rig.py"
        folder.mkdir()
        self.plugin.write_text(PLUGIN)
        (folder / "study.toml").write_text(STUDY)
        (folder / "runs.csv").write_text("x\n1.0\n")
        self.run = ("run", folder, "--plugin", self.plugin, "--trials", TRIALS, "--no-origin", "--json")

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def pids(self, log="calls"):
        file = self.folder / log
        return [int(pid) for pid in file.read_text().split()] if file.exists() else []

    def forget_calls(self):
        (self.folder / "calls").unlink()

    def release(self):
        (self.folder / "hold").unlink()

    @contextmanager
    def held_command(self, *arguments, blocks_in):
        """The command as a process of its own, stuck in the model with some blocks saved."""
        (self.folder / "hold").touch()
        with process("-m", "mcuq", *self.run, *arguments) as running:
            until(lambda: running.poll() is not None or (self.pids("held") and list(blocks_in.rglob("*.npz"))))
            assert running.poll() is None, running.communicate()
            yield running


@contextmanager
def process(*arguments, log=subprocess.PIPE, **environment):
    """Python in a process group of its own, as under a shell."""
    command = [sys.executable, *map(str, arguments)]
    options = {"stdout": log, "stderr": log, "text": True, "env": os.environ | environment}
    with subprocess.Popen(command, start_new_session=True, preexec_fn=_hear_ctrl_c, **options) as running:
        try:
            yield running
        finally:
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(running.pid).children(recursive=True) if running.poll() is None else ():
                    child.kill()
            running.kill()


def _hear_ctrl_c():
    import signal

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a test run in the background inherits it as ignored


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def figures(outcome):
    status, out, err = outcome
    assert status == 0, err
    return json.loads(out)


@pytest.fixture(name="rig")
def rig_fixture(tmp_path, monkeypatch):
    monkeypatch.setattr(registry.entries, "REGISTERED", registry.registered())
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "cache" / "mcuq")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return Rig(tmp_path / "rig")
