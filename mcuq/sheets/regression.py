"""Straight lines and LINEST, by unweighted least squares, as a spreadsheet fits them.

A line leaves a "residuals" term among the tape's checks. Where the study takes its scatter in, each y gets a "draw" of
the "excess" of those residuals over what the stated errors explain. The `detail` of both starts with the residual
degrees of freedom.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from mcuq.sheets.library import function
from mcuq.sheets.mathematics import complete, dot, only_numbers
from mcuq.sheets.points import Points
from mcuq.sheets.statistics import deviations, mean, takes_scatter
from mcuq.sheets.terms import DIV0, NA, REF, FaultError, Number, UnsupportedError, apply, exact, nominal, total
from mcuq.sheets.values import Grid, Scalar, as_number, as_truth, attempt

if TYPE_CHECKING:
    from mcuq.sheets.evaluation import Evaluation

_COLLINEAR = 1e-24  # of a column's sum of squares: less than this is left of it by rounding alone
_ROUNDING = 1e-24  # of Σ y²: a smaller sum of squared residuals is that of the arithmetic
_OMITTED = Grid([None])
Column = Sequence[Number]


class _Regression:
    """y on some columns, which the modified Gram-Schmidt process makes orthogonal: X = Q R, with 1 on R's diagonal."""

    def __init__(self, columns: Sequence[Column], y: Column, has_constant: bool = True) -> None:
        self.columns = columns
        self.y = y
        self.has_constant = has_constant
        self.dof = len(y) - len(columns) - has_constant
        self._q: list[Column] = []
        self._squares: list[Number] = []  # of each column of Q
        self._r: list[list[Number]] = []  # the part of each column of R above the diagonal
        for column in columns:
            weights, rest = self._project(column)
            square = dot(rest, rest)
            if nominal(square) <= _COLLINEAR * sum(nominal(x) ** 2 for x in column):
                if len(columns) == 1:
                    raise FaultError(DIV0)
                raise UnsupportedError("fits columns of which one is a combination of the others")
            self._q.append(rest)
            self._squares.append(square)
            self._r.append(weights)
        self._weights, self.residuals = self._project(y)

    def _project(self, column: Column) -> tuple[list[Number], Column]:
        """The multiple of each column of Q that is in this one, and what is left."""
        rest = deviations(column) if self.has_constant else column
        weights = []
        for q, square in zip(self._q, self._squares, strict=True):
            weights.append(dot(q, rest) / square)
            rest = [x - weights[-1] * along for x, along in zip(rest, q, strict=True)]
        return weights, rest

    @cached_property
    def slopes(self) -> list[Number]:
        """R b = the weights of y, solved from the last row up."""
        slopes = list(self._weights)
        for j in reversed(range(len(slopes))):
            for i in range(j):
                slopes[i] = slopes[i] - self._r[j][i] * slopes[j]
        return slopes

    @cached_property
    def intercept(self) -> Number:
        return mean(self.y) - dot(self.slopes, [mean(x) for x in self.columns]) if self.has_constant else 0.0

    def at(self, point: Column) -> Number:
        return self.intercept + dot(self.slopes, point)

    @cached_property
    def unexplained(self) -> Number:
        return dot(self.residuals, self.residuals)

    @cached_property
    def explained(self) -> Number:
        return total(w * w * square for w, square in zip(self._weights, self._squares, strict=True))

    def standard_error(self, combination: Column, of_mean: float = 0.0) -> Number:
        """Of Σ c b, and `of_mean` more: s √(cᵀ (XᵀX)⁻¹ c), which is s √(Σ z² / |q|²) for Rᵀ z = c."""
        z: list[Number] = []
        for c, above in zip(combination, self._r, strict=True):
            z.append(c - dot(above, z))
        factor = of_mean + total(x * x / square for x, square in zip(z, self._squares, strict=True))
        return apply("sqrt", factor * self.unexplained / float(self.dof))


def _for_coefficients(evaluation: "Evaluation", fit: _Regression) -> _Regression:
    """The fit whose coefficients count: the same one, or one of points that have their scatter as an error."""
    tape = evaluation.tape
    points = Points(fit.y, evaluation.call.areas())
    is_wanted = takes_scatter(evaluation, "line", points)
    if fit.dof < 1 or not nominal(fit.unexplained) > _ROUNDING * sum(nominal(y) ** 2 for y in fit.y):
        return fit
    detail = (fit.dof, points.readings)
    if not is_wanted:
        tape.check("residuals", fit.residuals, detail)
        return fit
    excess = tape.term("excess", fit.residuals, 0.0, detail, site=(detail, *fit.residuals))
    evaluation.calculation.points.setdefault(excess, points)
    draws = [tape.term("draw", (excess,), 0.0, detail=point, site=excess) for point in range(len(fit.y))]
    return _Regression(fit.columns, [y + draw for y, draw in zip(fit.y, draws, strict=True)], fit.has_constant)


