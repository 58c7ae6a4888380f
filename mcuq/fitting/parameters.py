"""The parameters of a fit as a study names them, with their units."""

from collections.abc import Sequence

from mcuq.expressions.quantity import Quantity
from mcuq.fitting.curve import FittedCurve
from mcuq.fitting.forms import Polynomial
from mcuq.fitting.formula import Formula
from mcuq.fitting.points import Points
from mcuq.units.unit import PURE, Unit, parse_unit


def named_parameters(curve: FittedCurve, units: Sequence[Unit | None]) -> dict[str, Quantity]:
    """`units` has None for a parameter that has no fixed one, which is then a plain number."""
    form, points = curve.form, curve.points
    nodes = form.public([working.node for working in curve.parameters], [constant.node for constant in curve.frame])
    parameters = {}
    for name, node, unit in zip(form.names, nodes, units, strict=True):
        unit = unit or PURE
        if _is_like_y(points, name, unit):
            parameters[name] = points.y.quantity.with_node(node, points.by)
        elif unit.offset and isinstance(form, Formula):  # it may be an amplitude, so it is not put on the Celsius scale
            parameters[name] = Quantity(node, points.by, parse_unit("K"))
        else:
            parameters[name] = Quantity(node, points.by, unit)
    return parameters


def _is_like_y(points: Points, name: str, unit: Unit) -> bool:
    """Whether a parameter is a value of y, as an intercept is, and so counts from the same zero."""
    form = points.form
    if isinstance(form, Formula):
        return name in form.offsets and unit.is_temperature
    return isinstance(form, Polynomial) and name == form.names[0] and not form.log_y and points.y.fitted_unit is None


def warn_of_units(points: Points, label: str, position: int, unit: Unit | None) -> None:
    """Warn where the number of the parameter at this position is for other units than a user would expect."""
    context, form = points.context, points.form
    scaled = [axis for axis in points.xs if axis.unit.is_pure and axis.unit.factor != 1]
    if unit is None:
        context.warn(
            "si_parameter",
            f"{label} has no fixed unit. It is the number for x and y in SI; x_unit and y_unit choose others.",
        )
    elif scaled:
        context.warn(
            "si_parameter",
            f"{label} is for {scaled[0].text} as a plain number, in radians or as a fraction. "
            f'To count it in {scaled[0].unit.text}, set x_unit = "{scaled[0].unit.text}".',
        )
    celsius = [axis for axis in points.xs if axis.unit.offset and axis.quantity.is_absolute]
    is_highest_power = isinstance(form, Polynomial) and position == form.degree  # the zero of x leaves that alone
    if celsius and not is_highest_power:
        context.warn(
            "absolute_temperature",
            f"{label} is for {celsius[0].text} in kelvins. "
            f'To count from 0 {celsius[0].unit.text}, set x_unit = "{celsius[0].unit.text}".',
        )
