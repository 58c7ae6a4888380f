"""Warnings about an error that may not act on its input as the user means it to."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.amounts import Reading, Size
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity

_NEGLIGIBLE_SHIFT = 1e-9  # of u: the mean of a symmetric error may come out this far from zero by rounding
_LEAST_RESOLVED = 1e-13  # of the value: a smaller u spans only some hundreds of steps of a double


def warn_of_gain_and_offset(context: Context, reading: Reading, u: Size) -> None:
    numbers = reading.numbers.nominal
    if u.mixed and numbers.min() < 0 < numbers.max():
        context.warn(
            "gain_and_offset",
            "this shared error mixes a fraction of the reading with a fixed amount, and the readings have both "
            "signs. It moves them all the same way, which a gain would not. State the two as separate errors.",
        )


def warn_of_shift(context: Context, reading: Reading, shift: Quantity, u: Quantity) -> None:
    if reading.has_value and (np.abs(shift.nominal) > _NEGLIGIBLE_SHIFT * u.nominal.max()).any():
        mean = f"{shift.nominal.mean() / reading.unit.factor:.4g} {reading.unit.difference().text}".rstrip()
        context.warn(
            "shifted_estimate", f"this error has a mean of {mean}, which is added to the estimate of {reading.name}."
        )


def warn_of_rounding(context: Context, reading: Reading, value: Array, u: Array) -> None:
    size = np.abs(u)
    if ((size > 0) & (size < _LEAST_RESOLVED * np.abs(value))).any():
        context.warn(
            "rounding",
            f"this error is too small beside {reading.name} for Monte Carlo to resolve in double precision. "
            "Write the equations in the deviation from a nominal value.",
        )
