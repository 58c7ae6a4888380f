"""`mcuq new`, `mcuq examples` and `mcuq schema`."""

import copy
import json
import re
import tomllib
from pathlib import Path

import jsonschema
import openpyxl
import pytest

import mcuq
from mcuq.start.examples import SHIPPED, copy_example, list_examples
from mcuq.start.schema import study_schema
from mcuq.study.reader import validate


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def values(path="study.toml"):
    result = mcuq.load(path).run(trials=100, seed=1, origin=False)
    assert all(entry.assumed and entry.u[0] > 0 for entry in result.inputs)
    return {row.output: pytest.approx(row.value) for row in result.results}


def new(command, content, *arguments, name="runs.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return command("new", name, *arguments)


def test_without_data(command):
    assert command("new")[0] == 0
    assert values() == {"density": 0.0216 / (3.14159265 * 0.01**2 * 0.0254)}


TABLES = {
    "plain": ("x [m],y [V]\n1,2\n3,6\n", {"mean_x": 2, "mean_y": 4}),
    "one row": ("x\n1.5\n", {"mean_x": 1.5}),
    "zeros": ("x,y\n0,-1\n0,-3\n", {"mean_x": 0, "mean_y": -2}),
    "European": (
        "Versuch 3;\n\nT (°C);p [bar]\n20,5;1,25\n21,5;1,75\n".encode("cp1252"),
        {"mean_T": 21, "mean_p": 1.5},
    ),
    "signs": ('"Flow ""a"" rate",2nd\\x,%\n1,2,3\n3,4,5\n', {"mean_Flow_a_rate": 2, "mean_x_2nd_x": 3, "mean_x": 4}),
    "one name twice": ("T in,T-in,mean_T_in\n1,2,3\n3,4,5\n", {"mean_T_in_": 2, "mean_T_in_2": 3, "mean_mean_T_in": 4}),
    "reserved words": ("mean,and,lambda\n1,2,3\n3,4,5\n", {"mean_mean": 2, "mean_x_and": 3, "mean_lambda": 4}),
    "other scripts": ("ΔT [°C],温度 [K],r²\n1,300,3\n3,302,5\n", {"mean_ΔT": 2, "mean_温度": 301, "mean_r2": 4}),
    "unclear units": ("T (C),n [rpm],k [W/mK]\n20,60,1\n22,120,2\n", {"mean_T": 21, "mean_n": 90, "mean_k": 1.5}),
    "two units": ("T [K],T [degC]\n300,20\n302,22\n", {"mean_T_K": 301, "mean_T_degC": 21}),
    "same header twice": ("x,x,y\n1,2,3\n4,5,6\n", {"mean_y": 4.5}),
    "line break": ('"wall\ntemperature # 1",y\n1,2\n3,4\n', {"mean_wall_temperature_1": 2, "mean_y": 3}),
    "a gap": ("x,y,note\n1,2,\n3,,late\n5,4,\n", {"mean_x": 3}),
    "gaps everywhere": ("x,y\n1,\n3,2\n,\n5,4\n,6\n", {"mean_x": 3}),
    "unnamed index": (",x\n0,1.5\n1,2.5\n", {"mean_column_1": 0.5, "mean_x": 2}),
}


@pytest.mark.parametrize("form", TABLES)
def test_the_study_runs_as_it_stands(command, form):
    content, expected = TABLES[form]
    status, _, problem = new(command, content)
    assert status == 0, problem
    assert values() == expected


def test_what_is_left_out_is_said(command):
    printed = " ".join(new(command, "x,y,z\n1,2,a\n3,OVER,a\n5,4,\n")[1].split())
    assert 'y is left out: runs.csv, row 3, column "y"' in printed
    assert "are not read: z" in printed


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("config,Run No.,x\na,1,1.5\na,2,2.5\nb,1,3.5\n", ("config", "Run No.")),
        ("config,x\na,1.5\na,2.5\nb,3.5\n", ("config", "row")),
        ("cup,time [min],x\na,0,1.5\na,5,2.5\nb,0,1.5\nb,5,3.5\n", ("cup", "time")),
        ("cup,time [min],run\na,0,1\na,5,2\nb,0,1\nb,5,2\n", ("cup", "run")),
        ("cup,x\na,1.5\na,2.5\nb,1.5\nb,3.5\n", ("cup", "row")),
        ("run,x\n7,1.5\n9,2.5\n", ("run",)),
        ("n,x\n7,1.5\n9,2.5\n", ("row",)),
    ],
)
def test_keys(command, content, keys):
    new(command, content)
    assert mcuq.load(".").tables["runs"].keys == keys


def test_a_set_point_is_a_key_and_an_input(command):
    new(command, "cup,time [min],x\na,0,1\na,5,2\nb,0,3\nb,5,4\n")
    assert values() == {"mean_time": 2.5, "mean_x": 2.5}


def test_merged_labels_are_offered_fill_down(command):
    content = "pipe,run,x,note\ncopper,1,1.5,\n,2,2.5,late\nsteel,1,3.5,\n,2,4.5,\n"
    printed = " ".join(new(command, content)[1].split())
    assert 'fill_down = ["pipe"]' in printed
    assert "are not read: note." in printed
    assert "fill_down" not in new(command, content, "--set", 'fill_down=["pipe"]', "--out", "filled")[1]
    table = mcuq.load("filled").tables["runs"]
    assert (table.keys, table.labels("pipe")) == (("pipe", "run"), ["copper", "copper", "steel", "steel"])


def test_the_commented_examples_work(command):
    new(command, "x [m],y [V]\n1,2\n2,4.1\n3,6\n")
    text = Path("study.toml").read_text()
    start = text.index("# [fits")
    Path("study.toml").write_text(text[:start] + re.sub(r"(?m)^# (\[|\w+ = )", r"\1", text[start:]))
    study = mcuq.load(".")
    assert ([output.name for output in study.program.outputs], list(study.program.fits)) == (["mean_x"], ["trend"])


