"""Synthetic binary files, each written by a library and read back."""

import io
import sys
import zipfile

import numpy as np
import pytest
from scipy.io import savemat
from table_samples import HEADER, ROWS, assert_is_sample, codes, read

from mcuq.base.messages import StudyError

FORCE = np.array([1.5, 2.5, 4.0])
MATRIX = np.array([[1.0, 10.0], [2.0, 20.0], [3.0, 30.0]])
SAMPLE = [HEADER, *([row[0], *map(float, row[1:])] for row in ROWS)]


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def xls(**sheets):
    book = pytest.importorskip("xlwt").Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for number, row in enumerate(rows, 2):
            for column, cell in enumerate(row, 1):
                sheet.write(number, column, cell)
    return saved(book.save)


def ods(**sheets):
    pytest.importorskip("odf")
    import pandas as pd

    def write(file):
        with pd.ExcelWriter(file, engine="odf") as book:
            for title, rows in sheets.items():
                pd.DataFrame(rows).to_excel(book, sheet_name=title, header=False, index=False, startrow=2, startcol=1)

    return saved(write)


def tdms(*channels):
    nptdms = pytest.importorskip("nptdms")

    def write(file):
        with nptdms.TdmsWriter(file) as writer:
            writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])

    return saved(write)


def hdf5(datasets, attributes=None, **options):
    h5py = pytest.importorskip("h5py")

    def write(file):
        with h5py.File(file, "w", **options) as root:
            root.update(datasets)
            for path, entries in (attributes or {}).items():
                root[path].attrs.update(entries)

    return saved(write)


def parquet(columns, metadata=None):
    pyarrow = pytest.importorskip("pyarrow")
    table = pyarrow.table(columns)
    fields = [field.with_metadata((metadata or {}).get(field.name, {})) for field in table.schema]
    write_table = pytest.importorskip("pyarrow.parquet").write_table
    return saved(lambda file: write_table(table.cast(pyarrow.schema(fields)), file))


def mat(**variables):
    return saved(lambda file: savemat(file, variables))


@pytest.mark.parametrize("book", [xls, ods])
def test_other_workbooks_keep_their_rows_and_sheets(tmp_path, book):
    pytest.importorskip("python_calamine")
    table = read(tmp_path, book(notes=[["none"]], runs=SAMPLE))
    assert_is_sample(table)
    assert table.place(0) == 'runs.csv, sheet "runs", row 4'
    assert read(tmp_path, book(day1=SAMPLE, day2=SAMPLE), sheet="day{day}").labels("day") == [1] * 4 + [2] * 4


@pytest.mark.parametrize(("humidity", "expected"), [(0.45, ["unit_unread"]), (45, [])])
def test_fractions_in_a_column_of_percent_draw_a_warning(tmp_path, humidity, expected):
    pytest.importorskip("python_calamine")
    assert codes(read(tmp_path, xls(runs=[["RH [%]"], [humidity]]), used=["RH"])) == expected


