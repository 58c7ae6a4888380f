"""Generated expressions, units and study files give a result or a StudyError, and nothing else."""

import copy
import csv
import json
import math
import tomllib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcuq
from mcuq import StudyError
from mcuq.expressions.functions import FUNCTIONS
from mcuq.expressions.syntax import parse
from mcuq.start.draft import study_for
from mcuq.study.reader import read_document, validate
from mcuq.units.unit import parse_unit

RUNS = """\
rig,n,x [m],y [V],T [degC],sd [V]
a,1,1.0,2.1,20,0.1
a,2,2.0,3.9,25,0.1
a,3,3.0,6.2,31,0.2
a,4,4.0,7.9,33,0.2
b,1,1.5,3.3,22,0.1
b,2,2.5,5.2,26,0.1
b,3,3.5,7.4,30,0.2
b,4,4.5,9.6,37,0.2
"""
BASE = tomllib.loads("""
data.runs = { file = "runs.csv", keys = ["rig", "n"] }
instruments.meter.errors.gain = { half_width = "0.5 % + 2 digits", digit = "1 mV" }
correlations = [{ between = ["a", "z"], r = 0.5 }]
fits.f = { model = "line", x = "x", y = "y", by = ["rig"] }
fits.g = { formula = "p * x ^ q", start = { p = 1, q = 1 }, x = "x", y = "y" }
outputs = { w = { unit = "V" }, "f.b" = {}, root = {}, hot = { unit = "degF" } }
variants.other = { inputs = { a = { u = 0.3 } }, remove = ["correlations"] }
settings = { coverage = 0.9, headline = "root" }

[inputs]
x = { column = "x", U = 0.02, k = 2 }
y = { column = "y", u = { column = "sd" }, instrument = "meter" }
T = { column = "T", resolution = 0.1, per = ["rig"] }
a = { value = 2.0, u = 0.1 }
z = { value = 0, limits = [-1, 1], dist = "triangular" }
m = { readings = [1.0, 2.0, 4.0, 3.0], unit = "kg" }
s = { value = [1, 2], along = "station", u = [0.1, 0.2], dof = 5 }
L = "2 m"

[equations]
w = "average(f, L, 2 * L) * a + g(L)"
root = { solve = "root^3 + root = a", bracket = [0, 5] }
hot = "mean(T, by='rig')"
""")
NAMES = ["x", "y", "T", "a", "z", "m", "s", "L", "f", "f.a", "f.b", "g.p", "g.q", "pi", "w", "root", "nothing"]
LITERALS = ["0", "1", "2", "0.5", "1000", "1e308", "1e-320", "'rig'", "'a'", "'n'", "'m'", "'degC'", "''", "[]", "true"]
CALLS = [*FUNCTIONS, "f", "g", "air.density", "electric.power", "averages.weighted_mean", "indices.gain"]
OPERATORS = ["+", "-", "*", "/", "^", "<", "==", " and ", " or "]


def _compound(parts):
    keyword = st.builds("{}={}".format, st.sampled_from(["over", "by", "rig", "n", "station", "sources"]), parts)
    arguments = st.builds(list.__add__, st.lists(parts, min_size=1, max_size=3), st.lists(keyword, max_size=1))
    return st.one_of(
        st.builds("({}{}{})".format, parts, st.sampled_from(OPERATORS), parts),
        st.builds("{}({})".format, st.sampled_from(CALLS), parts),
        st.builds("{}({})".format, st.sampled_from(CALLS), arguments.map(", ".join)),
        st.builds(str.format, st.sampled_from(["-{}", "[{}]", "{}.b"]), parts),
    )


