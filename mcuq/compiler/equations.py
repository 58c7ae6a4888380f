"""Compiling one equation, and the unit that it states."""

from dataclasses import replace

from mcuq.compiler.order import Order
from mcuq.expressions.context import Context
from mcuq.expressions.degrees import note_shown
from mcuq.expressions.implicit import solve_equation
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.scope import Scope
from mcuq.study.schema import EquationSection
from mcuq.units.unit import doubt_about_turns, parse_unit


def equation(scope: Scope, order: Order, name: str) -> Quantity:
    """An explicit equation, or an implicit one that is solved by itself."""
    section = order.sections[name]
    tree = order.trees[name]
    if section.solve is None:
        quantity = scope.lower(tree)
    else:
        quantity = solve_equation(scope, name, section, tree, {step: order.trees[step] for step in order.inner[name]})
    return in_stated_unit(scope.context, section, quantity)


def in_stated_unit(context: Context, section: EquationSection, quantity: Quantity) -> Quantity:
    """The quantity in the `unit` of its equation, if that has one."""
    if section.unit is None:
        return quantity
    unit = parse_unit(section.unit)
    note_shown(context, quantity, unit)
    if doubt := doubt_about_turns(quantity.unit, unit):
        context.warn("cycles_or_radians", doubt)
    if quantity.unit.has_dimension_of(unit) and quantity.unit.rotation.converts_to(unit.rotation):
        # Later equations take the number as its unit says, in cycles or in radians.
        quantity = replace(quantity, node=quantity.node * quantity.unit.rotation.factor_to(unit.rotation), unit=unit)
    quantity.zero(unit)  # refuses a unit of another kind
    return replace(quantity, unit=unit, level=0.0 if unit.is_difference else quantity.level)
