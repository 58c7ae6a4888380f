"""Sweeps, repeats and powers take each form of input as `mcuq run` does. All data are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from plan_studies import plan_of
from pytest import approx
from scipy import stats

import mcuq
from mcuq import StudyError


def figures(study):
    """The value, u and half-width of a study's first result."""
    row = study.run(monte_carlo=False).to_dict()["results"][0]
    return row["value"], row["linear"]["u"], row["linear"]["k"] * row["linear"]["u"]


def planned(plan, campaigns=0, **study):
    return plan_of(mcuq.Study(plan=plan, **study), campaigns=campaigns, trials=128)


def buying(option, campaigns=0, **study):
    """The result y after all that an option offers."""
    budget = {"target": {"y": 1e-9}, "options": {"more": {"cost": 1, **option}}}
    return planned({"budget": budget}, campaigns, **study).budget.results[0]


# Sweeps

ERRORS = {
    "per cent": {"u": "2 %", "dof": 7},
    "gain and zero": {"errors": {"gain": {"u": "1 %", "per": []}, "zero": {"u": 0.05}}},
    "whichever is greater": {"half_width": "0.5 or 2 %"},
    "counts": {"counts": True, "unit": ""},
    "counts with a gain": {"counts": True, "unit": "", "errors": {"gain": {"u": "3 %", "per": []}}},
    "instrument": {"instrument": "meter"},
    "asymmetric": {"u": "+0.4/-0.1"},
    "asymmetric per cent": {"u": "+4 %/-1 %"},
    "lognormal": {"u": "3 %", "dist": "lognormal"},
    "column of per cent": {"u": {"column": "percent"}},
    "expression of itself": {"u": {"expression": "0.01 * a * b"}},
    "resolution": {"resolution": 0.5},
}
FORMS = {
    "value": lambda column, number: {"value": number},
    "column": lambda column, number: {"column": column},
    "columns": lambda column, number: {"columns": [column, f"{column}_too"], "along": "probe"},
    "along": lambda column, number: {"value": [number, number + 100 * (column == "read")], "along": "probe"},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("error", ERRORS)
def test_each_point_of_a_sweep_is_the_study_with_that_value(error, form):
    generator = np.random.default_rng([list(ERRORS).index(error), list(FORMS).index(form)])
    ends = {"low": int(generator.integers(2, 9)), "high": int(generator.integers(3000, 9000))}
    columns = {"read": generator.integers(200, 900, 3), **ends}
    data = pd.DataFrame({**columns, **{f"{name}_too": column for name, column in columns.items()}})
    data["percent [%]"] = generator.uniform(1, 3, 3)
    unit = "Pa" if "expression" in error else str(generator.choice(["degC", "degF", "kPa", "mm", ""]))
    a = {"unit": unit, **ERRORS[error], **FORMS[form]("read", 500)}
    # The error of c rests on a, and so must follow the sweep as well.
    size = f"magnitude(a, '{a['unit']}')"
    size = size if form == "value" and "column" not in error else f"mean({size})"
    study = mcuq.Study(
        data=data,
        instruments={"meter": {"errors": {"gain": {"u": "0.5 %", "shared": True}, "noise": {"u": "1 % + 0.1"}}}},
        inputs={"a": a, "b": {"value": 2, "u": 0.001}, "c": {"value": 1, "u": {"expression": f"0.002 * {size}"}}},
        equations={"y": f"b * sqrt({size}) + c"},
        outputs={"y": {}},
        plan={"sweeps": {"s": {"range": {"a": list(ends.values())}, "points": 2}}},
    )
    points = plan_of(study, trials=128).sweeps[0].results[0].points
    for point, (column, number) in zip(points, ends.items(), strict=True):
        changed = study.with_changes({"inputs": {"a": FORMS[form](column, number)}})
        assert (point.value, point.u, point.half_width) == approx(figures(changed), rel=1e-9)


def test_an_orifice_far_below_its_readings():
    errors = {"gain": {"u": "1 %"}, "zero": {"u": 0.05}}
    plan = planned(
        {"sweeps": {"s": {"range": {"dp": [2, 2000]}, "points": 2}}},
        data=pd.DataFrame({"dp": [500, 1000, 1500]}),
        inputs={"dp": {"column": "dp", "errors": errors}},
        equations={"v": "sqrt(2 * dp / 1.2)"},
    )
    point = plan.sweeps[0].results[0].points[0]
    assert (point.value, point.u / point.value) == approx((math.sqrt(4 / 1.2), math.hypot(0.01, 0.05 / 2) / 2))


def test_a_swept_count_is_an_expectation():
    inputs = {"N": {"value": 100, "counts": True}}
    plan = planned({"sweeps": {"s": {"range": {"N": [0.25, 1e4]}, "points": 2}}}, inputs=inputs)
    assert [point.u for point in plan.sweeps[0].results[0].points] == approx([0.5, 100])
    with pytest.raises(StudyError, match="cannot go below 0"):
        planned({"sweeps": {"s": {"range": {"N": [-1, 1]}}}}, inputs=inputs)
    with pytest.raises(StudyError, match="whole number"):
        planned({"sweeps": {"s": {"range": {"N": [1, 2]}}}}, inputs={"N": {"value": 1.5, "counts": True}})


# Powers


def line(y, error, **fit):
    return {
        "data": pd.DataFrame({"x": np.arange(1.0, len(y) + 1), "r": y}),
        "inputs": {"x": {"column": "x"}, "r": {"column": "r", **error}},
        "fits": {"f": {"model": "line", "x": "x", "y": "r", **fit}},
        "equations": {"y": "f.b"},
    }


@pytest.mark.parametrize(("difference", "count"), [(0.22, 2), (0.15, 3)])
def test_an_excess_scatter_has_the_dof_of_the_residuals(difference, count):
    study = line([3.3, 3.7, 5.0, 6.0, 6.7, 8.3], {"u": 0.25})
    u = stats.linregress(study["data"].x, study["data"].r).stderr
    repeats = (
        planned({"decisions": {"d": {"output": "y", "resolve": difference}}}, **study).decisions[0].results[0].repeats
    )
    powers = {n: stats.nct.sf(stats.t.ppf(0.975, 6 * n - 2), 6 * n - 2, difference / u * n**0.5) for n in range(1, 5)}
    assert repeats.present_power == approx(powers[1])
    assert repeats.count == count == min(n for n, power in powers.items() if power >= 0.8)


def test_repeats_lower_the_error_of_type_a():
    readings = np.array([5.1, 4.8, 5.0, 5.3])
    study = {"data": pd.DataFrame({"V": readings}), "inputs": {"V": {"column": "V"}}, "equations": {"y": "type_a(V)"}}
    plan = planned({"decisions": {"d": {"output": "y", "resolve": 0.15}}}, **study)
    shift = 0.15 / stats.sem(readings)
    powers = {n: stats.nct.sf(stats.t.ppf(0.975, 4 * n - 1), 4 * n - 1, shift * n**0.5) for n in range(1, 9)}
    assert plan.decisions[0].results[0].repeats.count == min(n for n, power in powers.items() if power >= 0.8)
    assert planned({}, **study).what_if[0].floor_u == 0


# Repeats, counts and campaigns

THREE_MORE = {"runs": True, "up_to": 3}


def decay(counts, **fit):
    return {
        "data": pd.DataFrame({"t": np.arange(6.0), "N": counts}),
        "inputs": {"t": {"column": "t"}, "N": {"column": "N", "counts": True}},
        "fits": {"f": {"formula": "A * exp(-x / tau)", "start": {"A": 40, "tau": 2}, "x": "t", "y": "N", **fit}},
        "equations": {"y": "f.tau"},
    }


FEW_COUNTS = decay([41, 24, 13, 9, 5, 2], scatter="none")
IN_PER_CENT = line([1.1, 1.8, 3.15, 3.68, 5.4, 6.0], {"u": "10 %"}, scatter="none")


@pytest.mark.parametrize(
    ("study", "option"),
    [(FEW_COUNTS, THREE_MORE), (FEW_COUNTS, {"average": ["N"], "up_to": 4}), (IN_PER_CENT, THREE_MORE)],
)
def test_four_times_the_readings_halve_u_without_bias(study, option):
    value, u, _ = figures(mcuq.Study(**study))
    row = buying(option, campaigns=600, **study)
    assert (row.value, row.u) == approx((value, u / 2), rel=2e-4)
    assert abs(row.simulated.bias) < 4 * row.u / math.sqrt(600)
    assert row.simulated.u == approx(row.u, rel=4 / math.sqrt(2 * 600))
    assert row.simulated.verdict == "confirmed"


def test_a_campaign_of_one_count_has_its_own_root():
    """N ± 1.96 √N holds an expectation of 4 only for N from 2 to 10."""
    row = buying({"scale": {"N": 1}}, campaigns=4000, inputs={"N": {"value": 4, "counts": True}}, equations={"y": "N"})
    assert row.simulated.coverage_reported == approx(np.diff(stats.poisson.cdf([1, 10], 4))[0], abs=0.02)


def test_no_instrument_replaces_the_error_of_a_count():
    with pytest.raises(StudyError, match="no instrument replaces"):
        buying({"u": {"N": 1}}, **FEW_COUNTS)


@pytest.mark.parametrize("is_measured", [True, False])
def test_a_design_for_a_decay_of_counts(is_measured, tmp_path):
    """The determinant of Fisher's information goes as t² exp(-t / τ), so half the runs go at 0 and half at 2 τ."""
    study = decay([64, 32, 16, 8, 4, 2], scatter="none")
    tau = 1 / math.log(2)
    design = {"fit": "f", "range": [0, 4 * tau], "points": 8}
    if not is_measured:
        study["data"] = {"runs": {"file": str(tmp_path / "none.csv")}}
        design["expected"] = "64 * 2^(-x)"
    path = tmp_path / "study.toml"
    found = (planned({"design": design}, **study) if is_measured else _from_file(path, study, design)).design
    assert found.points == approx([0] * 4 + [2 * tau] * 4, abs=1e-5)
    (row,) = (row for row in found.results if row.output == "y")
    assert row.u == approx(tau / 2 * math.sqrt((1 + math.e**2) / (4 * 64)), rel=1e-3)


def _from_file(path, study, design):
    """A study without data does not load, so it is planned from its file."""

    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {inline(entry)}" for key, entry in value.items()) + "}"
        return "true" if value is True else repr(value)

    sections = {**study, "plan": {"design": design}}
    path.write_text("\n".join(f"{name} = {inline(section)}" for name, section in sections.items()))
    return plan_of(path)


