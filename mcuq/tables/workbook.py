"""The sheets of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from typing import Any

from mcuq.base.messages import StudyError, listing, suggest
from mcuq.tables import limits
from mcuq.tables.cells import Cell, Grid, Special, clean, fold, is_numeric, text_of
from mcuq.tables.patterns import Pattern, is_pattern
from mcuq.tables.section import DataSection

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_SHEET_TAG = re.compile(rb"<(?:\w+:)?sheet\s")
_STALE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_ROW_TAG = re.compile(rb'<(?:\w+:)?row r="(\d{1,7})"[^<>]* hidden="(?:1|true)"')
_RANGE = re.compile(
    r"\b(?:SUM|SUBTOTAL|AVERAGE|MEDIAN|STDEV[.\w]*|VAR[.\w]*|MIN|MAX|COUNTA?)\((?:\d+,)?([A-Z]+)(\d+):([A-Z]+)(\d+)\)"
)
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def read_workbook(raw: bytes, name: str, section: DataSection) -> list[tuple[Grid, dict[str, str]]]:
    """The chosen sheets, each with the labels that its name gives."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return _read(raw, name, section)
    except (StudyError, MemoryError, ImportError):
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile, the XML parser or its own checks raise
        raise StudyError(f"{name} is damaged or is not an xlsx workbook. Save it again as xlsx or CSV.") from error


def _read(raw: bytes, name: str, section: DataSection) -> list[tuple[Grid, dict[str, str]]]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # zipfile never gives more bytes than an entry declares.
        limits.check(sum(part.file_size for part in archive.infolist()), limits.EXPANDED_BYTES, "bytes unzipped", name)
        if "content.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
            raise StudyError(f"{name} is an OpenDocument or binary workbook. Save it as xlsx or CSV.")
        formulas = stale = False
        hidden, declared = {}, 0
        for part in archive.namelist():
            if part.endswith(".xml"):
                xml = archive.read(part)
                if b"<!ENTITY" in xml:
                    raise StudyError(f"{name} defines XML entities, which no spreadsheet does. Save it again as xlsx.")
                formulas |= bool(_FORMULA.search(xml))
                stale |= bool(_STALE.search(xml))
                declared += len(_SHEET_TAG.findall(xml)) if part.endswith("workbook.xml") else 0
                hidden[part] = frozenset(map(int, _ROW_TAG.findall(xml)))

    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)) as values:
        # openpyxl passes over a sheet that it cannot find.
        if not values.worksheets or len(values.sheetnames) < declared:
            raise StudyError(f"{name} is damaged: a sheet is lost. Save it again as xlsx or CSV.")
        written = load_workbook(io.BytesIO(raw), read_only=True, keep_links=False) if formulas else None
        visible = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        chosen = _choose([sheet.title for sheet in values.worksheets], visible, name, section.sheet)
        found, total = [], 0
        for title, labels in chosen.items():
            place = f'{name}, sheet "{title}"'
            rows, summaries = _cells(values[title], written and written[title], stale, place, section.transposed)
            total += sum(len(row) for _, row in rows)
            limits.check(total, limits.CELLS, "cells", name)
            out_of_sight = hidden.get(getattr(values[title], "_worksheet_path", ""), frozenset())
            grid = Grid(place, rows, ("xlsx",), summaries=summaries, hidden=out_of_sight)
            found.append((grid, {"sheet": clean(title), **labels}))
    if section.sheet is None:
        filled = [pair for pair in found if any(is_numeric(cell) for _, row in pair[0].rows for cell in row)]
        if len(filled) > 1:
            raise StudyError(
                f"{name} has numbers on {len(filled)} sheets: {listing(labels['sheet'] for _, labels in filled)}. "
                f'Set sheet = "{filled[0][1]["sheet"]}" to read one, or sheet = "*" to stack them all.'
            )
        return filled or found[:1]
    return [pair for pair in found if pair[0].rows] or found[:1]


def _choose(titles: list[str], visible: list[str], name: str, wanted: str | list[str] | None) -> dict[str, Any]:
    """Sheet titles, each with the fields of its pattern. A hidden sheet is read only by its name."""
    if wanted is None:
        return {title: {} for title in visible or titles}
    chosen: dict[str, Any] = {}
    for entry in [wanted] if isinstance(wanted, str) else wanted:
        if entry in titles:
            matches: dict[str, Any] = {entry: {}}
        elif is_pattern(entry):
            pattern = Pattern(entry)
            matches = {title: fields for title in visible if (fields := pattern.match(clean(title))) is not None}
        else:
            matches = {title: {} for title in titles if fold(title) == fold(entry)}
        if not matches:
            raise StudyError(f'{name} has no sheet "{entry}".' + suggest(entry, titles))
        chosen |= matches
    return chosen


def _rows(sheet: Any, place: str) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, at which openpyxl would stop
    total = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        total += len(row)
        limits.check(number, limits.ROWS, "rows", place)
        limits.check(len(row), limits.COLUMNS, "columns", place)
        limits.check(total, limits.CELLS, "cells", place)
        yield number, row


def _cells(
    sheet: Any, written: Any, stale: bool, place: str, transposed: bool
) -> tuple[list[tuple[int, list[Cell]]], frozenset[int]]:
    """The rows of a sheet, and those that sum up the others. `written` is the same sheet with its formulas."""
    formulas: dict[tuple[int, int], Any] = {}
    for _, row in _rows(written, place) if written else ():
        formulas |= {(cell.row, cell.column): cell for cell in row if cell.data_type == "f"}
    rows: dict[int, list[Cell]] = {}
    results: dict[tuple[int, int], Any] = {}
    for number, row in _rows(sheet, place):
        if row:
            rows[number] = [_cell(cell) for cell in row]
            results |= {(number, at): cell for at, cell in enumerate(row, 1) if (number, at) in formulas}
    # Some libraries store 0 for every formula and leave the sums to whoever opens the file.
    placeholders = stale and not any(cell.value for cell in results.values())
    for (number, at), cell in results.items():
        if (placeholders and cell.value == 0) or (cell.value is None and cell.data_type not in ("str", "s")):
            rows[number][at - 1] = Special("formula", "=…")
    summaries = {cell.column if transposed else cell.row for cell in formulas.values() if _sums_up(cell, transposed)}
    return [(number, row) for number, row in rows.items() if any(cell != "" for cell in row)], frozenset(summaries)


def _sums_up(cell: Any, transposed: bool) -> bool:
    """Whether a formula is a statistic of other runs' values of its own quantity."""
    for left, top, right, bottom in _RANGE.findall(str(cell.value).replace("$", "")):
        if transposed and int(top) == int(bottom) == cell.row and left != right:
            return True
        if not transposed and left == right == cell.column_letter and int(top) < int(bottom):
            return True
    return False


def _cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        style = cell.number_format or ""
        if "%" in style and "%" in _LITERAL.sub("", style):
            percent = float(Decimal(repr(value)).scaleb(2))
            return Special("percent", text_of(percent) + "%", percent)
        return value
    return native_cell(value)


def native_cell(value: object) -> Cell:
    """The cell for a Python value, from a workbook or a data frame."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int):
        return int(value)
    if isinstance(value, float | Decimal):
        return float(value)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Special("date", str(value).removesuffix(" 00:00:00"))
    return clean(str(value))
