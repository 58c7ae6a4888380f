"""Linear least squares in generated code, on columns that lie one after the other in scratch memory."""

from functools import cache

from mcuq.backends.compiled.frame import Rows, Stored
from mcuq.backends.compiled.routine import Routine, Source
from mcuq.backends.compiled.values import DOUBLES, INTEGER, POINTER, Value, fma, where

_MANY = 2  # the rows of a `Stored` whose length is known only when the code runs


def column_at(columns: Value, points: Value, number: Value | int) -> Stored:
    return Stored(columns.routine.address(columns, DOUBLES, points * number), _MANY)


def dot(a: Rows, b: Rows, points: Value) -> Value:
    routine = points.routine
    total = routine.variable(0)
    with routine.each(0, points) as point:
        total.value = fma(a.get(point), b.get(point), total.value)
    return total.value


def add_multiple(target: Stored, factor: Value, other: Rows, points: Value) -> None:
    with points.routine.each(0, points) as point:
        target.set(point, fma(factor, other.get(point), target.get(point)))


def work_rows(count: int) -> int:
    """The working memory that `solver` needs for so many coefficients."""
    return (count + 1) ** 2


@cache
def solver() -> Source:
    """The function (columns, points, count, work), which does as `fitting.linear_solvers.least_squares` does.

    The target follows the `count` columns, and all are overwritten. The first rows of `work` become the coefficients,
    and the next one the fall in the sum of squares.
    """
    routine = Routine("mcuq_least_squares", [POINTER, INTEGER, INTEGER, POINTER])
    columns, points, count, work = routine.parameters

    def upper(column: Value) -> Stored:
        """A column of R. They are stored from the last back, so that the target's comes first."""
        return column_at(work, count + 1, count - column)

    coefficients = upper(count)
    explained = routine.variable(0)
    with routine.each(0, count) as k:
        basis = column_at(columns, points, k)
        norm = dot(basis, basis, points)
        norm = where(norm == 0, 1, norm)
        with routine.each(k + 1, count + 1) as later:
            other = column_at(columns, points, later)
            along = dot(basis, other, points) / norm
            upper(later).set(k, along)
            with routine.when(k + 1 < count):
                add_multiple(other, -along, basis, points)
        explained.value += coefficients.get(k) * coefficients.get(k) * norm
    with routine.each(1, count) as from_end:  # back substitution
        k = count - from_end
        add_multiple(coefficients, -coefficients.get(k), upper(k), k)
    coefficients.set(count, explained.value)
    return routine.finish()
