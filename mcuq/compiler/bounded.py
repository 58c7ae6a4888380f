"""Readings below a limit of detection L, of which only 0 ≤ x ≤ L is known.

Each is L/2 with a rectangular error of its own (JCGM 100, 4.3.7). That takes the place of the errors that are drawn for
each reading, since they describe a number that was read. An error that several readings share, such as that of a
calibration, moves the limit too, and stays.
"""

from dataclasses import replace

import numpy as np

from mcuq.base.messages import StudyError
from mcuq.compiler.amounts import Reading, Size
from mcuq.compiler.statement import Statement
from mcuq.expressions.context import Context
from mcuq.expressions.quantity import Quantity
from mcuq.sources.shapes import Rectangular
from mcuq.study.schema import InputSection
from mcuq.tables.bounds import BY_HAND
from mcuq.units.unit import Unit

LABEL = "below_limit"  # of the source, after its input's name
STATED = "rectangular from 0 to the limit"


def bounded_error(context: Context, reading: Reading, section: InputSection) -> Statement:
    """The error of an input's bounded values. It is zero in the other rows."""
    assert reading.bounded is not None
    numbers = reading.numbers
    rows = np.flatnonzero(reading.bounded)
    where = numbers.index.where(rows)
    if section.counts or section.covariance is not None:
        raise StudyError(f"counts and covariance need a number in every row, but there is only a limit{where}.")
    context.warn(
        "below_limit",
        f"{len(rows)} of {len(numbers.index)} values are known only to lie below a limit{where}. Each is taken as "
        f"rectangular between 0 and its limit, by the source {reading.name}.{LABEL}, in place of the errors that are "
        "drawn for each row. They count as independent: if all may lie near one end, a mean is less certain than "
        "shown.",
    )
    half_widths = np.where(reading.bounded, numbers.nominal * reading.unit.factor, 0)
    return Statement(Rectangular(), Size(numbers.with_node(context.graph.constant(half_widths / np.sqrt(3)))))


def only_where_read(context: Context, reading: Reading, statement: Statement) -> Statement:
    """An error that is drawn for each row, made zero in the bounded ones."""
    assert reading.bounded is not None
    was_read = reading.numbers.with_node(context.graph.constant((~reading.bounded).astype(float)))

    def masked(amount: Quantity | float) -> Quantity:
        index, (node, mask) = context.align(
            amount if isinstance(amount, Quantity) else context.number(amount), was_read
        )
        return Quantity(node * mask, index)

    return replace(statement, u=replace(statement.u, amount=masked(statement.u.amount)), shift=masked(statement.shift))


def check_scale(column: str, *units: Unit) -> None:
    """Refuse a limit on a scale whose zero is no lower bound, such as °C or dB."""
    for unit in units:
        if unit.offset or unit.text.startswith("dB"):
            raise StudyError(f'"{column}" has values below a limit, but 0 {unit.text} is no lower bound. {BY_HAND}')