def test_workbook_with_several_sheets(command):
    book = openpyxl.Workbook()
    for sheet, number in ((book.active, 1), (book.create_sheet("2024"), 5)):
        for row in (["Rig 2"], [], ["Flow rate (L/min)"], [number], [number + 2]):
            sheet.append(row)
    book.save("my data.xlsx")
    status, _, problem = command("new", "my data.xlsx")
    assert (status, "--set" in problem, Path("study.toml").exists()) == (2, True, False)
    assert command("new", "my data.xlsx", "--set", "sheet=2024", "--out", "a/b")[0] == 0
    assert values("a/b") == {"mean_Flow_rate": 6}


@pytest.mark.parametrize(
    ("content", "setting", "expected"),
    [
        ("x;y\n1,234;1\n2,234;3\n", "decimal=,", {"mean_x": 1.734, "mean_y": 2}),
        ("n,x\na,1\nb,2\nTotal,3\n", "footer=1", {"mean_x": 1.5}),
        ("ροή,x\n1,2\n3,4\n".encode("cp1253"), "encoding=cp1253", {"mean_ροή": 2, "mean_x": 3}),
        ("1.5,2\n2.5,4\n", 'names=["a", "b [m]"]', {"mean_a": 2, "mean_b": 3}),
    ],
)
def test_an_ambiguous_file_needs_its_setting(command, content, setting, expected):
    status, _, problem = new(command, content)
    assert (status, setting.partition("=")[0] in problem, "--set" in problem) == (2, True, True)
    assert new(command, content, "--set", setting)[0] == 0
    assert values() == expected


def test_a_table_without_numbers_is_refused(command):
    status, _, problem = new(command, "name,kind\na,b\nc,d\n")
    assert (status, "no column of numbers" in problem) == (2, True)


def test_nothing_is_overwritten(command):
    Path("study.toml").write_text("mine")
    Path("swirl").mkdir()
    Path("swirl/study.toml").write_text("mine")
    Path("link.toml").symlink_to("absent.toml")
    for arguments in (["new"], ["new", "--out", "link.toml"], ["examples", "swirl"]):
        status, _, problem = command(*arguments)
        assert (status, "exists" in problem) == (2, True)
    assert new(command, "x\n1\n", "--out", "runs.csv")[0] == 2
    assert {path.as_posix(): path.read_text() for path in Path().rglob("*") if path.is_file()} == {
        "study.toml": "mine",
        "swirl/study.toml": "mine",
        "runs.csv": "x\n1\n",
    }


def test_examples_are_listed(command, studies):
    listed = {example["name"] for example in json.loads(command("examples", "--json")[1])["examples"]}
    assert listed == {file.parent.name for file in studies.glob("*/*.toml")}
    assert "swirl" in command("examples")[1]
    assert 'Did you mean "swirl"' in command("examples", "swril")[2]
    assert command("examples", "../mcuq")[0] == 2


@pytest.mark.parametrize("example", list_examples(), ids=lambda example: example.name)
def test_a_copy_stands_alone(command, tmp_path, example):
    assert command("examples", example.name)[0] == 0
    for name in example.studies:
        document = tomllib.loads(Path(example.name, name).read_text("utf-8"))
        if "plan" in document and "data" not in document:  # a campaign that has no readings yet
            continue
        study = mcuq.load(Path(example.name, name))
        assert all(file.resolve().is_relative_to(tmp_path / example.name) for file in study.files)


def test_a_copy_takes_its_siblings_data_along(tmp_path):
    root = tmp_path / "shipped"
    for name, text in {
        "first/runs/a.csv": "x\n1\n",
        "first/runs/b.csv": "x\n3\n",
        "second/study.toml": 'data.runs.file = "../first/runs/{n}.csv"\n'
        'inputs.x = { column = "x", u = 1, assumed = true }\nequations.y = "sum(x)"',
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    study = copy_example("second", Path("copy"), root)
    root.rename("gone")
    assert values(study) == {"y": 4}


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(study_schema())
    return jsonschema.Draft202012Validator(study_schema())


def test_the_schema_is_printed(command):
    assert json.loads(command("schema")[1]) == study_schema()


@pytest.mark.parametrize("file", sorted(SHIPPED.glob("*/*.toml")), ids=lambda file: f"{file.parent.name}/{file.name}")
def test_shipped_studies_meet_the_schema(validator, file):
    validator.validate(tomllib.loads(file.read_text("utf-8")))


@pytest.mark.parametrize(
    ("text", "is_valid"),
    [
        ('inputs = { a = 3, b = "2 m", c = { value = 1, u = 1, dof = inf } }', True),
        ("equations.a = 2.5", True),
        ('outputs = ["a", "fan.b"]', True),
        ('outputs.fan.b = { unit = "m" }', True),
        ("settings.trials = 1e6", True),
        ('variants.v = { after = "w", remove = ["a"], fits.f.pool = true }', True),
        ("inputs.a = { valeu = 1 }", False),
        ("inputs.a = true", False),
        ("outputs.a = { unit = 3 }", False),
        ("outputs.a = { unit = {} }", False),
        ('fits.f = { model = "line", x = "x" }', False),
        ("settings.coverage = 95", False),
        ("format = 2", False),
    ],
)
def test_the_schema_agrees_with_the_reader(validator, text, is_valid):
    document = tomllib.loads(text)
    assert validator.is_valid(copy.deepcopy(document)) == is_valid
    if is_valid:
        validate(document)
    else:
        with pytest.raises(mcuq.StudyError):
            validate(document)
