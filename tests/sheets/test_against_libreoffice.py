"""Formulas against LibreOffice Calc, which recalculates all the workbooks of a test in one call."""

import random
import shutil
import subprocess

import numpy as np
import pytest
from books import write_book
from openpyxl import load_workbook
from openpyxl.worksheet.table import Table
from pytest import approx

import mcuq
from mcuq.graph.node import Leaf, ancestors
from mcuq.sheets import Fault, read_book
from mcuq.sheets.calculation import Calculation
from mcuq.sheets.library import FUNCTIONS
from mcuq.sheets.places import areas_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice Calc is not installed; .ci/run installs it"),
]

# A1:C8 hold the inputs, of which A is sorted. D has a number, a blank and a text, and F1:G4 is a table of constants.
OF_INPUTS = """
-A1^2 | 2^A1^2 | A1^-B1 | -A1% | 2*-A1^2+B1%*C1 | A1-B1-C1 | A1/B1/C1 | --A1 | +A1 | 1.5E+1*A1 | (A1>B1)+(A1<=C1)*2
A1+D2 | A1+"2" | SUM(A1:D3) | SUM(A1,TRUE) | AVERAGE(C1:D3) | COUNT(A1:D3)*A1 | COUNTA(A1:D3)*A1 | SUM(A:A)
SUM(Other!1:1) | 'Other'!A1*A2 | rate*SUM(first) | SUM(Runs[load])*A1 | SUM(A1:INDEX(A1:A8,3)) | A1:A8*2
SUM(Other:Last!A1) | ABS(-A1) | SIGN(A1-B1) | SQRT(A1) | SQRTPI(A1) | POWER(A1,B1) | EXP(A1) | LN(A1) | LOG(A1)
LOG(A1,B1+1) | LOG10(A1) | PI()*FACT(4)*A1 | _xlfn.GAMMA(A1) | ERF(A1) | _xlfn.ERF.PRECISE(A1) | ERFC(A1)
_xlfn.ERFC.PRECISE(A1) | MOD(-A8,B1) | QUOTIENT(-9*A8,B1) | SIN(A1) | COS(A1) | TAN(A1) | _xlfn.COT(A1) | _xlfn.SEC(A1)
_xlfn.CSC(A1) | ASIN(A1/9) | ACOS(A1/9) | ATAN(A1) | ATAN2(-A1,B1) | SINH(A1) | COSH(A1) | TANH(A1) | _xlfn.COTH(A1)
ASINH(A1) | ACOSH(A1+1) | ATANH(A1/9) | RADIANS(A1) | DEGREES(A1) | ROUND(-A1,2) | ROUND(100*A1,-1) | ROUNDUP(-A1,1)
ROUNDDOWN(-A1,1) | MROUND(A1,0.05) | INT(-9*A1) | TRUNC(-A1,2) | ROUND(1.005,2)*A1 | FLOOR(A1,0.05) | CEILING(A1,0.05)
_xlfn.FLOOR.MATH(-A1,0.1) | _xlfn.CEILING.MATH(-A1,0.1) | _xlfn.FLOOR.PRECISE(A1,-0.1) | _xlfn.CEILING.PRECISE(A1)
SUMSQ(A1:B3) | SUMPRODUCT(A1:A8,B1:B8) | SUMPRODUCT((A1:A8>2)*B1:B8^2) | SUMXMY2(A1:A8,B1:B8) | PRODUCT(A1:D2)
SUBTOTAL(7,B1:B8) | SUMIF(A1:A8,">2",B1:B8) | SUMIFS(C1:C8,A1:A8,">1",B1:B8,"<=3") | COUNTIF(B1:B8,">2")
COUNTIFS(A1:A8,">1",B1:B8,"<3") | AVERAGEIF(F2:F4,"b*",A1:A3) | AVERAGEIFS(B1:B8,A1:A8,">2") | GEOMEAN(B1:B8)
HARMEAN(B1:B8) | MEDIAN(B1:B8) | MIN(B1:D8) | MAX(B1:B8,3) | STDEV(B1:B8) | _xlfn.STDEV.S(C1:D8) | STDEVP(B1:B8)
_xlfn.STDEV.P(B1:B8) | VAR(B1:B8) | _xlfn.VAR.S(B1:B8) | VARP(B1:B8) | _xlfn.VAR.P(B1:B8) | DEVSQ(B1:B8) | AVEDEV(B1:B8)
SMALL(G2:G4,2) | LARGE(G2:G4,1) | PERCENTILE(G2:G4,0.3) | _xlfn.PERCENTILE.INC(G2:G4,0.9) | QUARTILE(G2:G4,1)
_xlfn.QUARTILE.INC(G2:G4,3) | SLOPE(B1:B8,A1:A8) | INTERCEPT(B1:B5,D1:D5) | FORECAST(C1,B1:B8,A1:A8)
STEYX(B1:B8,A1:A8) | RSQ(B1:B8,A1:A8) | CORREL(A1:A8,C1:C8) | PEARSON(A1:A8,C1:C8) | COVAR(A1:A8,C1:C8)
TREND(B1:B8,A1:A8,C1) | _xlfn.COVARIANCE.P(A1:A8,C1:C8) | _xlfn.COVARIANCE.S(A1:A8,C1:C8)
INDEX(LINEST(B1:B8,A1:A8^{1,2}),1,2) | SLOPE(LN(B1:B8),A1:A8) | TINV(0.05,4.7) | _xlfn.T.INV(0.1,4)
_xlfn.T.INV.2T(0.05,COUNT(A1:A8)-1) | TDIST(1.5,4,2) | _xlfn.T.DIST.2T(1.5,4) | _xlfn.T.DIST.RT(1.5,4)
NORMDIST(A1,B1,C1,TRUE) | _xlfn.NORM.DIST(A1,B1,C1,FALSE) | NORMSDIST(A1) | _xlfn.NORM.S.DIST(A1,FALSE)
NORMINV(0.1,A1,B1) | _xlfn.NORM.INV(0.9,A1,B1) | NORMSINV(0.3) | _xlfn.NORM.S.INV(0.3) | CHIINV(0.05,3)
_xlfn.CHISQ.INV(0.05,3) | _xlfn.CHISQ.INV.RT(0.05,3) | CHIDIST(2,3) | _xlfn.CHISQ.DIST.RT(2,3) | CONFIDENCE(0.05,A1,5)
_xlfn.CONFIDENCE.NORM(0.05,A1,5) | _xlfn.CONFIDENCE.T(0.05,A1,5) | IF(B1>B2,A1,A2) | IF(D2="",A1,0) | IF(A1="",0,A1)
IF("a"="A",A1) | IF(0.1+0.2=0.3,A1,0) | IF("a">9,A1,0) | _xlfn.IFS(B1>3,A1,B2>2,A2,TRUE(),A3) | IFERROR(LN(B1-B2),A1)
IFERROR(A1/D2,A2) | _xlfn.IFNA(NA(),A1) | IF(AND(B1>1,B2>2),A1,A2) | IF(OR(B1>3,NOT(B2>2),FALSE()),A1,A2) | N(A1)+N(D3)
ISBLANK(D2)+ISNUMBER(A1)*2+ISTEXT(D3)*4+ISERROR(SQRT(B1-B2))*8+ISNA(D1)*16 | VLOOKUP(B1+1,A1:C8,3)
VLOOKUP("BRASS",F2:G4,2,FALSE)*A1 | HLOOKUP(B1,{0,1,2,3;5,6,7,8},2) | LOOKUP(B2+1,A1:A8,C1:C8) | MATCH(B3+1,A1:A8)
MATCH(B1,{9,3,2,1},-1) | INDEX(A1:C8,2,3) | INDEX(C1:C8,MATCH(B1+1,A1:A8)+1) | CHOOSE(1+(B1>B2),A1,A2)
SUM(OFFSET(A1,1,1,2,2)) | INDIRECT("B"&ROWS(A1:A3)) | ROW(A5)*COLUMN(C1)*COLUMNS(A1:B1)
VALUE(CONCATENATE(LEFT("123",2),RIGHT("456"),MID("789",2,1)))
LEN(TRIM(" a  b ")&UPPER("c")&LOWER("D")&SUBSTITUTE("aa","a","bc")) | DATE(2024,14,3)+TIME(1,2,3)
HOUR(0.7)+MINUTE(0.7)+SECOND(0.7001)
"""
ARRAYS = {
    "K1:L5": "=LINEST(B1:B8,A1:A8,TRUE,TRUE)",
    "K7:M11": "=LINEST(C1:C8,A1:B8,TRUE,TRUE)",
    "K13:L17": "=LINEST(B1:B8,A1:A8,FALSE,TRUE)",
    "K19:L19": "=LINEST(B1:B8)",
    "K21:K28": "=TREND(C1:C8,A1:B8)",
    "K30:M32": "=MMULT(MINVERSE(A1:C3),TRANSPOSE(A4:C6))",
    "K34:K34": "=SUM(IF(B1:B8>2,A1:A8,0)*C1:C8)",
    "K36:L38": "=A1:A3*B1:C1",
}
NOT_IN_EVERY_VERSION = {"XLOOKUP", "FORECAST.LINEAR", "SINGLE", "ANCHORARRAY"}


