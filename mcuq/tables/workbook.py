"""The sheets of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from mcuq.base.messages import StudyError, listing, suggest
from mcuq.tables import limits
from mcuq.tables.cells import Cell, Grid, GridRow, Special, clean, fold, is_numeric, text_of
from mcuq.tables.patterns import Pattern, is_pattern
from mcuq.tables.section import DataSection

_ZIP_SIGNATURE = b"PK\x03\x04"  # xlsx, xlsb and ods workbooks are zip archives
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # the container of xls files and of encrypted workbooks
_ZIPPED_KINDS = {"content.xml": "ods", "xl/workbook.bin": "xlsb", "[Content_Types].xml": "xlsx"}  # by a file in it
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_SHEET_TAG = re.compile(rb"<(?:\w+:)?sheet\s")
_STALE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_ROW_TAG = re.compile(rb'<(?:\w+:)?row r="(\d{1,7})"[^<>]* hidden="(?:1|true)"')
# A statistic of one range, such as SUM(B2:B9). The groups are its left, top, right and bottom.
_RANGE = re.compile(
    r"\b(?:SUM|SUBTOTAL|AVERAGE|MEDIAN|STDEV[.\w]*|VAR[.\w]*|MIN|MAX|COUNTA?)\((?:\d+,)?([A-Z]+)(\d+):([A-Z]+)(\d+)\)"
)
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # what a number format shows as it stands


class Sheet(NamedTuple):
    """A sheet's cells, and the labels that its title gives."""

    grid: Grid
    labels: dict[str, str]


@dataclass
class _Markup:
    """What a workbook's XML shows, and openpyxl does not while it reads values row by row."""

    hidden_rows: dict[str, frozenset[int]]  # by the sheet's path in the archive
    has_formulas: bool = False
    is_stale: bool = False  # it asks to be recalculated when it is opened
    sheet_count: int = 0


def workbook_kind(raw: bytes, name: str) -> str | None:
    """The usual suffix of a workbook's format, or None for a file that is no workbook."""
    if raw.startswith(_OLE_SIGNATURE):
        return "xls"
    if not raw.startswith(_ZIP_SIGNATURE):
        return None
    entries = []
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(raw)) as archive:  # read_workbook reports any damage
        entries = archive.infolist()
    limits.check(sum(entry.file_size for entry in entries), limits.EXPANDED_BYTES, "bytes unzipped", name)
    paths = {entry.filename for entry in entries}
    kind = next((kind for path, kind in _ZIPPED_KINDS.items() if path in paths), None)
    if kind is None and paths and not any(path.startswith("xl/") for path in paths):
        raise StudyError(
            f"{name} is a zip archive but not an xlsx workbook, and its format is not supported. Unpack it, or "
            "export the data as CSV."
        )
    return kind or "xlsx"


