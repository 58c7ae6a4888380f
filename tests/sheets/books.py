"""Synthetic workbooks for the tests."""

import re
import zipfile

from openpyxl import Workbook
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.formula import ArrayFormula

import mcuq


def write_book(path, cells, saved=None, names=None, prepare=None):
    """`cells` go by addresses such as "B2" on the sheet S, or "Other!B2". A list fills the cells below too, and a
    formula under an address such as "D1:E5" is an array formula. `saved` gives results for the formulas of S."""
    book = Workbook()
    book.active.title = "S"
    for place, content in cells.items():
        title, _, address = place.rpartition("!")
        title = title or "S"
        sheet = book[title] if title in book else book.create_sheet(title)
        if ":" in address:
            sheet[address.partition(":")[0]] = ArrayFormula(address, content)
        else:
            for down, entry in enumerate(content if isinstance(content, list) else [content]):
                sheet[address].offset(down).value = entry
    for name, text in (names or {}).items():
        book.defined_names[name] = DefinedName(name, attr_text=text)
    if prepare:
        prepare(book)
    book.save(path)
    for address, value in (saved or {}).items():
        rewrite(path, rf'(<c r="{address}"[^>]*><f.*?</f>)<v ?/?>(</v>)?', rf"\1<v>{value!r}</v>")
    return path


def rewrite(path, pattern, replacement):
    """Change the XML of the first sheet."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    xml, count = re.subn(pattern, replacement, parts["xl/worksheets/sheet1.xml"].decode(), count=1)
    assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (parts | {"xl/worksheets/sheet1.xml": xml}).items():
            archive.writestr(name, content)


def filled(formula, rows):
    """A formula filled down, with # for the row."""
    return [formula.replace("#", str(row)) for row in rows]


def study_of(folder, cells, inputs, outputs, saved=None, scatter=False, **sections):
    """An output may be given as its cells alone."""
    write_book(folder / "book.xlsx", cells, saved)
    outputs = {name: {"cells": entry} if isinstance(entry, str) else entry for name, entry in outputs.items()}
    workbook = {"file": "book.xlsx", "scatter": scatter}
    return mcuq.Study(workbook=workbook, inputs=inputs, outputs=outputs, folder=folder, **sections)
