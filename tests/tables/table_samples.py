"""One small synthetic table, and helpers that save and read it."""

import openpyxl

from mcuq.tables import DataSection, read_table

HEADER = ["config", "re", "voltage [V]", "t_wall [degC]"]
ROWS = [
    ["axial", "1100", "3.97", "32.5"],
    ["axial", "1400", "4.875", "-0.25"],
    ["swirl", "1100", "8.93", "36.35"],
    ["swirl", "1400", "12.9", "1234.5"],
]
KEYS = ["config", "re"]


def joined(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def changed(change, columns=(1, 2, 3)):
    """The sample, with a change to each cell of some columns."""
    return [HEADER, *([change(cell) if at in columns else cell for at, cell in enumerate(row)] for row in ROWS)]


def read(folder, content, used=(), **settings):
    (folder / "runs.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(DataSection(file="runs.csv", **settings), folder, used)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def read_book(folder, book, used=(), **settings):
    book.save(folder / "runs.xlsx")
    return read_table(DataSection(file="runs.xlsx", **settings), folder, used)


def codes(table):
    return [notice.code for notice in table.notices]


def assert_is_sample(table):
    assert table.labels("config") == ["axial", "axial", "swirl", "swirl"]
    assert [repr(label) for label in table.labels("re")] == ["1100", "1400", "1100", "1400"]
    assert table.numbers("voltage").tolist() == [3.97, 4.875, 8.93, 12.9]
    assert table.numbers("t_wall").tolist() == [32.5, -0.25, 36.35, 1234.5]
    assert table.unit("voltage") == "V"
    assert table.unit("t_wall") in ("degC", "°C")
    assert table.notices == ()
