import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mcuq


def stages(**sections):
    return mcuq.Study(**sections).run(monte_carlo=False).results[-1].stages


def test_the_chain_gives_the_relative_uncertainty_of_each_step():
    found = stages(
        inputs={"hot": {"value": 105, "u": 0.1}, "cold": {"value": 100}, "area": {"value": 2, "u": "0.1 %"}},
        equations={"rise": "hot - cold", "flux": "rise^4", "power": "flux * area"},
    )
    assert [(stage.name, stage.cause) for stage in found] == [
        ("hot", ""), ("rise", "difference"), ("flux", "exponent"), ("power", "")
    ]  # fmt: skip
    assert [stage.relative_u for stage in found] == approx([0.1 / 105, 0.02, 0.08, np.hypot(0.08, 0.001)])
    assert [stage.amplification for stage in found[1:3]] == approx([21, 4])


def test_an_error_that_cancels_is_not_followed():
    found = stages(
        inputs={"gain": {"value": 1, "u": 0.1}, "a": {"value": 3, "u": 0.003}},
        equations={"shown": "gain * a", "ratio": "shown / gain"},
    )
    assert [stage.name for stage in found] == ["a", "shown", "ratio"]
    assert (found[1].cause, found[-1].relative_u) == ("other_errors", approx(0.001))


def test_a_small_denominator():
    assert stages(inputs={"x": {"value": 3, "u": 1}}, equations={"y": "2 / x"})[-1].cause == "small_denominator"


@pytest.mark.parametrize(("points", "at", "causes"), [(12, 40, ["scatter", "extrapolation"]), (3, 2, ["few_dof", ""])])
def test_a_fit_is_a_stage(points, at, causes):
    x = np.arange(1.0, points + 1)
    found = stages(
        data=pd.DataFrame({"x": x, "y": 100 + x + (-1) ** x * (1 if points > 3 else 0.03)}),
        inputs={"x": {"column": "x"}, "y": {"column": "y", "u": 0.02}},
        fits={"line": {"model": "line", "x": "x", "y": "y"}},
        equations={"far": f"line({at})"},
    )
    assert [stage.cause for stage in found[1:]] == causes
