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

# A few stray values, such as a sensor gives as it starts, must not widen that range and so hide a code.
_STRAY_SHARE = 0.1  # of a column at each end, at most
_LEAST_FOR_STRAYS = 10  # values, so that this share is one or more
_MOST_STRAYS = 100  # distinct ones; more are a part of the signal
_SAMPLE = 1000  # values show the middle of a long column
_MOST_GLITCHES = 10  # each draws a warning of its own


def is_overload(values: np.ndarray) -> np.ndarray:
    """A mask of the values that are surely codes."""
    least = min(_OVERLOADS) * (1 - _SAME_CODE)
    mask: np.ndarray = (values >= least) | (values <= -least)
    sizes = np.abs(values[mask])
    mask[mask] = np.any([np.abs(sizes - code) <= _SAME_CODE * code for code in _OVERLOADS], axis=0)
    return mask


def suspect_codes(values: np.ndarray) -> list[float]:
    """The values of a column that look like a logger's code, such as -999, and lie far from all its other values."""
    ends = [np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)]
    if ends[0] > -_LEAST_NEGATIVE and ends[1] < _LEAST_POSITIVE:
        return []
    low, high = _fences(values)
    if low <= ends[0] and ends[1] <= high and all(abs(end) < _HUGE and not _is_usual_code(end) for end in ends):
        return []  # as in most columns, which then need no sorting
    values = values[np.isfinite(values) & ~is_overload(values)]
    distinct = np.unique(values)
    strays = distinct[(distinct < low) | (distinct > high)]
    if len(strays) > _MOST_STRAYS:
        strays = strays[:0]
    # From each end inwards, since one column may hold several codes; and behind any stray that is no code.
    at_ends = (code for end in (distinct, distinct[::-1]) for code in takewhile(_is_usual_code, end))
    codes = dict.fromkeys(map(float, (*at_ends, *filter(_is_usual_code, strays))))
    others = values[~np.isin(values, list(codes))]
    usual = others[~np.isin(others, strays)]
    spread = float(np.ptp(usual)) if len(usual) else 0.0
    suspects = [code for code in codes if _lies_apart(code, int(np.sum(values == code)), others, spread)]
    return suspects + sorted({*_infinities(others), *_glitches(others)})


def _fences(values: np.ndarray) -> tuple[float, float]:
    """The limits beyond which a value is a stray: APART times the range of the middle values away from them."""
    sample = values[:: max(len(values) // _SAMPLE, 1)]
    sample = np.sort(sample[np.abs(sample) < _VAST])
    if len(sample) < _LEAST_FOR_STRAYS:
        return -np.inf, np.inf
    outer = int(len(sample) * _STRAY_SHARE)
    low, high = float(sample[outer]), float(sample[-1 - outer])
    return low - APART * (high - low), high + APART * (high - low)


def _glitches(values: np.ndarray) -> list[float]:
    """The few huge numbers, round or not, that dwarf nearly all the others, as a corrupted record does."""
    sizes = np.sort(np.abs(values[values != 0]))
    if len(sizes) <= _LEAST_OTHERS:
        return []
    largest_usual = float(sizes[-1 - max(int(len(sizes) * _STRAY_SHARE), 1)])
    glitches = np.unique(values[np.abs(values) >= max(_HUGE, _DWARFS * largest_usual)])
    return sorted(glitches.tolist(), key=abs)[-_MOST_GLITCHES:]


def _digits(value: float) -> str:
    """The significant digits of a number."""
    return f"{abs(value):.11e}".partition("e")[0].replace(".", "").rstrip("0")


def _is_usual_code(value: float) -> bool:
    if -_LEAST_NEGATIVE < value < _LEAST_POSITIVE:
        return False
    digits = _digits(value)
    return value in _SMALL_CODES or digits in _INTEGER_LIMITS or bool(_FULL_DISPLAY.fullmatch(digits))


def _lies_apart(code: float, count: int, others: np.ndarray, spread: float) -> bool:
    """Whether a code that occurs `count` times is far from the other values, whose range less strays is `spread`."""
    needed = _LEAST_OTHERS - 1 if count > 1 else _LEAST_OTHERS
    if len(others) < needed and not _NO_READING.fullmatch(f"{code:.12g}"):
        return False
    if not len(others):
        return True
    # Beside 1001, 1001 and 1001, a 999 is a reading however many ranges away it lies.
    return bool(np.abs(others - code).min() > max(APART * spread, abs(code) / 2))


def _infinities(values: np.ndarray) -> list[float]:
    """The numbers such as 1e30 that dwarf all the others."""
    large = np.unique(values[np.abs(values) >= _HUGE])
    is_power_of_ten = np.log10(np.abs(large)) % 1 == 0
    codes: list[float] = large[is_power_of_ten | (np.abs(large) >= _VAST)].tolist()
    others = np.abs(values[~np.isin(values, codes)])
    if not others.any():
        return []
    return codes if codes and min(map(abs, codes)) > _DWARFS * others.max() else []
