"""A first study for a workbook with formulas, in which the workbook is the model."""

import tomllib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcuq.api import Study
from mcuq.base.messages import StudyError, listing
from mcuq.sheets import Area, Book, Cell
from mcuq.sheets.audit import measured_numbers
from mcuq.sheets.calculation import Calculation, Marks, plain
from mcuq.sheets.places import named
from mcuq.sheets.terms import Term
from mcuq.start.sheet_survey import Survey, is_number, ranges
from mcuq.start.survey import PLACEHOLDER_DEGREES, free_name
from mcuq.start.texts import HEAD
from mcuq.start.toml_text import comment, toml_key, toml_value
from mcuq.start.writing import relative_path
from mcuq.units.unit import parse_unit

# A first report should be quick, and short enough to read. Further results are listed in a comment.
_MOST_OUTPUTS = 24
_MOST_RESULT_CELLS = 400
_MOST_READINGS = 20_000
_MOST_COMMENTS = 40  # lines about results that are left out
_U_OF_ZERO = 0.01  # of readings that are all zero, of which a percentage is nothing
_COUNTS = "These look like orders or counts, and are taken as exact. If they were measured, add them as inputs: {}."
_INPUTS = """
# Every uncertainty here is a PLACEHOLDER. Put your own in its place, then delete `assumed = true`. Delete an input that
# is exact. The numbers are the sheet's own: `unit` labels them, and converts nothing.
#   u = 0.05   u = "2 %"   u = { cells = "Sheet1!C2:C9" }   a standard uncertainty
#   U = 0.1, k = 2                                          from a calibration certificate
#   half_width = "0.5 % + 2 digits", digit = 0.01           from a data sheet
# Each cell of a range draws its own error. One that they all share, such as a calibration's, takes per = [].
[inputs]
"""
_OUTPUTS = """
# The cells that look like results; any other can be one too. `u_cells` is where the sheet works out its own
# uncertainty, which the report sets beside this study's.
[outputs]
"""


@dataclass
class _Draft:
    survey: Survey
    results: list[Area] = field(default_factory=list)
    readings: list[Area] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # for each result that cannot be computed, why
    further: list[Area] = field(default_factory=list)
    exact: list[Area] = field(default_factory=list)  # readings that cannot be uncertain
    counts: list[Area] = field(default_factory=list)  # and those that look like orders or serial numbers


def study_for_book(book: Book, folder: Path) -> tuple[str, list[str]]:
    """The text of a study in `folder`, and what its user should look at."""
    draft = _Draft(Survey(book))
    _choose(draft)
    _settle(draft)
    try:
        _compile(draft, draft.results)
    except StudyError:
        draft.results = [area for area in draft.results if _compiles(draft, area)]
        _settle(draft)
        _compile(draft, draft.results)
    if not draft.readings:
        raise StudyError(f"the formulas of {book.path.name} rest on no number that could be uncertain.")
    notes = ["The workbook's formulas are the model. To read a sheet as a plain table instead, give --table."]
    if draft.left_out:
        more = f" Comments in the study name {len(draft.left_out) - 1} more." if draft.left_out[1:] else ""
        notes.append(f"A result is left out. {draft.left_out[0]}{more}")
    if draft.counts:
        notes.append(_COUNTS.format(listing(draft.counts, 20)))
    if draft.further:
        notes.append("Further cells look like results. A comment in the study lists them.")
    return _text(draft, draft.results, relative_path(book.path, folder)), notes


def _choose(draft: _Draft) -> None:
    """Keep the results that can be calculated, up to what a first report holds. Single cells with a label go first."""
    survey = draft.survey
    calculation = Calculation(survey.book)
    cells = 0
    behind: set[Cell] = set()
    for whole in sorted(survey.results(), key=lambda area: (not survey.label(area).name, area.size > 1)):
        if len(draft.results) >= _MOST_OUTPUTS or cells >= _MOST_RESULT_CELLS:
            draft.further.append(whole)
            continue
        for area in _calculable(draft, calculation, whole):
            room = _MOST_RESULT_CELLS - cells
            if area.size > room and (draft.results or area.left < area.right):
                draft.further.append(area)
                continue
            if area.size > room:
                draft.further.append(area._replace(top=area.top + room))
                area = area._replace(bottom=area.top + room - 1)
            needed = behind | calculation.behind(area.cells())
            if draft.results and len(needed) > max(_MOST_READINGS, len(behind)):
                draft.further.append(area)
                continue
            draft.results.append(area)
            cells += area.size
            behind = needed


def _calculable(draft: _Draft, calculation: Calculation, area: Area) -> list[Area]:
    """The parts of a range whose cells give numbers."""
    problems: dict[Cell, str] = {}
    for cell in area.cells():
        try:
            value = plain(calculation.value(cell))
            if not isinstance(value, float):
                problems[cell] = f"It gives {value}."
        except StudyError as error:
            problems[cell] = error.problem
    if not problems:
        return [area]
    draft.left_out.append(f"{named(problems)}: {next(iter(problems.values()))}")
    return ranges(cell for cell in area.cells() if cell not in problems)


