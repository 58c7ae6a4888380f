"""Generated files give a table or a StudyError, and never another number than the one written."""

import csv
import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_samples import read, read_book, workbook

from mcuq.base.messages import StudyError
from mcuq.tables import decode_text

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
PIECES = [
    "x",
    "y",
    "row",
    "1",
    "2.5",
    "1,234",
    "-",
    "",
    "",
    " ",
    '"',
    "#",
    "V",
    "5%",
    "1e999",
    "[m]",
    "x (s)",
    "Total",
    "é",
]
cells = st.sampled_from(PIECES) | st.text(max_size=4) | st.text("0123456789.,e-+ '%", max_size=7)
grids = st.lists(st.lists(cells, max_size=4), max_size=7) | st.integers(1, 4).flatmap(
    lambda width: st.lists(st.lists(cells, min_size=width, max_size=width), max_size=7)
)
names = st.sampled_from(["x", "y", "row", ""])
positions = st.integers(1, 5)
sections = st.dictionaries(st.integers(0, 2), st.one_of([
    st.tuples(st.just(key), values) for key, values in {
        "keys": st.lists(names, max_size=2),
        "names": st.lists(names, max_size=4),
        "units": st.dictionaries(names, cells, max_size=1),
        "where": st.dictionaries(names, cells | st.integers(), max_size=1),
        "exclude": st.dictionaries(names, cells | st.integers(0, 3), max_size=1),
        "rename": st.dictionaries(names, st.dictionaries(cells | st.just("{a}"), cells, max_size=1), max_size=1),
        "fill_down": st.lists(names, max_size=1),
        "missing": st.lists(cells, max_size=2),
        "transposed": st.just(True),
        "ragged": st.just(True),
        "drop_missing": st.just(True),
        "header": positions,
        "first_row": positions,
        "last_row": positions,
        "footer": st.integers(0, 3),
        "comment": st.just("#"),
        "decimal": st.sampled_from(".,"),
        "delimiter": st.characters() | st.sampled_from(",; "),
        "encoding": st.sampled_from(["cp1253", "utf-16", "hex", "idna", "utf-7", "", "\0"]),
    }.items()
])).map(lambda chosen: dict(chosen.values()))  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("generated")


def use(folder, content, options):
    with suppress(StudyError):
        table = read(folder, content, used=["x", "y"], **options)
        assert len(table) > 0
        for name in table.columns:
            with suppress(StudyError):
                values = table.numbers(name)
                assert values.shape == (len(table),)
                assert np.isfinite(values).all()
            with suppress(StudyError):
                assert len(table.labels(name)) == len(table)
            with suppress(StudyError):
                assert table.unit(name) != ""


@seeded
@given(st.sampled_from([b"", b"x,y\n1,", b"\xff\xfe", b"PK\x03\x04"]), st.binary(max_size=60), sections)
def test_any_bytes(folder, start, raw, options):
    use(folder, start + raw, options)
    with suppress(StudyError):
        assert isinstance(decode_text(raw), str)


@seeded
@given(st.sampled_from([[], [["x", "y"]]]), grids, st.sampled_from(",;\t "), sections)
def test_any_text(folder, header, rows, delimiter, options):
    use(folder, "\n".join(delimiter.join(row) for row in header + rows), options)


@seeded
@given(st.integers(0, 10**6), st.integers(0, 255))
def test_any_damage_to_a_workbook(folder, position, byte):
    if not (folder / "runs.xlsx").exists():
        read_book(folder, workbook(data=[["x", "y"], [1, 2]]))
    raw = bytearray((folder / "runs.xlsx").read_bytes())
    raw[position % len(raw)] = byte
    use(folder, bytes(raw), {})


@seeded
@given(
    st.integers(1, 3).flatmap(
        lambda width: st.lists(st.lists(st.integers(-(10**7), 10**7), min_size=width, max_size=width), min_size=1)
    ),
    st.integers(0, 4),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["", " "]),
    st.sampled_from([[], [["Rig log"], []], [["Rig log, 3 May 2024"]]]),
)
def test_numbers_come_back_as_written(folder, rows, places, delimiter, mark, thousands, title):
    header = ["x", "y", "z"][: len(rows[0])]
    values = np.array(rows) / 10**places
    notation = {ord(","): thousands, ord("."): mark}
    text = io.StringIO()
    written = [[f"{value:,.{places}f}".translate(notation) for value in row] for row in values]
    csv.writer(text, delimiter=delimiter).writerows([*title, header, *written])
    try:
        found = [read(folder, text.getvalue()).numbers(name) for name in header]
    except StudyError as error:
        ambiguous = places == 3 and "is ambiguous" in str(error)
        if not ambiguous:
            raise
        found = [read(folder, text.getvalue(), decimal=mark).numbers(name) for name in header]
    assert np.array_equal(np.transpose(found), values)
