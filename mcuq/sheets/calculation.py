"""Calculating the cells that are asked for, and proving each against the value that was saved with it."""

import math
import random
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.sheets.book import Book, Saved
from mcuq.sheets.evaluation import Evaluation
from mcuq.sheets.places import Area, Cell
from mcuq.sheets.points import Points, in_cell
from mcuq.sheets.terms import NUM, Number, Tape, Term, UnsupportedError, nominal
from mcuq.sheets.trees import Fault, Tree
from mcuq.sheets.values import NUMBER, Grid, Scalar, Value, as_number, kind_of

AGREEMENT = 1e-9  # relative, between a cell as calculated here and as saved
MAX_ENTRIES = 3_000_000  # that ranges and arrays hand to functions, in all. docs/workbooks.md states both limits
MAX_TERMS = 1_000_000
# Where digits cancel, two programs differ by more than that. A cell is then calculated again with its numbers shaken
# by some roundings, and may differ from the saved value by a multiple of what that does to it.
_SHAKE = 1e-15
_SHAKES = 8
_SHAKE_MARGIN = 100
_LONGEST_QUOTE = 120  # characters of a formula in a message
_CYCLE_SHOWN = 6  # cells


@dataclass
class Marks:
    """What a study says of a workbook's cells. The values are the names of its inputs."""

    cells: dict[Cell, str] = field(default_factory=dict)
    replaced: set[Cell] = field(default_factory=set)  # those whose input has a value of its own
    typed: dict[tuple[Cell, int], str] = field(default_factory=dict)  # by a cell, and a number's place in its formula
    scatter: set[Hashable] | Literal[True] = field(default_factory=set)  # the means and lines that take theirs in


class _PendingError(Exception):
    """A formula needs these cells, which are still to be calculated."""

    def __init__(self, cells: list[Cell]) -> None:
        self.cells = cells


