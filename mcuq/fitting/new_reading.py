"""The scatter of a new reading about a fitted curve, for prediction bands."""

from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.quantity import Quantity
from mcuq.fitting.points import Points

_DIGITS = 9  # of the power, so that even errors give exactly 0 and relative ones exactly 1


@dataclass(frozen=True)
class NewReading:
    """Its standard deviation is `scale * |y|^power` in each group: constant, relative, or between the two."""

    scale: Quantity
    power: Quantity
    misfit: float = 1.0  # the largest factor by which a point's own standard deviation departs from that


def follow_points(points: Points, variances: Array) -> NewReading:
    """The law that the points' own variances follow, by a line in logarithms where they differ."""
    groups, member, graph = points.groups, points.groups.member, points.context.graph

    def mean(values: Array) -> Array:
        return groups.total(values) / groups.sizes

    size = np.abs(points.y_values)
    scale, power = np.sqrt(mean(variances)), np.zeros(groups.count)
    if variances.all() and size.all():
        x, y = np.log(size), np.log(variances) / 2
        centred = x - mean(x)[member]
        slope = np.round(np.nan_to_num(mean(centred * y) / mean(centred**2), posinf=0, neginf=0), _DIGITS)
        power = np.clip(slope, -1, 1)
        scale = np.sqrt(mean(variances / size ** (2 * power[member])))
    ratios = np.sqrt(variances) / (scale[member] * size ** power[member])
    misfit = np.nanmax(np.maximum(ratios, 1 / ratios), initial=1)
    return NewReading(Quantity(graph.constant(scale), points.by), Quantity(graph.constant(power), points.by), misfit)
