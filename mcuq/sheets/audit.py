"""What a sheet hides, among the cells that results need: typed numbers, pasted values and odd formulas."""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping

from mcuq.base.messages import Notice, listing
from mcuq.sheets.book import Book
from mcuq.sheets.calculation import Marks
from mcuq.sheets.places import Cell, areas_of, named
from mcuq.sheets.trees import Tree
from mcuq.sheets.values import COMPARISONS

_LARGEST_COUNT = 24  # whole numbers up to this are counts and coefficients of a law, not readings
# Simple fractions, and numbers that are exact by definition: of time, angles, temperature scales and inches.
_EXACT = (
    0.25,
    0.5,
    0.75,
    1.5,
    2.5,
    60,
    3600,
    86400,
    1440,
    365,
    365.25,
    90,
    180,
    270,
    360,
    273.15,
    273,
    459.67,
    32,
    1.8,
)
_FULL_SCALES = {2**bits - last for bits in (8, 10, 12, 14, 15, 16, 24, 32) for last in (0, 1)}  # of converters
_EXACT_MANTISSAS = (1, 2.54, 3.048, 3.6, 9.80665, 1.01325)  # times any power of ten
_MATHEMATICAL = (math.pi, math.tau, math.pi / 2, math.pi / 4, math.pi / 180, 180 / math.pi, math.e, 2**0.5, 3**0.5)
_FEWEST_DIGITS = 3  # that a number must share with one of those, as 3.14 does
# In these functions, the arguments from this position on choose or count, and measure nothing.
_SETTINGS_FROM = {
    **dict.fromkeys(("ROUND", "ROUNDUP", "ROUNDDOWN", "TRUNC", "POWER", "LOG", "INDEX", "OFFSET", "LARGE", "SMALL"), 1),
    **dict.fromkeys(("VLOOKUP", "HLOOKUP", "MATCH", "LINEST", "LOGEST"), 2),
    **dict.fromkeys(("TINV", "T.INV", "T.INV.2T", "NORMSINV", "NORM.S.INV", "INDIRECT", "ADDRESS", "SUBTOTAL"), 0),
}

_LEAST_COPIES = 3  # of a formula, that make a column's pattern
_LONGEST_PASTE = 3  # rows; a longer run of numbers is a table of its own
_MOST_NOTICES = 8  # of one kind; the last of them names all the remaining cells
_LONGEST_QUOTE = 80  # characters of a formula


def audit(book: Book, behind: Mapping[str, set[Cell]], marks: Marks) -> list[Notice]:
    """`behind` has the cells that each result rests on. `marks` are what the study has made uncertain."""
    needed = sorted(set().union(*behind.values()) - marks.replaced)
    formulas = [cell for cell in needed if cell in book.formulas and not book.formulas[cell].array]
    unmarked = [cell for cell in formulas if cell not in marks.cells]
    return [
        *_about("pasted_value", _pasted_values(book, [cell for cell in needed if cell not in book.formulas]), behind),
        *_about("odd_formula", _odd_formulas(book, formulas), behind),
        *_about("typed_number", _typed_numbers(book, unmarked, marks.typed), behind),
    ]


def _about(code: str, found: Iterator[tuple[list[Cell], str]], behind: Mapping[str, set[Cell]]) -> Iterator[Notice]:
    """A notice for each group of cells, with the results that rest on it."""
    groups = list(found)
    if len(groups) > _MOST_NOTICES:
        rest = [cell for cells, _ in groups[_MOST_NOTICES - 1 :] for cell in cells]
        groups[_MOST_NOTICES - 1 :] = [(rest, f"the same holds for {named(rest, 12)}.")]
    for cells, message in groups:
        yield Notice(code, message, tuple(name for name in behind if not behind[name].isdisjoint(cells)))


def _is_plain(number: float) -> bool:
    """Whether a number is mathematics or a definition."""
    if (number.is_integer() and number <= _LARGEST_COUNT) or number in _EXACT or number in _FULL_SCALES:
        return True
    mantissa = f"{number:.14e}".partition("e")[0].rstrip("0")
    digits = len(mantissa) - len(".")
    last_place = 10.0 ** (math.floor(math.log10(number)) - digits + 1)
    is_constant = digits >= _FEWEST_DIGITS and any(abs(number - known) < last_place for known in _MATHEMATICAL)
    return is_constant or float(mantissa) in _EXACT_MANTISSAS


