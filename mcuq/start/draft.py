"""A first study for a data file or a folder of logs."""

import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.api import Study
from mcuq.base.messages import StudyError, listing
from mcuq.start.folders import pattern_for
from mcuq.start.gaps import mend_by_dropping
from mcuq.start.logs import FEWEST_LOG_ROWS, Runs, find_runs, source_keys, times_in_digits, window_rows
from mcuq.start.survey import (
    Measurement,
    find_keys,
    find_measurements,
    free_name,
    is_counter,
    is_idle_counter,
    is_set_point,
    looks_merged,
)
from mcuq.start.texts import HEAD, log_body, note_on, table_body
from mcuq.start.toml_text import comment, toml_value
from mcuq.start.writing import relative_path
from mcuq.study.validation import validate_section
from mcuq.tables import DataSection, Table, read_table
from mcuq.tables.forms import form_of
from mcuq.tables.headers import is_unclear
from mcuq.tables.patterns import PLAN_HINT, find_files
from mcuq.tables.time_forms import has_date_or_clock

_SET_HINT = " With `mcuq new`, give a setting as --set KEY=VALUE."
_ABOUT_LABELS = ("keys", "where", "exclude", "rename", "units")  # these settings may name a label of the files
_MOST_LISTED = 20  # names in one note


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
    """The text of a study in `folder`, and what its user should look at. `data` is a file, a pattern or a folder."""
    title = data.resolve().name if data.is_dir() else data.stem
    try:
        data, notes = _files(data, settings)
        stated = {"file": str(data), **settings}
        section = validate_section(DataSection, stated, "--set")
        table = read_table(section, Path())
        if first_row := _below_second_header(table, section):
            notes.append(f"first_row leaves out {table.place(0)}, which has no number and may hold units or formats.")
            stated["first_row"] = first_row
            section = validate_section(DataSection, stated, "--set")
            table = read_table(section, Path())
        digits = times_in_digits(table)
        sources = source_keys(table, section)
        runs = find_runs(table, sources)
        keys = _keys(table, runs) if section.keys is None else section.keys
        # A set point is both a key and an input, unless it is part of a file's name.
        labels = {*sources, *(key for key in keys if not is_set_point(table.column(key)))}
        measurements = find_measurements(table, {*labels, *runs.clocks, *digits})
    except StudyError as error:
        error.problem = error.problem.removesuffix(PLAN_HINT)  # there is no study to plan from yet
        if re.search(r"\b[Ss]et\b|\w = ", error.problem):
            error.problem += _SET_HINT
        raise
    if keys:
        stated["keys"] = keys
    notes += [notice.message for notice in table.notices]
    notes += [f"{name} is left out. {doubt}{_SET_HINT}" for name, doubt in digits.items()]
    measurements, dropped = mend_by_dropping(table, measurements, section.drop_missing)
    if dropped.any():
        stated["drop_missing"] = True
        notes.append(f"drop_missing leaves out the rows that lack a reading: {table.places(np.flatnonzero(dropped))}.")
    if all(entry.problem for entry in measurements):
        reason = f"{note_on(measurements[0])} " if measurements else ""
        raise StudyError(f"{table.name} has no column of numbers to read. {reason}It was read as: {table.understood}.")

    shortest = runs.shortest(~dropped)
    if shortest >= FEWEST_LOG_ROWS and (runs.clocks or sources):
        rows = window_rows(shortest)
        body = log_body(measurements, runs, rows, shortest)
        notes.append(f"The window is an assumption: the last {rows} rows of each log are taken to be steady.")
    else:
        body = table_body(measurements, runs, by=runs.keys if runs.clocks or sources else [])
    if runs.note and shortest >= FEWEST_LOG_ROWS:
        notes.append(runs.note + (_SET_HINT if " = " in runs.note else ""))
    if "repeated names" in table.understood:
        notes.append("The file has tables side by side. To read them as runs, give --set stack=run.")
    notes += _measurement_notes(measurements)
    notes += _unread_notes(table, {*keys, *runs.clocks, *digits, *(entry.settings["column"] for entry in measurements)})

    text = HEAD.format(title=toml_value(title)) + "\n" + comment(f"{len(table)} rows; {table.understood}.")
    # Compiled before it is written, while `folder` may not exist yet.
    understood = Study(tomllib.loads(text + _data(stated) + body)).check()
    notes += [notice.message for notice in understood.warnings if notice.code == "formula_column"]
    table_text = _data(stated | {"file": relative_path(data, folder)}) + _guessed_units(table, measurements, section)
    return text + table_text + body, notes


