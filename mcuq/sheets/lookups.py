"""Look-ups, sums by a criterion, and functions that give references.

A look-up in a sorted table follows its key from trial to trial. OFFSET and INDIRECT are followed to the cells that they
name, so they hide no input; they are refused if an input decides which cells those are.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from mcuq.sheets.library import function
from mcuq.sheets.logic import all_of
from mcuq.sheets.mathematics import whole
from mcuq.sheets.parsing import parse
from mcuq.sheets.places import Area
from mcuq.sheets.points import marked_sum
from mcuq.sheets.statistics import average, mean
from mcuq.sheets.terms import (
    NA,
    REF,
    VALUE,
    FaultError,
    Number,
    Term,
    UnsupportedError,
    apply,
    exact,
    nominal,
    total,
    where,
)
from mcuq.sheets.trees import Fault, Tree
from mcuq.sheets.values import (
    NUMBER,
    OTHER,
    TEXT,
    Grid,
    Scalar,
    Value,
    as_number,
    as_truth,
    compare,
    kind_of,
    number_in,
    unless_fault,
)
from mcuq.tables.limits import COLUMNS, SHEET_ROWS

if TYPE_CHECKING:
    from mcuq.sheets.evaluation import Evaluation

_CRITERION = re.compile(r"(<=|>=|<>|<|>|=|)(.*)", re.DOTALL)
_WILDCARD = re.compile(r"~[*?~]|.", re.DOTALL)
_MOST_WILDCARDS = 4  # stars in one pattern, beyond which matching can take very long


def _is_like(pattern: str, text: str) -> bool:
    """With * for any characters, ? for one, and ~ before either to mean itself."""
    if pattern.count("*") > _MOST_WILDCARDS:
        raise UnsupportedError(f"has more than {_MOST_WILDCARDS} wildcards in a pattern")
    parts = ({"*": ".*", "?": "."}.get(part) or re.escape(part[-1]) for part in _WILDCARD.findall(pattern))
    return bool(re.fullmatch("".join(parts), text, re.IGNORECASE | re.DOTALL))


def _position(key: Scalar, keys: Sequence[Scalar], order: float) -> Number:
    """Counted from 1: of the first equal key, or for an `order` of 1 or -1, of the last that is not beyond the key."""
    alike = [(place, each) for place, each in enumerate(keys, 1) if kind_of(each) == kind_of(key) != OTHER]
    if not order:
        for place, each in alike:
            if isinstance(key, Term) or isinstance(each, Term):
                raise UnsupportedError("looks for an exact match among numbers that an input reaches")
            if _is_like(key, each) if isinstance(key, str) and isinstance(each, str) else compare("=", key, each):
                return float(place)
        raise FaultError(NA)
    within = "<=" if order > 0 else ">="
    plain = [each.value if isinstance(each, Term) else each for _, each in alike]
    if not all(compare(within, a, b) for a, b in pairwise(plain)):
        raise UnsupportedError("looks for the nearest key in a list that is not sorted")
    # In a sorted list, the steps from key to key that have been passed add up to the position.
    steps = [float(place - before) for (before, _), (place, _) in pairwise([(0, None), *alike])]
    position = total(step * as_number(compare(within, each, key)) for step, (_, each) in zip(steps, alike, strict=True))
    if isinstance(position, Term):
        return where(apply("greater", position, 0.0), position, math.nan)
    if not position:
        raise FaultError(NA)
    return position


def _entry(entries: Sequence[Scalar], position: Number) -> Scalar:
    """At a position counted from 1. Where an input decides it, a trial fails that finds no number there."""
    if not isinstance(position, Term):
        place = whole(position, "a position")
        return entries[place - 1] if 1 <= place <= len(entries) else REF
    if 1 <= position.value < len(entries) + 1 and kind_of(entries[int(position.value) - 1]) not in (NUMBER, OTHER):
        raise UnsupportedError("looks up a text by a key that an input reaches")
    chosen = apply("floor", position)
    numbers = [as_number(entry) if entry is None or kind_of(entry) == NUMBER else math.nan for entry in entries]
    found = total(where(apply("equal", chosen, float(place)), x, 0.0) for place, x in enumerate(numbers, 1))
    is_inside = apply("logical_and", apply("greater", chosen, 0.0), apply("less_equal", chosen, float(len(entries))))
    result = where(is_inside, found, math.nan)
    assert isinstance(result, Term)
    result.may_be_text |= any(kind_of(entry) == TEXT for entry in entries)
    return result


def _shape(value: Value) -> tuple[int, int]:
    if isinstance(value, Fault):
        raise FaultError(value)
    return value.shape if isinstance(value, Area | Grid) else (1, 1)


def _part(evaluation: "Evaluation", table: Value, row: int, column: int) -> Value:
    """A row, a column or a cell, counted from 1, with 0 for all. A range stays unread."""
    height, width = _shape(table)
    if not (0 <= row <= height and 0 <= column <= width):
        raise FaultError(REF)
    if isinstance(table, Area):
        if row:
            table = table._replace(top=table.top + row - 1, bottom=table.top + row - 1)
        return table._replace(left=table.left + column - 1, right=table.left + column - 1) if column else table
    rows = evaluation.grid(table).rows
    rows = [rows[row - 1]] if row else rows
    part = Grid.of_rows([[each[column - 1]] for each in rows] if column else rows)
    return part if len(part.entries) > 1 else part.entries[0]


def _along(evaluation: "Evaluation", line: Value, position: Number) -> Value:
    """An entry of a single row or column."""
    height, width = _shape(line)
    if min(height, width) > 1:
        raise FaultError(NA)
    if isinstance(position, Term):
        return _entry(evaluation.grid(line).entries, position)
    place = whole(position, "a position")
    return _part(evaluation, line, place, 1) if width == 1 else _part(evaluation, line, 1, place)


@function("INDEX", "@ann")
def _index(evaluation: "Evaluation", table: Value, row: Number, column: Number | None = None) -> Value:
    if column is None and min(_shape(table)) == 1:
        return _along(evaluation, table, row)
    column = 0.0 if column is None else column
    if (isinstance(row, Term) and column == 0) or (isinstance(column, Term) and row == 0):
        raise UnsupportedError("chooses a range by a number that an input reaches")
    if isinstance(column, Term):
        return _along(evaluation, _part(evaluation, table, whole(row, "both a row and a column"), 0), column)
    if isinstance(row, Term):
        return _along(evaluation, _part(evaluation, table, 0, whole(column, "a column")), row)
    return _part(evaluation, table, whole(row, "a row"), whole(column, "a column"))


@function("MATCH", "vgn")
def _match(key: Scalar, keys: Grid, order: Number = 1.0) -> Number:
    if min(keys.shape) > 1:
        raise FaultError(NA)
    return _position(key, keys.entries, exact(order, "the kind of a match"))


def _look_up(evaluation: "Evaluation", key: Scalar, keys: Value, results: Value, order: float) -> Value:
    found = _along(evaluation, results, _match(key, evaluation.grid(keys), order))
    return evaluation.single(found)


def _order(is_sorted: Scalar) -> float:
    return exact(as_number(as_truth(is_sorted)), "the kind of a match")


@function("VLOOKUP", "@vanv")
def _vlookup(evaluation: "Evaluation", key: Scalar, table: Value, column: Number, is_sorted: Scalar = True) -> Value:
    results = _part(evaluation, table, 0, whole(column, "the column of a look-up") or -1)
    return _look_up(evaluation, key, _part(evaluation, table, 0, 1), results, _order(is_sorted))


@function("HLOOKUP", "@vanv")
def _hlookup(evaluation: "Evaluation", key: Scalar, table: Value, row: Number, is_sorted: Scalar = True) -> Value:
    results = _part(evaluation, table, whole(row, "the row of a look-up") or -1, 0)
    return _look_up(evaluation, key, _part(evaluation, table, 1, 0), results, _order(is_sorted))


@function("LOOKUP", "@vaa")
def _lookup(evaluation: "Evaluation", key: Scalar, keys: Value, results: Value = None) -> Value:
    if results is not None:
        return _look_up(evaluation, key, keys, results, 1.0)
    height, width = _shape(keys)
    return (
        _hlookup(evaluation, key, keys, float(height))
        if width > height
        else _vlookup(evaluation, key, keys, float(width))
    )


@function("XLOOKUP", "@vaaen")
def _xlookup(
    evaluation: "Evaluation", key: Scalar, keys: Value, results: Value, missing: Scalar = None, mode: Number = 0.0
) -> Value:
    """An exact match, or for the mode -1 the next smaller key of a sorted list."""
    if mode not in (0, -1) or min(_shape(results)) > 1 or (isinstance(key, Term) and missing is not None):
        raise UnsupportedError("uses a form of XLOOKUP other than an exact match or the next smaller key")
    literal = re.sub(r"([*?~])", r"~\1", key) if isinstance(key, str) and not mode else key
    try:
        position = _match(literal, evaluation.grid(keys), -nominal(mode))
    except FaultError:
        return NA if missing is None else missing
    return _along(evaluation, results, position)


@function("CHOOSE", "@nl*")
def _choose(evaluation: "Evaluation", position: Number, *options: Tree) -> Value:
    as_array = evaluation.as_array
    if isinstance(position, Term):
        values = [evaluation.value(option, as_array) for option in options]
        if any(isinstance(value, Area | Grid) and value.shape != (1, 1) for value in values):
            raise UnsupportedError("chooses a range by a number that an input reaches")
        return _entry([evaluation.single(value) for value in values], position)
    place = whole(position, "a position")
    return evaluation.value(options[place - 1], as_array) if 1 <= place <= len(options) else VALUE


def _area(value: Value) -> Area:
    if not isinstance(value, Area):
        raise FaultError(value if isinstance(value, Fault) else VALUE)
    return value


@function(":", "rr")
def _between(first: Value, second: Value) -> Area:
    a, b = _area(first), _area(second)
    if a.sheet != b.sheet:
        raise FaultError(VALUE)
    return Area(a.sheet, min(a.top, b.top), min(a.left, b.left), max(a.bottom, b.bottom), max(a.right, b.right))


@function("OFFSET", "rnnvv")
def _offset(start: Value, down: Number, right: Number, height: Scalar = None, width: Scalar = None) -> Area:
    area = _area(start)
    what = "the place or the size of an OFFSET"
    top, left = area.top + whole(down, what), area.left + whole(right, what)
    rows = area.shape[0] if height is None else whole(as_number(height), what)
    columns = area.shape[1] if width is None else whole(as_number(width), what)
    moved = Area(area.sheet, top, left, top + rows - 1, left + columns - 1)
    if min(top, left, rows, columns) < 1 or moved.bottom > SHEET_ROWS or moved.right > COLUMNS:
        raise FaultError(REF)
    return moved


@function("INDIRECT", "@tv")
def _indirect(evaluation: "Evaluation", address: str, is_a1: Scalar = True) -> Area:
    if as_truth(is_a1) is not True:
        raise UnsupportedError("gives INDIRECT an address in the R1C1 style")
    tree = parse(address, lambda operand: evaluation.book.names.resolve(operand, evaluation.cell), is_typed=False)
    if tree.kind == "unsupported" and "another workbook" in tree.value:
        raise UnsupportedError(tree.value)
    if tree.kind != "reference":
        raise FaultError(REF)
    return tree.value.rectangle


@function("ANCHORARRAY", "@r")
def _spilled(evaluation: "Evaluation", first: Value) -> Area:
    """As A1# is saved: the cells that the array formula in A1 fills."""
    formula = evaluation.book.formulas.get(_area(first).first)
    if formula is None or formula.array is None:
        raise FaultError(REF)
    return formula.array


