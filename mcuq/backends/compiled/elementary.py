"""The exponential, the logarithm, the sine and their relatives, for all lanes at once and to within 2 ulp.

Each brings its argument into a small range by an exact identity, and sums a Taylor series there until the first term
left out is below a tenth of an ulp. A number that needs more than a double's digits is a pair of doubles, its head and
its tail (Dekker 1971).
"""

import math
from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from mcuq.backends.compiled.routine import Routine, Source
from mcuq.backends.compiled.values import DOUBLES, Value, fma, is_finite, where

_FRACTION_BITS = 52
_EXPONENT_BIAS = 1023
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS  # adding this rounds to a whole number, which then stands in the lowest bits
_SMALLEST_NORMAL = 2.0**-1022
_SUBNORMAL_SHIFT = 54  # 2 to this power lifts every subnormal number among the normal ones
_EXP_RANGE = (-746.0, 710.0)  # below it, exp is 0; above it, infinite
_EXPM1_LEAST = -40.0  # below this, exp(x) - 1 rounds to -1
_LINEAR = 2.0**-60  # below this |x|, expm1(x), log1p(x) and sin(x) round to x
LARGEST_ANGLE = 1e9  # up to here, the three parts of π/2 leave the reduced angle all its digits

_DIGITS = Context(prec=60)
_PI = Decimal("3.14159265358979323846264338327950288419716939937510582097494")


def _parts(exact: Fraction, count: int) -> list[float]:
    """Doubles that add up to a number, the largest first."""
    parts: list[float] = []
    for _ in range(count):
        parts.append(float(exact - sum(map(Fraction, parts))))
    return parts


_LN2 = _parts(Fraction(_DIGITS.ln(2)), 2)
_LOG2_E = _parts(1 / Fraction(_DIGITS.ln(2)), 2)
_LOG10_E = _parts(1 / Fraction(_DIGITS.ln(10)), 2)
_HALF_PI = _parts(Fraction(_PI) / 2, 3)
_TWO_THIRDS = _parts(Fraction(2, 3), 2)

_EXP_SERIES = [1 / math.factorial(n) for n in range(2, 14)]  # (exp(r) - 1 - r) / r², in powers of r
_ATANH_SERIES = [2 / n for n in range(3, 27, 2)]  # (2 atanh(s) - 2 s) / s³, in powers of s²
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)]  # (sin(r) - r) / r³, in powers of r²
_COSINE_SERIES = [(-1) ** n / math.factorial(2 * n) for n in range(2, 10)]  # (cos(r) - 1 + r²/2) / r⁴, likewise
_LOG_TERMS = 10  # of the series of atanh. The others are for a logarithm with a tail


