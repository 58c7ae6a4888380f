"""The run sheet: a data file in which the new runs' readings are still to be filled in."""

from collections.abc import Mapping, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.plan.experiment import Experiment
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import errors_of
from mcuq.results.plan import Cell, RunSheet
from mcuq.sources.streams import stream
from mcuq.tables import DataSection, Table

# Settings of a table that hold for any file; the others describe the file that it reads now.
_GENERAL = {"file", "keys", "units", "where", "exclude", "drop_missing", "missing"}


def run_sheet(
    experiment: Experiment, runs: Runs, groups: Sequence[str], aims: Mapping[str, Array], seed: int
) -> RunSheet:
    """The runs made, and then the new ones in random order. `aims` are the settings of the new runs, by header."""
    new = np.flatnonzero(runs.new)
    rows = sheet_rows(experiment, runs, groups, seed)
    shuffle = np.searchsorted(new, rows[len(runs) - len(new) :])
    blanks: list[Cell] = [None] * (len(runs) - len(new))  # for the runs made
    columns: dict[str, list[Cell]] = {"order": [*blanks, *range(1, len(new) + 1)]}
    filtered = experiment.spec.data[runs.name].where
    known_labels = {*runs.keys, *groups, *experiment.plan.where, *filtered}
    for name, tags in runs.tags.items():
        if name != "row":
            # The prediction rests on the labels that new runs copy. Without data, the others are placeholders.
            known = experiment.measured or name in known_labels
            columns[name] = [tags[row] if known else None for row in rows]
    for header, values in aims.items():
        shown = [float(f"{value:.6g}") if isinstance(value, float) else value for value in values[shuffle]]
        columns[f"aim_{header}"] = [*blanks, *shown]
    # A reading that belongs to a whole group is known before the group's new runs are made.
    inputs = experiment.spec.inputs.values()
    of_groups = {section.column for section in inputs if section.keys is not None and set(section.keys) <= set(groups)}
    for name, values in runs.values.items():
        columns.pop(name, None)
        known = name in of_groups and experiment.measured
        cells: list[Cell] = [float(values[row]) if known or not runs.new[row] else None for row in rows]
        times = runs.table.times(name) if runs.table is not None and runs.is_time(name) else None
        if runs.epoch is not None and times is not None and times.days is not None:
            # As seconds, dates would lose the origin that time('...') in the study counts from.
            columns[name] = [None if cell is None else runs.epoch.moment(float(cell)) for cell in cells]
        else:
            columns[column_header(name, runs.unit(name))] = cells
    table = experiment.tables.get(runs.name)
    if table is not None:
        group = runs.members(groups)
        for name in _unread_columns(table, runs):
            columns[column_header(name, table.column(name).header.unit)] = _carried(table, name, runs, group, rows)
        for name in filtered:
            if name not in table.columns and table.has(name):
                columns.setdefault(name, [table.labels(name)[runs.origin[row]] for row in rows])
    edits = _edits(experiment, runs, runs.counting_key(groups))
    return RunSheet(tuple(columns), tuple(zip(*columns.values(), strict=True)), tuple(edits))


def sheet_rows(experiment: Experiment, runs: Runs, groups: Sequence[str], seed: int) -> list[int]:
    """The run in each row of the sheet.

    New runs that share an error through their new label are a block, and are made one after another.
    """
    new = stream(seed, "run order", 0).permutation(np.flatnonzero(runs.new)).tolist()
    key = runs.counting_key(groups)
    if shared := [error.per for _, error in errors_of(experiment.spec) if error.per and key in error.per]:
        block = runs.members([name for name in runs.keys if all(name in per for per in shared)]).tolist()
        places = {number: place for place, number in enumerate(dict.fromkeys(block[row] for row in new))}
        new.sort(key=lambda row: places[block[row]])
    return [*np.flatnonzero(~runs.new).tolist(), *new]


def _unread_columns(table: Table, runs: Runs) -> list[str]:
    """The columns that the study does not read, but for those of an earlier run sheet and those that share a name."""
    read = {table.column(name).header.name for name in runs.columns if table.has(name)}
    return [
        name
        for name in table.columns
        if name not in read and name != "order" and not name.startswith("aim_") and table.columns.count(name) == 1
    ]


def column_header(name: str, unit: str | None) -> str:
    return name if not unit or name.endswith("]") else f"{name} [{'-' if unit == '1' else unit}]"


def _carried(table: Table, name: str, runs: Runs, group: Array, rows: Sequence[int]) -> list[Cell]:
    """A column that the study does not read. A new run takes its entry only where all the group's runs agree on it."""
    column = table.column(name)
    cells: list[Cell] = [
        f"{value:.15g}" if np.isfinite(value) else str(text)
        for value, text in zip(column.values, column.texts, strict=True)
    ]
    entries = {number: {cells[at] for at in runs.origin[group == number]} for number in set(group.tolist())}
    return [cells[runs.origin[row]] if not runs.new[row] or len(entries[group[row]]) == 1 else None for row in rows]


def _edits(experiment: Experiment, runs: Runs, counting_key: str) -> list[str]:
    """The changes that the study file needs before it can read the run sheet."""
    spec = experiment.spec
    section: DataSection = spec.data[runs.name]
    edits = list(experiment.edits)
    if of_present_file := sorted(section.model_fields_set - _GENERAL):
        edits.append(f"remove {', '.join(of_present_file)} from [data.{runs.name}]")
    # The sheet has none of the runs that a filter drops, and the filter would drop new runs by their fresh labels.
    excluded = section.exclude if isinstance(section.exclude, list) else [section.exclude]
    for name, conditions in (("where", [section.where]), ("exclude", excluded)):
        if any(counting_key in condition for condition in conditions):
            edits.append(f"remove {name} from [data.{runs.name}]")
    if experiment.runs is None or runs.keys == experiment.runs.keys:
        return edits
    new_key = runs.keys[-1]
    edits.append(f'add "{new_key}" to the keys of [data.{runs.name}]')
    for place, error in errors_of(spec):
        if runs.keys_beyond(experiment.runs, error.per):
            edits.append(f'add "{new_key}" to per of {place}')
    return edits
