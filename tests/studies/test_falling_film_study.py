"""The falling-film studies through the engine, against moments from Gauss-Hermite quadrature of separate solvers."""

import json
import math
from typing import NamedTuple

import pytest

import mcuq

slow = pytest.mark.slow


class Expected(NamedTuple):
    nominal: float
    mean: float
    u: float
    rss: float
    absolute: float  # tolerance of the nominal and the mean
    relative: float  # of u and RSS
    shares: dict


EXPECTED = {
    "study": Expected(78.079, 78.183, 1.893, 1.866, 0.005, 0.005, {"h_gas": 0.90}),
    "resonance": Expected(2.1749, 1.9596, 0.2287, 0.0449, 0.001, 0.01, {}),
    "wavy": Expected(
        0.960, 0.967, 0.018, 0.0235, 0.002, 0.05, {"Re": 0.62, "surface_tension": 0.33, "steepness": 0.06}
    ),
}


@pytest.fixture
def load(studies):
    return lambda name: mcuq.load(studies / "falling_film" / f"{name}.toml")


@pytest.mark.parametrize("name", EXPECTED)
def test_nominal_value_rss_and_linear_shares(load, name):
    expected, result = EXPECTED[name], load(name).run(monte_carlo=False, workers=1)
    [row] = result.to_dict()["results"]
    assert row["value"] == pytest.approx(expected.nominal, abs=expected.absolute)
    assert row["linear"]["u"] == pytest.approx(expected.rss, rel=expected.relative)
    shares = {entry["source"]: entry["share"] for entry in row["origin"]}
    assert {source: shares[source] for source in expected.shares} == pytest.approx(expected.shares, abs=0.01)
    assert "outside_validity" not in [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("name", "trials"),
    [("resonance", 4096), pytest.param("study", 1024, marks=slow), pytest.param("wavy", 192, marks=slow)],
)
def test_random_trials_agree_within_their_sampling_error(load, name, trials):
    expected = EXPECTED[name]
    result = load(name).run(trials=trials, sampler="random", origin=False, workers=1 if name == "resonance" else None)
    found = result.results[0].monte_carlo
    error = expected.u / math.sqrt(trials)  # of the mean; and of u too, up to a kurtosis of 5
    assert found.failed == 0
    assert found.mean == pytest.approx(expected.mean, abs=4 * error)
    assert found.u == pytest.approx(expected.u, abs=4 * error)


@slow
@pytest.mark.parametrize("name", EXPECTED)
def test_each_study_as_it_stands_meets_the_tight_tolerance(studies, command, tmp_path, name):
    expected = EXPECTED[name]
    status, out, err = command(
        "run", studies / "falling_film" / f"{name}.toml", "--no-origin", "--json", "--out", tmp_path
    )
    assert status == 0, err
    [row] = json.loads(out)["results"]
    assert row["monte_carlo"]["failed"] == 0
    assert row["monte_carlo"]["mean"] == pytest.approx(expected.mean, abs=expected.absolute)
    assert row["monte_carlo"]["u"] == pytest.approx(expected.u, rel=expected.relative)
    assert row["linear_valid"] is False


@slow
@pytest.mark.parametrize("name", ["study", "wavy"])
def test_chaos_meets_the_tight_tolerance_with_few_solves(load, name):
    pytest.importorskip("chaospy")
    from mcuq.compare import compare_methods

    expected = EXPECTED[name]
    found = compare_methods(load(name), methods="chaos").results[0].methods["chaos"]
    assert found.estimate == pytest.approx(expected.mean, abs=expected.absolute), found.reason
    assert found.u == pytest.approx(expected.u, rel=expected.relative)
    assert found.evaluations < 300