def test_tdms_gives_units_times_and_scaled_values(tmp_path):
    waveform = {"unit_string": "kN", "wf_increment": 0.25, "wf_start_offset": 1.0}
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scale |= {"NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    table = read(tmp_path, tdms(("rig", "force", FORCE, waveform | scale)))
    assert table.numbers("force").tolist() == [4, 6, 9]
    assert table.numbers("time").tolist() == [1, 1.25, 1.5]
    assert (table.unit("force"), table.unit("time")) == ("kN", "s")


def test_channels_of_different_rates_share_no_time(tmp_path):
    file = tdms(("rig", "fast", FORCE, {"wf_increment": 0.1}), ("rig", "slow", FORCE, {"wf_increment": 2.0}))
    assert read(tmp_path, file, used=["time", "slow"]).numbers("time").tolist() == [0, 2, 4]
    with pytest.raises(StudyError, match="sampled at different times"):
        read(tmp_path, file, used=["time", "fast", "slow"])


def test_a_tdms_file_that_was_cut_off(tmp_path):
    file = tdms(("rig", "force", FORCE))[:-8]
    with pytest.raises(StudyError, match=r"cut off.*last_row = 2"):
        read(tmp_path, file)
    assert read(tmp_path, file, last_row=2).numbers("force").tolist() == [1.5, 2.5]


def test_groups_are_chosen_as_sheets_are(tmp_path):
    file = hdf5({"run1/force": FORCE, "run2/force": 2 * FORCE, "setup/gain": [1.0, 2.0]})
    with pytest.raises(StudyError, match=r"2 groups: run1, run2.*sheet"):
        read(tmp_path, file, used=["force"])
    assert read(tmp_path, file, used=["gain"]).numbers("gain").tolist() == [1, 2]
    table = read(tmp_path, file, used=["force"], sheet="run{run}", first_row=2)
    assert (table.labels("run"), table.numbers("force").tolist()) == ([1, 1, 2, 2], [2.5, 4, 5, 8])
    assert table.place(2) == 'runs.csv, group "run2", row 2'


def test_hdf5_unpacks_by_the_cf_conventions(tmp_path):
    packing = {"units": np.bytes_("K"), "scale_factor": 0.5, "add_offset": 200.0, "_FillValue": -1}
    file = hdf5({"T": np.array([100, -1, 141], dtype="i2")}, {"T": packing})
    table = read(tmp_path, file, used=["T"], drop_missing=True)
    assert (table.numbers("T").tolist(), table.unit("T"), codes(table)) == ([250, 270.5], "K", ["rows_dropped"])


def test_hdf5_records(tmp_path):
    records = np.array([(b"a", 1.5), (b"b", 2.5)], dtype=[("name", "S4"), ("force [N]", "f8")])
    table = read(tmp_path, hdf5({"log": records}))
    assert (table.labels("name"), table.numbers("force").tolist(), table.unit("force")) == (["a", "b"], [1.5, 2.5], "N")


def test_hdf5_reads_no_other_file(tmp_path):
    h5py = pytest.importorskip("h5py")
    (tmp_path / "other.bin").write_bytes(FORCE.tobytes())

    def write(file):
        with h5py.File(file, "w") as root:
            root.create_dataset("force", (3,), "f8", external=[(str(tmp_path / "other.bin"), 0, FORCE.nbytes)])

    with pytest.raises(StudyError, match="another file"):
        read(tmp_path, saved(write), used=["force"])


def test_mat_vectors_matrices_and_labels(tmp_path):
    file = mat(force=FORCE, M=MATRIX, name=np.array(["a", "b", "c"], dtype=object), rate=100.0)
    table = read(tmp_path, file)
    assert table.columns == ("force", "M_1", "M_2", "name")
    assert (table.numbers("M_2").tolist(), table.labels("name")) == ([10, 20, 30], ["a", "b", "c"])
    assert "without rate" in table.understood
    assert read(tmp_path, mat(M=MATRIX), transposed=True).numbers("M_3").tolist() == [3, 30]
    assert read(tmp_path, mat(log={"force": FORCE}, rate=100.0)).numbers("force").tolist() == FORCE.tolist()


def test_mat_4(tmp_path):
    file = saved(lambda file: savemat(file, {"force": FORCE}, format="4"))
    assert read(tmp_path, file).numbers("force").tolist() == FORCE.tolist()


def test_mat_73_stores_its_matrices_transposed(tmp_path):
    classes = {"M": {"MATLAB_class": np.bytes_("double")}, "note": {"MATLAB_class": np.bytes_("char")}}
    file = hdf5({"M": MATRIX.T, "note": np.array([[97], [98], [99]], dtype="u2")}, classes, userblock_size=512)
    table = read(tmp_path, b"MATLAB 7.3 MAT-file".ljust(512) + file[512:])
    assert (table.columns, table.numbers("M_2").tolist()) == (("M_1", "M_2"), [10, 20, 30])


def test_parquet_has_units_labels_gaps_and_dates(tmp_path):
    moments = np.array(["2024-05-06T10:00", "2024-05-06T10:01", "2024-05-06T10:03"], dtype="M8[ns]")
    columns = {"run": ["a", "a", "b"], "force [N]": FORCE, "count": [1, None, 3], "p": FORCE, "time": moments}
    table = read(tmp_path, parquet(columns, {"p": {"units": "kPa"}}))
    assert (table.labels("run"), table.unit("force"), table.unit("p")) == (["a", "a", "b"], "N", "kPa")
    assert np.diff(table.numbers("time")).tolist() == [60, 120]
    with pytest.raises(StudyError, match=r'row 2, column "count".*drop_missing'):
        table.numbers("count")


@pytest.mark.parametrize(
    ("variables", "settings", "message"),
    [
        ({"a": FORCE, "b": FORCE[:2]}, {"used": ["a", "b"]}, '"a" has 3, "b" has 2'),
        ({"a": FORCE * 1j}, {"used": ["a"]}, "complex"),
        ({"a": np.ones((2, 2, 2))}, {}, "3 dimensions"),
        ({"a": FORCE}, {"header": 1}, "header does not apply"),
        ({"a": FORCE}, {"first_row": 9}, "leave none"),
    ],
)
def test_what_makes_no_table(tmp_path, variables, settings, message):
    with pytest.raises(StudyError, match=message):
        read(tmp_path, mat(**variables), **settings)


@pytest.mark.parametrize(
    ("start", "module", "hint"),
    [
        (b"\xd0\xcf\x11\xe0", "python_calamine", r"mcuq\[xls\].*pip install python-calamine"),
        (b"TDSm\x0e\0\0\0", "nptdms", r"mcuq\[tdms\].*pip install npTDMS"),
        (b"\x89HDF\r\n\x1a\n", "h5py", r"mcuq\[hdf5\].*pip install h5py"),
        (b"PAR1\x15", "pyarrow.parquet", r"mcuq\[parquet\].*pip install pyarrow"),
    ],
)
def test_a_damaged_file_and_a_missing_library(tmp_path, monkeypatch, start, module, hint):
    pytest.importorskip(module)
    with pytest.raises(StudyError, match=r"damaged|cut off"):
        read(tmp_path, start + bytes(range(200)))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(StudyError, match=hint):
        read(tmp_path, start + bytes(range(200)))


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("runs.csv", "x\n1\n")


@pytest.mark.parametrize(
    "content", [saved(lambda file: np.save(file, FORCE)), saved(zipped), b'"TOB1","mast"\r\n', FORCE.tobytes()]
)
def test_an_unsupported_format_is_called_that(tmp_path, content):
    with pytest.raises(StudyError, match="not supported"):
        read(tmp_path, content)
