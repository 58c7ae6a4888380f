"""A table of runs made of the lists in a study file, so that a plan can add runs to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.compiler.statement import FORMS
from mcuq.methods.plan.runs import Runs
from mcuq.study.schema import StudyFile

_LISTED_FORMS = FORMS[:3]  # the forms of an error that may give an amount for each run


def gather_lists(
    entries: Mapping[str, dict[str, Any]], spec: StudyFile, key: str, table: str
) -> tuple[Runs, list[str]]:
    """The lists that run along `key` as a table, and the edits that the study file needs to read such a table.

    `entries` are the inputs of the study's document. They are changed in place to read the table.
    """
    labels: list[Any] = []
    columns: dict[str, Any] = {}
    edits = []
    for name, entry in entries.items():
        if entry.get("along") != key or not isinstance(entry.get("value"), list | dict):
            continue
        list_labels, readings = _pop_list(entry)
        labels = labels or list_labels
        if list(map(str, list_labels)) != list(map(str, labels)) or len(list_labels) != len(readings):
            raise StudyError(f"to add runs, every list along {key} needs the same labels.", f"inputs.{name}")
        columns[name] = readings
        entry |= {"column": name, "data": table}
        for error_name, error in {"": entry, **entry.get("errors", {})}.items():
            for form in _LISTED_FORMS:
                amounts = error.get(form)
                if not isinstance(amounts, list):
                    continue
                if any(isinstance(amount, str) for amount in amounts) or len(amounts) != len(labels):
                    raise StudyError(f"to add runs, {form} must list one plain number a run.", f"inputs.{name}")
                column = "_".join(filter(None, [form, name, error_name]))
                columns[column] = amounts
                error[form] = {"column": column}
                edits.append(f'give inputs.{name} {form} = {{ column = "{column}" }} for its list')
        edits.append(f'give inputs.{name} column = "{name}" in place of value and along')
    runs = Runs(
        name=table,
        keys=(key,),
        tags={key: np.array(labels, dtype=object)},
        values={column: np.array(numbers, dtype=float) for column, numbers in columns.items()},
        units={name: spec.inputs[name].unit for name in columns if name in spec.inputs},
        origin=np.arange(len(labels)),
        new=np.zeros(len(labels), dtype=bool),
    )
    return runs, edits


def _pop_list(entry: dict[str, Any]) -> tuple[list[Any], list[Any]]:
    """Take the list out of an input. Returns its labels, which count from 1 unless stated, and its readings."""
    listed = entry.pop("value")
    del entry["along"]
    if isinstance(listed, dict):
        return list(listed), list(listed.values())
    return entry.pop("labels", list(range(1, len(listed) + 1))), listed
