"""Numbers that instruments write in place of a reading."""

import re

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
# These may be readings: all nines, or an end of the range of a 16-bit or 32-bit integer.
_USUAL_CODE = re.compile(r"9{3,}(\.9+)?|3276[78]|65535|214748364[78]")
_APART = 10  # such a number is suspect at this many times the range of the others away from them
_LEAST_OTHERS = 3  # fewer show no range


def is_overload(values: np.ndarray) -> np.ndarray:
    """A mask of the values that are surely codes."""
    sizes = np.abs(values)
    return np.any([np.abs(sizes - code) <= _SAME_CODE * code for code in _OVERLOADS], axis=0)


def suspect_codes(values: np.ndarray) -> list[float]:
    """The extremes of a column that look like a logger's code, such as -999, and lie far from all its other values."""
    distinct = np.unique(values[np.isfinite(values) & ~is_overload(values)])
    extremes = dict.fromkeys([*distinct[:1].tolist(), *distinct[-1:].tolist()])
    codes = [value for value in extremes if _USUAL_CODE.fullmatch(f"{abs(value):.12g}")]
    others = values[np.isin(values, distinct) & ~np.isin(values, codes)]
    if len(others) < _LEAST_OTHERS:
        return []
    margin = _APART * np.ptp(others)
    # Beside 1001, 1001 and 1001, a 999 is a reading however many ranges away it lies.
    return [code for code in codes if np.abs(others - code).min() > max(margin, abs(code) / 2)]
