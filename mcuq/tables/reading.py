"""Reading a table from files or from a data frame."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError, listing
from mcuq.tables import limits
from mcuq.tables.arrays import series_cells
from mcuq.tables.breaks import cut_line
from mcuq.tables.cells import Grid, clean
from mcuq.tables.columns import FileColumns, read_columns
from mcuq.tables.formats import read_parts
from mcuq.tables.headers import read_headers
from mcuq.tables.loose_units import named_columns
from mcuq.tables.notices import setting_notices
from mcuq.tables.other_workbooks import percentage_notices
from mcuq.tables.patterns import find_files
from mcuq.tables.region import DataRegion
from mcuq.tables.rows import select_rows
from mcuq.tables.section import DataSection
from mcuq.tables.stacking import stack
from mcuq.tables.table import Provenance, Table

_DECIMAL_NAMES = {".": "decimal point", ",": "decimal comma"}


def read_table(section: DataSection, folder: Path, used: Collection[str] = ()) -> Table:
    """Read the files of a `[data.NAME]` section. `used` are the columns that the study reads as numbers."""
    if not section.file:
        raise StudyError('No file is given. Write, for example, file = "runs.csv".')
    if section.sheet == []:
        raise StudyError("sheet is an empty list. Name a sheet, or leave the setting out.")
    try:
        matches = find_files(section.file, folder)
        limits.check(sum(match.path.stat().st_size for match in matches), limits.BYTES, "bytes", section.file)
        contents = [match.path.read_bytes() for match in matches]
    except StudyError:
        raise
    except (OSError, ValueError) as error:
        raise StudyError(f'"{section.file}" cannot be read: {getattr(error, "strerror", None) or error}.') from None
    wanted = [clean(name) for name in (*used, *(section.keys or ()), *section.where, *section.units, *section.rename)]
    files = []
    cell_count = 0
    for match, raw in zip(matches, contents, strict=True):
        for part in read_parts(raw, match.name, section, wanted):
            if twice := match.fields.keys() & part.labels.keys():
                giver = "sheet" if section.sheet else match.name
                raise StudyError(f"file and {giver} both give {listing(sorted(twice))}. Use another name in one.")
            cell_count += part.grid.cell_count or len(part.region.row_numbers) * len(part.region.headers)
            limits.check(cell_count, limits.CELLS, "cells", section.file)
            labels = {"file": match.name} | match.fields | part.labels
            stated = section.model_copy(update={"decimal": section.decimal or part.decimal})
            file = read_columns(part.grid, part.region, labels, stated)
            files.append(_noting_a_cut(file, raw, section, used))
    name = matches[0].name if len(matches) == 1 else section.file
    return _table(name, tuple(match.path for match in matches), files, section, used)


def _noting_a_cut(file: FileColumns, raw: bytes, section: DataSection, used: Collection[str]) -> FileColumns:
    """The file, with a notice if it stops within a cell that matters. To a draft, which uses none yet, all do."""
    region = file.region
    cut = cut_line(raw, file.grid, int(region.row_numbers[-1]), file.headed_columns, section)
    if cut is None:
        return file
    column, notice = cut
    if used and not any(named_columns(clean(name), [column.header]) for name in used):
        return file
    return replace(file, region=replace(region, notices=(*region.notices, notice)))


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
    columns = [series_cells(values) for _, values in series]
    headers = read_headers([clean(str(title)) or f"column_{at}" for at, (title, _) in enumerate(series, 1)])
    region = DataRegion(headers, [None] * len(headers), columns, row_numbers=np.arange(1, len(frame) + 1))
    section = section.model_copy(update={"transposed": False})
    grid = Grid(name, rows=[], understood=("data frame",))
    return _table(name, (), [read_columns(grid, region, {}, section)], section, used)


def _table(
    name: str, paths: tuple[Path, ...], files: list[FileColumns], section: DataSection, used: Collection[str]
) -> Table:
    """Stack the files or sheets, and keep the rows that the study chooses."""
    region_notices = [notice for file in files for notice in (*file.region.notices, *percentage_notices(file, used))]
    table = Table(
        name=name,
        keys=("row",) if section.keys is None else tuple(section.keys),
        files=paths,
        understood=_understood(files, len(paths)),
        notices=(*region_notices, *setting_notices(name, files, section, used)),
        formula_columns=frozenset(name for file in files for name in _formula_columns(file, section)),
        has_layout=any(file.grid.has_layout for file in files),
        gains_units=any(file.grid.gains_units for file in files),
        _columns=tuple(stack(files, name)),
        _provenances=tuple(Provenance(file.grid.name, section.run_word, file.grid.doubt) for file in files),
        _provenance_indices=np.repeat(np.arange(len(files), dtype=np.int32), [file.row_count for file in files]),
        _row_numbers=np.concatenate([file.region.row_numbers for file in files]),
    )
    timed = section.time_form if isinstance(section.time_form, dict) else ()
    for column in (*section.units, *section.rename, *section.fill_down, *section.fill, *timed):
        table.column(column)  # refuses a setting for a column that no file has
    return select_rows(table, files, section, used)


def _formula_columns(file: FileColumns, section: DataSection) -> list[str]:
    computed = file.grid.computed
    if not computed or section.stack is not None:  # a stacked block has lost its place in the sheet
        return []
    if section.transposed:  # the quantities are the last of the rows that are not empty
        rows = file.grid.rows[-1 - max(file.region.places) :]
        places = {row.number: place for place, row in enumerate(rows, 1)}
        computed = frozenset((column, places[row]) for row, column in computed if row in places)
    return [
        column.header.name
        for column, place in zip(file.headed_columns, file.region.places, strict=False)
        if 2 * sum((row, place + 1) in computed for row in file.region.row_numbers) > file.row_count
    ]


def _understood(files: Sequence[FileColumns], path_count: int) -> str:
    """How the files were read, such as `2 files; UTF-8, commas, decimal point, header in row 1`."""
    descriptions = []
    for file in files:
        decimal = [_DECIMAL_NAMES[file.decimal]] if file.decimal else []
        descriptions.append(", ".join([*file.grid.understood, *decimal, *file.region.understood]))
    sheets = [
        column.text(0) for file in files for column in file.columns if column.header.name == "sheet" and column.implied
    ]
    counts = [f"{path_count} files"] if path_count > 1 else []
    if sheets:
        counts.append(f'sheet "{sheets[0]}"' if len(set(sheets)) == 1 else f"{len(sheets)} sheets")
    return "; ".join([*counts, " or ".join(dict.fromkeys(descriptions))])
