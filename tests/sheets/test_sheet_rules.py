"""A spreadsheet's own rules. The slow test against LibreOffice has every function."""

import re
import tomllib
from datetime import datetime
from pathlib import Path

import pytest
from books import rewrite, study_of, write_book
from openpyxl.worksheet.table import Table
from pytest import approx

import mcuq
from mcuq.sheets import Fault, read_book
from mcuq.sheets.calculation import Calculation
from mcuq.sheets.library import FUNCTIONS

DOCS = Path(__file__).resolve().parents[2] / "docs"
EXPECTED = {
    "-2^2": 4,
    "2^3^2": 64,
    "2^-1": 0.5,
    "0-2^2": -4,
    "50%*4": 2,
    "4^50%": 2,
    "1+2&3": "33",
    "1+1=2": True,
    "0.1+0.2=0.3": True,
    "A3": 0,
    "A2+A4": 4,  # the text "3" and TRUE count in arithmetic,
    "SUM(A1:A5)": 7,  # but not in a range,
    'SUM("3",TRUE,A2)': 4,  # and in SUM only as arguments by themselves
    "AVERAGE(A:A)": 3.5,
    "COUNT(A1:A5)": 2,
    "AVERAGE(A2:A4)": Fault("#DIV/0!"),
    '1+"one"': Fault("#VALUE!"),
    "ROUND(2.5,0)+ROUND(-0.5,0)": 2,
    "ROUND(1.005,2)": 1.01,
    "INT(-0.5)+MOD(-1,3)": 1,
    "ATAN2(0,1)*2/PI()": 1,
    "_xlfn.STDEV.P(A1:A5)": 1.5,
    "'It''s here'!A1*twice": 40,
    "SUM(Runs[load])": 30,
    "SUM(Runs[[#All],[load]:[time]])": 33,
    '_xlfn.XLOOKUP(2,Runs[time],Runs[load],"none")': 20,
    "_xlfn.XLOOKUP(1.5,Runs[time],Runs[load],,-1)": 10,
    "_xlfn.FORECAST.LINEAR(3,Runs[load],Runs[time])": 30,
    "SUM(_xlfn.ANCHORARRAY(H1))": 60,
}


def values(path, address):
    book = read_book(path)
    calculation = Calculation(book)
    return [calculation.value(cell) for cell in book.filled(book.area(address))]


def test_the_rules_of_calculation(tmp_path):
    cells = {"A1": [2, "3", None, True, 5], "B1": [f"={text}" for text in EXPECTED], "It's here!A1": 10}
    cells |= {"D1": ["load", 10, 20], "E1": ["time", 1, 2], "F2": ["=Runs[[#This Row],[load]]/Runs[@time]"] * 2}
    path = write_book(
        tmp_path / "book.xlsx",
        cells | {"H1:H2": "=2*D2:D3"},
        names={"twice": "2*S!$A$1"},
        prepare=lambda book: book.active.add_table(Table(displayName="Runs", ref="D1:E3")),
    )
    assert dict(zip(EXPECTED, values(path, "S!B:B"), strict=True)) == approx(EXPECTED)
    assert values(path, "S!F:F") == [10, 10]


def test_a_shared_formula_moves_but_for_its_dollars(tmp_path):
    path = write_book(tmp_path / "book.xlsx", {"A1": [1, 2, 3], "B1": ["=SUM(A$1:A1)*10+$A$1+A1", "=0", "=0"]})
    rewrite(path, "<f>SUM", '<f t="shared" si="0" ref="B1:B3">SUM')
    for _ in range(2):
        rewrite(path, "<f>0</f>", '<f t="shared" si="0"/>')
    assert values(path, "B:B") == [12, 33, 64]


def test_what_only_looks_like_a_copy_is_none(tmp_path):
    cells = {"A1": [1, 2, 3, 4], "B1": [f'=A{row}&"A{row}"' for row in range(1, 5)], "C5": ["=SUM(1:1)+A$2"] * 4}
    path = write_book(tmp_path / "book.xlsx", cells)
    assert values(path, "B:B") == ["1A1", "2A2", "3A3", "4A4"]
    assert values(path, "C:C") == [3, 3, 3, 3]


def test_a_date_is_its_number(tmp_path):
    cells = {"A1": [datetime(2024, 3, 1, 6), datetime(2024, 2, 28)], "B1": ["=24*(A1-A2)", "=A2=DATE(2024,2,28)"]}
    assert values(write_book(tmp_path / "book.xlsx", cells), "B:B") == [54, True]


def test_too_much_work_is_refused_at_once(tmp_path):
    with pytest.raises(mcuq.StudyError, match="the limit for a workbook"):
        study_of(tmp_path, {"A1": "=SUMPRODUCT(B1:ZZ100000)"}, {}, {"y": "A1"})


@pytest.mark.parametrize("name", ["gasconstant", "induction", "kie", "millikan"])
def test_every_formula_of_a_real_workbook_gives_its_saved_value(shared, name):
    book = read_book(shared / "field" / "workbooks" / f"{name}.xlsx")
    calculation = Calculation(book)
    numbers = {cell: book.values[cell] for cell in book.formulas if isinstance(book.values[cell], float)}
    assert {cell: calculation.value(cell) for cell in numbers} == approx(numbers, rel=1e-9, abs=0)


def test_the_manual_lists_the_functions():
    table = (DOCS / "workbooks.md").read_text("utf-8").partition("| Kind | Functions |")[2].partition("##")[0]
    hidden = {"SINGLE", "ANCHORARRAY", "SHEETS:"}  # as @, # and First:Last! are saved or parsed
    assert (
        set(re.findall(r"\b[A-Z][A-Z0-9.]*(?=,| \|)", table)) == {name for name in FUNCTIONS if name.isupper()} - hidden
    )


def test_the_heater_gives_the_figures_of_the_tutorial(tmp_path, monkeypatch):
    def block(page, opening):
        return re.search(rf"(?s)```{opening}\n(.*?)```", (DOCS / f"{page}.md").read_text("utf-8"))[1]

    monkeypatch.chdir(tmp_path)
    exec(block("workbooks", "python"), {})
    Path("runs.csv").write_text(block("tutorial", 'csv title="runs.csv"'), "utf-8")
    figures = []
    for text in (block("workbooks", "toml"), block("tutorial", 'toml title="study.toml"')):
        rows = mcuq.Study(tomllib.loads(text)).run(trials=2000, seed=1, workers=1).results
        sampled = [end for row in rows for end in row.monte_carlo.interval]
        kinds = list(rows[0].origin_summary.by_kind.values())
        figures.append([*(row.value for row in rows), *(row.linear.u for row in rows), *sampled, *kinds])
    assert figures[0] == approx(figures[1], rel=1e-9)
