"""What planning reads from the sections of a study file."""

from collections.abc import Iterable

from mcuq.compiler.program import Program
from mcuq.compiler.statement import FORMS
from mcuq.study.schema import ErrorSection, InputSection, RepeatsAmount, StudyFile


def columns_of(section: InputSection) -> list[str]:
    """The columns of a table that an input reads. There are none for a value that the study file gives."""
    if section.columns:
        return section.columns
    return [section.column] if section.column else []


def error_section(study: StudyFile, program: Program, source: str) -> ErrorSection:
    """The section in which a source of an input is stated."""
    key = next(use.key for entry in program.inputs.values() for use in entry.errors if use.source == source)
    # The key is such as "inputs.T" or "instruments.probe.errors.drift".
    table, owner, *error_path = key.split(".", 3)
    section = getattr(study, table)[owner]
    return section.errors[error_path[1]] if error_path else section


def repeats_of(section: ErrorSection) -> RepeatsAmount | None:
    """The repeat readings from which an error's size is pooled, if it is."""
    amounts = (getattr(section, form) for form in FORMS)
    return next((amount for amount in amounts if isinstance(amount, RepeatsAmount)), None)


def names_in(table: str, keys: Iterable[str]) -> list[str]:
    """The names of those keys that are in this table of the study file: "T" for "inputs.T" in "inputs"."""
    return [key.partition(".")[2] for key in keys if key.startswith(f"{table}.")]
