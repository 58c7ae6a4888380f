"""Several files as one table, and an experimenter's own folder as he left it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mcuq.base.messages import StudyError
from mcuq.tables import DataSection, read_table

SHARED = Path(__file__).resolve().parents[3] / "shared"
SWIRL = SHARED / "field" / "swirl"
field = pytest.mark.skipif(not SWIRL.is_dir(), reason="../shared/field/swirl is absent")


def stacked(folder, files, **settings):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return read_table(DataSection(**settings), folder)


def test_files_are_stacked_by_column_name_in_natural_order(tmp_path):
    files = {"run10.csv": "x [mm],y\n5,6\n", "run2.CSV": "Y;X [millimeter]\n1;2,5\n3;4\n", "notes.csv": "a\n"}
    table = stacked(tmp_path, files, file="run{n}.csv")
    assert table.labels("n") == [2, 2, 10]
    assert table.labels("row") == [1, 2, 3]
    assert table.labels("file") == ["run2.CSV", "run2.CSV", "run10.csv"]
    assert (table.numbers("x").tolist(), table.unit("x"), len(table.files)) == ([2.5, 4, 5], "millimeter", 2)


def test_pattern_in_a_folder_name(tmp_path):
    files = {"a/x.csv": "x\n1\n", "b/x.csv": "x\n2\n", "b/._x.csv": "x\n3\n", "b/~$x.csv": "x\n4\n"}
    assert stacked(tmp_path, files, file="{rig}/*.csv", keys=["rig"]).labels("rig") == ["a", "b"]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("x [m]\n1\n", '"mm" in a.csv, but in "m" in b.csv'),
        ("x\n1\n", "has no unit in b.csv"),
        ("y\n1\n", 'b.csv, row 2, column "x": the column is absent'),
    ],
)
def test_files_that_disagree(tmp_path, second, message):
    table = stacked(tmp_path, {"a.csv": "x [mm]\n1\n", "b.csv": second}, file="*.csv")
    with pytest.raises(StudyError, match=message):
        table.numbers("x"), table.unit("x")


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("run.csv", 'There is no file "run.csv".*Did you mean "runs.csv"'),
        ("*.tsv", "No file matches"),
        (".", "is not a file"),
        ("{x}.csv", 'already has a column "x"'),
        ("{a}{a}.csv", "one name twice"),
        (None, "No file is given"),
    ],
)
def test_bad_file_setting(tmp_path, file, message):
    with pytest.raises(StudyError, match=message):
        stacked(tmp_path, {"runs.csv": "x\n1\n"}, file=file)


def test_bad_cell_of_a_transposed_file_is_named(tmp_path):
    table = stacked(tmp_path, {"a.csv": "1,2,3\n4,5,x\n"}, file="a.csv", transposed=True, names=["p", "q"])
    with pytest.raises(StudyError, match=r'a\.csv, column 3, row "q"'):
        table.numbers("q")


@field
def test_swirl_runs():
    walls = [f"t_wall_{station}" for station in range(1, 10)]
    quantities = ["fan_voltage", "fan_current", "fill_time", *walls, "t_in", "t_out"]
    section = DataSection(
        file="flow_results/{config}.csv",
        transposed=True,
        names=["re", *quantities],
        keys=["config", "re"],
        rename={"config": {"Axial": "axial", "{a}Degrees{n}inlets": "{a}deg_{n}"}, "re": {"Re = {re}": "{re}"}},
    )
    table = read_table(section, SWIRL)
    assert (len(table), len(table.files), table.notices) == (68, 17, ())
    assert table.labels("re") == [1100, 1400, 1700, 2000] * 17
    configs = np.array(table.labels("config"))
    values = np.array([table.numbers(name) for name in quantities])
    for path in table.files:
        config = path.stem.lower().replace("degrees", "deg_").removesuffix("inlets")
        assert np.array_equal(values[:, configs == config], np.loadtxt(path, delimiter=",", skiprows=1))


@field
@pytest.mark.parametrize(
    ("file", "column", "s"),
    [("errorTime", "sample", "0.950"), ("errorVI", "voltage", "0.111"), ("errorVI", "current", "0.0131")],
)
def test_swirl_repeat_readings(file, column, s):
    table = read_table(DataSection(file=f"repeat_readings/{file}.csv"), SWIRL)
    assert (f"{table.numbers(column).std(ddof=1):#.3g}", table.notices) == (s, ())


@field
def test_swirl_workbook():
    table = read_table(DataSection(file="repeat_readings/errorTemp.xlsx", sheet="*"), SWIRL)
    expected = pd.concat(pd.read_excel(table.files[0], sheet_name=None)).dropna(how="all")
    assert table.labels("sheet") == list(expected.index.get_level_values(0))
    assert (len(set(table.labels("sheet"))), len(table.columns), table.notices) == (17, 11, ())
    for name in expected:
        assert np.array_equal(table.numbers(name), expected[name])


@field
@pytest.mark.parametrize("file", ["flowCalibration.csv", "flowCalibration1.csv"])
def test_swirl_calibration(file):
    section = DataSection(file=f"repeat_readings/{file}", transposed=True, names=[""] * 5 + ["reference", "meter"])
    table = read_table(section, SWIRL)
    expected = np.loadtxt(table.files[0], delimiter=",")[5:]
    assert np.array_equal([table.numbers("reference"), table.numbers("meter")], expected)
    assert table.notices == ()


@pytest.mark.skipif(not (SHARED / "cases").is_dir(), reason="../shared/cases is absent")
def test_published_tables_read_as_in_pandas():
    paths = sorted([*SHARED.glob("cases/*/*.csv"), *SHARED.glob("reference/*.csv")])
    assert paths
    for path in paths:
        table = read_table(DataSection(file=path.name), path.parent)
        expected = pd.read_csv(path)
        assert (len(table), table.notices) == (len(expected), ()), path
        for name, values in expected.select_dtypes("number").dropna(axis=1).items():
            assert np.allclose(table.numbers(name), values, rtol=1e-12, atol=0), (path, name)


@pytest.mark.parametrize(
    ("file", "offered"), [("zzz.csv", "a.txt, b.xlsx"), ("study.csv", "a.txt, b.xlsx"), ("zzz/a.txt", "out")]
)
def test_a_missing_file_is_offered_only_what_could_stand_there(tmp_path, file, offered):
    (tmp_path / "out").mkdir()
    files = dict.fromkeys(["a.txt", "b.xlsx", "~$b.xlsx", "study.toml", "model.py"], "")
    with pytest.raises(StudyError, match=f"The choices are {offered}. If there are no data yet, `mcuq plan`"):
        stacked(tmp_path, files, file=file)
