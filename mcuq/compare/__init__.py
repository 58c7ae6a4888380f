"""Every propagation method on one study: which is good enough, and at what cost."""

from mcuq.compare.comparison import compare_methods
from mcuq.compare.records import METHODS, Comparison

__all__ = ["METHODS", "Comparison", "compare_methods"]
