"""The slurry studies against the printed tables and separate calculations, and the figures of their README."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import mcuq

STANDARD_ERRORS = np.array([0.33, 0.049, 0.062, 0.21])


@pytest.fixture(scope="module")
def table(studies):
    def read(name):
        frame = pd.read_csv(studies / "slurry" / f"{name}.csv", index_col=0)
        return frame.rename(columns=lambda header: header.split(" [")[0])

    return read


@pytest.fixture(scope="module")
def study(studies):
    return mcuq.load(studies / "slurry")


@pytest.fixture(scope="module")
def sampled(study):
    return study.run(trials=200_000, workers=1, origin=False)


@pytest.fixture(scope="module")
def correlation(studies):
    return mcuq.load(studies / "slurry" / "correlation.toml")


def linear(study):
    return study.run(monte_carlo=False, origin=False)


def nominal(study, expression):
    """In SI, with the runs in the order of their names."""
    return study.program.scope.read(expression).nominal


def constants(result):
    return np.array([[result.get(name).value, result.get(name).linear.u] for name in "abcd"]).T


def test_every_step_from_the_readings_matches_the_printed_one(study, table):
    printed = table("heat_transfer")
    assert_allclose(nominal(study, "Q") * 3.6, printed.q_medium, rtol=5e-4)
    assert_allclose(nominal(study, "LMTD"), printed.lmtd, atol=0.015, rtol=0)
    assert_allclose(nominal(study, "U"), printed.u_overall, rtol=6e-4)
    assert_allclose(nominal(study, "Re_medium"), table("medium_side").re[:20], rtol=3e-4)
    assert_allclose(nominal(study, "h_medium"), printed.h_medium, rtol=3e-4)
    assert_allclose(nominal(study, "k_wall"), printed.k_wall, atol=2e-4, rtol=0)
    assert_allclose(nominal(study, "h"), printed.h_product, rtol=1e-3)


@pytest.mark.parametrize(
    ("run", "value", "rss", "deviation", "interval"),
    [
        ("HEX015", 1105, 2.7, 2.7, (-4.7, 6.0)),
        ("HEX001", 886, 5.3, 5.8, (-8.5, 14.3)),
        ("HEX020", 1931, 7.7, 8.7, (-11.8, 21.7)),
    ],
)
def test_subtracted_resistances_skew_h_and_rss_falls_short(sampled, run, value, rss, deviation, interval):
    row = sampled.get("h", run=run)
    assert row.value == pytest.approx(value, abs=0.5)
    assert 100 * row.linear.u / row.value == pytest.approx(rss, abs=0.05)
    assert 100 * row.monte_carlo.u / row.value == pytest.approx(deviation, rel=0.03)
    assert_allclose(100 * (np.array(row.monte_carlo.interval) / row.value - 1), interval, rtol=0.02)
    assert row.linear_valid is False


def test_intervals_of_the_readme(sampled):
    rows = [sampled.get("h", run=run) for run in ("HEX015", "HEX001", "HEX020")]
    assert_allclose([row.linear.interval for row in rows], [(1050, 1160), (790, 980), (1640, 2220)], atol=5)
    assert_allclose([row.monte_carlo.interval for row in rows], [(1050, 1170), (810, 1010), (1700, 2350)], rtol=5e-3)


def test_the_annulus_correlation_leads_the_budget(study):
    first = linear(study).get("h", run="HEX020").linear.budget[0]
    assert (first.source, round(first.share, 2)) == ("annulus_factor", 0.77)
    rows = [linear(study.variant(v)).get("h", run="HEX020") for v in ("exact_annulus", "annulus_5", "annulus_15")]
    assert_allclose([100 * row.linear.u / row.value for row in rows], [3.7, 5.0, 10.8], atol=0.05)


def test_trials_with_no_resistance_left_are_counted(study, table):
    changes = {name: {"u": 0} for name in ("V_medium", "t_medium_in", "t_medium_out", "t_product_in", "t_product_out")}
    wide = study.with_changes({"inputs": changes | {"annulus_factor": {"half_width": 0.9}}})
    run, trials = table("heat_transfer").loc["HEX020"], 20_000
    outer = 1 / (run.h_medium * 2.13)
    lowest = outer / (outer + 1 / (run.h_product * 1.92))  # the factor at which the annulus takes it all
    expected = trials * (lowest - 0.1) / 1.8
    failed = wide.run(trials=trials, workers=1, origin=False).get("h", run="HEX020").monte_carlo.failed
    assert failed == pytest.approx(expected, abs=4 * np.sqrt(expected))


def test_cooling_is_surely_worse_only_at_the_low_velocity(study, sampled):
    slow, fast = sampled.get("cooling_slow"), sampled.get("cooling_fast")
    assert_allclose([slow.value, fast.value], [-17, -11], atol=0.5)
    assert_allclose([slow.monte_carlo.interval, fast.monte_carlo.interval], [(-24, -8), (-19, -0.5)], atol=0.5)
    apart = study.variant("cooling_apart").run(trials=40_000, workers=1, origin=False)
    assert apart.get("cooling_slow").monte_carlo.interval[1] < 0 < apart.get("cooling_fast").monte_carlo.interval[1]


def test_the_shared_annulus_error_cancels_in_part_within_a_pair(sampled, table):
    printed = table("heat_transfer")
    sensitivity = printed.h_product * 1.92 / (printed.h_medium * 2.13)
    row = sampled.get("cooling_fast")
    (line,) = (line for line in row.linear.budget if line.source == "annulus_factor")
    expected = (100 + row.value) * 0.1 * (sensitivity["HEX020"] - sensitivity["HEX017"])
    assert line.contribution == pytest.approx(expected, rel=3e-3)


def test_refit_of_the_steel_conductivity(study):
    (fit,) = linear(study.variant("refitted_wall")).fits
    assert_allclose([p.value for p in fit.groups[0].parameters], [12.997, 0.01697, -2.177e-6], rtol=3e-4)


def test_friction_factor_is_the_near_linear_case(studies, table):
    study = mcuq.load(studies / "slurry" / "friction.toml")
    rows = study.run(trials=100_000, workers=1, origin=False).results
    printed = table("friction")[:21]
    assert_allclose([row.value for row in rows], printed.fanning, rtol=3e-3)
    solids, carrier = printed.solids / 100, printed.rho_carrier * 1000
    by_density = np.hypot(solids * 20, table("runs").solids_sd[:21] / 100 * (1028 - carrier))
    by_density /= carrier + solids * (1028 - carrier)
    expected = np.sqrt((table("printed_uncertainty").dp_rel[:21] / 100) ** 2 + 0.01**2 + by_density**2)
    assert_allclose([row.linear.u / row.value for row in rows], expected, rtol=1e-9)
    assert_allclose([expected.min(), expected.max()], [0.013, 0.107], atol=5e-4)
    assert_allclose([row.monte_carlo.u for row in rows], [row.linear.u for row in rows], rtol=0.01)
    assert max(row.verdict.relative_gap for row in rows) < 0.05
    bore = linear(study.variant("uncertain_bore")).results
    assert_allclose([row.linear.u / row.value for row in bore], np.hypot(expected, 5 * 0.1 / 18), rtol=1e-9)


def test_the_heating_conditions_follow_from_the_printed_tables(table):
    derived, runs, carrier = table("heating_conditions"), table("runs"), table("carrier_reynolds")
    runs = runs[runs["mode"] == "heating"]
    assert derived.rheology_sample.equals(runs.rheology_sample)
    assert_allclose(derived.solids_sd, runs.solids_sd.fillna(0))
    assert list(derived.basis == "printed") == list(runs.index.isin(carrier.index))
    assert (derived.basis == "assumed").sum() == 13
    carrier = carrier.reindex(runs.index)
    assert_allclose(derived.t_mean, carrier.t_mean.fillna(40))
    assert_allclose(derived.rho_carrier, (1000 * carrier.rho_carrier).fillna(992.2))
    errors = table("printed_uncertainty")
    fanning = table("friction").fanning.reindex(runs.index).fillna(runs.fanning)
    fanning = fanning.fillna(100 * errors.fanning_abs / errors.fanning_rel)
    density = derived.rho_carrier + runs.solids / 100 * (1028 - derived.rho_carrier)
    from_flow = carrier.v_product / 3.6e6 / (np.pi * 0.009**2)
    from_friction = np.sqrt(0.018 * runs.dp / (2 * density * fanning * 38.3))
    assert_allclose(derived.velocity, from_flow.fillna(from_friction), rtol=5e-4)


def test_rheology_trends_give_the_printed_properties_and_reynolds_numbers(correlation, table):
    printed = table("carrier_reynolds").drop([f"HEX{n:03}" for n in (4, 5, 6, 19, 20, 21)])
    runs = list(printed.index)
    assert_allclose(nominal(correlation, f"at(K, run={runs})"), printed.consistency, rtol=5e-3)
    assert_allclose(nominal(correlation, f"at(n, run={runs})"), printed.flow_index, atol=2e-3)
    # The printed number is good to 0.3 %, and 0.002 in n moves the correction n^(2n) by 0.35 %.
    assert_allclose(nominal(correlation, f"at(Re, run={runs})"), printed.re_recomputed, rtol=6.5e-3)
    excess = table("carrier_reynolds").eval("re_printed / re_recomputed - 1")
    assert_allclose([excess.min(), excess.max()], [0.12, 0.46], atol=0.005)


@pytest.mark.parametrize(
    ("variant", "separate", "readme", "rms", "curve"),
    [
        (None, [0.61, 0.352, 0.180, 4.15], [0.63, 0.35, 0.18, 4.16], 11, 37.0),
        ("printed_reynolds", [0.559, 0.349, 0.193, 4.22], [0.58, 0.35, 0.19, 4.23], 12, 35.2),
    ],
)
def test_refit_of_the_nusselt_correlation(correlation, variant, separate, readme, rms, curve):
    result = linear(correlation.variant(variant) if variant else correlation)
    values, _ = constants(result)
    # The properties are assumed, so the match is loose: a tenth of each standard error.
    assert np.all(np.abs(values - separate) < 0.1 * STANDARD_ERRORS), values
    assert_allclose(values, readme, atol=0.005)
    assert result.get("rms").value == pytest.approx(rms, abs=0.5)
    assert result.get("MRRSE").value == pytest.approx(result.get("rms").value / np.sqrt(32))
    assert result.get("Nu_curve").value == pytest.approx(curve, abs=0.05)


def test_standard_errors_of_the_refit_are_those_of_least_squares(correlation):
    study = correlation.variant("printed_reynolds")
    nusselt, reynolds, prandtl, solids = (nominal(study, name) for name in ("Nu", "Re", "Pr", "solids"))
    fit = least_squares(
        lambda p: 1 - p[0] * reynolds ** p[1] * prandtl ** p[2] * (1 + solids) ** p[3] / nusselt,
        [0.567, 0.348, 0.194, 4.196],
        xtol=1e-14,
        ftol=1e-14,
    )
    errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)) * 2 * fit.cost / 28)
    exact = {"x": [f"nominal({name})" for name in ("Re", "Pr", "solids")], "y": "nominal(Nu)"}
    result = linear(study.with_changes({"fits": {"law": exact}}))
    assert_allclose(constants(result), [fit.x, errors], rtol=1e-4)
    assert_allclose(errors, STANDARD_ERRORS, rtol=0.08)
    assert_allclose(result.fits[-1].groups[0].correlation[0][1:3], -0.95, atol=0.03)


def test_printed_correlations_and_the_refit_without_solids(correlation):
    simple = {"model": "slurry.nusselt_simple_law", "x": ["Re", "Pr"], "y": "Nu"}
    study = correlation.variant("printed_reynolds").with_changes({"fits": {"simple": simple}})
    curves = ("slurry.nusselt(Re, Pr, solids)", "slurry.nusselt_simple(Re, Pr)", "simple(Re, Pr)")
    found = [100 * nominal(study, f"residuals.mrrse(Nu, {curve})")[0] for curve in curves]
    assert_allclose(found, [2.14, 7.86, 7.76], atol=0.03)


def test_the_curve_is_far_better_known_than_its_prefactor(correlation):
    result = correlation.run(trials=10_000, workers=1, origin=False)
    assert_allclose(constants(result)[1], [0.36, 0.05, 0.06, 0.21], atol=0.005)
    prefactor = result.get("a")
    assert_allclose(prefactor.linear.interval, (-0.1, 1.4), atol=0.05)
    assert_allclose(prefactor.monte_carlo.interval, (0.18, 2.0), rtol=0.1)
    assert_allclose(result.get("Nu_curve").monte_carlo.interval, (32.8, 41.0), atol=0.3)
    assert_allclose(linear(correlation.variant("new_run")).get("Nu_curve").linear.interval, (27, 47), atol=0.5)


@pytest.mark.parametrize("name", ["study", "friction", "correlation"])
def test_one_command_runs_it(command, studies, name):
    status, out, _ = command("run", studies / "slurry" / f"{name}.toml", "--trials", 500, "--workers", 1, "--no-origin")
    assert status == 0
    assert "Particle-laden" in out
