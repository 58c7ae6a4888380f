"""The run sheet: a data file in which the new runs' readings are still to be filled in."""

from collections.abc import Mapping, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.plan.experiment import Experiment
from mcuq.methods.plan.runs import Runs
from mcuq.results.plan import Cell, RunSheet
from mcuq.sources.streams import stream
from mcuq.tables import DataSection, Table

# Settings of a table that hold for any file; the others describe the file that it reads now.
_GENERAL = {"file", "keys", "units", "where", "exclude", "drop_missing", "missing"}


def run_sheet(
    experiment: Experiment, runs: Runs, groups: Sequence[str], aims: Mapping[str, Array], seed: int
) -> RunSheet:
    """`aims` are the settings of the new runs, by header."""
    new = np.flatnonzero(runs.new)
    shuffle = stream(seed, "run order", 0).permutation(len(new))
    rows = [*np.flatnonzero(~runs.new).tolist(), *new[shuffle].tolist()]
    before: list[Cell] = [None] * (len(runs) - len(new))
    columns: dict[str, list[Cell]] = {"order": [*before, *range(1, len(new) + 1)]}
    table = experiment.tables.get(runs.name)
    group = runs.members(groups)
    filtered = experiment.spec.data[runs.name].where
    for name, tags in runs.tags.items():
        if name != "row":
            given = name in runs.keys or name in groups or name in experiment.plan.where or name in filtered
            columns[name] = [tags[row] if given or not runs.new[row] else None for row in rows]
    for header, values in aims.items():
        columns[f"aim_{header}"] = [
            *before,
            *(float(f"{v:.6g}") if isinstance(v, float) else v for v in values[shuffle]),
        ]
    coarse = {
        own.column for own in experiment.spec.inputs.values() if own.keys is not None and set(own.keys) <= {*groups}
    }
    for name, values in runs.values.items():
        columns.pop(name, None)
        known = name in coarse and experiment.measured
        columns[_header(name, runs.unit(name))] = [float(values[r]) if known or not runs.new[r] else None for r in rows]
    if table is not None:
        used = {table.column(name).header.name for name in runs.columns if table.has(name)}
        for name in table.columns:
            if name not in used and name != "order" and not name.startswith("aim_") and table.columns.count(name) == 1:
                columns[_header(name, table.column(name).header.unit)] = _carried(table, name, runs, group, rows)
        for name in (name for name in filtered if name not in table.columns and table.has(name)):
            columns.setdefault(name, [table.labels(name)[runs.origin[row]] for row in rows])
    return RunSheet(tuple(columns), tuple(zip(*columns.values(), strict=True)), tuple(_edits(experiment, runs)))


def _header(name: str, unit: str | None) -> str:
    return name if not unit or name.endswith("]") else f"{name} [{'-' if unit == '1' else unit}]"


def _carried(table: Table, name: str, runs: Runs, group: Array, rows: Sequence[int]) -> list[Cell]:
    """A column that the study does not read. A new run takes its entry only where all the group's runs agree on it."""
    column = table.column(name)
    made = [value if np.isfinite(value) else text for value, text in zip(column.values, column.texts, strict=True)]
    cells: list[Cell] = [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in made]
    seen = {own: {cells[at] for at in runs.origin[group == own]} for own in set(group.tolist())}
    return [cells[runs.origin[row]] if not runs.new[row] or len(seen[group[row]]) == 1 else None for row in rows]


def _edits(experiment: Experiment, runs: Runs) -> list[str]:
    section: DataSection = experiment.spec.data[runs.name]
    edits = list(experiment.edits)
    if layout := sorted(section.model_fields_set - _GENERAL):
        edits.append(f"remove {', '.join(layout)} from [data.{runs.name}]")
    if experiment.runs is not None and runs.keys != experiment.runs.keys:
        edits.append(f'add "{runs.keys[-1]}" to the keys of [data.{runs.name}]')
        for kind, sections in (("inputs", experiment.spec.inputs), ("instruments", experiment.spec.instruments)):
            for name, own in sections.items():
                for place, error in {name: own, **{f"{name}.errors.{k}": e for k, e in own.errors.items()}}.items():
                    if runs.keys_beyond(experiment.runs, error.per):
                        edits.append(f'add "{runs.keys[-1]}" to per of {kind}.{place}')
    return edits
