"""What to say of cells that are no numbers: the likely cause, and its cure."""

from typing import TYPE_CHECKING

import numpy as np

from mcuq.tables.bounds import advice_on_bound, detection_limits
from mcuq.tables.column import Column

if TYPE_CHECKING:
    from mcuq.tables.table import Table


def dashes_hint(table: "Table") -> str:
    """A closing sentence for a table whose first row has only dashes, as a row of units or a rule has; or ""."""
    texts = [column.text(0) for column in table.all_columns]
    if len(table) < 2 or len(texts) < 2 or not any(texts) or any(text.strip("-–—=[]()") for text in texts):
        return ""
    return (
        f" That {table.run_word(0)} has only dashes. If they stand for units or are a rule, set "
        f"first_row = {table.row_number(1)}."
    )


def cell_message(table: "Table", column: Column, row: int) -> str:
    """The place of a cell that is no number, and its problem."""
    problem = column.problem(row)
    assert problem is not None
    across = "column" if table.run_word(row) == "row" else "row"
    return f'{table.place(row)}, {across} "{column.header.name}": {problem.message}'


def bad_cells_message(table: "Table", column: Column, bad: np.ndarray) -> str:
    """What is wrong with the first of the rows `bad`, and how to mend it."""
    problem = column.problem(bad[0])
    assert problem is not None
    for notice in table.notices:  # to list a name or a unit in `missing` would read the rows below it wrongly
        if notice.code == "other_header" and notice.message.startswith(f"{table.place(bad[0])}:"):
            return notice.message
    has_numbers = len(bad) < len(table)
    message = cell_message(table, column, bad[0])
    if bad[0] == 0 and (hint := dashes_hint(table)):
        return message + hint
    has_limit = problem.kind == "text" and not np.isnan(detection_limits(column)[bad[0]])
    if problem.kind == "text" and (advice := advice_on_bound(column.text(bad[0]), column.header.name, has_limit)):
        return message + advice
    if problem.kind == "missing":
        message += " Fill it in, or set drop_missing = true to leave such rows out."
    elif has_numbers and problem.message.endswith("is not a number."):
        message += " Mend it, or list it in missing = [...] if it stands for no reading."
    if has_numbers and problem.kind in ("missing", "text"):
        message += _extent_hint(table, bad)
    if len(bad) > 1:
        message += f" This is the first of {len(bad)} such cells."
    return message


def _extent_hint(table: "Table", bad: np.ndarray) -> str:
    """Bad cells at one end of a table, in rows with no number at all, are more likely not data."""
    first = bad[0]
    # A "1" may be the unit of a pure number, in a row of units.
    has_number = any(not column.kinds[first] and column.text(first) != "1" for column in table.all_columns)
    if table.is_stacked or has_number:
        return ""
    if first == 0:
        return " If the data start lower down, set header or first_row."
    if first == len(table) - len(bad):
        return f" If the data end above it, set footer = {len(bad)}."
    return ""
