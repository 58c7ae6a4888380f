"""What to quote: the linear result until the trials show a notable fault in it, and nothing where both are in doubt."""

import math

import pytest
from pytest import approx
from scipy import stats

import mcuq
from mcuq.base.messages import Notice

NORMAL = {"value": 0, "u": 1}
K = stats.norm.ppf(0.975)


def run(expression, trials=20_000, seed=1, sampler="random", **inputs):
    study = mcuq.Study(inputs=inputs, equations={"y": expression})
    return study.run(trials=trials, seed=seed, sampler=sampler, workers=1, origin=False)


def invalid_notices(result):
    return [notice for notice in result.warnings if notice.code == "linear_invalid"]


@pytest.fixture(scope="module")
def mixed():
    """A rare jump, the same model without it, a milder skew, and one distribution at two scales."""
    study = mcuq.Study(
        inputs={"x": NORMAL, "a": {"value": 1, "u": 0.12}, "b": {"value": 1, "u": 0.01}},
        equations={
            "mild": "a^2",
            "burst": "a^4 + where(x > 3.2, 1000, 0)",
            "plain": "a^4",
            "scaled_096": "0.96 / b",
            "scaled_104": "1.04 / b",
        },
    )
    return study.run(trials=400_000, seed=1, workers=1, origin=False)


def test_a_rare_jump_does_not_excuse_a_large_gap(mixed):
    row = mixed.get("burst")
    low, high = row.monte_carlo.interval
    assert row.linear_valid is False
    assert row.verdict.tolerance == approx(0.05 * (high - low) / 2)
    assert row.recommended.method == "monte_carlo"
    jump = stats.norm.sf(3.2)
    assert row.recommended.u == approx(1000 * math.sqrt(jump), rel=0.12)  # four standard errors of 275 jumps


def test_monte_carlo_gives_its_mean_its_u_and_its_symmetric_interval(mixed):
    quoted = mixed.get("plain").recommended
    mean = stats.norm(1, 0.12).moment(4)
    assert quoted.method == "monte_carlo"
    assert quoted.value == approx(mean, abs=0.004)
    assert quoted.u == approx(math.sqrt(stats.norm(1, 0.12).moment(8) - mean**2), abs=0.004)
    assert quoted.interval == approx(((1 - 0.12 * K) ** 4, (1 + 0.12 * K) ** 4), abs=0.015)


def test_the_scale_of_a_result_does_not_change_what_to_quote(mixed):
    rows = [mixed.get("scaled_096"), mixed.get("scaled_104")]
    assert [row.linear_valid for row in rows] == [False, True]  # clause 8 does depend on it
    for row in rows:
        quoted = row.recommended
        assert quoted.method == "linear"
        assert (quoted.value, quoted.u, quoted.interval) == (row.value, row.linear.u, row.linear.interval)


def test_the_coverage_of_the_linear_interval(mixed):
    row = mixed.get("plain")
    low, high = (stats.norm(1, 0.12).cdf(end**0.25) for end in row.linear.interval)
    assert row.verdict.linear_coverage == approx(high - low, abs=0.0016)  # four standard errors


def test_large_gaps_are_a_warning_with_the_worst_first_and_small_ones_a_note(mixed):
    warning, note = invalid_notices(mixed)
    assert (warning.severity, warning.outputs) == ("warning", ("burst", "plain", "mild"))
    assert "plain (39 %)" in warning.message
    assert (note.severity, note.outputs) == ("note", ("scaled_096",))
    assert "Quote Monte Carlo's" not in note.message


def test_reports_lead_with_what_to_quote_and_put_notes_last(mixed):
    quoted = mixed.get("mild").recommended
    assert mixed.findings[0].startswith(f"mild is {quoted.value:.2f}, with u = {quoted.u:.2f} and a 95 % interval")
    first = mixed.to_frame().iloc[0]
    assert first.tolist()[:7] == ["mild", "", quoted.value, quoted.u, *quoted.interval, "monte_carlo"]
    for text in (str(mixed), mixed._repr_html_()):
        assert text.index("is notably off") < text.index("Notes") < text.index("misses the tolerance")
    document = mixed.to_dict()
    assert set(document["results"][0]["recommended"]) == {"method", "value", "u", "interval", "reason"}
    assert {warning["severity"] for warning in document["warnings"]} == {"warning", "note"}


def test_a_small_gap_is_never_told_to_quote_monte_carlo():
    result = run("0.96 / b", 400_000, b={"value": 1, "u": 0.01})
    assert result.get("y").linear_valid is False
    assert "quote monte carlo" not in " ".join(str(result).lower().split())


