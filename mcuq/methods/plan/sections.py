"""What planning reads from the sections of a study file."""

import re
from collections.abc import Iterable, Iterator

from mcuq.compiler.program import Program
from mcuq.compiler.statement import FORMS
from mcuq.expressions.syntax import NAME
from mcuq.study.schema import EquationSection, ErrorSection, InputSection, OutputSection, RepeatsAmount, StudyFile

# In an expression, a call picks a key as in at(x, config='A') and groups by keys as in by='config' or by=['a', 'b'].
_PICKED = re.compile(rf"({NAME})\s*=(?!=)")
_GROUPED = re.compile(r"""\bby\s*=\s*(\[[^\]]*\]|\([^)]*\)|'[^']*'|"[^"]*")""")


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


def group_keys(study: StudyFile, texts: Iterable[str]) -> set[str]:
    """The names by which these expressions and the study's own may pick or group rows."""
    keys = {key for section in study.inputs.values() for key in section.keys or ()}
    sections: list[str | EquationSection | OutputSection] = [*study.equations.values(), *study.outputs.values()]
    own = [section if isinstance(section, str) else section.expression or "" for section in sections]
    for text in [*texts, *own]:
        keys.update(_PICKED.findall(text), re.findall(NAME, " ".join(_GROUPED.findall(text))))
    return keys


def errors_of(study: StudyFile) -> Iterator[tuple[str, ErrorSection]]:
    """Every section that may state an error, with its key."""
    for kind, entries in (("inputs", study.inputs), ("instruments", study.instruments)):
        for name, entry in entries.items():
            yield f"{kind}.{name}", entry
            for label, error in entry.errors.items():
                yield f"{kind}.{name}.errors.{label}", error


def names_in(table: str, keys: Iterable[str]) -> list[str]:
    """The names of those keys that are in this table of the study file: "T" for "inputs.T" in "inputs"."""
    return [key.partition(".")[2] for key in keys if key.startswith(f"{table}.")]