def test_a_design_takes_no_negative_count():
    with pytest.raises(StudyError, match="count r would be -100 at x = -1"):
        planned({"design": {"fit": "f", "range": [-1, 4]}}, **line([100, 200, 300, 400], {"counts": True}))


def test_each_row_of_a_campaign_estimates_its_own_u():
    data = pd.DataFrame({"x": [5.1, 5.3, 4.9, 5.6], "s": 0.2, "nu": [3, 4, 3, 4]})
    inputs = {"x": {"column": "x", "u": {"column": "s"}, "dof": {"column": "nu"}}}
    row = buying(THREE_MORE, campaigns=1000, data=data, inputs=inputs, equations={"y": "mean(x)"})
    assert row.simulated.u == approx(0.2 / 4, rel=0.1)  # errors that are drawn as t scatter 1.6 times as much
    assert row.simulated.verdict == "confirmed"


def test_further_autocorrelated_readings_are_counted_from_those_made():
    readings = np.convolve(np.random.default_rng(1).normal(size=209), np.ones(10), "valid").tolist()
    study = {"inputs": {"y": {"readings": readings}}}
    assert buying({"average": ["y"], "up_to": 800}, **study).u == approx(figures(mcuq.Study(**study))[1] / 2)


# Studies that take no further runs

LOG = pd.DataFrame({"t": [0.0, 1, 2, 3], "V": [5.0, 5.2, 4.9, 5.1]})


