"""Horner's rule in plain operators, which the engine can trace."""

from collections.abc import Sequence
from typing import Any

from mcuq.registry import Array


def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """c0 + c1 x + c2 x² + …, of degree 1 or more."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total
