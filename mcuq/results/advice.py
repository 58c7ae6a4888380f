"""What several reports and warnings say about the figures to quote."""

import math
from collections.abc import Iterable

from mcuq.base.rounding import percent, significant
from mcuq.results.records import Row

METHOD_NAMES = {"linear": "linear", "monte_carlo": "Monte Carlo"}


def worst_first(rows: Iterable[Row]) -> list[Row]:
    """The rows by the size of the linear method's fault, the largest first."""
    return sorted(rows, key=lambda row: -max(_gap(row), _shortfall_of_u(row)))


def size_of_fault(row: Row) -> str:
    """How far off the linear result is, in a few words. A percentage alone is of Monte Carlo's half-width."""
    if row.linear.interval is None:
        return "no linear interval"
    if not row.linear.u:
        return "linear u is 0"
    if math.isinf(_gap(row)):
        return "Monte Carlo's interval has no width"
    if row.needs_monte_carlo and row.linear_valid and row.monte_carlo:  # the intervals agree, so u is at fault
        if row.monte_carlo.u is None:
            return "heavy tail"
        return f"u is {significant(row.monte_carlo.u / row.linear.u, 2)} times too small"
    return percent(_gap(row))


def why_none(row: Row) -> str:
    """Why a row has no figures to quote, as a clause."""
    sampled = row.monte_carlo
    if sampled is None:
        return "there is no linear interval, and no trials were run"
    if sampled.failed == sampled.trials:
        return "every trial failed"
    if sampled.failed:
        return f"{sampled.failed:,} of {sampled.trials:,} trials failed, which could move an end of the interval"
    return f"the linear result does not hold, and {sampled.trials:,} trials are too few for Monte Carlo's"


def _gap(row: Row) -> float:
    if row.verdict is None or row.verdict.relative_gap is None or not row.linear.u:
        return math.inf
    return row.verdict.relative_gap


def _shortfall_of_u(row: Row) -> float:
    """The part of Monte Carlo's u that the linear u lacks, where that alone is the fault."""
    if not (row.needs_monte_carlo and row.linear_valid and row.monte_carlo):
        return 0.0
    return 1 - (row.linear.u or 0) / (row.monte_carlo.u or math.inf)