class Pair(NamedTuple):
    head: Value
    tail: Value


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """By Horner's rule. The constant term comes first."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = fma(total, x, coefficient)
    return total


def _exact_sum(a: Value, b: Value | float) -> Pair:
    head = a + b
    from_b = head - a
    return Pair(head, (a - (head - from_b)) + (b - from_b))


def _exact_product(a: Value, b: Value | float) -> Pair:
    head = a * b
    return Pair(head, fma(a, b, -head))


def _product(a: Pair, b: Sequence[Value | float]) -> Pair:
    """The product of two pairs, without that of their tails."""
    head, tail = _exact_product(a.head, b[0])
    return Pair(head, fma(a.tail, b[0], fma(a.head, b[1], tail)))


def _clamped(x: Value, low: float, high: float) -> Value:
    """NaN stays NaN."""
    x = where(x < low, low, x)
    return where(x > high, high, x)


def _power_of_two(exponent: Value) -> Value:
    """For whole numbers from -1022 to 1023."""
    return ((exponent + (_ROUNDER + _EXPONENT_BIAS)).bits() << _FRACTION_BITS).as_floats()


def _exp_reduced(x: Value, x_tail: Value | None = None) -> tuple[Value, Pair]:
    """k and exp(r) - 1, where x = k ln 2 + r and |r| ≤ ln 2 / 2."""
    k = np.rint(x * _LOG2_E[0])
    exact = fma(k, -_LN2[0], x)
    small = k * -_LN2[1] if x_tail is None else fma(k, -_LN2[1], x_tail)
    r = exact + small
    return k, Pair(exact, fma(r * r, polynomial(r, _EXP_SERIES), small))


def exp(x: Value, x_tail: Value | None = None) -> Value:
    k, (head, tail) = _exp_reduced(_clamped(x, *_EXP_RANGE), x_tail)
    half = np.floor(k * 0.5)  # 2^k goes in two factors, since it may itself overflow or be subnormal
    return (1 + (head + tail)) * _power_of_two(half) * _power_of_two(k - half)


def expm1(x: Value) -> Value:
    """2^k (exp(r) - 1) + (2^k - 1). It is found at half its size, since 2^1024 overflows."""
    k, (head, tail) = _exp_reduced(_clamped(x, _EXPM1_LEAST, _EXP_RANGE[1]))
    scale = _power_of_two(k - 1)
    return where(abs(x) < _LINEAR, x, 2 * fma(scale, tail, fma(scale, head, scale - 0.5)))


def exprel(x: Value) -> Value:
    return where(x == 0, 1, expm1(x) / x)


def _log_reduced(x: Value) -> tuple[Value, Value]:
    """k and m, where a positive x is 2^k m and √½ ≤ m < √2."""
    subnormal = x < _SMALLEST_NORMAL
    bits = where(subnormal, x * 2.0**_SUBNORMAL_SHIFT, x).bits()
    one, root_half = (int(np.float64(number).view(np.int64)) for number in (1, math.sqrt(0.5)))
    biased = (bits + (one - root_half)) >> _FRACTION_BITS  # the exponent goes up by one at √2, not at 2
    m = (bits + one - (biased << _FRACTION_BITS)).as_floats()
    k = (biased | x.like(_ROUNDER).bits()).as_floats() - (_ROUNDER + _EXPONENT_BIAS)
    return where(subnormal, k - _SUBNORMAL_SHIFT, k), m


def _with_log_limits(x: Value, logarithm: Value) -> Value:
    """The logarithm of 0 is -inf, that of a negative number NaN, and inf and NaN are their own."""
    return where(x <= 0, where(x == 0, -np.inf, np.nan), where(x < np.inf, logarithm, x))


def log(x: Value, correction: Value | None = None) -> Value:
    """ln(1 + f) = 2 atanh(s) with s = f / (2 + f). Since 2 s = f - f²/2 + s f²/2, the exact f can lead the sum."""
    k, m = _log_reduced(x)
    f = m - 1
    s = f / (2 + f)
    half_square = 0.5 * f * f
    series = s * s * polynomial(s * s, _ATANH_SERIES[:_LOG_TERMS])
    small = k * _LN2[1] if correction is None else fma(k, _LN2[1], correction)
    return _with_log_limits(x, fma(k, _LN2[0], f - (half_square - fma(s, half_square + series, small))))


def log1p(x: Value) -> Value:
    """ln(head + tail) = ln(head) + tail / head, for the exact sum 1 + x."""
    head, tail = _exact_sum(x, 1)
    return where(abs(x) < _LINEAR, x, log(head, tail / head))


def _long_log(x: Value) -> Pair:
    """ln x = k ln 2 + 2 s + ⅔ s³ + ... to about 64 bits, for a positive and finite x."""
    k, m = _log_reduced(x)
    divisor = _exact_sum(m, 1)
    inverse = 1 / divisor.head
    quotient = (m - 1) * inverse
    remainder = fma(-quotient, divisor.tail, fma(-quotient, divisor.head, m - 1))
    s = Pair(quotient, remainder * inverse)
    square = _product(s, s)
    factor = _exact_sum(square.head * polynomial(square.head, _ATANH_SERIES[1:]), _TWO_THIRDS[0])
    factor_tail = fma(square.tail, _ATANH_SERIES[1], factor.tail + _TWO_THIRDS[1])
    cubic = _product(_product(square, s), (factor.head, factor_tail))
    octaves = _exact_product(k, _LN2[0])
    first = _exact_sum(octaves.head, 2 * s.head)
    second = _exact_sum(first.head, cubic.head)
    tail = (first.tail + second.tail) + (fma(k, _LN2[1], octaves.tail) + fma(s.tail, 2, cubic.tail))
    return Pair(second.head, tail)


def _log_times(factor: Sequence[float]) -> Callable[[Value], Value]:
    def logarithm(x: Value) -> Value:
        head, tail = _product(_long_log(x), factor)
        return _with_log_limits(x, head + tail)

    return logarithm


def power(x: Value, y: Value) -> Value:
    """exp(y ln |x|), with the signs and the special cases of IEEE 754. The exponent needs its tail from about 1 on."""
    size = abs(x)
    head, tail = _long_log(size)
    exponent = _exact_product(y, _with_log_limits(size, head))
    exponent_tail = where(abs(exponent.head) < -_EXP_RANGE[0], fma(y, tail, exponent.tail), 0)
    magnitude = exp(exponent.head, exponent_tail)
    magnitude = where((size == 1) & (abs(y) == np.inf), 1, magnitude)
    is_whole = np.rint(y) == y
    is_odd = is_whole & (np.rint(y * 0.5) != y * 0.5)
    signed = where(is_odd, magnitude.intrinsic("copysign", x), magnitude)
    return where((y == 0) | (x == 1), 1, where((x < 0) & is_finite(x) & ~is_whole, np.nan, signed))


def _sine(x: Value, quarter_turns: int) -> Value:
    """sin(x + quarter_turns π/2), from x = k π/2 + r with |r| ≤ π/4 (Cody and Waite 1980)."""
    k = np.rint(x * (1 / _HALF_PI[0]))
    middle = _exact_product(k, -_HALF_PI[1])
    r, tail = _exact_sum(fma(k, -_HALF_PI[0], x), middle.head)
    tail = fma(k, -_HALF_PI[2], tail + middle.tail)
    square = r * r
    sine = r + fma(r * square, polynomial(square, _SINE_SERIES), tail * fma(square, -0.5, 1))
    cosine = 1 + fma(square, fma(square, polynomial(square, _COSINE_SERIES), -0.5), -r * tail)
    quadrant = (k + (_ROUNDER + quarter_turns)).bits()
    value = where((quadrant & 1) == 0, sine, cosine)
    return where((quadrant & 2) == 0, value, -value)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": exp,
    "expm1": expm1,
    "exprel": exprel,
    "log": log,
    "log1p": log1p,
    "log2": _log_times(_LOG2_E),
    "log10": _log_times(_LOG10_E),
    "power": power,
    "sin": lambda x: where(abs(x) < _LINEAR, x, _sine(x, 0)),
    "cos": lambda x: _sine(x, 1),
}


@cache
def _source(name: str, arguments: int) -> Source:
    routine = Routine(f"mcuq_{name}", [DOUBLES] * arguments)
    return routine.finish(FUNCTIONS[name](*routine.parameters))


def call(name: str, *args: Value) -> Value:
    """One of these functions. It is compiled once, apart from its callers, which keeps compiling quick."""
    return args[0].routine.call(_source(name, len(args)), DOUBLES, *args)
