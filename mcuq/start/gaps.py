"""Which columns with empty cells a first study reads, at the price of the rows that `drop_missing` leaves out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcuq.start.survey import Measurement
from mcuq.tables import Table


def mend_by_dropping(
    table: Table, measurements: Sequence[Measurement], asked: bool
) -> tuple[list[Measurement], np.ndarray]:
    """The measurements, without the problems that dropping rows mends, and a mask of those rows.

    Unasked, rows are dropped only for want of any other column, and only those of the column that lacks fewest.
    Most of the rows always stay.
    """
    lacking = {
        entry.name: table.column(str(entry.settings["column"])).has_problem("missing")
        for entry in sorted(measurements, key=lambda entry: entry.gaps)
        if entry.gaps
    }
    may_drop = asked or all(entry.problem for entry in measurements)
    dropped = np.zeros(len(table), dtype=bool)
    problems = {}
    for name, rows in lacking.items():
        if 2 * np.count_nonzero(dropped | rows) > len(table):
            first = table.place(int(rows.argmax()))
            problems[name] = (
                f"{np.count_nonzero(rows)} of its {len(table)} cells have no reading, the first at {first}. To read "
                "it, most of the rows would have to be left out. Give it a table of its own."
            )
        elif may_drop and (asked or not dropped.any() or not (rows & ~dropped).any()):
            dropped |= rows
            problems[name] = ""
    return [replace(entry, problem=problems.get(entry.name, entry.problem)) for entry in measurements], dropped
