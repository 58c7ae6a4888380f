"""Shapes of error distributions, standardised to mean 0 and standard uncertainty 1 (JCGM 101, 6.4)."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.sources.streams import fill_normal, fill_uniform

# The quantile of an unbounded shape is infinite at 0 and 1, so probabilities are kept inside these.
_LEAST_PROBABILITY = 1e-300  # near the smallest normal float
_GREATEST_PROBABILITY = 1 - 1e-16  # the last float below 1
_LEAST_UNIFORM = 2.0**-54  # half the spacing of the generator's uniform draws, which include 0

_TABLE_POINTS = 4001  # on the flank of a curvilinear trapezoid, between which its quantile is interpolated
_ONE_SIGMA_PROBABILITIES = (0.158655254, 0.5, 0.841344746)  # the normal distribution function at -1, 0 and 1
_VON_MISES_REACH = 14  # in units of 1 / √κ. Beyond it, the density is under 1e-17 of its peak
_VON_MISES_NODES = 96  # of Gauss and Legendre's rule over that range


class Shape:
    """A standardised distribution. A bounded one ends at plus and minus `half_width`."""

    name = ""
    half_width = math.inf

    def quantile(self, p: Array) -> Array:
        """The inverse of the distribution function, for probabilities strictly between 0 and 1."""
        raise NotImplementedError

    def from_normal(self, z: Array) -> Array:
        """The draws that have the ranks of these normal ones."""
        from scipy.special import ndtr

        return self.quantile(np.clip(ndtr(z), _LEAST_PROBABILITY, _GREATEST_PROBABILITY))

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        """Fill a contiguous array of (draws, trials) with independent draws."""
        out[...] = self.quantile(np.maximum(generator.random(out.shape), _LEAST_UNIFORM))


class Normal(Shape):
    """The Gaussian distribution (6.4.7)."""

    name = "normal"

    def quantile(self, p: Array) -> Array:
        from scipy.special import ndtri

        return ndtri(p)

    def from_normal(self, z: Array) -> Array:
        return z

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        fill_normal(generator, out)


class Student(Shape):
    """Student's t with scale 1, so that u·t is drawn (6.4.9). Its standard deviation is larger."""

    name = "t"

    def __init__(self, dof: float) -> None:
        self.dof = dof

    def quantile(self, p: Array) -> Array:
        from scipy.special import stdtrit

        return stdtrit(self.dof, p)

    def from_normal(self, z: Array) -> Array:
        # Both tails are taken from the lower one, where a small probability is not rounded against 1.
        return -np.sign(z) * super().from_normal(-np.abs(z))


class Rectangular(Shape):
    """Equal density between two limits (6.4.2). A half-width a gives the variance a² / 3."""

    name = "rectangular"
    half_width = math.sqrt(3)

    def quantile(self, p: Array) -> Array:
        return (2 * p - 1) * self.half_width

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        fill_uniform(generator, out, self.half_width)


class Arcsine(Shape):
    """A sinusoid at a random phase (6.4.6). An amplitude a gives the variance a² / 2."""

    name = "arcsine"
    half_width = math.sqrt(2)

    def quantile(self, p: Array) -> Array:
        return -np.cos(np.pi * p) * self.half_width


class Trapezoid(Shape):
    """`beta` is the width of the top over that of the base; 0 is the triangle (6.4.4 and 6.4.5).

    A base of half-width a gives the variance a² (1 + β²) / 6 (JCGM 100, 4.3.9).
    """

    def __init__(self, beta: float) -> None:
        self.beta = beta
        self.name = "trapezoid" if beta else "triangular"
        self.half_width = math.sqrt(6 / (1 + beta**2))

    def quantile(self, p: Array) -> Array:
        # For a = 1 the top has the density 1 / (1 + β), and a flank holds (1 - x)² / (2 (1 - β²)) beyond x.
        beta = self.beta
        tail = np.minimum(p, 1 - p)
        flank_probability = (1 - beta) / (2 * (1 + beta))
        on_flank = 1 - np.sqrt(2 * tail * (1 - beta**2))
        on_top = (0.5 - tail) * (1 + beta)
        distance = np.where(tail < flank_probability, on_flank, on_top)
        return np.sign(p - 0.5) * distance * self.half_width


