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
from mcuq.sources.sampler import Sampler
from mcuq.sources.shapes import Arcsine, Lognormal, Normal, Rectangular, Shape

MAX_ORDER = 12
_INSTALL = "Install it with: pip install chaospy numpoly"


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
    chaospy, end = load_chaospy(), kind.half_width
    with warnings.catch_warnings(action="ignore"):  # numpoly's, about NumPy's `where`
        if kind is Normal:
            distribution = chaospy.Normal(0.0, 1.0)
        else:
            distribution = chaospy.Uniform(-end, end) if kind is Rectangular else chaospy.Beta(0.5, 0.5, -end, end)
        expansion = chaospy.generate_expansion(MAX_ORDER, distribution, normed=True)
    polynomials = np.zeros((MAX_ORDER + 1, MAX_ORDER + 1))
    polynomials[:, expansion.exponents[:, 0]] = np.array(expansion.coefficients, dtype=np.float64).T
    return Germ(kind().quantile, polynomials)


def rank_germ() -> Germ:
    """Legendre polynomials in the rank of any variable."""
    return _classical(Rectangular.name)


def _tailored(quantile: Callable[[Array], Array]) -> Germ:
    """Polynomials for any other distribution, by quadrature over its normal score, as far as it has moments."""
    score = np.linspace(-7.5, 7.5, 6001)
    weights = np.exp(-(score**2) / 2) / np.exp(-(score**2) / 2).sum()
    with np.errstate(all="ignore"):
        x = quantile(special.ndtr(score))
        centre, scale = x[3000], (x[3400] - x[2600]) / 2
        powers = np.vander((x - centre) / scale, MAX_ORDER + 1, increasing=True) * np.sqrt(weights)[:, None]
        far = (powers[np.abs(score) > 7] ** 2).sum(axis=0) / (powers**2).sum(axis=0)
    count = int(np.cumprod(far < 1e-3).sum())
    try:
        polynomials = np.linalg.inv(np.linalg.qr(powers[:, :count], mode="r")).T if count > 1 else np.ones((1, 1))
    except np.linalg.LinAlgError:
        polynomials = np.ones((1, 1))
    return Germ(lambda uniform: (quantile(uniform) - centre) / scale, polynomials * np.sign(polynomials[0, 0]))


def _t_scale(dof: float, uniform: Array) -> Array:
    return np.sqrt(dof / special.chdtri(dof, uniform))


class Germs:
    """The germ of each coordinate of a sampler, and the sources that it belongs to."""

    def __init__(self, sampler: Sampler) -> None:
        own, scales = coordinates(sampler)
        self._kinds: dict[int, Shape | float | None] = {}  # a float is the dof of a scale; None the normal score
        self._made: dict[Shape | float, Germ] = {}
        self.names: dict[int, str] = {}
        self.together = {source.name: frozenset([source.name]) for source in sampler.sources}
        for source in sampler.sources:
            # A copula mixes the normal scores, and a lognormal is smooth in its own.
            scored = source not in sampler.free or isinstance(source.shape, Lognormal)
            self._kinds |= dict.fromkeys(own[source.name].tolist(), None if scored else source.shape)
            self.names |= dict.fromkeys(own[source.name].tolist(), source.name)
        tied = [[source.name for source in copula.sources] for copula in sampler.copulas]
        for name, estimate in sampler.estimates.items():
            tied.append([source.name for source in sampler.sources if source.estimate is estimate and source.is_scaled])
            self._kinds |= dict(zip(scales[name].tolist(), map(float, estimate.dof), strict=True))
            self.names |= dict.fromkeys(scales[name].tolist(), tied[-1][0])
        for names in tied:
            merged = frozenset().union(*(self.together[name] for name in names))
            self.together |= dict.fromkeys(merged, merged)
        # In its normal score, a heavy tail lies where no design looks.
        self.unfit = {
            s.name for s in sampler.sources if s not in sampler.free and _tailored(s.shape.quantile).degree < 3
        }

    def __getitem__(self, coordinate: int) -> Germ:
        kind = self._kinds[coordinate]
        if kind is None or isinstance(kind, Normal | Rectangular | Arcsine):
            return _classical((kind or Normal).name)
        if kind not in self._made:
            self._made[kind] = _tailored(kind.quantile if isinstance(kind, Shape) else partial(_t_scale, kind))
        return self._made[kind]