def read_workbook(raw: bytes, name: str, section: DataSection) -> list[Sheet]:
    """The chosen sheets, each with the labels that its name gives."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return _read(raw, name, section)
    except (StudyError, MemoryError, ImportError):
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile, the XML parser or its own checks raise
        raise StudyError(f"{name} is damaged or is not an xlsx workbook. Save it again as xlsx or CSV.") from error


def _scan(raw: bytes, name: str) -> _Markup:
    """Look through the archive, and refuse one that is too large or unsafe to parse."""
    markup = _Markup(hidden_rows={})
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        # zipfile never gives more bytes than an entry declares.
        expanded = sum(entry.file_size for entry in archive.infolist())
        limits.check(expanded, limits.EXPANDED_BYTES, "bytes unzipped", name)
        paths = archive.namelist()
        for path in paths:
            if not path.endswith(".xml"):
                continue
            xml = archive.read(path)
            if b"<!ENTITY" in xml:
                raise StudyError(f"{name} defines XML entities, which no spreadsheet does. Save it again as xlsx.")
            markup.has_formulas |= bool(_FORMULA.search(xml))
            markup.is_stale |= bool(_STALE.search(xml))
            if path.endswith("workbook.xml"):
                markup.sheet_count += len(_SHEET_TAG.findall(xml))
            markup.hidden_rows[path] = frozenset(map(int, _ROW_TAG.findall(xml)))
    return markup


def _read(raw: bytes, name: str, section: DataSection) -> list[Sheet]:
    markup = _scan(raw, name)

    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)) as values:
        # openpyxl passes over a sheet that it cannot find.
        if not values.worksheets or len(values.sheetnames) < markup.sheet_count:
            raise StudyError(f"{name} is damaged: a sheet is lost. Save it again as xlsx or CSV.")
        written = load_workbook(io.BytesIO(raw), read_only=True, keep_links=False) if markup.has_formulas else None
        visible = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        chosen = choose_sheets([sheet.title for sheet in values.worksheets], visible, name, section.sheet)
        sheets = []
        cell_count = 0
        for title, fields in chosen.items():
            place = f'{name}, sheet "{title}"'
            grid = _grid(values[title], written and written[title], markup, place, section.transposed)
            cell_count += grid.cell_count
            limits.check_split(cell_count, name)
            sheets.append(Sheet(grid, {"sheet": clean(title), **fields}))
    return meant_sheets(sheets, name, section)


def meant_sheets(sheets: list[Sheet], name: str, section: DataSection) -> list[Sheet]:
    """Those of the chosen sheets that hold the data."""
    if section.sheet is None:
        return [_only_sheet_of_numbers(sheets, name)]
    return [sheet for sheet in sheets if sheet.grid.rows] or sheets[:1]


def _only_sheet_of_numbers(sheets: list[Sheet], name: str) -> Sheet:
    """The sheet that a study means where it names none. It is the first if none has numbers."""
    numeric = [sheet for sheet in sheets if any(is_numeric(cell) for row in sheet.grid.rows for cell in row.cells)]
    if len(numeric) > 1:
        titles = [sheet.labels["sheet"] for sheet in numeric]
        raise StudyError(
            f"{name} has numbers on {len(titles)} sheets: {listing(titles)}. "
            f'Set sheet = "{titles[0]}" to read one, or sheet = "*" to stack them all.'
        )
    return (numeric or sheets)[0]


def choose_sheets(titles: list[str], visible: list[str], name: str, wanted: str | list[str] | None) -> dict[str, Any]:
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
        limits.check(number, limits.SHEET_ROWS, "rows", place)
        limits.check(len(row), limits.COLUMNS, "columns", place)
        limits.check_split(total, place)
        yield number, row


def _grid(sheet: Any, written: Any, markup: _Markup, place: str, transposed: bool) -> Grid:
    """The cells of a sheet. `written` is the same sheet with its formulas, if the workbook has any."""
    formulas: dict[tuple[int, int], Any] = {}  # by row and column, counted from 1
    if written:
        for _, row in _rows(written, place):
            formulas |= {(cell.row, cell.column): cell for cell in row if cell.data_type == "f"}
    rows: dict[int, list[Cell]] = {}
    results: dict[tuple[int, int], Any] = {}
    for number, row in _rows(sheet, place):
        if row:
            rows[number] = [_cell(cell) for cell in row]
            results |= {(number, column): cell for column, cell in enumerate(row, 1) if (number, column) in formulas}
    # Some libraries store 0 for every formula and leave the sums to whoever opens the file.
    placeholders = markup.is_stale and not any(cell.value for cell in results.values())
    for (number, column), cell in results.items():
        if (placeholders and cell.value == 0) or (cell.value is None and cell.data_type not in ("str", "s")):
            rows[number][column - 1] = Special("formula", "=…")
    summaries = {cell.column if transposed else cell.row for cell in formulas.values() if _sums_up(cell, transposed)}
    return Grid(
        place,
        rows=[GridRow(number, cells) for number, cells in rows.items() if any(cell != "" for cell in cells)],
        understood=("xlsx",),
        summaries=frozenset(summaries),
        computed=frozenset(place for place, cell in formulas.items() if _names_cells(cell)),
        hidden=markup.hidden_rows.get(getattr(sheet, "_worksheet_path", ""), frozenset()),
    )


def _names_cells(cell: Any) -> bool:
    """Whether a formula computes from other cells, which =12.1-0.3 does not."""
    text = str(getattr(cell.value, "text", cell.value))
    return bool(re.search(r"(?<![\d.])[^\W\d][\w.$]*(?![\w.$(])|\[", text))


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
