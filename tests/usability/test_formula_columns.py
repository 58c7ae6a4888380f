"""A workbook's formulas that are read as a plain table. The data are synthetic."""

import re
import zipfile

import pytest
from openpyxl import Workbook

import mcuq


def save(path, rows):
    """Each formula is saved with the value 7."""
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(rb"</f><v ?/?>(</v>)?", b"</f><v>7</v>", content))


@pytest.mark.parametrize("transposed", [False, True])
def test_only_an_uncertain_column_of_formulas_draws_the_warning(tmp_path, transposed):
    rows = [["U", "net", "P", "Q"], *([n, "=8.1E0-ABS(1.1)", "=A2*B2", "=$A$2"] for n in (1.5, 2.5, 4.5))]
    save(tmp_path / "runs.xlsx", [[], *zip(*rows, strict=True)] if transposed else rows)
    inputs = {name: {"column": name, "u": 0.1} for name in ("U", "net", "P")} | {"Q": {"column": "Q"}}
    data = {"runs": {"file": "runs.xlsx", "transposed": transposed, "footer": 0}}
    warnings = mcuq.Study({"data": data}, inputs=inputs, folder=tmp_path).check().warnings
    assert [notice.outputs for notice in warnings if notice.code == "formula_column"] == [("P",)]
