"""A long file is read by column. It must give just what the same file gives line by line. The logs are synthetic."""

import random

import numpy as np
import pandas as pd
import pytest
from table_samples import read

from mcuq.base.messages import StudyError
from mcuq.tables import DataSection, lines, long_text, reading, table_from_frame
from mcuq.tables.decimals import decimal_values, number_form
from mcuq.tables.forms import by_form
from mcuq.tables.stores import Coded
from mcuq.tables.text_cells import TextCells
from mcuq.tables.workbook import native_cell

ROWS = 200
HEAD_LINES = 40  # fewer than in use, so that short logs will do
NAMES = ["t", "run", "a", "b", "note"]
NUMBER_FORMS = ["{:.3f}", "{:.1f}", "{:+.5E}", "{!r}", "{:.0f}", "{:9.2f}", "{:g}"]
BAD_CELLS = [
    *["", " ", "n/a", "NaN", "inf", "1e999", "OVER", "<0.5", "#DIV/0!", "-999", "-999.0", "9.9E+37", "65535", "007"],
    *["1,234", "1.234", "0,5", "0.125", "1.234,5", "1 234", "3 V", "5%", ".5", "5.", "+4", "−2", "１２", "1_0", "\xa0"],
    *['"1.5"', '" 2 "', '"a,b;c"', '"x""y"', '5"', '"open', '"two\nlines"', "\x1b[0m", "a\tb", "Total", "Mean", "µ"],
    *["2024-02-30 10:00:00", "10:00", "# x", "(3)", "x" * 1100, '""', "1.5D+03", "12345678901234567890123.5"],
]


def random_log(rng):
    """The bytes of a log with a few faults deep in it, and the settings to read it with."""
    delimiter = rng.choice([",", ",", ";", "\t", " "])
    forms = rng.choices(NUMBER_FORMS, k=2)
    scale = rng.choice([1, 1, 1000, 1e-9])
    mark = rng.choice(".,") if delimiter in ";\t" else "."
    stamp = rng.choice(["2024-05-01T10:{:02}:{:02}", '"13/05/2024 10:{:02}:{:02}"', "10:{:02}:{:02}", "{}{:02}"])
    note = rng.choice(["", "ok", "1"])
    header = ["t", "run", "a [V]", rng.choice(["b", "b (°C)"]), rng.choice(["note", "note", ""])]
    rows = [
        [
            stamp.format(*divmod(row, 60)),
            rng.choice(["A{}", "{}"]).format(row // 70) if note == "1" else str(row // 70),
            *(form.format(rng.gauss(5, 3) * scale).replace(".", mark) for form in forms),
            note,
        ]
        for row in range(ROWS)
    ]
    for _ in range(rng.choice([0, 1, 1, 2, 4])):
        at = rng.choice([rng.randrange(75, 160), rng.randrange(75, 160), rng.randrange(ROWS), -1])
        row = rows[at]
        if rng.random() < 0.6:
            row[rng.randrange(len(row))] = rng.choice(BAD_CELLS)
        else:
            faults = [row[:-1], row[:2], [*row, "7"], [*row, ""], header, [""], [""] * 5, ["# 1", *row[1:]]]
            rows[at] = list(rng.choice([*faults, ["Total", *row[1:]], ["", "", "", "", "5"], ["End of log"]])) or [""]
    above = rng.choice([[], [], [["Rig 4"], [""]], [['"Rig\nfour"']]])
    units = rng.choice([[], [], [["", "", "V", "", ""]]])
    padding = rng.choice(["", "", " "])
    end = rng.choice(["\n", "\n", "\r\n", "\r\r\n"])
    text = end.join((delimiter + padding).join(row) for row in [*above, header, *units, *rows]) + rng.choice([end, ""])
    choices = [
        {"comment": "#"},
        {"ragged": True},
        {"footer": rng.choice([0, 1, 60])},
        {"last_row": 130},
        {"first_row": 30},
        {"missing": [-999, "OVER", "A1"], "drop_missing": True},
        {"decimal": mark},
        {"keys": ["run", "t"]},
        {"where": {"run": [1, 2]}},
        {"fill_down": ["a"], "fill": {"b": 0}},
        {"rename": {"run": {"2": "two"}}},
        {"names": ["t", "run", "a", "b", ""], "header": len(above) + 1},
    ]
    settings = {key: value for choice in rng.sample(choices, rng.randrange(4)) for key, value in choice.items()}
    return text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]), "replace"), settings


def attempt(action, *arguments):
    try:
        result = action(*arguments)
    except StudyError as error:
        return str(error)
    return result.tolist() if isinstance(result, np.ndarray) else result


def all_of(table):
    """All that a table gives, in a form that compares NaN and the sign of zero too."""
    if isinstance(table, str):
        return table
    contents = [
        (header, texts.tolist(), np.ascontiguousarray(values).tobytes(), *rest)
        for _, header, texts, values, *rest in table.contents
    ]
    columns = [attempt(action, name) for name in NAMES for action in (table.numbers, table.labels, table.unit)]
    return contents, columns, table.notices, table.description, [table.place(row) for row in range(len(table))]


