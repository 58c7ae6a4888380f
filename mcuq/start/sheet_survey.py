"""What a workbook with formulas holds: its results, the author's own uncertainties, and the readings behind them."""

import re
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from itertools import pairwise

from mcuq.sheets import Area, Book, Cell, Tree
from mcuq.start.sheet_labels import Label, label_of, text_at

# How experimenters head an uncertainty. Δ is not among these, since it more often marks a difference.
_UNCERTAINTY = re.compile(
    r"(?i:uncert|\bunc\b|\berr(or)?s?\b|\berr_|_err\b|\bst(an)?d(ard)?\.? ?(dev|err)|\bstd\b|\bstdev|\bs\.?d\.?$"
    r"|\bsem\b|unsicherheit|fehler|incert|ne[ji]+stot|niepewno|погрешн|不确定度|±|\+/?-)|\bu_?c?\s*[\[(]|^u_|^δ"
)
_NOT_AN_UNCERTAINTY = re.compile(r"(?i)%|percent|relativ|\brel\b")  # in the unit of its quantity, at least
_COUNT = re.compile(r"(?i:\b(order|number|count|index|no|nr|run|trial|harmonic)\b)|[#№]|(^|[^,/\s]\s+)[ijkmnN]$")
_SPREADS = re.compile(r"STDEV.*|CONFIDENCE.*|STEYX")
_MOST_TERMS = 50  # cells of one formula that are looked at for an uncertainty
_MOST_FOLLOWED = 2000  # cells behind a formula, in the search for one that another formula shares


def is_number(book: Book, cell: Cell) -> bool:
    """Whether a cell holds a number, or a formula that may give one."""
    return isinstance(book.values.get(cell), float) or (cell in book.formulas and cell not in book.values)


def ranges(cells: Iterable[Cell], follows: Callable[[Cell, Cell], bool] = lambda upper, cell: True) -> list[Area]:
    """Runs down a column, in which each cell `follows` the one above it."""
    columns: list[Area] = []
    for cell in sorted(cells, key=lambda cell: (cell.sheet, cell.column, cell.row)):
        last = columns[-1] if columns else None
        upper = cell._replace(row=cell.row - 1)
        if last and upper == (last.sheet, last.bottom, last.left) and follows(upper, cell):
            columns[-1] = last._replace(bottom=cell.row)
        else:
            columns.append(Area.of(cell))
    return columns


