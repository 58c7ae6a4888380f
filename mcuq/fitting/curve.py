"""A fitted curve in the graph: its value at any x, and the range of x that it rests on."""

from collections.abc import Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.calls import span_text
from mcuq.expressions.quantity import Quantity
from mcuq.fitting.points import Points
from mcuq.graph.elementwise import apply
from mcuq.graph.index import Index
from mcuq.graph.rows import reduce

_BEYOND = 0.05  # of the data's range: further out than this is extrapolation worth a warning


class FittedCurve:
    """It takes and gives the fitted numbers of x and y. `parameters` are the form's working ones."""

    def __init__(self, name: str, points: Points, parameters: Sequence[Quantity]) -> None:
        self.name = name
        self.points = points
        self.parameters = parameters
        self.context = points.context
        self.form = points.form
        self.frame = [points.by_group(values) for values in points.frame]
        self.lowest = [self._extreme("minimum", x) for x in points.x_values]
        self.highest = [self._extreme("maximum", x) for x in points.x_values]

    def _extreme(self, end: str, x: Array) -> Quantity:
        return self.points.by_group(reduce(end, self.context.graph.constant(x), self.points.groups).value)

    def __call__(self, *xs: Quantity) -> Quantity:
        form = self.form
        index, nodes = self.context.align(*self.parameters, *self.frame, *xs, *form.extras)
        aligned = iter(nodes)
        parameters, frame, x, extras = (
            [next(aligned) for _ in group] for group in (self.parameters, self.frame, xs, form.extras)
        )
        node = self.context.graph.constant(0) + form.curve(*parameters, *form.features(x, frame), *extras)[0]
        return Quantity(apply("exp", node) if form.log_y else node, index)

    def check_extrapolation(self, position: int, x: Quantity) -> None:
        """Warn where the x at this position lies well outside the data."""
        index, nodes = self.context.align(x, self.lowest[position], self.highest[position])
        at, low, high = (np.broadcast_to(node.value[:, 0], len(index)) for node in nodes)
        with np.errstate(all="ignore"):
            beyond = np.maximum(low - at, at - high) / (high - low)
        far = np.flatnonzero(beyond > _BEYOND)
        if not len(far):
            return
        worst = far[beyond[far].argmax()]
        axis = self.points.xs[position]
        unit = axis.quantity.shown_unit()
        values = self.context.graph.constant([at[worst], low[worst], high[worst]])
        shown = axis.restore(values, Index((), {}, np.arange(3))).magnitude(unit).value[:, 0]
        place = f"{axis.text} = {shown[0]:.4g} {unit.text}".rstrip()
        others = f"; {len(far)} of {len(index)} rows are outside" if len(far) > 1 else ""
        self.context.warn(
            "extrapolation",
            f"{self.name} is used at {place}, {beyond[worst]:.0%} of its data's range beyond them "
            f"({span_text(shown[1:])}){index.where([worst])}{others}. "
            "Out there the result rests on the form of the curve.",
        )
