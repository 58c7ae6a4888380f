"""The heated-rod studies against closed forms and separate calculations, and the figures of their README."""

import numpy as np
import pandas as pd
import pytest
from mcuq_models import air
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq

import mcuq

STILL, HOT = "rod_43w_still", "rod_162w_still"
FREQUENCIES = (0, 40, 60)


@pytest.fixture(scope="module")
def load(studies):
    return lambda name: mcuq.load(studies / "heated_wire" / f"{name}.toml")


@pytest.fixture(scope="module")
def stations(studies):
    names = ["frequency", "position", "n", "k"]
    return pd.read_csv(studies / "heated_wire" / "cooling_power_law.csv", header=0, names=names, index_col=0)


def linear(study):
    return study.run(monte_carlo=False, origin=False)


def sampled(study, trials=100_000):
    return study.run(trials=trials, workers=1, origin=False)


def test_nusselt_numbers_at_the_values_of_the_source(load):
    result = linear(load("study").variant("instruments_only"))
    found = [[result.get(name, run=run).value for run in (STILL, HOT)] for name in ("Nu", "Nu_free", "ratio")]
    assert_allclose(found[:2], [[5.83, 9.90], [2.81, 2.83]], atol=0.005)
    assert_allclose(found[2], [2.1, 3.5], atol=0.05)


def test_sensitivities_at_162_watts(load):
    row = linear(load("study").variant("instruments_only")).get("Nu", run=HOT)
    lines = {line.source: line for line in row.linear.budget}
    for name, value, expected in (("length", 540, -1.29), ("diameter", 6.5, -0.29), ("emissivity", 0.94, -0.29)):
        assert lines[name].sensitivity * value / row.value == pytest.approx(expected, abs=0.005)
    assert lines["k_factor"].sensitivity / row.value == pytest.approx(-1)
    for name, half_width in (("V", 0.01 + 0.5 / 118), ("I", 0.01 + 0.005 / 1.37)):
        assert lines[name].contribution / row.value / (half_width / np.sqrt(3)) == pytest.approx(1.29, abs=0.005)


@pytest.mark.parametrize(
    ("conductivity", "slope"),
    # A hotter film conducts better too: by 0.2 % per kelvin of film, which adds 9.9 * 0.002 / 2.
    [("nominal(k)", -0.070), ("k", -0.080)],
)
def test_sensitivity_to_the_wall_temperature(load, conductivity, slope):
    changes = {"inputs": {"contact": {"u": 1}}, "equations": {"Nu": f"groups.nusselt(h, diameter, {conductivity})"}}
    row = linear(load("study").variant("instruments_only").with_changes(changes)).get("Nu", run=HOT)
    (line,) = (line for line in row.linear.budget if line.source == "contact")
    assert line.sensitivity == pytest.approx(slope, abs=5e-4)


def test_no_assumed_error_closes_the_gap(load):
    study = load("study")
    meters, result = sampled(study.variant("instruments_only")), sampled(study)
    found = [[case.get("ratio", run=run).monte_carlo.interval for run in (STILL, HOT)] for case in (meters, result)]
    assert_allclose(found[0], [(2.08 - 0.17, 2.08 + 0.17), (3.50 - 0.17, 3.50 + 0.17)], atol=0.01)
    assert_allclose(found[1], [(1.4, 2.1), (1.9, 3.4)], atol=0.05)
    assert_allclose([result.get("ratio", run=run).value for run in (STILL, HOT)], [1.7, 2.6], atol=0.05)
    budget = result.get("ratio", run=HOT).linear.budget[:2]
    assert [(line.source, round(line.share, 2)) for line in budget] == [("contact", 0.59), ("loss", 0.36)]


