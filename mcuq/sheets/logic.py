"""Tests and choices. A branch that a constant test does not take is not calculated, so nothing in it is refused."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mcuq.sheets.library import function
from mcuq.sheets.places import Area
from mcuq.sheets.terms import NA, VALUE, FaultError, Term, UnsupportedError, apply
from mcuq.sheets.trees import Fault, Tree
from mcuq.sheets.values import (
    LOGICAL,
    NUMBER,
    TEXT,
    Grid,
    Scalar,
    Value,
    as_number,
    as_truth,
    choose,
    hold_kind,
    kind_of,
    unless_fault,
)

if TYPE_CHECKING:
    from mcuq.sheets.evaluation import Evaluation

_FALSE = Tree("constant", False)

function("TRUE", "")(lambda: True)
function("FALSE", "")(lambda: False)
function("NA", "")(lambda: NA)
function("NOT", "v")(lambda x: choose(as_truth(x), False, True))
function("ISBLANK", "e")(lambda x: x is None)
function("N", "v")(lambda x: 0.0 if kind_of(x) == TEXT else as_number(x))


@function("IF", "@lll")
def _if(evaluation: "Evaluation", test: Tree, if_true: Tree, if_false: Tree = _FALSE) -> Value:
    as_array = evaluation.as_array
    condition = evaluation.operand(test, as_array)
    if not isinstance(condition, Term | Grid):
        return evaluation.value(if_true if as_truth(condition) else if_false, as_array)
    values = [evaluation.value(branch, as_array) for branch in (if_true, if_false)]
    if not as_array and any(isinstance(value, Area) and value.size > 1 for value in values):
        raise UnsupportedError("chooses a range by a test that an input reaches")
    branches = [evaluation.entered(value, as_array) for value in values]
    evaluation.begin_step()
    return evaluation.each(lambda holds, a, b: choose(as_truth(holds), a, b), [condition, *branches])


@function("IFS", "e*")
def _ifs(*args: Scalar) -> Scalar:
    if len(args) < 2:
        return NA
    test = as_truth(args[0])
    return args[1] if test is True else choose(test, args[1], _ifs(*args[2:]))


@function("ISERROR", "e")
def _is_error(value: Scalar) -> bool | Term:
    if not isinstance(value, Term):
        return isinstance(value, Fault)
    if value.may_be_text:
        raise UnsupportedError("tests for an error in a value that an input can turn to text")
    return as_truth(apply("failed", value))


@function("ISTEXT", "e")
def _is_text(value: Scalar) -> bool:
    hold_kind(value)
    return kind_of(value) == TEXT


@function("ISNUMBER", "e")
def _is_number(value: Scalar) -> Scalar:
    return choose(_is_error(value), False, kind_of(value) == NUMBER)


@function("IFERROR", "@ll")
def _if_error(evaluation: "Evaluation", tried: Tree, fallback: Tree) -> Value:
    as_array = evaluation.as_array
    value = evaluation.operand(tried, as_array)
    if not isinstance(value, Term | Grid | Fault):
        return value

    def either(entry: Scalar, other: Scalar) -> Scalar:
        if isinstance(entry, Term) and entry.may_be_text and kind_of(other) == TEXT and not math.isnan(entry.value):
            return entry  # a trial in which it is text fails either way
        return choose(_is_error(entry), other, entry)

    operands = [value, evaluation.operand(fallback, as_array)]
    evaluation.begin_step()
    return evaluation.each(either, operands)


@function("ISNA", "e")
def _is_not_available(value: Scalar) -> bool:
    if isinstance(value, Term):  # a trial knows that it has failed, but not with which error value
        raise UnsupportedError("tests for #N/A in a value that an input reaches, which only IFERROR and ISERROR can")
    return value == NA


function("IFNA", "ee")(lambda value, fallback: fallback if _is_not_available(value) else value)


def _truths(evaluation: "Evaluation", args: Sequence[Value]) -> list[bool | Term]:
    """Blanks and texts in a range are passed over."""
    entries: list[Scalar] = []
    for arg in args:
        if isinstance(arg, Area | Grid):
            entries += [each for each in evaluation.entries(arg) if kind_of(unless_fault(each)) in (NUMBER, LOGICAL)]
        else:
            entries.append(arg)
    if not entries:
        raise FaultError(VALUE)
    return [as_truth(entry) for entry in entries]


def _joined(name: str, truths: Sequence[bool | Term]) -> bool | Term:
    result = as_number(truths[0])
    for truth in truths[1:]:
        result = apply(name, result, as_number(truth))
    if not isinstance(result, Term):
        return bool(result)
    result = result.tape.term("multiply", (result, 1.0), result.value, detail="logical")
    result.is_logical = True
    return result


def all_of(truths: Sequence[bool | Term]) -> bool | Term:
    return _joined("logical_and", truths)


function("AND", "@r*")(lambda evaluation, *args: all_of(_truths(evaluation, args)))
function("OR", "@r*")(lambda evaluation, *args: _joined("logical_or", _truths(evaluation, args)))