class Calculation:
    """The values of a workbook's cells, each calculated when it is first needed. It refuses by cell.

    A value is a `Term` where an input reaches it. `unproven` are the formulas that had no saved value.
    """

    def __init__(self, book: Book, marks: Marks | None = None) -> None:
        self.book = book
        self.marks = marks or Marks()
        self.tape = Tape()
        self.unproven: list[Cell] = []
        self.statistics: dict[Hashable, tuple[Value, Cell]] = {}  # of ranges, with the first cell to hold each
        self.met: set[Hashable] = set()  # the means and lines, as `Marks.scatter` names them
        self.points: dict[Term, Points] = {}  # of those that take their scatter in
        self.means: dict[Hashable, Term] = {}  # the means among them, by the key of their points
        self._values: dict[Cell, Scalar] = {}
        self._arrays: dict[Cell, Grid] = {}  # by the first cell of an array formula
        self._reads: dict[Cell, list[Area]] = {}
        self._patterns: dict[Hashable, int] = {}
        self._pattern_of: dict[Cell, int] = {}
        self._entries = 0

    def value(self, cell: Cell) -> Scalar:
        """A chain of cells may be thousands long, so those that wait for others are kept on a stack of its own."""
        if cell in self._values:
            return self._values[cell]
        stack = [cell]
        waiting: dict[Cell, None] = {}  # each needs the next
        with np.errstate(all="ignore"):
            while stack:
                top = stack[-1]
                try:
                    if top not in self._values:
                        self._values[top] = self._calculate(top)
                except _PendingError as pending:
                    waiting[top] = None
                    _refuse_cycle(waiting, pending.cells)
                    stack += reversed(pending.cells)
                except UnsupportedError as error:
                    raise self._refusal(top, cell, f"It {error}.", "Write it another way") from None
                except _MismatchError as error:
                    cure = "Recalculate the workbook and save it, with precision as displayed turned off"
                    raise self._refusal(top, cell, str(error), cure) from None
                else:
                    waiting.pop(stack.pop(), None)
        return self._values[cell]

    def behind(self, cells: Iterable[Cell]) -> set[Cell]:
        """These cells, once they are calculated, and those that their values rest on."""
        found = set(cells)
        seen: set[Area] = set()
        stack = list(found)
        while stack:
            for area in self._reads.get(stack.pop(), ()):
                if area not in seen:
                    seen.add(area)
                    new = [cell for cell in self.book.filled(area) if cell not in found]
                    stack += new
                    found.update(new)
        return found

    def means_and_lines(self, cell: Cell) -> set[Hashable]:
        """Those in a cell's own formula."""
        formula = self.book.formulas[cell]
        self.value(cell)
        self.met = set()
        self.statistics.clear()
        if cell not in self.marks.replaced:
            with np.errstate(all="ignore"):
                Evaluation(self, formula.origin if formula.array else cell, None).result()
        return self.met

    def read(self, cells: Sequence[Cell]) -> list[Scalar]:
        """For an `Evaluation`, which is begun again if some of them are not ready."""
        values, formulas = self._values, self.book.formulas
        if new := [cell for cell in cells if cell not in values]:
            if pending := [cell for cell in new if cell in formulas]:
                raise _PendingError(pending)
            values |= {cell: self._calculate(cell) for cell in new}
        return [values[cell] for cell in cells]

    def typed(self, cell: Cell, number: Tree) -> Number:
        name = self.marks.typed.get((cell, number.place))
        return number.value if name is None else self._input("input", name, cell, number.value)

    def spend(self, entries: int) -> None:
        self._entries += entries
        if self._entries > MAX_ENTRIES or len(self.tape) > MAX_TERMS:
            raise StudyError(
                f"by {self.tape.cell}, the results need more than {MAX_ENTRIES:,} cells of ranges or {MAX_TERMS:,} "
                "steps, the limit for a workbook. Ask for fewer cells, or read long logs as [data]."
            )

    def _input(self, kind: str, name: str, cell: Cell, value: float) -> Term:
        return self.tape.term(kind, (), value, detail=(name, cell), site=(kind, name))

    def _calculate(self, cell: Cell) -> Scalar:
        value = self._content(cell)
        return in_cell(value, cell) if isinstance(value, float) else value

    def _content(self, cell: Cell) -> Scalar:
        name = self.marks.cells.get(cell)
        if cell not in self.book.formulas or cell in self.marks.replaced:
            saved = self.book.values.get(cell)
            if cell in self.book.formulas and saved is None:  # and so nothing is proven with it
                saved = 1.0
            return self._input("input", name, cell, saved) if name and isinstance(saved, float) else saved
        value = self._proven(cell, self._formula(cell))
        tape = self.tape
        tape.cell = cell
        tape.place = ("error", name)
        if name and kind_of(value) == NUMBER:
            value = as_number(value) + self._input("error", name, cell, 0.0)
        if not isinstance(value, Term):
            return value
        self.spend(0)
        finished = tape.term("cell", (value,), value.value, detail=cell, site=self._pattern(cell))
        finished.is_logical = value.is_logical
        return finished

    def _pattern(self, cell: Cell) -> int:
        """A number that copies of a formula have in common, even if they differ in the numbers typed in them."""
        origin = self.book.original(cell)
        if origin not in self._pattern_of:
            pattern = (origin.sheet, self.book.tree(origin).pattern(origin))
            self._pattern_of[origin] = self._patterns.setdefault(pattern, len(self._patterns))
        return self._pattern_of[origin]

    def _formula(self, cell: Cell) -> Scalar:
        formula = self.book.formulas[cell]
        first = formula.origin if formula.array else cell
        result = self._arrays.get(first)
        if result is None:
            evaluation = Evaluation(self, first, self._pattern(first))
            result = evaluation.result()
            self._reads[first] = evaluation.reads
        if formula.array:
            self._arrays[first] = result
            self._reads.setdefault(cell, [Area.of(first)])
        value = result.at(cell.row - first.row, cell.column - first.column)
        return 0.0 if value is None else value

    def _proven(self, cell: Cell, value: Scalar) -> Scalar:
        saved = self.book.values.get(cell)
        if saved is None:
            self.unproven.append(cell)
            return value
        found = plain(value)
        if _agree(found, saved):
            return value
        is_rounding = isinstance(found, float) and isinstance(saved, float)
        if not is_rounding or abs(found - saved) > _SHAKE_MARGIN * self._shaken(cell, found):  # type: ignore[operator,arg-type]
            raise _MismatchError(f"That gives {_shown(found)}, but the workbook was saved with {_shown(saved)}.")
        if isinstance(value, Term):  # the cells that follow were calculated from the saved value
            value.value = saved  # type: ignore[assignment]
            return value
        return saved

    def _shaken(self, cell: Cell, value: float) -> float:
        """The furthest that a cell moves when the numbers that it reads change in their last digits."""
        formula = self.book.formulas[cell]
        first = formula.origin if formula.array else cell
        moves = [0.0]
        for seed in range(_SHAKES):
            try:
                result = Evaluation(_Shaken(self, seed), first, None).result()
            except (_PendingError, UnsupportedError):  # it took another branch
                continue
            shaken = plain(result.at(cell.row - first.row, cell.column - first.column))
            if isinstance(shaken, float):
                moves.append(abs(shaken - value))
        return max(moves)

    def _refusal(self, cell: Cell, wanted: Cell, problem: str, cure: str) -> StudyError:
        formula = self.book.formulas[cell]
        text = formula.text if len(formula.text) <= _LONGEST_QUOTE else f"{formula.text[:_LONGEST_QUOTE]}..."
        holds = (
            f"={text}" if formula.array or formula.origin == cell else f"a copy of ={text} in {formula.origin.address}"
        )
        needs = str(cell) if cell == wanted else f"{wanted} needs {cell}, which"
        return StudyError(
            f"{needs} holds {holds if text else 'a formula'}. {problem} {cure}; or, if no uncertain cell feeds it, "
            f'replace it by an input with cells = "{cell}" and a value.'
        )


