"""Numbers that instruments write in place of a reading."""

import re
from itertools import takewhile

import numpy as np

# No measurement gives these, with either sign.
_OVERLOADS = (
    9.9e37,  # infinity in SCPI, the command language of bench instruments
    9.91e37,  # not a number, in SCPI
    9.96921e36,  # netCDF's value for a cell that was never written
    float(np.finfo(np.float32).max),
    9.999999e99,  # the largest number with two digits of exponent
    float(np.finfo(np.float64).max),
)
_SAME_CODE = 2e-6  # relative: a code may have passed through single precision, or been written to six digits

# The codes below may also be readings. These patterns are of the significant digits, wherever the point stands.
_FULL_DISPLAY = re.compile(r"\d?9{3,}|(\d)\1{3,}")  # as 999.9, 7999 and 88888
_INTEGER_LIMITS = {str(2**bits - less) for bits in (15, 16, 23, 24, 31, 32) for less in (0, 1)}  # as 3276.7
_LEAST_POSITIVE = 999  # smaller ones, such as 99.9 %, are too often readings
_LEAST_NEGATIVE = 99
# Two nines, the lower end of an 8-bit integer, and absolute zero in °C and °F.
_SMALL_CODES = (-99, -127, -128, -273, -273.15, -459.67)
_NO_READING = re.compile(r"-9{3,}(\.9+)?")  # so usual that it is suspect even with no readings beside it
_HUGE = 1e9  # from here up, a power of ten may stand for infinity
_VAST = 1e30  # and from here up, any number may
_DWARFS = 1e6  # if it is this many times the largest reading, which no step of a logarithmic sweep is

APART = 10  # a code is suspect at this many times the range of the others away from them
_LEAST_OTHERS = 3  # fewer show no range, unless the code recurs


def is_overload(values: np.ndarray) -> np.ndarray:
    """A mask of the values that are surely codes."""
    least = min(_OVERLOADS) * (1 - _SAME_CODE)
    mask: np.ndarray = (values >= least) | (values <= -least)
    sizes = np.abs(values[mask])
    mask[mask] = np.any([np.abs(sizes - code) <= _SAME_CODE * code for code in _OVERLOADS], axis=0)
    return mask


def suspect_codes(values: np.ndarray) -> list[float]:
    """The extremes of a column that look like a logger's code, such as -999, and lie far from all its other values."""
    ends = [np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)]
    if all(abs(end) < _HUGE and not _is_usual_code(end) for end in ends):
        return []  # as in most columns, which then need no sorting
    values = values[np.isfinite(values) & ~is_overload(values)]
    distinct = np.unique(values)
    # From each end inwards, since one column may hold several codes.
    codes = dict.fromkeys(float(code) for end in (distinct, distinct[::-1]) for code in takewhile(_is_usual_code, end))
    others = values[~np.isin(values, list(codes))]
    suspects = [code for code in codes if _lies_apart(code, int(np.sum(values == code)), others)]
    return suspects + _infinities(others)


def _digits(value: float) -> str:
    """The significant digits of a number."""
    return f"{abs(value):.11e}".partition("e")[0].replace(".", "").rstrip("0")


def _is_usual_code(value: float) -> bool:
    if -_LEAST_NEGATIVE < value < _LEAST_POSITIVE:
        return False
    digits = _digits(value)
    return value in _SMALL_CODES or digits in _INTEGER_LIMITS or bool(_FULL_DISPLAY.fullmatch(digits))


def _lies_apart(code: float, count: int, others: np.ndarray) -> bool:
    """Whether a code that occurs `count` times is far from the other values."""
    needed = _LEAST_OTHERS - 1 if count > 1 else _LEAST_OTHERS
    if len(others) < needed and not _NO_READING.fullmatch(f"{code:.12g}"):
        return False
    if not len(others):
        return True
    # Beside 1001, 1001 and 1001, a 999 is a reading however many ranges away it lies.
    return bool(np.abs(others - code).min() > max(APART * np.ptp(others), abs(code) / 2))


def _infinities(values: np.ndarray) -> list[float]:
    """The numbers such as 1e30 that dwarf all the others."""
    large = np.unique(values[np.abs(values) >= _HUGE])
    is_power_of_ten = np.log10(np.abs(large)) % 1 == 0
    codes: list[float] = large[is_power_of_ten | (np.abs(large) >= _VAST)].tolist()
    others = np.abs(values[~np.isin(values, codes)])
    if not others.any():
        return []
    return codes if codes and min(map(abs, codes)) > _DWARFS * others.max() else []
