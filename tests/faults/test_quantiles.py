"""Quantiles that are merged from blocks lie where the result falls. All data are synthetic."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from mcuq.methods.run.distribution import Distribution
from mcuq.methods.run.statistics import Totals, summarise


def merged(values, blocks):
    totals = Totals(len(values))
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
    assert found == approx(counted, abs=np.sqrt(p * (1 - p) / trials) / 2)  # half a sampling error
