"""What a budget's purchases change in the study file, and the columns that the run sheet needs for them."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.amounts import sides_of
from mcuq.compiler.inputs import Input, Use
from mcuq.compiler.program import Program
from mcuq.compiler.statement import FORMS
from mcuq.methods.plan.compiling import Changes, PlanCompiler
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import error_section
from mcuq.methods.plan.sheet import column_header
from mcuq.results.plan import Cell, RunSheet
from mcuq.sources.source import Source
from mcuq.study.schema import ErrorSection

_SIZE_KEYS = (*FORMS, "k", "confidence", "dof")
_SHAPE_KEYS = ("dist", "parameters")
_SAME = 1e-9  # relative: uncertainties that differ by less differ by rounding alone


@dataclass
class _Additions:
    """What a run sheet gains. Each column has an entry for each run."""

    taken: Collection[str]  # the sheet's own headers
    columns: dict[str, list[Cell]] = field(default_factory=dict)
    edits: list[str] = field(default_factory=list)

    def add_column(self, stem: str, unit: str | None, cells: Sequence[Cell]) -> str:
        """Add a column under a name that no other has, and return that name."""
        taken = {header.partition(" [")[0] for header in [*self.taken, *self.columns]}
        names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        name = next(name for name in names if name not in taken)
        self.columns[column_header(name, unit)] = list(cells)
        return name


def with_purchases(
    sheet: RunSheet, compiler: PlanCompiler, runs: Runs, rows: Sequence[int], changes: Changes
) -> RunSheet:
    """The sheet with all that the study needs to give the predicted figures. `rows` is the run in each of its rows."""
    changed = dict.fromkeys([*changes.u, *changes.scale, *changes.further])
    if not changed:
        return sheet
    program = compiler.compile(list(compiler.spec.inputs), runs, changes, outputs=False)
    added = _Additions(sheet.headers)
    for name in changed:
        source = program.sources[name]
        entry = program.inputs[source.inputs[0]]
        use = next(use for use in entry.errors if use.source == name)
        section = error_section(compiler.spec, program, name)
        place = _place(program, source, use)
        in_new_runs_only = name in changes.new_only and entry.reading.table == runs.name and not runs.new.all()
        if not in_new_runs_only:
            added.edits += _restated(name, place, section, changes)
        elif _takes_a_column(section) and (run_of_draw := runs.rows_of(source.index)) is not None:
            if further := changes.further.get(name):
                added.edits.append(f"in the new runs, enter the mean of {1 + further} readings for {name}")
            draws = np.argsort(run_of_draw)  # the draw of each run
            stem = name.replace(".", "_")
            column = added.add_column(f"u_{stem}", *_u_column(entry, use, source, section, draws, runs.new))
            stated = [f'u = {{ column = "{column}" }}', *_stated_dof(added, source, draws, stem)]
            if section.dist is None and section.u is None and section.U is None:
                stated.append('dist = "rectangular"')  # which its bounds implied
            added.edits.append(f"give {place} {', '.join(stated)} in place of {_present(section, _SIZE_KEYS)}")
        else:
            added.edits += [f"for the new runs alone, {edit}" for edit in _restated(name, place, section, changes)]
    return replace(
        sheet,
        headers=(*sheet.headers, *added.columns),
        rows=tuple(
            (*cells, *(column[run] for column in added.columns.values()))
            for cells, run in zip(sheet.rows, rows, strict=True)
        ),
        edits=(*sheet.edits, *added.edits),
    )


def _place(program: Program, source: Source, use: Use) -> str:
    """The key of a source's section. That of an instrument may state the sources of other inputs too."""
    stated_there = {other.source for entry in program.inputs.values() for other in entry.errors if other.key == use.key}
    return use.key if len(stated_there) == 1 else f"{use.key} (in a copy for {source.inputs[0]} alone)"


def _present(section: ErrorSection, keys: Sequence[str]) -> str:
    """Those of these keys that a section has, in words."""
    return "its " + " and ".join(key for key in keys if getattr(section, key) not in (None, {}))


def _restated(source: str, place: str, section: ErrorSection, changes: Changes) -> list[str]:
    """The edits for an error that changes in every run."""
    edits = []
    if source in changes.u:
        u = changes.u[source]
        stated = f'u = "{u}"' if isinstance(u, str) else f"u = {u:.12g}"
        if dof := changes.dof.get(source):
            stated += f", dof = {dof:g}"
        if section.readings is not None:
            stated += " and the new reading as the value"
        edits.append(f"give {place} {stated} in place of {_present(section, (*_SIZE_KEYS, *_SHAPE_KEYS))}")
    is_type_a = section.readings is not None and source not in changes.u
    if source in changes.scale:
        action = "take the readings of {} again, with their s multiplied by {:g}"
        edits.append((action if is_type_a else "multiply the size of {} by {:g}").format(place, changes.scale[source]))
    if further := changes.further.get(source):
        if is_type_a:
            edits.append(f"add {further} to the readings of {place}")
        else:
            edits.append(f"enter the mean of {1 + further} readings, and divide the size of {place} by √{1 + further}")
    return edits


def _takes_a_column(section: ErrorSection) -> bool:
    """Whether an error keeps its mean and its shape when a column of u gives its size."""
    sizes = [size for size in (section.u, section.U, section.half_width, section.resolution) if size is not None]
    return bool(sizes) and section.limits is None and not sides_of(sizes[0]) and "d" not in section.parameters


def _u_column(
    entry: Input, use: Use, source: Source, section: ErrorSection, draws: Array, new: Array
) -> tuple[str | None, list[Cell]]:
    """The unit and the standard uncertainty of each run: in per cent, if it follows the new readings."""
    reading = entry.reading
    u = use.u.nominal[use.u.index.lookup(source.index)][draws]
    sizes = np.abs(reading.numbers.nominal[reading.numbers.index.lookup(source.index)][draws]) * reading.unit.factor
    unit = reading.unit.difference()
    if sizes.all() and unit.text != "%" and not _is_even(u[new]) and _is_even(u[new] / sizes[new]):
        return "%", _rounded(100 * u / sizes)
    return unit.text or ("1" if section.unit else None), _rounded(u / unit.factor)


def _stated_dof(added: _Additions, source: Source, draws: Array, stem: str) -> list[str]:
    """The `dof` to state beside a column of u, if the source has any.

    A study takes each row of such a column for an estimate of its own. Runs that share an estimate must say so, by a
    label that leads to its degrees of freedom in a second table.
    """
    if source.estimate is None or source.estimate_rows is None:
        return []
    estimates, estimate_of_run = np.unique(source.estimate_rows[draws], return_inverse=True)
    dof = source.estimate.dof[estimates]
    if len(estimates) == len(draws):
        column = added.add_column(f"dof_{stem}", None, _rounded(dof[estimate_of_run]))
        return [f'dof = {{ column = "{column}" }}']
    key = added.add_column(f"estimate_{stem}", None, (estimate_of_run + 1).tolist())
    lines = [f"{key},dof_{key}", *(f"{number},{value:g}" for number, value in enumerate(dof, 1))]
    quoted = ", ".join(f'"{line}"' for line in lines)
    added.edits.append(f'add [data.{key}] with file = "{key}.csv", keys = ["{key}"], a file of the lines {quoted}')
    return [f'dof = {{ column = "dof_{key}" }}']


def _is_even(values: Array) -> bool:
    return bool(np.ptp(values) <= _SAME * values.max())


def _rounded(values: Array) -> list[Cell]:
    """Without the rounding errors of converting units."""
    return [float(f"{value:.12g}") for value in values]
