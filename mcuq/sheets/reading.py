"""Reading an xlsx file. Nothing in it is run, and no link is followed.

openpyxl finds the parts of the archive. The cells are read here, since it gives a formula or its saved value but not
both, and turns dates into objects, from which their numbers cannot be had back exactly.
"""

import hashlib
import io
import warnings
from pathlib import Path
from string import digits
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from mcuq.base.collector import without_collection
from mcuq.base.messages import StudyError, located
from mcuq.sheets.book import Book, Formula, Saved
from mcuq.sheets.places import Cell, column_number
from mcuq.sheets.references import Names, SheetTable, area_at
from mcuq.sheets.trees import Fault
from mcuq.study.schema import StudyFile
from mcuq.tables.workbook import workbook_kind

# The largest workbook that is a model; docs/workbooks.md states the same. Each takes some seconds to read.
MAX_UNZIPPED_BYTES = 100_000_000
MAX_CELLS = 1_000_000
MAX_FORMULAS = 200_000
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"


def read_workbook_of(study: StudyFile, folder: Path) -> Book | None:
    """The workbook that a study names, if it does."""
    with located("workbook.file"):
        return None if study.workbook is None else read_book(folder / study.workbook.file)


def read_book(path: Path) -> Book:
    """The values and formulas of an xlsx or xlsm file."""
    try:
        _check_size(path.stat().st_size, MAX_UNZIPPED_BYTES, "bytes", path)
        raw = path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}.") from error
    if workbook_kind(raw, path.name) != "xlsx":
        raise StudyError(
            f"formulas are read from xlsx and xlsm files only. Save {path.name} as xlsx, with no password."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            return _read(raw, path)
    except (StudyError, MemoryError, ImportError):
        raise
    except Exception as error:  # openpyxl lets through whatever zipfile, the XML parser or its own checks raise
        raise StudyError(f"{path.name} is damaged or is not an xlsx workbook. Save it again as xlsx.") from error


def _check_size(count: int, limit: int, what: str, path: Path) -> None:
    if count > limit:
        raise StudyError(
            f"{path.name} has more than {limit:,} {what}, the limit for a workbook that is the model. Save a copy "
            "with only the sheets that the results need, or read long logs as [data]."
        )


@without_collection()
def _read(raw: bytes, path: Path) -> Book:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(raw), read_only=True, keep_links=False)
    with reader.archive as archive:
        parts = [entry for entry in archive.infolist() if entry.filename.endswith((".xml", ".rels"))]
        _check_size(sum(entry.file_size for entry in parts), MAX_UNZIPPED_BYTES, "bytes unzipped", path)
        if any(b"<!ENTITY" in archive.read(entry) for entry in parts):
            raise StudyError(f"{path.name} defines XML entities, which no spreadsheet does. Save it again as xlsx.")
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        book = Book(path, hashlib.sha256(raw).hexdigest(), Names())
        for sheet, link in reader.parser.find_sheets():
            if link.Type.endswith("/worksheet"):
                book.names.sheets[sheet.name.casefold()] = sheet.name
                _read_cells(book, sheet.name, archive.read(link.target), reader.shared_strings)
                _read_tables(book, sheet.name, archive, link.target)
    if not book.sheets:
        raise StudyError(f"{path.name} has no sheet that can be read. Save it again as an ordinary xlsx workbook.")
    for entry in reader.parser.defined_names.definedName:
        scope = "" if entry.localSheetId is None else reader.parser.sheets[int(entry.localSheetId)].name
        book.names.defined[scope, entry.name.casefold()] = entry.attr_text or "#REF!"
    # Some libraries save 0 for every formula, and ask whoever opens the file to calculate it.
    is_stale = reader.wb.calculation is not None and reader.wb.calculation.fullCalcOnLoad
    if is_stale and not any(book.values.get(cell) for cell in book.formulas):
        book.values = {cell: value for cell, value in book.values.items() if cell not in book.formulas}
    return book


def _read_cells(book: Book, sheet: str, xml: bytes, strings: list[str]) -> None:
    shared: dict[str | None, Formula] = {}
    row = 0
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag != f"{_MAIN}row":
            continue
        row = int(float(element.get("r", row + 1)))
        if element.get("hidden") in ("1", "true"):
            book.hidden_rows.add((sheet, row))
        column = 0
        for entry in element.iterfind(f"{_MAIN}c"):
            column = column_number(entry.get("r", "").rstrip(digits)) or column + 1
            if not len(entry):  # it has only a format
                continue
            cell = Cell(sheet, row, column)
            if (value := _saved(entry, strings)) is not None:
                book.values[cell] = value
            if (formula := entry.find(f"{_MAIN}f")) is not None:
                _add_formula(book, cell, formula, shared)
        element.clear()
        _check_size(len(book.values), MAX_CELLS, "cells", book.path)
        _check_size(len(book.formulas), MAX_FORMULAS, "formulas", book.path)


def _saved(entry: Element, strings: list[str]) -> Saved | None:
    kind = entry.get("t", "n")
    if kind == "inlineStr":
        return "".join(part.text or "" for part in entry.iter(f"{_MAIN}t"))
    text = entry.findtext(f"{_MAIN}v")
    if kind == "str" or text is None:
        return text
    if not text:
        return None
    if kind == "s":
        return str(strings[int(text)])
    if kind == "b":
        return text in ("1", "true")
    if kind == "e":
        return Fault(text)
    if kind == "d":
        from openpyxl.utils.datetime import from_ISO8601, to_excel

        return float(to_excel(from_ISO8601(text)))
    return float(text)


def _add_formula(book: Book, cell: Cell, element: Element, shared: dict[str | None, Formula]) -> None:
    kind, text = element.get("t"), element.text or ""
    if kind in ("array", "dataTable"):  # only its first cell holds it
        area = area_at(cell.sheet, element.get("ref", cell.address))
        _check_size(len(book.formulas) + area.size, MAX_FORMULAS, "formulas", book.path)
        book.formulas |= dict.fromkeys(area.cells(), Formula(text if kind == "array" else "", cell, area))
    elif text:
        book.formulas[cell] = Formula(text, cell)
        if kind == "shared":
            shared[element.get("si")] = book.formulas[cell]
    elif kind == "shared":
        book.formulas[cell] = shared[element.get("si")]


def _read_tables(book: Book, sheet: str, archive: Any, part: str) -> None:
    from openpyxl.packaging.relationship import get_dependents, get_rels_path
    from openpyxl.utils.escape import unescape
    from openpyxl.xml.functions import fromstring

    if get_rels_path(part) not in archive.namelist():
        return
    for link in get_dependents(archive, get_rels_path(part)):
        if link.Type.endswith("/table"):
            table = fromstring(archive.read(link.target))
            columns = (unescape(entry.get("name")) for entry in table.iter(f"{_MAIN}tableColumn"))
            book.names.tables[table.get("displayName").casefold()] = SheetTable(
                area_at(sheet, table.get("ref")),
                tuple(column.casefold().strip() for column in columns),
                header_rows=int(table.get("headerRowCount", 1)),
                total_rows=int(table.get("totalsRowCount", 0)),
            )
