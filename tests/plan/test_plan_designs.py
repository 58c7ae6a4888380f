import csv
import itertools
import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from plan_studies import Z, curve, plan_of, polynomial

import mcuq
from mcuq import StudyError


@pytest.mark.parametrize(
    ("degree", "support", "determinant", "even"), [(1, [-1, 1], 1, 0.6325), (2, [-1, 0, 1], 4 / 27, 0.6959)]
)
def test_d_optimal_polynomials_are_those_of_guest_and_hoel(degree, support, determinant, even):
    design = plan_of(curve({"points": 12}, fit=polynomial(degree))).design
    assert Counter(design.points) == dict.fromkeys(support, 12 // len(support))
    rows, everywhere = (np.vander(x, degree + 1) for x in (design.points, np.linspace(-1, 1, 1001)))
    moment = rows.T @ rows / 12
    assert np.linalg.det(moment) == pytest.approx(determinant)
    assert np.einsum("ik,kl,il->i", everywhere, np.linalg.inv(moment), everywhere).max() == pytest.approx(degree + 1)
    assert design.efficiency >= 0.999
    assert design.present_efficiency == pytest.approx(even, abs=1e-4)


def test_a_cubic_takes_the_roots_of_legendres_derivative_on_any_range():
    design = plan_of(curve({"points": 8}, fit=polynomial(3), x=np.linspace(300, 500, 9), error={})).design
    assert design.points == pytest.approx(np.repeat(400 + 100 * np.array([-1, -(0.2**0.5), 0.2**0.5, 1]), 2), abs=1)


def test_the_i_optimal_quadratic_puts_half_its_runs_in_the_middle():
    design = plan_of(curve({"points": 12, "criterion": "I"}, fit=polynomial(2))).design
    assert Counter(design.points) == {-1: 3, 0: 6, 1: 3}


def test_extrapolation_takes_the_weights_of_hoel_and_levine():
    plan = plan_of(curve({"points": 12, "criterion": "far"}, equations={"far": "f(2)"}))
    assert Counter(plan.design.points) == {-1: 3, 1: 9}
    assert plan.design.results[0].u == pytest.approx(0.1 * 2 / 12**0.5)


def test_michaelis_menten_takes_the_top_and_the_known_inner_point():
    x = np.linspace(0.5, 10, 8)
    fit = {"formula": "Vm * x / (K + x)", "start": {"Vm": 1, "K": 1}}
    design = plan_of(curve({"points": 6, "range": [0, 10]}, fit=fit, x=x, y=5 * x / (2 + x))).design
    assert design.points == pytest.approx([2 * 10 / (2 * 2 + 10)] * 3 + [10] * 3, abs=0.05)


def test_noise_in_per_cent_moves_the_design_as_brute_force_says():
    x = np.linspace(0, 10, 11)
    study = curve({"points": 5, "levels": 11}, fit=polynomial(2), x=x, y=1 + x**2, error={"u": "2 %"})
    rows = np.vander(x, 3) / (1 + x**2)[:, None]

    def determinant(points):
        chosen = rows[list(map(round, points))]
        return np.linalg.det(chosen.T @ chosen)

    best = max(map(determinant, itertools.combinations_with_replacement(range(11), 5)))
    points = plan_of(study).design.points
    assert determinant(points) == pytest.approx(best)
    assert 5 not in points


def test_added_points_go_where_the_runs_made_are_missing():
    design = plan_of(curve({"points": 4, "range": [-1, 1], "keep": True}, x=[-1, -1, -1, -1, -0.9])).design
    assert (design.points, design.kept) == ((1,) * 4, 5)


def test_degrees_of_freedom_are_kept_for_lack_of_fit():
    design = plan_of(curve({"points": 9, "lack_of_fit": 1})).design
    assert Counter(design.points) == {-1: 4, 0: 1, 1: 4}
    assert (design.lack_of_fit_dof, design.pure_error_dof) == (1, 6)
    assert design.efficiency == pytest.approx((8 / 9) ** 0.5)


def plane(formula=None, **design):
    fit = {"formula": formula, "start": dict.fromkeys("abc", 1)} if formula else {"model": "line"}
    return {
        "inputs": {"p": 1, "q": 1, "y": {"value": 1, "u": 0.1}},
        "fits": {"f": {"x": ["p", "q"], "y": "y", **fit}},
        "plan": {"design": {"fit": "f", "range": {"p": [0, 1], "q": [10, 20]}, **design}},
    }


@pytest.mark.parametrize("layout", ["optimal", "factorial"])
def test_a_plane_takes_the_corners(layout):
    design = plan_of(plane(points=8, layout=layout)).design
    assert Counter(design.points) == dict.fromkeys(itertools.product((0, 1), (10, 20)), 2)
    assert design.efficiency == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("layout", ["latin_hypercube", "sobol"])
def test_space_filling_layouts_have_one_point_in_each_slice(layout):
    design = plan_of(plane(points=16, layout=layout)).design
    unit = (np.array(design.points) - [0, 10]) / [1, 10]
    assert (np.arange(16) == np.sort(np.floor(16 * unit), axis=0).T).all()
    rows = np.column_stack([np.ones(16), 2 * unit - 1])
    assert design.efficiency == pytest.approx(np.linalg.det(rows.T @ rows / 16) ** (1 / 3), rel=1e-3)


def test_a_layout_needs_no_fit():
    design = {"layout": "factorial", "levels": 3, "range": {"p": [0, 2], "q": [1, 3]}}
    study = {"inputs": {"p": {"value": 1, "u": 0.1}, "q": 2}, "equations": {"y": "p * q"}, "plan": {"design": design}}
    assert plan_of(study).design.points == tuple(itertools.product((0, 1, 2), (1, 2, 3)))


def test_lists_along_a_key_are_runs():
    study = mcuq.Study(
        inputs={
            "x": {"value": [0, 1, 2, 3], "along": "i", "unit": "m"},
            "y": {"value": [1, 3, 5, 7], "along": "i", "u": [0.2] * 4},
        },
        fits={"f": {"model": "line", "x": "x", "y": "y"}},
        plan={"design": {"fit": "f", "range": ["0 cm", "400 cm"], "points": 4}},
    )
    design = plan_of(study).design
    assert design.points == (0, 0, 4, 4)
    assert design.results[1].u == pytest.approx(0.2 / 4)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (lambda: curve({"points": 2}, fit=polynomial(2)), "plan.design.points: the design is singular: 2 points"),
        (lambda: curve({"points": 4, "layout": "factorial"}, fit=polynomial(2)), "singular: 2 distinct points"),
        (lambda: curve({"points": 6, "levels": 2}, fit=polynomial(2)), "singular: 2 settings"),
        (lambda: plane("a + b * p + c * q * (q - 10) * (q - 20)", layout="factorial"), "singular: this factorial"),
        (lambda: plane("a + b * p + c * p + 0 * q", points=6), "do not determine the parameters"),
        (lambda: curve({"points": 4, "range": [1, 1]}), "plan.design.range: the range of x is empty"),
        (lambda: curve({"points": 4, "range": [2, 1]}), "the range of x is empty"),
        (lambda: curve({"points": 4, "range": ["0 m", "1 m"]}), "should be a pure number"),
        (lambda: curve({"points": 3, "lack_of_fit": 2}), "lack_of_fit = 2 need 4 points"),
        (
            lambda: curve({"range": [0, 3]}, x=[1, 2, 3], y=[1, 2, 3], error={"u": "2 %"}),
            "error of y vanishes at x = 0",
        ),
        (lambda: curve({"fit": "g"}), 'no fit "g"'),
        (lambda: curve({"criterion": "slop"}, equations={"slope": "f.b"}), 'Did you mean "slope"'),
        (lambda: curve({"criterion": "top"}, equations={"top": "max(y)"}), "top does not rest on f"),
        (lambda: curve({"range": [0, 2]}, x=[1, 2, 3], fit={"model": "power_law"}), "a range above 0"),
        (lambda: plane(points=6, layout="factorial"), "a multiple of 4"),
    ],
)
def test_a_design_that_cannot_be_made_names_its_cause(study, words):
    with pytest.raises(StudyError) as refusal:
        plan_of(study())
    assert words in str(refusal.value)


