"""The ways in which an earlier release read a study, with which a run that it began goes on."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from mcuq.base.messages import Notice, StudyError, listing
from mcuq.compiler.compile import Compiler
from mcuq.compiler.program import Program
from mcuq.tables.table import Table

if TYPE_CHECKING:
    from mcuq.api.study import Study


class _Earlier(NamedTuple):
    """One thing that was done otherwise: the keys that restore it, and what the results then say."""

    changes: Mapping[str, Any]
    notice: Notice


def readings_of(study: "Study") -> Iterator["Study"]:
    """The study as it is read today, and then with each combination of the earlier ways that concern it."""
    return _combined(study, first=0, notices=[])


def autocorrelated(program: Program) -> dict[str, str]:
    """The sources whose `readings` were found to be autocorrelated, each with its key in the study file."""
    uses = (use for entry in program.inputs.values() for use in entry.errors)
    return {use.source: use.key for use in uses if use.is_autocorrelated}


def _combined(study: "Study", first: int, notices: list[Notice]) -> Iterator["Study"]:
    """The study, which already has `notices`, and its variations by the ways from the `first` on."""
    yield study
    if study.program.is_condensed:  # a long log once had all its rows drawn, which no key asks for
        whole = copy.copy(study)
        whole.program = _warning(Compiler(study.spec, study.book).compile(study.tables), notices)
        yield whole
    for at, way in enumerate(_WAYS[first:], first):
        if (earlier := way(study)) is None:
            continue
        with suppress(StudyError):  # then no earlier release ran it so
            varied = study.with_changes(earlier.changes)
            varied.variant_name, varied._base_files = study.variant_name, study.protected_files
            varied.program = _warning(varied.program, [*notices, earlier.notice])
            yield from _combined(varied, at + 1, [*notices, earlier.notice])


def _warning(program: Program, notices: list[Notice]) -> Program:
    return replace(program, notices=(*program.notices, *notices))


def plain_reading(tables: Mapping[str, Table]) -> dict[str, Any]:
    """The changes by which the tables in an instrument's layout are read as plain text, as mcuq 0.1 read them."""
    # Any setting of the layout asks for the plain reading, and this one changes nothing else.
    return {name: {"first_row": 1} for name, table in tables.items() if table.has_layout}


def after_refusal(program: Program, names: Iterable[str], refusal: StudyError) -> Program:
    """The program of a study that compiles only with the plain reading of these tables, with a warning of that."""
    message = (
        f"the table {listing(names)} is read as plain text, without the units that its instrument states, since with "
        f"them the study is refused: {refusal.key}: {refusal.problem} Mend that, or confirm with first_row = 1."
    )
    return _warning(program, [Notice("plain_reading", message)])


def _plain_tables(study: "Study") -> _Earlier | None:
    names = plain_reading(study.tables)
    if not names:
        return None
    message = (
        f"the checkpoint was begun with the table {listing(names)} read as plain text, without the units and the "
        "layout of its instrument, so the run went on with that. To use them, run without resuming."
    )
    return _Earlier({"data": names}, Notice("plain_reading", message))


def _independent_readings(study: "Study") -> _Earlier | None:
    sources = autocorrelated(study.program)
    if not sources:
        return None
    changes: dict[str, Any] = {}
    for key in sources.values():
        section = changes
        for part in key.split(".", 3):  # at most inputs.NAME.errors.LABEL
            section = section.setdefault(part, {})
        section["independent"] = True
    message = (
        f"the checkpoint was begun with the readings of {listing(sources)} taken as independent, so the run went on "
        "with that. They are autocorrelated, and their u is too small. To allow for that, run without resuming."
    )
    return _Earlier(changes, Notice("independent_readings", message))


def _classic_fits(study: "Study") -> _Earlier | None:
    moved = [name for name, fit in study.program.fits.items() if fit.refit.departs_from_classic]
    if not moved:
        return None
    message = (
        f'the checkpoint was begun with estimator = "classic" for the fit {listing(moved)}, so the run went on with '
        "that. Its intervals may cover less than they claim. For the default estimator, run without resuming."
    )
    changes = {"fits": {name: {"estimator": "classic"} for name in study.spec.fits}}
    return _Earlier(changes, Notice("classic_estimator", message))


_WAYS = (_plain_tables, _independent_readings, _classic_fits)  # each may change what the later ones find
