"""Rows that may be totals or means of the others, and no readings."""

import re
from collections.abc import Iterator

import numpy as np

from mcuq.base.messages import Notice, StudyError
from mcuq.tables.cells import quoted
from mcuq.tables.columns import FileColumns
from mcuq.tables.section import DataSection
from mcuq.tables.table import Table

_SUMMARY = re.compile(
    r"(?:(?:grand |sub-?)?totals?|totale|sum|summe|suma|somme|gesamt|razem|σύνολο|итого|合計|合计|σ|mean|average|avg|"
    r"median|mittelwert|moyenne|promedio|średnia|μέσος όρος|среднее|平均|std|sd|st(?:d|andard)?\.? ?dev(?:iation)?|"
    r"variance|min(?:imum)?|max(?:imum)?|count)(?: values?)?(?: ?\(.*\))?[ .:=]*",
    re.IGNORECASE,
)
_LEAST_ROWS = 4  # with three, plain readings such as 1, 2, 3 end in the sum of the others
_LEAST_DISTINCT = 3  # a column with fewer values is a constant or a switch, and shows nothing
_EQUAL_WITHIN = 1e-8  # relative; wide for rounding in a sum, and narrow for a reading to meet by chance


def check_summaries(
    table: Table, file: FileColumns, start: int, kept: np.ndarray, section: DataSection
) -> Iterator[Notice]:
    """Refuse totals at the end of a file, and warn of those elsewhere.

    The file's rows begin at index `start` of the table, and `kept` indexes those of them that the study chose.
    """
    reasons = _marked_rows(file, kept)
    readings = len(kept)  # how many rows come before the marked ones at the end
    while readings and kept[readings - 1] in reasons:
        readings -= 1
    if 0 < readings < len(kept) and table.files and section.last_row is None:
        row = kept[readings]
        footer = file.row_count - row + (section.footer or 0)
        raise StudyError(
            f"{table.place(start + row)} {reasons[row]}, so it may not be a reading. Set footer = {footer} to end "
            f"the data before this {section.run_word}, or footer = 0 to read it."
        )
    if 0 < len(reasons) < len(kept):
        row = min(reasons)
        yield Notice(
            "summary_rows",
            f"{table.place(start + row)} {reasons[row]}, but is read as data. Leave it out with exclude, or set "
            "footer = 0 to confirm it.",
        )
    elif len(kept) and (statistic := _last_row_statistic([column.values[kept] for column in file.headed_columns])):
        yield Notice(
            "summary_rows",
            f"{table.place(start + kept[-1])} equals the {statistic} of the {section.run_word}s before it, but is "
            "read as data. Set footer = 1 to leave it out, or footer = 0 to confirm it.",
        )


def _marked_rows(file: FileColumns, kept: np.ndarray) -> dict[int, str]:
    """The rows that a formula or a label marks as summaries, each with words that say which."""
    numbers = file.region.row_numbers
    reasons = {row: "has a formula that sums up other rows" for row in kept if numbers[row] in file.grid.summaries}
    for column in file.headed_columns:
        rows = kept[np.isnan(column.values[kept])]
        words = {text for text in set(column.texts[rows]) if _SUMMARY.fullmatch(text)}
        marked = [row for row in rows if column.texts[row] in words]
        # In a column of labels such as "min", "mid" and "max", the words recur and fill a third of the rows or more.
        are_labels = len(marked) > len(words) and 3 * len(marked) >= len(kept)
        if not are_labels and len(marked) < len(kept):
            reasons |= {row: f"is labelled {quoted(column.texts[row])}" for row in marked}
    return reasons


def _last_row_statistic(columns: list[np.ndarray]) -> str:
    """The word "sum" or "mean" where an unlabelled last row is that of every column, too closely for chance."""
    varied = [
        values
        for values in columns
        if len(values) >= _LEAST_ROWS and np.isfinite(values).all() and len(set(values)) >= _LEAST_DISTINCT
    ]
    with np.errstate(all="ignore"):
        for name, statistic in (("sum", np.sum), ("mean", np.mean)):
            equal = all(np.isclose(statistic(values[:-1]), values[-1], rtol=_EQUAL_WITHIN, atol=0) for values in varied)
            # A rounded reading that recurs is often the mean of the others by chance.
            if equal and any(values[-1] not in values[:-1] for values in varied):
                return name
    return ""
