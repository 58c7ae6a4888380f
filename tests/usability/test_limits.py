"""Past a stated limit comes a clear refusal; a study runs no code; results never replace an input."""

import ast
import json
import os
from pathlib import Path

import pytest

import mcuq
from mcuq import StudyError
from mcuq.expressions import arithmetic
from mcuq.expressions import syntax as expression
from mcuq.study import reader, schema
from mcuq.tables import limits
from mcuq.units import unit as units

X = {"x": {"value": 1.0, "u": 0.001}}
DEPTH, LENGTH = expression.MAX_DEPTH, expression.MAX_LENGTH


def value(text):
    return mcuq.Study(inputs=X, equations={"y": text}).run(trials=100, seed=1).results[0].value


@pytest.mark.parametrize(
    ("make", "limit", "expected"),
    [
        (lambda n: "x" + " " * (n - 1), LENGTH, 1),
        (lambda n: "+".join("x" * n), DEPTH, DEPTH),
        (lambda n: "(" * (n - 1) + "x" + ")" * (n - 1), DEPTH, 1),
        (lambda n: "abs(" * (n - 1) + "x" + ")" * (n - 1), DEPTH, 1),
        (lambda n: "max(0, " * (n - 1) + "x" + ")" * (n - 1), DEPTH, 1),
        (lambda n: "-" * (n - 1) + "x", DEPTH, -1),
        (lambda n: "^".join("x" * n), DEPTH, 1),
        (lambda n: f"x^{n}", arithmetic.MAX_EXPONENT, 1),
    ],
    ids=["length", "sum", "brackets", "calls", "arguments", "signs", "tower", "exponent"],
)
def test_an_expression_runs_up_to_its_limit(make, limit, expected):
    assert value(make(limit)) == expected
    with pytest.raises(StudyError, match=str(limit)):
        value(make(limit + 1))


@pytest.mark.parametrize("text", ["9^9^9^9", "1e999", "10^1000", "quantity(1, 'm')^1000^1", "9" * 5000, "[" * 5000])
def test_huge_numbers_are_refused(text):
    with pytest.raises(StudyError):
        value(f"({text})^2")


def test_nested_chains_of_comparisons_do_not_explode():
    assert value("0 < (0 < x < 2) < 2") == 1
    with pytest.raises(StudyError, match="nested"):
        value("0 < (" * 60 + "x" + ") < 2" * 60)


@pytest.mark.parametrize("text", ["m^9^9^9", "km^999", "((((9 m)^999)^999)^999)^999", "m^99999999", "m*" * 50 + "m"])
def test_huge_units_are_refused(text):
    with pytest.raises(StudyError):
        units.parse_unit(text)