class _MismatchError(Exception):
    """A cell's formula does not give its saved value."""


class _Shaken(Calculation):
    """Gives an `Evaluation` plain numbers, each off by some roundings."""

    def __init__(self, original: Calculation, seed: int) -> None:
        super().__init__(original.book)
        self._original = original
        self._random = random.Random(seed)

    def _shake(self, value: Scalar) -> Scalar:
        return value * (1 + self._random.uniform(-_SHAKE, _SHAKE)) if isinstance(value, float) else value

    def read(self, cells: Sequence[Cell]) -> list[Scalar]:
        return [self._shake(plain(value)) for value in self._original.read(cells)]

    def typed(self, cell: Cell, number: Tree) -> Number:
        return number.value if number.value.is_integer() else as_number(self._shake(number.value))


def plain(value: Scalar) -> Saved | None:
    """A value as the workbook would hold it."""
    if not isinstance(value, Term):
        return float(value) if isinstance(value, float) else value
    if math.isnan(value.value):
        return NUM
    return bool(value.value) if value.is_logical else nominal(value)


def _agree(found: Saved | None, saved: Saved) -> bool:
    if isinstance(found, Fault) or isinstance(saved, Fault):  # programs differ in which error value they give
        return isinstance(found, Fault) and isinstance(saved, Fault)
    if isinstance(found, float | bool) and isinstance(saved, float | bool):
        return math.isclose(found, saved, rel_tol=AGREEMENT)
    return found == saved


def _shown(value: Saved | None) -> str:
    if isinstance(value, str):
        return f'"{value[:_LONGEST_QUOTE]}"'
    return f"{value:.12g}" if isinstance(value, float) else str(value).upper()


def _refuse_cycle(waiting: dict[Cell, None], needed: Sequence[Cell]) -> None:
    for cell in needed:
        if cell in waiting:
            path = list(waiting)
            cycle = [str(step) for step in path[path.index(cell) :]]
            shown = cycle if len(cycle) <= _CYCLE_SHOWN else [*cycle[:_CYCLE_SHOWN], "..."]
            raise StudyError(
                f"these cells form a cycle: {' needs '.join([*shown, str(cell)])}. A workbook is not iterated. "
                'Write that step as an equation of the study, x = { solve = "..." }.'
            )
