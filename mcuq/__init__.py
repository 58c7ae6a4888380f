"""Uncertainty of a measurement campaign, by linear propagation and Monte Carlo."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcuq.base.version import __version__ as __version__

if TYPE_CHECKING:
    from mcuq.api import Study, load
    from mcuq.api.function import from_function
    from mcuq.api.indices import sobol_indices
    from mcuq.base.messages import StudyError
    from mcuq.parallel.pools import WorkerError
    from mcuq.plan import make_plan
    from mcuq.registry import model, regression
    from mcuq.results.run import Result

__all__ = [
    "Result",
    "Study",
    "StudyError",
    "WorkerError",
    "from_function",
    "load",
    "make_plan",
    "model",
    "regression",
    "sobol_indices",
]

# Imported on first use, so that `mcuq --help` starts at once.
_HOMES = {
    "Result": "results",
    "Study": "api",
    "StudyError": "base.messages",
    "WorkerError": "parallel.pools",
    "from_function": "api.function",
    "load": "api",
    "make_plan": "plan",
    "model": "registry",
    "regression": "registry",
    "sobol_indices": "api.indices",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mcuq' has no attribute {name!r}")
    return getattr(import_module(f"mcuq.{_HOMES[name]}"), name)
