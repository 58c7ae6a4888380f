"""The swirl campaign against its independent recomputation and against the thesis's tables."""

import numpy as np
import pandas as pd
import pytest
from plan.swirl_by_hand import fan_curves
from pytest import approx
from scipy.optimize import least_squares

import mcuq


@pytest.fixture(scope="module")
def swirl(studies):
    return mcuq.load(studies / "swirl")


@pytest.fixture(scope="module")
def published(studies):
    return pd.read_csv(studies / "swirl/published.csv", index_col="config")


def linear(study):
    return study.run(monte_carlo=False, origin=False)


def half_width(row):
    return row.linear.k * row.linear.u


def by_config(result, output, figure=lambda row: row.value):
    return {row.key["config"]: figure(row) for row in result.results if row.output == output}


def test_the_reference_analysis_matches_all_82_rows(studies):
    result = mcuq.load(studies / "swirl/reference.toml").run(trials=1_000_000, seed=1, origin=False)
    expected = pd.read_csv(studies / "swirl/reference_results.csv")
    assert len(expected) == 82
    for line in expected.itertuples():
        row = result.get(line.output, config=line.config)
        assert row.value == approx(line.value, rel=1e-6)
        assert row.linear.u == approx(line.u_linear, rel=1e-4)
        assert row.monte_carlo.u == approx(line.u_monte_carlo, rel=0.005)
        assert row.monte_carlo.interval == approx((line.low, line.high), abs=0.025 * line.u_monte_carlo)


def test_spot_values_and_the_energy_balance(swirl):
    first = "at({}, config='axial', re_nominal=1100)"
    result = linear(
        swirl.with_changes({"outputs": {name: {"expression": first.format(name)} for name in ("Re", "Nu_local")}})
    )
    assert result.get("Re").value == approx(1113.36, abs=0.005)
    local = [row.value for row in result.results if row.output == "Nu_local"]
    assert local == approx([205.96, 156.07, 121.89, 102.96, 97.52, 93.20, 94.12, 100.25, 99.19], abs=0.005)
    balance = [row.value for row in result.results if row.output == "balance"]
    assert (min(balance), max(balance)) == approx((0.64, 1.15), abs=0.005)


def fan_scatter(swirl, **choices):
    """The χ² test of the fan curves; and for 45deg_4, W_avg with its u from the runs' errors and from the excess."""
    result = linear(swirl.with_changes({"fits": {"fan": choices}}))
    test = next(fit.chi_square for fit in result.fits if fit.name == "fan")
    row = result.get("W_avg", config="45deg_4")
    parts = {line.source: line.contribution for line in row.linear.budget}
    return test, row.value, np.linalg.norm([parts[name] for name in ("V", "I", "t")]), parts["fan.scatter"]


def test_the_fan_s_excess_scatter_is_found_and_carried(swirl):
    """Each stated shape gives what plain NumPy does. The study leaves the shape open, and lies between the two."""
    runs = pd.read_csv(swirl.folder / "runs.csv")
    excesses = []
    for shape in ("relative", "errors"):
        chi_square, figures = fan_curves(runs, shape)
        power, of_errors, of_excess = figures["45deg_4"]
        excesses.append(power * np.sqrt(of_excess))
        test, value, *found = fan_scatter(swirl, scatter_shape=shape)
        assert test.value == approx(chi_square, rel=0.001)
        assert value == approx(power, rel=0.001)
        assert found == approx([power * np.sqrt(of_errors), excesses[-1]], rel=0.005)  # two digits of u
    test, _, _, excess = fan_scatter(swirl)
    assert (test.dof, test.verdict) == (34, "too_large")
    assert min(excesses) < excess < max(excesses)


def test_the_classic_estimator_scales_the_fan_s_errors_by_birge_s_ratio(swirl):
    test, _, stated, excess = fan_scatter(swirl, estimator="classic")
    # Weights from the unweighted slope give 182.8; York's minimum lies a little lower.
    assert (test.dof, test.verdict) == (34, "too_large")
    assert 0.98 * 182.8 < test.value < 182.8
    assert np.hypot(stated, excess) / stated == approx(test.birge_ratio, rel=0.01)


def test_a_temperature_difference_near_zero_has_a_heavy_tail(swirl):
    document = {**swirl.document, "variants": {}, "settings": {}}
    document["outputs"] = {"near": {"expression": "at(Nu_local, config='axial', re_nominal=2000, station=1)"}}
    document["outputs"]["negative"] = {"expression": "at(Nu_local, config='axial', re_nominal=2000, station=1) < 0"}
    result = mcuq.Study(document, folder=swirl.folder).run(trials=100_000, seed=1)
    row = result.get("near")
    assert (row.monte_carlo.u, row.linear_valid) == (None, False)
    assert [warning.outputs for warning in result.warnings if warning.code == "heavy_tail"] == [("near",)]
    assert result.get("negative").monte_carlo.mean == approx(0.012, abs=0.002)
    assert [stage.cause for stage in row.stages if stage.cause] == ["difference", "small_denominator"]