@pytest.mark.slow
def test_a_long_chain_of_equations_runs():
    equations = {f"y{n}": f"y{n - 1} + x" for n in range(1500, 0, -1)} | {"y0": "x"}
    run = mcuq.Study(inputs=X, equations=equations, outputs=["y1500"]).run(trials=100, seed=1)
    assert (run.results[0].value, run.results[0].linear.u) == pytest.approx((1501, 1.501))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (reader.MAX_STUDY_BYTES + 1), "5 MB"),
        ("a = " + "[" * 100_000, "nested"),
        ("a" + ".a" * 1_000_000 + " = 1", "nested"),
        (f"inputs.a = '1 m{' ' * 10**6}x'", f"inputs.a.value: a text may have {reader.MAX_TEXT}"),
        ("inputs.a = " + "9" * 400, "inputs.a"),
        ("inputs.a = " + "9" * 5000, "TOML"),
        (f"inputs.a = 1\nsettings.trials = {schema.MAX_TRIALS + 1}", "settings.trials"),
    ],
    ids=["size", "lists", "tables", "text", "integer", "digits", "trials"],
)
def test_a_study_file_past_its_limits(command, tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    status, _, problem = command("check", tmp_path)
    assert (status, message in problem) == (2, True)


def test_a_data_file_past_its_limit(command, tmp_path):
    with (tmp_path / "runs.csv").open("wb") as file:
        file.truncate(limits.BYTES + 1)
    status, _, problem = command("new", tmp_path / "runs.csv", "--out", tmp_path)
    assert (status, f"{limits.BYTES:,} bytes" in problem) == (2, True)


def test_the_limits_are_stated():
    page = (Path(__file__).resolve().parents[2] / "docs" / "limits.md").read_text("utf-8")
    stated = [LENGTH, DEPTH, arithmetic.MAX_EXPONENT, reader.MAX_STUDY_BYTES, reader.MAX_NESTING, schema.MAX_TRIALS]
    assert [limit for limit in [*stated, reader.MAX_TEXT, units.MAX_UNIT_LENGTH] if f"| {limit:,} " not in page] == []


CODE = [
    "__import__('pathlib').Path('ran').touch()",
    "open('ran', 'w')",
    'eval(\'open("ran", "w")\')',
    "x.__class__.__mro__",
    "air.density.__globals__",
    "numpy.save('ran', x)",
    "(lambda: open('ran', 'w'))()",
    "[open('ran', 'w') for _ in 'a']",
    "plugin.touch(x)",
]
PLACES = [
    "equations.y = TEXT",
    "equations.y = { solve = TEXT }",
    "equations.y = { solve = 'y = x', start = TEXT }",
    "outputs.y.expression = TEXT",
    "outputs.x.unit = TEXT",
    "settings.headline = TEXT",
    "inputs.z = { value = 1, u = TEXT }",
    "inputs.z = { value = 1, u = 1, dist = TEXT }",
    "fits.f = { x = 'x', y = 'x', model = TEXT }",
    "fits.f = { x = 'x', y = 'x', formula = TEXT, start = { a = 1 } }",
    "fits.f = { x = 'x', y = 'x', model = 'line', weights = TEXT }",
    "plugins = ['plugin.py', TEXT]",
]


@pytest.mark.parametrize("place", PLACES)
def test_a_study_file_runs_no_code(command, tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    Path("plugin.py").write_text("open('ran', 'w')")
    for text in CODE:
        study = "inputs.x = { value = [1, 2, 4], along = 'n', u = 1 }\n" + place.replace("TEXT", json.dumps(text))
        Path("study.toml").write_text(study)
        assert command("check", ".")[0] == 2, text
    assert sorted(os.listdir()) == ["plugin.py", "study.toml"]


def test_only_the_plugin_loader_evaluates_text():
    callers = {
        file.name
        for file in Path(mcuq.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("eval", "exec", "compile", "__import__")
    }
    assert callers == {"plugins.py"}


STUDY = 'data.runs.file = "{}"\ninputs.x = {{ column = "x", u = 1 }}\nequations.y = "mean(x)"\n'
TABLE = "x\n1\n2\n"


def refuses_to_write(command, folder, study, out, words=("run",)):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    before = contents()
    status, _, problem = command(*words, study, "--trials", 100, "--out", out)
    return status == 2 and "--out" in problem and contents() == before


@pytest.mark.parametrize("route", ["same folder", "pattern", "dots", "linked folder", "linked file", "study", "file"])
def test_results_never_replace_an_input(command, tmp_path, route):
    out = tmp_path / "data"
    out.mkdir()
    (out / "results.csv").write_text(TABLE)
    (tmp_path / "runs.csv").symlink_to(out / "results.csv")
    (tmp_path / "link").symlink_to(out)
    file = {"pattern": "data/*.csv", "linked file": "runs.csv", "study": "other.csv"}.get(route, "data/results.csv")
    study = out / "results.json" if route == "study" else tmp_path / "study.toml"
    (out / "other.csv").write_text(TABLE)
    study.write_text(STUDY.format(file))
    out = {"dots": out / ".." / "data", "linked folder": tmp_path / "link", "file": study}.get(route, out)
    assert refuses_to_write(command, tmp_path, study, out)


@pytest.mark.parametrize(
    ("base", "variant", "words"),
    [
        ("runs.csv", "results.csv", ["run"]),
        ("runs.csv", "results.csv", ["run", "--no-origin"]),
        ("results.csv", "runs.csv", ["run", "--variant", "old"]),
    ],
)
def test_results_never_replace_data_that_this_run_does_not_read(command, tmp_path, base, variant, words):
    (tmp_path / "runs.csv").write_text(TABLE)
    (tmp_path / "results.csv").write_text(TABLE)
    (tmp_path / "study.toml").write_text(STUDY.format(base) + f'variants.old.data.runs.file = "{variant}"')
    assert refuses_to_write(command, tmp_path, tmp_path, tmp_path, words)
