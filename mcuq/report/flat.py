"""Results as flat rows, for CSV files and data frames."""

from collections.abc import Sequence
from typing import Any

from mcuq.results.records import Row


def flat_rows(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """A dict a result, with the same columns in each. A key that is named like another column gets the prefix key_."""
    figures = [_figures(row) for row in rows]
    taken = {"output", *figures[0]}
    keys = {key: f"key_{key}" if key in taken else key for row in rows for key in row.key}
    return [
        {"output": row.output, **{column: row.key.get(key) for key, column in keys.items()}, **own}
        for row, own in zip(rows, figures, strict=True)
    ]


def _figures(row: Row) -> dict[str, Any]:
    linear, sampled, none = row.linear, row.monte_carlo, (None, None)
    ends = (
        *(linear.interval or none),
        *((sampled and sampled.interval) or none),
        *((sampled and sampled.shortest) or none),
    )
    return {
        "unit": row.unit,
        "value": row.value,
        "u_linear": linear.u,
        "dof": linear.dof,
        "k": linear.k,
        "linear_low": ends[0],
        "linear_high": ends[1],
        "mean": sampled and sampled.mean,
        "median": sampled and sampled.median,
        "u_monte_carlo": sampled and sampled.u,
        "low": ends[2],
        "high": ends[3],
        "shortest_low": ends[4],
        "shortest_high": ends[5],
        "trials": sampled and sampled.trials,
        "failed": sampled and sampled.failed,
        "linear_valid": row.linear_valid,
    }
