"""`compare` and `run` judge alike, and Student's t is not held against the linear u."""

import math

import pandas as pd
import pytest

import mcuq
from mcuq.compare import compare_methods

WORDS = {True: "agrees", False: "differs", None: "undecided"}


@pytest.mark.parametrize("trials", [4000, 60_000])
def test_the_linear_interval_gets_the_verdict_of_run(trials):
    study = mcuq.Study(
        data=pd.DataFrame({"bend": [0.002 * step for step in range(30)]}),
        inputs={"x": {"value": 0, "u": 0.9}, "bend": {"column": "bend"}},
        equations={"y": "x + bend * x^2"},
    )
    options = {"trials": trials, "seed": 1, "workers": 1}
    expected = [WORDS[row.linear_valid] for row in study.run(origin=False, **options).results]
    rows = compare_methods(study, methods="stepwise_rss,linear,monte_carlo", **options).results
    assert len(set(expected)) > 1
    for method in ("linear", "stepwise_rss"):  # which have the same interval here
        assert [row.methods[method].distance.verdict for row in rows] == expected


def compared(expression):
    inputs = {"x": {"value": 0, "u": 1, "dof": 8}, "a": {"value": 0, "u": 1}, "b": {"value": 0, "u": 1}}
    study = mcuq.Study(inputs=inputs, equations={"y": expression})
    return compare_methods(study, methods="linear,monte_carlo", trials=2**17, seed=1, workers=1)


def test_the_wider_deviation_of_a_t_is_no_fault_of_the_linear_u():
    comparison = compared("x")
    linear = comparison.results[0].methods["linear"]
    assert linear.distance.t_factor == pytest.approx(math.sqrt(8 / 6))
    assert linear.distance.u_verdict != "differs"
    assert comparison.findings == ()
    assert "Student's t alone makes the sampled u 15 % larger" in " ".join(str(comparison).split())


def test_a_finding_gives_only_what_the_t_does_not_explain():
    """The variance is 8/6 + 4, of which the linear method sees the first part: its u is half of the true one."""
    (finding,) = compared("x + 2 * a * b").findings
    assert "u is 50 % too small (beyond what t draws explain)" in finding


def test_a_linear_u_that_misses_a_rare_jump_is_not_advised():
    normal = {"value": 0, "u": 1}
    study = mcuq.Study(inputs={"a": normal, "x": normal}, equations={"y": "a + where(x > 3.2, 1000, 0)"})
    (row,) = compare_methods(study, methods="linear,monte_carlo", trials=200_000, seed=1, workers=1).results
    assert row.methods["linear"].distance.verdict == "agrees"
    assert row.recommended == "monte_carlo"