def recalculated(paths, folder):
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "calc", *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=600)
    return [read_book(folder / "calc" / path.name) for path in paths]


def random_formula(rng, depth):
    """Brackets are mostly left out, so that the order of operations decides."""
    if not depth:
        return rng.choice([f"{rng.choice('ABC')}{rng.randint(1, 8)}"] * 3 + [f"{rng.uniform(0.5, 3):.3f}", "D2"])
    a, b, c = (random_formula(rng, rng.randrange(depth)) for _ in range(3))
    top = rng.randint(1, 5)
    area = f"{rng.choice('AB')}{top}:{rng.choice('BCD')}{top + 3}"
    forms = [f"{a}{sign}{b}" for sign in "+-*/+-*/"]
    forms += [f"({a})", f"-{a}", f"({a})%", f"({a})^2", f"B{top}^{rng.choice(['-', ''])}C{top}^0.5*{a}"]
    forms += [f"{name}({a})" for name in ("SQRT", "LN", "ATAN", "ABS")]
    forms += [f"{name}({area},{a})" for name in ("SUM", "AVERAGE", "STDEV", "MAX", "MEDIAN", "SUMSQ")]
    # A blank that IFERROR hands on is a reference to LibreOffice and 0 to Excel, so it is made a number for both.
    return rng.choice([*forms, f"1*IF(B{top}+0.1>{a},{b},{c})", f"1*IFERROR({a},{b})", f"ROUND({a}*PI(),2)"])


