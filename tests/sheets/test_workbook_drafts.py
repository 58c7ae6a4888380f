"""`mcuq new` on a workbook with formulas, and the audit of its cells. The workbooks are synthetic, but for the last."""

import math
import tomllib

import pytest
from books import filled, study_of, write_book
from click.testing import CliRunner
from pytest import approx

import mcuq
from mcuq.cli.start import new
from mcuq.start.choice import first_study

ROWS = range(2, 8)
RUNS = {
    "A1": ["run", 1, 2, 3, 4, 5, 6],
    "B1": ["time (s)", 2.0, 2.5, 4.0, 5.0, 8.0, 10.0],
    "C1": ["speed [m/s]", *filled("=$G$1/B#", ROWS)],
    "B9": "Mean speed",
    "C9": "=AVERAGE(C2:C7)",
    "D9": "m/s",
    "F1": ["Track length", "Width"],
    "G1": [20.0, 0.5],
    "H1": ["m", "m"],
    "F3": "Area:",
    "G3": "=G1*G2",
}


def drafted(folder, cells, saved=None):
    text, _ = first_study(write_book(folder / "lab.xlsx", cells, saved), folder, {})
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return text, tomllib.loads(text)


def test_the_draft_names_the_results_and_the_ranges_behind_them(tmp_path):
    _, study = drafted(tmp_path, RUNS)
    assert study["outputs"] == {"Area": {"cells": "S!G3"}, "Mean_speed": {"cells": "S!C9", "unit": "m/s"}}
    assert {name: (entry["cells"], entry["unit"], entry["assumed"]) for name, entry in study["inputs"].items()} == {
        "time": ("S!B2:B7", "s", True),
        "Track_length": ("S!G1", "m", True),
        "Width": ("S!G2", "m", True),
    }
    area = mcuq.load(tmp_path).run(trials=500, seed=1, workers=1, origin=False).get("Area")
    assert (area.value, area.linear.u) == approx((10, 0.1 * math.sqrt(2)))


def test_the_authors_propagation_is_set_beside_ours(tmp_path):
    cells = {
        "A1": ["U (V)", 10.0, 20.0],
        "B1": ["u(U)", 0.3, 0.6],
        "C1": ["I (A)", 1.0, 2.0],
        "D1": ["error in I", 0.04, 0.08],
        "E1": ["P (W)", *filled("=A#*C#", (2, 3))],
        "F1": ["dP", *filled("=E#*SQRT((B#/A#)^2+(D#/C#)^2)", (2, 3))],
    }
    _, study = drafted(tmp_path, cells, saved={"E2": 10.0, "E3": 40.0, "F2": 0.5, "F3": 2.0})
    assert study["outputs"] == {"P": {"cells": "S!E2:E3", "unit": "W", "u_cells": "S!F2:F3"}}
    assert [entry["u"] for entry in study["inputs"].values()] == [{"cells": "S!B2:B3"}, {"cells": "S!D2:D3"}]
    result = mcuq.load(tmp_path).run(monte_carlo=False)
    assert [row.linear.u for row in result.results] == approx([0.5, 2.0])


def test_a_result_that_cannot_be_computed_is_left_out_by_name(tmp_path):
    text, study = drafted(tmp_path, RUNS | {"J1": "=BESSELJ(G1,0)", "J3": "=G1/K3", "J5": "=COUNT(B2:B7)"})
    assert list(study["outputs"]) == ["Area", "Mean_speed"]
    assert "# Left out: S!J1" in text
    assert "# Left out: S!J3: It gives #DIV/0!" in text


def test_a_number_that_chooses_a_cell_stays_exact(tmp_path):
    _, study = drafted(tmp_path, {"A1": [1.5, 2.5], "C1": 2, "E1": '=3*INDIRECT("A"&C1)'})
    assert [entry["cells"] for entry in study["inputs"].values()] == ["S!A2"]


@pytest.mark.parametrize("flags", [["--table"], ["--set", "sheet=S"]])
def test_a_sheet_can_still_be_drafted_as_a_table(tmp_path, flags):
    cells = {"A1": ["x", 1.5, 2.5], "B1": ["y", "=A2*2", "=A3*2"]}
    book = write_book(tmp_path / "lab.xlsx", cells, saved={"B2": 3.0, "B3": 5.0})
    outcome = CliRunner().invoke(new, [str(book), "--out", str(tmp_path), *flags])
    assert outcome.exit_code == 0
    assert "formula_column" in [notice.code for notice in mcuq.load(tmp_path).check().warnings]
    assert mcuq.load(tmp_path).document["inputs"]["y"]["column"] == "y"


