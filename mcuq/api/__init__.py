"""The Python interface. It hands a study's Program to the methods, and gathers what they find into a result."""

from mcuq.api.study import Study, load

__all__ = ["Study", "load"]
