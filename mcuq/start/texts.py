"""The commented TOML of a first study."""

from collections.abc import Sequence
from dataclasses import replace

from mcuq.start.logs import Runs
from mcuq.start.survey import Measurement, free_name
from mcuq.start.toml_text import comment, toml_key, toml_value

_MOST_STAND_INS = 3  # means of a table's columns, which only show how an equation is written
_MOST_CHANNELS = 32  # means of a log's channels, which are what its user is after

HEAD = """\
# `mcuq check` shows how this file is understood. `mcuq run` propagates it, and with --out writes a report.
format = 1
title = {title}
"""
_INPUTS = """
# Every uncertainty here is a PLACEHOLDER. Put your own in its place, then delete `assumed = true`.
#   u = 0.05   u = "2 %"   u = { column = "sd" }    a standard uncertainty
#   U = 0.1, k = 2                                  from a calibration certificate
#   half_width = "0.5 % + 2 digits", digit = 0.01   from a data sheet
#   readings = [10.1, 10.3, 10.2]                   repeat readings, which give the value too
"""
_COLUMNS = """\
# An error on a column is drawn anew for each row. One that all rows share, such as a calibration's, takes per = []:
#   errors.gain = { half_width = "1 %", per = [] }
# A single value is written as: diameter = { value = 22, unit = "mm", u = 0.25 }
"""
_CHANNELS = """\
# With per = [], all readings of a channel share one error, as they share its calibration. Their noise needs no entry:
# type_a finds it from their scatter.
"""
_WINDOW = """
# This window is an ASSUMPTION: that each log is steady over its last rows. The shortest log has {shortest} rows.
# Look at the logs, and put in your own. `select` takes a range of time instead, and `steady` finds a steady state.
"""
_EQUATIONS = """
# Your data reduction, in any order. Units are carried along and checked. `mcuq models` lists ready-made equations.
[equations]
"""
_FIT = """
# A regression is refitted in every trial. Use it as trend.b, trend(x0) or average(trend, low, high).
# [fits.trend]
# model = "line"
# x = {x}
# y = {y}
"""
_OUTPUTS = """
# Every equation is reported, unless you choose:
# [outputs]
# {name} = {{ description = "what it is" }}
"""
_BLOCK = """\
[inputs]
mass = { value = 21.6, unit = "g", u = 0.05, assumed = true }
diameter = { value = 20, unit = "mm", half_width = 0.1, assumed = true }
height = { value = 25.4, unit = "mm", u = "0.5 %", assumed = true }
"""
_DENSITY = """\
volume = "pi * diameter^2 / 4 * height"
density = "mass / volume"

[outputs]
density = { unit = "kg/m^3" }

# For a table of runs, `mcuq new runs.csv` writes a study that reads it.
"""


def plain_study() -> str:
    """A study of single values."""
    return HEAD.format(title='"Density of a cylinder (made-up values)"') + _INPUTS + _BLOCK + _EQUATIONS + _DENSITY


def note_on(entry: Measurement) -> str:
    return f"{entry.name} is left out: {entry.problem}" if entry.problem else entry.note


def _inputs(measurements: Sequence[Measurement], runs: Runs) -> tuple[str, list[str]]:
    """The table [inputs], and the name of its first time, if any. A note is written only once."""
    text = "[inputs]\n"
    times: list[str] = []
    for column in runs.clocks:
        times.append(free_name("t", [*times, *(entry.name for entry in measurements)]))
        text += f"{times[-1]} = {toml_value({'column': column})}  # the time, taken as exact\n"
    said = set()
    for entry in measurements:
        line = f"{toml_key(entry.name)} = {toml_value(entry.settings)}\n"
        text += "" if note_on(entry) in said else comment(note_on(entry))
        text += f"# {line}" if entry.problem else line
        said.add(note_on(entry))
    return text, times[:1]


def _mean_names(measurements: Sequence[Measurement], most: int) -> dict[str, str]:
    """For the first inputs that can be read, the names of their means as keys of TOML."""
    taken = {entry.name for entry in measurements}
    names = {}
    for entry in [entry for entry in measurements if not entry.problem][:most]:
        name = f"mean_{entry.name}"
        while name in taken:
            name += "_"
        taken.add(name)
        names[entry.name] = toml_key(name)
    return names


def _by(keys: Sequence[str]) -> str:
    """The argument that reduces each run by itself."""
    if not keys:
        return ""
    return f", by={keys[0]!r}" if len(keys) == 1 else f", by={list(keys)!r}"


def table_body(measurements: Sequence[Measurement], runs: Runs, by: Sequence[str]) -> str:
    """Inputs with an error in each row, and as a stand-in the means of the first of them."""
    inputs, time = _inputs(measurements, runs)
    means = _mean_names(measurements, _MOST_STAND_INS)
    text = _INPUTS + _COLUMNS + inputs + _EQUATIONS
    text += "".join(f"{mean} = {toml_value(f'mean({name}{_by(by)})')}\n" for name, mean in means.items())
    axes = [*time, *means]
    if len(axes) > 1:
        text += _FIT.format(x=toml_value(axes[0]), y=toml_value(axes[1]))
    return text + _OUTPUTS.format(name=next(iter(means.values())))


def log_body(measurements: Sequence[Measurement], runs: Runs, rows: int, shortest: int) -> str:
    """Inputs with an error that all rows share, and their Type A means over the last rows of each run."""
    shared = [replace(entry, settings=entry.settings | {"per": []}) for entry in measurements]
    inputs, _ = _inputs(shared, runs)
    window = free_name("window_rows", {entry.name for entry in measurements})
    means = _mean_names(measurements, _MOST_CHANNELS)
    by = _by(runs.keys)
    text = _INPUTS + _CHANNELS + inputs + _WINDOW.format(shortest=shortest) + f"{window} = {rows}\n" + _EQUATIONS
    for name, mean in means.items():
        text += f"{mean} = {toml_value(f'type_a(last({name}, {window}{by}){by})')}\n"
    return text + _OUTPUTS.format(name=next(iter(means.values())))
