"""A first study, written as commented TOML."""

import json
import os
import re
import textwrap
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcuq.api import Study
from mcuq.base.messages import StudyError, listing
from mcuq.start.survey import Measurement, find_keys, find_measurements, is_set_point, looks_merged
from mcuq.study.validation import validate_section
from mcuq.tables import DataSection, Table, read_table
from mcuq.tables.patterns import PLAN_HINT

_HEAD = """\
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
    return _HEAD.format(title='"Density of a cylinder (made-up values)"') + _INPUTS + _BLOCK + _EQUATIONS + _DENSITY


def read_settings(pairs: Sequence[str]) -> dict[str, Any]:
    """`KEY=VALUE` as a table's settings. A value that is not TOML is text."""
    settings = {}
    for pair in pairs:
        key, equals, value = map(str.strip, pair.partition("="))
        if not equals:
            raise StudyError(f'"{pair}" must have the form KEY=VALUE, such as footer=1.', "--set")
        try:
            settings[key] = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            settings[key] = value
        if key == "sheet" and isinstance(settings[key], int | float):
            settings[key] = value  # a sheet called 2024 is still a name
    return settings


def study_for(data: Path, folder: Path, settings: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The text of a study in `folder` that reads a data file, and what its user should look at."""
    stated = {"file": str(data), **settings}
    section = validate_section(DataSection, stated, "--set")
    try:
        table = read_table(section, Path())
        keys = find_keys(table) if section.keys is None else section.keys
        measurements = find_measurements(table, [key for key in keys if not is_set_point(table.column(key))])
    except StudyError as error:
        error.problem = error.problem.removesuffix(PLAN_HINT)  # there is no study to plan from yet
        if re.search(r"\b[Ss]et\b|\w = ", error.problem):
            error.problem += " With `mcuq new`, give a setting as --set KEY=VALUE."
        raise
    if keys:
        stated["keys"] = keys
    notes = [notice.message for notice in table.notices]
    if mended := _mended_by_dropping(measurements, section.drop_missing):
        measurements = [replace(entry, problem="") if entry in mended else entry for entry in measurements]
        stated["drop_missing"] = True
        notes.append("drop_missing leaves out the rows that lack a reading.")
    usable = [entry for entry in measurements if not entry.problem]
    if not usable:
        reason = measurements[0].problem if measurements else f"It was read as: {table.understood}."
        raise StudyError(f"{table.name} has no column of numbers. {reason}")
    notes += filter(None, map(_note, measurements))
    notes += _unread_notes(table, {*keys, *(entry.settings["column"] for entry in measurements)})

    text = _HEAD.format(title=_toml(data.stem)) + "\n" + _comment(f"{len(table)} rows; {table.understood}.")
    body = _INPUTS + _COLUMNS + "[inputs]\n" + "".join(map(_input, measurements)) + _reduction(usable, measurements)
    # Compiled before it is written, while `folder` may not exist yet.
    Study(tomllib.loads(text + _data(stated) + body)).check()
    return text + _data(stated | {"file": _relative(data, folder)}) + body, notes


def _mended_by_dropping(measurements: Sequence[Measurement], asked: bool) -> list[Measurement]:
    """The columns with gaps that drop_missing is to make usable. Unasked, it is only for want of any other column."""
    gappy = sorted((entry for entry in measurements if entry.gaps), key=lambda entry: entry.gaps)
    if asked:
        return gappy
    return gappy[:1] if all(entry.problem for entry in measurements) else []


def _unread_notes(table: Table, read: Collection[object]) -> list[str]:
    """What to say of the columns that are neither keys nor inputs."""
    unread = [column for column in table.all_columns if column.header.name not in read]
    merged = [column.header.name for column in unread if looks_merged(column)]
    others = [column.header.name for column in unread if column.header.name not in merged]
    notes = []
    if merged:
        notes.append(
            f"The labels of {listing(merged)} have empty cells below them, and are not read. If each label holds down "
            f"to the next, as in merged cells, set fill_down = {_toml(merged)} under [data.runs], and list it in keys."
        )
    if others:
        notes.append(f"These columns are taken as text, and are not read: {listing(others, 20)}.")
    return notes


def _relative(data: Path, folder: Path) -> str:
    whole = data.parent.resolve() / data.name
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()


def _data(settings: Mapping[str, Any]) -> str:
    remarks = {"file": "  # relative to this file", "keys": "  # these columns identify a row"}
    lines = (f"{key} = {_toml(value)}{remarks.get(key, '')}\n" for key, value in settings.items())
    return "[data.runs]\n" + "".join(lines)


def _note(entry: Measurement) -> str:
    return f"{entry.name} is left out: {entry.problem}" if entry.problem else entry.note


def _input(entry: Measurement) -> str:
    line = f"{_key(entry.name)} = {_toml(entry.settings)}\n"
    return _comment(_note(entry)) + (f"# {line}" if entry.problem else line)


def _reduction(usable: Sequence[Measurement], every: Sequence[Measurement]) -> str:
    """A stand-in: the means of the first columns."""
    text = _EQUATIONS
    taken = {entry.name for entry in every}
    names = []
    for entry in usable[:3]:
        name = f"mean_{entry.name}"
        while name in taken:
            name += "_"
        taken.add(name)
        names.append(_key(name))
        text += f'{names[-1]} = "mean({entry.name})"\n'
    if len(usable) > 1:
        text += _FIT.format(x=_toml(usable[0].name), y=_toml(usable[1].name))
    return text + _OUTPUTS.format(name=names[0])


def _comment(text: str) -> str:
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 116))


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
