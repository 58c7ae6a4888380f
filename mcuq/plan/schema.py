"""The `[plan]` sections of a study file."""

from mcuq.study.base import Section


class PlanSection(Section):
    """Questions for `mcuq plan`."""
