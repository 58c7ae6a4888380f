"""Rows that lie exactly on a limit, whatever the rounding of a unit's conversion or of a difference."""

import numpy as np
import pytest
from curve_cases import along, run, values

import mcuq

TENTHS = np.arange(100) / 10


@pytest.mark.parametrize(
    ("unit", "test", "rows"),
    [
        ("h", "t <= quantity(66, 'min')", 12),
        ("h", "t > quantity(66, 'min')", 88),
        ("h", "t == quantity(66, 'min')", 1),
        ("min", "t <= quantity(498, 's')", 84),
        ("s", "t < quantity(700, 'ms')", 7),
        ("s", "t >= quantity(700, 'ms')", 93),
        ("s", "t - quantity(0.1, 's') <= quantity(0.3, 's')", 5),
        ("s", "t - quantity(9.1, 's') < quantity(0.1, 's')", 92),
        ("s", "t - quantity(0.1, 's') - quantity(0.3, 's') <= 0", 5),
        ("s", "t < quantity(0.7000000000001, 's')", 8),
        ("degC", "t - quantity(0.1, 'degC') <= quantity(0.3, 'K')", 5),
    ],
)
@pytest.mark.parametrize("error", [{}, {"u": 1e-3}])
def test_a_row_on_a_limit_equals_it(unit, test, rows, error):
    assert values(run(f"count(select(t, {test}))", t=along(TENTHS, unit=unit, **error))) == [rows]


def test_a_named_test_of_a_unix_time_and_a_fit():
    study = mcuq.Study(
        inputs={"t": along(1.7e9 + TENTHS), "y": along([*TENTHS[:3], 0.4, *np.zeros(96)], u=0.1)},
        equations={"elapsed": "t - 1700000000.1", "early": "elapsed <= 0.2"},
        fits={"f": {"model": "line", "x": "elapsed", "y": "y", "where": "early"}},
        outputs={"n": {"expression": "count(select(y, early))"}, "slope": {"expression": "f.b"}},
    )
    assert values(study.run(monte_carlo=False, origin=False)) == pytest.approx([4, 1.3], rel=1e-5)


def test_small_values_beside_large_ones_are_no_ties():
    assert values(run("count(select(x, x + x > 3e-20))", x=along([1e-20, 2e-20, 1e6]))) == [2]


@pytest.mark.parametrize("expression", ["mod(t, 0.1)", "mod(t, -0.1)", "mod(t - 9.1, 0.1)"])
def test_a_multiple_of_the_period_leaves_nothing(expression):
    assert values(run(expression, t=along(TENTHS))) == [0] * len(TENTHS)
