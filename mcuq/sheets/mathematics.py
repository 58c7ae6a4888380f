"""Operators, and the functions of arithmetic and trigonometry."""

import math
from collections.abc import Sequence
from functools import partial

from mcuq.sheets.library import function
from mcuq.sheets.points import marked_sum
from mcuq.sheets.terms import DIV0, NUM, VALUE, FaultError, Number, apply, exact, nominal, total
from mcuq.sheets.values import COMPARISONS, NUMBER, Grid, Scalar, as_number, compare, kind_of, unless_fault

_OF_ONE_NUMBER = {
    "negate": "negative",
    "ABS": "absolute",
    "SIGN": "sign",
    "LN": "log",
    "GAMMA": "gamma",
    "ERF ERF.PRECISE": "erf",
    "ERFC ERFC.PRECISE": "erfc",
    **{name.upper(): name for name in ("sqrt", "exp", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"A{name.upper()}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
_OF_TWO_NUMBERS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_ROUNDINGS = {"ROUND": "round nearest", "ROUNDUP": "round away", "ROUNDDOWN": "round towards", "TRUNC": "whole towards"}
_LARGEST_FACTORIAL = 170  # that a float holds


def whole(number: Number, what: str) -> int:
    """A count or a position, which a spreadsheet truncates."""
    return int(nominal(apply("whole towards", exact(number, what))))


def _of_one(name: str, x: Number) -> Number:
    return apply(name, x)


def _of_two(name: str, a: Number, b: Number) -> Number:
    return apply(name, a, b)


def _rounded(name: str, x: Number, digits: Number = 0.0) -> Number:
    places = whole(digits, "the number of digits")
    scale = 10.0 ** abs(places)  # a whole number, so that it is exact
    return apply(name, x * scale) / scale if places >= 0 else apply(name, x / scale) * scale


for _names, _name in _OF_ONE_NUMBER.items():
    function(_names, "n")(partial(_of_one, _name))
for _names, _name in _OF_TWO_NUMBERS.items():
    function(_names, "nn")(partial(_of_two, _name))
for _names, _name in _ROUNDINGS.items():
    function(_names, "nn")(partial(_rounded, _name))
for _names in COMPARISONS:
    function(_names, "vv")(partial(compare, _names))

function("%", "n")(lambda x: x / 100.0)
function("PI", "")(lambda: math.pi)
function("SQRTPI", "n")(lambda x: apply("sqrt", x * math.pi))
function("RADIANS", "n")(lambda x: x * (math.pi / 180))
function("DEGREES", "n")(lambda x: x * (180 / math.pi))
function("COT", "n")(lambda x: 1.0 / apply("tan", x))
function("SEC", "n")(lambda x: 1.0 / apply("cos", x))
function("CSC", "n")(lambda x: 1.0 / apply("sin", x))
function("COTH", "n")(lambda x: 1.0 / apply("tanh", x))
function("INT", "n")(lambda x: apply("whole down", x))
function("QUOTIENT", "nn")(lambda a, b: apply("whole towards", a / b))
function("MOD", "nn")(lambda a, b: a - b * apply("whole down", a / b, detail="MOD"))
function("SUM", "N")(marked_sum)
function("SUMSQ", "N")(lambda numbers: total(x * x for x in numbers))


@function("^ POWER", "nn")
def _power(base: Number, exponent: Number) -> Number:
    return apply("power", base, exponent)


@function("LOG", "nn")
def _log(x: Number, base: Number = 10.0) -> Number:
    return apply("log10", x) if base == 10 else apply("log", x) / apply("log", base)


@function("ATAN2", "nn")
def _atan2(x: Number, y: Number) -> Number:
    """A spreadsheet takes x first."""
    if x == 0 and y == 0:
        raise FaultError(DIV0)
    return apply("arctan2", y, x)


def _to_multiple(name: str, x: Number, step: Number) -> Number:
    if step == 0:
        return 0.0
    is_refused = nominal(x) * nominal(step) < 0 and (name == "round nearest" or nominal(x) > 0)
    if is_refused:
        raise FaultError(NUM)
    return apply(name, x / step) * step


def _to_multiple_of_size(name: str, x: Number, step: Number = 1.0) -> Number:
    return _to_multiple(name, x, apply("absolute", step))


function("MROUND", "nn")(partial(_to_multiple, "round nearest"))
function("FLOOR", "nn")(partial(_to_multiple, "round down"))
function("CEILING", "nn")(partial(_to_multiple, "round up"))
function("FLOOR.MATH FLOOR.PRECISE", "nn")(partial(_to_multiple_of_size, "round down"))
function("CEILING.MATH CEILING.PRECISE", "nn")(partial(_to_multiple_of_size, "round up"))


@function("FACT", "n")
def _factorial(x: Number) -> float:
    count = whole(x, "the argument of FACT")
    if not 0 <= count <= _LARGEST_FACTORIAL:
        raise FaultError(NUM)
    return float(math.factorial(count))


@function("PRODUCT", "N")
def product(numbers: Sequence[Number]) -> Number:
    return math.prod(numbers[1:], start=numbers[0]) if numbers else 0.0


@function("SUMPRODUCT", "g*")
def _sum_of_products(first: Grid, *others: Grid) -> Number:
    """An entry that is no number counts as 0."""
    if any(other.shape != first.shape for other in others):
        raise FaultError(VALUE)
    return total(product(factors) for factors in complete(first, *others))


def complete(*grids: Grid) -> list[list[Number]]:
    """The numbers at each place at which all these arrays have one."""
    places = ([unless_fault(entry) for entry in entries] for entries in zip(*(g.entries for g in grids), strict=True))
    return [[as_number(x) for x in entries] for entries in places if all(kind_of(x) == NUMBER for x in entries)]


def only_numbers(entries: Sequence[Scalar]) -> list[Number]:
    """As the functions of matrices read them, which allow no blank and no text."""
    if any(kind_of(unless_fault(entry)) != NUMBER for entry in entries):
        raise FaultError(VALUE)
    return [as_number(entry) for entry in entries]


def dot(a: Sequence[Number], b: Sequence[Number]) -> Number:
    return total(x * y for x, y in zip(a, b, strict=True))


@function("MMULT", "gg")
def _matrix_product(a: Grid, b: Grid) -> Grid:
    if a.shape[1] != b.shape[0]:
        raise FaultError(VALUE)
    columns = [only_numbers(column) for column in b.columns]
    return Grid.of_rows([[dot(row, column) for column in columns] for row in map(only_numbers, a.rows)])


@function("TRANSPOSE", "g")
def _transpose(grid: Grid) -> Grid:
    return Grid.of_rows(grid.columns)


@function("MINVERSE", "g")
def _inverse(matrix: Grid) -> Grid:
    """Gauss-Jordan elimination, with the pivots that suit the saved values."""
    size, width = matrix.shape
    if size != width:
        raise FaultError(VALUE)
    rows = [[*only_numbers(row), *(float(i == j) for j in range(size))] for i, row in enumerate(matrix.rows)]
    for k in range(size):
        best = max(range(k, size), key=lambda i: abs(nominal(rows[i][k])))
        rows[k], rows[best] = rows[best], rows[k]
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [
            pivot if i == k else [a - row[k] * b for a, b in zip(row, pivot, strict=True)] for i, row in enumerate(rows)
        ]
    return Grid.of_rows([row[size:] for row in rows])
