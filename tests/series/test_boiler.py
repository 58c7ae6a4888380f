"""Blake Naccarato's pool-boiling logs (softboiler/boilerdata), from the files as saved and a study file alone."""

import shutil

import numpy as np
import pandas as pd
import pytest

import mcuq

STUDY = '''
[data.logs]
file = "curves/results_2022-09-14T{run}.csv"
keys = ["run", "row"]
units = { T1cal = "degC", T2cal = "degC", T3cal = "degC", T4cal = "degC", T5cal = "degC" }

[data.runs]
file = "published.csv"
keys = ["run"]
rename.run = { "2022-09-14 {h}:{m}:{s}" = "{h}-{m}-{s}" }

[inputs]
z = { value = [4.1, 3.625, 3.15, 2.675, 0.95], unit = "inch", along = "station" }
insulated = "1.5 inch"
radius = "4.7625 mm"
air = "25 degC"
k = { column = "k", unit = "W/(m*K)" }

[inputs.T]
columns = ["T1cal", "T2cal", "T3cal", "T4cal", "T5cal"]
along = "station"
unit = "degC"
u = [0.733, 0.733, 0.733, 0.733, 0.333]
per = ["run", "station"]

[equations]
T_mean = "mean(last(T, 9), over='row')"

[fits.rod]
x = { z = "z" }
y = "T_mean"
by = ["run"]
formula = """where(z <= insulated, Ts + q * z / k,
  air + (Ts + q * insulated / k - air) * cosh(sqrt(2 * h / (k * radius)) * (z - insulated))
  + q / (k * sqrt(2 * h / (k * radius))) * sinh(sqrt(2 * h / (k * radius)) * (z - insulated)))"""
start = { Ts = "100 degC", q = "1 W/cm^2", h = "10 W/(m^2*K)" }
bounds = { h = [0, inf] }
scatter = "none"

[outputs]
"rod.Ts" = { unit = "degC" }
"rod.q" = { unit = "W/cm^2" }
"rod.h" = { unit = "W/(m^2*K)" }

[variants.first_run]
data.logs.where = { run = "10-21-00" }
'''
TRIALS = 6000
REFERENCE_TRIALS = 20_000


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    folder = shutil.copytree(shared / "field/boiler", tmp_path_factory.mktemp("field") / "boiler")
    folder.chmod(0o755)
    (folder / "study.toml").write_text(STUDY)
    return folder


@pytest.fixture(scope="module")
def linear(folder):
    return mcuq.load(folder).run(monte_carlo=False, origin=False)


@pytest.mark.parametrize(
    ("run", "output", "value", "u"),
    [
        ("10-21-00", "rod.Ts", 97.213, 0.762),
        ("10-21-00", "rod.q", -1.511, 0.926),
        ("15-17-21", "rod.Ts", 103.318, 0.735),  # scipy.optimize.least_squares gives u = 0.73499
        ("15-17-21", "rod.q", 21.152, 0.870),
    ],
)
def test_the_fits_are_scipys(linear, run, output, value, u):
    row = linear.get(output, run=run)
    assert (row.value, row.linear.u) == pytest.approx((value, u), abs=5e-4)


def test_the_windows_give_the_authors_means(folder, linear):
    published = pd.read_csv(folder / "published.csv")[[f"T_{n}" for n in range(1, 6)]]
    means = [group.plot.y for group in linear.fits[0].groups]
    assert means == pytest.approx(published.to_numpy(), abs=1e-6)
    assert not {"unmatched_rows", "window_drift"} & {notice.code for notice in linear.warnings}


def bounded_fits(readings, u, k):
    """q and h for each row of readings. At a fixed h the curve is linear in Ts and q, so h is tried on a grid."""
    z = np.array([4.1, 3.625, 3.15, 2.675, 0.95]) * 0.0254
    fin = np.maximum(z - 1.5 * 0.0254, 0)
    y = (readings - 25) / u
    least = np.full(len(y), np.inf)
    best = np.empty((len(y), 2))
    for h in [1e-9, *np.arange(0.05, 1, 0.1), *np.arange(1, 60, 0.25)]:
        m = np.sqrt(2 * h / (k * 4.7625e-3))
        design = np.c_[np.cosh(m * fin), ((z - fin) * np.cosh(m * fin) + np.sinh(m * fin) / m) / k] / u[:, None]
        parameters = y @ np.linalg.pinv(design).T
        squares = ((y - parameters @ design.T) ** 2).sum(axis=1)
        better = squares < least
        least[better] = squares[better]
        best[better, 0] = parameters[better, 1] / 1e4
        best[better, 1] = h
    return best.T


def test_the_bound_on_h_shortens_the_interval_of_q(folder):
    study = mcuq.load(folder).variant("first_run")
    result = study.run(trials=TRIALS, seed=1, workers=1, origin=False)
    first = pd.read_csv(folder / "published.csv").iloc[0]
    u = np.array([0.733, 0.733, 0.733, 0.733, 0.333])
    readings = first[[f"T_{n}" for n in range(1, 6)]].to_numpy(float)
    q, h = bounded_fits(readings + u * np.random.default_rng(1).normal(size=(REFERENCE_TRIALS, 5)), u, first["k"])

    # The standard error of the lower end is √(0.025 · 0.975 / N) / φ(1.96) · 0.926 : 0.032 here and 0.017
    # in the reference, which gives -3.33 to -0.86 with 200,000 trials.
    row = result.get("rod.q")
    assert row.monte_carlo.failed == 0
    assert row.recommended.method == "monte_carlo"
    assert row.recommended.interval == pytest.approx(np.quantile(q, [0.025, 0.975]), abs=0.11)
    assert row.recommended.interval[1] == pytest.approx(-0.88, abs=0.04)
    # The formula is 0/0 at h = 0, so a trial stops just short of the bound: within a thousandth of u(h) = 13.
    on_bound = np.mean(np.array(result.get("rod.h").monte_carlo.quantiles) < 0.013)
    assert on_bound == pytest.approx(np.mean(h < 0.013), abs=0.025)
    assert on_bound == pytest.approx(0.44, abs=0.025)
