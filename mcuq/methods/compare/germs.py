"""The independent, standardised variables of a chaos expansion, each with its orthonormal polynomials."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.methods.compare.dependence import coordinates
from mcuq.sources.gamma import Gamma
from mcuq.sources.sampler import Sampler
from mcuq.sources.shapes import Arcsine, Lognormal, Normal, Rectangular, Shape

MAX_ORDER = 12
_INSTALL = "Install it with: pip install chaospy numpoly"

# Tailored polynomials come from the trapezoidal rule on an even grid of normal scores.
_GRID_END = 7.5  # not far beyond this, the normal probability rounds to 1
_GRID_STEPS_A_UNIT = 400
_FAR_SCORE = 7
_FAR_SHARE = 1e-3  # a moment that has more of its size beyond the far score has not converged on the grid
_LEAST_CORRELATED_DEGREE = 3  # a correlated source with fewer polynomials has too heavy a tail for its normal score


def load_chaospy() -> Any:
    """Import chaospy, and undo what that does to the root logger and to the warning filters."""
    root = logging.getLogger()
    level, handlers = root.level, list(root.handlers)
    try:
        with warnings.catch_warnings():
            import chaospy
            import numpoly
    except ImportError as error:
        raise StudyError(f"It needs chaospy, which cannot be imported ({error}). {_INSTALL}") from error
    finally:
        root.setLevel(level)
        for handler in [handler for handler in root.handlers if handler not in handlers]:
            root.removeHandler(handler)
            handler.close()
    if np.lib.NumpyVersion(numpoly.__version__) < "1.3.9":
        raise StudyError(f"It needs numpoly 1.3.9 or later under NumPy 2, but finds {numpoly.__version__}. {_INSTALL}")
    return chaospy


@dataclass(frozen=True, eq=False)
class Germ:
    """`variable` maps a uniform coordinate to it. Row k of `polynomials` has the coefficients of degree k."""

    variable: Callable[[Array], Array]
    polynomials: Array

    @property
    def degree(self) -> int:
        """The highest there is: below MAX_ORDER where moments run out, and 0 without a variance."""
        return len(self.polynomials) - 1

    def table(self, uniform: Array) -> Array:
        """Every polynomial at these coordinates, as (degree + 1, points)."""
        return self.polynomials @ np.vander(self.variable(uniform), self.degree + 1, increasing=True).T


@cache
def _classical(name: str) -> Germ:
    """Hermite, Legendre or Chebyshev. Far from standard size, such as 101325 ± 10, chaospy would lose every digit."""
    kind = {shape.name: shape for shape in (Normal, Rectangular, Arcsine)}[name]
    chaospy = load_chaospy()
    end = kind.half_width
    with warnings.catch_warnings(action="ignore"):  # numpoly's, about NumPy's `where`
        if kind is Normal:
            distribution = chaospy.Normal(0.0, 1.0)
        elif kind is Rectangular:
            distribution = chaospy.Uniform(-end, end)
        else:
            distribution = chaospy.Beta(0.5, 0.5, -end, end)
        expansion = chaospy.generate_expansion(MAX_ORDER, distribution, normed=True)
    polynomials = np.zeros((MAX_ORDER + 1, MAX_ORDER + 1))
    polynomials[:, expansion.exponents[:, 0]] = np.array(expansion.coefficients, dtype=np.float64).T
    return Germ(kind().quantile, polynomials)


def rank_germ() -> Germ:
    """Legendre polynomials in the rank of any variable."""
    return _classical(Rectangular.name)


def _tailored(quantile: Callable[[Array], Array]) -> Germ:
    """Polynomials for any other distribution, by quadrature over its normal score, as far as it has moments.

    If the weighted powers of the variable are Q R, the rows of R⁻ᵀ are the coefficients of orthonormal polynomials.
    """
    middle = int(_GRID_END * _GRID_STEPS_A_UNIT)
    score = np.linspace(-_GRID_END, _GRID_END, 2 * middle + 1)
    density = np.exp(-(score**2) / 2)
    weights = density / density.sum()
    with np.errstate(all="ignore"):
        x = quantile(special.ndtr(score))
        # The median and the quantiles at scores of ±1 standardise the variable even if it has no moments.
        centre = x[middle]
        scale = (x[middle + _GRID_STEPS_A_UNIT] - x[middle - _GRID_STEPS_A_UNIT]) / 2
        powers = np.vander((x - centre) / scale, MAX_ORDER + 1, increasing=True) * np.sqrt(weights)[:, None]
        far = (powers[np.abs(score) > _FAR_SCORE] ** 2).sum(axis=0) / (powers**2).sum(axis=0)
    count = int(np.cumprod(far < _FAR_SHARE).sum())  # the powers before the first that has not converged
    try:
        polynomials = np.linalg.inv(np.linalg.qr(powers[:, :count], mode="r")).T if count > 1 else np.ones((1, 1))
    except np.linalg.LinAlgError:
        polynomials = np.ones((1, 1))
    return Germ(lambda uniform: (quantile(uniform) - centre) / scale, polynomials * np.sign(polynomials[0, 0]))


def _t_scale(dof: float, uniform: Array) -> Array:
    """The quantile of √(dof / χ²), the factor that turns a normal error into a t."""
    return np.sqrt(dof / special.chdtri(dof, uniform))


class Germs:
    """The germ of each coordinate of a sampler, and the sources that it belongs to."""

    def __init__(self, sampler: Sampler) -> None:
        of_source, of_estimate = coordinates(sampler)
        self._kinds: dict[int, Shape | float | None] = {}  # a float is the dof of a scale; None the normal score
        self._tailored: dict[Shape | float, Germ] = {}
        self.names: dict[int, str] = {}
        # Sources that are correlated, or share one estimate of u, have one Sobol index together.
        self.together = {source.name: frozenset([source.name]) for source in sampler.sources}
        for source in sampler.sources:
            # A copula mixes the normal scores, and a lognormal is smooth in its own.
            scored = source not in sampler.free or isinstance(source.shape, Lognormal | Gamma)
            self._kinds |= dict.fromkeys(of_source[source.name].tolist(), None if scored else source.shape)
            self.names |= dict.fromkeys(of_source[source.name].tolist(), source.name)
        tied = [[source.name for source in copula.sources] for copula in sampler.copulas]
        for name, estimate in sampler.estimates.items():
            tied.append([source.name for source in sampler.sources if source.estimate is estimate and source.is_scaled])
            self._kinds |= dict(zip(of_estimate[name].tolist(), map(float, estimate.dof), strict=True))
            self.names |= dict.fromkeys(of_estimate[name].tolist(), tied[-1][0])
        for names in tied:
            merged = frozenset().union(*(self.together[name] for name in names))
            self.together |= dict.fromkeys(merged, merged)
        # In its normal score, a heavy tail lies where no design looks.
        self.unfit = {
            s.name
            for s in sampler.sources
            if s not in sampler.free and _tailored(s.shape.quantile).degree < _LEAST_CORRELATED_DEGREE
        }

    def __getitem__(self, coordinate: int) -> Germ:
        kind = self._kinds[coordinate]
        if kind is None or isinstance(kind, Normal | Rectangular | Arcsine):
            return _classical((kind or Normal).name)
        if kind not in self._tailored:
            self._tailored[kind] = _tailored(kind.quantile if isinstance(kind, Shape) else partial(_t_scale, kind))
        return self._tailored[kind]
