"""A synthetic campaign of a flow heater, as a workbook of 5,000 formulas and as the same study in equations."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import Workbook, load_workbook

import mcuq
from benchmarks.lines import Effort, Line, at_most
from benchmarks.timing import Times, in_turn

RUNS = 1000
# For the columns A to D: the range of the readings, and their errors.
_READINGS = {
    "t": (30, 120, {"u": 0.2}),
    "T_in": (18, 19, {"u": 0.03, "errors": {"offset": {"u": 0.1, "per": []}}}),
    "T_out": (24, 26, {"u": 0.03, "errors": {"offset": {"u": 0.1, "per": []}}}),
    "U": (229, 231, {"half_width": "0.5 %", "per": []}),
}
# For the columns E to I: the equation, and the formula with # for the row.
_STEPS = {
    "rho": ("1000 - 0.005 * ((T_in + T_out) / 2 - 4)^2", "=1000-0.005*((B#+C#)/2-4)^2"),
    "flow": ("rho * 0.002 / t", "=E#*0.002/A#"),
    "heat": ("flow * 4183 * (T_out - T_in)", "=F#*4183*(C#-B#)"),
    "power": ("U^2 / 26", "=D#^2/26"),
    "efficiency": ("heat / power", "=G#/H#"),
}


def write_studies(folder: Path) -> tuple[dict, dict]:
    """The documents of the two studies. Each formula is written out, which is slower to read than a shared one."""
    generator = np.random.default_rng(1)
    table = pd.DataFrame({name: generator.uniform(*entry[:2], RUNS).round(1) for name, entry in _READINGS.items()})
    table.to_csv(folder / "runs.csv", index=False)
    book = Workbook()
    for row, readings in enumerate(table.to_numpy().tolist(), 1):
        book.active.append([*readings, *(formula.replace("#", str(row)) for _, formula in _STEPS.values())])
    book.active["K1"] = "=AVERAGE(I:I)"
    book.save(folder / "runs.xlsx")
    errors = {name: entry[2] for name, entry in _READINGS.items()}
    on_cells = {
        "workbook": {"file": "runs.xlsx"},
        "inputs": {name: {"cells": f"{c}:{c}", **errors[name]} for name, c in zip(errors, "ABCD", strict=True)},
        "outputs": {"result": {"cells": "K1"}},
    }
    in_equations = {
        "data": {"runs": {"file": "runs.csv"}},
        "inputs": {name: {"column": name, **errors[name]} for name in errors},
        "equations": {name: equation for name, (equation, _) in _STEPS.items()},
        "outputs": {"result": {"expression": "mean(efficiency)"}},
    }
    return on_cells, in_equations


def workbook(effort: Effort) -> Iterator[Line]:
    yield from _race(effort, "the mean alone", {}, {})
    yield from _race(effort, "every run too", {"efficiency": {"cells": "I:I"}}, {"efficiency": {}})


def _race(effort: Effort, what: str, further_cells: dict, further_equations: dict) -> Iterator[Line]:
    trials = effort.trials(1e5)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(document: dict) -> list[float]:
            row = mcuq.Study(document, folder=folder).run(trials=trials, seed=1, workers=1).results[0]
            return [row.value, row.linear.u, row.monte_carlo.u]

        def read() -> None:
            """As openpyxl reads a file: once for its formulas, and once for their saved values."""
            load_workbook(folder / "runs.xlsx")
            load_workbook(folder / "runs.xlsx", data_only=True)

        on_cells, in_equations = write_studies(folder)
        on_cells["outputs"] |= further_cells
        in_equations["outputs"] |= further_equations
        timed = in_turn(effort.rounds, [lambda: run(on_cells), lambda: run(in_equations), read])
    ours, written, reading = (Times(seconds, np.nan, figures) for seconds, figures in timed)
    if not np.allclose(ours.figures, written.figures, rtol=[1e-9, 1e-9, 5 / np.sqrt(trials)], atol=0):
        raise SystemExit(f"the workbook does not agree with the equations: {ours.figures}, {written.figures}")
    yield f"{RUNS * len(_STEPS)} formulas, {trials:.0e} trials: {what}", str(ours), "", None
    yield "reading the file with openpyxl", str(reading), "", None
    yield at_most(
        "less that, against the same in equations", (ours.median - reading.median) / written.median, 2, written
    )
