"""Finding the repeated readings that a section of the study names."""

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.compiler.data import Data
from mcuq.graph.groups import Groups
from mcuq.graph.index import SCALAR
from mcuq.sources.type_a import Readings
from mcuq.study.schema import ErrorSection, ReadingsColumn
from mcuq.units.unit import PURE, Unit, parse_unit


def read_readings(data: Data, section: ErrorSection, unit: Unit | None, table: str | None) -> Readings:
    """A section's readings. `unit` and `table` are its input's."""
    stated = section.readings
    label = section.simultaneous
    unit = unit if section.unit is None else parse_unit(section.unit)
    occasion = "" if not label else f"label {label}"
    if isinstance(stated, list):
        values = np.array(stated, dtype=float)
        index = SCALAR
        member = np.zeros(len(stated), dtype=np.intp)
    else:
        column = stated if isinstance(stated, ReadingsColumn) else ReadingsColumn(column=str(stated), data=None)
        table = data.locate(column.column, column.data or table)
        file_order = data.indexes[table].shown
        values = data.numbers(table, column.column)[file_order]
        unit = data.unit(table, column.column, unit)
        index, member = data.indexes[table].group(sorted(section.per or []))
        member = member[file_order]
        if label is None or label is True:  # the columns of a table were read row by row
            occasion = f"table {table} {index.keys}"
    if len(values) < 2 or np.bincount(member).min() < 2:
        where = index.where(np.flatnonzero(np.bincount(member) < 2))
        raise StudyError(f"a standard deviation needs at least two readings{where}.")
    return Readings(values, unit or PURE, index, Groups(member), occasion, bool(section.independent))
