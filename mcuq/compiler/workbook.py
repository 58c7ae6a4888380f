"""A workbook as the model: the cells that a study's inputs and outputs stand on, and the terms between them."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.collector import without_collection
from mcuq.base.messages import StudyError, located
from mcuq.compiler.cell_pairs import Pairing
from mcuq.graph.index import SCALAR, Index, Label, build
from mcuq.sheets import Area, Book, Cell, Fault
from mcuq.sheets.calculation import Calculation, Marks, plain
from mcuq.sheets.places import column_letters, named
from mcuq.sheets.stray_texts import is_meant_as_number
from mcuq.sheets.terms import Number, Term, ancestors, total
from mcuq.study.schema import VALUE_KEYS, InputSection, StudyFile

NO_WORKBOOK = 'cells need a workbook. Add [workbook] with file = "lab.xlsx".'


class Range(NamedTuple):
    """The cells of an area that an input or an output stands on, row by row."""

    area: Area
    cells: list[Cell]


class Result(NamedTuple):
    """The values of some cells, with the cells and the names of the inputs that they rest on."""

    place: Range
    numbers: list[Number]
    behind: set[Cell]
    inputs: tuple[str, ...]


class SheetModel:
    """Calculated and proven once, however often its study is compiled.

    `results` go by the key of the study file. They are those of the outputs, which other equations may name and so
    count as equations, and those of the inputs that stand on formulas.
    """

    @without_collection()
    def __init__(self, book: Book, study: StudyFile) -> None:
        assert study.workbook is not None
        self.book = book
        self.study = study
        self.inputs: dict[str, Range] = {}
        self.readings: dict[str, Array] = {}  # the numbers of each input, as the workbook has them
        self.results: dict[str, Result] = {}
        self.excess: dict[Term, tuple[float, float]] = {}  # of each line, as `cell_scatter` first found it
        self.line_correlations: dict[tuple[Term, Term], float] = {}  # and of two lines
        self._indexes: dict[Hashable, Index] = {}
        self._marks = Marks()
        sections = {name: section for name, section in study.inputs.items() if section.cells is not None}
        for name, section in sections.items():
            with located(f"inputs.{name}"):
                self._mark(name, section)
        with located("workbook.scatter"):
            self._marks.scatter = self._scatter(study.workbook.scatter)
        self.calculation = Calculation(book, self._marks)
        for name in sections:
            if name not in self.readings:
                with located(f"inputs.{name}"):
                    self._read(name)
        for name, output in study.outputs.items():
            if output.cells is not None:
                with located(f"outputs.{name}"):
                    self.results[f"equations.{name}"] = self._output(output.cells, output.expression)

    @cached_property
    def pairing(self) -> Pairing:
        return Pairing(self.calculation.points)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process calculates for itself, since chains of terms are too deep to pickle."""
        return SheetModel, (self.book, self.study)

    def _mark(self, name: str, section: InputSection) -> None:
        area = self.book.area(str(section.cells))
        cells = self.book.filled(area)
        if section.typed is not None or section.typed_at is not None:
            self._mark_typed(name, section, Range(area, [cell for cell in cells if cell in self.book.formulas]))
            return
        for cell in cells:
            if self._marks.cells.setdefault(cell, name) != name:
                other = self._marks.cells[cell]
                raise StudyError(f"inputs.{other} has {cell} too. Give that input this error, under errors.NAME.")
        if any(getattr(section, key) is not None for key in VALUE_KEYS):
            self._marks.replaced.update(cells)
        self.inputs[name] = Range(area, cells)

    def _mark_typed(self, name: str, section: InputSection, formulas: Range) -> None:
        if section.typed is not None and section.typed_at is not None:
            raise StudyError("typed and typed_at each choose the number. Keep one.")
        numbers: dict[Cell, float] = {}
        for cell in formulas.cells:
            formula = self.book.formulas[cell]
            cell = formula.origin if formula.array else cell
            for number in self.book.tree(cell).typed_numbers():
                if number.value == section.typed or number.place == section.typed_at:
                    if (other := self._marks.typed.setdefault((cell, number.place), name)) != name:
                        raise StudyError(f"inputs.{other} has the {number.value:.15g} in {cell} too.")
                    numbers[cell] = number.value
        if not numbers:
            wanted = f"{section.typed_at} numbers" if section.typed is None else f"the number {section.typed:.15g}"
            first = [f" {cell} holds ={self.book.formulas[cell].text[:120]}." for cell in formulas.cells[:1]]
            raise StudyError(
                f"no formula in {formulas.area} has {wanted} typed in it. A minus sign is no part of a number."
                + "".join(first)
            )
        self.inputs[name] = Range(formulas.area, list(numbers))
        self.readings[name] = np.array(list(numbers.values()) if section.typed is None else [section.typed])

    def _scatter(self, stated: bool | list[str]) -> Any:
        if isinstance(stated, bool):
            return stated or set()
        wanted: set[Hashable] = set()
        plain_sheet = Calculation(self.book, self._marks)
        for text in stated:
            area = self.book.area(text)
            formulas = (cell for cell in self.book.filled(area) if cell in self.book.formulas)
            found = {each for cell in formulas for each in plain_sheet.means_and_lines(cell)}
            if not found:
                raise StudyError(
                    f"{area} holds no AVERAGE, SLOPE, INTERCEPT, LINEST, TREND or FORECAST of points that can "
                    "scatter, and no SUM over its count. Name the cells of those formulas, and not of their readings."
                )
            wanted |= found
        return wanted

    def _read(self, name: str) -> None:
        result = self._result(self.inputs[name])
        self.inputs[name] = result.place
        self.readings[name] = np.array([plain(number) for number in result.numbers])
        if any(cell in self.book.formulas and cell not in self._marks.replaced for cell in result.place.cells):
            self.results[f"inputs.{name}"] = result

    def _output(self, text: str, expression: str | None) -> Result:
        if expression is not None:
            raise StudyError("cells and expression each say what to report. Keep one.")
        area = self.book.area(text)
        return self._result(Range(area, self.book.filled(area)))

    def _result(self, place: Range) -> Result:
        """Labels and blanks among the cells are passed over."""
        numbers: dict[Cell, Number] = {}
        for cell in place.cells:
            value = self.calculation.value(cell)
            if isinstance(plain(value), Fault):
                raise StudyError(f"{cell} gives an error value, {plain(value)}. Mend it, or leave it out of the range.")
            if isinstance(value, str) and is_meant_as_number(value):
                raise StudyError(
                    f'{cell} holds "{value}" as a text, which SUM and AVERAGE skip. Make it a number; or, if it is a '
                    "label, leave it out of the range."
                )
            if isinstance(value, float | Term):
                numbers[cell] = value
        if not numbers:
            raise StudyError(f"{place.area} holds no number.")
        behind = self.calculation.behind(numbers)
        if not behind.isdisjoint(self.calculation.tape.guards):
            numbers = {cell: self._guarded(cell, number) for cell, number in numbers.items()}
        inputs = (term.detail[0] for term in ancestors(numbers.values()) if term.name in ("input", "error"))
        return Result(Range(place.area, list(numbers)), list(numbers.values()), behind, tuple(dict.fromkeys(inputs)))

    def _guarded(self, cell: Cell, number: Number) -> Number:
        """A cell's number, which fails in the trials that leave a branch that was held on the way to it."""
        tape = self.calculation.tape
        held = sorted(tape.guards.keys() & self.calculation.behind([cell]))
        if not held:
            return number
        tape.cell, tape.place = cell, "guarded"
        return number + total(guard for each in held for guard in tape.guards[each])

    def index(self, place: Range) -> Index:
        """Cells down a column have the key "row", those along a row "column", and those of a block both."""
        height, width = place.area.shape
        labels: dict[str, Sequence[Label]] = {}
        if height > 1:
            labels["row"] = tuple(cell.row for cell in place.cells)
        if width > 1:
            labels["column"] = tuple(column_letters(cell.column) for cell in place.cells)
        key = (place.area.sheet, *labels.items())
        if key not in self._indexes:
            self._indexes[key] = build(list(labels), labels, table=f'the sheet "{place.area.sheet}"')[0]
        return self._indexes[key]

    def index_of_input(self, name: str) -> Index:
        """A number that `typed` names is one quantity, in however many formulas it stands."""
        return self.index(self.inputs[name]) if self.study.inputs[name].typed is None else SCALAR

    @cached_property
    def _as_saved(self) -> Calculation:
        return Calculation(self.book)

    def beside(self, text: str, place: Range | None, proven: bool = True) -> tuple[list[Cell], Array]:
        """Constants that go with the cells of a range: one for all, or one for each from an area of its shape."""
        area = self.book.area(text)
        cells = [area.first]
        if area.size > 1:
            if place is None or area.shape != place.area.shape:
                shape = f", or a range of the shape of {place.area}" if place else ""
                raise StudyError(f"{area} must be a single cell{shape}.")
            down, right = area.top - place.area.top, area.left - place.area.left
            cells = [Cell(area.sheet, cell.row + down, cell.column + right) for cell in place.cells]
        saved = {} if proven else self.book.values
        values = [saved[cell] if cell in saved else self._as_saved.value(cell) for cell in cells]
        if lacking := [cell for cell, value in zip(cells, values, strict=True) if not isinstance(value, float)]:
            raise StudyError(f"there is no number in {named(lacking)}.")
        return cells, np.array(values)


def sheet_model(book: Book | None, study: StudyFile) -> SheetModel | None:
    """The model of a study that has a workbook. Any other may name no cells."""
    for name, section in study.inputs.items():
        if section.cells is None and (section.typed is not None or section.typed_at is not None):
            raise StudyError("a typed number needs the cells in whose formulas it stands.", f"inputs.{name}")
    for name, output in study.outputs.items():
        if output.cells is None and output.u_cells is not None:
            raise StudyError("u_cells goes with cells.", f"outputs.{name}")
    if book is not None:
        return SheetModel(book, study)
    for table in ("inputs", "outputs"):
        for name, section in getattr(study, table).items():
            if section.cells is not None:
                raise StudyError(NO_WORKBOOK, f"{table}.{name}")
    return None
