"""Amounts and degrees of freedom as expressions. The tables made here are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mcuq
from mcuq.messages import StudyError

RUNS = "run,x [mm],s [um],bare,n,T [degC],sT [degC]\n1,10,200,0.2,4,20,0.6\n2,20,900,0.9,9,40,1.2\n"


@pytest.fixture
def study(tmp_path):
    def make(text, table=RUNS):
        (tmp_path / "runs.csv").write_text(table)
        (tmp_path / "study.toml").write_text(f'data.runs = {{ file = "runs.csv", keys = ["run"] }}\n{text}')
        return mcuq.load(tmp_path / "study.toml")

    return make


def linear(study, output):
    return [row.linear for row in study.run(monte_carlo=False, origin=False).results if row.output == output]


@pytest.mark.parametrize(
    ("column", "expression", "u"),
    [
        ("x", "s / sqrt(n)", [0.1, 0.3]),
        ("x", "bare / sqrt(n)", [0.1, 0.3]),
        ("x", "hypot(0.03 * y, quantity(0.4, 'mm'))", [0.5, math.hypot(0.6, 0.4)]),
        ("T", "sT / sqrt(n)", [0.3, 0.4]),
        ("T", "quantity(0.15 + 0.002 * magnitude(y, 'degC'), 'K')", [0.19, 0.23]),
    ],
)
def test_an_expression_of_columns_and_of_the_reading(study, column, expression, u):
    text = f'inputs.y = {{ column = "{column}", u.expression = "{expression}", dof.expression = "n - 1" }}'
    rows = linear(study(text), "y")
    assert [row.u for row in rows] == approx(u)
    assert [row.dof for row in rows] == approx([3, 8])


def test_inputs_and_equations_count_at_their_nominal_values_and_go_before_columns(study):
    text = """outputs = ["y"]
    inputs.y = { value = "1 m", half_width.expression = "step * n" }
    inputs.n = { limits = [2, 4] }
    inputs.pitch = { value = "2 mm", u.expression = "quantity(n, 'mm')" }
    equations.step = "pitch / 2"
    """
    (row,) = linear(study(text), "y")
    assert row.u == approx(0.003 / math.sqrt(3))
    assert [line.source for line in row.budget] == ["y"]


def test_an_uncertainty_in_an_expression_has_its_correlations(study):
    text = """outputs = ["y"]
    inputs.y = { value = 1, u.expression = "uncertainty(a + b)" }
    inputs.a = { value = 1, u = 1 }
    inputs.b = { value = 1, u = 1 }
    correlations = [{ between = ["a", "y", "b"], r = 0.5 }]
    """
    assert linear(study(text), "y")[0].u == approx(math.sqrt(3))


def test_each_row_is_an_estimate_of_its_own_as_with_a_column(study):
    text = """inputs.y = { column = "x", u.expression = "s / sqrt(n)", dof = 5 }
    equations.total = "sum(y)"
    """
    assert linear(study(text), "total")[0].dof == approx(5 * 0.1**2 / (0.1**4 + 0.3**4))


@pytest.mark.parametrize(
    ("error", "message"),
    [
        ('u.expression = "sT"', r"inputs.y.u: the error is .*but y is"),
        ('u.expression = "s / y"', "pure number.*abs\\(y\\)"),
        ('u.expression = "s / (n - 4)"', "not a finite number for run 1"),
        ('u.expression = "s * (5 - n)"', "negative for run 2"),
        ('u.expression = "bear"', 'not an input, an equation or a column. Did you mean "bare"'),
        ('u.expression = "s +"', "inputs.y.u: expected"),
        ('u.expression = "twice / 100"', "inputs.y: these form a cycle: the error of y needs twice needs y"),
        ('u = 1, dof.expression = "s"', "inputs.y.dof: must be a pure number"),
        ('u = 1, dof.expression = "n - 4"', "at least 1, but is 0 for run 1"),
    ],
)
def test_refusals(study, error, message):
    with pytest.raises(StudyError, match=message):
        study(f'inputs.y = {{ column = "x", {error} }}\nequations.twice = "2 * y"')


def test_a_plan_takes_an_expression_as_it_takes_the_same_amount_in_other_forms(study):
    table = "run,x,y,s,n,se\n" + "".join(f"{i},{i},{2 * i + 0.1 * (-1) ** i},0.4,4,0.2\n" for i in range(1, 7))
    text = """
    inputs.x.column = "x"
    inputs.y = {{ column = "y", u = {} }}
    inputs.gain = {{ value = 2, u = {} }}
    inputs.share = 0.01
    fits.line = {{ model = "line", x = "x", y = "y" }}
    outputs.slope.expression = "gain * line.b"
    plan.design = {{ fit = "line", points = 4, range = [1, 6] }}
    """
    forms = [('{ expression = "s / sqrt(n)" }', '{ expression = "share * gain" }'), ('{ column = "se" }', '"1 %"')]
    worked_out, stated = (study(text.format(*form), table).plan(seed=1, workers=1).to_dict() for form in forms)
    assert numbers(worked_out["design"])
    assert numbers(worked_out["design"]) == approx(numbers(stated["design"]))


def test_a_sweep_moves_an_error_with_what_its_expression_names(study):
    text = """outputs = ["y"]
    inputs.y = { value = 10, u.expression = "0.01 * y + drift" }
    inputs.speed = 1
    equations.drift = "speed / 10"
    plan.sweeps.speed = { range = { speed = [1, 7] }, points = 2 }
    """
    found = numbers(study(text).plan(seed=1, workers=1).to_dict()["sweeps"])
    assert approx(0.2) in found
    assert approx(0.8) in found


def numbers(document):
    """The figures of a plan, without its run sheet, whose columns differ."""
    if isinstance(document, dict):
        return [number for key, item in document.items() if "sheet" not in key for number in numbers(item)]
    if isinstance(document, list):
        return [number for item in document for number in numbers(item)]
    return [document] if isinstance(document, float) else []


TOW_TANK = """
outputs = ["cp"]
data.tows = {{ file = '{file}', keys = ["run"] }}

[inputs]
diameter = "1.075 m"
height = "0.807 m"
density = "1000 kg/m^3"
torque_error = "0.25 N*m"
speed = {{ column = "mean_tow_speed", unit = "m/s" }}
tsr.column = "mean_tsr"

[inputs.cp]
column = "mean_cp"
errors.scatter = {{ u.expression = "std_cp_per_rev / sqrt(n_revs)", dof.expression = "n_revs - 1" }}
errors.torque = {{ u.expression = "torque_error * omega / available", dof = 8, per = [] }}

[equations]
omega = "tsr * speed / (diameter / 2)"
available = "density * diameter * height * speed^3 / 2"
"""


def test_the_tow_tank_gives_its_published_uncertainties(shared, tmp_path):
    file = shared / "field/towtank/Perf-1.0.csv"
    (tmp_path / "study.toml").write_text(TOW_TANK.format(file=file))
    rows = linear(mcuq.load(tmp_path / "study.toml"), "cp")
    expanded = np.array([row.k * row.u for row in rows])
    dof = np.array([row.dof for row in rows])
    assert expanded[[0, 5, 12]] == approx([0.00248, 0.00721, 0.00805], abs=0.5e-5)
    assert dof[[0, 5, 12]] == approx([8.14, 16.95, 11.46], abs=0.005)
    assert expanded == approx(pd.read_csv(file)["exp_unc_cp"].to_numpy(), rel=1e-3)