def measured_numbers(tree: Tree) -> Iterator[Tree]:
    """The numbers typed in a formula that may be readings or properties."""
    stack = [tree]
    while stack:
        branch = stack.pop()
        args = branch.args
        if branch.kind == "number" and branch.place and not _is_plain(branch.value):
            yield branch
        elif branch.kind == "operator" and branch.value == "^":
            args = args[:1]
        elif branch.kind == "operator" and branch.value in COMPARISONS:
            args = tuple(arg for arg in args if arg.kind != "number")  # a threshold is chosen
        elif branch.kind == "call" and branch.value == "SQRT" and args and args[0].kind == "number":
            args = () if args[0].value.is_integer() else args  # of a count
        elif branch.kind == "call":
            args = args[: _SETTINGS_FROM.get(branch.value)]
        stack.extend(reversed(args))


def _typed_numbers(
    book: Book, formulas: list[Cell], typed: Collection[tuple[Cell, int]]
) -> Iterator[tuple[list[Cell], str]]:
    """One finding for the copies of a formula, and for all formulas that hold the same numbers."""
    copies: dict[Hashable, dict[Cell, list[Tree]]] = {}
    for cell in formulas:
        tree = book.tree(cell)
        if numbers := [number for number in measured_numbers(tree) if (cell, number.place) not in typed]:
            copies.setdefault((cell.sheet, tree.pattern(cell)), {})[cell] = numbers
    by_numbers: dict[tuple[float, ...], list[Cell]] = {}
    for group in copies.values():
        values = tuple(dict.fromkeys(number.value for numbers in group.values() for number in numbers))
        by_numbers.setdefault(values, []).extend(group)
    holders = {cell: numbers for group in copies.values() for cell, numbers in group.items()}
    for values, cells in by_numbers.items():
        area = areas_of(cells)[0]
        first = holders[area.first][0]
        is_same = all(holders[cell][0].value == first.value for cell in area.cells())
        choice = f"typed = {first.value:.15g}" if is_same else f"typed_at = {first.place}"
        shown = listing((f"{value:.15g}" for value in values), 5)
        yield (
            cells,
            f"{named(cells)}: {shown} {'are' if values[1:] else 'is'} typed in the formula, and so taken as exact. "
            f'If that is a reading or a property, make it an input: {{ cells = "{area}", {choice}, u = ... }}.',
        )


def _below(cell: Cell, rows: int) -> Cell:
    return cell._replace(row=cell.row + rows)


def _meaning(tree: Tree) -> Hashable:
    """Equal for formulas that read the same cells in the same way, wherever their $ signs are."""
    return tuple(
        (branch.kind, branch.value.rectangle if branch.kind == "reference" else branch.value, len(branch.args))
        for branch in tree.walk()
    )


def _shape(tree: Tree) -> Hashable:
    """Equal for formulas that differ only in their cells and numbers."""
    return tuple(None if branch.kind in ("reference", "number") else branch.value for branch in tree.walk())


def _filled_from(book: Book, source: Cell, target: Cell) -> Tree | None:
    """What filling one cell's formula into another would put there."""
    if source not in book.formulas or book.formulas[source].array:
        return None
    return book.tree(source).moved(target.row - source.row, 0)


def _copies(book: Book, start: Cell, step: int, target: Cell, expected: Tree) -> int:
    """How many cells in a row, from `start` on, would fill the target with this formula. It stops at enough."""
    for count in range(_LEAST_COPIES):
        filled = _filled_from(book, _below(start, count * step), target)
        if filled is None or _meaning(filled) != _meaning(expected):
            return count
    return _LEAST_COPIES


