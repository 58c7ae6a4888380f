"""What an experimenter would write in NumPy: default_rng, the formula, std and quantile, on one thread."""

import csv
from pathlib import Path

import numpy as np

STUDIES = Path(__file__).resolve().parent.parent / "studies"


def summary(samples: np.ndarray) -> list[list[float]]:
    """Mean, u and the 95 % interval of each row."""
    low, high = np.quantile(samples, [0.025, 0.975], axis=-1)
    return np.column_stack([samples.mean(axis=-1), samples.std(axis=-1, ddof=1), low, high]).tolist()


def mass_calibration(trials: int) -> list[list[float]]:
    rng = np.random.default_rng(1)
    reference, added = rng.normal(100000, 0.05, trials), rng.normal(1.234, 0.02, trials)
    air, weight, standard = (rng.uniform(c - a, c + a, trials) for c, a in ((1.2, 0.1), (8000, 1000), (8000, 50)))
    return summary((reference + added) * (1 + (air - 1.2) * (1 / weight - 1 / standard)) - 100000)


def swirl(trials: int, chunk: int = 500) -> list[list[float]]:
    """The reference analysis, in chunks small enough for the cache. Arrays are (trials, configurations, runs)."""
    with open(STUDIES / "swirl/runs.csv", newline="") as file:
        table = np.array([row[4:] for row in list(csv.reader(file))[1:]], dtype=float).reshape(17, 4, -1)
    wall_u = np.array([0.07, 0.085, 0.09, 0.09, 0.09, 0.09, 0.085, 0.08, 0.07])
    rng = np.random.default_rng(1)
    results = np.empty((85, trials))
    for start in range(0, trials, chunk):
        n = min(chunk, trials - start)
        voltage, current, time, inlet, outlet = (
            table[..., column] + u * rng.standard_normal((n, 17, 4))
            for column, u in ((0, 0.11), (1, 0.013), (2, 0.95), (12, 0.005), (13, 0.01))
        )
        volume, heater_v, heater_i, inner, outer = (
            rng.normal(value, u, (n, 1, 1))
            for value, u in ((0.1, 0.00324), (29.5, 0.11), (0.63, 0.013), (0.022, 0.00025), (0.04, 0.00025))
        )
        wall = table[..., 3:12].mean(axis=-1) + rng.standard_normal((n, 17, 4, 9)) @ (wall_u / 9)
        mean = (inlet + outlet) / 2  # also the mean over the stations, which lie evenly about the middle
        kelvin = mean + 273.15
        density = 102000 / (287.05 * kelvin)
        conductivity = 418.4 * 5.75e-5 * (1 + 3.17e-3 * mean - 2.1e-6 * mean**2)
        viscosity = 1.716e-5 * (kelvin / 273.15) ** 1.5 * (273.15 + 110.56) / (kelvin + 110.56)
        flow = volume / time
        reynolds = 4 * density * flow / (np.pi * viscosity * (outer + inner))
        nusselt = heater_v * heater_i * (outer - inner) / (np.pi * inner * 0.1) / ((wall - mean) * conductivity)
        power = _mean_of_power_law(flow, voltage * current, 0.8e-3, 1.6e-3)
        transfer = _mean_of_power_law(reynolds, nusselt, 1100, 2000)
        gain = (density * flow * 1005 * (outlet - inlet)).mean(axis=-1) / power
        indices = [sign * (part / part[:, :1] - 1) for sign, part in ((-100, power), (100, transfer), (100, gain))]
        results[:, start : start + n] = np.hstack([power, transfer, *indices]).T
    return [line for row in results for line in summary(row)]


def _mean_of_power_law(x: np.ndarray, y: np.ndarray, low: float, high: float) -> np.ndarray:
    log_x, log_y = np.log(x), np.log(y)
    x_mean, y_mean = np.einsum("tcr->tc", log_x) / 4, np.einsum("tcr->tc", log_y) / 4
    centred = log_x - x_mean[..., None]
    b = np.einsum("tcr,tcr->tc", centred, log_y) / np.einsum("tcr,tcr->tc", centred, centred)
    return np.exp(y_mean - b * x_mean) * (high ** (b + 1) - low ** (b + 1)) / ((b + 1) * (high - low))
