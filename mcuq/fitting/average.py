"""The mean of a fitted curve over a range of x."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.quantity import Quantity
from mcuq.fitting.curve import FittedCurve
from mcuq.fitting.forms import PowerLaw
from mcuq.graph.elementwise import apply

_ORDERS = (6, 12, 24, 48, 96, 192)  # points of the Gauss-Legendre rules that are tried in turn
_CONVERGED = 1e-9  # relative change between two rules at which the search ends
_USABLE = 1e-5  # the change that the last rule may leave, as a kink does. A pole leaves more


def mean_over(curve: FittedCurve, low: Quantity, high: Quantity) -> Quantity:
    if isinstance(curve.form, PowerLaw) and min(low.nominal.min(), high.nominal.min()) > 0:
        return _mean_of_power_law(curve, low, high)
    if curve.form.degree is not None:  # n points are exact up to the degree 2n - 1
        return _quadrature(curve, low, high, curve.form.degree // 2 + 1)[0]
    previous, change = None, np.inf
    for count in _ORDERS:
        mean, size = _quadrature(curve, low, high, count)
        if previous is not None:
            change = np.max(np.abs(mean.nominal - previous.nominal) / (size + np.finfo(float).tiny))
        if change < _CONVERGED:
            break
        previous = mean
    if not change < _USABLE:
        raise StudyError(f"the mean of {curve.name} over this range does not converge. Look for a pole in it.")
    return mean


def _mean_of_power_law(curve: FittedCurve, low: Quantity, high: Quantity) -> Quantity:
    """y(high) exprel((b + 1) s) / exprel(s), with s = ln(low / high). This form holds at b = -1 too."""
    index, (top, start, end, exponent) = curve.context.align(curve(high), low, high, curve.parameters[1])
    span = apply("log", start / end)
    return Quantity(top * apply("exprel", (exponent + 1) * span) * (1 / apply("exprel", span)), index)


def gauss_points(curve: FittedCurve, low: Quantity, high: Quantity, count: int) -> tuple[list[Quantity], list[float]]:
    """The curve at the Gauss-Legendre points of a range, and their weights, which sum to 1."""
    places, weights = np.polynomial.legendre.leggauss(count)
    index, (start, end) = curve.context.align(low, high)
    values = [curve(Quantity(start + (end - start) * ((place + 1) / 2), index)) for place in places.tolist()]
    return values, (weights / 2).tolist()


def _quadrature(curve: FittedCurve, low: Quantity, high: Quantity, count: int) -> tuple[Quantity, Array]:
    """The mean of the curve, and that of its absolute value at the nominal inputs."""
    values, weights = gauss_points(curve, low, high, count)
    terms = [value.node * weight for value, weight in zip(values, weights, strict=True)]
    size = np.sum([np.abs(term.value[:, 0]) for term in terms], axis=0)
    return Quantity(sum(terms[1:], terms[0]), values[0].index), size