def _places(evaluation: "Evaluation", reference: Value, down: bool) -> Value:
    own = evaluation.book.formulas[evaluation.cell].array or Area.of(evaluation.cell)
    area = evaluation.used_part(own if reference is None else _area(reference))
    numbers = [float(n) for n in (range(area.top, area.bottom + 1) if down else range(area.left, area.right + 1))]
    return Grid(numbers, 1 if down else len(numbers)) if evaluation.as_array and len(numbers) > 1 else numbers[0]


function("ROW", "@r")(lambda evaluation, reference=None: _places(evaluation, reference, down=True))
function("COLUMN", "@r")(lambda evaluation, reference=None: _places(evaluation, reference, down=False))
function("ROWS", "a")(lambda table: float(_shape(table)[0]))
function("COLUMNS", "a")(lambda table: float(_shape(table)[1]))
function("SINGLE", "@r")(lambda evaluation, value: evaluation.single(value))
function("SHEETS:", "@r*")(
    lambda evaluation, *areas: Grid([x for a in areas for x in evaluation.entries(_area(a))] or [None])
)


def _meets(entry: Scalar, criterion: Scalar) -> bool | Term:
    """Whether an entry meets a criterion such as 3, ">=2" or "run*"."""
    symbol, wanted = "=", 0.0 if criterion is None else criterion
    if isinstance(criterion, str):
        match = _CRITERION.fullmatch(criterion)
        assert match is not None
        symbol, number = match[1] or "=", number_in(match[2])
        wanted = {"TRUE": True, "FALSE": False}.get(match[2].upper(), match[2]) if number is None else number
    if symbol in ("=", "<>"):
        if isinstance(wanted, str):
            is_equal = _is_like(wanted, entry) if isinstance(entry, str) else entry is None and not wanted
            return is_equal == (symbol == "=")
        if symbol == "=" and isinstance(entry, str):
            entry = number_in(entry)
    return compare(symbol, entry, wanted) if kind_of(entry) == kind_of(wanted) else symbol == "<>"


