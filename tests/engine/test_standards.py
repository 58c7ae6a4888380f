"""The worked examples of JCGM 100 and 101. Targets are closed forms or independent recomputations; each Monte Carlo
tolerance is about five standard deviations of a run of 1e6 trials."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mcuq

RUN = {"trials": 1_000_000, "seed": 1, "origin": False}

# JCGM 100:2008, H.2: five simultaneous readings of voltage, current and phase.
H2_READINGS = {
    "V_volt": [5.007, 4.994, 5.005, 4.990, 4.999],
    "I_mA": [19.663, 19.639, 19.640, 19.685, 19.678],
    "phi_rad": [1.0456, 1.0438, 1.0468, 1.0428, 1.0433],
}
# JCGM 100:2008, H.3: a thermometer's readings and their observed corrections.
H3_POINTS = {
    "t_degC": [21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511],
    "b_degC": [-0.171, -0.169, -0.166, -0.159, -0.164, -0.165, -0.156, -0.157, -0.159, -0.161, -0.160],
}


def test_end_gauge(studies):
    study = mcuq.load(studies / "end_gauge")
    row = study.run(**RUN).get("l")
    assert row.value == approx(50000838, abs=1e-6)
    assert row.linear.u == approx(31.664, abs=5e-4)
    assert row.linear.dof == approx(16.75, abs=5e-3)
    assert row.linear.k == approx(2.921, abs=5e-4)
    assert row.linear.k * row.linear.u == approx(92.5, abs=0.05)
    contributions = {line.source: line.contribution for line in row.linear.budget}
    expected = {"l_s": 25, "d.repeats": 5.8, "d.random": 3.9, "d.systematic": 6.7, "d_alpha": 2.887, "d_theta": 16.599}
    assert contributions == approx({"alpha_s": 0, "theta.mean": 0, "theta.cycle": 0, **expected}, abs=5e-4)
    assert row.monte_carlo.u == approx(33.807, abs=0.13)
    assert np.subtract(row.monte_carlo.interval, 5e7) == approx([751.6, 924.4], abs=1.0)
    exact = study.with_changes({"settings": {"coverage_factor": "effective"}}).run(monte_carlo=False).get("l").linear
    assert exact.k == approx(2.904, abs=5e-4)
    assert exact.k * exact.u == approx(91.9, abs=0.05)


H2 = {
    "R": (127.7322, 6e-4, 0.07107, 3e-4),
    "X": (219.8465, 2e-3, 0.29558, 11e-4),
    "Z": (254.2597, 15e-4, 0.23634, 9e-4),
}


def check_h2(result):
    for name, (value, value_tolerance, u, u_tolerance) in H2.items():
        row = result.get(name)
        assert [row.value, row.monte_carlo.mean] == approx([value] * 2, abs=value_tolerance)
        assert [row.linear.u, row.monte_carlo.u] == approx([u] * 2, abs=u_tolerance)
    for matrix in (result.correlations.linear, result.correlations.monte_carlo):
        assert [matrix[0][1], matrix[0][2], matrix[1][2]] == approx([-0.5884, -0.4853, 0.9925], abs=0.004)


def test_resistance_from_stated_correlations(studies):
    study = mcuq.load(studies / "resistance")
    check_h2(study.run(**RUN))
    dropped = study.variant("independent").run(monte_carlo=False)
    assert [row.linear.u for row in dropped.results] == approx([0.1945, 0.2009, 0.2041], abs=1e-4)


def test_resistance_from_simultaneous_readings():
    study = mcuq.Study(
        data={"readings": pd.DataFrame(H2_READINGS)},
        inputs={
            "V": {"readings": "V_volt", "unit": "V"},
            "I": {"readings": "I_mA", "unit": "mA"},
            "phi": {"readings": {"column": "phi_rad"}},
        },
        equations={"R": "Z * cos(phi)", "X": "Z * sin(phi)", "Z": "V / I"},
        settings={"student_t": False},
    )
    result = study.run(**RUN)
    check_h2(result)
    assert [row.linear.u for row in result.results] == approx([0.07107, 0.29558, 0.23634], abs=5e-6)
    assert [row.linear.dof for row in result.results] == approx([4, 4, 4])
    assert {(a, b): r for a, b, r in study.check().correlations} == approx(
        {("I", "V"): -0.3553, ("V", "phi"): 0.8576, ("I", "phi"): -0.6451}, abs=5e-5
    )
    # As a multivariate t, any linear combination is a t with the same 4 degrees of freedom.
    row = study.with_changes({"settings": {"student_t": True}}).run(**RUN).get("R")
    assert row.monte_carlo.interval == approx(row.linear.interval, abs=0.03 * row.linear.u)


@pytest.mark.parametrize(("student_t", "inflation"), [(False, 1), (True, np.sqrt(9 / 7))])
def test_thermometer_line(student_t, inflation):
    result = mcuq.Study(
        data={"points": pd.DataFrame(H3_POINTS)},
        inputs={"t": {"column": "t_degC", "unit": "degC"}, "b": {"column": "b_degC", "unit": "degC"}, "t0": "20 degC"},
        fits={"line": {"model": "line", "x": "t - t0", "y": "b"}},
        outputs={"line.a": {}, "line.b": {}, "b30": {"expression": "line(quantity(30, 'degC') - t0)"}},
        settings={"student_t": student_t},
    ).run(**RUN)
    targets = [(-0.171204, 0.0028776), (0.00218270, 0.00066794), (-0.149377, 0.0041386)]
    for row, (value, u) in zip(result.results, targets, strict=True):
        assert row.value == approx(value, rel=5e-6)
        assert row.linear.u == approx(u, rel=2e-5)
        assert row.linear.dof == approx(9)
        assert row.monte_carlo.mean == approx(value, abs=0.005 * u * inflation)
        assert row.monte_carlo.u == approx(u * inflation, rel=0.004 * inflation)
    assert result.correlations.linear[0][1] == approx(-0.9304, abs=5e-5)
    assert result.fits[0].groups[0].residual_sd == approx(0.0034976, abs=5e-8)


@pytest.mark.parametrize(
    ("variant", "mean", "u", "half", "linear_half", "valid"),
    [
        ("normal", 0.01, (2, 0.007), (3.9199, 0.027), 3.920, True),
        ("equal", 0.01, (2, 0.007), (2 * np.sqrt(3) * (2 - 0.6**0.25), 0.025), 3.920, None),
        (None, 0.05, (10.1489, 0.025), (17.016, 0.05), 19.891, False),
    ],
)
def test_sum_of_four(studies, variant, mean, u, half, linear_half, valid):
    study = mcuq.load(studies / "four_sum")
    row = (study.variant(variant) if variant else study).run(**RUN).get("Y")
    assert row.monte_carlo.mean == approx(0, abs=mean)
    assert row.monte_carlo.u == approx(u[0], abs=u[1])
    assert row.monte_carlo.interval == approx((-half[0], half[0]), abs=half[1])
    assert row.linear.interval == approx((-linear_half, linear_half), abs=5e-4)
    if valid is None:  # the gap of 0.041 is too near the limit for a run to decide
        assert (row.verdict.gap, row.verdict.tolerance) == approx((0.041, 0.05), abs=0.025)
    else:
        assert (row.linear_valid, row.verdict.cause) == (valid, "" if valid else "shape")


def test_mass_calibration(studies):
    row = mcuq.load(studies / "mass_calibration").run(**RUN).get("dm")
    sampled = row.monte_carlo
    assert row.value == approx(1.234, abs=1e-9)
    assert row.linear.u == approx(0.053852, abs=5e-7)
    assert sampled.mean == approx(1.234, abs=4e-4)
    assert sampled.u == approx(0.075480, abs=3e-4)
    assert sampled.interval == approx((1.0844, 1.3836), abs=0.0011)
    assert sampled.shortest == approx((1.0844, 1.3836), abs=0.006)
    assert np.ptp(sampled.shortest) == approx(0.2991, abs=0.0015)
    assert (row.linear_valid, row.verdict.cause) == (False, "curvature")


@pytest.mark.parametrize(
    ("x1", "r", "linear", "targets", "tolerances"),
    [  # mean, u, the shortest interval, the symmetric interval
        (0, 0, (0, 0), (50, 50, 0, 149.79, 1.266, 184.44), (0.25, 0.4, 0.01, 1.2, 0.05, 1.6)),
        (0.01, 0, (100, 100), (150, 111.80, 0, 366.01, 8.55, 427.12), (0.6, 0.6, 0.05, 2.2, 0.3, 3.1)),
        (0.05, 0, (2500, 500), (2550, 502.49, 1593.6, 3548.6, 1638.5, 3603.4), (2.6, 1.9, 25, 25, 6, 9)),
        (0, 0.9, (0, 0), (50, 67.27, 0, 185.06, 0.561, 241.22), (0.35, 0.65, 0.01, 1.8, 0.02, 2.8)),
        (0.01, 0.9, (100, 100), (150, 120.52, 12.65, 397.48, 29.08, 478.31), (0.6, 0.8, 2.5, 3.6, 0.35, 4.4)),
        (0.05, 0.9, (2500, 500), (2550, 504.50, 1624.4, 3554.7, 1696.9, 3659.8), (2.6, 2.0, 25, 25, 5, 10)),
    ],
)
def test_comparison_loss(studies, x1, r, linear, targets, tolerances):
    changes = {"inputs": {"X1": {"value": x1}}, "correlations": [{"between": ["X1", "X2"], "r": r}]}
    row = mcuq.load(studies / "comparison_loss").with_changes(changes).run(**RUN).get("loss")
    sampled = row.monte_carlo
    assert (row.value, row.linear.u) == approx(linear, abs=1e-9)
    found = (sampled.mean, sampled.u, *sampled.shortest, *sampled.interval)
    assert found == tuple(approx(target, abs=limit) for target, limit in zip(targets, tolerances, strict=True))
    assert row.linear_valid is False
