"""Stacking the columns of several files or sheets into those of one table."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mcuq.tables import limits
from mcuq.tables.column import Column, Piece, absent_column
from mcuq.tables.columns import FileColumns
from mcuq.tables.headers import Header, matching, same_unit
from mcuq.tables.numbers import ColumnReader, Marks
from mcuq.tables.stores import Numbers

_IMPLIED_CELLS = 3 * limits.ROWS  # room for "row", "file" and "sheet", which are not the user's cells

Positions = dict[int, int]  # of one column: the index of each file that has it, and the column's index there


def stack(files: Sequence[FileColumns], name: str) -> list[Column]:
    """The columns of all files, matched by name and joined end to end, and lastly the column "row"."""
    row_count = sum(file.row_count for file in files)
    limits.check(row_count, limits.ROWS, "rows", name)
    positions: list[Positions] = []
    first_pieces: list[Column] = []  # each column as the first file that has it gives it
    for file_index, file in enumerate(files):
        unmatched = dict(enumerate(first_pieces))
        headers = [column.header for column in file.columns]
        for column_index, column in enumerate(file.columns):
            continued = _continued_column(column, headers, unmatched)
            if continued is None:
                positions.append({file_index: column_index})
                first_pieces.append(column)
            else:
                positions[continued][file_index] = column_index
                del unmatched[continued]
        limits.check(row_count * len(positions), limits.CELLS + _IMPLIED_CELLS, "cells", name)
    return [*(_joined(files, where) for where in positions), _row_counter(row_count)]


def _row_counter(row_count: int) -> Column:
    numbers = np.arange(1.0, row_count + 1)
    reader = ColumnReader("row", None, Marks({}, grouped=False), setting=None, usual=".", missing=())
    kinds = np.zeros(row_count, dtype=np.int8)
    return Column(Header("row", None, "row"), numbers, kinds, (Piece(Numbers(numbers), reader),), implied=True)


def _continued_column(column: Column, beside: Collection[Header], unmatched: dict[int, Column]) -> int | None:
    """Which column of the earlier files this one continues. `beside` are the headers of its own file."""
    first = next(iter(unmatched), None)
    if first is not None and unmatched[first].header == column.header and unmatched[first].implied == column.implied:
        return first  # the usual case, and quick however wide the files are
    candidates = [index for index, other in unmatched.items() if other.implied == column.implied]
    headers = [unmatched[index].header for index in candidates]
    for match in matching(column.header.name, headers):
        name = headers[match].name
        # A loose match must not take the place of a neighbour that matches exactly.
        if name == column.header.name or all(header.name != name for header in beside):
            return candidates[match]
    return None


def _joined(files: Sequence[FileColumns], positions: Positions) -> Column:
    first = files[min(positions)].columns[positions[min(positions)]]
    pieces = [
        file.columns[positions[index]] if index in positions else absent_column(first.header, file.row_count)
        for index, file in enumerate(files)
    ]
    unit_problem = next((piece.unit_problem for piece in pieces if piece.unit_problem), "")
    kinds = np.concatenate([piece.kinds for piece in pieces])
    if kinds.all():  # a column of labels or dates needs no room for values
        values = np.broadcast_to(np.nan, len(kinds))
    else:
        values = pieces[0].values if len(pieces) == 1 else np.concatenate([piece.values for piece in pieces])
    start = 0
    for index, file in enumerate(files):
        if index in positions:  # the file's own column becomes a view, so that no value is kept twice
            file.columns[positions[index]] = replace(pieces[index], values=values[start : start + file.row_count])
        start += file.row_count
    return replace(
        first,
        values=values,
        kinds=kinds,
        pieces=tuple(part for piece in pieces for part in piece.pieces),
        unit_problem=unit_problem or _unit_clash(files, positions, first.header.name),
    )


def _unit_clash(files: Sequence[FileColumns], positions: Positions, column: str) -> str:
    """Why the files do not agree on a column's unit, or ""."""
    holders = [(files[file_index], column_index) for file_index, column_index in positions.items()]
    stated = [(file.grid.name, unit) for file, index in holders if (unit := file.stated_units[index])]
    if not stated:
        return ""
    first_name, first_unit = stated[0]
    opening = f'Column "{column}" is in "{first_unit}" in {first_name}'
    for name, unit in stated[1:]:
        if not same_unit(unit, first_unit):
            return f'{opening}, but in "{unit}" in {name}. Convert one, or read them as separate tables.'
    for file, index in holders:
        if file.columns[index].header.unit is None:
            return (
                f"{opening}, but has no unit in {file.grid.name}. "
                f'Set units = {{ "{column}" = "{first_unit}" }} if it is the same.'
            )
    return ""
