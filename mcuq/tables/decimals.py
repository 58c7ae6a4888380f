"""The values of many plainly written numbers of one form, each correctly rounded as `float` would give it."""

import functools
import re
from typing import NamedTuple

import numpy as np

from mcuq.tables.forms import Form

_PLAIN = re.compile(rb"([-+]?)(0+)(?:[.,](0*))?(?:[eE]([-+]?)(0{1,3}))?")
_MOST_DIGITS = 19  # that 64 bits hold
# A whole number and a power of ten that are both exact give a correctly rounded product or quotient (Clinger, "How to
# read floating point numbers accurately", 1990). In a double that is so up to 2^53 and 10^22.
_DOUBLE_DIGITS = 15
_DOUBLE_POWERS = np.array([float(10**power) for power in range(23)])
# The extended precision of x86 holds 19 digits and 10^27. Elsewhere it is lacking, or slow.
_HAS_EXTENDED = np.finfo(np.longdouble).nmant == 63
_EXTENDED_POWERS = np.cumprod([1] + [10] * 27, dtype=np.longdouble)


class NumberForm(NamedTuple):
    """The places of the digits in a form such as -00.000e+00."""

    digits: list[int]
    decimals: int
    exponent: range
    negative: bool
    negative_exponent: bool


@functools.lru_cache(maxsize=1024)
def number_form(form: bytes) -> NumberForm | None:
    """None unless a form is a number with at most one mark, which is then taken as decimal."""
    match = _PLAIN.fullmatch(form)
    if match is None:
        return None
    digits = [*range(*match.span(2)), *range(*match.span(3))]
    return NumberForm(digits, len(match[3] or b""), range(*match.span(5)), match[1] == b"-", match[4] == b"-")


def decimal_values(form: Form, layout: NumberForm) -> np.ndarray:
    """The value of each cell of a form."""
    fits_double = len(layout.digits) <= _DOUBLE_DIGITS
    if len(layout.digits) > _MOST_DIGITS or not (fits_double or _HAS_EXTENDED):
        return _one_by_one(form.texts(slice(None)))
    whole = form.integers(layout.digits)
    if fits_double and not layout.exponent:  # the usual case
        scale = _DOUBLE_POWERS[layout.decimals]
        return whole.view(np.int64) / (-scale if layout.negative else scale)

    exponents = form.integers(layout.exponent).view(np.int64)
    powers = (-exponents if layout.negative_exponent else exponents) - layout.decimals
    tens = _DOUBLE_POWERS if fits_double else _EXTENDED_POWERS
    unsure = np.abs(powers) >= len(tens)
    scales = tens[np.where(unsure, 0, np.abs(powers))]
    exact = whole.astype(tens.dtype)
    result = exact / scales
    np.multiply(exact, scales, out=result, where=powers > 0)
    values = result.astype(float)
    if not fits_double:
        # Rounding twice goes wrong only where the first rounding lands midway between two doubles.
        beyond = values + 2 * (result - values).astype(float)
        unsure |= (beyond != values) & ((values.astype(np.longdouble) + beyond) / 2 == result)
    values = -values if layout.negative else values
    if unsure.any():
        values[unsure] = _one_by_one(form.texts(unsure))
    return values


def _one_by_one(texts: np.ndarray) -> np.ndarray:
    texts = np.frombuffer(texts.tobytes().replace(b",", b"."), dtype=texts.dtype)
    with np.errstate(over="ignore"):
        return texts.astype(float)
