"""Small studies on which uncertainty tools are known to slip, each with the others of its kind."""

import csv
import json
import keyword
import math
import re
from statistics import NormalDist

import pytest
from scipy import stats

import mcuq
from mcuq import StudyError
from mcuq.expressions.functions import FUNCTIONS

X = {"value": 3, "u": 0.5}


def solve(expression, *, unit=None, trials=None, origin=False, **inputs):
    """The only result, and the whole run."""
    study = mcuq.Study(inputs=inputs, equations={"result": expression}, outputs={"result": {"unit": unit}})
    run = study.run(trials=trials, seed=1, workers=1, origin=origin, monte_carlo=trials is not None)
    return run.results[0], run


def codes(run):
    return {warning.code for warning in run.warnings}


SYMBOLS = [
    "E",
    "I",
    "e",
    "N",
    "S",
    "O",
    "Q",
    "beta",
    "zeta",
    "ΔT",
    "λ",
    "温度",
    "pi",
    "inf",
    "nan",
    "oo",
    "e1",
    "j",
    "_",
]
OWN_WORDS = ["air", "value", "u", "row", "data", "dof", "column", "true", "inputs", "over", "self", "__class__"]
PYTHON = [word for word in keyword.kwlist if word not in ("and", "or")]


@pytest.mark.parametrize("name", [*SYMBOLS, *OWN_WORDS, *PYTHON, *FUNCTIONS])
def test_any_name_is_just_a_name(name):
    row, _ = solve(f"2 * {name} + {name}^2", **{name: X})
    assert (row.value, row.linear.u, row.linear.budget[0].source) == (15, 4, name)
    study = mcuq.Study(inputs={"x0": X}, equations={"twice": f"2 * {name}", name: "x0 + 1"})
    assert study.run(monte_carlo=False, origin=False).get("twice").value == 8


def test_an_input_called_mean_leaves_the_function_usable():
    row, _ = solve("mean(x) + mean", mean=X, x={"value": [1, 3], "along": "n"})
    assert row.value == 5


@pytest.mark.parametrize("name", ["e", "E", "I", "inf"])
def test_an_undeclared_name_is_no_constant(name):
    with pytest.raises(StudyError, match=f'"{name}" is not an input'):
        solve(f"x * {name}", x=X)


@pytest.mark.parametrize(
    ("expression", "mean", "u"),
    [
        ("x**2", 100, 100 * math.sqrt(2)),
        ("x * x + 5", 105, 100 * math.sqrt(2)),
        ("x * z", 0, 100),
        ("cos(x / 10)", math.exp(-0.5), (1 - math.exp(-1)) / math.sqrt(2)),
        ("abs(x)", 10 * math.sqrt(2 / math.pi), 10 * math.sqrt(1 - 2 / math.pi)),
        ("sqrt(x^2 + z^2)", 10 * math.sqrt(math.pi / 2), 10 * math.sqrt(2 - math.pi / 2)),
        ("x > 0", 0.5, 0.5),
    ],
)
def test_a_flat_point_is_not_certainty(expression, mean, u):
    row, run = solve(expression, trials=200_000, x={"value": 0, "u": 10}, z={"value": 0, "u": 10})
    assert not row.linear.u  # 0, or None where no derivative exists
    assert row.linear_valid is False
    assert "linear_invalid" in codes(run)
    assert row.monte_carlo.mean == pytest.approx(mean, abs=4 * u / math.sqrt(200_000))
    assert row.monte_carlo.u == pytest.approx(u, rel=0.017)  # 4 standard errors, for the kurtosis of x^2


TEMPERATURES = {
    "hot": "10 degC",
    "cold": "5 degC",
    "kelvins": "278.15 K",
    "warm": "50 degF",
    "rise": "5 delta_degC",
    "step": "2 K",
    "capacity": "4 J/K",
}


@pytest.mark.parametrize(
    ("expression", "unit", "expected"),
    [
        ("hot - cold", "degF", 9),
        ("hot - cold", "degC", 5),
        ("hot - cold", "K", 5),
        ("cold - hot", "°F", -9),
        ("-cold + hot", "degF", 9),
        ("hot - kelvins", "degF", 9),
        ("warm - cold", "degF", 9),
        ("abs(cold - hot)", "degF", 9),
        ("2 * (hot - cold)", "degF", 18),
        ("max(hot - cold, step)", "degF", 9),
        ("sqrt((hot - cold)^2)", "degF", 9),
        ("(hot - cold) / log((hot - cold) / step)", "degF", 9 / math.log(2.5)),
        ("capacity * (hot - cold) / capacity", "degF", 9),
        ("hot", "degF", 50),
        ("kelvins", "degF", 41),
        ("(hot + cold) / 2", "degF", 45.5),
        ("0.2 * hot + 0.8 * cold", "degC", 6),
        ("hot + rise", "degF", 59),
        ("hot - rise", "degC", 5),
        ("hot + step", "degC", 12),
        ("hot - step", "degC", 8),
        ("hot + (hot - cold)", "degC", 15),
        ("capacity * (warm - cold)", "J", 20),
    ],
)
def test_temperatures_and_their_differences(expression, unit, expected):
    assert solve(expression, unit=unit, **TEMPERATURES)[0].value == pytest.approx(expected)


