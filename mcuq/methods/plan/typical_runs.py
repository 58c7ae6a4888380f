"""A stand-in for the data of a study that has none yet: one typical run for each group."""

import itertools
from collections.abc import Collection, Mapping

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, located
from mcuq.compiler.statement import FORMS
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sections import columns_of
from mcuq.methods.plan.stated import number_and_unit
from mcuq.study.plan_schema import PlanSection
from mcuq.study.schema import InputSection, InstrumentSection, StudyFile
from mcuq.tables import Table
from mcuq.units.unit import parse_unit

PLACEHOLDER = 1.0  # the reading of a column that has no typical one, so that the study compiles


def inputs_read_each_run(spec: StudyFile, typical: Collection[str], axes: Mapping[str, list[str]]) -> set[str]:
    """The inputs that are written as single values, but that each planned run reads afresh.

    They are those with a typical reading, and one for each axis of the design that would otherwise be the same in
    every run. `axes` gives the inputs that each axis rests on.
    """
    single = [name for name, section in spec.inputs.items() if isinstance(section.value, float | str)]
    read = {name for name in single if name in typical}
    for text, inputs in axes.items():
        if any(columns_of(spec.inputs[name]) or name in read for name in inputs):
            continue
        candidates = inputs
        if len(inputs) != 1:
            candidates = [name for name in inputs if name in single and _has_errors(spec.inputs[name])]
        if len(candidates) != 1:
            raise StudyError(
                f"say which of {listing(inputs) or 'the inputs'} each run reads for {text}: give each such input "
                "a typical reading here, or a column in place of its value.",
                "plan.typical",
            )
        read.add(candidates[0])
    return read


def typical_runs(
    spec: StudyFile, plan: PlanSection, table: str, typical: Mapping[str, float | str], others: Collection[Table]
) -> tuple[Runs, dict[str, str]]:
    """The stand-in for `table`, and the input of each column that has no typical reading.

    `others` are the tables that have data. Their columns stay with them.
    """
    section = spec.data[table]
    keys = tuple(section.keys or ["row"])
    tags = _labels(spec, plan, keys, others)
    count = len(tags[keys[0]])
    values = {}
    units: dict[str, str | None] = {}
    lacking = {}
    for name, entry in spec.inputs.items():
        for column in columns_of(entry):
            is_here = entry.data == table or (entry.data is None and not any(other.has(column) for other in others))
            if not is_here:
                continue
            with located(f"plan.typical.{name}"):
                reading, units[column] = _reading(typical.get(name, PLACEHOLDER), section.units.get(column, entry.unit))
            values[column] = np.full(count, reading)
            if name not in typical:
                lacking[column] = name
    return Runs(table, keys, tags, values, units, origin=np.full(count, -1), new=np.zeros(count, dtype=bool)), lacking


def _labels(spec: StudyFile, plan: PlanSection, keys: tuple[str, ...], others: Collection[Table]) -> dict[str, Array]:
    """The columns of labels, with a row for each combination of the labels in plan.where."""
    choices = {key: labels if isinstance(labels, list) else [labels] for key, labels in plan.where.items()}
    for key in {key for fit in spec.fits.values() for key in fit.by} - set(choices):
        raise StudyError(f'without data, name the groups here, as in where = {{ {key} = ["a", "b"] }}.', "plan.where")
    groups = list(itertools.product(*choices.values()))
    if not groups:
        raise StudyError("needs at least one label.", "plan.where")
    tags = {key: np.array([group[at] for group in groups], dtype=object) for at, key in enumerate(choices)}
    tags |= {key: np.arange(1, len(groups) + 1).astype(object) for key in keys if key not in tags}
    # Any other key that an error is drawn for has one label, such as one day for all runs.
    list_keys = {entry.along for entry in spec.inputs.values()}
    entries: list[InputSection | InstrumentSection] = [*spec.inputs.values(), *spec.instruments.values()]
    for entry in entries:
        for error in (entry, *entry.errors.values()):
            for key in set(error.per or ()) - set(tags) - list_keys:
                if not any(other.has(key) for other in others):
                    tags[key] = np.ones(len(groups), dtype=int).astype(object)
    return tags


def _reading(stated: float | str, column_unit: str | None) -> tuple[float, str | None]:
    """A typical reading as a number in the column's unit, and that unit. A column without one takes the reading's."""
    number, stated_unit = number_and_unit(stated)
    if not stated_unit or column_unit is None:
        return number, stated_unit or column_unit
    given = parse_unit(stated_unit)
    wanted = parse_unit(column_unit)
    if not given.matches(wanted):
        raise StudyError(f"this is {given.described}, but the input is {wanted.described}.")
    return (number * given.factor + given.zero_above(wanted)) / wanted.factor, column_unit


def _has_errors(section: InputSection) -> bool:
    return bool(section.errors or section.instrument or any(getattr(section, form) is not None for form in FORMS))