def test_agreement_needs_a_far_hotter_wall(load):
    study = load("study")
    asked = study.variant("wall_for_agreement")
    assert_allclose([linear(asked).get("t_wall", run=run).value for run in (STILL, HOT)], [167, 363], atol=0.5)
    changes = {name: asked.document[name] for name in ("equations", "outputs")}
    as_printed = study.variant("instruments_only").with_changes(changes)

    def gap(wall):  # in kelvins
        k, nu, pr = (f((wall + 293.15) / 2) for f in (air.conductivity_1atm, air.kinematic_viscosity, air.prandtl))
        flux = 161.66 / (np.pi * 0.0065 * 0.54) - 0.94 * 5.670374e-8 * (wall**4 - 293.15**4)
        rayleigh = 9.81 * 2 * (wall - 293.15) / (wall + 293.15) * 0.0065**3 / nu**2 * pr
        free = (0.6 + 0.387 * rayleigh ** (1 / 6) / (1 + (0.559 / pr) ** (9 / 16)) ** (8 / 27)) ** 2
        return flux / (wall - 293.15) * 0.0065 / k - free

    expected = brentq(gap, 400, 800) - 273.15  # 375
    assert linear(as_printed).get("t_wall", run=HOT).value == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["study", "enhancement"])
def test_every_uncertainty_is_marked_as_assumed(load, name):
    errors = [error for entry in linear(load(name)).inputs for error in entry.errors]
    assert len(errors) >= 8
    assert all(error.assumed for error in errors)


def test_enhancement_at_the_values_of_the_source(load):
    def at_emissivity(value):
        inputs = {"emissivity": {"value": value, "u": 0.01}, "length": {"value": 540, "u": 1}}
        return linear(load("enhancement").with_changes({"inputs": inputs, "outputs": {"t_wall": {"unit": "degC"}}}))

    result = at_emissivity(0.94)
    assert_allclose([result.get("h", speaker_frequency=f).value for f in FREQUENCIES], [26.72, 57.28, 46.88], atol=5e-3)
    assert_allclose([result.get("enhancement", speaker_frequency=f).value for f in (40, 60)], [2.14, 1.75], atol=5e-3)
    assert at_emissivity(0.80).get("t_wall", speaker_frequency=0).value == pytest.approx(141, abs=0.5)


def test_the_two_enhancements_differ_and_sharing_errors_sharpens_that(load):
    study = load("enhancement")
    result = sampled(study)
    assert_allclose([result.get("enhancement", speaker_frequency=f).value for f in (40, 60)], [2.13, 1.75], atol=5e-3)
    assert result.get("difference").value == pytest.approx(0.39, abs=0.005)
    assert_allclose(result.get("difference").monte_carlo.interval, (0.26, 0.51), atol=0.005)
    apart = sampled(study.variant("nothing_shared")).get("difference")
    assert_allclose(apart.monte_carlo.interval, (0.08, 0.71), atol=0.008)


@pytest.mark.parametrize(
    ("variant", "spreads"), [(None, [0.124, 0.099, 0.106]), ("uncorrelated", [0.53, 1.66, 3.14])], ids=["r", "no_r"]
)
def test_cooling_law_gives_an_exactly_lognormal_temperature(load, stations, variant, spreads):
    trials, study = 200_000, load("cooling")
    result = sampled(study.variant(variant) if variant else study, trials)
    for frequency, spread in zip(FREQUENCIES, spreads, strict=True):
        inner = stations.loc[frequency].iloc[1:-1]
        parts = np.log(inner.k), inner.n * np.log(600)
        median = np.exp(sum(parts).mean())
        sigma = np.hypot(parts[0].std(), parts[1].std()) if variant else sum(parts).std()
        assert sigma == pytest.approx(spread, abs=5e-3 if variant else 5e-4)
        row, exact = result.get("theta", speaker_frequency=frequency), stats.lognorm(sigma, scale=median)
        assert_allclose([row.value, row.linear.u], [median, median * sigma], rtol=1e-9)
        quantile_error = 2.67 * sigma / np.sqrt(trials)  # of the logarithm, at 2.5 %
        assert_allclose(np.log(row.monte_carlo.interval), np.log(exact.interval(0.95)), atol=4 * quantile_error)
        if sigma < 1:
            assert row.monte_carlo.mean == pytest.approx(exact.mean(), abs=4 * exact.std() / np.sqrt(trials))
            error = np.sqrt((exact.stats("k") + 2) / (4 * trials))
            assert row.monte_carlo.u == pytest.approx(exact.std(), rel=4 * error)