def _chosen(evaluation: "Evaluation", shape: tuple[int, int], pairs: Sequence[Value]) -> list[bool | Term]:
    """For ranges and their criteria in turn, whether each place meets them all."""
    grids = [evaluation.grid(tested) for tested in pairs[::2]]
    if len(pairs) % 2 or any(grid.shape != shape for grid in grids):
        raise FaultError(VALUE)
    if evaluation.as_array and any(_shape(criterion) != (1, 1) for criterion in pairs[1::2]):
        raise UnsupportedError("has an array of criteria")
    criteria = [unless_fault(evaluation.single(criterion)) for criterion in pairs[1::2]]
    places = zip(*(grid.entries for grid in grids), strict=True)
    return [all_of([_meets(*pair) for pair in zip(entries, criteria, strict=True)]) for entries in places]


@function("COUNTIF COUNTIFS", "@r*")
def _count_if(evaluation: "Evaluation", first: Value, *rest: Value) -> Number:
    return total(map(as_number, _chosen(evaluation, evaluation.grid(first).shape, [first, *rest])))


def _tested(evaluation: "Evaluation", summed: Value, pairs: Sequence[Value]) -> list[tuple[Number, Number]]:
    """The numbers that may count, each after its test."""
    grid = evaluation.grid(summed)
    places = zip(_chosen(evaluation, grid.shape, pairs), grid.entries, strict=True)
    kept = [(test, x) for test, x in places if test is not False and kind_of(unless_fault(x)) == NUMBER]
    return [(as_number(test), as_number(x)) for test, x in kept]