def is_read_by_column(table):
    return any(isinstance(piece.store, TextCells) for column in table.all_columns for piece in column.pieces)


def both_ways(tmp_path, monkeypatch, content, settings):
    monkeypatch.setattr(long_text, "_HEAD_LINES", HEAD_LINES)
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 2000)
    tables = []
    for least_bytes in (0, 10**9):
        monkeypatch.setattr(long_text, "LEAST_BYTES", least_bytes)
        tables.append(attempt(lambda: read(tmp_path, content, ["t", "a", "b"], **settings)))
    return tables


@pytest.mark.parametrize("seed", range(4))
def test_by_column_and_line_by_line_agree(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    by_column = 0
    for _ in range(20):
        content, settings = random_log(rng)
        fast, plain = both_ways(tmp_path, monkeypatch, content, settings)
        assert all_of(fast) == all_of(plain), settings
        by_column += not isinstance(fast, str) and is_read_by_column(fast)
    assert by_column >= 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1.5,2.5", "row 15002 has 2 cells"),
        ("1,1,5,2.5", "row 15002 has 4 cells"),
        ("1,OVER,2.5", 'row 15002, column "a": "OVER" is not a number'),
        ("1,9.9E+37,2.5", "row 15002.*overload"),
        ('1,"1,5",2.5', "mixes decimal marks"),
    ],
)
def test_a_fault_deep_in_a_long_log_is_named_by_its_line(tmp_path, line, message):
    rows = [f"{row},{row % 7}.25,2.5" for row in range(20_000)]
    rows[15_000] = line
    with pytest.raises(StudyError, match=message):
        read(tmp_path, "t,a,b\n" + "\n".join(rows), ["a"]).numbers("a")


@pytest.mark.parametrize("fault", ["", '"2024-05-01 11:00:00",7,"NAN",1', '"2024-05-01 11:00:00",7,2', "TOA5"])
def test_an_instruments_file_by_column(tmp_path, monkeypatch, fault):
    head = '"TOA5","mast","CR1000","12"\n"t","run","a","b"\n"TS","RN","Deg C","V"\n"","","Avg","Smp"'
    rows = [f'"2024-05-01 10:{row // 60:02}:{row % 60:02}",{row},{row % 9}.5,12.{row}' for row in range(ROWS)]
    rows[100] = head if fault == "TOA5" else fault or rows[100]
    fast, plain = both_ways(tmp_path, monkeypatch, "\n".join([head, *rows]), {})
    assert all_of(fast) == all_of(plain)
    assert fault or is_read_by_column(fast)


def test_numbers_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(1)
    numbers = (rng.normal(size=4000) * 10.0 ** rng.integers(-30, 30, 4000)).tolist()
    texts = [form.format(number) for number in numbers for form in ("{!r}", "{:.6f}", "{:.14e}", "{:.18e}")]
    texts += [str(2**53 + odd) for odd in range(1, 200, 2)]  # midway between two doubles
    texts += ["-0.0", "1e-400", "0.1e999"]
    values = np.full(len(texts), np.nan)
    for form in by_form(np.array(texts, dtype=bytes)):
        values[form.rows] = decimal_values(form, number_form(form.text))
    assert values.tobytes() == np.array([float(text) for text in texts]).tobytes()


def test_a_frame_by_column_is_the_frame_cell_by_cell(monkeypatch):
    stamps = pd.to_datetime(["2024-05-01", "2024-05-01 10:00:00.25", None, "2024-05-02 00:00:01"], format="ISO8601")
    frame = pd.DataFrame(
        {
            "t": stamps,
            "run": ["A", " A", None, "7"],
            "a": [0.1 + 0.2, -0.0, np.nan, np.inf],
            "b": np.array([1, -999, 3, 2**60]),
            "note": np.array([0.1, 2, 3, 4], dtype=np.float32),
            "zoned": stamps.tz_localize("UTC"),
            "fine": stamps.as_unit("ns") + pd.Timedelta(1, "ns"),
            "span": stamps - stamps[0],
            "flag": [True, False, True, True],
            "mixed": [1, 1.0, True, "1"],
            "gappy": pd.array([1, None, 3, 4], dtype="Int64"),
            "kind": pd.Categorical(["x", "y", "x", None]),
        }
    )
    section = DataSection(missing=[-999], drop_missing=True)
    by_column = table_from_frame(frame, section, "frame", ["t", "b"])

    def cell_by_cell(series):
        values = [value.item() if isinstance(value, np.number | np.bool_) else value for value in series]
        return Coded.listing(["" if pd.isna(value) else native_cell(value) for value in values])

    monkeypatch.setattr(reading, "series_cells", cell_by_cell)
    assert all_of(by_column) == all_of(table_from_frame(frame, section, "frame", ["t", "b"]))
