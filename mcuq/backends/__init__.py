"""Back ends: draws of the sources in, results out. Every method gets its evaluator from `evaluator_of`."""

from collections.abc import Sequence

from mcuq.backends.interface import Evaluation, Evaluator, Tile, Tiling
from mcuq.backends.numpy.evaluator import NumpyEvaluator
from mcuq.graph.node import Node

__all__ = ["Evaluation", "Evaluator", "Tile", "Tiling", "evaluator_of"]


def evaluator_of(nodes: Sequence[Node]) -> Evaluator:
    """These nodes as a function of the draws."""
    return NumpyEvaluator(nodes)
