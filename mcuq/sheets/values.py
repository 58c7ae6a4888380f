"""What a formula can give, and how a spreadsheet turns one kind of value into another."""

import math
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mcuq.sheets.operations import SAME_NUMBER
from mcuq.sheets.places import Area
from mcuq.sheets.terms import DIV0, NA, NUM, TESTS, VALUE, FaultError, Number, Term, UnsupportedError, apply, nominal
from mcuq.sheets.trees import Fault

Scalar = float | str | bool | Fault | Term | None  # None is a blank

_NUMERIC_TEXT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)\s*")
COMPARISONS: dict[str, tuple[str, Callable[[Any, Any], bool]]] = {
    "=": ("equal", operator.eq),
    "<>": ("not_equal", operator.ne),
    "<": ("less", operator.lt),
    "<=": ("less_equal", operator.le),
    ">": ("greater", operator.gt),
    ">=": ("greater_equal", operator.ge),
}
NUMBER, TEXT, LOGICAL, OTHER = range(4)  # in the order in which values of different kinds compare


@dataclass(frozen=True)
class Grid:
    """An array of values, row by row."""

    entries: Sequence[Scalar]
    width: int = 1

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Scalar]]) -> "Grid":
        return cls([entry for row in rows for entry in row], len(rows[0]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.entries) // self.width, self.width

    @property
    def rows(self) -> list[Sequence[Scalar]]:
        return [self.entries[start : start + self.width] for start in range(0, len(self.entries), self.width)]

    @property
    def columns(self) -> list[Sequence[Scalar]]:
        return [self.entries[start :: self.width] for start in range(self.width)]

    def at(self, row: int, column: int) -> Scalar:
        """An entry, counted from 0. A single row or column is repeated, and beyond any other lies #N/A."""
        height, width = self.shape
        row = 0 if height == 1 else row
        column = 0 if width == 1 else column
        return self.entries[row * width + column] if row < height and column < width else NA


Value = Scalar | Grid | Area


def kind_of(value: Scalar) -> int:
    if isinstance(value, Term):
        return LOGICAL if value.is_logical else NUMBER
    if isinstance(value, bool):
        return LOGICAL
    if isinstance(value, float):
        return NUMBER
    return TEXT if isinstance(value, str) else OTHER


def unless_fault(value: Scalar) -> Scalar:
    if isinstance(value, Fault):
        raise FaultError(value)
    return value


def number_in(text: str) -> float | None:
    """The number that a text stands for in arithmetic, if it does."""
    match = _NUMERIC_TEXT.fullmatch(text)
    return None if match is None else float(match[1]) / (100 if match[2] else 1)


def as_number(value: Scalar) -> Number:
    """As an operand of arithmetic: a blank is 0, TRUE is 1, and a text must spell a number."""
    if isinstance(value, float):
        return value
    if isinstance(value, Term):
        return value * 1.0 if value.is_logical else value
    if isinstance(value, Fault):
        raise FaultError(value)
    number = number_in(value) if isinstance(value, str) else float(value or 0)
    if number is None:
        raise FaultError(VALUE)
    return number


def numbers_among(entries: Sequence[Scalar]) -> list[Number]:
    """As SUM reads a range: blanks, texts and logical values are passed over."""
    return [as_number(entry) for entry in entries if kind_of(unless_fault(entry)) == NUMBER]


def as_truth(value: Scalar) -> bool | Term:
    if isinstance(value, Term):
        return value if value.is_logical else compare("<>", value, 0.0)
    if isinstance(value, str):
        if value.upper() not in ("TRUE", "FALSE"):
            raise FaultError(VALUE)
        return value.upper() == "TRUE"
    return bool(unless_fault(value))


def as_text(value: Scalar) -> str:
    if isinstance(value, Term):
        raise UnsupportedError("makes text of a number that an input reaches")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return f"{value + 0.0:.15G}"
    return str(unless_fault(value) or "")


def hold_kind(value: Scalar) -> None:
    """For an answer that rests on a value's being a number: the trials in which it turns to text fail."""
    if isinstance(value, Term) and value.may_be_text:
        failed = apply("failed", value)
        assert isinstance(failed, Term)
        value.tape.hold(failed)


def compare(symbol: str, a: Scalar, b: Scalar) -> bool | Term:
    """A blank is the 0, "" or FALSE of the other side's kind. Texts are compared without regard to case."""
    name, holds = COMPARISONS[symbol]
    blanks: dict[int, Scalar] = {NUMBER: 0.0, TEXT: "", LOGICAL: False, OTHER: 0.0}
    a = blanks[kind_of(b)] if unless_fault(a) is None else a
    b = blanks[kind_of(a)] if unless_fault(b) is None else b
    if kind_of(a) != kind_of(b):
        hold_kind(a)
        hold_kind(b)
        return holds(kind_of(a), kind_of(b))
    if isinstance(a, str) and isinstance(b, str):
        return holds(a.casefold(), b.casefold())
    x, y = as_number(a), as_number(b)
    if isinstance(x, float) and isinstance(y, float):
        return holds(0, 0) if math.isclose(x, y, rel_tol=SAME_NUMBER) else holds(x, y)
    test = apply(name, x, y)
    assert isinstance(test, Term)
    return test


def _is_at_limit(test: Term) -> bool:
    """Whether a comparison within a test has equal sides as saved, so that the least error can turn it."""
    stack, seen = [test], {test}
    while stack:
        term = stack.pop()
        if term.name in TESTS:
            if math.isclose(nominal(term.args[0]), nominal(term.args[1]), rel_tol=SAME_NUMBER):
                return True
        elif term.name != "failed":
            new = {arg for arg in term.args if isinstance(arg, Term)} - seen
            seen |= new
            stack += new
    return False


def choose(test: bool | Term, if_true: Scalar, if_false: Scalar) -> Scalar:
    """One of two values. Where an input decides between a number and a text, a trial fails if it takes the other
    branch than the saved values do."""
    if not isinstance(test, Term):
        return if_true if test else if_false
    branches = [0.0 if branch is None else branch for branch in (if_true, if_false)]
    kinds = [kind_of(branch) for branch in branches]
    is_logical = LOGICAL in kinds and set(kinds) <= {LOGICAL, OTHER}
    usable = LOGICAL if is_logical else NUMBER
    taken = 0 if test.value else 1
    if kinds[taken] not in (usable, OTHER):
        if math.isnan(test.value):
            return NUM
        if _is_at_limit(test):
            raise UnsupportedError("gives a text or a logical value, by a test of an input that is just at its limit")
        test.tape.hold(test)
        return branches[taken]
    numbers = [as_number(branch) if kind == usable else math.nan for branch, kind in zip(branches, kinds, strict=True)]
    term = apply("where", test, *numbers, detail=tuple(kinds))
    assert isinstance(term, Term)
    term.is_logical = is_logical
    term.may_be_text |= not set(kinds) <= {usable, OTHER}
    return term


def attempt(function: Callable[..., Any], *args: Any) -> Any:
    """The function's value, or the error value that a spreadsheet gives in its place."""
    try:
        value = function(*args)
    except FaultError as error:
        return error.fault
    except ZeroDivisionError:
        return DIV0
    except OverflowError:
        return NUM
    return NUM if isinstance(value, float) and not math.isfinite(value) else value
