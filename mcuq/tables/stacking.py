"""Stacking the columns of several files or sheets into those of one table."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mcuq.tables import limits
from mcuq.tables.columns import FileColumns
from mcuq.tables.headers import Header, matching, same_unit
from mcuq.tables.numbers import Problem
from mcuq.tables.table import Column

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
    joined = [_joined(files, where, first) for where, first in zip(positions, first_pieces, strict=True)]
    return [*joined, _row_counter(row_count)]


def _row_counter(row_count: int) -> Column:
    numbers = np.arange(1, row_count + 1)
    return Column(
        Header("row", None, "row"),
        texts=numbers.astype(str).astype(object),
        values=numbers.astype(float),
        problems=np.full(row_count, None, dtype=object),
        implied=True,
    )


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


def _absent(header: Header, row_count: int) -> Column:
    problems = np.empty(row_count, dtype=object)
    problems.fill(Problem("missing", "the column is absent here."))  # np.full would unpack the tuple
    return Column(header, np.full(row_count, "", dtype=object), np.full(row_count, np.nan), problems)


def _joined(files: Sequence[FileColumns], positions: Positions, first: Column) -> Column:
    pieces = [
        file.columns[positions[index]] if index in positions else _absent(first.header, file.row_count)
        for index, file in enumerate(files)
    ]
    unit_problem = next((piece.unit_problem for piece in pieces if piece.unit_problem), "")
    return replace(
        first,
        texts=np.concatenate([piece.texts for piece in pieces]),
        values=np.concatenate([piece.values for piece in pieces]),
        problems=np.concatenate([piece.problems for piece in pieces]),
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
