"""Recording what a result was made from."""

import hashlib
import os
import platform
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import scipy

from mcuq.base.version import __version__
from mcuq.registry import Model, Regression
from mcuq.results.records import Provenance


def provenance_of(files: Iterable[Path], folder: Path, models: Mapping[str, Model | Regression]) -> Provenance:
    """The versions in use, a hash of each file by its path from the study's folder, and the models' citations."""
    versions = {
        "mcuq": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
    hashes = {_relative(file, folder): hashlib.sha256(file.read_bytes()).hexdigest() for file in files}
    return Provenance(versions, hashes, {name: models[name].citation for name in sorted(models)})


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return file.name
