"""The digits to which the figures of one result are written."""

from mcuq.base.rounding import MISSING, Rounding, rounding
from mcuq.results.records import Row

_WIDTH_IN_U = 4  # a normal 95 % interval is about four standard uncertainties wide
_COMPARABLE = 3  # a smaller linear u sets the digits too, unless it is this many times smaller
_ROUNDING_NOISE = 1e-13  # of the value: a spread below this comes from floating-point arithmetic
_SMALLEST_SCALE = 1e-3  # stands in for a value nearer to zero, whose noise comes from the terms that cancelled


def row_rounding(row: Row, digits: int = 2) -> Rounding:
    """One rounding for all the figures of a result: Monte Carlo's u where it exists, or else the interval's."""
    return rounding(_u_to_round_by(row), row.value, digits)


def recommended_u(row: Row, digits: int = 2) -> str:
    """The standard uncertainty to quote, with digits of its own."""
    quoted = row.recommended
    return MISSING if quoted is None else rounding(quoted.u, quoted.value, digits)(quoted.u)


def _u_to_round_by(row: Row) -> float | None:
    linear_u = row.linear.u
    sampled = row.monte_carlo
    if sampled is None or sampled.interval is None:
        return linear_u
    if row.verdict is not None and row.verdict.cause == "angle_cut":  # Monte Carlo's u is that of the jump
        return linear_u
    low, high = sampled.interval
    interval_u = (high - low) / _WIDTH_IN_U
    u = sampled.u or interval_u
    if not u:
        return linear_u
    if interval_u:
        u = min(u, 2 * interval_u)  # a long tail can make u so large that its digits would hide the interval
    if linear_u:
        return linear_u if u / _COMPARABLE < linear_u < u else u
    is_noise = u < _ROUNDING_NOISE * max(abs(row.value or 0), _SMALLEST_SCALE)
    return None if is_noise else u