def pii_from_the_stated_errors(runs):
    """The last repair, by SciPy and finite differences alone: the 95 % half-width of PII."""
    means = []
    for config in ("45deg_4", "axial"):
        readings = runs[runs.config == config][["fan_voltage [V]", "fan_current [A]", "fill_time [s]"]].to_numpy().T
        limits = np.array([[0.21771], [0.026082], [1.8627]])

        def curve(p, flow):
            return p[0] * np.exp(p[1] * flow)

        def fit(V, I, t, weights):  # noqa: E741
            return least_squares(
                lambda p: (curve(p, 100 / t) - V * I) * weights**0.5,
                [0.1, 2],
                "3-point",
                xtol=1e-15,
                ftol=1e-15,
                gtol=1e-15,
            ).x

        (V, I, t), (U_V, U_I, U_t) = readings, limits  # noqa: E741
        first, U_Q = fit(V, I, t, 1), (100 / (t - U_t) - 100 / (t + U_t)) / 2
        U_x = (curve(first, 100 / t + U_Q) - curve(first, 100 / t - U_Q)) / 2
        weights = 1 / ((I * U_V) ** 2 + (V * U_I) ** 2 + U_x**2)
        steps = 1e-3 * np.eye(12).reshape(12, 3, 4) * limits
        values = [curve(fit(*r, weights), np.linspace(0.8, 1.6, 2001)).mean() for r in (readings, *(readings + steps))]
        means.append((values[0], np.linalg.norm(np.subtract(values[1:], values[0])) / 1e-3))
    (power, U), (axial, U_axial) = means
    return 100 * np.hypot(U / axial, power * U_axial / axial**2)


@pytest.mark.parametrize(
    ("variant", "power", "pii"),
    [
        ("published", 4.52, 372),
        ("confidence_band", 0.544, 44.9),
        ("interval_of_the_mean", 0.430, 35.5),
        ("stated_errors", 0.100, None),
    ],
)
def test_the_repairs_one_at_a_time(swirl, variant, power, pii):
    result = linear(swirl.variant(variant))
    W_avg, PII = (result.get(name, config="45deg_4") for name in ("W_avg", "PII"))
    assert (W_avg.value, PII.value) == (approx(1.607, abs=5e-4), approx(-31.7, abs=0.05))
    assert half_width(W_avg) == approx(power, rel=0.01)
    assert half_width(PII) == approx(
        pii or pii_from_the_stated_errors(pd.read_csv(swirl.folder / "runs.csv")), rel=0.01
    )
    assert ("unit_dependent" in {warning.code for warning in result.warnings}) == (variant == "published")


@pytest.mark.parametrize(("unit", "start", "relative"), [("mW", 100, 0.339), ("kW", 1e-4, 2790)])
def test_the_published_band_changes_with_the_unit_of_power(swirl, unit, start, relative):
    study = swirl.variant("published").with_changes({"fits": {"fan": {"y_unit": unit, "start": {"a": start}}}})
    row = linear(study).get("W_avg", config="45deg_4")
    assert half_width(row) / row.value == approx(relative, rel=0.01)


@pytest.fixture(scope="module")
def unrounded(swirl, shared):
    """The study on the experimenter's own files."""
    walls = [f"t_wall_{station}" for station in range(1, 10)]
    names = {f"{a}Degrees{n}inlets": f"{a}deg_{n}" for a in (45, 60, 75, 90) for n in range(1, 5)} | {"Axial": "axial"}
    table = {
        "file": str(shared / "field/swirl/flow_results/{config}.csv"),
        "transposed": True,
        "names": ["re_nominal", "fan_voltage", "fan_current", "fill_time", *walls, "t_in", "t_out"],
        "units": {"fan_voltage": "V", "fan_current": "A", "fill_time": "s"}
        | dict.fromkeys([*walls, "t_in", "t_out"], "degC"),
        "rename": {"config": names, "re_nominal": {f"Re = {n}": n for n in (1100, 1400, 1700, 2000)}},
    }
    return swirl.with_changes({"data": {"runs": table}})


def test_all_17_published_powers_and_their_intervals_to_the_last_digit(unrounded, published):
    result = linear(unrounded.variant("published"))
    assert by_config(result, "W_avg") == approx(published.W_avg.to_dict(), abs=0.005)
    assert by_config(result, "W_avg", half_width) == approx(published.W_avg_pm.to_dict(), abs=0.005)
    assert half_width(result.get("PII", config="45deg_4")) == approx(366.66, rel=0.01)


def test_published_pei_is_that_of_the_slowest_run(unrounded, published):
    assert by_config(linear(unrounded.variant("published_pei")), "PEI") == approx(
        published.PEI.fillna(0).to_dict(), abs=0.05
    )


def test_published_nusselt_numbers(swirl, published):
    for config, value in by_config(linear(swirl.variant("published_nusselt")), "Nu_avg").items():
        assert value == approx(published.Nu_avg[config], rel=0.025 if config.startswith("90") else 0.005)


def test_htii_depends_on_the_definition_of_the_mean(swirl):
    weighted, plain = (by_config(linear(study), "HTII") for study in (swirl.variant("published_nusselt"), swirl))
    assert (weighted["45deg_1"], weighted["45deg_4"]) == approx((24, 5.7), abs=0.5)
    assert (plain["45deg_1"], plain["45deg_4"]) == approx((8.5, -10.0), abs=0.5)


def test_the_findings_explain_the_published_figure(swirl):
    answer, published, scatter, instrument, *_ = swirl.run(trials=20_000).findings
    assert "PII [45deg_4]" in answer
    assert all(part in published for part in ("± 372", "88 %", "Drop the term for a new reading", "unit of W"))
    assert "scatter" in scatter
    assert "fan current" in instrument