def assert_follows(original, moved, calculated, cells, folder):
    """One trial of the original's graph, with the draws that move its inputs, gives the numbers of LibreOffice."""
    inputs = {
        f"x{number}": {"cells": str(area), "u": 1}
        for number, area in enumerate(areas_of(cell for cell in moved if cell not in original.formulas))
    }
    outputs = {f"y{number}": {"cells": str(area)} for number, area in enumerate(areas_of(cells))}
    study = mcuq.Study(workbook={"file": str(original.path)}, inputs=inputs, outputs=outputs, folder=folder)
    values = {}
    with np.errstate(all="ignore"):
        for node in ancestors(study.program.nodes):
            if isinstance(node.operation, Leaf):
                place = original.filled(original.area(inputs[node.operation.name]["cells"]))
                shifts = np.array([[moved[cell] - original.values[cell]] for cell in place])
                values[node.id] = shifts[study.program.sources[node.operation.name].index.position]
            else:
                args = [values[arg.id] for arg in node.args]
                values[node.id] = node.operation.evaluate(*args) if args else node.value
    wrong = {}
    for output in study.program.outputs:
        place = original.filled(original.area(outputs[output.name]["cells"]))
        for cell, ours in zip(place, values[output.node.id][:, 0], strict=True):
            theirs = calculated.values[cell]
            if np.isfinite(ours) if isinstance(theirs, Fault) else ours != approx(theirs, rel=1e-9, abs=1e-12):
                wrong[str(cell)] = (original.formulas[cell].text, ours, theirs)
    assert wrong == {}


