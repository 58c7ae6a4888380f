"""Data tables, read as experimenters save them."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from mcuq.messages import Notice, StudyError, suggest
from mcuq.study.base import Section

__all__ = ["DataSection", "Table", "decode_text", "read_table", "table_from_frame"]


class DataSection(Section):
    """A table of measurements."""

    file: str | None = Field(None, description="The data file, relative to the study.")
    keys: list[str] | None = Field(None, description="The columns that name a row.")
    units: dict[str, str] = Field({}, description="Units of columns whose header gives none.")


@dataclass(frozen=True)
class Table:
    """Named columns of cells."""

    name: str
    keys: tuple[str, ...]
    columns: tuple[str, ...]
    _cells: dict[str, list[str]]
    _units: dict[str, str]
    files: tuple[Path, ...] = ()
    notices: tuple[Notice, ...] = ()
    understood: str = "CSV"

    def __len__(self) -> int:
        return len(self._cells["row"])

    def has(self, column: str) -> bool:
        return column in self._cells

    def _column(self, column: str) -> list[str]:
        if not self.has(column):
            raise StudyError(f'{self.name} has no column "{column}".' + suggest(column, self.columns))
        return self._cells[column]

    def numbers(self, column: str) -> np.ndarray:
        cells = self._column(column)
        try:
            return np.array(cells, dtype=float)
        except ValueError as error:
            raise StudyError(f'{self.name}, column "{column}": {error}') from None

    def labels(self, column: str) -> list[str | int | float]:
        cells = self._column(column)
        if all(re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", cell) for cell in cells):
            return [int(x) if x.is_integer() else x for x in map(float, cells)]
        return list(cells)

    def unit(self, column: str) -> str | None:
        self._column(column)
        return self._units.get(column)


def decode_text(raw: bytes, encoding: str | None = None) -> str:
    """The text of a file."""
    return raw.decode(encoding or "utf-8-sig")


def _table(rows: list[list[str]], section: DataSection, name: str, files: tuple[Path, ...]) -> Table:
    cells, units, columns = {"row": [str(i) for i in range(1, len(rows))]}, dict(section.units), []
    for header, *values in zip(*rows, strict=True):
        column, _, unit = (part.strip() for part in header.partition("["))
        columns.append(column)
        cells[column] = [value.strip() for value in values]
        if unit:
            units[column] = "1" if unit == "-]" else unit[:-1]
    return Table(name, tuple(["row"] if section.keys is None else section.keys), tuple(columns), cells, units, files)


def read_table(section: DataSection, folder: Path, used: Collection[str] = ()) -> Table:
    """Read the file of a section."""
    path = folder / (section.file or "")
    if not path.is_file():
        raise StudyError(f"{section.file} does not exist.")
    rows = [row for row in csv.reader(io.StringIO(decode_text(path.read_bytes()), newline="")) if row]
    return _table(rows, section, path.name, (path,))


def table_from_frame(frame: Any, section: DataSection, name: str, used: Collection[str] = ()) -> Table:
    """A table from a pandas DataFrame."""
    rows = [frame.columns, *frame.itertuples(index=False)]
    return _table([[str(cell) for cell in row] for row in rows], section, name, ())
