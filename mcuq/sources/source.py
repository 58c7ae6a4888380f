"""An error source: a named, standardised error that is drawn once for each row of its index."""

from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array, Traceable
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.sources.shapes import Normal, Shape
from mcuq.units.unit import PURE, Unit

COMPONENT = "component of a sum"  # the key that numbers the draws of a source, where each stands for a sum of many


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
    # For the excess of an estimated variance over a known one: its fraction of the whole, for each estimate. It is the
    # whole that rests on the degrees of freedom.
    excess: Array | None = None
    student_t: bool = True
    inputs: tuple[str, ...] = ()
    instrument: str = ""
    fit: str = ""  # the fit whose scatter or new reading this is
    through: tuple[str, ...] = ()  # the keys of that fit's groups
    shared: bool = False  # one draw serves several runs
    mixes_rows: bool = False  # its draws are mixed, to give the readings of its input a covariance matrix
    averages: Array | None = None  # for the error of a mean of `readings` or of `type_a`: how many each draw averages
    rounds: tuple[Array, Array] | None = None  # for a resolution: the reading of each draw, and the display's step
    assumed: bool = False
    u: float | None = None  # in SI, where it is one number
    unit: Unit = PURE
    stated: "Source | None" = None  # as the study gave it, where a long source has been given fewer draws

    @property
    def size(self) -> int:
        return len(self.index)

    @property
    def is_of_type_a(self) -> bool:
        """Whether a call of `type_a` made it, and so no input or fit."""
        return self.averages is not None and not self.inputs

    @property
    def dof(self) -> Array:
        """The degrees of freedom of each draw."""
        return np.full(self.size, np.inf) if self.estimate is None else self.estimate.dof[self.estimate_rows]

    def scale(self, t_scales: Array) -> Array:
        """The factor on each draw, from the scale √(ν / χ²) that makes a t for each estimate: (estimates, trials)."""
        scales = self.scale_of_estimates(t_scales)
        return scales if len(scales) == 1 else scales[self.estimate_rows]

    def scale_of_estimates(self, t_scales: Traceable) -> Traceable:
        """The same factors, with a row for each estimate.

        An excess is what the estimated variance leaves when the known part is taken off, and cannot be negative.
        """
        if self.excess is None:
            return t_scales
        excess = self.excess[:, None]
        return np.sqrt(np.maximum(t_scales**2 - (1 - excess), 0) / excess)

    @property
    def drawn_variance(self) -> Array:
        """The variance of each draw: ν / (ν - 2) for a t (JCGM 101, 6.4.9), and infinite where there is none."""
        if not getattr(self.shape, "has_variance", True):
            return np.full(self.size, np.inf)
        dof = self.dof if self.is_scaled else np.full(self.size, getattr(self.shape, "dof", np.inf))
        with np.errstate(all="ignore"):
            variance = np.where(dof > 2, 1 / (1 - 2 / dof), np.inf)
            if self.excess is None or not self.is_scaled:
                return variance
            from scipy.special import chdtr

            # The expectation of max(ν / χ² - known, 0), by the identity χ²_ν density / x = χ²_(ν-2) density / (ν - 2).
            excess = self.excess[self.estimate_rows]
            known = 1 - excess
            clipped = variance * chdtr(dof - 2, dof / known) - known * chdtr(dof, dof / known)
        return np.where(dof > 2, clipped / excess, np.inf)

    @property
    def is_scaled(self) -> bool:
        """Whether a chi-square draw scales it into a t."""
        return self.estimate is not None and self.student_t and isinstance(self.shape, Normal)
