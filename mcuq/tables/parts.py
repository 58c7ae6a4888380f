"""The parts of a table: a file gives one for each of its sheets, groups or runs that the study reads."""

from dataclasses import dataclass, field

from mcuq.tables.cells import Grid
from mcuq.tables.region import DataRegion


@dataclass(frozen=True)
class Part:
    """A rectangle of data, and the grid that it was found in."""

    grid: Grid
    region: DataRegion
    labels: dict[str, str] = field(default_factory=dict)  # further columns, with one text in all rows
    decimal: str | None = None  # the mark that the file declares
