"""Columns, cells, rows and keys."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from table_samples import HEADER, KEYS, ROWS, assert_is_sample, codes, joined, read

from mcuq.base.messages import StudyError
from mcuq.tables import DataSection, limits, read_table, table_from_frame

CSV = joined([HEADER, *ROWS])


def test_plain_table(tmp_path):
    table = pickle.loads(pickle.dumps(read(tmp_path, CSV)))
    table.numbers("voltage")[:] = 0
    assert_is_sample(table)
    assert (table.name, table.keys, len(table), table.files) == ("runs.csv", ("row",), 4, (tmp_path / "runs.csv",))
    assert table.columns == ("config", "re", "voltage", "t_wall")
    assert table.labels("row") == [1, 2, 3, 4]
    assert table.unit("re") is None
    assert table.understood == "UTF-8, commas, decimal point, header in row 1"


def test_plain_csv_imports_nothing_heavy(tmp_path):
    (tmp_path / "runs.csv").write_text(CSV)
    script = (
        "import pathlib, sys; from mcuq.tables import DataSection, read_table;"
        "read_table(DataSection(file='runs.csv'), pathlib.Path(sys.argv[1])).numbers('voltage');"
        "print({'pandas', 'openpyxl', 'charset_normalizer', 'pint'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True).strip() == "set()"


def test_every_setting_is_described():
    assert all(field.description for field in DataSection.model_fields.values())


def test_column_lookup(tmp_path):
    table = read(tmp_path, "t,T,Fill_Time,p [Pa],p [bar],x,x\n1,2,3,4,5,6,7\n")
    assert [table.numbers(name)[0] for name in ("t", "T", " fill time", "p [bar]")] == [1, 2, 3, 5]
    assert not table.has("q")
    for name, message in {
        "fil_time": 'runs.csv has no column "fil_time". Did you mean "Fill_Time"?',
        "p": 'Write one of "p [Pa]", "p [bar]"',
        "x": '2 columns called "x"',
    }.items():
        with pytest.raises(StudyError) as error:
            table.numbers(name)
        assert message in str(error.value)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("k (W/(m*K)),n [-]", {"k": "W/(m*K)", "n": "1"}),
        ("T (in),T (out)", {"T (in)": None, "T (out)": None}),
        ("T (A),T (B)", {"T (A)": None, "T (B)": None}),
        ("T (inlet) [K],d (in)", {"T (inlet)": "K", "d": "in"}),
        ("T,u(T)", {"T": None, "u(T)": None}),
        ("u(m/s),ln(m)", {"u": "m/s", "ln(m)": None}),
        ("x[1],x[2]", {"x[1]": None, "x[2]": None}),
        ("k (W/mK),y", {"k": "W/mK", "y": None}),
        ("Re,100", {"Re": None, "100": None}),
    ],
)
def test_units_in_headers(tmp_path, header, expected):
    table = read(tmp_path, f"{header}\n1,2\n3,4\n")
    assert {name: table.unit(name) for name in table.columns} == expected


@pytest.mark.parametrize(
    ("header", "units", "expected"),
    [
        ("Time [s]", {"time": "second"}, []),
        ("Time [Sek.]", {"time": "s"}, []),
        ("Time [ms]", {"time": "s"}, ["unit_overridden"]),
        ("TIME [S]", {}, ["unit_case"]),
        ("Time [S]", {}, ["unit_case"]),
        ("TIME [S]", {"time": "s"}, []),
        ("T (C)", {}, ["unit_unread"]),
        ("T (C)", {"T": "degC"}, []),
        ("t", {}, ["column_case"]),
    ],
)
def test_doubtful_header_is_reported(tmp_path, header, units, expected):
    assert codes(read(tmp_path, f"{header}\n1\n", used=["time", "T"], units=units)) == expected


def test_units_row_that_holds_a_number(tmp_path):
    content = "Re,t\n1,s\n1100,2\n"
    with pytest.raises(StudyError, match="set header or first_row"):
        read(tmp_path, content).numbers("t")
    table = read(tmp_path, content, first_row=3)
    assert (len(table), table.unit("Re"), table.unit("t")) == (1, "1", "s")


def test_header_and_units_row_disagree(tmp_path):
    with pytest.raises(StudyError, match='"mm" by its header, but in "m" by the row of units'):
        read(tmp_path, "d [mm],t\nm,s\n1,2\n").unit("d")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1100 1100.0 1.5 -2", [1100, 1100, 1.5, -2]),
        ("007 8", ["007", "8"]),
        ("1 a", ["1", "a"]),
        ("12345678901234567891 2", [12345678901234567891, 2]),
        ("NA nan", ["NA", "nan"]),
        ("1,5 2", [1.5, 2]),
        ("3  4", [3, "", 4]),
    ],
)
def test_labels(tmp_path, cells, expected):
    content = "x;label\n" + "".join(f"1;{cell}\n" for cell in cells.split(" "))
    assert repr(read(tmp_path, content).labels("label")) == repr(expected)


@pytest.mark.parametrize(
    "cell",
    ["", "n/a", "NaN", "inf", "1e999", "#DIV/0!", "about 3", "<0.1", "1_000", "10²", "1.2.3", "3 mV", "5%", "1 2"],
)
def test_bad_cell_is_named(tmp_path, cell):
    table = read(tmp_path, CSV.replace("8.93", cell))
    with pytest.raises(StudyError, match=r'runs\.csv, row 4, column "voltage"'):
        table.numbers("voltage")
    assert len(table.numbers("t_wall")) == 4


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n114,61\n114\n113,5\n", [114.61, 114, 113.5]),
        ("x,y\n114,61\n113,5\n", [114, 113]),
        ("x;y\n1,234;0,5\n", [1.234]),
        ("x;y\n1.234;0.5\n", [1.234]),
        ("x\ty\n1.234\t5\n", [1.234]),
        ("x;y\n1,234;1\n1,234,567;2\n", [1234, 1234567]),
        ("x y\n1.0D+02 2\n", [100]),
        ("a, b;x\n1,5;2,5\n", [2.5]),
        ("x,list\n1,4;5;6\n2,7;8;9\n", [1, 2]),
        ("x,y\n1,2,\n3,4\n5,6\n", [1, 3, 5]),
        ("Report\n\nx\n1\n2\n", [1, 2]),
        ("Operator,A\nRate,1000\nt,x\n1,2\n3,4\n", [2, 4]),
        ('x,note\n1,"two, or\nthree"\n2,12" pipe\n', [1, 2]),
    ],
)
def test_numbers(tmp_path, content, expected):
    assert read(tmp_path, content, used=["x"]).numbers("x").tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\n1,234\n2,345\n", "ambiguous"),
        ("x;y\n1.234;5\n", "ambiguous"),
        ("x;y\n1,234;0.5\n", "ambiguous"),
        ("x;y\n1,234;1\n0.5;2\n", "ambiguous"),
        ("x;y\n1,5;1\n2.5;2\n", "mixes decimal marks"),
        ("x, mm\n20,5\n21,5\n", "two cells, or one number"),
        ("x,y,z\n1,2,3\n1,5,2,3\n4,5,6\n", "row 3 has 4 cells, but the header has 3"),
        ("x,y,z\n1,5,2,5,3,5\n2,5,3,5,4,5\n", "row 2 has 6 cells, but the header has 3"),
        ("x,y,note\n1,2,\n1,5,2,\n4,5,\n", "row 3 has 4 cells, but the header has 3"),
        ("x,y,\n1,2,\n1,5,2,\n4,5,\n", "row 3 has 4 cells, but the header has 3"),
        ("x,y,z,\n1,2,3,\n1,3,\n4,5,6,\n", "row 3 has 3 cells, but the header has 4"),
        ("x y z\n1 2 3\n4 6\n7 8 9\n", "row 3 has 2 cells"),
        ("run,x\n1,s\n2,3\n3,4\n", "row 2"),
        ("y,x\nn/a,N\n2,3\n", "row 2"),
        ("x,y,z\n1,2,3\n1,3\n4,5,6\n", "row 3 has 2 cells"),
        ('x,y,note\n1,2,ok\n3,4,"\n5,6,"\n7,8,ok\n', "row 3: a quotation mark"),
        ('x,note\n1,"ok\n2,ok\n', "row 2: a quotation mark"),
        ("x,y\noops,n/a\n1,2\n3,4\n", "row 2"),
        ("x,y\nn/a,n/a\n1,2\n", "row 2"),
        ("x,y\n5%,1\n", "is a percentage"),
        ("x [%],y\n5%,1\n0.07,2\n", "among percentages"),
        ("1,2\n3,4\n", "has no header"),
        ("", "is empty"),
        ("x,y\n", "no rows of data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old xls"),
        (bytes(range(256)) * 4, "neither text nor"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(StudyError, match=message):
        read(tmp_path, content).numbers("x")


def test_decimal_setting_does_not_misread_the_other_mark(tmp_path):
    assert read(tmp_path, "x, mm\n20,5\n", decimal=",").numbers("x, mm").tolist() == [20.5]
    with pytest.raises(StudyError, match='not a number when decimal = ","'):
        read(tmp_path, "x;y\n3.97;1\n", decimal=",").numbers("x")


def test_only_rows_that_lack_a_used_reading_are_dropped(tmp_path):
    content = "x,y,z\n1,,5\n2,20,\n3,-999.0,6\n4,OVER,7\n5,50,8\n"
    table = read(tmp_path, content, used=["x", "y", "other"], drop_missing=True, missing=[-999, "OVER"])
    assert table.numbers("y").tolist() == [20, 50]
    assert table.labels("row") == [2, 5]
    assert [notice.message for notice in table.notices] == [
        "3 of 5 rows left out for want of a reading of y: runs.csv, rows 2, 4, 5."
    ]


def test_a_typing_slip_is_not_dropped_as_missing(tmp_path):
    with pytest.raises(StudyError, match=r'"2\.\.5" is not a number'):
        read(tmp_path, "x,y\n1,1\n2,2..5\n", used=["y"], drop_missing=True).numbers("y")


@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        ({"where": {"config": "swirl"}}, [3, 4]),
        ({"where": {"config": ["axial", "swirl"], "re": 1100.0}}, [1, 3]),
        ({"exclude": {"config": "axial", "re": 1400}}, [1, 3, 4]),
        ({"exclude": [{"row": 1}, {"voltage": 12.9}]}, [2, 3]),
    ],
)
def test_filters_keep_row_numbers(tmp_path, settings, rows):
    table = read(tmp_path, CSV, **settings)
    assert table.labels("row") == rows
    assert table.numbers("voltage").tolist() == [float(ROWS[row - 1][2]) for row in rows]


def test_range_of_rows(tmp_path):
    assert read(tmp_path, CSV, first_row=3, last_row=4).numbers("voltage").tolist() == [4.875, 8.93]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"where": {"config": "axail"}}, 'Did you mean "axial"'),
        ({"where": {"config": "axial", "row": 3}}, "No row of runs.csv is left"),
        ({"exclude": {"config": "axial", "row": 3}}, "exclude: no row"),
        ({"keys": ["config"]}, "rows 2, 3 have the same key: config = 'axial'"),
        ({"keys": ["re", "RE"]}, "one column twice"),
        ({"keys": ["day"]}, 'no column "day"'),
        ({"units": {"volts": "V"}}, 'no column "volts"'),
        ({"names": ["a", "b"]}, "names has 2 entries, but runs.csv has 4 columns"),
        ({"header": 9}, "row 9 of runs.csv is empty"),
        ({"sheet": "a"}, "has no sheets"),
    ],
)
def test_bad_settings(tmp_path, settings, message):
    with pytest.raises(StudyError, match=message):
        read(tmp_path, CSV, **settings)


def test_equal_numbers_are_one_key(tmp_path):
    with pytest.raises(StudyError, match="rows 2, 3 have the same key"):
        read(tmp_path, "re,x\n1100,1\n1100.0,2\n", keys=["re"])


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        ("x\n1.5\n2.5\n4.25\n8.25\n", {}, ["summary_rows"]),
        ("x\n1\n2\n6\n3\n", {}, ["summary_rows"]),
        ("x\n1\n2\n6\n3\n", {"footer": 0}, []),
        ("n,x\na,1\nSubtotal,1\nb,7\n", {}, ["summary_rows"]),
        ("n,x\na,1\nTotal,1\n", {"exclude": {"n": "Total"}}, []),
        ("n,x\nmin,1\nmax,2\nmin,3\nmax,9\n", {}, []),
        ("n,x\na,1\n# b,2\n", {}, ["commented_rows"]),
        ("n,x\na,1\n,2\n", {"where": {"n": "a"}}, ["empty_label"]),
        ("n,x\na,1\n", {"rename": {"n": {"b": "c"}}}, ["unused_rename"]),
        ("a,b\n1,2\n\nn,x\n3,4\n", {"keys": ["n"]}, ["rows_above_header"]),
    ],
)
def test_doubtful_rows_are_reported(tmp_path, content, settings, expected):
    assert codes(read(tmp_path, content, **settings)) == expected


def test_frame():
    frame = pd.DataFrame(ROWS, columns=HEADER).astype({"re": "Int64", "voltage [V]": float, "t_wall [degC]": float})
    for indexed in (frame, frame.set_index(KEYS)):
        assert_is_sample(table_from_frame(indexed, DataSection(keys=KEYS, file="runs.csv", header=3), "runs"))


@pytest.mark.parametrize("absent", [None, np.nan, pd.NA])
def test_frame_with_a_gap(absent):
    frame = pd.DataFrame({"x": [0.1 + 0.2, absent], "day": pd.to_datetime(["2024-05-01", None])})
    with pytest.raises(StudyError, match='runs, row 2, column "x": the cell is empty'):
        table_from_frame(frame, DataSection(), "runs").numbers("x")
    table = table_from_frame(frame, DataSection(drop_missing=True), "runs", ["x"])
    assert (table.numbers("x").tolist(), table.labels("day")) == ([0.1 + 0.2], ["2024-05-01"])


def test_limits(tmp_path):
    with pytest.raises(StudyError, match="more than 10,485,760 rows"):
        read(tmp_path, "x\n" + "1\n" * limits.ROWS)
    with pytest.raises(StudyError, match="more than 16,384 columns"):
        read(tmp_path, "x," * limits.COLUMNS + "x\n1,2\n")
    with (tmp_path / "runs.csv").open("wb") as file:
        file.truncate(limits.BYTES + 1)
    with pytest.raises(StudyError, match="more than 1,000,000,000 bytes"):
        read_table(DataSection(file="runs.csv"), tmp_path)


def test_fill_stands_for_empty_cells_only(tmp_path):
    content = "mode;x;bias\nhot;1,5;0,25\n;2,5;\nhot;3,5;\ncold;4,5;n/a\n"
    table = read(tmp_path, content, fill={"bias": 0.125, "mode": "neither"}, where={"mode": "hot"})
    assert (table.numbers("bias").tolist(), table.notices) == ([0.25, 0.125], ())
    with pytest.raises(StudyError, match=r"row 5.*is not a reading"):
        read(tmp_path, content, fill={"bias": 0}).numbers("bias")
    with pytest.raises(StudyError, match='no column "bais"'):
        read(tmp_path, content, fill={"bais": 0})


def test_a_row_of_labels_and_one_reading_is_no_header(tmp_path):
    content = "p,1,run\n0.5,a,b\n1.5,,a\n2.5,7,5\n"
    with pytest.raises(StudyError, match="set header"):
        read(tmp_path, content)
    assert read(tmp_path, content, used=["p"]).numbers("p").tolist() == [0.5, 1.5, 2.5]
