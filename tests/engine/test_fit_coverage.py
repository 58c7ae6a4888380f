"""A short run of benchmarks/coverage.py, on the campaigns where a fit's interval goes wrong most easily."""

import importlib
import math
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CAMPAIGNS = 30
STANDARD_ERRORS = 3  # of a binomial share. A row that needs 93.5 % then passes from 80 %


@pytest.fixture
def benchmark(monkeypatch):
    """The benchmarks lie beside the tests, and are not installed with the package."""
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("benchmarks.coverage")


@pytest.mark.parametrize(
    "title",
    [
        "y = k x, 100 points, u = 10 %",
        "Line on 4 days, with an offset for each day",
        "Line, 1 % stated, and an unstated even scatter; 10 points",
        'Line, errors in x, `weights = "none"`',
    ],
)
def test_the_recommended_interval_covers_the_truth(benchmark, title):
    (campaign,) = (campaign for campaign in benchmark.CAMPAIGNS if campaign.title == title)
    slack = STANDARD_ERRORS * math.sqrt(campaign.least * (1 - campaign.least) / CAMPAIGNS)
    row = benchmark.tally(campaign, CAMPAIGNS)
    assert row.is_met(slack), str(row)
