"""An error source: a named, standardised error that is drawn once for each row of its index."""

from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.sources.shapes import Normal, Shape
from mcuq.units.unit import PURE, Unit


@dataclass(frozen=True, eq=False)
class Estimate:
    """Estimates of a standard uncertainty, each with its degrees of freedom.

    Draws whose u comes from one estimate are wrong together. They form one term of the Welch-Satterthwaite sum, and
    share one chi-square draw, which makes them multivariate t.
    """

    name: str
    dof: Array


@dataclass(eq=False)
class Source:
    """`leaf` is the standardised draw in the graph; the inputs scale it."""

    name: str
    index: Index
    shape: Shape
    leaf: Node
    estimate: Estimate | None = None
    estimate_rows: Array | None = None  # the estimate of each draw
    student_t: bool = True
    inputs: tuple[str, ...] = ()
    instrument: str = ""
    fit: str = ""  # the fit whose scatter or new reading this is
    through: tuple[str, ...] = ()  # the keys of that fit's groups
    shared: bool = False  # one draw serves several runs
    assumed: bool = False
    u: float | None = None  # in SI, where it is one number
    unit: Unit = PURE

    @property
    def size(self) -> int:
        return len(self.index)

    @property
    def dof(self) -> Array:
        """The degrees of freedom of each draw."""
        return np.full(self.size, np.inf) if self.estimate is None else self.estimate.dof[self.estimate_rows]

    def by_draw(self, values: Array) -> Array:
        """An array with a row for each estimate, as one that broadcasts over the draws."""
        return values if len(values) == 1 else values[self.estimate_rows]

    @property
    def is_scaled(self) -> bool:
        """Whether a chi-square draw scales it into a t."""
        return self.estimate is not None and self.student_t and isinstance(self.shape, Normal)
