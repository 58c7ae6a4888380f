"""The first release, taken from this repository's history, to race against."""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.timing import ROOT, Command, printed_by

RELEASE = "f806514"


def has_release() -> bool:
    try:
        return not subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT, capture_output=True).returncode
    except FileNotFoundError:
        return False


@contextmanager
def checked_out() -> Iterator[Path]:
    """A temporary folder in which `python -m mcuq` is the release, with its own models and studies."""
    command = ["git", "archive", RELEASE, "mcuq", "models", "studies"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        (folder / "models").rename(folder / "mcuq_models")
        script = "import mcuq, mcuq_models; print(mcuq.__file__); print(mcuq_models.__file__)"
        for file in printed_by(Command([sys.executable, "-c", script], folder)).splitlines():
            if folder not in Path(file).resolve().parents:
                raise SystemExit(f"the release would run with {file}, which is not its own")
        yield folder