def _pairs(first: Grid, second: Grid) -> tuple[Column, Column]:
    """The places at which either has no number are left out."""
    if len(first.entries) != len(second.entries):
        raise FaultError(NA)
    pairs = complete(first, second)
    return [a for a, _ in pairs], [b for _, b in pairs]


def _line(known_y: Grid, known_x: Grid) -> _Regression:
    y, x = _pairs(known_y, known_x)
    return _Regression([x], y)


function("SLOPE", "@gg")(lambda evaluation, y, x: _for_coefficients(evaluation, _line(y, x)).slopes[0])
function("INTERCEPT", "@gg")(lambda evaluation, y, x: _for_coefficients(evaluation, _line(y, x)).intercept)
function("FORECAST FORECAST.LINEAR", "@ngg")(
    lambda evaluation, at, y, x: _for_coefficients(evaluation, _line(y, x)).at([at])
)


@function("STEYX", "gg")
def _residual_deviation(known_y: Grid, known_x: Grid) -> Number:
    fit = _line(known_y, known_x)
    return apply("sqrt", fit.unexplained / float(fit.dof))


@function("CORREL PEARSON", "gg")
def _correlation(first: Grid, second: Grid) -> Number:
    a, b = map(deviations, _pairs(first, second))
    return dot(a, b) / (apply("sqrt", dot(a, a)) * apply("sqrt", dot(b, b)))


def _covariance(first: Grid, second: Grid, lost_dof: int) -> Number:
    a, b = map(deviations, _pairs(first, second))
    return dot(a, b) / float(len(a) - lost_dof)


function("RSQ", "gg")(lambda y, x: apply("square", _correlation(y, x)))
function("COVAR COVARIANCE.P", "gg")(lambda a, b: _covariance(a, b, 0))
function("COVARIANCE.S", "gg")(lambda a, b: _covariance(a, b, 1))
function("SUMXMY2", "gg")(lambda a, b: total(apply("square", x - y) for x, y in zip(*_pairs(a, b), strict=True)))


def _flag(value: Scalar, default: bool) -> bool:
    return default if value is None else bool(exact(as_number(as_truth(value)), "an option of a fit"))


def _variables(x: Grid, y: Grid, is_single: bool) -> list[Column]:
    """One variable has any shape. Several are columns beside a column of y, or rows beside a row."""
    lines = [x.entries] if is_single else x.columns if y.width == 1 else x.rows
    return [only_numbers(line) for line in lines]


def _counted(y: Grid) -> Grid:
    """The x that stands in for one that is left out."""
    return Grid([float(number) for number in range(1, len(y.entries) + 1)], y.width)


def _regression(y: Grid, x: Grid, constant: Scalar) -> _Regression:
    x = _counted(y) if x == _OMITTED else x
    columns = _variables(x, y, x.shape == y.shape)
    if len(columns[0]) != len(y.entries):
        raise FaultError(REF)
    return _Regression(columns, only_numbers(y.entries), _flag(constant, True))


@function("LINEST", "@ggvv")
def _linest(
    evaluation: "Evaluation", y: Grid, x: Grid = _OMITTED, constant: Scalar = None, statistics: Scalar = None
) -> Grid:
    """The slopes come last variable first, and then the intercept."""
    fit = _regression(y, x, constant)
    taken = _for_coefficients(evaluation, fit)
    rows: list[list[Scalar]] = [[*reversed(taken.slopes), taken.intercept]]
    if not _flag(statistics, False):
        return Grid.of_rows(rows)
    count = len(fit.columns)
    errors = [attempt(fit.standard_error, [float(i == j) for i in range(count)]) for j in reversed(range(count))]
    centre = [mean(column) for column in fit.columns]
    errors.append(attempt(fit.standard_error, centre, 1 / len(fit.y)) if fit.has_constant else NA)
    variance = fit.unexplained / float(fit.dof) if fit.dof else math.nan
    r_squared = attempt(lambda: fit.explained / (fit.explained + fit.unexplained))
    f_ratio = attempt(lambda: fit.explained / float(count) / variance)
    pairs = [[r_squared, attempt(apply, "sqrt", variance)], [f_ratio, float(fit.dof)], [fit.explained, fit.unexplained]]
    return Grid.of_rows([*rows, errors, *([*pair, *[NA] * (count - 1)] for pair in pairs)])


@function("TREND", "@gggv")
def _trend(
    evaluation: "Evaluation", y: Grid, x: Grid = _OMITTED, new_x: Grid = _OMITTED, constant: Scalar = None
) -> Grid:
    fit = _for_coefficients(evaluation, _regression(y, x, constant))
    if new_x == _OMITTED:
        return Grid([fit.at(point) for point in zip(*fit.columns, strict=True)], y.width)
    is_single = len(fit.columns) == 1
    variables = _variables(new_x, y, is_single)
    if len(variables) != len(fit.columns):
        raise FaultError(REF)
    values = [fit.at(point) for point in zip(*variables, strict=True)]
    return Grid(values, new_x.width if is_single else 1 if y.width == 1 else len(values))
