"""Numbers that an input reaches. A formula is calculated on them as on floats, and each step is kept as a term.

The terms are single numbers. `batches` gathers those of copies of one formula, so that each becomes one step of the
graph over many rows.
"""

import math
import operator
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mcuq.graph.elementwise import Function
from mcuq.graph.node import Operation
from mcuq.sheets.operations import OPERATIONS
from mcuq.sheets.places import Cell
from mcuq.sheets.trees import Fault

DIV0, VALUE, NUM, NA, REF = map(Fault, ("#DIV/0!", "#VALUE!", "#NUM!", "#N/A", "#REF!"))
TESTS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_LOGICAL = {*TESTS, "failed"}
# The commonest steps, which Python takes ten times as fast as NumPy does for single numbers, and rounds alike.
_ARITHMETIC = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv}
_REDUCTIONS = {"sum": math.fsum, "least": min, "greatest": max, "median": np.median}


class FaultError(Exception):
    """A step gives an error value, which becomes the value of the operator or function that it is part of."""

    def __init__(self, fault: Fault) -> None:
        self.fault = fault


class UnsupportedError(Exception):
    """A formula cannot be calculated. Says why, in words that follow "it"."""


@dataclass(eq=False, slots=True)
class Term:
    """One step. `value` is what it gives for the workbook as saved, and NaN for an error value.

    `name` is an elementwise function of the graph, one of `operations`, a reduction, or one of these:
    "input", a row of the input in `detail`; "error", the same less its reading; "cell", the finished value of a cell;
    and "mean", "type_a", "residuals", "excess" and "draw", which `statistics` and `regression` describe.
    """

    tape: "Tape"
    number: int  # it comes after those of its arguments
    name: str
    args: tuple["Number", ...]
    value: float
    cell: Cell  # whose formula first took this step
    site: int  # the same for this step of every copy of the formula
    detail: Any = None
    is_logical: bool = False  # TRUE or FALSE, as 1 or 0
    may_be_text: bool = False  # it fails in the trials in which some cell before it turns to text

    # fmt: off
    def __add__(self, other: "Number") -> "Number": return apply("add", self, other)
    def __radd__(self, other: "Number") -> "Number": return apply("add", other, self)
    def __sub__(self, other: "Number") -> "Number": return apply("subtract", self, other)
    def __rsub__(self, other: "Number") -> "Number": return apply("subtract", other, self)
    def __mul__(self, other: "Number") -> "Number": return apply("multiply", self, other)
    def __rmul__(self, other: "Number") -> "Number": return apply("multiply", other, self)
    def __truediv__(self, other: "Number") -> "Number": return apply("divide", self, other)
    def __rtruediv__(self, other: "Number") -> "Number": return apply("divide", other, self)
    def __neg__(self) -> "Number": return apply("negative", self)
    # fmt: on

    def __bool__(self) -> bool:
        raise TypeError("a term has no single truth value")


Number = float | Term


class Tape:
    """Makes the terms of one workbook. `cell` and `place` say which step of which formula is being calculated."""

    def __init__(self) -> None:
        self.cell = Cell("", 0, 0)
        self.place: Hashable = None
        self.checks: list[Term] = []  # means and lines whose scatter is to be compared with the stated errors
        self.guards: dict[Cell, dict[Number, None]] = {}  # see `hold`
        self._known: dict[Hashable, Term] = {}
        self._sites: dict[Hashable, int] = {}

    def __len__(self) -> int:
        return len(self._known)

    def term(
        self, name: str, args: Sequence[Number], value: float, detail: Hashable = None, site: Hashable = None
    ) -> Term:
        """The term of a step, which is the same one wherever that step is repeated."""
        key = (name, detail, *args)
        term = self._known.get(key)
        if term is None:
            terms = [arg for arg in args if isinstance(arg, Term)]
            if site is None:
                site = (self.place, name, frozenset([arg.site for arg in terms]))
            number = self._sites.setdefault(site, len(self._sites))
            term = Term(self, len(self._known), name, tuple(args), value, self.cell, number, detail, name in _LOGICAL)
            term.may_be_text = True in [arg.may_be_text for arg in terms]
            self._known[key] = term
        return term

    def check(self, name: str, args: Sequence[Number], detail: Hashable = None) -> None:
        count = len(self)
        term = self.term(name, args, 0.0, detail)
        if len(self) > count:
            self.checks.append(term)

    def hold(self, test: Term) -> None:
        """The formula goes on as if this test always came out as saved.

        Its guard is 0 in the trials in which it does, and NaN in the others. Guards are added to the results that rest
        on the cell, and not to the cell, where an IFERROR or a COUNT could take them for the workbook's own errors.
        """
        branches = (0.0, math.nan) if test.value else (math.nan, 0.0)
        guard = apply("where", test, *branches, detail=("guard", bool(test.value)))
        self.guards.setdefault(self.cell, {})[guard] = None


def nominal(number: Number) -> float:
    return number.value if isinstance(number, Term) else number


def tape_of(args: Iterable[Number]) -> Tape | None:
    for arg in args:
        if isinstance(arg, Term):
            return arg.tape
    return None


@cache
def operation(name: str) -> Operation:
    return OPERATIONS.get(name) or Function(name)


def apply(name: str, *args: Number, detail: Hashable = None) -> Number:
    """An elementwise function by its name in the graph: a float if the arguments all are, or else a term."""
    values = [arg.value if isinstance(arg, Term) else arg for arg in args]
    if name == "divide" and values[1] == 0:
        if not isinstance(args[1], Term):
            raise FaultError(DIV0)
        value = math.nan
    elif name in _ARITHMETIC:
        value = _ARITHMETIC[name](*values)
    else:
        value = float(operation(name).evaluate(*map(np.float64, values)))  # type: ignore[arg-type]
    if not math.isfinite(value) or (name not in ("where", "failed") and math.isnan(sum(values))):
        value = math.nan
    if (tape := tape_of(args)) is not None:
        return tape.term(name, args, value, detail)
    if math.isnan(value):
        raise FaultError(NUM)
    return value


def reduce(name: str, args: Sequence[Number]) -> Number:
    """The "sum", "least", "greatest" or "median" of some numbers. Of none, it is 0."""
    if len(args) < 2:
        return args[0] if args else 0.0
    values = [nominal(arg) for arg in args]
    value = math.nan if any(map(math.isnan, values)) else float(_REDUCTIONS[name](values))  # type: ignore[operator]
    tape = tape_of(args)
    return value if tape is None else tape.term(name, args, value)


def total(args: Iterable[Number]) -> Number:
    return reduce("sum", list(args))


def where(test: Number, if_true: Number, if_false: Number) -> Number:
    if isinstance(test, Term):
        return apply("where", test, if_true, if_false)
    return if_true if test else if_false


def exact(number: Number, what: str) -> float:
    """A number that no input may reach. `what` it is goes into the refusal."""
    if isinstance(number, Term):
        raise UnsupportedError(f"has an input behind {what}, which must be a constant")
    return number


def ancestors(terms: Iterable[Number]) -> list[Term]:
    """These terms and all that they need, each after its arguments."""
    found = {term for term in terms if isinstance(term, Term)}
    stack = list(found)
    while stack:
        for arg in stack.pop().args:
            if isinstance(arg, Term) and arg not in found:
                found.add(arg)
                stack.append(arg)
    return sorted(found, key=lambda term: term.number)
