"""Every way of saving one table gives that table, or a message with the setting that does."""

import unicodedata

import pytest
from table_samples import HEADER, KEYS, ROWS, assert_is_sample, changed, codes, joined, read, read_book, workbook

from mcuq.base.messages import StudyError
from mcuq.tables import DataSection, decode_text, read_table

TABLE = [HEADER, *ROWS]
CSV = joined(TABLE)
BARE = ["config", "re", "voltage", "t_wall"]
EMPTY = [""] * 4
COMMAS = changed(lambda cell: cell.replace(".", ","))
WIDE = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}


def grouped(cell, thousands, decimal):
    return f"{float(cell):,.10g}".translate({ord(","): thousands, ord("."): decimal})


LAYOUTS = {
    "plain": TABLE,
    "title": [["Fan tests", "", "", ""], EMPTY, *TABLE],
    "title with no gap": [["Fan tests, May"], *TABLE],
    "export details": [["# Exported: 2016-02-01"], ["# Source: logger"], *TABLE],
    "details with numbers": [["Rate", "1000"], ["Operator", "A"], ["Channels", "2"], *TABLE],
    "group names": [["Run", "", "Readings", ""], *TABLE],
    "repeated group names": [["Run", "Run", "Readings", "Readings"], *TABLE],
    "units row": [BARE, ["", "-", "V", "°C"], *ROWS],
    "units row in brackets": [BARE, ["[-]", "[-]", "[V]", "[degC]"], *ROWS],
    "units twice": [HEADER, ["", "-", "V", "-"], *ROWS],
    "round brackets": [["config", "re", "voltage (V)", "t_wall(°C)"], *ROWS],
    "full-width brackets": [["config", "re", "voltage［V］", "t_wall （°C）"], *ROWS],
    "padded headers": [[f"  {name}\xa0" for name in HEADER], *ROWS],
    "header case": [["Config", "RE", "Voltage [V]", "T_WALL [degC]"], *ROWS],
    "header words": [["Config", "Re", "Voltage [V]", "T Wall [degC]"], *ROWS],
    "empty rows": [HEADER, EMPTY, *ROWS[:2], [], *ROWS[2:], EMPTY, EMPTY],
    "repeated header": [HEADER, *ROWS[:2], HEADER, *ROWS[2:]],
    "offset": [[], *(["", *row] for row in TABLE)],
    "trailing column": [[*row, ""] for row in TABLE],
    "index column": [["", *HEADER], *([str(index), *row] for index, row in enumerate(ROWS))],
    "reversed columns": [row[::-1] for row in TABLE],
    "remarks": [[*HEADER, "Remarks"], [*ROWS[0], "noisy"], *([*row, ""] for row in ROWS[1:])],
    "padded values": changed(lambda cell: f" {cell} ", range(4)),
    "exponents": changed(lambda cell: f"{float(cell):.6E}"),
    "whole numbers with a point": changed(lambda cell: cell + ".0", [1]),
    "full-width digits": changed(lambda cell: cell.translate(WIDE)),
    "minus sign": changed(lambda cell: cell.replace("-", "−")),
    "units in cells": changed(lambda cell: cell + " V", [2]),
    "decimal comma": COMMAS,
    "spaces between thousands": changed(lambda cell: grouped(cell, "\xa0", ",")),
    "apostrophes between thousands": changed(lambda cell: grouped(cell, "'", ".")),
    "commas between thousands": changed(lambda cell: grouped(cell, ",", "."), [3]),
    "points between thousands": changed(lambda cell: grouped(cell, ".", ","), [2, 3]),
}
FILES = {
    **{encoding: CSV.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "degree sign in a code page": CSV.replace("degC", "°C").encode("cp1253"),
    "Excel's Unicode text": joined(TABLE, "\t", "\r\n").encode("utf-16"),
    "CRLF": joined(TABLE, end="\r\n"),
    "CR": joined(TABLE, end="\r"),
    "mixed line ends": CSV.replace("\n", "\r\n", 2),
    "no last line end": CSV.rstrip(),
    "blank lines": CSV.replace("\n", "\n   \n", 2) + "\n\n",
    "DOS end mark": CSV + "\x1a",
    "code fence": f"```csv\n{CSV}```\n",
    "sep line": "sep=;\n" + joined(TABLE, ";"),
    "bars": joined(TABLE, "|"),
    "blanks": joined(TABLE, "   "),
    "numpy header": "# " + joined(TABLE, " "),
    "space after the comma": joined(TABLE, ", "),
    "all quoted": joined([[f'"{cell}"' for cell in row] for row in TABLE], ", "),
    "NUL and colour codes": CSV.replace("axial", "\x1b[31maxial\x1b[0m\0", 1),
}


def quoted(rows, delimiter):
    return joined([[f'"{cell}"' if delimiter in cell else cell for cell in row] for row in rows], delimiter)


def native(cell):
    try:
        return float(cell) if cell.isascii() else cell
    except ValueError:
        return cell or None


@pytest.mark.parametrize("keys", [KEYS, None], ids=["keys", "no keys"])
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("form", LAYOUTS)
def test_layout_in_a_text_file(tmp_path, form, delimiter, keys):
    assert_is_sample(read(tmp_path, quoted(LAYOUTS[form], delimiter), keys=keys))


@pytest.mark.parametrize("store", [native, str], ids=["numbers", "text"])
@pytest.mark.parametrize("form", LAYOUTS)
def test_layout_in_a_workbook(tmp_path, form, store):
    rows = [[store(cell) for cell in row] for row in LAYOUTS[form]]
    assert_is_sample(read_book(tmp_path, workbook(data=rows), keys=KEYS))


@pytest.mark.parametrize("form", ["plain", "units row", "decimal comma", "offset"])
def test_one_column_per_run(tmp_path, form):
    turned = [["Fan tests"], *zip(*filter(None, LAYOUTS[form]), strict=True)]
    assert_is_sample(read(tmp_path, joined(turned, ";"), keys=KEYS, transposed=True))


@pytest.mark.parametrize("form", FILES)
def test_saved_text(tmp_path, form):
    assert_is_sample(read(tmp_path, FILES[form], keys=KEYS))


@pytest.mark.parametrize("file", ["my data (2) [old]/runs.csv", "δεδομένα/运行.CSV", "logger.xls", "a{b}.txt"])
def test_file_name(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(CSV)
    for written in (file, file.replace("/", "\\")):
        assert_is_sample(read_table(DataSection(file=written), tmp_path))


SETTLED = {
    "thousands commas": (quoted(changed(lambda c: grouped(c, ",", ".")), ","), 'decimal = "."', {"decimal": "."}),
    "thousands points": (joined(changed(lambda c: grouped(c, ".", ",")), ";"), 'decimal = ","', {"decimal": ","}),
    "total": (CSV + "Total,5000,30.675,1303.1\n", "footer = 1", {"footer": 1}),
    "statistics": (CSV + "\nMean,1250,7.7,325.8\nSt. dev.,173,4.1,606\n", "footer = 2", {"footer": 2}),
    "note": (CSV + "\nMeasured in May\nChecked\n", "footer = 2", {"footer": 2}),
    "comment": (CSV.replace("swirl", "# new fan\nswirl", 1), 'comment = "#"', {"comment": "#"}),
    "no header": (joined(ROWS), r"names = \[", {"names": HEADER}),
    "short rows": (joined([[*HEADER, "Remarks"], *ROWS]), "ragged = true", {"ragged": True}),
    "labels once": (CSV.replace("axial,14", ",14").replace("swirl,14", ",14"), "fill_down", {"fill_down": ["config"]}),
    "units only in cells": (
        joined(changed(lambda cell: cell + " V", [2])).replace(" [V]", ""),
        'units = { "voltage" = "V" }',
        {"units": {"voltage": "V"}},
    ),
}


@pytest.mark.parametrize("form", SETTLED)
def test_message_names_the_setting_that_settles_it(tmp_path, form):
    content, message, setting = SETTLED[form]
    with pytest.raises(StudyError, match=message):
        read(tmp_path, content, keys=KEYS).numbers("voltage")
    assert_is_sample(read(tmp_path, content, keys=KEYS, **setting))


WORDS = {
    "cp1252": "Söbâ",
    "cp1250": "mały",
    "cp1253": "αξονική",
    "cp1251": "осевой",
    "gbk": "轴向",
    "cp932": "表面",
    "cp949": "축방향",
}


@pytest.mark.parametrize(("encoding", "word"), WORDS.items())
def test_code_page_is_asked_for_only_where_it_shows(tmp_path, encoding, word):
    content = CSV.replace("axial", word).encode(encoding)
    table = read(tmp_path, content)
    assert table.numbers("voltage")[0] == 3.97
    with pytest.raises(StudyError, match=f'row 2.*set encoding.*"{encoding}" [^;]* gives "{word}"'):
        table.labels("config")
    assert read(tmp_path, content, encoding=encoding).labels("config")[0] == word


@pytest.mark.parametrize(("encoding", "word"), WORDS.items())
def test_a_name_in_the_study_tells_the_code_page(tmp_path, encoding, word):
    table = read(tmp_path, CSV.replace("voltage", word).encode(encoding), used=[word])
    assert table.numbers(word)[0] == 3.97


def test_unit_in_an_unknown_code_page(tmp_path):
    assert read(tmp_path, "V [m³],d [µm]\n1,2\n".encode("cp1252")).unit("V") == "m³"
    greek = "R [Ω],x\n1,2\n".encode("cp1253")
    with pytest.raises(StudyError, match="depends on the encoding"):
        read(tmp_path, greek).unit("R")
    assert read(tmp_path, greek, encoding="cp1253").unit("R") == "Ω"


def test_stray_byte_spoils_only_its_cell(tmp_path):
    table = read(tmp_path, "name,T [°C],d [µm]\nDe".encode() + b"\xeb,1,2\n")
    assert table.unit("T") == "°C"
    with pytest.raises(StudyError, match="mixes encodings: line 2"):
        table.labels("name")


@pytest.mark.parametrize("label", ["Söbâ", "Мари", "表面", "👩\u200d🔬", "5 ℃, № 58", "<b>x</b>", "**x**", "=1+1"])
def test_labels_keep_their_text(tmp_path, label):
    content = f'name,x\n"{label}",1\n"{unicodedata.normalize("NFD", label)}",2\n'
    assert read(tmp_path, content).labels("name") == [label, label]


def test_line_break_and_tab_in_a_label_are_spaces(tmp_path):
    assert read(tmp_path, 'name,x\n"a\nb",1\nc\td,2\ne,3\n').labels("name") == ["a b", "c d", "e"]


@pytest.mark.parametrize("slip", ["Axial", "axial.", "axial".translate(WIDE)])
def test_slip_in_a_key_is_reported(tmp_path, slip):
    assert codes(read(tmp_path, CSV.replace("axial", slip, 1), keys=KEYS)) == ["similar_labels"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_study_text(encoding):
    text = '# für den Lüfter\r\nunit = "°C"  # Zulauf, gekühlt\r\n'
    assert decode_text(text.encode(encoding)) == text


def test_study_text_in_an_unknown_code_page():
    raw = 'format = 1\ntitle = "Ανεμιστήρας"\n'.encode("cp1253")
    with pytest.raises(StudyError, match="line 2 is not UTF-8"):
        decode_text(raw)
    assert "Ανεμιστήρας" in decode_text(raw, "cp1253")
    with pytest.raises(StudyError, match='"greek-ish" is unknown'):
        decode_text(raw, "greek-ish")
