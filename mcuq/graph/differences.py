"""Numerical derivatives by central differences, and the sizes of their steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcuq.base.arrays import Array

STENCIL_DIVISOR = 12  # `five_point_difference` is this many steps times the derivative

_STEPS_IN_SPREAD = 50  # a fiftieth of the uncertainty is well above a solver's noise, and well inside what matters
_LEAST_RELATIVE_STEP = 1e-7  # of the value: rounding then costs the derivative about 1e-9 of f / x
_LEAST_STEPS_TO_ZERO = 100  # so that the stencil stays on the value's side of zero, where the model may end
_NEGLIGIBLE_IN_STEP = 1000  # a value this many times smaller than its step counts as zero, and does not limit it
_STEP_AT_ZERO = 1e-7  # in the model's units, where neither the value nor its uncertainty gives a scale
_RELATIVE_STEP = 1e-4  # of the value: its fourth power, the order of the truncation error, is about one rounding


def five_point_difference(shifted: Callable[[Any], Any], step: Any) -> Any:
    """8 [f(x + h) - f(x - h)] - [f(x + 2h) - f(x - 2h)], where `shifted(h)` is f(x + h).

    By Taylor's theorem this is 12 h f'(x), with a relative error of the fourth order in h.
    """
    return 8 * (shifted(step) - shifted(-step)) - (shifted(2 * step) - shifted(-2 * step))


def step_from_spread(value: Array, spread: Array) -> Array:
    """The step for each row of an argument, where `spread` is about its standard uncertainty. All are (rows, 1)."""
    magnitude = np.abs(value)
    step = np.where(np.isfinite(spread), spread / _STEPS_IN_SPREAD, 0)
    step = np.fmax(step, _LEAST_RELATIVE_STEP * magnitude)
    has_side = magnitude > step / _NEGLIGIBLE_IN_STEP
    step = np.where(has_side, np.minimum(step, magnitude / _LEAST_STEPS_TO_ZERO), step)
    step = np.where(step > 0, step, _STEP_AT_ZERO)
    return (value + step) - value  # the step that floating-point addition really takes


def step_from_value(value: Any) -> Any:
    """The step for an array or a node whose uncertainty is not known, as inside a solver."""
    return _RELATIVE_STEP * abs(value) + _STEP_AT_ZERO * (value == 0)
