"""The power of a two-sided test of one result, when the runs behind it are repeated."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy import sparse
from scipy.special import chdtr, nctdtr, ndtr

from mcuq.base.arrays import Array
from mcuq.methods.run.linear import factors
from mcuq.sources.linearisation import Variances

_MAX_REPEATS = 2**30  # a difference that so many do not resolve is unresolvable

# Beyond so many degrees of freedom, or a difference of so many standard uncertainties, SciPy's noncentral t is not
# relied on.
_NORMAL_DOF = 1e6
_LARGEST_SHIFT = 30
_HALVINGS = 60  # of a bracket, which bring it down to the rounding of a double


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
        by_estimate = terms @ self.to_estimate
        dof = self.dof + (min(repeats, _MAX_REPEATS) - 1) * self.gained_dof
        return Variances(
            sources=("",),
            alone=np.array([[slopes @ slopes]]),
            part=np.array([[terms.sum()]]),
            welch=np.array([(by_estimate**2 / dof).sum()]),
            by_dof={each: by_estimate[dof == each].sum(keepdims=True) for each in np.unique(dof).tolist()},
        )

    def power(self, difference: float, repeats: float) -> float:
        """The probability that the test finds the difference, on its true side."""
        variances = self._variances(repeats)
        variance = variances.total[0]
        if not variance > 0:
            return 1.0 if variance == 0 else np.nan
        critical = float(factors(variances, self.coverage, self.rule)[0])
        return _chance_beyond(critical, difference / np.sqrt(variance), float(variances.dof[0]))

    def fewest_repeats(self, difference: float, power: float) -> int | None:
        """The fewest repeats that give this power, by doubling and then bisection; or None if no number does."""
        enough = 1
        while not self.power(difference, enough) >= power:
            if enough >= _MAX_REPEATS:
                return None
            enough *= 2
        too_few = enough // 2
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if self.power(difference, middle) >= power:
                enough = middle
            else:
                too_few = middle
        return enough

    def normal_repeats(self, difference: float, power: float) -> float:
        """The repeats before rounding, were every u known: the n of shared + cross / √n + fresh / n = (δ / z)²."""
        shared = self._terms(self.slopes * ~self.fresh).sum()
        fresh = self._terms(self.slopes * self.fresh).sum()
        cross = self._terms(self.slopes).sum() - shared - fresh
        room = (difference / self._z_sum(power)) ** 2 - shared
        return float(((cross + np.sqrt(cross**2 + 4 * fresh * room)) / (2 * room)) ** 2) if room > 0 else np.nan

    def smallest_difference(self, power: float) -> float:
        """The difference that endless repeats would resolve."""
        floor = self._variances(np.inf)
        low = float(self._z_sum(power) * np.sqrt(floor.total[0]))
        if not low > 0 or np.isinf(floor.dof[0]):
            return low
        high = 2 * low  # an estimated u needs a larger difference than a known one
        while self.power(high, np.inf) < power:
            high *= 2
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            if self.power(middle, np.inf) >= power:
                high = middle
            else:
                low = middle
        return high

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
