"""The public path of the comparison of methods."""

from mcuq.api.compare import compare_methods
from mcuq.results.comparison import METHODS, Comparison

__all__ = ["METHODS", "Comparison", "compare_methods"]