NO_DATA = """
[data.runs]
file = "plan/run_sheet.csv"
keys = ["pump", "run"]
[inputs]
t = { column = "time", unit = "s", u = 0.2 }
volume = { value = 10, unit = "L", u = "1 %" }
p = { column = "pressure", unit = "kPa", u = "2 %" }
[equations]
Q = { expression = "volume / t", unit = "L/s" }
[fits.loss]
model = "power_law"
x = "Q"
y = "p"
by = ["pump"]
[outputs]
exponent = { expression = "loss.b" }
[plan]
where = { pump = ["old", "new"] }
[plan.design]
fit = "loss"
range = [0.1, 1]
points = 8
expected = "50 * x^1.8"
"""


def test_a_study_without_data_is_planned_and_reads_its_filled_run_sheet(tmp_path, command):
    (tmp_path / "study.toml").write_text(NO_DATA)
    arguments = ("plan", tmp_path, "--json", "--campaigns", 0, "--out", tmp_path / "plan")
    status, out, err = command(*arguments, "--seed", 1)
    assert status == 0, err
    plan = json.loads(out)
    assert not plan["measured"]
    assert plan["warnings"][0]["code"] == "no_data"
    path = tmp_path / "plan" / "run_sheet.csv"
    sheet = pd.read_csv(path)
    assert sheet["order"].tolist() == list(range(1, 17))
    assert sheet["run"].tolist() != sorted(sheet["run"])
    assert sheet["time [s]"].isna().all()
    assert sheet["aim_time [s]"].to_numpy() == pytest.approx(10 / sheet["aim_Q [L/s]"], rel=1e-5)
    sheet["time [s]"], sheet["pressure [kPa]"] = sheet["aim_time [s]"], 50 * sheet["aim_Q [L/s]"] ** 1.8
    sheet.to_csv(path, index=False)
    made = mcuq.load(tmp_path).run(monte_carlo=False, origin=False).get("exponent", pump="new")
    assert made.value == pytest.approx(1.8, rel=1e-4)
    assert made.linear.u == pytest.approx(plan["design"]["results"][1]["u"], rel=1e-4)
    filled = path.read_text()
    status, _, err = command(*arguments)
    assert (status, path.read_text()) == (2, filled)
    assert "may hold readings" in err


