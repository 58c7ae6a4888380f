"""A reducing model gets its points as written, and the draws do not depend on that order. Data are synthetic."""

import math

import numpy as np
import pytest
from pytest import approx

import mcuq
from mcuq import registry


def trapz(y, x):
    return ((y[1:] + y[:-1]) / 2 * (x[1:] - x[:-1])).sum(axis=0)


@pytest.fixture(params=[True, False], ids=["on arrays", "once a sample"])
def _integral(request, monkeypatch):
    monkeypatch.setattr(registry.entries, "REGISTERED", registry.registered())
    units = {"y": "Pa", "x": "m"}
    mcuq.model(trapz, name="lab.trapz", units=units, returns="N/m", reduces=True, vectorised=request.param)


pytestmark = pytest.mark.usefixtures("_integral")


def taps(labels, x, p, equation="lab.trapz(p, x, over='s')"):
    along = {"along": "s", "labels": labels}
    inputs = {"x": {"value": x, "unit": "m", **along}, "p": {"value": p, "unit": "Pa", "u": 1, **along}}
    return mcuq.Study(inputs=inputs, equations={"N": equation})


def run(study):
    return study.run(trials=512, seed=1, workers=1, origin=False)


def test_an_integral_runs_from_inlet_to_exit():
    row = run(taps(["inlet", "mid", "exit"], [0, 1, 2], [10, 20, 30])).get("N")
    u = math.sqrt(0.5**2 + 1 + 0.5**2)  # from the weights of the trapezoidal rule
    assert (row.value, row.linear.u) == approx((40, u))
    assert row.monte_carlo.mean == approx(40, abs=4 * u / math.sqrt(512))


@pytest.mark.parametrize("labels", [[f"P{n}" for n in range(1, 13)], list(range(12, 0, -1))])
def test_labels_that_sort_otherwise_keep_their_order(labels):
    x = np.arange(12.0) ** 1.5
    p = np.cos(x)
    row = taps(labels, x.tolist(), p.tolist()).run(monte_carlo=False).get("N")
    weights = np.trapezoid(np.eye(12), x)
    assert (row.value, row.linear.u) == approx((weights @ p, np.linalg.norm(weights)))


def test_chosen_rows_keep_their_order():
    chosen = "lab.trapz(at(p, s=['c', 'a', 'z']), at(x, s=['c', 'a', 'z']), over='s')"
    study = taps(["z", "b", "c", "a"], [0, 1, 2, 3], [10, 99, 20, 40], chosen)
    assert study.run(monte_carlo=False).get("N").value == approx(30 + 30)


def test_interleaved_groups_of_different_sizes_keep_the_order_of_the_file(tmp_path):
    rows = ["b,up,0,1", "a,up,0,10", "a,mid,1,20", "b,down,4,3", "a,down,2,30"]
    (tmp_path / "taps.csv").write_text("\n".join(["run,tap,x,p", *rows]))
    study = mcuq.Study(
        data={"taps": {"file": str(tmp_path / "taps.csv"), "keys": ["run", "tap"]}},
        inputs={"x": {"column": "x", "unit": "m"}, "p": {"column": "p", "unit": "Pa", "u": 1}},
        equations={"N": "lab.trapz(p, x, over='tap')"},
    )
    b, a = run(study).results
    assert (b.value, b.linear.u, a.value, a.linear.u) == approx((8, math.sqrt(8), 40, math.sqrt(1.5)))


def test_each_label_keeps_its_draws_when_the_rows_are_reversed():
    forward = run(taps(["inlet", "mid", "exit"], [0, 1, 3], [10, 20, 30])).get("N").monte_carlo
    backward = run(taps(["exit", "mid", "inlet"], [3, 1, 0], [30, 20, 10])).get("N").monte_carlo
    assert (backward.mean, backward.u) == approx((-forward.mean, forward.u), rel=1e-12)