@pytest.mark.parametrize(
    ("error", "equation", "reason"),
    [
        ({"covariance": np.eye(4).tolist()}, "mean(V)", "covariance matrix belongs to the runs made"),
        ({"u": {"expression": "std(V)"}}, "mean(V)", "rests on the std"),
        ({"u": 1}, "type_a(V)", "have no scatter"),
        ({"u": 1}, "mean(last(V, 2))", "takes a window"),
        ({"u": 1}, "integrate(V, t)", "integrate would take them"),
        ({"u": 1}, "interp(0.5, t, V)", "interp would take them"),
        ({"u": 1}, "mean(diff(V))", "diff would take them"),
    ],
)
def test_further_runs_are_refused_with_the_true_reason(error, equation, reason):
    study = {"data": LOG, "inputs": {"t": {"column": "t"}, "V": {"column": "V", **error}}, "equations": {"y": equation}}
    with pytest.raises(StudyError, match=reason):
        buying(THREE_MORE, **study)
    assert planned({}, **study).what_if[0].u == approx(figures(mcuq.Study(**study))[1])


def test_a_design_beside_a_covariance_matrix_is_refused():
    with pytest.raises(StudyError, match="covariance matrix belongs to the runs made"):
        planned({"design": {"fit": "f", "range": [1, 4]}}, **line([1, 2, 3, 4], {"covariance": np.eye(4).tolist()}))


def test_repeats_that_are_curves_of_their_own_are_planned(tmp_path):
    pd.concat([LOG.assign(run=1), LOG.assign(run=2)]).to_csv(tmp_path / "runs.csv", index=False)
    row = buying(
        THREE_MORE,
        data={"runs": {"file": str(tmp_path / "runs.csv"), "keys": ["run", "t"]}},
        inputs={"t": {"column": "t"}, "V": {"column": "V", "u": 1}},
        equations={"y": "mean(integrate(V, t, by='run'))"},
    )
    assert row.u == approx(math.sqrt((0.25 + 1 + 1 + 0.25) / 8))
