"""The value of one cell's formula."""

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

from mcuq.sheets import logic, lookups, mathematics, regression, statistics, texts  # noqa: F401  They fill FUNCTIONS
from mcuq.sheets.library import FUNCTIONS, SheetFunction
from mcuq.sheets.places import Area, Cell
from mcuq.sheets.points import averaged_by
from mcuq.sheets.terms import VALUE, Number, UnsupportedError
from mcuq.sheets.trees import Tree
from mcuq.sheets.values import Grid, Scalar, Value, as_number, as_text, attempt, numbers_among, unless_fault
from mcuq.tables.limits import COLUMNS, SHEET_ROWS

if TYPE_CHECKING:
    from mcuq.sheets.calculation import Calculation

_SINGLE: dict[str, Callable[[Scalar], Any]] = {"n": as_number, "t": as_text, "v": unless_fault, "e": lambda x: x}


class Evaluation:
    """Evaluates the tree of a cell. `reads` gathers the areas that its value rests on.

    Outside an array formula, a range that stands where one value is wanted gives its cell in the formula's own row or
    column. The argument `as_array` says that it gives all its cells.
    """

    def __init__(self, calculation: "Calculation", cell: Cell, pattern: Hashable) -> None:
        self.calculation = calculation
        self.book = calculation.book
        self.tape = calculation.tape
        self.cell = cell
        self.reads: list[Area] = []
        self.as_array = self.book.formulas[cell].array is not None  # for the function that is being called
        self.call = Tree("constant", None)  # and its tree
        self._pattern = pattern
        self._steps = 0

    def result(self) -> Grid:
        """What the formula gives, which is one entry unless it is an array formula."""
        self.tape.cell = self.cell
        is_array = self.as_array
        value = self.value(self.book.tree(self.cell), is_array)
        return self.grid(value if is_array else self.single(value))

    def value(self, tree: Tree, as_array: bool) -> Value:
        match tree.kind:
            case "reference":
                return tree.value.rectangle
            case "number":
                return self.typed(tree)
            case "constant":
                return tree.value
            case "array":
                return Grid([self.single(self.value(entry, True)) for entry in tree.args], tree.value)
            case "unsupported":
                raise UnsupportedError(tree.value)
            case "operator" if not as_array and tree.value != ":":
                return self._operator(tree)
        if tree.value not in FUNCTIONS:
            raise UnsupportedError(f"uses {tree.value}, a function that mcuq does not calculate")
        function = FUNCTIONS[tree.value]
        if len(tree.args) < function.fewest or (tree.args and not function.kind(len(tree.args) - 1)):
            raise UnsupportedError(f"gives {tree.value} {len(tree.args)} arguments, which it does not take")
        if function.kinds == "N" or set(function.kinds) <= set("g*"):
            return self._remembered(function, tree, as_array)
        return self._call(function, tree, as_array)

    def typed(self, tree: Tree) -> Number:
        return self.calculation.typed(self.cell, tree)

    def read(self, cells: Sequence[Cell]) -> list[Scalar]:
        return self.calculation.read(cells)

    def _operator(self, tree: Tree) -> Value:
        """A short cut through `_call`, for the step that most formulas are made of."""
        function = FUNCTIONS[tree.value]
        operands = [self.operand(arg, False) for arg in tree.args]
        self.begin_step()
        if tree.value == "/" and (numbers := averaged_by(*operands)):
            self.call = tree
            return attempt(statistics.average, self, numbers)
        convert = _SINGLE[function.kinds[0]]
        return self.each(lambda *entries: function.call(*map(convert, entries)), operands)

    def _remembered(self, function: SheetFunction, tree: Tree, as_array: bool) -> Value:
        """A statistic of some ranges is calculated once, however many formulas hold it."""
        if any(arg.kind != "reference" for arg in tree.args):
            return self._call(function, tree, as_array)
        key = (tree.value, *tree.areas())
        known = self.calculation.statistics
        if key not in known:
            known[key] = self._call(function, tree, as_array), self.cell
        value, first = known[key]
        self.reads.append(Area.of(first))
        return value

    def _call(self, function: SheetFunction, tree: Tree, as_array: bool) -> Value:
        kinds = [function.kind(position) for position in range(len(tree.args))]
        args = [self._argument(arg, kind, as_array) for arg, kind in zip(tree.args, kinds, strict=True)]
        first = [self] if function.takes_evaluation else []
        self.begin_step()
        self.as_array = as_array
        self.call = tree
        if function.kinds == "N":
            return attempt(lambda: function.call(*first, self.numbers(args)))
        singles = [position for position, kind in enumerate(kinds) if kind in _SINGLE]

        def call(*entries: Scalar) -> Value:
            given = list(args)
            for position, entry in zip(singles, entries, strict=True):
                given[position] = _SINGLE[kinds[position]](entry)
            return function.call(*first, *given)

        return self.each(call, [args[position] for position in singles])

    def begin_step(self) -> None:
        self._steps += 1
        self.tape.place = (self._pattern, self._steps)

    def _argument(self, tree: Tree, kind: str, as_array: bool) -> Any:
        if kind == "l":
            return tree
        if kind == "a":
            return self.value(tree, True)
        if kind == "g":
            return self.grid(self.value(tree, True))
        return self.operand(tree, as_array) if kind in _SINGLE else self.value(tree, as_array)

    def operand(self, tree: Tree, as_array: bool) -> Scalar | Grid:
        """The value of a tree that stands where a single value is wanted."""
        return self.entered(self.value(tree, as_array), as_array)

    def entered(self, value: Value, as_array: bool) -> Scalar | Grid:
        if not isinstance(value, Area):
            return value
        return self.grid(value) if as_array and value.size > 1 else self.single(value)

    def each(self, call: Callable[..., Value], operands: Sequence[Scalar | Grid]) -> Value:
        """A function of single values, applied entry by entry if some are arrays."""
        shapes = [operand.shape for operand in operands if isinstance(operand, Grid)]
        if not shapes:
            return attempt(call, *operands)
        height, width = map(max, zip(*shapes, strict=True))
        self.calculation.spend(height * width)
        grids = [self.grid(operand) for operand in operands]
        places = ((row, column) for row in range(height) for column in range(width))
        return Grid([self.single(attempt(call, *(grid.at(*place) for grid in grids))) for place in places], width)

    def single(self, value: Value) -> Scalar:
        if isinstance(value, Grid):
            return value.entries[0]
        if not isinstance(value, Area):
            return value
        if value.size == 1:
            self.reads.append(value)
            return self.calculation.read([value.first])[0]
        row = value.top if value.top == value.bottom else self.cell.row
        column = value.left if value.left == value.right else self.cell.column
        cell = Cell(value.sheet, row, column)
        if not value.holds(cell):
            return VALUE
        self.reads.append(Area.of(cell))
        return self.read([cell])[0]

    def used_part(self, area: Area) -> Area:
        """An area, but whole columns and rows only as far as the workbook goes."""
        last_row, last_column = self.book.extent
        if area.bottom == SHEET_ROWS:
            area = area._replace(bottom=max(last_row, area.top))
        return area._replace(right=max(last_column, area.left)) if area.right == COLUMNS else area

    def grid(self, value: Value) -> Grid:
        if isinstance(value, Grid):
            return value
        if not isinstance(value, Area):
            return Grid([value])
        area = self.used_part(value)
        self.calculation.spend(area.size)
        self.reads.append(area)
        return Grid(self.read(list(area.cells())), area.shape[1])

    def entries(self, value: Area | Grid) -> Sequence[Scalar]:
        """Those of an array, or those of a range that are not blank."""
        if isinstance(value, Grid):
            return value.entries
        cells = self.book.filled(value)
        self.calculation.spend(len(cells))
        self.reads.append(value)
        return self.read(cells)

    def numbers(self, args: Sequence[Value]) -> list[Number]:
        """As SUM reads its arguments. A text or a logical value counts only if it is an argument by itself."""
        numbers: list[Number] = []
        for arg in args:
            numbers += numbers_among(self.entries(arg)) if isinstance(arg, Area | Grid) else [as_number(arg)]
        return numbers
