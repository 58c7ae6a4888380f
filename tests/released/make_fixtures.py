"""Record what a release does with the studies in this folder, as checkpoints/ and expected/.

Run it with the Python of an environment that has the released commit installed, never with the code under test:

    git worktree add ../mcuq-release f806514
    python -m venv ../mcuq-release/.venv
    ../mcuq-release/.venv/bin/pip install -e "../mcuq-release[dev]"
    ../mcuq-release/.venv/bin/python tests/released/make_fixtures.py

Do so after adding a case. A pin that fails is mended in the code: the fixtures of a release do not change.
"""

import json
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import released_cases as cases
from released_figures import figures_of

import mcuq

RELEASE = "f806514"


def require_the_release():
    checkout = Path(mcuq.__file__).parent
    describe = ["git", "describe", "--always", "--dirty", "--exclude=*", "--abbrev=7"]
    commit = subprocess.run(describe, cwd=checkout, capture_output=True, text=True).stdout.strip()
    if commit != RELEASE:
        sys.exit(f"This Python imports mcuq from {checkout}, which is not a clean checkout of {RELEASE}.")


def record(name, content):
    text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
    (cases.EXPECTED / f"{name}.json").write_text(text + "\n", encoding="utf-8")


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


if __name__ == "__main__":
    require_the_release()
    record("libraries", cases.library_versions())
    with tempfile.TemporaryDirectory() as scratch:
        record_checkpoints(Path(scratch))
