"""Finding the table in a grid of cells: its header, its row of units and its data."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing
from mcuq.tables import limits
from mcuq.tables.breaks import other_headers
from mcuq.tables.cells import Cell, Grid, GridRow, clean, filled_indices, is_missing, is_word, text_of
from mcuq.tables.header_row import data_above, find_header, is_units_row
from mcuq.tables.headers import Header, read_headers, unit_text
from mcuq.tables.section import DataSection
from mcuq.tables.stores import Store
from mcuq.tables.widths import check_widths


@dataclass(frozen=True)
class DataRegion:
    """A rectangle of data under its headers."""

    headers: list[Header]
    units_row: list[str | None]  # each column's entry in a row of units
    columns: Sequence[Sequence[Cell] | Store]
    row_numbers: Sequence[int] | np.ndarray  # as in the file
    understood: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    places: Sequence[int] = ()  # of each column among the cells of a row of the grid
    above: Sequence[str] = ()  # the cells of the header and of the row of units


@dataclass(frozen=True)
class _Division:
    """A grid's rows by their roles. A header or a row of units that is absent has no cells."""

    header: list[Cell]
    units: list[Cell]
    body: list[GridRow]
    understood: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()


def find_region(grid: Grid, section: DataSection, wanted: Collection[str]) -> DataRegion:
    """Split a grid into headers and columns. `wanted` are names that the study expects to find."""
    division = _divide(_rows_above_footer(grid, section), grid.name, section, wanted)
    body = _uncommented([row for row in division.body if row.number >= (section.first_row or 0)], section)
    if not body:
        raise StudyError(f"{grid.name} has no {section.run_word}s of data.")
    if grid.delimiter is not None and not section.transposed:
        check_widths(body, division.header, grid, section)

    titles, columns = _titled_columns(division.header, body, grid.name)
    if section.names is not None:
        titles = _given_names(section.names, titles, columns, grid.name, "row" if section.transposed else "column")
    titled = [column for title, column in zip(titles, columns, strict=True) if title]
    kept = [row for row in range(len(body)) if any(column[row] != "" for column in titled)]
    if not kept:
        raise StudyError(f"{grid.name} has no data under its header.")
    if section.names is None:
        for index, column in enumerate(columns):
            if not titles[index] and any(column[row] != "" for row in kept):
                titles[index] = f"column_{index + 1}"

    named = [index for index, title in enumerate(titles) if title]
    return DataRegion(
        headers=read_headers([titles[index] for index in named]),
        units_row=[_unit_at(division.units, index) for index in named],
        columns=[[columns[index][row] for row in kept] for index in named],
        row_numbers=[body[row].number for row in kept],
        understood=("transposed", *division.understood) if section.transposed else division.understood,
        notices=(*division.notices, *other_headers(body, division.header, division.units, grid.name, section.run_word)),
        places=named,
        above=[text_of(cell) for cell in (*division.header, *division.units)],
    )


def _rows_above_footer(grid: Grid, section: DataSection) -> list[GridRow]:
    rows = _transpose(grid, section) if section.transposed else grid.rows
    if section.last_row:
        rows = [row for row in rows if row.number <= section.last_row]
    if not rows:
        raise StudyError(f"{grid.name} is empty.")
    return rows[: max(len(rows) - (section.footer or 0), 1)]


def _uncommented(rows: list[GridRow], section: DataSection) -> list[GridRow]:
    if not section.comment:
        return rows
    return [row for row in rows if not text_of(row.cells[0]).startswith(section.comment)]


def _transpose(grid: Grid, section: DataSection) -> list[GridRow]:
    """The columns of a grid as rows, numbered from 1."""
    # A title has one cell. It is no quantity, and must not shift the names.
    start = next((index for index, row in enumerate(grid.rows) if len(filled_indices(row.cells)) > 1), 0)
    readings_above = [row for row in grid.rows[:start] if not all(map(is_word, filter(None, row.cells)))]
    rows = _uncommented(readings_above + grid.rows[start:], section)
    if not rows:
        return []
    if grid.delimiter is not None:
        check_widths(rows, [], grid, section)
    limits.check(len(rows), limits.COLUMNS, "quantities", grid.name)
    columns = _padded_columns(rows, grid.name)
    return [GridRow(number, cells) for number, cells in enumerate(columns, 1) if filled_indices(cells)]


def _padded_columns(rows: list[GridRow], name: str) -> list[list[Cell]]:
    limits.check_split(len(rows) * max(len(row.cells) for row in rows), name)
    return [list(column) for column in zip_longest(*(row.cells for row in rows), fillvalue="")]


def _divide(rows: list[GridRow], name: str, section: DataSection, wanted: Collection[str]) -> _Division:
    index = find_header(rows, name, section, wanted)
    if index is None:
        return _Division(header=[], units=[], body=rows)
    header = rows[index]
    body = rows[index + 1 :]
    word = section.run_word
    understood = [f"header in {word} {header.number}"]

    notices = []
    if section.header is None and (skipped := data_above(rows[:index], body)):
        message = (
            f"{name}: the header was found in {word} {header.number}, so the numbers in {word} "
            f"{listing(skipped)} are not read. Set header to confirm or change this."
        )
        notices.append(Notice("rows_above_header", message))

    units: list[Cell] = []
    if body and body[0].number != section.first_row:
        above_first_row = body[0].number < (section.first_row or 0)
        if is_units_row(body[0].cells, body[1:], surely_no_data=above_first_row):
            understood.append(f"units in {word} {body[0].number}")
            units = body.pop(0).cells

    # Files that were joined end to end repeat these rows. A header of numbers alone may equal a row of data.
    repeated = [units, header.cells] if any(map(is_word, header.cells)) else [units]
    body = [row for row in body if row.cells not in repeated]
    return _Division(header.cells, units, body, tuple(understood), tuple(notices))


def _titled_columns(header: list[Cell], body: list[GridRow], name: str) -> tuple[list[str], list[list[Cell]]]:
    """The header's texts and the columns under them, padded to be equally many."""
    columns = _padded_columns(body, name)
    titles = [text_of(cell) for cell in header]
    if titles:
        titles[0] = titles[0].removeprefix("# ")  # as numpy.savetxt writes it
    limits.check_split(len(body) * len(titles), name)
    columns += [[""] * len(body) for _ in titles[len(columns) :]]
    titles += [""] * (len(columns) - len(titles))
    return titles, columns


def _unit_at(units: list[Cell], index: int) -> str | None:
    """In a row of units, a dash often means only that there is nothing to say."""
    if index >= len(units) or is_missing(units[index]):
        return None
    return unit_text(text_of(units[index]))


def _given_names(names: list[str], titles: list[str], columns: list[list[Cell]], name: str, word: str) -> list[str]:
    """The study's names, one to each column that holds anything, or to every column."""
    used = [index for index, column in enumerate(columns) if titles[index] or filled_indices(column)]
    for indices in (used, range(used[0], used[-1] + 1), range(len(columns))):
        if len(indices) == len(names):
            given = dict(zip(indices, names, strict=True))
            return [clean(given.get(index, "")) for index in range(len(columns))]
    raise StudyError(f'names has {len(names)} entries, but {name} has {len(used)} {word}s. Write "" for one to skip.')
