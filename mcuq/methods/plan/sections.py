"""What planning reads from the sections of a study file."""

from collections.abc import Iterable

from mcuq.study.schema import InputSection


def columns_of(section: InputSection) -> list[str]:
    """The columns of a table that an input reads. There are none for a value that the study file gives."""
    if section.columns:
        return section.columns
    return [section.column] if section.column else []


def names_in(table: str, keys: Iterable[str]) -> list[str]:
    """The names of those keys that are in this table of the study file: "T" for "inputs.T" in "inputs"."""
    return [key.partition(".")[2] for key in keys if key.startswith(f"{table}.")]
