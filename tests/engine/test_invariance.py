"""Seeded properties: what must not change a result, and where the two methods must agree."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import mcuq

QUICK = {"trials": 4000, "seed": 5, "workers": 1, "origin": False}
few = settings(max_examples=15)
LENGTHS = {"m": 1, "mm": 1e-3, "inch": 0.0254, "km": 1e3}
TIMES = {"s": 1, "min": 60, "ms": 1e-3}
SCALES = {"degC": (1, 0), "degF": (1.8, 32), "K": (1, 273.15)}


def figures(result):
    rows = sorted(result.results, key=lambda row: (row.output, sorted(row.key.items())))
    return np.array([[r.value, r.linear.u, r.monte_carlo.mean, r.monte_carlo.u, *r.monte_carlo.interval] for r in rows])


def campaign(order=range(9), length="m", time="s", scale="degC"):
    """Groups of 4 and 5 runs, with a fit, a mean and a baseline."""
    t = np.array([1.0, 2, 3, 4, 1, 2, 3, 4, 5])
    x = t**1.4 * np.array([1.02, 0.97, 1.01, 0.99, 2.1, 1.9, 2.0, 2.05, 1.96])
    per_degree, zero = SCALES[scale]
    frame = pd.DataFrame(
        {
            "rig": list("aaaabbbbb"),
            "run": [1, 2, 3, 4, 1, 2, 3, 4, 5],
            f"x [{length}]": x / LENGTHS[length],
            f"t [{time}]": t / TIMES[time],
            f"T [{scale}]": (30 + t) * per_degree + zero,
        }
    )
    return mcuq.Study(
        {"data": {"runs": {"keys": ["rig", "run"]}}},
        data=frame.iloc[list(order)],
        inputs={
            "x": {
                "column": "x",
                "errors": {"noise": {"u": 0.02 / LENGTHS[length]}, "gain": {"u": "1 %", "per": ["rig"]}},
            },
            "t": {"column": "t", "half_width": 0.02 / TIMES[time]},
            "T": {"column": "T", "u": 0.1 * per_degree, "dof": 8},
            "T0": "20 degC",
            "t0": "2.5 s",
        },
        equations={"heated": "x / t * (T - T0)", "mean_heated": "mean(heated, over='run')", "at_t0": "law(t0)"},
        fits={"law": {"model": "power_law", "x": "t", "y": "x", "by": ["rig"], "pool": True}},
        outputs={"heated": {"unit": "m*K/s"}, "mean_heated": {"unit": "m*K/s"}, "at_t0": {"unit": "m"}, "law.b": {}},
    )


@few
@given(st.sampled_from(list(LENGTHS)), st.sampled_from(list(TIMES)), st.sampled_from(list(SCALES)))
def test_a_change_of_units_changes_nothing(length, time, scale):
    changed = campaign(length=length, time=time, scale=scale)
    assert figures(changed.run(**QUICK)) == approx(figures(campaign().run(**QUICK)), rel=1e-7)


@few
@given(st.permutations(range(9)))
def test_a_change_of_row_order_changes_nothing_but_the_order_shown(order):
    result = campaign(order).run(**QUICK)
    assert figures(result) == approx(figures(campaign().run(**QUICK)), rel=1e-12)
    shown = [row.key["run"] for row in result.results if row.output == "heated"]
    assert shown == [[1, 2, 3, 4, 1, 2, 3, 4, 5][row] for row in order]


readings = st.floats(0.1, 1e3) | st.floats(-1e3, -0.1)


@few
@given(readings, readings, st.floats(0.1, 10))
def test_a_shared_gain_cancels_in_a_ratio(a, b, gain):
    def ratio(shared):
        return mcuq.Study(
            instruments={"meter": {"half_width": f"{gain} %", "shared": shared}},
            inputs={"a": {"value": a, "instrument": "meter"}, "b": {"value": b, "instrument": "meter"}},
            equations={"y": "a / b"},
        ).run(**QUICK).get("y")  # fmt: skip

    common = ratio(True)
    assert max(common.linear.u, common.monte_carlo.u) < 1e-14 * abs(a / b)
    assert common.linear_valid
    assert ratio(False).linear.u == approx(abs(a / b) * gain / 100 * np.sqrt(2 / 3))


terms = st.tuples(readings, st.floats(0.01, 10), st.sampled_from(["normal", "rectangular", "triangular", "arcsine"]))


@few
@given(st.lists(terms, min_size=2, max_size=5), st.floats(-0.8, 0.8))
def test_the_two_methods_agree_on_a_linear_model(terms, r):
    trials = 200_000
    row = mcuq.Study(
        inputs={f"x{i}": {"value": i, "u": u, "dist": dist} for i, (_, u, dist) in enumerate(terms)},
        correlations=[{"between": ["x0", "x1"], "r": r}],
        equations={"y": " + ".join(f"{c!r} * x{i}" for i, (c, _, _) in enumerate(terms))},
    ).run(trials=trials, seed=2, origin=False).get("y")  # fmt: skip
    parts = [c * u for c, u, _ in terms]
    u = np.sqrt(np.sum(np.square(parts)) + 2 * r * parts[0] * parts[1])
    assert row.linear.u == approx(u, rel=1e-12)
    assert row.monte_carlo.u == approx(u, rel=6 / np.sqrt(2 * trials))
    assert row.monte_carlo.mean == approx(row.value, abs=5 * u / np.sqrt(trials))
