"""Means, spreads, counts and distributions.

A mean leaves a "mean" term among the tape's checks, whose arguments are its readings. Where the study takes their
scatter in, the mean is a "type_a" term of them.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mcuq.sheets.library import FUNCTIONS, function
from mcuq.sheets.mathematics import whole
from mcuq.sheets.places import Area
from mcuq.sheets.points import Points
from mcuq.sheets.terms import (
    NUM,
    VALUE,
    FaultError,
    Number,
    Term,
    UnsupportedError,
    apply,
    exact,
    nominal,
    reduce,
    total,
)
from mcuq.sheets.values import NUMBER, Grid, Scalar, Value, as_number, as_truth, attempt, kind_of, numbers_among

if TYPE_CHECKING:
    from mcuq.sheets.evaluation import Evaluation

_SUBTOTALS = ("AVERAGE", "COUNT", "COUNTA", "MAX", "MIN", "PRODUCT", "STDEV", "STDEVP", "SUM", "VAR", "VARP")
_VISIBLE_ONLY = 100  # added to the number of a subtotal


def takes_scatter(evaluation: "Evaluation", kind: str, points: Points) -> bool:
    """Whether the study asks for the scatter of a "mean" or a "line" of these points."""
    calculation = evaluation.calculation
    calculation.met.add((kind, points.key))
    wanted = calculation.marks.scatter
    return wanted is True or (kind, points.key) in wanted


def mean(numbers: Sequence[Number]) -> Number:
    return total(numbers) / float(len(numbers))


def deviations(numbers: Sequence[Number]) -> list[Number]:
    centre = mean(numbers)
    return [x - centre for x in numbers]


@function("AVERAGE", "@N")
def average(evaluation: "Evaluation", numbers: Sequence[Number]) -> Number:
    value = mean(numbers)
    if len(numbers) < 2 or math.isnan(nominal(value)):
        return value
    points = Points(numbers, evaluation.call.areas())
    if not takes_scatter(evaluation, "mean", points):
        evaluation.tape.check("mean", numbers, points.key)
        return value
    calculation = evaluation.calculation
    if points.key not in calculation.means:
        term = calculation.means[points.key] = evaluation.tape.term("type_a", numbers, nominal(value), points.key)
        calculation.points[term] = points
    return calculation.means[points.key]


@function("DEVSQ", "N")
def _squared_deviations(numbers: Sequence[Number]) -> Number:
    return total(x * x for x in deviations(numbers))


def _variance(lost_dof: int, numbers: Sequence[Number]) -> Number:
    return _squared_deviations(numbers) / float(len(numbers) - lost_dof)


function("VAR VAR.S", "N")(partial(_variance, 1))
function("VARP VAR.P", "N")(partial(_variance, 0))
function("STDEV STDEV.S", "N")(lambda numbers: apply("sqrt", _variance(1, numbers)))
function("STDEVP STDEV.P", "N")(lambda numbers: apply("sqrt", _variance(0, numbers)))
function("AVEDEV", "N")(lambda numbers: mean([apply("absolute", x) for x in deviations(numbers)]))
function("GEOMEAN", "N")(lambda numbers: apply("exp", mean([apply("log", x) for x in numbers])))
function("HARMEAN", "N")(lambda numbers: 1.0 / mean([1.0 / x for x in numbers]))
function("MIN", "N")(partial(reduce, "least"))
function("MAX", "N")(partial(reduce, "greatest"))
function("MEDIAN", "N")(lambda numbers: reduce("median", numbers) if numbers else NUM)


@function("COUNT", "@r*")
def _count(evaluation: "Evaluation", *args: Value) -> Number:
    """A cell that an input can make fail, or turn to text, counts in the trials in which it is a number."""
    entries: list[Scalar] = []
    for arg in args:
        entries += evaluation.entries(arg) if isinstance(arg, Area | Grid) else [attempt(as_number, arg)]
    numbers = [entry for entry in entries if kind_of(entry) == NUMBER]
    doubtful = [x for x in numbers if isinstance(x, Term) and (x.may_be_text or math.isnan(x.value))]
    return float(len(numbers)) - total(as_number(apply("failed", x)) for x in doubtful)


@function("COUNTA", "@r*")
def _count_filled(evaluation: "Evaluation", *args: Value) -> float:
    areas = [arg for arg in args if isinstance(arg, Area)]
    others = [evaluation.grid(arg) for arg in args if not isinstance(arg, Area)]
    return float(sum(len(evaluation.book.filled(area)) for area in areas) + sum(len(g.entries) for g in others))


@function("SUBTOTAL", "@nr*")
def _subtotal(evaluation: "Evaluation", code: Number, *areas: Value) -> Value:
    """It passes over other subtotals, and over the rows that a filter hides."""
    book = evaluation.book
    only_visible, number = divmod(whole(code, "the kind of a subtotal"), _VISIBLE_ONLY)
    if only_visible not in (0, 1) or not 1 <= number <= len(_SUBTOTALS) or not all(isinstance(a, Area) for a in areas):
        raise FaultError(VALUE)
    cells = [cell for area in areas if isinstance(area, Area) for cell in book.filled(area)]
    visible = [cell for cell in cells if (cell.sheet, cell.row) not in book.hidden_rows]
    if len(visible) < len(cells) and not only_visible:
        raise UnsupportedError("takes a subtotal over hidden rows, which count unless a filter hid them")
    kept = [
        cell for cell in visible if cell not in book.formulas or "SUBTOTAL(" not in book.formulas[cell].text.upper()
    ]
    entries = [evaluation.single(Area.of(cell)) for cell in kept]
    chosen = FUNCTIONS[_SUBTOTALS[number - 1]]
    first = [evaluation] if chosen.takes_evaluation else []
    return chosen.call(*first, numbers_among(entries) if chosen.kinds == "N" else Grid(entries))


def _sorted(grid: Grid) -> list[float]:
    return sorted(exact(x, "the numbers of a rank or a percentile") for x in numbers_among(grid.entries))


def _ranked(sign: int, grid: Grid, rank: Number) -> float:
    numbers = _sorted(grid)[::sign]
    place = whole(rank, "a rank")
    if not 1 <= place <= len(numbers):
        raise FaultError(NUM)
    return numbers[place - 1]


@function("PERCENTILE PERCENTILE.INC", "gn")
def _percentile(grid: Grid, fraction: Number) -> float:
    numbers = _sorted(grid)
    if not numbers or not 0 <= exact(fraction, "a percentile") <= 1:
        raise FaultError(NUM)
    return float(np.quantile(numbers, nominal(fraction)))


function("SMALL", "gn")(partial(_ranked, 1))
function("LARGE", "gn")(partial(_ranked, -1))
function("QUARTILE QUARTILE.INC", "gn")(lambda grid, quarter: _percentile(grid, whole(quarter, "a quartile") / 4))


def _special(name: str, *args: Number) -> float:
    """A function of scipy.special, of constants."""
    import scipy.special

    value = float(getattr(scipy.special, name)(*(exact(arg, "an argument of a distribution") for arg in args)))
    if not math.isfinite(value):
        raise FaultError(NUM)
    return value


def _dof(number: Number) -> float:
    """A spreadsheet drops the fraction of a number of degrees of freedom."""
    return float(whole(number, "the degrees of freedom"))


@function("TINV T.INV.2T", "nn")
def _two_tailed_t(probability: Number, dof: Number) -> float:
    if not 0 < nominal(probability) <= 1:
        raise FaultError(NUM)
    return -_special("stdtrit", _dof(dof), probability / 2.0)


@function("NORMDIST NORM.DIST", "nnnv")
def _normal(x: Number, centre: Number, spread: Number, is_cumulative: Scalar) -> Number:
    if nominal(spread) <= 0:
        raise FaultError(NUM)
    z = (x - centre) / spread
    if exact(as_number(as_truth(is_cumulative)), "the choice of a distribution function"):
        return apply("erfc", z / -math.sqrt(2)) / 2.0
    return apply("exp", z * z / -2.0) / (spread * math.sqrt(2 * math.pi))


_DISTRIBUTIONS: dict[str, Callable[..., Number]] = {
    "T.INV": lambda p, dof: _special("stdtrit", _dof(dof), p),
    "TDIST": lambda x, dof, tails: tails * _special("stdtr", _dof(dof), -x),
    "T.DIST.2T": lambda x, dof: 2 * _special("stdtr", _dof(dof), -x),
    "T.DIST.RT": lambda x, dof: _special("stdtr", _dof(dof), -x),
    "NORMSINV NORM.S.INV": lambda p: _special("ndtri", p),
    "NORMINV NORM.INV": lambda p, centre, spread: centre + spread * _special("ndtri", p),
    "NORMSDIST": lambda z: _normal(z, 0.0, 1.0, True),
    "NORM.S.DIST": lambda z, is_cumulative: _normal(z, 0.0, 1.0, is_cumulative),
    "CHIINV CHISQ.INV.RT": lambda p, dof: _special("chdtri", _dof(dof), p),
    "CHISQ.INV": lambda p, dof: _special("chdtri", _dof(dof), 1.0 - p),
    "CHIDIST CHISQ.DIST.RT": lambda x, dof: _special("chdtrc", _dof(dof), x),
    "CONFIDENCE CONFIDENCE.NORM": lambda p, s, n: s * -_special("ndtri", p / 2.0) / apply("sqrt", _dof(n)),
    "CONFIDENCE.T": lambda p, s, n: s * _two_tailed_t(p, _dof(n) - 1) / apply("sqrt", _dof(n)),
}
for _names, _call in _DISTRIBUTIONS.items():
    function(_names, "n" * _call.__code__.co_argcount)(_call)
