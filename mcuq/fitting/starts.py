"""The first guesses of a formula's parameters."""

from collections.abc import Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.quantity import from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.study.schema import FitSection
from mcuq.units.unit import PURE, Unit


def starts(scope: Scope, section: FitSection, units: Sequence[Unit | None]) -> list[Array]:
    """Ways to read the first guesses: in the data's units, as differences in them, and in SI."""
    context = scope.context
    readings: list[list[float]] = []
    for guess, unit in zip(section.start.values(), units, strict=True):
        if isinstance(guess, str):
            readings.append([float(scope.read(guess).nominal.mean())] * 3)
        else:
            stated = from_magnitude(context.graph.constant(guess), context.join(), unit or PURE)
            readings.append([float(stated.nominal[0]), guess * stated.unit.factor, guess])
    return [np.array(way)[:, None] for way in dict.fromkeys(zip(*readings, strict=True))]
