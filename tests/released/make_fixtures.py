"""Record what a release does with the studies in this folder, as checkpoints/ and expected/.

Run it with the Python of an environment that has the released commit installed, never with the code under test:

    git worktree add ../mcuq-release f806514
    python -m venv ../mcuq-release/.venv
    ../mcuq-release/.venv/bin/pip install -e "../mcuq-release[dev]"
    ../mcuq-release/.venv/bin/python tests/released/make_fixtures.py

Do so after adding a case. A pin that fails is mended in the code: the fixtures of a release do not change.
"""

import ast
import importlib
import inspect
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import click
import released_cases as cases
import released_surface as surface
import released_warnings
from released_figures import figures_of, reading_of
from released_schema import forms_by_path

import mcuq
from mcuq.cli import cli

RELEASE = "f806514"
LINE_LENGTH = 320
CHECKOUT = Path(mcuq.__file__).parent.parent


def require_the_release():
    describe = ["git", "describe", "--always", "--dirty", "--exclude=*", "--abbrev=7"]
    commit = subprocess.run(describe, cwd=CHECKOUT, capture_output=True, text=True).stdout.strip()
    if commit != RELEASE:
        sys.exit(f"This Python imports mcuq from {CHECKOUT}, which is not a clean checkout of {RELEASE}.")


def as_lines(value, indent=""):
    """JSON with each short entry on one line, so that a fixture can be read and searched."""
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if len(line) <= LINE_LENGTH or not isinstance(value, dict | list):
        return line
    inner = indent + " "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + as_lines(item, inner) for item in value) + f"\n{indent}]"
    entries = (f"{inner}{as_lines(key)}: {as_lines(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def record(name, content):
    (cases.EXPECTED / f"{name}.json").write_text(as_lines(content) + "\n", encoding="utf-8")


def record_checkpoints(scratch):
    figures = {}
    for name in cases.CHECKPOINTED_RUNS:
        folder = scratch / name
        figures[name] = figures_of(cases.checkpointed_run(name, folder, "--seed", cases.SEED))
        archive = cases.CHECKPOINTS / f"{name}.zip"
        if not archive.exists():  # a checkpoint holds the time of its run, so each new one would be a change
            with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
                for file in sorted(folder.glob("*/*")):
                    packed.write(file, file.relative_to(folder))
    record("checkpoints", figures)


def record_studies():
    _, schema, _ = cases.invoke("schema")
    record("schema", forms_by_path(json.loads(schema)))
    checks = {name: cases.printed_json("check", cases.STUDIES / f"{name}.toml") for name in cases.FROZEN_STUDIES}
    record("readings", {name: reading_of(check) for name, check in checks.items()})
    record("figures", {name: figures_of(cases.seeded_run(name)) for name in cases.SEEDED_RUNS})


def record_output(scratch):
    printed = {name: cases.command_output(name, scratch / name) for name in cases.JSON_COMMANDS}
    record("json_fields", {name: surface.json_fields(document) for name, document in printed.items()})
    record("files", {name: surface.written_files(scratch / name) for name in cases.REPORTS})


def record_flags():
    """For each flag its choices, one value if it takes any, or none if it is a switch."""
    flags = {}
    for name, command in cli.commands.items():
        flags[name] = {}
        for option in command.params:
            if isinstance(option, click.Option):
                values = [] if option.is_flag else list(getattr(option.type, "choices", ["1"]))
                flags[name] |= dict.fromkeys(option.opts, values)
    record("flags", flags)


def record_warnings(scratch):
    """The codes in the release's manual, once each case has drawn its own from the release."""
    released_warnings.register_models()
    for codes, case in released_warnings.CASES.items():
        if not set(codes.split()) <= released_warnings.codes_drawn(case, scratch):
            sys.exit(f"The release does not warn of {codes} in that case.")
    manual = (CHECKOUT / "docs" / "warnings.md").read_text(encoding="utf-8")
    record("warning_codes", re.findall(r"^\| `(\w+)` \|", manual, re.MULTILINE))


def names_that_models_import():
    """A plugin starts as a copy of a shipped model, with its imports."""
    for file in sorted((CHECKOUT / "models").rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("mcuq."):
                yield from (f"{node.module}:{alias.name}" for alias in node.names)


def signatures_of(name):
    """That of a function, or those of a class and its public methods."""
    value = surface.exported(name)
    if inspect.isfunction(value):
        return {name: surface.parameters(value)}
    if not inspect.isclass(value) or not inspect.isfunction(value.__init__):
        return {}
    methods = [own for own in surface.public_names(value) if inspect.isfunction(getattr(value, own))]
    found = {f"{name}.{method}": surface.parameters(getattr(value, method)) for method in methods}
    return {name: surface.parameters(value), **found}


def record_python():
    exports = {name: importlib.import_module(name).__all__ for name in ("mcuq", "mcuq.compare", "mcuq.plan")}
    names = {f"{module}:{name}" for module in exports for name in exports[module]}
    names = sorted({*names, *names_that_models_import(), "mcuq:__version__", "mcuq.cli:main"})
    returned = cases.returned_objects()
    python = {
        "exports": exports,
        "names": names,
        "methods": surface.exported("mcuq.compare:METHODS"),
        "worker_error_bases": [base.__name__ for base in mcuq.WorkerError.__mro__],
        "signatures": {own: signature for name in names for own, signature in signatures_of(name).items()},
        "attributes": {call: surface.attributes(value) for call, value in returned.items()},
        "frames": {call: list(returned[call].to_frame().columns) for call in ("run", "compare")},
    }
    record("python", python)


if __name__ == "__main__":
    require_the_release()
    record("libraries", cases.library_versions())
    for recorder in (
        record_output,
        record_checkpoints,
        record_warnings,
    ):  # the models are listed before any plugin loads
        with tempfile.TemporaryDirectory() as scratch:
            recorder(Path(scratch))
    record_studies()
    record_flags()
    record_python()
