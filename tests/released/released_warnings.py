"""For each released warning code, a small synthetic study that draws it."""

import math
import shutil
from dataclasses import dataclass, field

import numpy as np
from released_cases import PLUGIN, SEED, STUDIES

import mcuq


@dataclass(frozen=True)
class Case:
    """`table` is the text of runs.csv, and `call` the method of Study that warns, with its `options`."""

    document: dict
    table: str = ""
    call: str = "check"
    options: dict = field(default_factory=dict)


def register_models():
    mcuq.load(STUDIES / "slow_model.toml", plugins=[PLUGIN])
    mcuq.model(lambda x: math.sqrt(x), name="pinned_models.root_of_one_number")


def codes_drawn(case, folder):
    (folder / "runs.csv").write_text(case.table, encoding="utf-8")
    shutil.copy(STUDIES / "synthetic_book.xlsx", folder)
    options = {} if case.call == "check" else {"seed": SEED, "workers": 1, "trials": 512} | case.options
    if case.call == "plan":  # a study that has no data yet does not load
        found = mcuq.make_plan(case.document if not case.table else mcuq.Study(case.document, folder=folder), **options)
    else:
        found = getattr(mcuq.Study(case.document, folder=folder), case.call)(**options)
    return {warning.code for warning in found.warnings}


def formula(expression, call="check", options=None, **inputs):
    return Case({"inputs": inputs, "equations": {"y": expression}}, "", call, options or {})


def single(**stated):
    return formula("2 * x", x=stated)


def data_file(table, x=None, **settings):
    inputs = {"x": {"column": "x", "u": 0.1} | (x or {})}
    return Case({"data": {"runs": {"file": "runs.csv"} | settings}, "inputs": inputs}, table)


def fitted(x, y, *, on_x=None, on_y=None, output="f.b", plan=None, options=None, **fit):
    """A line through the points. Weights and scatter are stated, so that no default has a say."""
    document = {
        "data": {"runs": {"file": "runs.csv"}},
        "inputs": {"x": {"column": "x"} | (on_x or {}), "y": {"column": "y"} | ({"u": 0.1} if on_y is None else on_y)},
        "fits": {"f": {"model": "line", "x": "x", "y": "y", "weights": "uncertainty", "scatter": "excess"} | fit},
        "outputs": {"result": {"expression": output}},
    }
    table = "x,y\n" + "".join(f"{a},{b}\n" for a, b in zip(x, y, strict=True))
    if plan is None:
        return Case(document, table)
    return Case(document | {"plan": plan}, table, "plan", {"campaigns": 0} | (options or {}))


def design(**keys):
    return {"design": {"fit": "f", "range": [1, 10], "points": 4, "levels": 3} | keys}


def sampled(expression, trials=512, *, origin=False, **inputs):
    return formula(expression, "run", {"trials": trials, "origin": origin}, **inputs)


UNIT = {"value": 0, "u": 1}
POSITIVE = {"value": 1, "u": 0.1}
X = np.arange(1.0, 11)
ZIGZAG = (-1) ** np.arange(10)
LINE = 2 * X + 0.1 * ZIGZAG  # scatters as much as u = 0.1 says
WIDE_X = np.geomspace(1, 100, 24)
WIDE_LINE = 3 + 2 * WIDE_X + 0.5 * (-1) ** np.arange(24)
OUTFLOW = "pinned_models.counted_outflow(height, rate)"
SLOW_INPUTS = {"height": {"value": 1, "unit": "m", "half_width": 0.3}, "rate": {"value": 2, "unit": "1/s", "u": 0.2}}
SMALL_INPUTS = {f"small{number}": POSITIVE for number in range(12)}
NO_DATA = {
    "data": {"runs": {"file": "not_measured_yet.csv"}},
    "inputs": {"x": {"column": "x"}, "y": {"column": "y", "u": 0.1}},
    "fits": {"f": {"model": "line", "x": "x", "y": "y"}, "other": {"model": "line", "x": "y", "y": "x"}},
    "outputs": {"slope": {"expression": "f.b"}, "inverse": {"expression": "other.b"}},
    "plan": design(),
}

