"""The results of a run as correlated values of the package `uncertainties`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError, suggest
from mcuq.results.records import Correlations, Row


def correlated_values(rows: Sequence[Row], correlations: Correlations, outputs: Sequence[str]) -> dict[str, Any]:
    """The figures to quote of these outputs, or of all: one value each, or an array where the output has rows."""
    try:
        from uncertainties import correlated_values_norm
    except ImportError:
        raise StudyError("this needs the package uncertainties: pip install uncertainties") from None
    known = dict.fromkeys(row.output for row in rows)
    for name in set(outputs) - set(known):
        raise StudyError(f'there is no output "{name}".{suggest(name, known)}')
    chosen = [number for number, row in enumerate(rows) if not outputs or row.output in outputs]
    figures = []
    for number in chosen:
        quoted = rows[number].recommended
        if quoted is None or quoted.u is None:
            raise StudyError(f"{rows[number].label} has no standard uncertainty to quote. Name the other outputs.")
        figures.append((quoted.value, quoted.u))
    if len(chosen) == 1:
        r = np.ones((1, 1))
    elif chosen[-1] >= len(correlations.results):
        raise StudyError(
            f"correlations are kept for the first {len(correlations.results)} results, and {rows[chosen[-1]].label} is "
            "not among them. List the outputs that you need first, and name them here."
        )
    else:
        by_trials = correlations.monte_carlo if any(rows[number].needs_monte_carlo for number in chosen) else None
        r = np.nan_to_num(np.array(by_trials or correlations.linear)[np.ix_(chosen, chosen)])  # NaN for an exact result
        np.fill_diagonal(r, 1)
    values: dict[str, Any] = {}
    for number, value in zip(chosen, correlated_values_norm(figures, r), strict=True):
        values.setdefault(rows[number].output, []).append(value)
    has_rows = {row.output for row in rows if row.key}
    return {name: np.array(items, dtype=object) if name in has_rows else items[0] for name, items in values.items()}
