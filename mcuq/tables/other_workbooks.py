"""The sheets of xls, xlsb and OpenDocument workbooks, through calamine."""

import io
from collections.abc import Collection, Iterator
from typing import Any

from mcuq.base.messages import Notice, StudyError
from mcuq.tables import limits
from mcuq.tables.cells import Grid, GridRow, clean, filled_indices
from mcuq.tables.columns import FileColumns
from mcuq.tables.extras import library
from mcuq.tables.headers import matching, same_unit
from mcuq.tables.section import DataSection
from mcuq.tables.workbook import Sheet, choose_sheets, meant_sheets, native_cell

_KINDS = ("xls", "xlsb", "ods")
_LARGEST_FRACTION = 2  # 200 %. A column with larger numbers is taken to have been typed as it stands


def read_other_workbook(raw: bytes, name: str, section: DataSection, kind: str) -> list[Sheet]:
    """The chosen sheets. calamine gives the values of cells, but neither their formats nor their formulas."""
    calamine = library("python_calamine", "xls", f"{name} is an {kind} workbook")
    try:
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
            listed = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
            visible = [sheet.name for sheet in listed if sheet.visible == calamine.SheetVisibleEnum.Visible]
            chosen = choose_sheets([sheet.name for sheet in listed], visible, name, section.sheet)
            sheets = []
            for title, fields in chosen.items():
                grid = _grid(book.get_sheet_by_name(title), f'{name}, sheet "{title}"', kind)
                sheets.append(Sheet(grid, {"sheet": clean(title), **fields}))
    except calamine.CalamineError as error:
        raise StudyError(
            f"{name} is a damaged or very old {kind} workbook, has a password, or is no workbook. Save it as xlsx, "
            "with no password, or as CSV."
        ) from error
    if not sheets:
        raise StudyError(f"{name} has no sheet of cells.")
    return meant_sheets(sheets, name, section)


def _grid(sheet: Any, place: str, kind: str) -> Grid:
    last_row, last_column = sheet.end or (0, 0)
    limits.check_split((last_row + 1) * (last_column + 1), place)
    values = sheet.to_python(skip_empty_area=False)
    rows = [GridRow(number, [native_cell(value) for value in row]) for number, row in enumerate(values, 1)]
    return Grid(place, [row for row in rows if filled_indices(row.cells)], understood=(kind,))


def percentage_notices(file: FileColumns, used: Collection[str]) -> Iterator[Notice]:
    """A cell that shows 5 % holds 0.05, and in these workbooks nothing tells it from one that shows 0.05."""
    if not set(file.grid.understood) & set(_KINDS):
        return
    for name in sorted(used):
        for index in matching(name, file.region.headers):
            column = file.columns[index]
            unit = column.header.unit
            if unit and same_unit(unit, "%") and not (abs(column.values) > _LARGEST_FRACTION).any():
                yield Notice(
                    "unit_unread",
                    f'{file.grid.name}: "{name}" is in %, and its numbers are small. The formats of this workbook '
                    f'are not read, so a cell that shows 5% gives 0.05. If so, set units = {{ "{name}" = "1" }}, or '
                    "save the workbook as xlsx.",
                )
