"""`studies/heat_pump` by hand: NumPy, with CoolProp's PropsSI on arrays."""

import numpy as np
import pandas as pd

from benchmarks.by_hand import STUDIES

_ZERO = 273.15  # K
_WATER_PRESSURE = 2e5  # Pa


def by_hand(trials: int) -> list[list[float]]:
    """The mean, u and 95 % interval of each result. The balances are solved on paper, so no trial needs a search."""
    from CoolProp.CoolProp import PropsSI

    runs = pd.read_csv(STUDIES / "heat_pump/runs.csv").rename(columns=lambda header: header.split()[0])
    generator = np.random.default_rng(1)

    def read(column: str, u: float) -> np.ndarray:
        return generator.normal(runs[column].to_numpy()[:, None], u, (len(runs), trials)).ravel()

    def shared(draws: np.ndarray) -> np.ndarray:
        return np.tile(draws, len(runs))

    low, high = 1e5 * read("p_low", 0.01), 1e5 * read("p_high", 0.03)
    common = _ZERO + shared(generator.normal(0, 0.1, trials))
    power = read("power", 4)
    work = power * (1 - shared(generator.uniform(0.05, 0.09, trials)))
    of_water = 1 + shared(generator.uniform(-0.001, 0.001, trials))
    of_refrigerant = 1 + shared(generator.uniform(-0.005, 0.005, trials))

    density, h_return = PropsSI(["D", "H"], "T", common + read("T_return", 0.02), "P", _WATER_PRESSURE, "Water").T
    h_supply = PropsSI("H", "T", common + read("T_supply", 0.02), "P", _WATER_PRESSURE, "Water")
    heat = read("flow", 0.04) / 6e4 * density * (h_supply - h_return) * of_water
    h_suction, s_suction = PropsSI(["H", "S"], "T", _ZERO + read("T_suction", 0.15), "P", low, "R134a").T
    h_liquid = PropsSI("H", "T", _ZERO + read("T_liquid", 0.15), "P", high, "R134a")
    flow = (heat - work) / ((h_suction - h_liquid) * of_refrigerant)
    rise = work / (flow * of_refrigerant)
    discharge = PropsSI("T", "H", h_suction + rise, "P", high, "R134a") - _ZERO
    efficiency = (PropsSI("H", "P", high, "S", s_suction, "R134a") - h_suction) / rise

    results = np.concatenate([heat / power, 1e3 * flow, discharge, efficiency]).reshape(-1, trials)
    ends = np.quantile(results, [0.025, 0.975], axis=1)
    return np.column_stack([results.mean(axis=1), results.std(axis=1, ddof=1), *ends]).tolist()