@pytest.mark.parametrize("sampler", ["random", "sobol"])
@pytest.mark.parametrize("trials", [16, 512, 2048])
def test_noise_does_not_make_monte_carlo_the_choice(trials, sampler):
    """The linear interval is exact for each of these 120 results."""
    dofs = [{}, {"dof": 2}, {"dof": 3}, {"dof": 6}] * 30
    study = mcuq.Study(
        inputs={f"x{i}": NORMAL | dof for i, dof in enumerate(dofs)},
        equations={f"y{i}": f"2 * x{i}" for i in range(len(dofs))},
    )
    result = study.run(trials=trials, seed=1, sampler=sampler, workers=1, origin=False)
    assert {row.recommended.method for row in result.results} == {"linear"}


@pytest.mark.parametrize(("trials", "words"), [(100, "too few to check"), (1000, "only to"), (100_000, "confirms")])
def test_the_reason_says_how_far_the_linear_result_was_checked(trials, words):
    assert words in run("2 * x", trials, x=NORMAL).get("y").recommended.reason


def test_a_linear_u_that_misses_a_rare_jump_is_not_quoted_though_its_interval_holds():
    result = run("a + where(x > 3.2, 1000, 0)", 200_000, a={"value": 0, "u": 0.3}, x=NORMAL)
    row = result.get("y")
    assert row.verdict.relative_gap < 0.05
    assert row.recommended.method == "monte_carlo"
    assert row.recommended.value == row.monte_carlo.median  # the mean, 0.69, is beyond the interval's end at 0.59
    assert "times too small" in invalid_notices(result)[0].message


def test_without_a_variance_monte_carlo_gives_its_median_and_no_u():
    quoted = run("1 / x", x={"value": 1, "u": 0.5}).get("y").recommended
    negative = stats.norm.cdf(-2)
    assert (quoted.method, quoted.u) == ("monte_carlo", None)
    assert quoted.value == approx(1 / stats.norm(1, 0.5).ppf(0.5 + negative), abs=0.02)


def test_three_readings_keep_their_linear_u_and_students_interval():
    row = run("x", x={"value": 0, "u": 1, "dof": 2}).get("y")
    assert row.monte_carlo.u is None
    assert (row.recommended.method, row.recommended.u) == ("linear", 1)
    assert row.recommended.interval == approx(stats.t(2).interval(0.95))


@pytest.mark.parametrize(("expression", "value"), [("x^2", 0), ("x^2", 0.01), ("sin(x) / x", 0)])
def test_where_the_linear_result_is_useless_monte_carlo_needs_enough_trials(expression, value):
    x = {"value": value, "u": 1}
    few = run(expression, 100, x=x)
    assert few.get("y").recommended is None
    assert "100 trials are too few" in few.findings[0]
    assert run(expression, 2000, x=x).get("y").recommended.method == "monte_carlo"


@pytest.mark.parametrize(
    ("expression", "is_quoted"),
    [
        ("x + 0 * sqrt(z + 2)", False),  # 2.3 % of the trials fail, which is nearly a whole tail
        ("x + 0 * sqrt(z + 2.75)", True),  # 0.3 % could move a normal end by 2.7 % of the half-width,
        ("exp(x) + 0 * sqrt(z + 2.75)", False),  # and a lognormal one by 11 %
    ],
)
def test_nothing_is_quoted_where_failed_trials_could_move_an_end(expression, is_quoted):
    result = run(expression, 100_000, x=NORMAL, z=NORMAL)
    assert (result.get("y").recommended is not None) == is_quoted
    assert ("could move an end" in result.findings[0]) != is_quoted
    assert "Quote Monte Carlo's" not in " ".join(str(result).split())


def test_without_trials_the_linear_result_is_quoted_if_there_is_one():
    study = mcuq.Study(inputs={"x": NORMAL}, equations={"y": "3 * x + 1", "undefined": "sin(x) / x"})
    result = study.run(monte_carlo=False)
    quoted = result.get("y").recommended
    assert (quoted.method, quoted.value, quoted.u) == ("linear", 1, 3)
    assert quoted.interval == approx((1 - 3 * K, 1 + 3 * K))
    assert result.get("undefined").recommended is None


def test_an_exact_result_is_linear_and_covers_every_trial():
    row = run("x - x + 2", 1000, x=NORMAL).get("y")
    assert (row.recommended.method, row.recommended.interval, row.verdict.linear_coverage) == ("linear", (2, 2), 1)


def test_severity_follows_from_the_code_unless_it_is_stated():
    assert Notice("few_dof", "").severity == "note"
    assert Notice("failed_trials", "").severity == "warning"
    assert Notice("few_dof", "", severity="warning").severity == "warning"
