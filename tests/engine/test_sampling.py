"""Draws, streaming statistics, adaptive stopping, heavy tails and failed trials."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mcuq
from mcuq.methods.run.statistics import Totals, summarise
from mcuq.sources.streams import fill_normal, fill_uniform, stream


def single(x, y="x", **sections):
    return mcuq.Study(inputs={"x": x}, equations={"y": y}, **sections)


def codes(result):
    return {warning.code for warning in result.warnings}


def test_normal_draws_are_normal_out_to_the_far_tails():
    draws, generator = np.empty(2_000_001), stream(0, "x", 0)
    limits, beyond, rounds = np.array([1, 2, 3, 4, 4.5, 5]), 0, 20
    for _ in range(rounds):
        fill_normal(generator, draws)
        far = np.abs(draws[np.abs(draws) > 1])
        beyond = beyond + np.array([(far > limit).sum() for limit in limits])
    expected = rounds * draws.size * 2 * stats.norm.sf(limits)
    assert (np.abs(beyond - expected) < 4 * np.sqrt(expected)).all()
    assert stats.kstest(draws[:300_000], "norm").pvalue > 1e-3
    for lag in (1, 2, 1 << 15, 1 << 16):  # the two halves of a chunk share their radii
        for values in (draws, draws**2):
            assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 4 / np.sqrt(draws.size)


def test_the_normal_tail_goes_on_beyond_the_last_32_bit_level():
    class LowestLevel:
        """A stream whose words are all zero."""

        bit_generator = type("Zeros", (), {"random_raw": staticmethod(lambda count: np.zeros(count, np.uint64))})
        random = staticmethod(np.random.default_rng(1).random)

    draws = np.empty(40_000)
    fill_normal(LowestLevel, draws)
    # Given r²/2 > 32 ln 2, the rest is exponential again.
    radii = np.abs(draws[draws != 0])
    assert stats.kstest(radii**2 / 2 - 32 * np.log(2), "expon").pvalue > 1e-3


def test_uniform_draws_are_uniform():
    draws = np.empty(300_001)
    fill_uniform(stream(0, "x", 0), draws, 2.0)
    assert stats.kstest(draws, stats.uniform(-2, 4).cdf).pvalue > 1e-3


@pytest.mark.parametrize("with_body", [True, False])
def test_merged_blocks_give_the_statistics_of_the_whole(with_body):
    values = np.random.default_rng(4).gamma(2, size=(3, 400_000)) + np.array([[0], [1e7], [0]])
    values[2, ::97] = np.nan
    totals = Totals(3, 0.95)
    for block in np.array_split(values, 7, axis=1):
        totals.add(summarise(block.copy(), 0.95, with_body))
    merged = totals.statistics
    assert merged.mean == approx(np.nanmean(values, axis=1), rel=1e-13)
    assert merged.u == approx(np.nanstd(values, axis=1, ddof=1), rel=1e-9)
    gamma = stats.gamma(2)
    for end, p in ((merged.low, 0.025), (merged.high, 0.975)):
        sampling_error = np.sqrt(p * (1 - p) / values.shape[1]) / gamma.pdf(gamma.ppf(p))
        assert end == approx(np.nanquantile(values, p, axis=1), abs=sampling_error / 2)
    assert list(totals.count) == list(np.isfinite(values).sum(axis=1))


@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
def test_one_seed_gives_identical_figures_for_any_number_of_workers(studies, sampler):
    study = mcuq.load(studies / "resistance")
    results = [study.run(trials=150_001, seed=0, workers=n, sampler=sampler, origin=False).to_dict() for n in (1, 2, 5)]
    assert results[0] == results[1] == results[2]
    assert (results[0]["seed"], results[0]["trials"]) == (0, 150_001)
    assert (
        study.run(trials=150_001, seed=1, sampler=sampler, origin=False).to_dict()["results"] != results[0]["results"]
    )


def test_an_unseeded_adaptive_run_can_be_repeated_from_its_reported_seed():
    study = single({"value": 1, "u": 0.1}, "x^2")
    first = study.run(origin=False)
    assert study.run(seed=first.seed, workers=1, origin=False).to_dict() == first.to_dict()


@pytest.mark.parametrize("trials", [5_000, 200_000])
def test_reported_sampling_errors_match_the_scatter_between_seeds(trials):
    study = single({"value": 0, "u": 1}, "exp(x / 3)")
    runs = [study.run(trials=trials, seed=seed, workers=1, origin=False).get("y").monte_carlo for seed in range(40)]
    scatter = np.std([[r.mean, r.u, *r.interval, *r.shortest] for r in runs], axis=0, ddof=1)
    errors = [r.sampling_error for r in runs]
    reported = np.mean([[e.mean, e.u, *e.interval, *e.shortest] for e in errors], axis=0)
    assert reported[:4] == approx(scatter[:4], rel=0.45)  # 40 runs fix a standard deviation to 11 %
    ratios = reported[4:] / scatter[4:]  # the cube-root law is cautious for small blocks
    assert 0.6 < ratios.min() <= ratios.max() < 2


def test_adaptive_runs_go_on_until_the_digits_are_settled_or_the_cap():
    study = single({"value": 0, "u": 3})
    two, three = (study.run(seed=1, digits=digits, origin=False) for digits in (2, 3))
    assert two.trials < three.trials / 10
    assert two.get("y").monte_carlo.settled
    assert two.get("y").linear_valid
    assert three.get("y").monte_carlo.interval == approx((-5.8799, 5.8799), abs=0.0125)
    capped = study.run(seed=1, digits=3, max_trials=300_000, origin=False)
    assert capped.trials == 300_000
    assert not capped.get("y").monte_carlo.settled
    assert "not_settled" in codes(capped)


def test_memory_does_not_grow_with_the_trials():
    study, peaks = single({"value": 0, "u": 1}), []
    for trials in (4_200_000, 21_000_000):
        tracemalloc.start()
        study.run(trials=trials, seed=1, workers=1, origin=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize(
    ("x", "y", "has_mean", "has_variance"),
    [
        ({"value": 2.26, "u": 1}, "1 / x", False, False),
        ({"readings": [1, 2]}, "x", False, False),
        ({"readings": [1, 2, 4]}, "x", True, False),
        ({"readings": [1, 2, 4, 5]}, "x", True, True),
        ({"readings": [1, 2]}, "sin(x)", True, True),
        ({"value": 0, "u": 1}, "exp(x)", True, True),
        ({"value": 0, "u": 1}, "x > 3.5", True, True),
        ({"value": 0, "u": 1}, "x + where(x > 3.5, 9, 0)", True, True),
        ({"value": 10, "u": 1}, "1 / x", True, True),
    ],
)
def test_moments_that_do_not_exist_are_withheld(x, y, has_mean, has_variance):
    result = single(x, y).run(trials=1_000_000, seed=1, origin=False)
    sampled = result.get("y").monte_carlo
    assert (sampled.mean is not None, sampled.u is not None) == (has_mean, has_variance)
    assert ("heavy_tail" in codes(result)) != has_variance


def test_a_cauchy_ratio_is_reported_by_its_quantiles():
    study = mcuq.Study(inputs={"a": {"value": 0, "u": 1}, "b": {"value": 0, "u": 1}}, equations={"y": "a / b"})
    result = study.run(trials=1_000_000, seed=1, origin=False)
    row = result.get("y")
    assert (row.value, row.linear.u, row.monte_carlo.u, row.linear_valid) == (None, None, None, False)
    assert row.monte_carlo.interval == approx(stats.cauchy.interval(0.95), rel=0.03)
    assert row.monte_carlo.median == approx(0, abs=0.015)
    assert {"undefined_nominal", "heavy_tail"} <= codes(result)


def test_failed_trials_are_counted_and_traced_to_where_they_began():
    trials = 200_000
    result = mcuq.Study(
        inputs={"x": {"value": 2.3263, "u": 1}, "z": {"value": 2.8782, "u": 1}},
        equations={
            "root": "sqrt(x)",
            "ln": "log(z)",
            "both": "2 * root + ln",
            "test": "root > 1",
            "guarded": "where(x > 0, root, 0)",
        },
        outputs=["both", "test", "guarded"],
    ).run(trials=trials, seed=1, origin=False)
    failed = {row.output: row.monte_carlo.failed for row in result.results}
    assert failed["guarded"] == 0
    assert failed["test"] == approx(0.01 * trials, abs=5 * np.sqrt(0.01 * trials))
    traced = {failure.step: failure for failure in result.failures}
    assert set(traced) == {"equations.root", "equations.ln"}
    assert sum(failure.trials for failure in result.failures) == failed["both"]
    assert traced["equations.ln"].trials == approx(0.002 * trials, abs=5 * np.sqrt(0.002 * trials))
    assert traced["equations.root"].values["x"] < 0
    assert result.get("both").verdict.cause == "failed_trials"
    assert "failed_trials" in codes(result)


@pytest.mark.parametrize(("trials", "verdicts"), [(500, {None}), (50_000, {True})])
def test_sampling_noise_alone_fails_no_linear_model(trials, verdicts):
    study = single({"value": 0, "u": 9})  # the tolerance is only 0.3 % of the half-width
    assert {study.run(trials=trials, seed=seed, origin=False).get("y").linear_valid for seed in range(10)} == verdicts


def test_an_interval_that_few_trials_fall_outside_of_gets_no_verdict():
    result = single({"value": 0, "u": 1}).run(trials=1000, coverage=0.9999, seed=1, origin=False)
    assert (result.get("y").linear_valid, "few_trials" in codes(result)) == (None, True)
