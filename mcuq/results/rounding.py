"""The digits to which the figures of one result are written."""

from mcuq.base.rounding import Rounding, rounding
from mcuq.results.records import Row


def row_rounding(row: Row, digits: int = 2) -> Rounding:
    """One rounding for all the figures of a result: Monte Carlo's u where it exists, or else the interval's."""
    sampled = row.monte_carlo
    u = row.linear.u
    if sampled is not None and sampled.interval is not None:
        width = (sampled.interval[1] - sampled.interval[0]) / 4
        u = min(filter(None, [sampled.u, 2 * width] if sampled.u else [width]), default=u)
        if row.linear.u and u and u / 3 < row.linear.u < u:
            u = row.linear.u
        if not row.linear.u and u and u < 1e-13 * max(abs(row.value or 0), 1e-3):
            u = None
    return rounding(u, row.value, digits)
