"""Amounts and degrees of freedom that are stated as expressions, such as "s / sqrt(n)"."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mcuq.base.messages import StudyError, suggest
from mcuq.compiler.data import Data
from mcuq.expressions.quantity import Quantity, from_magnitude
from mcuq.expressions.scope import Scope
from mcuq.expressions.syntax import Expression, parse
from mcuq.study.schema import ErrorSection, ExpressionAmount
from mcuq.units.unit import PURE

# For the name of an input: the inputs, equations and fits that the expressions in its errors name. They are compiled
# in a graph of their own, so that only their nominal values can reach the study's.
ScopeOfErrors = Callable[[str], Scope]

_GIVES_RADIANS = re.compile(r"a(rc)?(sin|cos|tan2?)")


class Evaluated(NamedTuple):
    """An expression at the nominal values, and what it rests on."""

    quantity: Quantity
    is_bare: bool  # made of numbers and columns without a unit, so that nothing says which unit it is in
    follows_reading: bool  # names the reading that the error is attached to
    per_row: bool  # names something else that has rows


def expressions_in(section: ErrorSection) -> Iterator[tuple[str, ExpressionAmount]]:
    """The expressions of one error, each with the key under which it stands."""
    for key in ErrorSection.model_fields:
        stated = getattr(section, key)
        if isinstance(stated, ExpressionAmount):
            yield key, stated


def evaluate(stated: ExpressionAmount, scope: Scope, data: Data, own: str, table: str | None) -> Evaluated:
    """The expression's value. `own` names the reading, and `table` is that of its input.

    A name is an input, an equation or a fit if the scope has it, and otherwise a column.
    """
    tree = parse(stated.expression)
    names = dict.fromkeys(str(branch.value) for branch in tree.walk() if branch.kind == "name")
    of_study = {name: scope.quantities[name] for name in names if name in scope.quantities}
    of_fits = {name for name in tree.names() if name in scope.fits}
    unknown = [name for name in names if name not in of_study and name.partition(".")[0] not in of_fits]
    columns = {name: _column(scope, data, name, stated.data, table) for name in unknown if not _is_word(name)}
    quantity = scope.child(columns).lower(tree)
    undefined = np.flatnonzero(~np.isfinite(quantity.nominal))
    if len(undefined):
        raise StudyError(f'"{stated.expression[:200]}" is not a finite number{quantity.index.where(undefined)}.')
    has_unit = any(part.unit.terms for part in (quantity, *columns.values())) or _has_angle(tree)
    return Evaluated(
        quantity,
        is_bare=not (of_study or of_fits or has_unit),
        follows_reading=own in of_study,
        per_row=any(part.index.keys for name, part in (of_study | columns).items() if name != own),
    )


def _is_word(name: str) -> bool:
    """Whether a name belongs to the language."""
    return name == "pi" or name.lower() in ("true", "false")


def _has_angle(tree: Expression) -> bool:
    return any(branch.kind == "call" and _GIVES_RADIANS.fullmatch(str(branch.value)) for branch in tree.walk())


def _column(scope: Scope, data: Data, name: str, stated_table: str | None, own_table: str | None) -> Quantity:
    """A column in its header's unit. One in °C or °F counts from that scale's zero, as a standard deviation does."""
    if not any(table.has(name) for table in data.tables.values()):
        known = [*scope.quantities, *(column for table in data.tables.values() for column in table.columns)]
        raise StudyError(f'"{name}" is not an input, an equation or a column.{suggest(name, known)}')
    table = data.locate(name, stated_table, own_table)
    if not data.tables[table].has(name):
        raise StudyError(f'data.{table} has no column "{name}".{suggest(name, data.tables[table].columns)}')
    unit, notice = data.read_header(table, name, None)
    if notice:
        scope.context.warn(notice.code, notice.message)
    numbers = scope.context.graph.constant(data.numbers(table, name))
    return from_magnitude(numbers, data.indexes[table], (unit or PURE).difference())
