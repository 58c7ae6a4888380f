"""steady, on synthetic logs whose plateaus are known by construction."""

import numpy as np
import pandas as pd
import pytest

import mcuq
from mcuq.expressions.plateaus import lines_through, stretches_of
from mcuq.messages import StudyError

# Run 1 holds 20 °C for 100 s, 30 °C for 300 s and 40 °C for 200 s. Run 2 ramps for 200 s and then holds 50 °C.
T = np.r_[np.repeat([20.0, 30.0, 40.0], [100, 300, 200]), 50 - np.minimum(np.arange(400) - 200, 0) * 2.0]
LOG = pd.DataFrame(
    {
        "run": np.repeat([1, 2], [600, 400]),
        "t [s]": np.r_[np.arange(600.0), np.arange(400.0)],
        "T [degC]": T + np.random.default_rng(1).normal(0, 0.02, 1000),
        "T2 [degC]": np.where(np.arange(1000) % 600 < 250, 60.0, 70.0),
        "p [bar]": np.where(np.arange(1000) % 600 < 250, 2.0, 3.0),
    }
)
LIMITS = "time=t, duration='60 s', drift='0.1 K', noise='0.05 K'"


def run(expression, log=LOG, keys=("run", "row")):
    inputs = {name: {"column": name} for name in ("t", "T", "p")}
    inputs["both"] = {"columns": ["T", "T2"], "along": "station"}
    inputs["least"] = {"value": [150, 60], "unit": "s", "along": "run"}
    document = {"data": {"log": {"keys": list(keys)}}, "inputs": inputs, "outputs": {"r": {"expression": expression}}}
    result = mcuq.Study(document, data={"log": log}).run(monte_carlo=False, origin=False)
    assert "unmatched_rows" not in {notice.code for notice in result.warnings}
    return {tuple(row.key.values()): row.value for row in result.results}


def spans(window, by="['run', 'plateau']", **options):
    """The first and last second of each window."""
    first, last = (run(f"{end}(during(t, {window}), by={by})", **options) for end in ("min", "max"))
    return {key: (first[key], last[key]) for key in first}


PLATEAUS = {(1, 1): (0, 99), (1, 2): (100, 399), (1, 3): (400, 599), (2, 1): (200, 399)}


@pytest.mark.parametrize(
    "limits",
    [
        LIMITS,
        "duration=61, drift='0.1 K', noise='0.05 K'",
        "time=t, duration='1 min', drift='0.1 K/min', noise='0.05 degC'",
        "time=t, duration='1 min', drift='0.1 degC/min', noise='0.09 degF'",
    ],
)
def test_each_plateau_of_each_run_is_found(limits):
    assert spans(f"steady(T, {limits})") == PLATEAUS


def test_plateaus_are_averaged_one_by_one():
    means = run(f"mean(steady(T, {LIMITS}), by=['run', 'plateau'])")
    assert means == pytest.approx({(1, 1): 20, (1, 2): 30, (1, 3): 40, (2, 1): 50}, abs=4 * 0.02 / np.sqrt(100))


@pytest.mark.parametrize(("pick", "span"), [("first", (0, 99)), ("longest", (100, 399)), ("last", (400, 599))])
def test_one_plateau_may_be_picked(pick, span):
    assert spans(f"steady(T, {LIMITS}, pick='{pick}')", "'run'") == {(1,): span, (2,): (200, 399)}


@pytest.mark.parametrize(
    "window",
    [
        "steady(T, p, time=t, duration='60 s', drift=['0.1 K', '0.1 %/min'], noise=['0.05 K', '1 kPa'])",
        f"steady(both, {LIMITS})",
    ],
)
def test_all_channels_must_be_steady_at_once(window):
    assert spans(window) == {
        (1, 1): (0, 99),
        (1, 2): (100, 249),
        (1, 3): (250, 399),
        (1, 4): (400, 599),
        (2, 1): (250, 399),
    }


def test_a_relative_tolerance_is_of_the_level():
    # A rise of 1 kPa in 60 s is 0.5 % of 2 bar, and 0.33 % of 3 bar.
    log = LOG.assign(**{"p [bar]": LOG["p [bar]"] + LOG["t [s]"] * 0.01 / 60})
    assert spans("steady(p, time=t, duration='60 s', drift='0.4 %')", log=log) == {
        (1, 1): (250, 599),
        (2, 1): (250, 399),
    }