def two_tables(folder, tables, equation, readings="s,x,p\nC,0,0\nA,1,1\nD,2,4\nB,3,9", keys=("s",)):
    (folder / "readings.csv").write_text(readings)
    (folder / "gains.csv").write_text("s,g\nA,1\nB,1\nC,1\nD,1")
    keys_of = {"readings": list(keys), "gains": ["s"]}
    return mcuq.Study(
        data={name: {"file": str(folder / f"{name}.csv"), "keys": keys_of[name]} for name in tables},
        inputs={"g": {"column": "g"}, "x": {"column": "x", "unit": "m"}, "p": {"column": "p", "unit": "Pa", "u": 1}},
        equations={"N": equation},
    ).run(monte_carlo=False)


def disputes(result):
    return [warning.message for warning in result.warnings if warning.code == "point_order"]


@pytest.mark.parametrize("product", ["p * g", "g * p"])
@pytest.mark.parametrize(("tables", "area"), [(["readings", "gains"], 9.5), (["gains", "readings"], 0.5)])
def test_the_first_table_orders_the_points_whatever_the_order_of_factors(tmp_path, product, tables, area):
    result = two_tables(tmp_path, tables, f"lab.trapz({product}, x, over='s')")
    assert result.get("N").value == approx(area)
    assert len(disputes(result)) == 1


@pytest.mark.parametrize("product", ["p * g", "g * p"])
def test_a_table_with_more_keys_orders_each_of_its_groups(tmp_path, product):
    readings = "run,s,x,p\n1,A,0,0\n1,B,1,2\n2,B,0,0\n2,A,1,4"
    result = two_tables(tmp_path, ["gains", "readings"], f"lab.trapz({product}, x, over='s')", readings, ["run", "s"])
    assert [row.value for row in result.results] == approx([1, 2])
    assert "run 2, s B before run 2, s A" in disputes(result)[0]


@pytest.mark.parametrize(
    ("pressure", "disputed"),
    [("at(p, run=1) + at(p, run=2)", True), ("at(p, run=2) + at(p, run=1)", True), ("2 * at(p, run=1)", False)],
)
def test_the_earlier_slice_of_a_table_orders_the_points(tmp_path, pressure, disputed):
    readings = "run,s,x,p\n1,B,0,1\n2,A,1,3\n1,A,1,3\n2,B,0,1"
    equation = f"lab.trapz({pressure}, at(x, run=1), over='s')"
    result = two_tables(tmp_path, ["readings", "gains"], equation, readings, ["run", "s"])
    assert (result.get("N").value, bool(disputes(result))) == (approx(4), disputed)


def test_a_table_does_not_dispute_its_own_means(tmp_path):
    readings = "run,s,x,p\n1,A,0,0\n1,B,1,2\n2,B,0,0\n2,A,1,4"
    equation = "lab.trapz(mean(p, over='run') + p, x, over='s')"
    result = two_tables(tmp_path, ["readings", "gains"], equation, readings, ["run", "s"])
    assert ([row.value for row in result.results], disputes(result)) == (approx([2.5, 3.5]), [])


@pytest.mark.parametrize("arguments", ["p * g, x * g", "g * p, g * x"])
def test_points_along_two_keys_go_by_the_first_input_and_then_by_the_next(arguments):
    inputs = {
        "x": {"value": [1, 2], "along": "s", "unit": "m"},
        "p": {"value": [1, 5], "along": "s", "unit": "Pa", "u": 1},
        "g": {"value": [1, 3], "along": "t"},
    }
    result = mcuq.Study(inputs=inputs, equations={"N": f"lab.trapz({arguments})"}).run(monte_carlo=False)
    assert (result.get("N").value, disputes(result)) == (approx(np.trapezoid([1, 3, 5, 15], [1, 3, 2, 6])), [])


def test_rows_are_shown_in_the_order_of_the_left_operand(tmp_path):
    result = two_tables(tmp_path, ["gains", "readings"], "p * g")
    assert ([row.value for row in result.results], disputes(result)) == ([0, 1, 4, 9], [])
