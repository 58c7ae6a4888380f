"""Numbers as the GUM asks for them (JCGM 100, 7.2.6): u to a few digits, and everything else to the same place."""

import math
from dataclasses import dataclass

MISSING = "–"
_FLOAT_NOISE = 1e-14  # of a value: a smaller u lies in the last digits of a float, and gives no place to round to
_SMALLEST_U = 1e-300  # near the end of the range of floats
_LOG_SLACK = 1e-12  # keeps the logarithm of a power of ten from falling just below the whole number
_SMALLEST_PLAIN = -4  # numbers below 1e-4 are written with an exponent
_COARSEST_PLAIN = 3  # and so are those that are rounded to more than thousands
_ROUNDS_TO_TEN_PERCENT = 0.0995  # from here on, a percentage has two digits without its decimal


@dataclass(frozen=True)
class Rounding:
    """Writes numbers down to the power of ten `place`, with the common `exponent` after each where it is not 0."""

    place: int | None
    exponent: int = 0

    def __call__(self, value: float | None) -> str:
        if value is None or not math.isfinite(value):
            return MISSING
        if self.place is None:
            return f"{value:.10g}"
        rounded = round(value, -self.place) + 0.0  # adding zero turns -0.0 into 0.0
        text = f"{rounded / 10.0**self.exponent:.{max(self.exponent - self.place, 0)}f}"
        return f"{text}e{self.exponent}" if self.exponent else text

    def interval(self, ends: tuple[float, float] | None) -> str:
        return MISSING if ends is None else f"[{self(ends[0])}, {self(ends[1])}]"


def rounding(u: float | None, value: float | None = 0.0, digits: int = 2) -> Rounding:
    """The rounding that shows u with so many significant digits."""
    value = abs(value or 0.0)
    if not u or not math.isfinite(u) or u < max(_FLOAT_NOISE * value, _SMALLEST_U):
        return Rounding(None)
    rounded_u = float(f"{u:.{digits - 1}e}")  # first, since 0.0996 to two digits is 0.10, not 0.100
    place = math.floor(math.log10(rounded_u) + _LOG_SLACK) - digits + 1
    magnitude = math.floor(math.log10(max(value, u)))
    if magnitude < _SMALLEST_PLAIN or place > _COARSEST_PLAIN:
        return Rounding(place, exponent=3 * (magnitude // 3))  # a multiple of 3, as the SI prefixes are
    return Rounding(place)


def significant(value: float | None, digits: int = 3) -> str:
    """A number that has no uncertainty to round it by."""
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{float(f'{value:.{digits}g}'):.15g}"


def percent(fraction: float | None) -> str:
    if fraction is None or not math.isfinite(fraction):
        return MISSING
    return (
        f"{round(100 * fraction, 1) + 0.0:.1f} %"
        if abs(fraction) < _ROUNDS_TO_TEN_PERCENT
        else f"{100 * fraction:.0f} %"
    )


def span(ends: tuple[float, float], digits: int = 6) -> str:
    """One number, or the lowest and highest of many."""
    low, high = (significant(end, digits) for end in ends)
    return low if low == high else f"{low} to {high}"
