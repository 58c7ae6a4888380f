"""Quantiles that are merged from blocks lie where the result falls. All data are synthetic."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mcuq
from mcuq.methods.run.distribution import Distribution
from mcuq.methods.run.statistics import Totals, summarise


def merged(values, blocks):
    totals = Totals(len(values), 0.95)
    for block in np.array_split(values, blocks, axis=1):
        totals.add(summarise(block.copy(), 0.95))
    return totals


@pytest.mark.parametrize("trials", [200, 400_000])
@pytest.mark.parametrize("p", [1e-5, 0.002, 0.025, 0.3, 0.96, 0.9999])
def test_the_share_below_a_value_is_that_of_the_good_trials(p, trials):
    values = np.random.default_rng(1).normal(size=(2, trials))
    values[1, ::3] = np.nan
    totals = merged(values, 1 + trials // 30_000)
    distribution = Distribution(np.full(2, 10.0), 0.95, totals.count, totals.extremes, totals.tails, totals.body)
    counted = (values < stats.norm.ppf(p)).sum(axis=1) / totals.count
    found = distribution.probability_below(np.full(2, 10 + stats.norm.ppf(p)))
    assert found == approx(counted, abs=np.sqrt(p * (1 - p) / totals.count.min()) / 2)  # half a sampling error


def sampled(y, **settings):
    study = mcuq.Study(inputs={"r": {"limits": [0, 1]}, "z": {"value": 0, "u": 1}}, equations={"y": y})
    return study.run(**{"workers": 1, "origin": False, **settings}).get("y").monte_carlo


@pytest.mark.parametrize(("seed", "sign"), [(1, 1), (5, 1), (6, -1)])
def test_an_end_just_past_a_gap_lies_in_the_far_mode(seed, sign):
    run = sampled(f"where(r < 0.026, {100 * sign}, 0) + z", seed=seed)
    end = 1 if sign > 0 else 0
    z = stats.norm.ppf(1 - 0.025 / 0.026)
    error = np.sqrt(0.025 * 0.975 / run.trials) / (0.026 * stats.norm.pdf(z))
    assert sign * run.interval[end] == approx(100 + z, abs=4 * error)
    assert error / 2 < run.sampling_error.interval[end] < 4 * error
    assert run.settled


def test_more_blocks_find_the_side_of_a_gap_that_each_block_cannot():
    rng = np.random.default_rng(2)
    values = rng.normal(size=(1, 4096 * 700))
    values += 100 * (rng.random(values.shape) < 0.0254)  # 0.16 sampling errors of a block past the end; 4 of them all
    assert merged(values, 700).statistics.high == approx(np.quantile(values, 0.975), abs=0.3)  # about a cell there


def test_an_end_on_the_gap_itself_lies_in_a_mode_and_owns_up_to_its_error():
    runs = [sampled("where(r < 0.025, 100, 0) + z", seed=seed, trials=400_000) for seed in range(8)]
    assert all(abs(run.interval[1] - 50) > 44 for run in runs)
    assert np.median([run.sampling_error.interval[1] for run in runs]) == approx(50, rel=0.25)


def test_the_shortest_interval_reaches_into_a_mode_that_it_needs():
    run = sampled("where(r < 0.052, 100, 0) + z", seed=1, trials=1_000_000)
    low, high = run.shortest
    held = 0.948 * stats.norm.sf(low) + 0.052 * stats.norm.cdf(high - 100)
    assert high > 95
    assert held == approx(0.95, abs=4 * np.sqrt(0.05 * 0.95 / run.trials))


def test_the_shortest_interval_that_starts_at_a_bound_ends_at_the_right_quantile():
    values = np.random.default_rng(3).exponential(size=(8, 4096 * 100))
    error = np.sqrt(0.05 * 0.95 / values.shape[1]) / 0.05
    assert merged(values, 100).statistics.shortest_high.mean() == approx(-np.log(0.05), abs=4 * error / np.sqrt(8))


@pytest.mark.parametrize("y", ["z > 0.003", "floor(40 * r)", "round(30 * z)"])
@pytest.mark.parametrize(("trials", "sampler"), [(1000, "lhs"), (2000, "random"), (131_072, "sobol"), (None, "random")])
def test_a_result_of_few_values_ends_on_values_that_occur(y, trials, sampler):
    run = sampled(y, seed=1, trials=trials, sampler=sampler, max_trials=400_000)
    figures = np.array([run.median, *run.interval, *run.shortest, *run.quantiles])
    assert (figures == np.round(figures)).all()


def test_the_median_of_two_modes_lies_in_the_heavier():
    run = sampled("where(r < 0.504, 100, 0) + z", seed=1, trials=262_144)
    assert 96 < run.median < 98.2  # 100 + ndtri(0.004 / 0.504) = 97.6, give or take three sampling errors


def test_blocks_in_which_every_trial_failed_are_left_out():
    values = np.random.default_rng(5).normal(size=(2, 4096 * 9))
    values[0, : 4096 * 3] = np.nan
    values[1, : 4096 * 7] = np.nan
    assert merged(values, 9).statistics.high == approx(np.nanquantile(values, 0.975, axis=1), abs=0.015)


def test_the_share_below_a_value_that_occurs_leaves_that_value_out():
    values = np.tile(np.random.default_rng(6).integers(0, 40, 100_000) * 1.0, (4, 1))
    totals = merged(values, 10)
    distribution = Distribution(np.zeros(4), 0.95, totals.count, totals.extremes, totals.tails, totals.body)
    found = distribution.probability_below(np.array([0, 1, 39, np.nan]))
    assert found == approx([0, (values < 1).mean(), (values < 39).mean(), np.nan], abs=0.0005, nan_ok=True)