def _readings_behind(draft: _Draft, calculation: Calculation, results: Iterable[Area]) -> list[Area]:
    """The numbers that results rest on. A formula such as =0.125*37, which names no cell, is one of them."""
    book = draft.survey.book
    cells = [cell for area in results for cell in area.cells()]
    for cell in cells:
        calculation.value(cell)
    behind = {cell for cell in calculation.behind(cells) if is_number(book, cell)}
    readings = {cell for cell in behind if cell not in book.formulas}
    for cell in behind - readings:
        tree = book.tree(cell)
        if not tree.areas() and not book.formulas[cell].array and (any(measured_numbers(tree)) or not readings):
            readings.add(cell)
    return draft.survey.reading_ranges(readings)


def _marks(readings: Iterable[Area]) -> Marks:
    return Marks({cell: str(area) for area in readings for cell in area.cells()})


def _takes_errors(book: Book, readings: Iterable[Area], results: Iterable[Area]) -> bool:
    """Whether the results can be calculated with these cells uncertain."""
    calculation = Calculation(book, _marks(readings))
    try:
        return all(isinstance(calculation.value(cell), float | Term) for area in results for cell in area.cells())
    except StudyError:
        return False


def _settle(draft: _Draft) -> None:
    """Find the inputs. Those that choose a cell or a text, as a row number does, stay exact."""
    book = draft.survey.book
    if not draft.results:
        raise StudyError(f"no result of {book.path.name} can be computed. {' '.join(draft.left_out[:1])}".strip())

    def refused(areas: list[Area]) -> list[Area]:
        if _takes_errors(book, areas, draft.results):
            return []
        half = len(areas) // 2
        return refused(areas[:half]) + refused(areas[half:]) if half else areas

    readings = _readings_behind(draft, Calculation(book), draft.results)
    counts = [area for area in readings if draft.survey.is_count(area)]
    draft.counts = counts if len(counts) < len(readings) else []
    readings = [area for area in readings if area not in draft.counts]
    draft.exact = refused(readings)
    draft.readings = [area for area in readings if area not in draft.exact]
    calculation = Calculation(book, _marks(draft.readings))
    with suppress(StudyError):  # compiling the draft finds the result that is at fault
        # No error reaches a count, for example.
        reached = [area for area in draft.results if any(isinstance(calculation.value(c), Term) for c in area.cells())]
        draft.results = reached or draft.results


def _compile(draft: _Draft, results: list[Area]) -> None:
    Study(tomllib.loads(_text(draft, results, str(draft.survey.book.path)))).check()


def _compiles(draft: _Draft, result: Area) -> bool:
    try:
        _compile(draft, [result])
    except StudyError as error:
        draft.left_out.append(f"{result}: {error.problem}")
        return False
    return True


def _text(draft: _Draft, results: list[Area], file: str) -> str:
    survey = draft.survey
    taken: set[str] = set()

    def line(area: Area, settings: dict[str, Any]) -> str:
        label = survey.label(area)
        name = free_name(label.name or area.first.address, ())
        name = free_name(f"{name}_{area.first.address}" if name in taken else name, taken)
        taken.add(name)
        stated = {"cells": str(area), **({"unit": label.unit} if label.unit else {}), **settings}
        return f"{toml_key(name)} = {toml_value(stated)}\n"

    outputs = []
    for area in results:  # first, so that they get the plainest names
        theirs = _usable_uncertainty(survey, area)
        outputs.append(line(area, {"u_cells": str(theirs)} if theirs else {}))
    inputs = [line(area, {"u": _placeholder(survey, area), "assumed": True}) for area in draft.readings]
    if draft.exact:
        inputs.append(comment(f"These cannot be uncertain, as a row's number cannot: {listing(draft.exact, 20)}."))
    if draft.counts:
        inputs.append(comment(_COUNTS.format(listing(draft.counts, 20))))
    outputs += [comment(f"Left out: {reason}") for reason in draft.left_out[:_MOST_COMMENTS]]
    if len(draft.left_out) > _MOST_COMMENTS:
        outputs.append(comment(f"{len(draft.left_out) - _MOST_COMMENTS} more cannot be computed."))
    if draft.further:
        further = listing(survey.in_order(draft.further), _MOST_COMMENTS)
        outputs.append(comment(f"These look like results too. To add one, add the inputs that it needs: {further}."))
    head = HEAD.format(title=toml_value(survey.book.path.stem))
    workbook = f"\n[workbook]\nfile = {toml_value(file)}  # relative to this file. It is only read\n"
    return "".join([head, workbook, _INPUTS, *inputs, _OUTPUTS, *outputs])


def _usable_uncertainty(survey: Survey, area: Area) -> Area | None:
    """The author's uncertainty of some cells, if it was saved, and in their unit as far as the labels tell."""
    theirs = survey.uncertainty_beside(area)
    if theirs is None or survey.label(theirs).unit not in ("", survey.label(area).unit):
        return None
    values = [survey.book.values.get(cell) for cell in theirs.cells()]
    return theirs if all(isinstance(value, float) and value >= 0 for value in values) else None


def _placeholder(survey: Survey, area: Area) -> Any:
    """The uncertainty that the sheet has beside a reading, or else 1 %."""
    if theirs := _usable_uncertainty(survey, area):
        calculation = Calculation(survey.book)
        if all(_is_proven(calculation, cell) for cell in theirs.cells()):
            return {"cells": str(theirs)}
    if parse_unit(survey.label(area).unit).offset:
        return PLACEHOLDER_DEGREES
    return "1 %" if any(survey.book.values.get(cell, 1) for cell in area.cells()) else _U_OF_ZERO


def _is_proven(calculation: Calculation, cell: Cell) -> bool:
    try:
        return isinstance(calculation.value(cell), float)
    except StudyError:
        return False