def numeric_formulas(book):
    """Every formula is proven against its saved value on the way."""
    calculation = Calculation(book)
    return [cell for cell in book.formulas if isinstance(calculation.value(cell), float)]


def test_every_function_and_random_formulas(tmp_path):
    rng = random.Random(17)
    listed = [f"={text.strip()}" for line in OF_INPUTS.strip().split("\n") for text in line.split("|")]
    listed.insert(0, listed.pop(listed.index("=A1:A8*2")))  # it takes the cell of its own row
    cells = {"I1": listed, "J1": [f"={random_formula(rng, 4)}" for _ in range(400)], **ARRAYS}
    cells |= {"D1": [1.5, None, "note", 4, 7], "F1": ["part", "brass", "steel", "bronze"], "G1": ["load", 3, 1, 8]}
    cells |= {"Other!A1": "=S!B1*2", "Other!B1": 5, "Last!A1": "=S!C1"}
    paths = []
    for number in range(4):
        inputs = {f"{column}1": [rng.uniform(1, 4) for _ in range(8)] for column in "BC"}
        inputs["A1"] = [0.7 * row + rng.uniform(0.1, 0.6) for row in range(1, 9)]
        paths.append(
            write_book(
                tmp_path / f"book{number}.xlsx",
                cells | inputs,
                names={"rate": "0.25", "first": "S!$A$1:$A$3"},
                prepare=lambda book: book.active.add_table(Table(displayName="Runs", ref="F1:G4")),
            )
        )
    first, *others = recalculated(paths, tmp_path)
    written = read_book(paths[0])  # LibreOffice writes the formulas anew, so ours are given its values
    written.values = first.values
    used = {branch.value for cell in written.formulas for branch in written.tree(cell).walk() if branch.kind == "call"}
    assert {name for name in FUNCTIONS if name.isupper()} - used == NOT_IN_EVERY_VERSION
    numeric = numeric_formulas(written)
    assert {cell.row for cell in numeric if cell.column == 9} == set(range(1, len(listed) + 1))
    assert len(numeric) > len(listed) + 400
    for other in others:
        moved = {cell: other.values[cell] for cell in first.filled(first.area("S!A1:C8"))}
        assert_follows(written, moved, other, numeric, tmp_path)


@pytest.mark.filterwarnings("ignore:Unknown extension")
def test_real_workbooks_with_their_numbers_moved(tmp_path, shared):
    rng = random.Random(1)
    books = [read_book(path) for path in sorted((shared / "field" / "workbooks").glob("*.xlsx"))]
    moves = []
    for book in books:
        copy = load_workbook(book.path)
        numbers = {cell: x for cell, x in book.values.items() if isinstance(x, float) and cell not in book.formulas}
        # Whole numbers may be counts, degrees of freedom or parts of addresses.
        moves.append({cell: x * rng.uniform(0.999, 1.001) for cell, x in numbers.items() if x % 1 or x > 100})
        for cell, value in moves[-1].items():
            copy[cell.sheet].cell(cell.row, cell.column).value = value
        copy.save(tmp_path / book.path.name)
    calculated = recalculated([tmp_path / book.path.name for book in books], tmp_path)
    for book, moved, other in zip(books, moves, calculated, strict=True):
        assert_follows(book, moved, other, numeric_formulas(book), tmp_path)
