"""What only a workbook can hold: sheets, formulas, dates and formats."""

import datetime
import zipfile

import pytest
from table_samples import codes, read, read_book, workbook

from mcuq.base.messages import StudyError
from mcuq.tables import DataSection, limits, read_table

DATA = [["x", "y"], [1.5, 2], [2.5, 7]]


def edited(folder, book, old, new, **settings):
    """Read a workbook after a change to its XML, as another program would have written it."""
    book.save(folder / "plain.xlsx")
    with zipfile.ZipFile(folder / "plain.xlsx") as source, zipfile.ZipFile(folder / "runs.xlsx", "w") as target:
        parts = {name: source.read(name).replace(b"<v />", b"<v></v>") for name in source.namelist()}
        assert any(old in xml for xml in parts.values())
        for name, xml in parts.items():
            target.writestr(name, xml.replace(old, new))
    return read_table(DataSection(file="runs.xlsx", **settings), folder)


def test_sheet_of_notes_is_passed_over(tmp_path):
    table = read_book(tmp_path, workbook(notes=[["Read me"]], data=DATA, more=[["Thanks"]], empty=[]))
    assert table.numbers("x").tolist() == [1.5, 2.5]
    assert 'sheet "data"' in table.understood


def test_several_sheets(tmp_path):
    book = workbook(day1=DATA, day2=[["Y", "X"], [8, 9]], old=DATA)
    book["old"].sheet_state = "hidden"
    with pytest.raises(StudyError, match=r"numbers on 2 sheets: day1, day2\. Set sheet"):
        read_book(tmp_path, book)
    with pytest.raises(StudyError, match=r'no sheet "olt"\. Did you mean "old"'):
        read_book(tmp_path, book, sheet="olt")
    assert read_book(tmp_path, book, sheet="Day2").numbers("x").tolist() == [9]
    assert read_book(tmp_path, book, sheet=["old", "day2"]).labels("sheet") == ["old", "old", "day2"]
    assert read_book(tmp_path, book, sheet="*").numbers("x").tolist() == [1.5, 2.5, 9]
    assert read_book(tmp_path, book, sheet="day{day}", keys=["day", "y"]).labels("day") == [1, 1, 2]


def test_formula(tmp_path):
    book = workbook(data=[["x", "y"], [1, 5], [2, "=A3*3"]])
    with pytest.raises(StudyError, match='row 3, column "y": the formula has no saved value'):
        read_book(tmp_path, book, used=["y"], drop_missing=True).numbers("y")
    assert edited(tmp_path, book, b"<v></v>", b"<v>6</v>").numbers("y").tolist() == [5, 6]
    with pytest.raises(StudyError, match="no saved value"):
        edited(tmp_path, book, b"<v></v>", b"<v>0</v>").numbers("y")
    with pytest.raises(StudyError, match="the cell is empty"):
        edited(tmp_path, book, b'<c r="B3">', b'<c r="B3" t="str">').numbers("y")


def test_unlabelled_formula_under_the_data(tmp_path):
    book = workbook(data=[*DATA, ["=STDEV(A2:A3)"]])
    with pytest.raises(StudyError, match=r"row 4 has a formula that sums up other rows.*footer = 1"):
        edited(tmp_path, book, b"<v></v>", b"<v>0.7071</v>")
    assert len(edited(tmp_path, book, b"<v></v>", b"<v>0.7071</v>", footer=1)) == 2


def test_date_is_a_label_but_no_reading_among_numbers(tmp_path):
    table = read_book(tmp_path, workbook(data=[["day", "x"], [datetime.datetime(2024, 5, 1), 1]]))
    assert table.labels("day") == ["2024-05-01"]
    table = read_book(tmp_path, workbook(data=[["day", "x"], [1.5, 1], [datetime.datetime(2024, 5, 1), 1]]))
    with pytest.raises(StudyError, match="is a date or a time"):
        table.numbers("day")


def test_percent_format(tmp_path):
    book = workbook(data=[["x", "y [%]", "z"], [0.07, 0.07, 7]])
    for cell, style in zip(book["data"][2], ["0%", "0.0%", '0"%"'], strict=True):
        cell.number_format = style
    table = read_book(tmp_path, book)
    assert (table.numbers("y")[0], table.numbers("z")[0]) == (7, 7)
    with pytest.raises(StudyError, match=r'"7%" is a percentage\. Set units'):
        table.numbers("x")
    assert read_book(tmp_path, book, units={"x": "%"}).numbers("x")[0] == 7
    assert read_book(tmp_path, book, units={"x": ""}).numbers("x")[0] == 0.07


def test_decimal_setting_leaves_stored_numbers_alone(tmp_path):
    table = read_book(tmp_path, workbook(data=[["x"], [1.234], ["1.234"]]), decimal=",")
    assert table.numbers("x").tolist() == [1.234, 1234]


def test_hidden_row_is_read_and_reported(tmp_path):
    book = workbook(data=DATA)
    book["data"].row_dimensions[3].hidden = True
    table = read_book(tmp_path, book)
    assert (len(table), codes(table)) == (2, ["hidden_rows"])


def test_wrong_declared_size_loses_no_row(tmp_path):
    assert len(edited(tmp_path, workbook(data=DATA), b'ref="A1:B3"', b'ref="A1:B2"')) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"</sheetData>", b"", "damaged"),
        (b"/xl/worksheets/sheet2.xml", b"/xl/worksheets/gone.xml", "a sheet is lost"),
        (b'<row r="3"', b'<row r="2000000"', "more than 1,048,576 rows"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "XML entities"),
    ],
)
def test_bad_workbook(tmp_path, old, new, message):
    with pytest.raises(StudyError, match=message):
        edited(tmp_path, workbook(data=DATA, more=DATA), old, new, sheet="*")


def test_truncated_workbook(tmp_path):
    read_book(tmp_path, workbook(data=DATA))
    with pytest.raises(StudyError, match="damaged"):
        read(tmp_path, (tmp_path / "runs.xlsx").read_bytes()[:900])


def test_expansion_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 1000)
    with pytest.raises(StudyError, match="more than 1,000 bytes unzipped"):
        read_book(tmp_path, workbook(data=DATA))
