"""Uncertainty of a measurement campaign, by linear propagation and Monte Carlo."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcuq.api import Study, load
    from mcuq.messages import StudyError
    from mcuq.origin.indices import sobol_indices
    from mcuq.plan import make_plan
    from mcuq.propagate.pools import WorkerError
    from mcuq.registry import model, regression
    from mcuq.results import Result

__version__ = "0.1.0"
__all__ = ["Result", "Study", "StudyError", "WorkerError", "load", "make_plan", "model", "regression", "sobol_indices"]

# Imported on first use, so that `mcuq --help` starts at once.
_HOMES = {
    "Result": "results",
    "Study": "api",
    "StudyError": "messages",
    "WorkerError": "propagate.pools",
    "load": "api",
    "make_plan": "plan",
    "model": "registry",
    "regression": "registry",
    "sobol_indices": "origin.indices",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mcuq' has no attribute {name!r}")
    return getattr(import_module(f"mcuq.{_HOMES[name]}"), name)
