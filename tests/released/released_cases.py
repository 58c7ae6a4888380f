"""What the pins run. make_fixtures.py runs the same with the release, so this uses only what the release exports."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import scipy

import mcuq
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
    "fitted": ["fitted.toml", "--trials", 1000, "--no-origin"],
    "slow_model": ["slow_model.toml", "--trials", 256, "--plugin", PLUGIN],
}
SEED = 20

# Between them, these use every key of the released format.
FROZEN_STUDIES = ["data_files", "errors", "equations", "fits", "plan"]

# Runs whose figures are pinned: a study without fits, and the flags that choose how its trials are drawn.
SEEDED_RUNS = {
    "data_files": ["data_files.toml"],
    "errors": ["errors.toml"],
    "equations": ["equations.toml"],
    "sobol": ["equations.toml", "--variant", "certificate"],
    "latin_hypercube": ["equations.toml", "--variant", "no_drift"],
}

_SAMPLING = ["--trials", 512, "--seed", SEED, "--workers", 1]
# Commands whose JSON is pinned. Those in REPORTS are given --out too, and their files are pinned.
JSON_COMMANDS = {
    "run": ["run", STUDIES / "report.toml", *_SAMPLING],
    "run_variant": ["run", STUDIES / "comparison.toml", *_SAMPLING, "--variant", "narrow"],
    "check": ["check", STUDIES / "report.toml"],
    "check_tables": ["check", STUDIES / "data_files.toml"],
    "compare": ["compare", STUDIES / "comparison.toml", *_SAMPLING, "--chaos-points", 64],
    "plan": ["plan", STUDIES / "plan.toml", *_SAMPLING, "--variant", "runs_alone"],
    "plan_repeats": ["plan", STUDIES / "repeats.toml", *_SAMPLING],
    "plan_not_met": ["plan", STUDIES / "repeats.toml", *_SAMPLING, "--variant", "out_of_reach", "--campaigns", 0],
    "plan_choices": ["plan", STUDIES / "repeats.toml", *_SAMPLING, "--variant", "two_meters", "--campaigns", 0],
    "models": ["models"],
    "examples": ["examples"],
    "examples_copied": ["examples", "end_gauge"],
}
REPORTS = ["run", "compare", "plan", "examples_copied"]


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


def seeded_run(name):
    study, *flags = SEEDED_RUNS[name]
    return printed_json("run", STUDIES / study, *flags, "--trials", 2048, "--seed", SEED, "--workers", 1, "--no-origin")


def command_output(name, folder):
    """What one of JSON_COMMANDS prints. A report goes into the folder."""
    return printed_json(*JSON_COMMANDS[name], *(["--out", folder] if name in REPORTS else []))


def returned_objects():
    """One of each kind of object that the exported functions return, by the call that gives it."""
    study = mcuq.load(STUDIES / "report.toml")
    small = mcuq.load(STUDIES / "comparison.toml")
    repeats = mcuq.load(STUDIES / "repeats.toml")
    sampling = {"trials": 512, "seed": SEED, "workers": 1}
    return {
        "load": study,
        "check": study.check(),
        "run": study.run(**sampling),
        "compare": small.compare(**sampling, chaos_points=64),
        "plan": repeats.plan(**sampling),
        "make_plan": mcuq.make_plan(repeats.variant("laid_out"), **sampling),
        "sobol_indices": mcuq.sobol_indices(small, tolerance=0.5, seed=SEED),
    }


def released(name):
    """What make_fixtures.py recorded under this name."""
    return json.loads((EXPECTED / f"{name}.json").read_text(encoding="utf-8"))


def library_versions():
    """The libraries that decide which numbers a seed gives."""
    return {"numpy": np.__version__, "scipy": scipy.__version__}
