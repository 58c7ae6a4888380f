"""The power of a two-sided test of one result, when the runs behind it are repeated."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy import sparse
from scipy.special import chdtr, nctdtr, ndtr

from mcuq.base.arrays import Array
from mcuq.methods.run.linear import factors
from mcuq.sources.linearisation import Variances, variance_on_estimates

_MAX_REPEATS = 2**30  # a difference that so many do not resolve is unresolvable

# Beyond so many degrees of freedom, or a difference of so many standard uncertainties, SciPy's noncentral t is not
# relied on.
_NORMAL_DOF = 1e6
_LARGEST_SHIFT = 30

_SCANNED_DOUBLINGS = 16  # of the runs; by then a fresh error has fallen to 0.4 % of its size
_ROUNDING = 1e-9  # relative: a smaller covariance or gain is none


@dataclass(frozen=True)
class DifferenceTest:
    """A test that finds a difference where the linear interval of `mcuq run` leaves out 0.

    It holds the draws that reach the result, and the estimates of u that those rest on. With n times the runs, a fresh
    draw becomes the mean of n, so that its contribution c·u falls as 1/√n.
    """

    slopes: Array  # (draws,): the contribution of each to the result
    fresh: Array  # (draws,): whether a repeat draws it anew
    correlation: sparse.csr_array | None  # (draws, draws)
    to_estimate: sparse.csr_array  # (draws, estimates)
    known: Array | None  # (draws,): the known variance that is estimated together with an excess, over that excess
    dof: Array  # (estimates,)
    gained_dof: Array  # (estimates,): what each repeat adds
    coverage: float
    rule: str  # settings.coverage_factor

    def _terms(self, slopes: Array) -> Array:
        """The covariance of each draw's contribution with the result (JCGM 100, 5.2.2)."""
        return slopes * (slopes if self.correlation is None else self.correlation @ slopes)

    def _variances(self, repeats: float) -> Variances:
        """Those of the result with so many times the runs, which may be infinite."""
        slopes = np.where(self.fresh, self.slopes / np.sqrt(repeats), self.slopes)
        terms = self._terms(slopes)
        by_estimate = variance_on_estimates(sparse.csr_array(terms[None]), self.known, self.to_estimate).toarray()[0]
        dof = self.dof + (min(repeats, _MAX_REPEATS) - 1) * self.gained_dof
        return Variances(
            sources=("",),
            alone=np.array([[slopes @ slopes]]),
            part=np.array([[terms.sum()]]),
            welch=np.array([(by_estimate**2 / dof).sum()]),
            by_dof={each: by_estimate[dof == each].sum(keepdims=True) for each in np.unique(dof).tolist()},
        )

    def _figures(self, repeats: float) -> tuple[float, float, float]:
        """The standard uncertainty, the coverage factor and the degrees of freedom with so many times the runs."""
        variances = self._variances(repeats)
        critical = float(factors(variances, self.coverage, self.rule)[0])
        return float(np.sqrt(variances.total[0])), critical, float(variances.dof[0])

    def _variance_parts(self) -> tuple[float, float, float]:
        """With n times the runs, the variance is shared + cross / √n + fresh / n. These are the three."""
        shared = self._terms(self.slopes * ~self.fresh).sum()
        fresh = self._terms(self.slopes * self.fresh).sum()
        return shared, self._terms(self.slopes).sum() - shared - fresh, fresh

    def half_width(self, repeats: float) -> float:
        """That of the linear interval, with so many times the runs."""
        u, critical, _ = self._figures(repeats)
        return critical * u

    def power(self, difference: float, repeats: float) -> float:
        """The probability that the test finds the difference, on its true side."""
        u, critical, dof = self._figures(repeats)
        if not u > 0:
            return 1.0 if u == 0 else np.nan
        return _chance_beyond(critical, difference / u, dof)

    def resolved(self, power: float, repeats: float) -> float:
        """The difference that so many times the runs resolve."""
        u, critical, dof = self._figures(repeats)
        if not u > 0:
            return u
        if np.isinf(dof):
            return u * (critical + NormalDist().inv_cdf(power))
        from scipy.optimize import brentq  # late, since it is slow to load

        def excess(shift: float) -> float:
            return _chance_beyond(critical, shift, dof) - power

        if not excess(0) < 0:  # the test finds as much where there is nothing
            return 0.0
        high = critical
        while excess(high) < 0:
            high *= 2
        return u * float(brentq(excess, 0, high))

    def best_repeats(self, figure: Callable[[float], float]) -> float:
        """The repeats at which a figure that grows with the interval is least. As a rule they are infinite.

        They are not where a fresh error cancels part of a shared one with which it is correlated, or where it lends
        degrees of freedom to a shared one that has very few. The figure is taken to have one minimum.
        """
        shared, cross, fresh = self._variance_parts()
        has_estimated_floor = np.isfinite(self._variances(np.inf).dof[0])
        if not (shared > 0 and fresh > 0 and (cross < -_ROUNDING * (shared + fresh) or has_estimated_floor)):
            return np.inf
        best = min((2**doublings for doublings in range(_SCANNED_DOUBLINGS + 1)), key=figure)
        if not figure(best) < (1 - _ROUNDING) * figure(np.inf):
            return np.inf
        low = max(best // 2, 1)
        high = 2 * best
        while low < high:  # bisection, for the first count from which the figure rises
            middle = (low + high) // 2
            if figure(middle + 1) < figure(middle):
                low = middle + 1
            else:
                high = middle
        return low

    def fewest_repeats(self, difference: float, power: float, best: float) -> int | None:
        """The fewest repeats that give this power, by doubling and then bisection; or None if no number does.

        Beyond the `best` number, the power falls again.
        """
        most = int(min(best, _MAX_REPEATS))
        too_few = 0
        enough = 1
        while not self.power(difference, enough) >= power:
            if enough >= most:
                return None
            too_few = enough
            enough = min(2 * enough, most)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if self.power(difference, middle) >= power:
                enough = middle
            else:
                too_few = middle
        return enough

    def normal_repeats(self, difference: float, power: float) -> float:
        """The repeats before rounding, were every u known: the least n of shared + cross / √n + fresh / n = (δ / z)².

        It is NaN where there is none, as when a repeat draws nothing afresh.
        """
        shared, cross, fresh = self._variance_parts()
        room = (difference / self._z_sum(power)) ** 2 - shared
        discriminant = cross**2 + 4 * fresh * room
        if not (fresh > 0 and discriminant >= 0 and np.sqrt(discriminant) > cross):
            return np.nan
        return float((2 * fresh / (np.sqrt(discriminant) - cross)) ** 2)

    def _z_sum(self, power: float) -> float:
        """With a known variance, a difference is resolved if it is so many standard uncertainties."""
        return NormalDist().inv_cdf((1 + self.coverage) / 2) + NormalDist().inv_cdf(power)


def _chance_beyond(critical: float, shift: float, dof: float) -> float:
    """The probability that (z + shift) / √(χ² / ν) exceeds the critical value, which is the noncentral t's."""
    if dof > _NORMAL_DOF:
        return float(ndtr(shift - critical))
    if shift > _LARGEST_SHIFT:  # z is small beside the shift, so only χ² decides
        return float(chdtr(dof, dof * (shift / critical) ** 2))
    return float(1 - nctdtr(dof, shift, critical))
