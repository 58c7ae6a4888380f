"""Write synthetic_temperatures.csv. Nothing in it is measured: the source prints no temperatures.

The number of points is that of the source's setting 5. The profile, the standard uncertainties and the share of their
variance that all points have in common are assumed.
"""

from pathlib import Path

import numpy as np

SEED = 5
POINTS = 239
SHARED = 0.7


def table() -> str:
    rng = np.random.default_rng(SEED)
    position = np.linspace(0.001, 0.358, POINTS)
    along = position / 0.36
    wall = 66 + 16 * along + 3 * np.sin(np.pi * along)
    sigma = 0.9 + 0.2 * np.cos(2 * np.pi * along)
    error = np.sqrt(SHARED) * rng.standard_normal() + np.sqrt(1 - SHARED) * rng.standard_normal(POINTS)
    rows = zip(1000 * position, wall + sigma * error, sigma, strict=True)
    lines = [f"{x:.1f},{t:.2f},{s:.3f}" for x, t, s in rows]
    return "\n".join(["position [mm],t_synthetic [degC],sigma_synthetic [K]", *lines, ""])


if __name__ == "__main__":
    Path(__file__).with_name("synthetic_temperatures.csv").write_text(table(), encoding="utf-8")
