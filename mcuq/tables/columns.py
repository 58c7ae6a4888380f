"""Turning the cells of one file or sheet into columns, as the study's settings ask."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.tables.arrays import Moments
from mcuq.tables.cells import Cell, Grid, clean, text_of
from mcuq.tables.column import Column, Piece
from mcuq.tables.headers import DIMENSIONLESS, Header, same_unit, unit_text
from mcuq.tables.loose_units import named_columns
from mcuq.tables.numbers import ColumnReader, Marks, find_marks
from mcuq.tables.patterns import Pattern, fill, is_pattern
from mcuq.tables.region import DataRegion
from mcuq.tables.scanning import CodedScan, MomentScan, NumberScan, Scan
from mcuq.tables.section import DataSection, Label
from mcuq.tables.stores import Coded, Numbers, Store, as_store
from mcuq.tables.text_cells import TextCells
from mcuq.tables.text_scan import TextScan

_IMPLIED = ("file", "sheet")


@dataclass(frozen=True)
class FileColumns:
    """The columns of one file or sheet: those of its region, and then those that its name gives."""

    grid: Grid
    region: DataRegion
    columns: list[Column]
    stated_units: list[str | None]  # as the file has them, whatever the study says
    decimal: str | None
    renamed: set[tuple[str, str]]  # the entries of `rename` that were used, as (column, old label)

    @property
    def row_count(self) -> int:
        return len(self.region.row_numbers)

    @property
    def headed_columns(self) -> list[Column]:
        """The columns that stand in the file itself."""
        return self.columns[: len(self.region.headers)]


def read_columns(grid: Grid, region: DataRegion, labels: dict[str, str], section: DataSection) -> FileColumns:
    """Read every column. `labels` come from the name of the file or sheet, and are the same in each row."""
    for name in labels:
        if name not in _IMPLIED and any(header.name == name for header in region.headers):
            raise StudyError(f'{grid.name} already has a column "{name}". Give the pattern\'s {{{name}}} another name.')
    headers = region.headers + [Header(name, None, name) for name in labels]
    units_row = region.units_row + [None] * len(labels)
    cells = [as_store(column) for column in region.columns]
    cells += [Coded.repeating(text, len(region.row_numbers)) for text in labels.values()]
    renamed = _edit_cells(cells, headers, section)
    given_units = {
        index: unit_text(clean(unit)) or DIMENSIONLESS
        for name, unit in section.units.items()
        for index in named_columns(clean(name), headers)
    }
    stated_units = [header.unit or below for header, below in zip(headers, units_row, strict=True)]

    scans = [_scan(column) for column in cells]
    marks = [find_marks(column.examples) for column in scans]
    file_marks = marks[: len(region.headers)]
    usual_mark = _usual_mark(file_marks, grid.delimiter)
    columns = []
    for index, header in enumerate(headers):
        is_label = index >= len(region.headers)
        unit = given_units.get(index, stated_units[index])
        reader = ColumnReader(
            header.name,
            unit,
            marks[index],
            setting=None if is_label else section.decimal,
            usual="." if is_label else usual_mark,
            missing=section.missing,
            percent=any(text_of(cell).endswith("%") for cell in scans[index].examples),
        )
        values, kinds = scans[index].read(reader)
        columns.append(
            Column(
                header._replace(unit=unit),
                values,
                kinds,
                pieces=(Piece(cells[index], reader),),
                unit_problem="" if index in given_units else _doubt_about_unit(grid, header, units_row[index]),
                implied=is_label and header.name in _IMPLIED,
            )
        )
    shown_mark = usual_mark if any(column.decimal for column in file_marks) else None
    return FileColumns(grid, region, columns, stated_units, section.decimal or shown_mark, renamed)


def _scan(store: Store) -> Scan:
    """Look through a column in the quickest way that its store allows."""
    if isinstance(store, TextCells):
        return TextScan(store)
    if isinstance(store, Moments):
        return MomentScan(store)
    return NumberScan(store) if isinstance(store, Numbers) else CodedScan(store)


def _usual_mark(marks: Sequence[Marks], delimiter: str | None) -> str | None:
    """The decimal mark of a file as a whole, or None where that is unclear."""
    seen = {mark for column in marks for mark in column.decimal}
    if delimiter == "," and seen != {","}:
        return "."
    if not seen:
        return None if delimiter == ";" else "."  # semicolons often go with decimal commas
    return seen.pop() if len(seen) == 1 else None


def _doubt_about_unit(grid: Grid, header: Header, in_units_row: str | None) -> str:
    """Why the unit that a file states for a column cannot be trusted, or ""."""
    stated = header.unit or in_units_row
    if header.unit and in_units_row and not same_unit(header.unit, in_units_row):
        problem = f'is in "{header.unit}" by its header, but in "{in_units_row}" by the row of units'
    elif stated and grid.doubt and grid.doubt.touches(stated):
        problem = f"has a unit that depends on the encoding. {grid.doubt.message.rstrip('.')}"
    else:
        return ""
    return f'{grid.name}: column "{header.name}" {problem}. Or set units = {{ "{header.name}" = "..." }}.'


def _edit_cells(cells: list[Store], headers: list[Header], section: DataSection) -> set[tuple[str, str]]:
    """Apply fill_down, fill and rename to `cells`, in that order. Returns the entries of rename that were used."""
    for name in section.fill_down:
        for index in named_columns(clean(name), headers):
            cells[index] = _filled_down(cells[index].coded())
    for name, default in section.fill.items():
        for index in named_columns(clean(name), headers):
            coded = cells[index].coded()
            cells[index] = Coded([default if cell == "" else cell for cell in coded.cells], coded.codes)
    renamed: set[tuple[str, str]] = set()
    for name, mapping in section.rename.items():
        for index in named_columns(clean(name), headers):
            coded = cells[index].coded()
            new_cells, used = _renamed(coded.cells, mapping)
            cells[index] = Coded(new_cells, coded.codes)
            renamed |= {(name, old) for old in used}
    return renamed


def _filled_down(column: Coded) -> Coded:
    is_filled = np.array([cell != "" for cell in column.cells])[column.codes]
    return column.take(np.maximum.accumulate(np.where(is_filled, np.arange(len(column)), 0)))


def _renamed(cells: Sequence[Cell], mapping: dict[str, Label]) -> tuple[list[Cell], set[str]]:
    """The cells under their new labels, and the entries that were used."""
    exact = {clean(old): old for old in mapping}
    patterns = {old: Pattern(old) for old in mapping if is_pattern(old)}
    changes: dict[str, Cell] = {}
    used = set()
    for text in set(map(text_of, cells)):
        entry = _rename_entry(text, exact, patterns)
        if entry is None:
            continue
        old, fields = entry
        new = mapping[old]
        if isinstance(new, str):
            new = clean(fill(new, fields) if fields else new)
        changes[text] = new
        used.add(old)
    return [changes.get(text_of(cell), cell) for cell in cells], used


def _rename_entry(text: str, exact: dict[str, str], patterns: dict[str, Pattern]) -> tuple[str, dict[str, str]] | None:
    """The entry that applies to a label, with its pattern's fields. An exact entry wins over a pattern."""
    if text in exact:
        return exact[text], {}
    for old, pattern in patterns.items():
        fields = pattern.match(text)
        if fields is not None:
            return old, fields
    return None
