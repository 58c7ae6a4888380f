"""Back ends: draws of the sources in, results out. Every method gets its evaluators from here."""

from mcuq.backends.choice import Backends, reference_evaluator
from mcuq.backends.interface import Evaluation, Evaluator, Tile, Tiling

__all__ = ["Backends", "Evaluation", "Evaluator", "Tile", "Tiling", "reference_evaluator"]
