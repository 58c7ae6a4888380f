"""The tuned Monte Carlo path gives what the plain evaluation of the graph gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcuq
from mcuq.backends import Backends
from mcuq.methods.run.blocks import MonteCarloJob, monte_carlo_job
from mcuq.methods.run.layout import BlockLayout

RUNS = pd.DataFrame({"rig": list("aabbb"), "run": [1, 2, 1, 2, 3], "p": [2.0, 3, 5, 7, 11], "q": [1.5, 4, 9, 6, 8]})
INPUTS = {
    "x": {"column": "p", "u": "2 %"},
    "w": {"columns": ["p", "q"], "along": "station", "u": [0.1, 0.2]},
    "g": {"value": 3, "u": 0.05, "per": ["rig"]},
    "s": {"value": -0.7, "half_width": 0.02},
    "c": {"column": "q"},
    "z": {"value": [0.25, 2], "along": "station"},
}
FORMS = [
    *(f"({{}} {operator} {{}})" for operator in "+-*"),
    "({} / (2 + {}^2))",
    "(-{} / c + 1 / (3 + abs({})))",
    "mean({} * z + w * 0.5 - {}, over='station')",
    "sum({} + x - 2 * {} + 0 * w, by='rig')",
    "at({} + x * {}, rig='b', run=2)",
    "max({} - c + {})",
    "where({} > -100, {}, 1)",
]
expressions = st.recursive(
    st.sampled_from([*INPUTS, "2.5", "1e-3"]),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
    max_leaves=7,
)


def check(program, trials=24):
    job = MonteCarloJob(program, BlockLayout(trials, 1, trials, True, False), 3, 0.95, "random", Backends("numpy"))
    tile = job.tiling.new_tile()
    tuned = np.empty((len(job.centre), trials))
    with np.errstate(all="ignore"):
        tile.sample(next(job.feeds(0, trials)), tuned)
    tuned += job.centre[:, None]
    plain = job.evaluator.evaluate(job.tiling.unmerged(tile.draws_of(np.arange(trials)))).results
    assert (np.abs(tuned - plain) <= 1e-9 * np.abs(plain) + 100 * program.rounding[:, None]).all()


@settings(max_examples=150)
@given(expressions, expressions)
def test_generated_equations(first, second):
    equations = {"a": first, "b": f"{second} * a - a", "d": f"{second} - 3"}
    check(
        mcuq.Study({"data": {"runs": {"keys": ["rig", "run"]}}}, data=RUNS, inputs=INPUTS, equations=equations).program
    )


@pytest.mark.parametrize("name", ["swirl", "swirl/reference.toml", "end_gauge", "slurry", "heated_wire", "minichannel"])
def test_shipped_studies(studies, name):
    check(mcuq.load(studies / name).program)


def test_put_off_factors_do_not_overflow():
    equations = {f"y{i + 1}": f"y{i} * y{i}" for i in range(12)}
    check(mcuq.Study(inputs={"y0": {"value": 1, "u": 1e-9}}, equations=equations, outputs=["y12"]).program)


@pytest.mark.parametrize(
    ("outputs", "rows"),
    [
        (["mean(w * z, over='station')"], 5),
        (["sum(w / c, by='rig')"], 2),
        (["mean(w, over='station')", "max(w)"], 10),
        (["mean(w, over='station')", "mean(w, by='station')"], 10),
        (["mean(w - nominal(w), over='station')", "at(w - nominal(w), station=1)"], 10),
    ],
)
def test_draws_are_merged_only_where_one_sum_needs_them_and_keep_their_variance(outputs, rows):
    study = mcuq.Study({"data": {"runs": {"keys": ["rig", "run"]}}}, data=RUNS, inputs=INPUTS, outputs=outputs)
    assert monte_carlo_job(study.program, study.request(1, None)).tiling.sizes["w"] == rows
    for row in study.run(trials=50_000, seed=1, origin=False).results:
        assert row.monte_carlo.u == pytest.approx(row.linear.u, rel=0.02)


def test_draws_that_reach_only_the_parameters_of_fits_are_merged(studies):
    study = mcuq.load(studies / "swirl/reference.toml")
    tiling = monte_carlo_job(study.program, study.request(1, None)).tiling
    assert tiling.sizes["t_wall"] == 2 * 17  # two parameters in each configuration, in place of 612 readings
    directions = tiling.unmerged({"t_wall": np.eye(34)})["t_wall"]
    assert directions.T @ directions == pytest.approx(np.eye(34), abs=1e-9)  # so the sums keep their covariance
