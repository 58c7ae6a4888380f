"""Reading a table from files or from a data frame."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.base.messages import Notice, StudyError, listing
from mcuq.tables import limits
from mcuq.tables.cells import Cell, Grid, clean, text_of
from mcuq.tables.columns import Part, read_part, stack
from mcuq.tables.delimited import read_delimited
from mcuq.tables.headers import is_unclear, is_unit, matching, read_headers, same_unit, unit_problem, unit_text
from mcuq.tables.layout import Layout, lay_out
from mcuq.tables.patterns import find_files
from mcuq.tables.rows import select_rows
from mcuq.tables.section import DataSection
from mcuq.tables.table import Source, Table
from mcuq.tables.workbook import native_cell, read_workbook

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(section: DataSection, folder: Path, used: Collection[str] = ()) -> Table:
    """Read the files of a `[data.NAME]` section. `used` are the columns that the study reads as numbers."""
    if not section.file:
        raise StudyError('No file is given. Write, for example, file = "runs.csv".')
    if section.sheet == []:
        raise StudyError("sheet is an empty list. Name a sheet, or leave the setting out.")
    try:
        files = find_files(section.file, folder)
        limits.check(sum(path.stat().st_size for path, _, _ in files), limits.BYTES, "bytes", section.file)
        contents = [path.read_bytes() for path, _, _ in files]
    except StudyError:
        raise
    except (OSError, ValueError) as error:
        raise StudyError(f'"{section.file}" cannot be read: {getattr(error, "strerror", None) or error}.') from None
    wanted = [clean(name) for name in (*used, *(section.keys or ()), *section.where, *section.units, *section.rename)]
    parts, cells = [], 0
    for (_, name, fields), raw in zip(files, contents, strict=True):
        for grid, labels in _grids(raw, name, section, wanted):
            if twice := fields.keys() & labels.keys():
                raise StudyError(f"file and sheet both give {listing(sorted(twice))}. Use another name in one.")
            cells += sum(len(row) for _, row in grid.rows)
            limits.check(cells, limits.CELLS, "cells", section.file)
            parts.append(read_part(grid, lay_out(grid, section, wanted), {"file": name} | fields | labels, section))
    name = files[0][1] if len(files) == 1 else section.file
    return _table(name, tuple(path for path, _, _ in files), parts, section, used)


def table_from_frame(frame: Any, section: DataSection, name: str, used: Collection[str] = ()) -> Table:
    """A table from a pandas DataFrame, which stands in for the file: settings about the file's layout do not apply."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise StudyError(f"{name} must be a pandas DataFrame, not {type(frame).__name__}.")
    if frame.columns.nlevels > 1:
        raise StudyError(f'{name} has several levels of column names. Give it one, with names such as "T [degC]".')
    if frame.empty:
        raise StudyError(f"{name} is empty.")
    limits.check(frame.size, limits.CELLS, "cells", name)
    levels = [at for at, level in enumerate(frame.index.names) if level is not None and level not in frame.columns]
    series = [(frame.index.names[at], frame.index.get_level_values(at)) for at in levels] + list(frame.items())
    columns: list[list[Cell]] = [
        ["" if absent else native_cell(_python(value)) for value, absent in zip(values, pd.isna(values), strict=True)]
        for _, values in series
    ]
    headers = read_headers([clean(str(title)) or f"column_{at}" for at, (title, _) in enumerate(series, 1)])
    layout = Layout(headers, [None] * len(headers), columns, list(range(1, len(frame) + 1)), (), ())
    section = section.model_copy(update={"transposed": False})
    return _table(name, (), [read_part(Grid(name, [], ("data frame",)), layout, {}, section)], section, used)


def _python(value: object) -> object:
    return value.item() if isinstance(value, np.number | np.bool_) else value


