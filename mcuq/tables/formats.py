"""From the bytes of one file to the parts of a table. The content tells the format: instruments save text as .xls."""

from collections.abc import Collection

from mcuq.base.messages import StudyError
from mcuq.tables.binary import looks_binary, read_arrays, refuse_unsupported
from mcuq.tables.cells import text_of
from mcuq.tables.delimited import read_delimited
from mcuq.tables.instruments import read_instrument
from mcuq.tables.long_text import read_long_text
from mcuq.tables.other_workbooks import read_other_workbook
from mcuq.tables.parts import Part
from mcuq.tables.region import find_region
from mcuq.tables.section import DataSection
from mcuq.tables.side_by_side import read_side_by_side
from mcuq.tables.workbook import Sheet, read_workbook, workbook_kind


def read_parts(raw: bytes, name: str, section: DataSection, wanted: Collection[str]) -> list[Part]:
    """The sheets, groups or runs of a file that the study reads. `wanted` are the columns that it expects there."""
    refuse_unsupported(raw, name)
    if kind := workbook_kind(raw, name):
        sheets = read_workbook(raw, name, section) if kind == "xlsx" else read_other_workbook(raw, name, section, kind)
        return [part for sheet in sheets for part in _parts_of(sheet, section, wanted)]
    if parts := read_arrays(raw, name, section, wanted):
        return parts
    if section.sheet is not None:
        raise StudyError(f"{name} is not a workbook, so it has no sheets. Remove the setting sheet.")

    # These help to tell the code page.
    values = [value for entry in section.where.values() for value in (entry if isinstance(entry, list) else [entry])]
    words = [*wanted, *map(text_of, values), *(old for mapping in section.rename.values() for old in mapping)]

    def read_plainly() -> list[Part]:
        if part := read_long_text(raw, name, section, wanted, words):
            return [part]
        return _parts_of(Sheet(read_delimited(raw, name, section, words), labels={}), section, wanted)

    try:
        return read_instrument(raw, name, section, wanted, words, read_plainly)
    except StudyError as error:
        if section.encoding or not looks_binary(raw):
            raise
        raise StudyError(
            f"{name} is neither text nor a known binary file: its format is not supported. Export the data as CSV."
        ) from error


def _parts_of(sheet: Sheet, section: DataSection, wanted: Collection[str]) -> list[Part]:
    grid = sheet.grid
    parts = read_side_by_side(grid, section, wanted) or [Part(grid, find_region(grid, section, wanted))]
    if section.stack in sheet.labels:
        raise StudyError(f'stack and sheet both give "{section.stack}". Use another name in one.')
    return [Part(part.grid, part.region, sheet.labels | part.labels) for part in parts]
