"""The libraries that only some formats need."""

import importlib
from types import ModuleType

from mcuq.base.messages import StudyError

# The package that each extra of mcuq brings.
_PACKAGES = {"xls": "python-calamine", "tdms": "npTDMS", "hdf5": "h5py", "parquet": "pyarrow"}


def library(module: str, extra: str, situation: str) -> ModuleType:
    """Import a reader, or say how to install it. `situation` starts the message, as in "a.h5 is an HDF5 file"."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = _PACKAGES[extra]
        raise StudyError(
            f"{situation}. Reading it needs {package}, which the extra mcuq[{extra}] brings. Run: pip install {package}"
        ) from None
