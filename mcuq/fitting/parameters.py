"""The parameters of a fit as a study names them, with their units."""

from mcuq.expressions.quantity import Quantity
from mcuq.fitting.curve import FittedCurve
from mcuq.fitting.forms import Polynomial
from mcuq.fitting.formula import Formula
from mcuq.fitting.points import Points
from mcuq.fitting.starts import StatedParameters
from mcuq.units.unit import PURE, parse_unit


def named_parameters(curve: FittedCurve, stated: StatedParameters) -> dict[str, Quantity]:
    """A parameter that has no fixed unit is a plain number."""
    form, points = curve.form, curve.points
    nodes = form.public([working.node for working in curve.parameters], [constant.node for constant in curve.frame])
    like = dict(stated.like)
    if isinstance(form, Polynomial) and not form.log_y and points.y.fitted_unit is None:
        like[form.names[0]] = 0  # the intercept
    parameters = {}
    for name, node, unit in zip(form.names, nodes, stated.units, strict=True):
        unit = unit or PURE
        if name in like:
            parameters[name] = [points.y, *points.xs][like[name]].quantity.with_node(node, points.by)
        elif unit.offset and isinstance(form, Formula):  # an amplitude is not put on the Celsius scale
            parameters[name] = Quantity(node, points.by, parse_unit("K"))
        else:
            parameters[name] = Quantity(node, points.by, unit)
    return parameters


def warn_of_units(points: Points, label: str, position: int, stated: StatedParameters) -> None:
    """Warn where the number of the parameter at this position is for other units than a user would expect."""
    context, form = points.context, points.form
    unit = stated.units[position]
    scaled = [axis for axis in points.xs if axis.unit.is_pure and axis.unit.factor != 1]
    if unit is None:
        context.warn(
            "si_parameter",
            f"{label} has no fixed unit. It is the number for x and y in SI; x_unit and y_unit choose others.",
        )
    elif scaled and not form.takes_angle:
        context.warn(
            "si_parameter",
            f"{label} is for {scaled[0].text} as a plain number, in radians or as a fraction. "
            f'To count it in {scaled[0].unit.text}, set x_unit = "{scaled[0].unit.text}".',
        )
    any_zero = [axis for k, axis in enumerate(points.xs) if k not in form.needs_true_zero]
    celsius = [axis for axis in any_zero if axis.unit.offset and axis.quantity.is_absolute]
    is_highest_power = isinstance(form, Polynomial) and position == form.degree  # the zero of x leaves that alone
    has_origin = any(stated.like.values())  # the formula counts x from one of its parameters
    if celsius and not (is_highest_power or has_origin):
        context.warn(
            "absolute_temperature",
            f"{label} is for {celsius[0].text} in kelvins, as a physical law needs. "
            f'If the curve is meant to count from 0 {celsius[0].unit.text}, set x_unit = "{celsius[0].unit.text}".',
        )