def audited(folder, column, output="B2:B7", **inputs):
    cells = {"A2": [1.5, 2.5, 3.5, 4.5, 5.5, 6.5], "B2": column, "D1": 3.3}
    study = study_of(folder, cells, {"x": {"cells": "A2:A7", "u": 0.1}, **inputs}, {"y": output})
    codes = ("typed_number", "pasted_value", "odd_formula")
    return [(notice.code, notice.message) for notice in study.check().warnings if notice.code in codes]


def test_a_typed_number_is_noted_once_for_its_range_until_it_is_an_input(tmp_path):
    column = filled("=9.79*A#/2", ROWS)
    ((code, message),) = audited(tmp_path, column)
    assert code == "typed_number"
    assert 'cells = "S!B2:B7", typed = 9.79' in message
    assert audited(tmp_path, column, g={"cells": "S!B2:B7", "typed": 9.79, "u": 0.01}) == []


@pytest.mark.parametrize(
    "column",
    [
        filled("=ROUND(4*3.14159*A#^0.33/1000*100+273.15,7)/SQRT(30)", ROWS),
        [*filled("=A#*$D$1", range(2, 7)), "=SUM(B2:B6)"],
        [0, *(f"=B{row - 1}+A{row}" for row in range(3, 8))],
        ["=A2", *(f"=B{row - 1}+A{row}" for row in range(3, 8))],
        [*filled("=A#*$D$1", range(2, 5)), "=A5*D1", *filled("=A#*$D$1", (6, 7))],
    ],
)
def test_ordinary_columns_raise_no_alarm(tmp_path, column):
    assert audited(tmp_path, column) == []


@pytest.mark.parametrize("row", [2, 4, 7])
@pytest.mark.parametrize(("entry", "code"), [(11.55, "pasted_value"), ("=A3*$D$1", "odd_formula")])
def test_a_cell_that_breaks_its_column_is_named_if_a_result_needs_it(tmp_path, row, entry, code):
    column = filled("=A#*$D$1", ROWS)
    column[row - 2] = entry
    ((found, message),) = audited(tmp_path, column)
    assert (found, message.partition(":")[0]) == (code, f"S!B{row}")
    assert audited(tmp_path, column, output="B5:B6") == []


@pytest.mark.parametrize("name", ["gasconstant", "millikan"])
def test_a_real_workbook_goes_from_its_draft_to_a_result(shared, tmp_path, name):
    text, _ = first_study(shared / f"field/workbooks/{name}.xlsx", tmp_path, {})
    result = mcuq.Study(tomllib.loads(text), folder=tmp_path).run(monte_carlo=False, origin=False)
    assert all(row.linear.u for row in result.results)
    assert ("workbook_uncertainty" in {notice.code for notice in result.warnings}) == (name == "gasconstant")


def test_a_row_under_one_repeated_header_is_one_input(tmp_path):
    cells = {"A2": "cylinder", "B1": ["t (s)", 31.1], "C1": ["t (s)", 31.7], "D2": 32.5, "F2": "=SUM(B2:D2)"}
    _, study = drafted(tmp_path, cells)
    assert [entry["cells"] for entry in study["inputs"].values()] == ["S!B2:D2"]


@pytest.mark.parametrize(("header", "is_exact"), [("m", True), ("order", True), ("m (kg)", False), ("load", False)])
def test_orders_are_exact_and_a_placeholder_is_no_name(tmp_path, header, is_exact):
    cells = {
        "A1": [header, 0, 1, 2, -1],
        "B1": ["x", 0.1, 1.6, 3.4, 4.6],
        "C1": ["spacing", "blank", *filled("=B#/A#", (3, 4, 5))],
    }
    text, study = drafted(tmp_path, cells)
    assert list(study["outputs"]) == ["spacing"]
    assert ("S!A3:A5" not in [entry["cells"] for entry in study["inputs"].values()]) == is_exact
    assert ("orders or counts" in text) == is_exact


def test_a_second_methods_column_is_not_the_uncertainty_of_the_first(tmp_path):
    cells = {
        "A2": ["limit of U", "limit of I", "u[V]", "I[mA]"],
        "B1": ["Method A", 0.03, 0.6, "=B2/3", "=B3/3"],
        "C1": ["Method B", 0.06, 0.9, "=B2/3", "=C3/3"],
    }
    _, study = drafted(tmp_path, cells, saved={"B4": 0.01, "B5": 0.2, "C4": 0.01, "C5": 0.3})
    assert not any("u_cells" in entry for entry in study["outputs"].values())
