"""Cells such as `<0.5`, which give a bound in place of a reading.

To leave such rows out would bias every result, since they are the lowest or the highest. No advice here says to.
"""

import json
import re
from dataclasses import replace

import numpy as np

from mcuq.tables.cells import text_of
from mcuq.tables.column import Column
from mcuq.tables.numbers import Marks, find_marks

_BELOW = re.compile(r"(?:<=?|[≤⩽＜≦]) ?(.+)")
_ABOVE = re.compile(r"(?:>=?|[≥⩾＞≧]) ?.*\d.*")
_NOT_DETECTED = re.compile(
    r"(?i)[<≤].*|n\.?/?d\.?|b\.?[dq]\.?l\.?|b?l?lo[dq]|not detected|non-?detect|below .*|traces?"
)
BY_HAND = (
    "Write the middle of the range in which the value must lie, and give half of that range in a column of its own, "
    'for an error with half_width = { column = "..." }. To leave the row out would bias the result.'
)


def detection_limits(column: Column) -> np.ndarray:
    """The number of each cell such as `<0.5`, read as the column's other numbers are. NaN for every other cell."""
    limits = np.full(len(column.values), np.nan)
    rows = np.flatnonzero(column.has_problem("text"))
    for (store, reader), among, within in column.locate(rows):
        assert reader is not None  # a file that lacks the column has no text in it
        coded = store.take(within)
        numbers = [match[1] if (match := _BELOW.fullmatch(text_of(cell))) else "" for cell in coded.cells]
        own = find_marks(numbers)
        marks = Marks(own.decimal | reader.marks.decimal, own.grouped or reader.marks.grouped)
        values, _ = replace(reader, marks=marks, missing=()).read(numbers)
        limits[rows[among]] = values[coded.codes]
    return limits


def advice_on_bound(text: str, column: str, has_limit: bool) -> str:
    """What to do with a cell that stands for a bound, or "" for any other. `has_limit`: it is read as `<0.5` is."""
    if has_limit:
        return (
            " It is a bounded value, which only an input's own column may hold: readings, the size of an error and "
            "the new runs of a plan need numbers. "
            f'For a mean, read it with column = "{column}" and write mean(...).'
        )
    if _ABOVE.fullmatch(text):
        return f" It has no upper bound, so no distribution follows from it. {BY_HAND}"
    if _NOT_DETECTED.fullmatch(text):
        name, old = (json.dumps(word, ensure_ascii=False) for word in (column, text))
        return (
            f' If it is below a limit of detection, state that limit, as in rename = {{ {name} = {{ {old} = "<0.5" }} '
            "}. To leave the row out would bias the result."
        )
    return ""
