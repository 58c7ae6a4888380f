"""Type A evaluation: the mean of repeated readings, its uncertainty and its correlations (JCGM 100, 4.2 and 5.2.3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mcuq.messages import StudyError
from mcuq.program.data import Data
from mcuq.program.index import SCALAR, Groups, Index
from mcuq.registry import Array
from mcuq.study.schema import ErrorSection, ReadingsColumn
from mcuq.study.units import PURE, Unit, parse_unit


@dataclass(frozen=True)
class Readings:
    """Readings in `unit`, in one group for each row of the index. Those of one `occasion` were simultaneous."""

    values: Array
    unit: Unit
    index: Index
    groups: Groups
    occasion: str

    @property
    def mean(self) -> Array:
        return self.groups.total(self.values) / self.groups.sizes

    @property
    def deviations(self) -> Array:
        return self.values - self.mean[self.groups.member]

    @property
    def dof(self) -> Array:
        return self.groups.sizes - 1.0

    @property
    def u(self) -> Array:
        return np.sqrt(self.groups.total(self.deviations**2) / self.dof / self.groups.sizes)


def read_readings(data: Data, section: ErrorSection, unit: Unit | None, table: str | None) -> Readings:
    """A section's readings. `unit` and `table` are its input's."""
    stated, label = section.readings, section.simultaneous
    unit = unit if section.unit is None else parse_unit(section.unit)
    occasion = "" if not label else f"label {label}"
    if isinstance(stated, list):
        values, index, member = np.array(stated, dtype=float), SCALAR, np.zeros(len(stated), dtype=np.intp)
    else:
        column = stated if isinstance(stated, ReadingsColumn) else ReadingsColumn(column=str(stated), data=None)
        table = data.locate(column.column, column.data or table)
        values, unit = data.numbers(table, column.column), data.unit(table, column.column, unit)
        index, member = data.indexes[table].group(sorted(section.per or []))
        values, member = (part[data.indexes[table].shown] for part in (values, member))  # in the file's order
        if label is None or label is True:  # the columns of a table were read row by row
            occasion = f"table {table} {index.keys}"
    if len(values) < 2 or np.bincount(member).min() < 2:
        where = index.where(np.flatnonzero(np.bincount(member) < 2))
        raise StudyError(f"a standard deviation needs at least two readings{where}.")
    return Readings(values, unit or PURE, index, Groups(member), occasion)


def simultaneous_correlations(readings: Mapping[str, Readings]) -> dict[tuple[str, str], float]:
    """The correlation of the means of simultaneous readings, by source. Over several groups it is pooled."""
    pairs = {}
    for (first, a), (second, b) in combinations(readings.items(), 2):
        if a.occasion and a.occasion == b.occasion:
            if not np.array_equal(a.groups.member, b.groups.member):
                raise StudyError(f"{first} and {second} are simultaneous, so they need equally many readings.")
            x, y = (r.deviations / np.where(r.u > 0, r.u, 1)[r.groups.member] for r in (a, b))
            if x.any() and y.any():
                pairs[first, second] = float(np.clip(x @ y / np.sqrt((x @ x) * (y @ y)), -1, 1))
    return pairs
