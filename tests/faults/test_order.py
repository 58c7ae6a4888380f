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
