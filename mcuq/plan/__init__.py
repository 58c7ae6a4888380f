"""Planning the next experiment."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcuq.plan.planner import make_plan
    from mcuq.plan.records import Plan

__all__ = ["Plan", "make_plan"]

# Imported on first use, since the study's schema imports this package.
_HOMES = {"Plan": "records", "make_plan": "planner"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mcuq.plan' has no attribute {name!r}")
    return getattr(import_module(f"mcuq.plan.{_HOMES[name]}"), name)
