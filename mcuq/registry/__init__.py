"""The registry of models: equations and regressions with their units, validity range and citation.

Plugins import these names, so each is kept in every release.
"""

from mcuq.base.arrays import Array
from mcuq.registry.entries import Model, Range, Regression, model, regression
from mcuq.registry.lookup import find, is_shipped, registered, search
from mcuq.registry.plugins import load_plugin

__all__ = [
    "Array",
    "Model",
    "Range",
    "Regression",
    "find",
    "is_shipped",
    "load_plugin",
    "model",
    "registered",
    "regression",
    "search",
]