def test_the_duration_may_differ_by_run():
    found = spans("steady(T, time=t, duration=least, drift='0.1 K', noise='0.05 K')")
    assert found == {(1, 1): (100, 399), (1, 2): (400, 599), (2, 1): (200, 399)}


def test_each_plateau_is_a_log_for_a_further_window():
    assert spans(f"last(steady(T, {LIMITS}), 10)") == {key: (end - 9, end) for key, (_, end) in PLATEAUS.items()}


def test_a_window_with_plateaus_meets_wide_columns():
    gaps = run(f"mean(at(both - steady(T, {LIMITS}), station=1), by=['run', 'plateau'])")
    assert gaps == dict.fromkeys(PLATEAUS, 0)


def test_a_small_step_parts_two_plateaus_at_the_step():
    log = LOG.assign(**{"T [degC]": np.where(LOG["t [s]"] < 200, 20, 20.2)})
    found = spans("steady(T, time=t, duration='60 s', drift='0.1 K')", log=log)
    assert found == {(1, 1): (0, 199), (1, 2): (200, 599), (2, 1): (0, 199), (2, 2): (200, 399)}


def test_a_pause_of_the_logger_ends_a_plateau():
    log = LOG[(LOG["run"] == 1) & ~LOG["t [s]"].between(200, 260)]
    assert list(spans(f"steady(T, {LIMITS})", log=log).values()) == [(0, 99), (100, 199), (261, 399), (400, 599)]


def test_running_sums_keep_their_digits_in_a_long_log():
    rng = np.random.default_rng(2)
    time = 1.7e9 + np.cumsum(rng.uniform(0.5, 1.5, 200_000))
    values = 1e5 + 1e-3 * (time - time[0]) + rng.normal(0, 1e-3, len(time))
    stretches = stretches_of(time, 10, 0)
    lines = lines_through(time, values, stretches)
    for place in (0, 1023, 1024, 150_000, len(stretches.first) - 1):
        rows = slice(stretches.first[place], stretches.last[place] + 1)
        t, x = time[rows] - time[rows][0], values[rows] - values[rows][0]
        (slope, _), (squares,), *_ = np.polyfit(t, x, 1, full=True)
        assert (lines.slope[place], lines.noise[place]) == pytest.approx((slope, np.sqrt(squares / (len(t) - 2))), 1e-5)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (
            "steady(first(T, 150), time=t, duration='1 min', drift='0.1 K/min', noise='0.05 K')",
            r"no steady state for run 2\. The best stretch, from row \d+ to row \d+, has a drift of 120 K/min in "
            r"first\(T, 150\) \(limit 0.1 K/min\), a noise of 0.0[12]\d* K",
        ),
        ("steady(T, time=t, duration='1 min', noise='0.01 K')", r"for run 1\..*There is none for run 2 either"),
        ("steady(T, time=t, duration='500 s', drift='50 K')", r"for run 2\. The log lasts only 399 s"),
        ("steady(T, time=t, duration='1 s', drift='1 K')", "No stretch of 1 s has 3 rows"),
        ("steady(T, duration=2, drift='1 K')", "It must be from 3"),
        (f"steady(T, {LIMITS}, by=[])", "t runs backwards, by 599 s, at run 2, row 601"),
        ("steady(T, time=t, duration='60 s')", "a drift or a noise"),
        ("steady(T, time=t, duration='60 s', drift=0.1)", "0.1 is a pure number, but T is in degC"),
        ("steady(T, time=t, duration='60 s', drift='1 %')", "Give it in K"),
        ("steady(T, time=t, duration='60 s', noise='1 K/s')", "in the unit of the channel"),
        ("steady(T, p, time=t, duration='60 s', drift=['1 K'])", "1 tolerances for 2 channels"),
        (f"steady(T, {LIMITS}, pick='lats')", 'Did you mean "last"'),
        (f"steady(T, {LIMITS}) - last(T, 5)", "different windows"),
        (
            f"mean(steady(T, {LIMITS}), by=['run', 'plateau'])"
            " / mean(steady(p, duration=60, noise='0.1 %'), by=['run', 'plateau'])",
            "are not those of",
        ),
    ],
)
def test_refusals(expression, message):
    with pytest.raises(StudyError, match=message):
        run(expression)
