"""A study and its data, saved again as people save them, give the same JSON through `mcuq run`."""

import json
import math
import unicodedata

import openpyxl
import pytest

STUDY = """\
# Lüfter
format = 1
title = "Fan at 20 °C"

[data.runs]
file = "runs.csv"
keys = ["run"]

[inputs]
V = { column = "voltage", u = 0.3 }
T = { column = "T", u = 0.4 }
"Δé" = { value = 2.5, unit = "delta_degC", u = 0.3 }

[equations]
twice = "2 * V"
T_out = "T + Δé"
"""
ROWS = [["run", "voltage [V]", "T (°C)"], [1, 3.97, 21.5], [2, 4.5, -1.25]]
CSV = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
ASCII_NAMES = STUDY.replace("Δé", "rise")

STUDIES = {
    "plain": STUDY.encode(),
    **{encoding: STUDY.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "Windows code page": ASCII_NAMES.encode("cp1252"),
    "Notepad": STUDY.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": STUDY.replace("\n", "\r").encode(),
    "mixed line ends": STUDY.replace("\n", "\r\n", 4).encode(),
    "no last line end": STUDY.rstrip().encode(),
    "trailing blanks": (STUDY.replace("\n", "  \n") + "  \n\n").encode(),
    "comments": STUDY.replace("}\n", "}  # checked\n").encode(),
    "no-break spaces": STUDY.replace(" = ", "\xa0=\xa0").encode(),
    "code fence": f"```toml\n{STUDY}```\n".encode(),
    "accents stored apart": unicodedata.normalize("NFD", STUDY).encode(),
    "other scripts": STUDY.replace("Fan", "风扇 Вентилятор 🌀").encode(),
}
TABLES = {
    "BOM and CRLF": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": CSV.replace(",", "\t").encode("utf-16"),
    "Greek Excel": EUROPEAN.encode("cp1253"),
    "Polish Excel": ("Pomiary wentylatora, łódź;;\n;;\n" + EUROPEAN).encode("cp1250"),
    "padded": CSV.replace(",", " ,  ").encode(),
    "units row": CSV.replace(" [V],T (°C)", ",T\n,Volts,Deg C").encode(),
    "full-width brackets": CSV.replace("(°C)", "（℃）").encode(),
}
WORKBOOKS = {
    "plain": ROWS,
    "title": [["Fan tests"], [], *ROWS],
    "offset": [[], *([None, *row] for row in ROWS)],
    "numbers as text": [[str(cell) for cell in row] for row in ROWS],
    "empty row": [*ROWS[:2], [], ROWS[2]],
    "units row": [["run", "voltage", "T"], [None, "V", "°C"], *ROWS[1:]],
}


def run(command, folder, study=STUDIES["plain"], table=None, name="study.toml"):
    (folder / name).write_bytes(study)
    (folder / "runs.csv").write_bytes(table or CSV.encode())
    return command("run", folder / name, "--json", "--trials", 100, "--seed", 1, "--no-origin")


def assert_is_right(outcome):
    status, printed, problem = outcome
    assert status == 0, problem
    rows = json.loads(printed)["results"]
    assert [row["value"] for row in rows] == pytest.approx([7.94, 9, 24, 1.25])
    assert [row["linear"]["u"] for row in rows] == pytest.approx([0.6, 0.6, 0.5, 0.5])


@pytest.mark.parametrize("form", STUDIES)
def test_study_file(command, tmp_path, form):
    assert_is_right(run(command, tmp_path, STUDIES[form]))


@pytest.mark.parametrize("name", ["my study (2).toml", "μελέτη.toml", "STUDY.TOML", "study.toml.txt"])
def test_study_file_name(command, tmp_path, name):
    assert_is_right(run(command, tmp_path, name=name))


@pytest.mark.parametrize("form", TABLES)
def test_text_table(command, tmp_path, form):
    assert_is_right(run(command, tmp_path, table=TABLES[form]))


@pytest.mark.parametrize("form", WORKBOOKS)
def test_workbook(command, tmp_path, form):
    book = openpyxl.Workbook()
    for row in WORKBOOKS[form]:
        book.active.append(row)
    book.save(tmp_path / "runs.xlsx")
    assert_is_right(run(command, tmp_path, STUDY.replace("runs.csv", "runs.xlsx").encode()))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (STUDY.replace("format = 1", 'format = "1"').encode(), "without quotes"),
        (STUDY.replace("format = 1", "format = 2").encode(), "A newer mcuq"),
        (STUDY.replace('"voltage"', "“voltage”").encode(), "straight quotes"),
        (STUDY.replace('"Δé" =', "Δé =").encode(), "in quotes"),
        (STUDY.replace("2.5", "2,5").encode(), "decimal mark is a point"),
        (STUDY.replace("0.4", ".4").encode(), "a digit on each side"),
        (STUDY.replace("runs.csv", "C:\\data\\runs.csv").encode(), "forward slashes"),
        (ASCII_NAMES.replace("Fan", "风扇").encode("gbk"), "line 3 is not UTF-8"),
        (b"", "no inputs"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(command, tmp_path, study, message):
    status, printed, problem = run(command, tmp_path, study)
    assert (status, printed) == (2, "")
    assert message in problem


def test_a_header_in_c_is_never_read_as_coulombs(command, tmp_path):
    table = CSV.replace("°C", "C").encode()
    status, _, problem = run(command, tmp_path, table=table)
    assert status == 2
    assert '"degC" or "coulomb"' in problem
    outcome = run(command, tmp_path, STUDY.replace("u = 0.4", 'u = 0.4, unit = "degC"').encode(), table)
    assert_is_right(outcome)
    assert "unit_unread" in outcome[1]
    outcome = run(command, tmp_path, STUDY.replace("keys", 'units = { T = "degC" }\nkeys').encode(), table)
    assert_is_right(outcome)
    assert "unit_" not in json.dumps(json.loads(outcome[1])["warnings"])


FIELD = """
[data.runs]
file = "FOLDER/flow_results/{config}.csv"
transposed = true
names = ["re", "voltage [V]", "current [A]", "fill_time [s]", "", "", "", "", "", "", "", "", "", "", ""]
keys = ["config", "re"]
rename.re = { "Re = {n}" = "{n}" }

[data.times]
file = "FOLDER/repeat_readings/errorTime.csv"

[data.meters]
file = "FOLDER/repeat_readings/errorVI.csv"

[inputs]
t = { column = "fill_time", u = { repeats = "sample" } }
V = { column = "voltage", data = "runs", u = { repeats = "voltage", data = "meters" } }
I = { column = "current", data = "runs", u = { repeats = "current", data = "meters" } }

[equations]
W = "V * I"
"""


def test_an_experimenters_folder_is_read_as_it_stands(command, shared, tmp_path):
    folder = shared / "field" / "swirl"
    if not folder.is_dir():
        pytest.skip("../shared/field/swirl is absent")
    (tmp_path / "study.toml").write_text(FIELD.replace("FOLDER", folder.as_posix()))
    document = json.loads(command("run", tmp_path, "--json", "--trials", 100, "--no-origin")[1])
    u = {entry["name"]: entry["u"][0] for entry in document["inputs"]}
    assert [f"{u[name]:#.3g}" for name in "tVI"] == ["0.950", "0.111", "0.0131"]
    assert len(document["results"]) == 68
    lines = (folder / "flow_results" / "Axial.csv").read_text().splitlines()
    volts, amps = (float(line.split(",")[0]) for line in lines[1:3])
    (row,) = (row for row in document["results"] if row["key"] == {"config": "Axial", "re": 1100})
    assert row["value"] == pytest.approx(volts * amps)
    assert row["linear"]["u"] == pytest.approx(math.hypot(volts * u["I"], amps * u["V"]))
