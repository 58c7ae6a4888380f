"""Turning laid-out cells into columns, and stacking the columns of several files or sheets."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.tables import limits
from mcuq.tables.cells import Cell, Grid, clean, text_of
from mcuq.tables.headers import DIMENSIONLESS, Header, matching, same_unit, unit_text
from mcuq.tables.layout import Layout
from mcuq.tables.numbers import Problem, Reader, find_marks
from mcuq.tables.patterns import Pattern, fill, is_pattern
from mcuq.tables.section import DataSection, Label
from mcuq.tables.table import Column

_IMPLIED = ("file", "sheet")


@dataclass(frozen=True)
class Part:
    """The columns of one file or sheet."""

    grid: Grid
    layout: Layout
    columns: list[Column]
    stated_units: list[str | None]  # as the file has them, whatever the study says
    decimal: str | None
    renamed: set[tuple[str, str]]  # the entries of `rename` that were used


def read_part(grid: Grid, layout: Layout, labels: dict[str, str], section: DataSection) -> Part:
    """Read every column. `labels` come from the name of the file or sheet, and are the same in each row."""
    own = len(layout.headers)
    for name in labels:
        if name not in _IMPLIED and any(header.name == name for header in layout.headers):
            raise StudyError(f'{grid.name} already has a column "{name}". Give the pattern\'s {{{name}}} another name.')
    headers = layout.headers + [Header(name, None, name) for name in labels]
    cells: list[list[Cell]] = layout.columns + [[text] * len(layout.numbers) for text in labels.values()]
    renamed: set[tuple[str, str]] = set()
    for name in section.fill_down:
        for at in matching(clean(name), headers):
            cells[at] = _filled_down(cells[at])
    for name, default in section.fill.items():
        for at in matching(clean(name), headers):
            cells[at] = [default if cell == "" else cell for cell in cells[at]]
    for name, mapping in section.rename.items():
        for at in matching(clean(name), headers):
            cells[at], used = _renamed(cells[at], mapping)
            renamed |= {(name, old) for old in used}
    given = {
        at: unit_text(clean(unit)) for name, unit in section.units.items() for at in matching(clean(name), headers)
    }

    marks = [find_marks(column) for column in cells]
    seen = {mark for column in marks[:own] for mark in column.decimal}
    usual = next(iter(seen)) if len(seen) == 1 else None
    if (grid.delimiter == "," and seen != {","}) or (not seen and grid.delimiter != ";"):
        usual = "."
    columns, stated_units = [], []
    for at, header in enumerate(headers):
        second = layout.second_units[at] if at < own else None
        stated, problem = header.unit or second, ""
        if at not in given and header.unit and second and not same_unit(header.unit, second):
            problem = f'is in "{header.unit}" by its header, but in "{second}" by the row of units'
        elif at not in given and stated and grid.doubt and grid.doubt.touches(stated):
            problem = f"has a unit that depends on the encoding. {grid.doubt.message.rstrip('.')}"
        unit = (given[at] or DIMENSIONLESS) if at in given else stated
        setting, mark = (section.decimal, usual) if at < own else (None, ".")
        values, problems = Reader(header.name, unit, marks[at], setting, mark, section.missing).read(cells[at])
        if problem:
            problem = f'{grid.name}: column "{header.name}" {problem}. Or set units = {{ "{header.name}" = "..." }}.'
        texts = np.array([text_of(cell) for cell in cells[at]], dtype=object)
        implied = at >= own and header.name in _IMPLIED
        columns.append(Column(header._replace(unit=unit), texts, values, problems, problem, implied))
        stated_units.append(stated)
    return Part(grid, layout, columns, stated_units, section.decimal or (usual if seen else None), renamed)


def _filled_down(cells: Sequence[Cell]) -> list[Cell]:
    filled: list[Cell] = []
    for cell in cells:
        filled.append(filled[-1] if cell == "" and filled else cell)
    return filled


def _renamed(cells: Sequence[Cell], mapping: dict[str, Label]) -> tuple[list[Cell], set[str]]:
    """The cells under their new labels, and the entries that were used. An exact entry wins over a pattern."""
    exact = {clean(old): old for old in mapping}
    patterns = {old: Pattern(old) for old in mapping if is_pattern(old)}
    changes: dict[str, Cell] = {}
    used = set()
    for text in set(map(text_of, cells)):
        matches: list[tuple[str, dict[str, str]]] = [(exact[text], {})] if text in exact else []
        matches += [(old, found) for old, pattern in patterns.items() if (found := pattern.match(text)) is not None]
        for old, fields in matches[:1]:
            new = mapping[old]
            changes[text] = clean(fill(new, fields) if fields else new) if isinstance(new, str) else new
            used.add(old)
    return [changes.get(text_of(cell), cell) for cell in cells], used


def stack(parts: Sequence[Part], name: str) -> list[Column]:
    """The columns of all parts, matched by name and joined end to end, and the numbers of the rows."""
    count = sum(len(part.layout.numbers) for part in parts)
    limits.check(count, limits.ROWS, "rows", name)
    groups: list[dict[int, int]] = []  # for each column, where each part has it
    firsts: list[Column] = []
    for index, part in enumerate(parts):
        free = dict(enumerate(firsts))
        headers = [column.header for column in part.columns]
        for at, column in enumerate(part.columns):
            place = _same_column(column, headers, free)
            if place is None:
                groups.append({index: at})
                firsts.append(column)
            else:
                groups[place][index] = at
                del free[place]
        limits.check(count * len(groups), limits.CELLS + 3 * limits.ROWS, "cells", name)
    numbers = np.arange(1, count + 1)
    texts, none = numbers.astype(str).astype(object), np.full(count, None, dtype=object)
    row = Column(Header("row", None, "row"), texts, numbers.astype(float), none, implied=True)
    return [*(_joined(parts, group, first) for group, first in zip(groups, firsts, strict=True)), row]


def _same_column(column: Column, beside: Collection[Header], free: dict[int, Column]) -> int | None:
    """Which column of the earlier files this one continues."""
    first = next(iter(free), None)
    if first is not None and (free[first].header, free[first].implied) == (column.header, column.implied):
        return first  # the usual case, and quick however wide the files are
    places = [place for place, other in free.items() if other.implied == column.implied]
    for found in matching(column.header.name, [free[place].header for place in places]):
        name = free[places[found]].header.name
        if name == column.header.name or all(header.name != name for header in beside):
            return places[found]
    return None


def _joined(parts: Sequence[Part], group: dict[int, int], first: Column) -> Column:
    pieces = []
    for index, part in enumerate(parts):
        if index in group:
            pieces.append(part.columns[group[index]])
            continue
        count = len(part.layout.numbers)
        problems = np.empty(count, dtype=object)
        problems.fill(Problem("missing", "the column is absent here."))
        pieces.append(Column(first.header, np.full(count, "", dtype=object), np.full(count, np.nan), problems))
    problem = next((piece.unit_problem for piece in pieces if piece.unit_problem), "")
    return replace(
        first,
        texts=np.concatenate([piece.texts for piece in pieces]),
        values=np.concatenate([piece.values for piece in pieces]),
        problems=np.concatenate([piece.problems for piece in pieces]),
        unit_problem=problem or _unit_clash(parts, group, first.header.name),
    )


def _unit_clash(parts: Sequence[Part], group: dict[int, int], column: str) -> str:
    stated = [(parts[index].grid.name, unit) for index, at in group.items() if (unit := parts[index].stated_units[at])]
    for name, unit in stated[1:]:
        if not same_unit(unit, stated[0][1]):
            return (
                f'Column "{column}" is in "{stated[0][1]}" in {stated[0][0]}, but in "{unit}" in {name}. '
                "Convert one, or read them as separate tables."
            )
    for index, at in group.items():
        if stated and parts[index].columns[at].header.unit is None:
            return (
                f'Column "{column}" is in "{stated[0][1]}" in {stated[0][0]}, but has no unit in '
                f'{parts[index].grid.name}. Set units = {{ "{column}" = "{stated[0][1]}" }} if it is the same.'
            )
    return ""