expressions = st.recursive(st.sampled_from(NAMES + LITERALS), _compound, max_leaves=6)
UNIT_PARTS = [*"mKsC%°·²⁻/*^()-. 1290e", "**", "kg", "deg", "degC", "delta_", "Δ", "km", "999", "dB", "per", "Hz", "µ"]
units = st.lists(st.sampled_from(UNIT_PARTS), max_size=12).map("".join) | st.text(max_size=12)
ODD = [
    *(0, 1, -1, 2, 0.5, 1e308, -1e308, 1e-320, 10**18, 10**400, math.inf, math.nan, True, False),
    *("", " ", "x", "y", "a", "T", "rig", "runs", "1 %", "1e308 km", "degC", "m", "\0", "{", "*", "0", "1/0", "f.b"),
    *("t", "lognormal", "truncated_normal", "trapezoid", "gamma", "poisson", "polynomial", "power_law", "log"),
    *("none", "residual", "relative", "prediction", "band", "difference", "other"),
    *([], [1], [1, 1], [0, 1e308], ["rig"], ["rig", "rig"], ["x", "y"], [""], [[]], [{}], {}, {"a": 1}, {"": {}}),
    *({"column": "sd"}, {"column": "rig"}, {"repeats": "y", "by": ["rig"]}, {"repeats": []}, {"sigma": 1}),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    (folder / "runs.csv").write_text(RUNS)
    return folder


def exercise(document, folder):
    study = mcuq.Study(document, folder=folder)
    json.dumps(study.check().to_dict(), allow_nan=False)
    result = study.run(trials=200, seed=1, workers=1, origin=False)
    json.dumps(result.to_dict(), allow_nan=False)
    return str(result)


def test_the_study_that_is_mutated_runs(folder):
    assert "root" in exercise(BASE, folder)


@settings(max_examples=600)
@given(st.text(max_size=40) | st.text("ab1.e+-*/^()[],='\"<> \n", max_size=30), st.booleans())
def test_parser(text, equation):
    with suppress(StudyError):
        assert parse(text, equation=equation).depth >= 1


@settings(max_examples=300)
@given(
    st.recursive(
        st.sampled_from(["1.0", "2.0", "3.0", "0.5"]),
        lambda parts: (
            st.builds("{} {} {}".format, parts, st.sampled_from(["+", "-", "*", "/", "**"]), parts)
            | st.builds(str.format, st.sampled_from(["({})", "-{}"]), parts)
        ),
        max_leaves=6,
    )
)
def test_precedence_is_pythons(text):
    import ast

    def ours(tree):
        return tree.value if tree.kind == "number" else (tree.kind, *map(ours, tree.args))

    def pythons(node):
        if isinstance(node, ast.UnaryOp):
            return "negate", pythons(node.operand)
        signs = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
        is_number = isinstance(node, ast.Constant)
        return node.value if is_number else (signs[type(node.op)], pythons(node.left), pythons(node.right))

    assert ours(parse(text)) == ours(parse(text.replace("**", "^"))) == pythons(ast.parse(text, mode="eval").body)


@settings(max_examples=800)
@given(units)
def test_units(text):
    with suppress(StudyError):
        unit = parse_unit(text)
        assert 0 < unit.factor < math.inf
        # Whatever unit mcuq derives and prints, a user can ask for.
        square = unit**2
        assert parse_unit(square.text).factor == pytest.approx(square.factor)


@pytest.mark.slow
@settings(max_examples=200)
@given(expressions)
def test_expressions_through_the_compiler(folder, text):
    document = {**BASE, "outputs": {"result": {"expression": text}}, "variants": {}, "settings": {}}
    with suppress(StudyError):
        assert "result" in exercise(document, folder)


def places(table, path=()):
    """The path of every entry of a document."""
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


def new_places():
    """The path of every key that the schema allows in the sections of BASE."""
    spec = validate(BASE)
    for table in ("data", "inputs", "fits", "outputs", "equations"):
        for name, section in getattr(spec, table).items():
            yield from ((table, name, key) for key in getattr(type(section), "model_fields", ()))


def mutated(changes):
    document = copy.deepcopy(BASE)
    for path, value in changes:
        with suppress(LookupError, TypeError):  # an earlier change took the place away
            table = document
            for key in path[:-1]:
                table = table[key]
            if value is None:
                del table[path[-1]]
            else:
                table[path[-1]] = copy.deepcopy(value)
    return document


PLACES = list(dict.fromkeys([*places(BASE), *new_places()]))


@pytest.mark.slow
@settings(max_examples=500)
@given(st.lists(st.tuples(st.sampled_from(PLACES), st.sampled_from([None, *ODD])), min_size=1, max_size=2))
def test_mutated_studies(folder, changes):
    with suppress(StudyError):
        assert exercise(mutated(changes), folder)


@settings(max_examples=300)
@given(st.binary(max_size=40) | st.text("[]{}=.,\"'#\n ax1_inputs\\é", max_size=40).map(str.encode))
def test_study_text(folder, raw):
    (folder / "study.toml").write_bytes(raw)
    with suppress(StudyError):
        assert validate(read_document(folder / "study.toml")).format == 1


HEADER_PARTS = [*"xTΔ²% #\"\\'{}[]()_.,=\t\x7f", "mean", "row", "file", "run", " (C)", " [m]", " [W/mK]", "1"]


@settings(max_examples=100)
@given(
    st.lists(st.lists(st.sampled_from(HEADER_PARTS), max_size=4).map("".join), min_size=1, max_size=3),
    st.lists(st.sampled_from(["1", "2.5", "0", "-3", "a", "b", "", "1e300", "5%"]), min_size=9, max_size=9),
)
def test_new_writes_a_study_that_loads(folder, headers, cells):
    rows = [["p", *headers], *([str(n + 0.5), *cells[3 * n : 3 * n + len(headers)]] for n in range(3))]
    with (folder / "new.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(rows)
    text, _ = study_for(folder / "new.csv", folder, {"header": 1})
    assert mcuq.Study(tomllib.loads(text), folder=folder).check().outputs[0].value == pytest.approx((1.5, 1.5))


def test_a_result_near_the_largest_float_runs(folder):
    assert "result" in exercise({"outputs": {"result": {"expression": "1e308"}}}, folder)
