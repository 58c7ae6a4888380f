"""Where a table's where, exclude and drop_missing took rows out, so that a curve knows its gaps."""

from typing import Protocol, runtime_checkable

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.data import Columns, Data
from mcuq.graph.index import Index
from mcuq.tables.table import Table


@runtime_checkable
class _Copies(Protocol):
    """The runs of a plan: `origin` holds the row of the table that each was copied from."""

    table: Table | None
    origin: Array


def rows_left_out(data: Data) -> list[tuple[Index, Array]]:
    """The index of each table that lost rows, and how many it lost before each of the rest, in the order written."""
    counts = {name: _lost_before(table) for name, table in data.tables.items()}
    return [(data.indexes[name], lost) for name, lost in counts.items() if lost is not None]


def _lost_before(table: Columns) -> Array | None:
    if isinstance(table, Table):
        kept = table.all_columns[0].rows
        return None if kept is None else kept - np.arange(len(kept))
    if isinstance(table, _Copies) and table.table is not None:
        lost = _lost_before(table.table)
        return None if lost is None else lost[table.origin]
    return None