def _grids(raw: bytes, name: str, section: DataSection, wanted: list[str]) -> list[tuple[Grid, dict[str, str]]]:
    """The content tells the format, since instruments save text as .xls."""
    if raw.startswith(_ZIP):
        return read_workbook(raw, name, section)
    if raw.startswith(_OLE):
        raise StudyError(f"{name} is an old xls workbook or has a password. Save it as xlsx, with none, or as CSV.")
    if section.sheet is not None:
        raise StudyError(f"{name} is not an xlsx workbook, so it has no sheets. Remove the setting sheet.")
    values = [value for entry in section.where.values() for value in (entry if isinstance(entry, list) else [entry])]
    words = [*wanted, *map(text_of, values), *(old for mapping in section.rename.values() for old in mapping)]
    return [(read_delimited(raw, name, section, words), {})]


def _table(name: str, files: tuple[Path, ...], parts: list[Part], section: DataSection, used: Collection[str]) -> Table:
    word = "column" if section.transposed else "row"
    table = Table(
        name,
        ("row",) if section.keys is None else tuple(section.keys),
        files,
        _understood(parts, len(files)),
        (*(notice for part in parts for notice in part.layout.notices), *_setting_notices(name, parts, section, used)),
        tuple(stack(parts, name)),
        tuple(Source(part.grid.name, word, part.grid.doubt) for part in parts),
        np.array([(index, number) for index, part in enumerate(parts) for number in part.layout.numbers]),
    )
    for column in (*section.units, *section.rename, *section.fill_down, *section.fill):
        table.column(column)
    return select_rows(table, parts, section, used)


def _understood(parts: Sequence[Part], files: int) -> str:
    descriptions = []
    for part in parts:
        decimal = {".": ["decimal point"], ",": ["decimal comma"], None: []}[part.decimal]
        descriptions.append(", ".join([*part.grid.understood, *decimal, *part.layout.understood]))
    sheets = [
        column.texts[0] for part in parts for column in part.columns if column.header.name == "sheet" and column.implied
    ]
    counts = [f"{files} files"] * (files > 1)
    if sheets:
        counts.append(f'sheet "{sheets[0]}"' if len(set(sheets)) == 1 else f"{len(sheets)} sheets")
    return "; ".join([*counts, " or ".join(dict.fromkeys(descriptions))])


def _setting_notices(name: str, parts: Sequence[Part], section: DataSection, used: Collection[str]) -> Iterator[Notice]:
    """Where the study and the file disagree in a way that may be meant."""
    renamed = set().union(*(part.renamed for part in parts))
    for column, mapping in section.rename.items():
        if unused := [f'"{old}"' for old in mapping if (column, old) not in renamed]:
            yield Notice("unused_rename", f'rename: column "{column}" of {name} has no label {listing(unused)}.')
    part = parts[0]
    headers = part.layout.headers
    for column, text in section.units.items():
        for at in matching(clean(column), headers):
            stated, unit = part.stated_units[at], unit_text(clean(text)) or "1"
            meant = stated == unit.upper() or is_unclear(stated or "1")
            if stated and not meant and not same_unit(stated, unit) and (stated == "1" or is_unit(stated)):
                yield Notice(
                    "unit_overridden",
                    f'{name} gives "{column}" in "{stated}", but units says "{unit}". The numbers are read as '
                    f'"{unit}", with no conversion.',
                )
    for column in sorted(used):
        if len(found := matching(clean(column), headers)) != 1:
            continue
        header = part.columns[found[0]].header
        # In a symbol, letter case is meaning: t is not T.
        if len(column) <= 2 and header.name != column and header.name.casefold() == column.casefold():
            yield Notice("column_case", f'{name} has no column "{column}", so "{header.name}" is read in its place.')
        capitals = len(header.name) > 2 and (header.written.isupper() or header.written.istitle())
        if capitals and header.unit in ("S", "MS", "MV", "MA", "MW"):
            yield Notice(
                "unit_case",
                f'{name}: the header "{header.written}" is capitalised, but letter case matters in a unit: S is the '
                f'siemens and M is mega. Set units = {{ "{column}" = "..." }} if "{header.unit}" is not meant.',
            )
        # The compiler refuses such a header unless the input states a unit, which may not be the file's.
        if header.unit and unit_problem(header.unit):
            yield Notice(
                "unit_unread",
                f'{name} gives "{column}" in "{header.unit}", which cannot be read as one unit, so the numbers are '
                f'taken in the input\'s unit, with no conversion. To confirm, set units = {{ "{column}" = "..." }}.',
            )