def test_cooling_figures_of_the_readme(load):
    study = load("cooling")
    result = linear(study)
    assert_allclose([result.get("r", speaker_frequency=f).value for f in (40, 60)], [-0.9996, -0.9991], atol=5e-5)
    assert result.get("r", speaker_frequency=0).value == pytest.approx(-0.948, abs=5e-4)
    for case, rss, exact in ((result, (56, 85), (57, 87)), (linear(study.variant("uncorrelated")), (-361, 502), None)):
        assert_allclose(case.get("theta", speaker_frequency=60).linear.interval, rss, atol=0.5)
        ends = np.exp(case.get("ln_theta", speaker_frequency=60).linear.interval)
        assert_allclose(ends, exact or (0.15, 33_000), rtol=0.01)


def test_a_stated_correlation_gives_the_same_lognormal(stations):
    inner = stations.loc[60].iloc[1:-1]
    n, ln_k = inner.n, np.log(inner.k)
    study = mcuq.Study(
        inputs={"n": {"value": n.mean(), "u": n.std()}, "ln_k": {"value": ln_k.mean(), "u": ln_k.std()}},
        correlations=[{"between": ["n", "ln_k"], "r": n.corr(ln_k)}],
        equations={"theta": "exp(ln_k) * 600^n"},
        settings={"seed": 1},
    )
    logarithm = ln_k + n * np.log(600)
    exact = stats.lognorm(logarithm.std(), scale=np.exp(logarithm.mean())).interval(0.95)
    assert_allclose(sampled(study).get("theta").monte_carlo.interval, exact, rtol=4 * 2.67 * 0.106 / np.sqrt(1e5))


def test_the_mean_exponents_at_40_and_60_hz_do_not_differ(load, stations):
    study = load("exponents")
    paired = stations.n.loc[40].to_numpy() - stations.n.loc[60].to_numpy()
    cases = (
        (study, paired.reshape(5, 5).mean(axis=1), 0.113, (-0.32, 0.31)),
        (study.variant("independent_stations"), paired, 0.050, (-0.11, 0.10)),
    )
    for case, values, error, interval in cases:
        result = linear(case)
        row = result.get("difference")
        assert_allclose([row.value, row.linear.u], [-0.008, error], atol=5e-4)
        assert_allclose(row.linear.interval, stats.ttest_1samp(values, 0).confidence_interval(), rtol=1e-8)
        assert_allclose(row.linear.interval, interval, atol=0.005)
    means = [result.get("n_mean", speaker_frequency=f).value for f in FREQUENCIES]
    assert_allclose(means, [-2.1255, -3.0125, -3.0045], atol=1e-3)


def test_a_block_bootstrap_also_finds_more_than_the_naive_error(load, stations):
    paired = stations.n.loc[40].to_numpy() - stations.n.loc[60].to_numpy()
    # The exact variance of the mean of five blocks, drawn from all 25 that wrap around.
    blocks = np.mean([np.roll(paired, shift) for shift in range(5)], axis=0)
    assert 1.4 * stats.sem(paired) < np.sqrt(blocks.var() / 5) < linear(load("exponents")).get("difference").linear.u


@pytest.mark.parametrize("name", ["study", "enhancement", "cooling", "exponents"])
def test_one_command_runs_it(command, studies, load, name):
    file = studies / "heated_wire" / f"{name}.toml"
    status, out, _ = command("run", file, "--trials", 500, "--workers", 1, "--no-origin")
    assert status == 0
    assert load(name).spec.title[:40] in out