class Survey:
    def __init__(self, book: Book) -> None:
        self.book = book
        self._labels: dict[Area, Label] = {}

    def label(self, area: Area) -> Label:
        if area not in self._labels:
            self._labels[area] = label_of(self.book, area)
        return self._labels[area]

    def in_order(self, areas: Iterable[Area]) -> list[Area]:
        sheets = self.book.sheets
        return sorted(areas, key=lambda area: (sheets.index(area.sheet), area.top, area.left))

    def formula_kind(self, cell: Cell) -> Hashable:
        formula = self.book.formulas.get(cell)
        if formula is None:
            return None
        tree = self.book.tree(cell)
        if formula.array and formula.array.size > 1:  # each cell of a LINEST is a quantity of its own
            return cell if tree.value in ("LINEST", "LOGEST") else formula.array
        return tree.pattern(cell)

    def _along_rows(self, areas: list[Area], kind: Callable[[Cell], Hashable]) -> list[Area]:
        """Join single cells that lie side by side, where no text above them names each differently."""
        joined: list[Area] = []
        for area in sorted(areas):
            last = joined[-1] if joined else None
            is_next = (
                last
                and area.size == 1
                and last[:2] == area[:2]
                and (last.bottom, last.right + 1) == (area.top, area.left)
            )
            if last and is_next and kind(area.first) == kind(last.first) and self._shares_header(area, last):
                joined[-1] = last._replace(right=area.right)
            else:
                joined.append(area)
        return joined

    def _shares_header(self, area: Area, row: Area) -> bool:
        """Whether a cell has the same text above it as a row has, or none where the row's was only repeated so far."""
        own, theirs = (text_at(self.book, each.first._replace(row=each.top - 1)) for each in (area, row))
        return own == theirs or (not own and row.size > 1)

    @cached_property
    def formula_ranges(self) -> list[Area]:
        """The formulas that give numbers, as runs of copies. One odd cell does not split a column."""
        cells = [cell for cell in self.book.formulas if is_number(self.book, cell)]
        runs = ranges(cells, lambda upper, cell: self.formula_kind(upper) == self.formula_kind(cell))
        joined: list[Area] = []
        for run in runs:
            before = next((at for at in (-1, -2) if len(joined) >= -at and self._resumes(joined[at], run)), None)
            if before is None:
                joined.append(run)
            else:
                joined[before:] = [joined[before]._replace(bottom=run.bottom)]
        return self.in_order(self._along_rows(joined, self.formula_kind))

    def _resumes(self, earlier: Area, run: Area) -> bool:
        between = Cell(run.sheet, run.top - 1, run.left)
        return (
            (earlier.sheet, earlier.left, earlier.bottom + 2) == (run.sheet, run.left, run.top)
            and earlier.size + run.size > 2
            and is_number(self.book, between)
            and self.formula_kind(earlier.first) == self.formula_kind(run.first)
        )

    def reading_ranges(self, cells: set[Cell]) -> list[Area]:
        """Readings as columns or rows. Cells under each other that one formula names one by one are not a column."""

        def follows(upper: Cell, cell: Cell) -> bool:
            if upper in self._alone or cell in self._alone:
                return False
            return upper not in self._readers or not self._readers[upper].isdisjoint(self._readers.get(cell, ()))

        def kind(cell: Cell) -> Hashable:
            return frozenset(self._readers.get(cell, ())) if cell not in self._alone else cell

        return self.in_order(self._along_rows(ranges(cells, follows), kind))

    @cached_property
    def _references(self) -> dict[Area, set[tuple[Area, int]]]:
        """Each area that a formula names, with the ranges of formulas that name it and the place of the reference."""
        found: dict[Area, set[tuple[Area, int]]] = {}
        for area in self.formula_ranges:
            for cell in filter(self.book.formulas.__contains__, area.cells()):
                for place, used in enumerate(self.book.tree(cell).areas()):
                    found.setdefault(used, set()).add((area, place))
        return found

    @cached_property
    def _readers(self) -> dict[Cell, set[Area]]:
        """The ranges of formulas that read each cell."""
        found: dict[Cell, set[Area]] = {}
        for used, readers in self._references.items():
            areas = {area for area, _ in readers}
            for cell in self.book.filled(used):
                found.setdefault(cell, set()).update(areas)
        return found

    @cached_property
    def _alone(self) -> set[Cell]:
        """The cells that stand for a quantity of their own: no reference that reads one reads any other cell."""
        targets: dict[tuple[Area, int], set[Area]] = {}
        for used, readers in self._references.items():
            for reader in readers:
                targets.setdefault(reader, set()).add(used)
        in_series = {used for areas in targets.values() for used in areas if len(areas) > 1 or used.size > 1}
        return set(self._readers).difference(*map(self.book.filled, in_series))

    def is_called_uncertainty(self, area: Area) -> bool:
        sign = text_at(self.book, area.first._replace(column=area.left - 1))
        return sign in ("±", "+/-", "+-") or bool(_UNCERTAINTY.search(self.label(area).written))

    @cached_property
    def by_hand(self) -> set[Area]:
        """The ranges in which the author works out uncertainties: by their label, or by what their formula does."""
        found = {area for area in self.formula_ranges if self.is_called_uncertainty(area) or self._is_spread(area)}
        while True:
            cells = {cell for area in found for cell in area.cells()}
            more = {area for area in self.formula_ranges if area not in found and self._combines(area, cells)}
            if not more:
                return found
            found |= more

    def _is_spread(self, area: Area) -> bool:
        """STDEV and its like, alone or scaled; or the statistics that LINEST gives under its coefficients."""
        tree = self.book.tree(area.first)
        if (array := self.book.formulas[area.first].array) and tree.value == "LINEST":
            return area.top > array.top
        while tree.kind == "operator" and tree.value in ("*", "/"):
            if tree.value == "*" and _is_spread(tree.args[1]):
                return True
            tree = tree.args[0]
        return _is_spread(tree)

    def _combines(self, area: Area, uncertainties: set[Cell]) -> bool:
        """Whether a formula is a root that takes in an uncertainty, or takes in nothing else."""
        used = [cell for cell in self.book.precedents(area.first) if is_number(self.book, cell)]
        has_root = any(
            branch.value == "SQRT" or (branch.value == "^" and branch.args[1].value == 0.5)
            for branch in self.book.tree(area.first).walk()
            if branch.kind in ("call", "operator")
        )
        known = [
            cell in uncertainties or (cell not in self.book.formulas and self.is_called_uncertainty(Area.of(cell)))
            for cell in used[:_MOST_TERMS]
        ]
        return any(known) and (has_root or all(known))

    def uncertainty_beside(self, area: Area) -> Area | None:
        """The cells, of the same shape, in which the author gives the uncertainty of these."""
        height, width = area.shape
        steps = [(0, 1), (0, 2)] if width == 1 else []
        steps += [(1, 0), (2, 0)] if height == 1 else []
        found = None
        for down, right in steps:
            other = Area(area.sheet, area.top + down, area.left + right, area.bottom + down, area.right + right)
            between = area.first._replace(row=area.top + down // 2, column=area.left + right // 2)
            is_next = down + right == 1 or between in self._hand_cells or (right and text_at(self.book, between))
            if not is_next or not all(is_number(self.book, cell) for cell in other.cells()):
                continue
            if _NOT_AN_UNCERTAINTY.search(self.label(other).written) and self.label(area).unit != "%":
                continue
            if other.first in self.book.formulas and self.book.precedents(other.first):
                is_its = self._is_worked_by_hand(other) and self._is_about(other, area)
            else:
                is_its = self.is_called_uncertainty(other) and area.first not in self.book.formulas and down < 2
            # Of a standard deviation and the standard error that is made from it, the second is that of a mean.
            if is_its and (found is None or found.first in self.book.precedents(other.first)):
                found = other
        return found

    @cached_property
    def _hand_cells(self) -> set[Cell]:
        return {cell for area in self.by_hand for cell in area.cells()}

    def _is_worked_by_hand(self, area: Area) -> bool:
        """Whether every formula there that reads a cell is one of the author's uncertainties."""
        formulas = (cell for cell in area.cells() if cell in self.book.formulas and self.book.precedents(cell))
        return self._hand_cells.issuperset(formulas)

    def is_count(self, area: Area) -> bool:
        """Whether readings are orders or serial numbers: whole, in steps of one, with no unit, and headed as such."""
        label = self.label(area)
        numbers = [value for value in map(self.book.values.get, area.cells()) if isinstance(value, float)]
        sizes = sorted(set(map(abs, numbers)))  # orders may lie on both sides of the centre
        is_series = {after - before for before, after in pairwise(sizes)} == {1} and sizes[0].is_integer()
        is_series &= len(set(numbers)) == len(numbers)  # counts that recur were observed
        return is_series and not label.unit and bool(_COUNT.search(label.written))

    def _is_about(self, uncertainty: Area, area: Area) -> bool:
        """Whether both rest on some same cell."""
        return not self._behind(uncertainty.first).isdisjoint(self._behind(area.first))

    def _behind(self, cell: Cell) -> set[Cell]:
        found = {cell}
        stack = [cell]
        while stack and len(found) < _MOST_FOLLOWED:
            new = set(self.book.precedents(stack.pop())) - found
            found |= new
            stack += sorted(new)
        return found

    def results(self) -> list[Area]:
        """The formulas that only the author's uncertainties read, those with one beside them, and fitted lines."""
        computed = [area for area in self.formula_ranges if self.book.tree(area.first).areas()]
        # A workbook may be an uncertainty budget and nothing else, or have all its readings typed in its formulas.
        chosen = [area for area in computed if area not in self.by_hand]
        ignored = self.by_hand if chosen else set()
        results = []
        for area in chosen or computed or self.formula_ranges:
            unread = [cell for cell in area.cells() if not self._readers.get(cell, set()) - ignored - {area}]
            is_fitted = self.book.tree(area.first).value in ("SLOPE", "INTERCEPT", "LINEST")
            if 2 * len(unread) > area.size or is_fitted or (chosen and self.uncertainty_beside(area)):
                results.append(area)
        return results or chosen or computed


def _is_spread(tree: Tree) -> bool:
    return tree.kind == "call" and bool(_SPREADS.fullmatch(tree.value))
