"""What a purchase does to one error: a new instrument, a factor on its size, or further readings."""

import math
from dataclasses import replace

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.amounts import Amounts
from mcuq.compiler.statement import Statement, interpret
from mcuq.expressions.quantity import Quantity
from mcuq.graph.index import Index
from mcuq.sources.shapes import Normal, Shape
from mcuq.sources.source import Estimate, Source
from mcuq.study.schema import ErrorSection

_KNOWN_DOF = 1e15  # stands for infinity in an estimate, whose chi-square draw needs a finite number


class MeanOf(Shape):
    """The standardised mean of `count` independent draws of a shape."""

    def __init__(self, shape: Shape, count: int) -> None:
        self.shape = shape
        self.count = count
        self.name = f"mean of {count} {shape.name}"

    def quantile(self, p: Array) -> Array:
        """That of the normal limit. Only a correlated source is drawn through its quantile in a simulated campaign."""
        return Normal().quantile(p)

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        draw = np.empty_like(out)
        out[...] = 0
        for _ in range(self.count):
            self.shape.fill(generator, draw)
            out += draw
        out /= math.sqrt(self.count)


def with_instrument(amounts: Amounts, old: Statement, u: float | str, dof: float | None) -> Statement:
    """The error as a study that states just this `u` and `dof` has it. The estimate of the input stays where it is."""
    section = amounts.section
    stated = ErrorSection.model_validate(
        {"u": u, "dof": dof, "unit": section.unit, "digit": section.digit, "full_scale": section.full_scale}
    )
    new = interpret(Amounts(amounts.context, amounts.data, amounts.reading, stated), on_input=False)
    index, (amount, _) = amounts.context.align(new.u.amount, old.u.amount)  # it is drawn for the rows of the old one
    return replace(new, u=replace(new.u, amount=Quantity(amount, index)), shift=old.shift)


def scaled(statement: Statement, factor: float) -> Statement:
    amount = statement.u.amount
    return _with_u(statement, amount.with_node(amount.node * factor))


def estimated_again(amounts: Amounts, statement: Statement, index: Index, ratios: Array) -> Statement:
    """An error whose standard deviation comes out as so many times the true one, in each row of the index."""
    index, (u, ratio) = amounts.context.align(statement.u.amount, amounts.constant(ratios, index))
    return _with_u(statement, Quantity(u * ratio, index))


def averaged(statement: Statement, further: int) -> Statement:
    """The mean of one reading and so many more, which has 1/√n of its uncertainty (JCGM 100, 4.2.3).

    The degrees of freedom belong to the stated u, which more readings do not estimate anew.
    """
    count = 1 + further
    shape = statement.shape if isinstance(statement.shape, Normal) else MeanOf(statement.shape, count)
    return replace(scaled(statement, count**-0.5), shape=shape)


def with_more_readings(amounts: Amounts, statement: Statement, further: int) -> Statement:
    """A Type A error whose readings are joined by further ones of the same s.

    Autocorrelated readings go on at the same rate, so that each further one is worth as little as those made.
    """
    dof, readings = statement.dof, statement.readings
    assert dof is not None
    assert readings is not None
    present = readings.nominal
    index, (u, factor) = amounts.context.align(
        statement.u.amount, amounts.constant(np.sqrt(present / (present + further)), readings.index)
    )
    gained = further * ((dof.nominal + 1) / present)
    statement = _with_u(statement, Quantity(u * factor, index))
    return replace(
        statement,
        dof=amounts.constant(dof.nominal + gained, dof.index),
        readings=amounts.constant(present + further, readings.index),
    )


def with_measured_deviation(amounts: Amounts, statement: Statement, u: Quantity, source: Source) -> Statement:
    """An error that is estimated from planned runs, with the s of the runs made, whose `u` and `source` are given.

    Planned runs copy the readings of those made. Copies add degrees of freedom but no scatter, so their own s is too
    small: by √((n - 1) / n) for many copies of n readings. Nor does their order say anything of autocorrelation.
    """
    if amounts.section.readings is None:  # the pooled deviation of one reading
        return _with_u(statement, amounts.constant(u.nominal, u.index))
    assert statement.readings is not None
    assert source.averages is not None
    groups = statement.readings.index
    rows = u.index.lookup(groups)
    if rows.min() < 0:  # groups that have not been measured
        return statement
    draws = source.index.lookup(groups)
    made, planned = source.averages[draws], statement.readings.nominal
    statement = _with_u(statement, amounts.constant(u.nominal[rows] * np.sqrt(made) / np.sqrt(planned), groups))
    return replace(statement, dof=amounts.constant((source.dof[draws] + 1) / made * planned - 1, groups))


def in_new_runs(amounts: Amounts, old: Statement, new: Statement, is_new: Quantity) -> Statement:
    """An error that has the new size in new runs only. One source has one shape, which stays the old one."""
    index, (chosen, better, present) = amounts.context.align(is_new, new.u.amount, old.u.amount)
    return _with_u(old, Quantity(chosen * better + (1 - chosen) * present, index))


def estimate_new_runs_apart(source: Source, is_new: Quantity, dof: float | None) -> None:
    """Give the draws of new runs the degrees of freedom of their instrument, while the others keep theirs."""
    if (source.estimate is None and dof is None) or not set(is_new.index.keys) <= set(source.index.columns):
        return
    old_dof = np.array([_KNOWN_DOF]) if source.estimate is None else source.estimate.dof
    old_rows = 0 if source.estimate_rows is None else source.estimate_rows
    source.estimate_rows = np.where(is_new.nominal[is_new.index.lookup(source.index)], len(old_dof), old_rows)
    source.estimate = Estimate(source.name, np.append(old_dof, dof or _KNOWN_DOF))


def _with_u(statement: Statement, amount: Quantity) -> Statement:
    return replace(statement, u=replace(statement.u, amount=amount))