def _expected(book: Book, cell: Cell, above: Cell, below: Cell) -> tuple[Cell, Tree, bool] | None:
    """The neighbour whose pattern a cell should follow, what that would give it, and whether it lies on both sides."""
    for source in (above, below):
        expected = _filled_from(book, source, cell)
        if expected is None or _meaning(expected) == _meaning(book.tree(source)):  # it names no cell of its row
            continue
        counts = _copies(book, above, -1, cell, expected), _copies(book, below, 1, cell, expected)
        if sum(counts) >= _LEAST_COPIES:
            return source, expected, all(counts)
    return None


def _reads_own_column(tree: Tree, cell: Cell) -> bool:
    return any(area.sheet == cell.sheet and area.left <= cell.column <= area.right for area in tree.areas())


def _has_its_readings(book: Book, tree: Tree) -> bool:
    """Whether each area of a formula holds a number, so that the formula could stand there."""
    return all(
        any(used in book.formulas or isinstance(book.values[used], float) for used in book.filled(area))
        for area in tree.areas()
    )


def _quoted(book: Book, cell: Cell) -> str:
    formula = book.formulas[cell]
    return f"={formula.text[:_LONGEST_QUOTE]} in {formula.origin.address}"


def _is_number(book: Book, cell: Cell) -> bool:
    return cell not in book.formulas and isinstance(book.values.get(cell), float)


def _pasted_values(book: Book, constants: list[Cell]) -> Iterator[tuple[list[Cell], str]]:
    by_column: dict[tuple[str, int], list[tuple[Cell, Cell]]] = {}
    columns = {(cell.sheet, cell.column) for cell in book.formulas}
    for cell in constants:
        if (cell.sheet, cell.column) not in columns or not _is_number(book, cell):
            continue
        reach = range(1, _LONGEST_PASTE + 2)
        up, down = (
            next((n for n in reach if not _is_number(book, _below(cell, n * way))), reach.stop) for way in (-1, 1)
        )
        found = _expected(book, cell, _below(cell, -up), _below(cell, down)) if up + down <= reach[-1] else None
        if found is None:
            continue
        source, expected, is_inside = found
        # At an end, a number may start a recurrence, or be a constant that stands over or under the column.
        reads_its_row = any(area.top == cell.row == area.bottom for area in expected.areas())
        is_apart = _reads_own_column(expected, cell) or up + down > 2 or not reads_its_row
        if (is_inside or not is_apart) and _has_its_readings(book, expected):
            by_column.setdefault((cell.sheet, cell.column), []).append((cell, source))
    for pairs in by_column.values():
        cells = [cell for cell, _ in pairs]
        yield (
            cells,
            f"{named(cells)}: a number stands in a column of formulas such as {_quoted(book, pairs[0][1])}. If it was "
            "pasted over its formula, the errors of that row's readings do not reach it. Fill the formula in again.",
        )


def _odd_formulas(book: Book, formulas: list[Cell]) -> Iterator[tuple[list[Cell], str]]:
    by_column: dict[tuple[str, int], list[tuple[Cell, Cell]]] = {}
    for cell in formulas:
        tree = book.tree(cell)
        above, below = _below(cell, -1), _below(cell, 1)
        neighbours = (_filled_from(book, other, cell) for other in (above, below))
        if any(other is not None and _meaning(other) == _meaning(tree) for other in neighbours):
            continue
        if (found := _expected(book, cell, above, below)) is None:
            continue
        source, expected, is_inside = found
        is_total = _reads_own_column(tree, cell) and not _reads_own_column(expected, cell)
        # At an end, only a near copy counts: a total or a first step is meant to differ.
        is_near_copy = _shape(tree) == _shape(expected) and not _reads_own_column(expected, cell)
        has_other_side = (below if source == above else above) in book.formulas and not is_inside
        if not is_total and (is_inside or (is_near_copy and not has_other_side)) and _has_its_readings(book, expected):
            by_column.setdefault((cell.sheet, cell.column), []).append((cell, source))
    for pairs in by_column.values():
        cells = [cell for cell, _ in pairs]
        odd, usual = pairs[0]
        yield (
            cells,
            f"{named(cells)}: the formula breaks its column's pattern. It is {_quoted(book, odd)}, among copies of "
            f"{_quoted(book, usual)}. It is calculated as it stands; check that this is meant.",
        )
