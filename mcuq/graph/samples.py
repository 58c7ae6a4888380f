"""What a model returns as real numbers, and the check that it treats each sample of a block by itself."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mcuq.base.arrays import Array

APART_TOLERANCE = 1e-6  # relative: a sample alone and in a block agree so well, with room for a solver inside the model

_IMAGINARY_ROUNDING = 1e-9  # of the real part: an imaginary part below this is the rounding of complex arithmetic
_FIRST_SAMPLES = 33  # the median of so many is central, and costs no pass over the block
_SHARE_OF_SCATTER = 1e-3  # of the interquartile range: a change below this is lost in two significant digits of u


def has_imaginary_part(result: Any) -> Array:
    return np.asarray(np.abs(np.imag(result)) > _IMAGINARY_ROUNDING * np.abs(np.real(result)))


def real_numbers(result: Any) -> Any:
    """A model's result with NaN, which fails the trial, for each element that is masked or not real."""
    if isinstance(result, float):
        return result
    if np.ma.isMaskedArray(result):
        result = np.where(np.ma.getmaskarray(result), np.nan, result.data)
    if np.iscomplexobj(result):
        result = np.where(has_imaginary_part(result), np.nan, np.real(result))
    return result


def telling_samples(features: Iterable[Array]) -> list[int]:
    """The flat positions of the least and the greatest finite value of each array, and of one central value.

    A test on a whole array, such as `np.any(x > limit)`, comes out otherwise for one of these alone.
    """
    positions: list[int] = []
    for feature in features:
        ends = [int(feature.argmin()), int(feature.argmax())]
        if not np.isfinite(feature.flat[ends]).all():
            finite = np.isfinite(feature)
            ends = [int(np.where(finite, feature, np.inf).argmin()), int(np.where(finite, feature, -np.inf).argmax())]
        if ends[0] == ends[1]:  # it does not vary
            continue
        if not positions:
            first = feature.flat[:_FIRST_SAMPLES]
            positions.append(int(first.argsort()[len(first) // 2]))
        positions += ends
    return list(dict.fromkeys(positions))


def agrees(alone: float, row: Array, trial: int) -> bool:
    """Whether a sample gives alone what it gave in a block. `row` holds that result in all the trials, (trials,)."""
    together = row[trial]
    if not (np.isfinite(alone) and np.isfinite(together)):
        return bool(np.isfinite(alone) == np.isfinite(together))
    difference = abs(alone - together)
    if difference <= APART_TOLERANCE * abs(alone):
        return True
    # A solver that iterates until its whole array has converged stops sooner for one sample, which does no harm.
    low, high = np.quantile(row[np.isfinite(row)], [0.25, 0.75])
    return bool(difference <= _SHARE_OF_SCATTER * (high - low))