def _below_second_header(table: Table, section: DataSection) -> int | None:
    """The row at which the data start, if the first row of a single file only has words over columns of numbers."""
    if len(table) < 3 or table.is_stacked or section.first_row or section.transposed or section.stack:
        return None
    numeric = [column for column in table.all_columns if not column.kinds[1:3].any()]
    texts = [column.text(0) for column in table.all_columns]
    is_a_reading = any(text.startswith(("<", ">", "≤", "≥")) or has_date_or_clock(form_of(text)) for text in texts)
    is_a_reading |= any(not column.kinds[0] for column in table.all_columns)
    if is_a_reading or len(numeric) < 2 or not all(column.has_problem("text")[0] for column in numeric):
        return None
    return table.row_number(1)


def _files(data: Path, settings: Mapping[str, Any]) -> tuple[Path, list[str]]:
    """A folder as a pattern. The files' labels are called "run", unless the files have runs of their own."""
    if not data.is_dir():
        return data, []
    pattern, notes = pattern_for(data, "run")
    first = find_files(str(pattern), Path())[0].path
    layout = {key: value for key, value in settings.items() if key not in _ABOUT_LABELS}
    table = read_table(validate_section(DataSection, layout | {"file": str(first)}, "--set"), Path())
    return pattern_for(data, free_name("log", table.columns)) if table.has("run") else (pattern, notes)


def _keys(table: Table, runs: Runs) -> list[str]:
    if runs.clocks or (runs.keys and runs.shortest(np.ones(len(table))) >= FEWEST_LOG_ROWS):
        return [*runs.keys, "row"] if runs.keys else []
    # Only the sources go first. A label before a run number usually names its group.
    counters = [key for key in runs.keys if is_counter(table.column(key))]
    keys = find_keys(table, runs.keys if counters != runs.keys else ())
    return [*(key for key in counters if key not in keys), *(keys or ["row"] * bool(counters))]


def _measurement_notes(measurements: Sequence[Measurement]) -> list[str]:
    """One note for all the inputs of which the same is to be said."""
    names: dict[str, list[str]] = {}
    for entry in measurements:
        if entry.note and not entry.problem:
            names.setdefault(entry.note, []).append(entry.name)
    shared = [f"{listing(inputs, _MOST_LISTED)}: {note}" for note, inputs in names.items()]
    return [*(note_on(entry) for entry in measurements if entry.problem), *shared]


def _unread_notes(table: Table, read: Collection[object]) -> list[str]:
    """What to say of the columns that are neither keys nor inputs."""
    unread = [column for column in table.all_columns if column.header.name not in read]
    numbers = [column.header.name for column in unread if not column.kinds.any() and not is_idle_counter(column)]
    unread = [column for column in unread if column.kinds.any() and not column.has_problem("missing").all()]
    merged = [column.header.name for column in unread if looks_merged(column)]
    others = [column.header.name for column in unread if column.header.name not in merged]
    notes = []
    if merged:
        notes.append(
            f"The labels of {listing(merged)} have empty cells below them, and are not read. If each label holds down "
            f"to the next, as in merged cells, set fill_down = {toml_value(merged)} under [data.runs], and list "
            "it in keys."
        )
    if numbers:
        notes.append(f"These columns count or flag rows, and are not read: {listing(numbers, _MOST_LISTED)}.")
    if others:
        notes.append(f"These columns are taken as text, and are not read: {listing(others, _MOST_LISTED)}.")
    return notes


def _guessed_units(table: Table, measurements: Sequence[Measurement], section: DataSection) -> str:
    """A line that its user can switch on, to confirm the units that stand for unclear ones such as C."""
    columns = {str(entry.settings["column"]): entry.settings.get("unit") for entry in measurements if not entry.problem}
    guesses = {
        name: unit for name, unit in columns.items() if unit and is_unclear(table.column(name).header.unit or "")
    }
    if not guesses or section.units:
        return ""
    return f"# If these units are right, this line ends their warnings:\n# units = {toml_value(guesses)}\n"


def _data(settings: Mapping[str, Any]) -> str:
    remarks = {"file": "  # relative to this file", "keys": "  # these columns identify a row"}
    lines = (f"{key} = {toml_value(value)}{remarks.get(key, '')}\n" for key, value in settings.items())
    return "[data.runs]\n" + "".join(lines)