def test_the_uncertainty_of_a_temperature_is_a_difference():
    row, _ = solve("T", unit="degF", T={"value": 10, "unit": "degC", "u": "0.5 degC"})
    assert (row.value, row.linear.u) == pytest.approx((50, 0.9))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [("capacity * hot", 4 * 283.15), ("hot^4", 283.15**4), ("warm / cold", 283.15 / 278.15), ("1 / hot", 1 / 283.15)],
)
def test_a_temperature_in_a_product_is_absolute_and_check_says_so(command, tmp_path, expression, expected):
    inputs = "".join(f'{name} = "{value}"\n' for name, value in TEMPERATURES.items())
    (tmp_path / "study.toml").write_text(f'[inputs]\n{inputs}[equations]\ny = "{expression}"\n')
    assert "counts as absolute" in " ".join(command("check", tmp_path)[1].split())
    assert mcuq.load(tmp_path).run(monte_carlo=False).results[0].value == pytest.approx(expected)


def test_two_absolute_temperatures_are_not_added():
    with pytest.raises(StudyError, match="adds absolute temperatures"):
        solve("hot + cold", **TEMPERATURES)


@pytest.mark.parametrize(("count", "t"), [(3, 4.303), (5, 2.776), (10, 2.262)])  # JCGM 100, table G.2
def test_readings_give_students_interval_by_both_methods(count, t):
    row, _ = solve("x", trials=400_000, x={"readings": list(range(1, count + 1))})
    half_width, mean = t * math.sqrt((count + 1) / 12), (count + 1) / 2
    assert count != 5 or round(half_width, 2) == 1.96
    assert row.linear.interval == pytest.approx((mean - half_width, mean + half_width), abs=1e-3)
    assert row.monte_carlo.interval == pytest.approx(row.linear.interval, abs=0.022 * half_width)
    assert row.linear.dof == pytest.approx(count - 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_shortest_interval_of_a_square_in_every_format(command, tmp_path, sign):
    study = f'inputs.x = {{ value = 0, u = 1 }}\nequations.y = "{sign} * x**2"\nsettings.seed = 1'
    (tmp_path / "study.toml").write_text(study)
    out = tmp_path / "report"
    status, printed, _ = command("run", tmp_path, "--trials", 400_000, "--no-origin", "--out", out)
    expected = sorted([0, sign * NormalDist().inv_cdf(0.975) ** 2])
    assert (status, round(max(map(abs, expected)), 2)) == (0, 3.84)
    shortest = json.loads((out / "results.json").read_text())["results"][0]["monte_carlo"]["shortest"]
    assert shortest == pytest.approx(expected, abs=0.05)  # 4 standard errors
    (line,) = csv.DictReader((out / "results.csv").read_text("utf-8-sig").splitlines())
    assert [float(line["shortest_low"]), float(line["shortest_high"])] == pytest.approx(shortest)
    texts = {"terminal": printed}
    for kind in ("html", "md", "tex"):
        texts[kind] = "".join(file.read_text("utf-8") for file in out.rglob(f"*.{kind}"))
    for kind, text in texts.items():
        pairs = re.findall(r"\[(-?[\d.]+), (-?[\d.]+)\]", re.sub(r"[${}]", "", text).replace("−", "-"))
        assert any([float(low), float(high)] == pytest.approx(expected, abs=0.1) for low, high in pairs), kind


@pytest.mark.parametrize(
    "correlations",
    [
        [(["a", "b"], 0.9), (["a", "c"], 0.9), (["b", "c"], -0.9)],
        [(["a", "b"], 0.9), (["a", "c"], 0.9)],
        [(["a", "b", "c"], -0.51)],
        [(["a", "b"], 1), (["b", "c"], 1), (["a", "c"], 0.99)],
    ],
)
@pytest.mark.parametrize("error", [{"u": 1}, {"half_width": 1}, {"u": 1, "dof": 5}])
def test_impossible_correlations_are_refused_by_name(correlations, error):
    inputs = {name: {"value": 1, **error} for name in ("a", "b", "c", "other")}
    with pytest.raises(StudyError, match="among a, b, c cannot all hold"):
        mcuq.Study(inputs=inputs, correlations=[{"between": names, "r": r} for names, r in correlations])


@pytest.mark.parametrize(
    "error",
    ["u = N", "U = N, k = N", "half_width = N", "resolution = N", "limits = [-N, N]", "u = N, dof = N", 'u = "N %"'],
)
def test_a_whole_number_equals_its_decimal(tmp_path, error):
    rows = []
    for number in ("3", "3.0", "3e0"):
        study = f'inputs.x = {{ value = N, {error} }}\nequations.y = "x^-N + x / N + 1 / N"'
        (tmp_path / "study.toml").write_text(study.replace("N", number))
        rows.append(mcuq.load(tmp_path).run(trials=1000, seed=1, origin=False).results[0])
    assert rows[0] == rows[1] == rows[2]
    assert rows[0].value == pytest.approx(1 / 27 + 4 / 3)


DATA = 'data.runs.file = "runs.csv"\ninputs.x.column = "x"\ninputs.y = { column = "y", u = 0.1 }\n'
FIT = DATA + 'fits.f.x = "x"\nfits.f.y = "y"\n'
SIZES = 'inputs.a = "1 m"\ninputs.t = "1 s"\n'
REFUSED = [
    *(
        (f"inputs.a = {{ value = 1, {error} }}", "inputs.a.*(negative|greater than|at least|below)")
        for error in (
            *("u = -1", 'u = "-1 %"', 'u = "−1"', "U = -1, k = 2", "U = 1, k = -2", "half_width = -1"),
            *("resolution = -1", "u = 1, dof = -3", "limits = [1, -1]", "errors.b.u = -1"),
        )
    ),
    ('inputs.a = { value = [1, 2], along = "n", u = [1, -1] }', "negative"),
    (DATA + 'inputs.a = { column = "x", u = { column = "s" } }', "negative.*2"),
    ("inputs.a = { value = 1, u = nan }", "inputs.a.u"),
    ("inputs.a = { value = 1, u = true }", "inputs.a.u"),
    ("inputs.a = { value = 1, uu = 1 }", "inputs.a.uu: unknown key"),
    ("inputs.a = { value = 1, errors.b.halfwidth = 1 }", 'Did you mean "half_width"'),
    ("input.a = 1", 'Did you mean "inputs"'),
    *(
        (f"{FIT}fits.f.model = 'line'\n{place}.zzz = 1", "zzz: unknown key")
        for place in ("data.runs", "settings", "fits.f", "outputs.y", "equations.z", "instruments.m", "plan")
    ),
    ("inputs.a = 1\nvariants.v.inputs.a.zzz = 1", "variants.v.*zzz: unknown key"),
    ('equations.a = "a + 1"', "cycle: a needs a"),
    ('equations = { a = "b", b = "c", c = "2 * a" }', "cycle: . needs . needs . needs ."),
    (DATA + 'equations.z = "y - f.a"\nfits.f = { model = "line", x = "x", y = "z" }', "cycle"),
    (DATA + 'data.runs.keys = ["rig"]', "rows 2, 3 have the same key"),
    (DATA + 'data.runs.keys = ["n"]', "rows 2, 3 have the same key"),
    ('inputs.a = { value = [1, 2], along = "n", labels = [1, 1.0] }', "one label of its own"),
    *(
        (f'{SIZES}equations.y = "{text}"', "equations.y.*in (m|s)")
        for text in ("a + t", "a - t", "a + 1", "a < t", "max(a, t)", "hypot(a, t)", "where(1, a, t)", "exp(a)", "2^t")
    ),
    (SIZES + 'outputs.a.unit = "s"', "in m and cannot be given in s"),
    ('inputs.a = { value = "1 m", u = "1 s" }', "the error is in s"),
    (FIT + 'fits.f.model = "polynomial"\nfits.f.degree = 3', "too few points"),
    (FIT + 'fits.f.model = "polynomial"\nfits.f.degree = 2', "too few points"),
    (FIT + 'fits.f.model = "line"\nfits.f.by = ["rig"]', "too few points"),
    (FIT + 'fits.f.formula = "a + b * x + c * exp(d * x)"\nfits.f.start = { a = 1, b = 1, c = 1, d = 1 }', "too few"),
    (DATA + 'fits.f = { model = "line", x = "0 * x + 1", y = "y" }', "fits.f"),
    ("inputs.a.readings = [1]", "at least two readings"),
]


@pytest.mark.parametrize(("study", "message"), REFUSED)
def test_refused(command, tmp_path, study, message):
    (tmp_path / "runs.csv").write_text("rig,n,x,y,s\na,1,1,2.1,0.1\na,1.0,2,3.9,-0.1\nb,2,3,6.2,0.1\n")
    (tmp_path / "study.toml").write_text(study, "utf-8")
    for arguments in (["check"], ["run", "--json", "--trials", 100]):
        status, printed, problem = command(*arguments, tmp_path)
        assert (status, printed) == (2, "")
        assert re.search(message, problem)


@pytest.mark.parametrize(
    ("step", "function"),
    [
        ("sqrt(x)", math.sqrt),
        ("x^0.5", math.sqrt),
        ("log(x)", math.log),
        ("acos(1 - x / 10)", lambda x: math.acos(1 - x / 10)),
    ],
)
def test_failed_trials_are_counted_and_hide_no_source(step, function):
    x = {"value": NormalDist().inv_cdf(0.99), "u": 1}
    row, run = solve(f"{step} + z", trials=100_000, origin=True, x=x, z={"value": 0, "u": 0.1})
    assert row.monte_carlo.failed == pytest.approx(1000, abs=4 * math.sqrt(990))
    assert any(
        w.code == "failed_trials" and str(row.monte_carlo.failed) in w.message.replace(",", "") for w in run.warnings
    )
    shares = {entry.source: entry for entry in row.origin}
    # The trials that succeed have x > 0. The model is a sum, so each index of x is its part of their variance.
    surviving = stats.truncnorm(-x["value"], 10 - x["value"], loc=x["value"])
    variance = surviving.expect(lambda x: function(x) ** 2) - surviving.expect(function) ** 2
    expected = variance / (variance + 0.1**2)
    # The standard error of an index is at most 0.001 here.
    assert (shares["x"].share, shares["x"].first, shares["x"].total) == pytest.approx([expected] * 3, abs=0.004)
    assert shares["z"].share == pytest.approx(1 - expected, abs=0.004)


@pytest.mark.parametrize(
    ("error", "half_width"),
    [
        ({"half_width": "0.5 % + 2 digits", "digit": 0.01}, 0.06 + 0.02),
        ({"half_width": "±(0.5% rdg + 2 dgt)", "digit": "10 mV"}, 0.06 + 0.02),
        ({"half_width": "+/- 0.5 % of reading + 3 counts", "digit": 0.001}, 0.06 + 0.003),
        ({"half_width": "0.25 % FS", "full_scale": 20}, 0.05),
        ({"half_width": "0.25% of full scale", "full_scale": "20000 mV"}, 0.05),
        ({"half_width": "0.1 % of reading + 0.05 % of range", "full_scale": 100}, 0.012 + 0.05),
        ({"half_width": "35 ppm + 5 ppm of range", "full_scale": 100}, 420e-6 + 500e-6),
        ({"half_width": "1 % + 5 mV"}, 0.125),
        ({"half_width": "1e+0 % + 5e-3"}, 0.125),
        ({"half_width": 5, "unit": "mV"}, 0.005),
        ({"resolution": "10 mV"}, 0.005),
    ],
)
@pytest.mark.parametrize("reading", [12, -12])
def test_data_sheet_forms(error, half_width, reading):
    row, _ = solve("V", V={"value": reading, "unit": "V", "errors": {"meter": error}})
    assert row.linear.u == pytest.approx(half_width / math.sqrt(3))


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ("1 % + 2 digits", "digit = "),
        ("1 % FS", "full_scale = "),
        ("0,5 %", "decimal mark"),
        ("1 % + 2 mA", "is in mA"),
    ],
)
def test_an_incomplete_data_sheet_form_is_refused(stated, message):
    with pytest.raises(StudyError, match=message):
        solve("V", V={"value": 12, "unit": "V", "half_width": stated})


@pytest.mark.parametrize(
    ("table", "stated", "variance", "dof"),
    [
        ("setting,r [mV]\nlow,1\nlow,3\nhigh,10\nhigh,13\nhigh,16\n", {"repeats": "r", "by": ["setting"]}, 20 / 3, 3),
        ("low [mV],high [V]\n1,0.010\n2,0.013\n3,0.016\n", {"repeats": ["low", "high"]}, 20 / 4, 4),
    ],
)
def test_repeats_are_pooled_by_their_degrees_of_freedom(tmp_path, table, stated, variance, dof):
    (tmp_path / "repeats.csv").write_text(table)
    inputs = {"V": {"value": 1, "unit": "V", "u": stated}}
    study = mcuq.Study(data={"repeats": {"file": "repeats.csv"}}, inputs=inputs, folder=tmp_path)
    linear = study.run(monte_carlo=False, origin=False).results[0].linear
    assert (linear.u, linear.dof) == pytest.approx((1e-3 * math.sqrt(variance), dof))
