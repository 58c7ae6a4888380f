"""The registered regressions and reductions that the shipped studies leave out, each through the engine."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import mcuq

TIME = np.linspace(0, 600, 31)


def annulus(x, a, b):
    return a * x[0] ** b * x[1] ** (np.exp(9 / (x[1] + 27)) / 3)


def power(x, a, b):
    return a * x[0] ** b


# Each has its x by unit, the unit of y, the curve and its constants. Power laws are fitted in logarithms.
REGRESSIONS = {
    "convection.annulus_water_law": (
        [("-", np.linspace(6e3, 26e3, 12)), ("-", np.tile([2.7, 4, 6], 4))],
        "-",
        annulus,
        [0.009, 0.9],
    ),
    "convection.nusselt_law": ([("-", np.linspace(1e3, 3e3, 9))], "-", power, [0.1, 0.7]),
    "flow.fan_law": ([("m^3/s", np.linspace(1e-3, 2e-3, 9))], "W", power, [3e7, 2.5]),
    "flow.fan_exponential": (
        [("L/s", np.linspace(0.8, 1.6, 9))],
        "W",
        lambda x, a, b: a * np.exp(b * x[0]),
        [0.2, 1.7],
    ),
    "pipe.pressure_line": ([("m", np.linspace(0, 38, 4))], "Pa", lambda x, a, b: a + b * x[0], [2e5, -900]),
    "plume.centreline_law": (
        [("-", np.geomspace(0.002, 20, 30))],
        "-",
        lambda x, a, b, c, d, offset: a * np.exp(-b * x[0]) + c * np.exp(-d * x[0]) + offset,
        [0.5, 30, 0.4, 1.2, 0.06],
    ),
    "plume.decay_law": ([("m", np.linspace(0.01, 0.1, 8))], "delta_degC", power, [5, -1 / 3]),
    "transient.cooling_law": ([("s", TIME + 600)], "degC", power, [1.31e8, -2.16]),
    "transient.heating_law": (
        [("s", TIME)],
        "degC",
        lambda x, initial, final, rate: final - (final - initial) * np.exp(-rate * x[0]),
        [18, 240, 0.012],
    ),
    "transient.rate_law": (
        [("s", TIME)],
        "K/s",
        lambda x, *c: np.polynomial.polynomial.polyval(x[0], c),
        [1, -6e-3, 2e-5, -3e-8, 2e-11],
    ),
}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_regression_gives_the_constants_and_standard_errors_of_scipy(name):
    xs, y_unit, curve, truth = REGRESSIONS[name]
    x, truth = np.array([values for _, values in xs]), np.array(truth)
    y = curve(x, *truth) * (1 + 0.002 * np.random.default_rng(1).standard_normal(x.shape[1]))
    space = np.log if curve is power else np.asarray
    scaled, covariance = curve_fit(
        lambda x, *p: space(curve(x, *truth * p)), x, space(y), np.ones(len(truth)), xtol=1e-13, ftol=1e-13
    )
    columns = {f"x{k}": (unit, values) for k, (unit, values) in enumerate(xs)} | {"y": (y_unit, y)}
    study = mcuq.Study(
        data=pd.DataFrame({f"{column} [{unit}]": values for column, (unit, values) in columns.items()}),
        inputs={column: {"column": column} for column in columns},
        fits={"law": {"model": name, "x": list(columns)[:-1], "y": "y"}},
    )
    trials = 4000
    rows = study.run(trials=trials, seed=1, workers=1, origin=False).results
    errors = np.abs(truth) * np.sqrt(np.diag(covariance))
    assert_allclose([row.value for row in rows], truth * scaled, rtol=1e-5)
    assert_allclose([row.linear.u for row in rows], errors, rtol=1e-3)
    for row in rows:  # the scatter is small, so the refits are nearly linear in it
        assert row.monte_carlo.failed == 0
        assert np.ptp(row.monte_carlo.interval) == pytest.approx(np.ptp(row.linear.interval), rel=0.25)


def settling(time, temperature):
    quartic = np.polynomial.Polynomial.fit(time[:-1], np.diff(temperature) / np.diff(time) - 0.025, 4)
    return min(root.real for root in quartic.roots() if root.imag == 0 and root.real > 0)


RADIUS, SPEED = np.linspace(0.011, 0.02, 5), np.array([1.0, 2.2, 2.6, 2.1, 0.9])
WEIGHT = np.array([1.0, 4, 4, 1, 0.25])
INPUTS = {
    "r": {"value": RADIUS.tolist(), "unit": "m", "along": "point"},
    "s": {"value": (WEIGHT**-0.5).tolist(), "unit": "m/s", "along": "point"},
    "w": "1.5 m/s",
    "area": "0.01 m^2",
    "time": {"value": TIME.tolist(), "unit": "s", "along": "reading"},
}
# Each has the expression in v, the values and unit of v, and the same reduction in NumPy.
REDUCTIONS = [
    ("averages.weighted_mean(v, s)", SPEED, "m/s", lambda v: np.average(v, weights=WEIGHT)),
    (
        "averages.weighted_spread(v, s)",
        SPEED,
        "m/s",
        lambda v: np.sqrt(np.cov(v, aweights=WEIGHT, ddof=0) * 5 / 4),
    ),
    ("flow.traverse(v, area)", SPEED, "m/s", lambda v: 0.01 * v.mean()),
    ("flow.meter_error(v, w)", SPEED, "m/s", lambda v: np.linalg.norm(v / 1.5 - 1) / np.sqrt(5)),
    ("instrument.pooled_deviation(v, 10)", SPEED, "m/s", lambda v: np.linalg.norm(v) / np.sqrt(5)),
    ("instrument.product_rule(2, v)", SPEED, "", lambda v: 2 * np.linalg.norm(v)),
    ("residuals.chi_square(v, w, s)", SPEED, "m/s", lambda v: WEIGHT @ (v - 1.5) ** 2),
    ("residuals.largest_correction(v, w, s)", SPEED, "m/s", lambda v: np.abs((v - 1.5) * WEIGHT**0.5).max()),
    ("residuals.relative_rms(v, w)", SPEED, "m/s", lambda v: np.linalg.norm(1 - 1.5 / v) / np.sqrt(5)),
    ("residuals.mrrse(v, w)", SPEED, "m/s", lambda v: np.linalg.norm(1 - 1.5 / v) / 5),
    (
        "swirl.number(v, w, r, max(r))",
        SPEED,
        "m/s",
        lambda v: np.trapezoid(v * 1.5 * RADIUS**2, RADIUS) / np.trapezoid(0.02 * (v**2 - 1.125) * RADIUS, RADIUS),
    ),
    ("transient.settling_time(time, v)", 128 - 108 * np.exp(-0.008 * TIME), "degC", lambda v: settling(TIME, v)),
]


@pytest.mark.parametrize(
    ("expression", "values", "unit", "reduce"), REDUCTIONS, ids=[case[0].partition("(")[0] for case in REDUCTIONS]
)
def test_reduction_propagates_the_errors_of_its_points(expression, values, unit, reduce):
    u, step, trials = 0.01, 1e-5, 4000
    v = {"value": values.tolist(), "unit": unit, "u": u, "along": "reading" if "time" in expression else "point"}
    study = mcuq.Study(inputs=INPUTS | {"v": v}, equations={"y": expression})
    row = study.run(trials=trials, seed=1, workers=1, origin=False).get("y")
    slopes = [(reduce(values + nudge) - reduce(values - nudge)) / (2 * step) for nudge in step * np.eye(len(values))]
    assert row.value == pytest.approx(reduce(values), rel=1e-9)
    assert row.linear.u == pytest.approx(u * np.linalg.norm(slopes), rel=1e-4)
    assert row.monte_carlo.u == pytest.approx(row.linear.u, rel=4 / np.sqrt(2 * trials))