RESULTS = {
    "linear_invalid": sampled("x^2", 4096, x={"value": 0.5, "u": 1}),
    "not_settled": sampled("x", x=UNIT),
    "few_trials": sampled("x", 100, x=UNIT),
    "failed_trials": sampled("sqrt(1 + x)", x=UNIT),
    "heavy_tail": sampled("1 / (1 + x)", 20_000, x=UNIT),
    "few_dof": single(readings=[1.0, 1.2, 1.1]),
    "undefined_nominal": formula("sin(x) / x", x=UNIT),
    "failed_points": formula("sqrt(1 + x)", "compare", {"methods": "chaos", "chaos_points": 64}, x=UNIT),
}
INPUTS = {
    "unit_converted": data_file("x [mm]\n1\n2\n", {"unit": "m"}),
    "gain_and_offset": data_file("x\n-1\n2\n", {"u": "1 % + 0.1", "per": []}),
    "percent_of_reading": single(value=50, unit="%", u="2 %"),
    "zero_uncertainty": single(value=0, u="2 %"),
    "shifted_estimate": single(value=1, errors={"bias": {"limits": [0, 0.2]}}),
    "limits_of_value": single(value=10, limits=[9, 12]),
    "no_variance": single(value=1, dist="cauchy", parameters={"scale": 0.1}),
    "rounding": single(value=1, u=1e-15),
    "pooled_correlation": Case(
        {
            "data": {"runs": {"file": "runs.csv"}},
            "inputs": {name: {"readings": name, "per": ["day"]} for name in "ab"},
            "equations": {"y": "a + b"},
        },
        "day,a,b\nmon,1,2\nmon,2,5\nmon,4,3\ntue,3,1\ntue,5,4\ntue,6,9\n",
    ),
    "correlated_dof": Case(
        {
            "inputs": {"a": UNIT | {"dof": 10}, "b": UNIT | {"dof": 20}},
            "correlations": [{"between": ["a", "b"], "r": 0.5}],
            "equations": {"y": "a + b"},
        }
    ),
    "unused": Case({"inputs": {"x": UNIT}, "instruments": {"meter": {"u": 0.1}}}),
}
EQUATIONS = {
    "absolute_temperature": formula("T^2", T={"value": 20, "unit": "degC", "u": 0.1}),
    "temperature_guessed": Case(
        {
            "inputs": {"T": {"value": 350, "unit": "K", "u": 1}},
            "outputs": {"y": {"expression": "1 / (1 / T)", "unit": "degC"}},
        }
    ),
    "unmatched_rows": formula(
        "a + b",
        a={"value": {"p": 1, "q": 2}, "along": "place", "u": 0.1},
        b={"value": {"p": 1, "q": 2, "r": 3}, "along": "place"},
    ),
    "outside_validity": formula("water.density(T)", T={"value": 300, "unit": "degC", "u": 1}),
    "not_vectorised": formula("pinned_models.root_of_one_number(x)", x=POSITIVE),
}
FITS = {
    "excess_scatter": fitted(X, 2 * X + ZIGZAG),
    "scatter_direction": fitted(X, X + 2 * ZIGZAG, on_x={"u": 0.01}, on_y={}),
    "scatter_shape": fitted(WIDE_X, WIDE_LINE, on_y={"u": "0.1 %"}),
    "uneven_errors": fitted(5 + 4.9 * ZIGZAG, 20 + X, on_y={"u": {"column": "x"}}, band="prediction", output="f(5)"),
    "low_scatter": fitted(X, 2 * X + 0.001 * ZIGZAG),
    "outlier": fitted(X, LINE + 5 * (X == 5)),
    "extrapolation": fitted(X, LINE, output="f(30)"),
    "collinear_parameters": fitted(X + 1000, LINE),
    "si_parameter": fitted(X, LINE, on_x={"unit": "mm"}, model="power_law", output="f.a"),
    "unit_dependent": fitted(X, LINE, on_y={"u": 0.1, "unit": "W"}, band="prediction", new_weight=1, output="f(5)"),
}
DATA_FILES = {
    "rows_dropped": data_file("n,x\na,1\nb,\nc,2\n", drop_missing=True),
    "summary_rows": data_file("n,x\na,1\nSubtotal,1\nb,7\n"),
    "rows_above_header": data_file("a,b\n1,2\n\nn,x\n3,4\n", keys=["n"]),
    "hidden_rows": data_file("", {"column": "mass"}, file="synthetic_book.xlsx", sheet="filtered"),
    "commented_rows": data_file("n,x\na,1\n# b,2\n"),
    "similar_labels": data_file("n,x\naxial,1\nAxial,2\n", keys=["n"]),
    "empty_label": data_file("n,x\na,1\n,2\n", where={"n": "a"}),
    "unused_rename": data_file("n,x\na,1\n", rename={"n": {"b": "c"}}),
    "column_case": data_file("X\n1\n2\n"),
    "unit_overridden": data_file("x [ms]\n1\n2\n", units={"x": "s"}),
    "unit_case": data_file("TIME [S]\n1\n2\n", {"column": "TIME"}),
    "unit_unread": data_file("x (C)\n1\n2\n", {"unit": "degC"}),
}
ORIGIN = {
    "origin_imprecise": sampled(f"({OUTFLOW})^6", 128, origin=True, **SLOW_INPUTS),
    "origin_linear_only": sampled(OUTFLOW, 40, origin=True, **SLOW_INPUTS),
    "origin_failed_trials": sampled("sqrt(1 + a) + b", 512, origin=True, a=UNIT, b=UNIT),
    # Each of 100 results jumps in 8 % of the trials. With 15 sources the origin can afford only 16 pairs, which miss
    # the jump of about one result in 14.
    "origin_rare_events": sampled(
        f"{OUTFLOW} * (100 * (jump > 1.4) + {' + '.join(SMALL_INPUTS)})",
        512,
        origin=True,
        jump={"value": [0] * 100, "along": "result", "u": 1},
        **SLOW_INPUTS,
        **SMALL_INPUTS,
    ),
    "origin_unknown": sampled(f"({OUTFLOW})^20", 40, origin=True, **SLOW_INPUTS),
}
PLANS = {
    "no_data flat_curve not_planned": Case(NO_DATA, "", "plan", {"campaigns": 0}),
    "no_dof": fitted(X, LINE, scatter="residual", plan=design(points=2)),
    "design_worse not_confirmed": fitted(X, LINE, scatter="none", plan=design(scatter=1), options={"campaigns": 40}),
    "failed_campaigns": fitted(  # a simulated reading below zero has no logarithm
        X,
        LINE,
        on_y={"u": 5},
        model="power_law",
        scatter="none",
        plan=design(layout="factorial", levels=2),
        options={"campaigns": 20},
    ),
    "target_not_met": Case(
        {
            "inputs": {"x": POSITIVE},
            "plan": {"budget": {"target": {"x": 0.001}, "options": {"better": {"scale": {"x": 0.5}, "cost": 1}}}},
        },
        call="plan",
        options={"campaigns": 0},
    ),
    "unresolvable": Case(
        {"inputs": {"x": POSITIVE}, "plan": {"decisions": {"high": {"output": "x", "above": 0.9, "resolve": 0.01}}}},
        call="plan",
    ),
}
# A key with several codes names a study that draws them all.
CASES = RESULTS | INPUTS | EQUATIONS | FITS | DATA_FILES | ORIGIN | PLANS