class CurvilinearTrapezoid(Shape):
    """Rectangular, with a half-width that is itself known only to the fraction `inexact` (6.4.3).

    A half-width of a ± d gives the variance a² / 3 + d² / 9. `half_width` is a, so the draws reach d beyond it.
    """

    name = "curvilinear_trapezoid"

    def __init__(self, inexact: float) -> None:
        self.inexact = inexact
        self.half_width = 1 / math.sqrt(1 / 3 + inexact**2 / 9)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The probability between 0 and x, and those x, for a = 1.

        The density is ln((1 + d) / x) / (4 d) on the flank from 1 - d to 1 + d, and constant before it.
        """
        low = 1 - self.inexact
        high = 1 + self.inexact
        x = np.linspace(low, high, _TABLE_POINTS)
        probability = (x * np.log(high / x) + x - low) / (4 * self.inexact)
        return np.append(0, probability), np.append(0, x)

    def quantile(self, p: Array) -> Array:
        return np.sign(p - 0.5) * np.interp(np.abs(p - 0.5), *self._table) * self.half_width


class Lognormal(Shape):
    """`sigma` is the standard deviation of the logarithm: one number, or a column of (draws, 1)."""

    name = "lognormal"

    def __init__(self, sigma: float | Array) -> None:
        self.sigma = sigma

    def quantile(self, p: Array) -> Array:
        return self.from_normal(Normal().quantile(p))

    def from_normal(self, z: Array) -> Array:
        # exp(σ z - σ² / 2) has the mean 1 and the variance exp(σ²) - 1.
        return np.expm1(self.sigma * z - self.sigma**2 / 2) / np.sqrt(np.expm1(self.sigma**2))

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        fill_normal(generator, out)
        out[...] = self.from_normal(out)


class Asymmetric(Shape):
    """Two half normals that meet at the median, with standard deviations in the ratio of `above` to `below`.

    Half of the probability lies on each side, so the central 68.27 % reach from `below` under the median to `above`
    over it. `centre` is the mean's distance from the median and `scale` the standard deviation, in the sides' unit.
    """

    name = "asymmetric"

    def __init__(self, above: float, below: float) -> None:
        self.above = above
        self.below = below
        # Over z > 0, a standard normal has ∫ z φ = 1 / √(2π) and ∫ z² φ = 1 / 2.
        self.centre = (above - below) / math.sqrt(2 * math.pi)
        self.scale = math.sqrt((above**2 + below**2) / 2 - self.centre**2)

    def quantile(self, p: Array) -> Array:
        return self.from_normal(Normal().quantile(p))

    def from_normal(self, z: Array) -> Array:
        return (np.where(z > 0, self.above, self.below) * z - self.centre) / self.scale

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        fill_normal(generator, out)
        out[...] = self.from_normal(out)


class Scipy(Shape):
    """A frozen scipy.stats distribution, whose `loc` and `scale` are given by name.

    Without a variance, its median and central 68.27 % stand in.
    """

    def __init__(self, name: str, frozen: Any) -> None:
        self.name = name
        self.frozen = frozen
        with np.errstate(all="ignore"):
            self.centre, self.scale = self._moments()
        self.has_variance = math.isfinite(self.centre + self.scale)
        if not self.has_variance:
            low, median, high = map(float, frozen.ppf(_ONE_SIGMA_PROBABILITIES))
            self.centre = median
            self.scale = (high - low) / 2

    def _moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        return float(self.frozen.mean()), float(self.frozen.std())

    def quantile(self, p: Array) -> Array:
        return (self.frozen.ppf(p) - self.centre) / self.scale

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        # SciPy wraps the draws of its circular distributions after it has moved and scaled them, which neither their
        # quantiles nor their moments follow. So the standard form is drawn, and is moved and scaled here.
        form = dict(self.frozen.kwds)
        loc = form.pop("loc", 0)
        scale = form.pop("scale", 1)
        standard = self.frozen.dist.rvs(*self.frozen.args, **form, size=out.shape, random_state=generator)
        out[...] = (standard * scale + loc - self.centre) / self.scale


class VonMises(Scipy):
    """SciPy finds these moments by integrating a quantile that it must search for, which can take minutes."""

    def _moments(self) -> tuple[float, float]:
        """From the density, which is proportional to exp(κ (cos x - 1)) = exp(-2 κ sin²(x / 2)) within ±π."""
        parameters = self.frozen.kwds
        if math.isnan(self.frozen.support()[0]):  # SciPy's mark of invalid parameters
            return math.nan, math.nan
        kappa = parameters["kappa"]
        reach = min(math.pi, _VON_MISES_REACH / math.sqrt(kappa)) if kappa else math.pi
        nodes, weights = np.polynomial.legendre.leggauss(_VON_MISES_NODES)
        x = reach * nodes
        density = weights * np.exp(-2 * kappa * np.sin(x / 2) ** 2)
        variance = density @ x**2 / density.sum()
        return parameters.get("loc", 0.0), parameters.get("scale", 1.0) * math.sqrt(variance)
