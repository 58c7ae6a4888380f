"""Shapes of error distributions, standardised to mean 0 and standard uncertainty 1 (JCGM 101, 6.4)."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from mcuq.base.arrays import Array
from mcuq.sources.streams import fill_normal, fill_uniform


class Shape:
    """A standardised distribution. A bounded one ends at plus and minus `half_width`."""

    name = ""
    half_width = math.inf

    def quantile(self, p: Array) -> Array:
        raise NotImplementedError

    def from_normal(self, z: Array) -> Array:
        """The draws that have the ranks of these normal ones."""
        from scipy.special import ndtr

        return self.quantile(np.clip(ndtr(z), 1e-300, 1 - 1e-16))

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        out[...] = self.quantile(np.maximum(generator.random(out.shape), 2.0**-54))


class Normal(Shape):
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
        return -np.sign(z) * super().from_normal(-np.abs(z))


class Rectangular(Shape):
    name = "rectangular"
    half_width = math.sqrt(3)

    def quantile(self, p: Array) -> Array:
        return (2 * p - 1) * self.half_width

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        fill_uniform(generator, out, self.half_width)


class Arcsine(Shape):
    name = "arcsine"
    half_width = math.sqrt(2)

    def quantile(self, p: Array) -> Array:
        return -np.cos(np.pi * p) * self.half_width


class Trapezoid(Shape):
    """`beta` is the width of the top over that of the base; 0 is the triangle."""

    def __init__(self, beta: float) -> None:
        self.beta = beta
        self.name = "trapezoid" if beta else "triangular"
        self.half_width = math.sqrt(6 / (1 + beta**2))

    def quantile(self, p: Array) -> Array:
        beta, tail = self.beta, np.minimum(p, 1 - p)
        on_slope = tail < (1 - beta) / (2 * (1 + beta))
        distance = np.where(on_slope, 1 - np.sqrt(2 * tail * (1 - beta**2)), (0.5 - tail) * (1 + beta))
        return np.sign(p - 0.5) * distance * self.half_width


class CurvilinearTrapezoid(Shape):
    """Rectangular, with a half-width that is itself known only to the fraction `inexact` (6.4.3)."""

    name = "curvilinear_trapezoid"

    def __init__(self, inexact: float) -> None:
        self.inexact = inexact
        self.half_width = 1 / math.sqrt(1 / 3 + inexact**2 / 9)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        low, high = 1 - self.inexact, 1 + self.inexact
        x = np.linspace(low, high, 4001)
        mass = (x * np.log(high / x) + x - low) / (4 * self.inexact)
        return np.append(0, mass), np.append(0, x)

    def quantile(self, p: Array) -> Array:
        return np.sign(p - 0.5) * np.interp(np.abs(p - 0.5), *self._table) * self.half_width


class Lognormal(Shape):
    """`sigma` is the standard deviation of the logarithm: one number, or a column with one a draw."""

    name = "lognormal"

    def __init__(self, sigma: float | Array) -> None:
        self.sigma = sigma

    def quantile(self, p: Array) -> Array:
        return self.from_normal(Normal().quantile(p))

    def from_normal(self, z: Array) -> Array:
        return np.expm1(self.sigma * z - self.sigma**2 / 2) / np.sqrt(np.expm1(self.sigma**2))

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        fill_normal(generator, out)
        out[...] = self.from_normal(out)


class Scipy(Shape):
    """A frozen scipy.stats distribution. Without a variance, its median and central 68.27 % stand in."""

    def __init__(self, name: str, frozen: Any) -> None:
        self.name, self.frozen = name, frozen
        with np.errstate(all="ignore"):
            self.centre, self.scale = float(frozen.mean()), float(frozen.std())
        self.has_variance = math.isfinite(self.centre + self.scale)
        if not self.has_variance:
            low, self.centre, high = map(float, frozen.ppf([0.158655254, 0.5, 0.841344746]))
            self.scale = (high - low) / 2

    def quantile(self, p: Array) -> Array:
        return (self.frozen.ppf(p) - self.centre) / self.scale

    def fill(self, generator: np.random.Generator, out: Array) -> None:
        out[...] = (self.frozen.rvs(size=out.shape, random_state=generator) - self.centre) / self.scale
