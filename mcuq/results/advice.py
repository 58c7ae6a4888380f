"""What several reports and warnings say about the figures to quote."""

import math
from collections.abc import Iterable

from mcuq.base.rounding import percent, significant
from mcuq.results.records import Row

NOTABLE_GAP = 0.05  # of the half-width; one end of a normal 95 % interval that is so far in loses 0.6 % of coverage
U_TOO_SMALL = 1.5  # Monte Carlo's u over the linear one; the linear method then misses over half of the variance
METHOD_NAMES = {"linear": "linear", "monte_carlo": "Monte Carlo"}


def worst_first(rows: Iterable[Row]) -> list[Row]:
    """The rows by the size of the linear method's fault, the largest first."""
    return sorted(rows, key=lambda row: -max(_gap(row), 1 - 1 / _excess_of_u(row)))


def size_of_fault(row: Row) -> str:
    """How far off the linear result is, in a few words. A percentage is of Monte Carlo's half-width."""
    if row.linear.interval is None:
        return "no linear interval"
    if not row.linear.u:
        return "linear u is 0"
    gap = _gap(row)
    if math.isinf(gap):
        return "Monte Carlo's interval has no width"
    excess = _excess_of_u(row)
    if excess == 1:
        return percent(gap)
    of_u = "heavy tail" if math.isinf(excess) else f"u {significant(excess, 2)} times too small"
    return f"{percent(gap)}, {of_u}" if gap > NOTABLE_GAP else of_u


def why_none(row: Row) -> str:
    """Why a row has no figures to quote, as a clause."""
    sampled = row.monte_carlo
    if sampled is None:
        return "there is no linear interval, and no trials were run"
    if sampled.failed == sampled.trials:
        return "every trial failed"
    if row.verdict is not None and row.verdict.cause == "angle_cut":
        return "the trials fall in two clusters a whole turn apart, and do not confirm the linear interval"
    if sampled.failed:
        return f"{sampled.failed:,} of {sampled.trials:,} trials failed, which could move an end of the interval"
    return f"the linear result does not hold, and {sampled.trials:,} trials are too few for Monte Carlo's"


def _gap(row: Row) -> float:
    if row.verdict is None or row.verdict.relative_gap is None or not row.linear.u:
        return math.inf
    return row.verdict.relative_gap


def _excess_of_u(row: Row) -> float:
    """Monte Carlo's u over the linear one where that is part of the fault, and otherwise 1."""
    if row.monte_carlo is None or not row.needs_monte_carlo or not row.linear.u:
        return 1.0
    if row.monte_carlo.u is None:  # a source with few dof does that too, so it counts only where no gap is to blame
        return math.inf if _gap(row) <= NOTABLE_GAP else 1.0
    ratio = row.monte_carlo.u / row.linear.u
    return ratio if ratio > U_TOO_SMALL else 1.0
