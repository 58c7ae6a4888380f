"""Counts of random events, whose variance is their expectation."""

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.compiler.amounts import Reading, Size
from mcuq.compiler.statement import Statement
from mcuq.expressions.context import Context
from mcuq.sources.gamma import Gamma


def poisson_error(context: Context, reading: Reading) -> Statement:
    """The error √N of each count (JCGM 101, 6.4.11)."""
    counts = reading.numbers
    numbers = counts.nominal
    statement = expected_error(context, reading)
    if len(bad := np.flatnonzero((numbers < 0) | (numbers != np.rint(numbers)))):
        raise StudyError(
            f"a count is a whole number from 0 up, but is {numbers[bad[0]]:g}{counts.index.where(bad[:1])}. "
            "Give the raw counts, and subtract a background or divide by a time in an equation."
        )
    if len(empty := np.flatnonzero(numbers == 0)):
        context.warn(
            "zero_uncertainty",
            f"the count is 0{counts.index.where(empty)}, so √N gives it no uncertainty, though its expectation may be "
            "up to 3. Sum the counts over longer, or fit a curve to them.",
        )
    return statement


def expected_error(context: Context, reading: Reading) -> Statement:
    """The error of counts that have these expectations, which need not be whole. There is none below 0."""
    if not reading.unit.is_pure or reading.unit.factor != 1:
        raise StudyError(f"counts are plain numbers, but these are in {reading.unit.text}. Divide in an equation.")
    numbers = np.maximum(reading.numbers.nominal, 0)
    u = reading.numbers.with_node(context.graph.constant(np.sqrt(numbers)))
    return Statement(Gamma(numbers[:, None]), Size(u))
