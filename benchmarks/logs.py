"""Synthetic logs of a pump test, and whole commands that reduce them: `mcuq run` against pandas.

Run as a script, this module does what pandas can: it reads the logs and prints their means by run.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

RUNS = 20
TRIALS = 100_000
_WINDOW = 0.5  # of a run, at its end
# Each channel has its unit, its level in the first run, its noise in every row, and its instrument.
_CHANNELS = {
    "voltage": ("V", 230.0, "0.2 %", "meter"),
    "current": ("A", 4.0, "0.5 %", "meter"),
    "flow": ("L/s", 1.2, "1 %", "flowmeter"),
    "speed": ("Hz", 48.0, "0.1 %", "meter"),
    "p_in": ("kPa", -20.0, 0.4, "gauge"),
    "p_out": ("kPa", 310.0, 1.5, "gauge"),
    "T_in": ("degC", 18.0, 0.05, "thermometer"),
    "T_out": ("degC", 21.0, 0.05, "thermometer"),
}
_METER = 0.001  # of the reading
_STUDY = f"""
title = "Synthetic pump logs"
data.log = {{ file = "log.csv", keys = ["run", "time"] }}

[instruments]
meter = {{ u = "{100 * _METER} %" }}
flowmeter = {{ half_width = "0.5 %" }}
gauge = {{ half_width = "1 kPa", shared = false }}
thermometer = {{ u = "0.1 K" }}

[outputs]
efficiency = {{ expression = "mean_flow * (mean_p_out - mean_p_in) / (mean_voltage * mean_current)", unit = "%" }}
warming = {{ expression = "mean_T_out - mean_T_in" }}
mean_speed = {{}}
mean_voltage = {{}}
"""
CASES = ("mean", "readings", "type_a")


def write_log(folder: Path, rows: int) -> None:
    """Ten columns: the run, the time and eight channels, each of which rises by 1 % from run to run."""
    generator = np.random.default_rng(1)
    run, sample = np.divmod(np.arange(rows), rows // RUNS)
    columns = {"run": run + 1, "time": sample / 100}
    for name, (_, level, noise, _) in _CHANNELS.items():
        true = level * (1 + run / 100)
        deviation = true * float(noise.rstrip("%")) / 100 if isinstance(noise, str) else noise
        columns[name] = (true + deviation * generator.standard_normal(rows)).round(4)
    pd.DataFrame(columns).to_csv(folder / "log.csv", index=False)


def write_study(folder: Path, rows: int, case: str) -> Path:
    """The study that takes the means in one of the ways of CASES."""
    inputs, equations = ["[inputs]"], ["[equations]"]
    for name, (unit, _, noise, instrument) in _CHANNELS.items():
        common = f'unit = "{unit}", instrument = "{instrument}"'
        if case == "readings":
            inputs.append(f'mean_{name} = {{ readings = "{name}", per = ["run"], {common} }}')
            continue
        inputs.append(f'{name} = {{ column = "{name}", u = {json.dumps(noise)}, {common} }}')
        window = f"last({name}, {round(_WINDOW * rows / RUNS)}, by='run')"
        equations.append(f"mean_{name} = \"{case}({window if case == 'type_a' else name}, by='run')\"")
    file = folder / f"{case}.toml"
    file.write_text("\n".join([_STUDY, *inputs, *equations, ""]))
    return file


def check_figures(folder: Path, case: str, printed: str) -> None:
    """Stop unless the results of `mcuq run --json` are those that pandas and a closed form give."""
    log = pd.read_csv(folder / "log.csv")
    if case == "type_a":
        log = log.groupby("run").tail(round(_WINDOW * len(log) / RUNS))
    means = log.groupby("run").mean()
    voltage = log.groupby("run").voltage
    of_rows = voltage.sem()
    if case == "mean":
        of_rows = float(str(_CHANNELS["voltage"][2]).rstrip("%")) / 100 * voltage.apply(np.linalg.norm) / voltage.size()
    u = np.hypot(of_rows, _METER * means.voltage)
    efficiency = 100 * means.flow * (means.p_out - means.p_in) / (means.voltage * means.current)

    results = pd.json_normalize(json.loads(printed)["results"]).set_index(["output", "key.run"]).sort_index()
    checks = [  # the figure, what it should be, and the relative tolerance
        (results.value["efficiency"], efficiency, 1e-9),
        (results.value["warming"], means.T_out - means.T_in, 1e-9),
        (results["linear.u"]["mean_voltage"], u, 1e-9 if case == "mean" else 1e-3),  # Type A allows for autocorrelation
        (results["monte_carlo.u"]["mean_voltage"], u, 5 / np.sqrt(2 * TRIALS)),
    ]
    for found, expected, tolerance in checks:
        if not np.allclose(found, expected, rtol=tolerance, atol=0):
            raise SystemExit(f"{case}: mcuq does not agree with pandas:\n{found}\nagainst\n{expected}")


if __name__ == "__main__":
    print(pd.read_csv(sys.argv[1]).groupby("run").mean())