@function("SUMIFS", "@r*")
def _sum_ifs(evaluation: "Evaluation", summed: Value, first: Value, *rest: Value) -> Number:
    kept = _tested(evaluation, summed, [first, *rest])
    return marked_sum([where(test, x, 0.0) for test, x in kept])


@function("AVERAGEIFS", "@r*")
def _average_ifs(evaluation: "Evaluation", summed: Value, first: Value, *rest: Value) -> Number:
    """Where an input decides a test, the scatter is that of the numbers which pass as saved."""
    kept = _tested(evaluation, summed, [first, *rest])
    passed = [x for test, x in kept if nominal(test)]
    if not any(isinstance(test, Term) for test, _ in kept):
        return average(evaluation, passed)
    value = total(where(test, x, 0.0) for test, x in kept) / total(test for test, _ in kept)
    return value + (average(evaluation, passed) - mean(passed)) if len(passed) > 1 else value


def _beside(tested: Value, summed: Value) -> Value:
    """The range to sum has the shape of the one that is tested, whatever its own."""
    height, width = _shape(tested)
    return tested if summed is None else _offset(summed, 0.0, 0.0, float(height), float(width))


function("SUMIF", "@rrr")(lambda at, tested, test, summed=None: _sum_ifs(at, _beside(tested, summed), tested, test))
function("AVERAGEIF", "@rrr")(
    lambda at, tested, test, summed=None: _average_ifs(at, _beside(tested, summed), tested, test)
)
