"""The manual's examples run and give what they say, and its lists are complete.

A block with title="NAME" is a file. Other blocks run in order: toml is a study, whose "# gives" comments are checked;
sh is commands; text is part of what the last one printed, with ... for the rest of a line; python is a session, whose
print(...) lines end in what they print.
"""

import ast
import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel

import mcuq
from mcuq import registry
from mcuq.cli import cli
from mcuq.expressions.functions import FUNCTIONS
from mcuq.study import schema

DOCS = Path(__file__).resolve().parents[2] / "docs"
WITH_EXAMPLES = [
    "tutorial",
    "logs",
    "back-ends",
    "study-format",
    "fits",
    "windows",
    "workbooks",
    "times",
    "type-a",
    "curves",
    "instrument-files",
    "models",
    "fluids",
    "commands",
    "python",
]
PAGES = [*WITH_EXAMPLES, "limits", "warnings", "methods", "upgrading"]


def page(name):
    return (DOCS / f"{name}.md").read_text("utf-8")


def blocks(name):
    return re.findall(r'(?ms)^```(\w+)(?: title="(.*?)")?\n(.*?)^```', page(name))


@pytest.fixture
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry.entries, "REGISTERED", registry.registered())


def check_study(text):
    Path("example.toml").write_text(text, "utf-8")
    study = mcuq.load("example.toml")
    study.check()
    result = study.run(trials=200, seed=1, origin=False)
    claims = re.findall(r"(?m)^(\w+) = .*# gives ([\d.]+)(?:, u = ([\d.]+))?$", text)
    assert len(claims) == text.count("# gives")
    for name, value, u in claims:
        assert result.get(name).value == pytest.approx(float(value), rel=5e-4), name
        assert not u or result.get(name).linear.u == pytest.approx(float(u), rel=5e-4), name


def check_commands(command, text):
    for line in text.splitlines():
        program, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
        quick = ["--trials", 1000] if arguments[0] in ("run", "compare") and "--trials" not in arguments else []
        status, printed, problem = command(*arguments, *quick)
        assert (program, status) == ("mcuq", 0), problem
    return printed


@pytest.mark.usefixtures("_scratch")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(command, capsys, name):
    session, printed = {"__name__": "__main__"}, ""
    for language, title, text in blocks(name):
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "toml":
            check_study(text)
        elif language == "sh":
            printed = check_commands(command, text)
        elif language == "text":
            for line in text.splitlines():
                assert " ".join(line.removesuffix("...").split()) in " ".join(printed.split())
        else:
            assert language == "python"
            exec(text, session)
            assert capsys.readouterr().out.splitlines() == re.findall(r"(?m)^ *print\(.*  # (.*)$", text)


@pytest.mark.usefixtures("_scratch")
def test_the_tutorial_quotes_the_recommended_interval():
    for _, title, text in blocks("tutorial"):
        if title:
            Path(title).write_text(text, "utf-8")
    row = mcuq.load(".").variant("one_bath").run(trials=400_000, seed=1, workers=1, origin=False).get("mean_efficiency")
    quoted = re.search(r"interval of ([\d.]+) to\s([\d.]+) %", page("tutorial")).groups()
    assert row.linear_valid is False
    assert row.recommended.method == "linear"
    assert row.recommended.interval == pytest.approx(tuple(map(float, quoted)), abs=0.05)  # rounding


@pytest.mark.usefixtures("_scratch")
def test_a_package_of_models(tmp_path, monkeypatch):
    files = {title: text for _, title, text in blocks("models")}
    ((group, points),) = tomllib.loads(files["pyproject.toml"])["project"]["entry-points"].items()
    Path("lab_models").mkdir()
    Path("lab_models/__init__.py").touch()
    Path("lab_models/oil.py").write_text(files["oil.py"])
    Path("lab_models-1.0.dist-info").mkdir()
    Path("lab_models-1.0.dist-info/METADATA").write_text("Name: lab-models\nVersion: 1.0\n")
    Path("lab_models-1.0.dist-info/entry_points.txt").write_text(f"[{group}]\nlab = {points['lab']}\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry.plugins.load_installed.cache_clear()
    try:
        row = mcuq.Study(tomllib.loads(files["study.toml"])).run(monte_carlo=False).results[0]
    finally:
        for module in ("lab_models", "lab_models.oil"):
            sys.modules.pop(module, None)
    assert (row.value, row.linear.u) == pytest.approx((100, 100 * 3000 / 300**2 * 0.6))


def absent(names, text):
    code = " ".join(re.findall(r"`([^`]+)`", text.replace("```", "`")))
    return sorted(name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code))


def test_every_key_and_function_is_described():
    sections = [item for item in vars(schema).values() if isinstance(item, type) and issubclass(item, BaseModel)]
    keys = {key for section in sections if section.__module__ == schema.__name__ for key in section.model_fields}
    functions = {name for name in FUNCTIONS if not re.fullmatch(r"a(rc)?(sin|cos|tan)[h2]?", name)}
    assert absent(keys | functions, page("study-format")) == []


def test_every_command_and_flag_is_described():
    flags = {flag for entry in cli.commands.values() for option in entry.params for flag in option.opts if "--" in flag}
    assert absent({*cli.commands, *flags}, page("commands")) == []


def test_every_public_name_is_described():
    assert absent(mcuq.__all__, page("python")) == []


def test_every_key_of_the_json_is_described():
    study = mcuq.Study(inputs={"x": {"value": 1, "u": 1}})
    document = study.run(trials=100).to_dict()
    (row,) = document["results"]
    keys = {*document, *row, *row["linear"], *row["monte_carlo"], *study.check().to_dict()}
    assert absent(keys, page("commands")) == []


def places_of_codes(node):
    """The parts of a piece of source that may be a warning's code."""
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", getattr(node.func, "attr", ""))
        yield from node.args[:2] if name in ("Notice", "warn", "_about") else ()
    elif isinstance(node, ast.Yield) and isinstance(node.value, ast.Tuple):  # a code and its message
        if isinstance(node.value.elts[-1], ast.JoinedStr) and " " in ast.unparse(node.value.elts[-1]):
            yield node.value.elts[0]
    elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "_CAUTIONS":
        yield from node.value.keys


def warning_codes():
    for file in Path(mcuq.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            for part in places_of_codes(node):
                if isinstance(part, ast.Constant) and re.fullmatch(r"[a-z_]+", str(part.value)):
                    yield part.value


def test_the_warning_codes_are_those_of_the_source():
    listed = set(re.findall(r"(?m)^\| `(\w+)` \|", page("warnings")))
    assert listed == set(warning_codes())


@pytest.mark.parametrize("name", [*PAGES, "data-files"])
def test_links(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"(?ms)^```.*?^```", "", page(name))):
        file = DOCS / (target or f"{name}.md")
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], target
