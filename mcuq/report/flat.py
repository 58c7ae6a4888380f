"""Results as flat rows, for CSV files and data frames."""

from collections.abc import Sequence
from typing import Any

from mcuq.results.comparison import ComparedRow
from mcuq.results.records import Row


def flat_rows(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """A dict for each result, with the same columns in each."""
    return with_keys([(row, _figures(row)) for row in rows])


def with_keys(lines: Sequence[tuple[Row | ComparedRow, dict[str, Any]]]) -> list[dict[str, Any]]:
    """Put output and keys before the figures. A key that is named like another column gets the prefix key_."""
    _, first_figures = lines[0]
    taken = {"output", *first_figures}
    keys = {key: f"key_{key}" if key in taken else key for row, _ in lines for key in row.key}
    return [
        {"output": row.output, **{column: row.key.get(key) for key, column in keys.items()}, **figures}
        for row, figures in lines
    ]


def _figures(row: Row) -> dict[str, Any]:
    linear = row.linear
    sampled = row.monte_carlo
    linear_low, linear_high = linear.interval or (None, None)
    low, high = (sampled and sampled.interval) or (None, None)
    shortest_low, shortest_high = (sampled and sampled.shortest) or (None, None)
    quoted = row.recommended
    quoted_low, quoted_high = quoted.interval if quoted else (None, None)
    return {
        "unit": row.unit,
        "recommended_value": quoted and quoted.value,
        "recommended_u": quoted and quoted.u,
        "recommended_low": quoted_low,
        "recommended_high": quoted_high,
        "recommended_method": quoted and quoted.method,
        "value": row.value,
        "u_linear": linear.u,
        "dof": linear.dof,
        "k": linear.k,
        "linear_low": linear_low,
        "linear_high": linear_high,
        "mean": sampled and sampled.mean,
        "median": sampled and sampled.median,
        "u_monte_carlo": sampled and sampled.u,
        "low": low,
        "high": high,
        "shortest_low": shortest_low,
        "shortest_high": shortest_high,
        "trials": sampled and sampled.trials,
        "failed": sampled and sampled.failed,
        "linear_valid": row.linear_valid,
        "linear_coverage": row.verdict and row.verdict.linear_coverage,
    }
