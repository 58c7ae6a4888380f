"""The public path of planning."""

from mcuq.api.plan import make_plan
from mcuq.results.plan import Plan

__all__ = ["Plan", "make_plan"]