def test_a_sheet_keeps_the_runs_made_with_all_their_columns(tmp_path):
    (tmp_path / "runs.csv").write_text("x [m],y,note\n0,1.1,=first\n1,2.9,\n2,5.2,wet\n")
    document = {
        "data": {"runs": {"file": "runs.csv"}},
        "inputs": {"x": {"column": "x"}, "y": {"column": "y", "u": 0.5}},
        "fits": {"f": {"model": "line", "x": "x", "y": "y"}},
        "plan": {"design": {"fit": "f", "range": [0, 2], "points": 2, "keep": True}},
    }
    plan = plan_of(mcuq.Study(document, folder=tmp_path))
    plan.save(tmp_path)
    header, *rows = csv.reader((tmp_path / "run_sheet.csv").read_text("utf-8-sig").splitlines())
    assert header == ["order", "aim_x [m]", "x [m]", "y", "note"]
    assert rows[:3] == [["", "", "0.0", "1.1", "'=first"], ["", "", "1.0", "2.9", ""], ["", "", "2.0", "5.2", "wet"]]
    assert sorted(row[1:] for row in rows[3:]) == [["0.0", "", "", ""], ["2.0", "", "", ""]]
    assert plan.design.results[1].half_width == pytest.approx(Z * 0.5 / 2)


def test_without_data_a_reading_that_nothing_fixes_is_asked_for():
    study = plane(points=4)
    study["inputs"] |= {"y": {"column": "y", "u": 0.1}, "z": {"column": "z", "u": 0.1}}
    study["fits"]["f"]["y"] = "y * z"
    with pytest.raises(StudyError, match=r"plan\.typical: .* typical reading of y, z"):
        plan_of(study)


def test_runs_may_repeat_an_x_that_is_the_tables_key():
    study = mcuq.Study(
        {"data": {"runs": {"keys": ["x"]}}},
        data=pd.DataFrame({"x": [0, 1, 2], "y": [1.0, 2, 3]}),
        inputs={"x": {"column": "x"}, "y": {"column": "y", "u": 0.1}},
        fits={"f": {"model": "line", "x": "x", "y": "y"}},
        plan={"design": {"fit": "f", "range": [0, 2], "points": 4, "keep": True}},
    )
    design = plan_of(study).design
    assert design.results[1].u == pytest.approx(0.1 / 6**0.5)
    assert design.run_sheet.edits == ('add "run" to the keys of [data.runs]',)


def test_one_result_does_not_bunch_the_runs():
    """The noise is least in the middle, where all runs would go if the fit did not need a slope."""
    x = np.linspace(-1, 1, 11)
    study = mcuq.Study(
        data=pd.DataFrame({"x": x, "y": x, "s": 0.1 + 0.2 * x**2}),
        inputs={"x": {"column": "x"}, "y": {"column": "y", "u": {"column": "s"}}},
        fits={"f": {"model": "line", "x": "x", "y": "y"}},
        plan={"design": {"fit": "f", "range": [-1, 1], "points": 12, "criterion": "f(0)", "levels": 11}},
    )

    def information(points):
        rows = np.vander(points, 2) / (0.1 + 0.2 * np.square(points))[:, None]
        return np.linalg.det(rows.T @ rows / len(rows)) ** 0.5

    best = max(information([-end, end]) for end in x[6:])
    assert 0.48 < information(plan_of(study).design.points) / best < 0.6
