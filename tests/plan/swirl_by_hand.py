"""The swirl study's fan curves in NumPy and SciPy alone: lines of ln W in ln Q, with errors at the fitted values."""

import numpy as np
from scipy.optimize import brentq

U_VOLTS, U_AMPS, U_TIME = 0.11, 0.013, 0.95
_ROUNDS = 15  # the weights settle in under ten


def fan_curves(runs, shape):
    """χ² against the stated errors, and by config: W_avg, and the variances of ln W_avg from errors and from excess.

    The excess is pooled, and is the multiple of a `shape`, "relative" or "errors", that brings χ² down to ν.
    """
    runs = runs.sort_values("config", kind="stable")
    names = ("fan_voltage [V]", "fan_current [A]", "fill_time [s]")
    volts, amps, time = (runs[name].to_numpy().reshape(-1, 4) for name in names)  # (configs, runs)
    read_x, read_y = np.log(100 / time), np.log(volts * amps)
    x, y = read_x, read_y
    dof = x.size - 2 * len(x)

    def fit(variances):
        """The matrices that take y to the parameters, the residuals, and χ²."""
        design = np.stack([np.ones_like(x), x], axis=-1)
        weighted = design.mT / variances[:, None]
        gains = np.linalg.solve(weighted @ design, weighted)
        residuals = y - (design @ gains @ y[..., None])[..., 0]
        return gains, residuals, (residuals**2 / variances).sum()

    def excess_of(stated):
        pattern = stated if shape == "errors" else np.ones_like(stated)
        return pattern * brentq(lambda multiple: fit(stated + multiple * pattern)[2] - dof, 0, 100)

    gains, residuals, _ = fit(np.ones_like(y))
    V, I, t = volts, amps, time  # noqa: E741
    for _ in range(_ROUNDS):
        slope = (gains @ y[..., None])[:, 1]
        of_V, of_I, of_t = (U_VOLTS / V) ** 2, (U_AMPS / I) ** 2, (slope * U_TIME / t) ** 2
        stated = of_V + of_I + of_t
        excess = excess_of(stated)
        gains, residuals, _ = fit(stated + excess)
        # The time takes its share of a residual. The least changes of V and I take the rest, which puts W on the curve.
        in_time = residuals * of_t / (stated if shape == "errors" else stated + excess)
        t = time * np.exp(-in_time / slope)
        # Each point slides along the line to its adjusted x, which makes the slope York's.
        x, y = read_x + in_time / slope, read_y + in_time
        step = (np.log(V * I) - (y - residuals)) / (of_V + of_I)
        V, I = V * (1 - step * of_V), I * (1 - step * of_I)  # noqa: E741

    span = np.log(np.linspace(0.8004, 1.5996, 1000))
    parameters = (gains @ y[..., None])[..., 0]
    power = np.exp(parameters[:, :1] + parameters[:, 1:] * span)
    on_mean = gains[:, 0] + (power @ span / power.sum(axis=1))[:, None] * gains[:, 1]  # d ln W_avg / d ln W
    of_errors, of_excess = ((on_mean**2 * variances).sum(axis=1) for variances in (stated, excess))
    figures = zip(power.mean(axis=1), of_errors, of_excess, strict=True)
    return fit(stated)[2], dict(zip(runs["config"].unique(), figures, strict=True))
