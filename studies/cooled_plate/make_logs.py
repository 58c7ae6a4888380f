"""Writes the synthetic logs of this study: a heated plate that warms up in a stream of air, at five speeds."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

SPEEDS = (2.0, 3.0, 5.0, 8.0, 12.0)  # m/s
COEFFICIENT = 14.0  # W/(m² K) at 1 m/s
EXPONENT = 0.6
AREA = 0.1 * 0.1  # m²
HEAT_CAPACITY = 25.0  # J/K
VOLTAGE = 12.0  # V
RESISTANCE = 18.0  # ohm
ROWS = 600
INTERVAL = 4  # s


def wander(generator: np.random.Generator, deviation: float, correlation: float) -> np.ndarray:
    """Noise whose neighbouring readings have this correlation."""
    noise = generator.normal(0, deviation, ROWS)
    for row in range(1, ROWS):
        noise[row] = correlation * noise[row - 1] + np.sqrt(1 - correlation**2) * noise[row]
    return noise


def log_of(run: int, speed: float, generator: np.random.Generator) -> str:
    conductance = COEFFICIENT * speed**EXPONENT * AREA
    seconds = INTERVAL * np.arange(ROWS)
    voltage = VOLTAGE + generator.normal(0, 0.02, ROWS)
    current = voltage / RESISTANCE + generator.normal(0, 0.0005, ROWS)
    rise = VOLTAGE**2 / RESISTANCE / conductance * -np.expm1(-seconds * conductance / HEAT_CAPACITY)
    air = 21 + generator.normal(0, 0.03, ROWS)
    plate = 21 + rise + wander(generator, 0.25, 0.8)  # gusts
    start = datetime(2025, 3, 17, 8 + run)
    lines = ["time,voltage [V],current [A],plate [degC],air [degC]"]
    for row, elapsed in enumerate(seconds.tolist()):
        stamp = start + timedelta(seconds=elapsed)
        lines.append(f"{stamp},{voltage[row]:.3f},{current[row]:.4f},{plate[row]:.2f},{air[row]:.2f}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    for run, speed in enumerate(SPEEDS, 1):
        Path(__file__).with_name("logs").joinpath(f"run{run}.csv").write_text(log_of(run, speed, generator))
