"""What the pins run. make_fixtures.py runs the same with the release, so this uses only what the release exports."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import scipy

from mcuq.cli import main

HERE = Path(__file__).resolve().parent
STUDIES = HERE / "studies"
CHECKPOINTS = HERE / "checkpoints"
EXPECTED = HERE / "expected"
PLUGIN = STUDIES / "pinned_models.py"

# Between them, these runs store each kind of task: pooled and summarised blocks of trials, with and without
# failures, and the pilot sample and pick-freeze pairs of the origin. Each is a study and its flags.
CHECKPOINTED_RUNS = {
    "pooled": ["pooled.toml", "--trials", 2000],
    "sobol": ["pooled.toml", "--trials", 1024, "--sampler", "sobol", "--no-origin"],
    "summarised": ["summarised.toml", "--digits", 1],
    "failing": ["failing.toml", "--digits", 1],
    "shipped_model": ["shipped_model.toml", "--trials", 1000, "--sampler", "lhs"],
    "slow_model": ["slow_model.toml", "--trials", 256, "--plugin", PLUGIN],
}
SEED = 20


def invoke(*arguments):
    """Run `mcuq ...` in this process. Returns the exit status, standard output and standard error."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        status = main([str(argument) for argument in arguments])
    return status, output.getvalue(), errors.getvalue()


def printed_json(*arguments):
    status, output, errors = invoke(*arguments, "--json")
    assert status == 0, errors
    return json.loads(output)


def checkpointed_run(name, folder, *flags):
    """One worker, so that no block is saved beyond those that the run needs."""
    study, *own_flags = CHECKPOINTED_RUNS[name]
    return printed_json("run", STUDIES / study, *own_flags, "--workers", 1, "--checkpoint", folder, *flags)


def released(name):
    """What make_fixtures.py recorded under this name."""
    return json.loads((EXPECTED / f"{name}.json").read_text(encoding="utf-8"))


def library_versions():
    """The libraries that decide which numbers a seed gives."""
    return {"numpy": np.__version__, "scipy": scipy.__version__}
