"""The uncertainty of the mean of a series whose readings may follow one another.

A series of n readings is its mean plus n - 1 cosines, of j = 1, 2 ... half-waves. Their amplitudes are nearly
independent. Independent readings give them all one variance, and the mean of their squares is s². Correlated readings
give the slow cosines more. The mean is the slowest wave of all, so its variance is found by fitting a spectrum to the
slow cosines and following it to j = 0.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.graph.groups import Groups

LEAST_TESTED = 25  # readings. A test of fewer has little power, and short lists are often sorted, as in JCGM 100, 4.4.3
_LEVEL = 0.005  # of each of the two tests, so that about one independent series in a hundred is taken as correlated
_LEAST_WIDENING = 1.1  # of u. A long log shows correlations that are too weak to matter
_OPPOSED = -0.25  # a lag-1 correlation at which s/√n is 1.4 times too large, if just neighbours are correlated
_WIDEST_BAND = 2048  # cosines that are fitted, which give u to a few per cent
_NARROWEST_BAND = 24  # fewer could not tell the shape of a spectrum
_BAND_REACH = 2  # times the cosines that hold half of the variance. Faster ones show a filter, and nothing of the mean
# The levels at which the slowest cosines contradict a fitted spectrum. They are too strong under a slower wander, which
# must not be missed; and too weak where it was fitted to an oscillation, which averages out.
_TOO_STRONG = 0.05
_TOO_WEAK = 1e-4
_BINS = 48  # of equal width in log j, within which a spectrum is taken as constant
_SHORTEST_LOG = 2.0  # in correlation times. A series cannot show a wander that is much slower than itself
_LENGTHS = 48  # that are tried, evenly in their logarithm
_FLOORS = np.array([0, *np.geomspace(1e-3, 3, 11)])  # white noise, over the wander's variance at the slowest cosine
_PRIOR_NO_FLOOR = 0.5  # the prior probability of a wander with no white noise on top
_LEAST_DOF = 3.0  # the fewest at which a t has a variance. They cover for a series of six correlation times


@dataclass(frozen=True)
class Scatter:
    """What the scatter of each group says of its mean. The arrays are (groups,)."""

    groups: Groups
    cosines: list[Array]  # for each bucket of the groups, the amplitudes as (groups, readings - 1)
    s: Array  # the experimental standard deviation of one reading
    u: Array
    dof: Array
    lag_one: Array  # the correlation of neighbouring readings; 0 where it was not tested
    correlated: Array  # whether u and dof allow for autocorrelation
    independent: bool  # as the study declares

    @property
    def effective_size(self) -> Array:
        """The number of independent readings whose mean would be as certain."""
        return np.where(self.correlated, (self.s / np.where(self.u > 0, self.u, 1)) ** 2, self.groups.sizes)

    @property
    def is_anticorrelated(self) -> Array:
        """Whether neighbours are clearly opposed, as differences of noisy readings are. The level is for all groups."""
        from scipy.special import ndtri

        sizes = self.groups.sizes
        by_chance = -1 / sizes + ndtri(_LEVEL / len(sizes)) / np.sqrt(sizes)
        return (self.lag_one < np.minimum(by_chance, _OPPOSED)) & ~self.correlated


def scatter_of(values: Array, groups: Groups, independent: bool = False) -> Scatter:
    """The Type A evaluation of each group's mean. Each has two or more values, in the order that `groups` gives."""
    from scipy.fft import dct

    s, lag_one, dof = np.zeros(groups.count), np.zeros(groups.count), groups.sizes - 1.0
    u, correlated = np.zeros(groups.count), np.zeros(groups.count, dtype=bool)
    cosines = []
    for members, rows in groups.buckets:
        count = len(rows)
        series = values[rows.T]  # (groups, readings)
        series = series - series[:, :1]  # so that equal readings have no scatter at all, not even by rounding
        series -= series.mean(axis=1, keepdims=True)
        s[members] = np.sqrt(np.einsum("gi,gi->g", series, series) / (count - 1))
        u[members] = s[members] / np.sqrt(count)  # JCGM 100, 4.2.3
        series /= np.where(s[members] > 0, s[members], 1)[:, None]
        cosines.append(dct(series, norm="ortho")[:, 1:])
        if independent or count < LEAST_TESTED:
            continue
        lag_one[members] = np.einsum("gi,gi->g", series[:, 1:], series[:, :-1]) / (count - 1)
        summed = np.cumsum(cosines[-1] ** 2, axis=1)
        suspect = np.flatnonzero(_is_correlated(summed, lag_one[members]))
        if len(suspect):
            inflation, fitted_dof = _extrapolate(summed[suspect])
            matters = inflation > _LEAST_WIDENING**2
            found = members[suspect[matters]]
            correlated[found] = True
            u[found] *= np.sqrt(inflation[matters])
            dof[found] = np.clip(fitted_dof[matters].round(1), _LEAST_DOF, count - 1)
    return Scatter(groups, cosines, s, u, dof, lag_one, correlated, independent)


def _is_correlated(summed: Array, lag_one: Array) -> Array:
    """Whether neighbours are alike, or the slowest cosines hold too much, as under a wander that noise hides.

    `summed` is the running sum of the squared amplitudes over s², as (groups, readings - 1).
    """
    from scipy.special import betainc, ndtri

    dof = summed.shape[1]
    count = dof + 1
    # For independent readings the lag-1 correlation has the mean -1/n and about the variance (n - 2)² / n² (n - 1).
    neighbours = lag_one + 1 / count > ndtri(1 - _LEVEL) * (count - 2) / (count * np.sqrt(dof))
    # The share of k of the cosines then has a beta distribution. The level is split among the k that are tried.
    slowest = 2 ** np.arange(1, int(np.log2(dof / 2)) + 1)
    rest = np.clip(1 - summed[:, slowest - 1] / dof, 0, 1)
    chance = betainc((dof - slowest) / 2, slowest / 2, rest)
    return neighbours | (chance.min(axis=1) < _LEVEL / len(slowest))


def _extrapolate(summed: Array) -> tuple[Array, Array]:
    """The variance of each mean over s²/n, and its degrees of freedom, from the widest band that a spectrum fits."""
    total = summed.shape[1]
    half = (summed < summed[:, -1:] / 2).sum(axis=1) + 1
    inflation, dof = np.empty((2, len(summed)))
    waiting = np.ones(len(summed), dtype=bool)
    band = min(total, _WIDEST_BAND)
    while waiting.any():
        is_last = band // 2 < _NARROWEST_BAND
        tried = np.flatnonzero(waiting & (is_last | (band // 2 < _BAND_REACH * half)))
        if len(tried):
            inflation[tried], dof[tried], fits = _fit_band(summed[tried, :band])
            waiting[tried] = ~(fits | is_last)
        band //= 2
    return inflation, dof


class _Spectra(NamedTuple):
    """The candidate spectra of a band, each in units of n times the variance of the mean that it implies."""

    ends: Array  # (bins,): the last cosine of each bin
    variances: Array  # (bins, candidates): of one amplitude
    log_prior: Array  # (candidates,)


@cache
def _spectra(band: int) -> _Spectra:
    """A wander whose correlation decays as exp(-t / τ), as in first-order autoregression, under some white noise.

    In a series that is a = T / τ long, cosine j of the wander has the variance L (1 - 2 L (1 - (-1)ʲ e⁻ᵃ) / a), for
    L = a² / (a² + π² j²), and the mean has 1 - (1 - e⁻ᵃ) / a. These are the double integrals of the correlation, so
    they allow for the part of the wander that a short series hides in its mean.
    """
    j = np.arange(1, band + 1)[:, None]
    a = np.geomspace(_SHORTEST_LOG, 4 * np.pi * band, _LENGTHS)  # the last is nearly flat over the band
    lorentzian = a**2 / (a**2 + (np.pi * j) ** 2)
    wander = lorentzian * (1 - 2 * lorentzian * (1 - (-1.0) ** j * np.exp(-a)) / a)
    of_mean = 1 + np.expm1(-a) / a
    ends = np.unique(np.rint(np.geomspace(1, band, _BINS)).astype(int))
    starts = np.r_[0, ends[:-1]]
    binned = np.add.reduceat(wander, starts) / (ends - starts)[:, None]
    white = _FLOORS[:, None] * wander[0]  # (floors, lengths)
    variances = (binned[:, None] + white) / (of_mean + white)
    prior = np.where(_FLOORS == 0, _PRIOR_NO_FLOOR, (1 - _PRIOR_NO_FLOOR) / (len(_FLOORS) - 1))
    return _Spectra(ends, variances.reshape(len(ends), -1), np.repeat(np.log(prior), _LENGTHS))


def _fit_band(summed: Array) -> tuple[Array, Array, Array]:
    """As `_extrapolate` for one band, and whether its slowest cosines bear the likeliest spectrum out.

    Given a spectrum's shape, 1 / variance is distributed as χ² with a degree of freedom for each cosine. The shapes are
    averaged by their likelihoods, and the mixture is matched by one χ² of the same two moments (Satterthwaite 1946).
    So the doubt about the correlation time takes degrees of freedom away.
    """
    from scipy.special import chdtrc

    band = summed.shape[1]
    ends, variances, log_prior = _spectra(band)
    power = np.diff(summed[:, ends - 1], axis=1, prepend=0)  # (groups, bins)
    scale = power @ (1 / variances) / band + np.finfo(float).eps  # (groups, candidates)
    log_odds = log_prior - (band * np.log(scale) + np.diff(ends, prepend=0) @ np.log(variances)) / 2
    weights = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    precision = (weights / scale).sum(axis=1)
    spread = (weights / scale**2).sum(axis=1) * (1 + 2 / band) - precision**2

    best = weights.argmax(axis=1)
    fitted = variances.T[best] * scale[np.arange(len(best)), best, None]
    chance = chdtrc(ends, np.cumsum(power / fitted, axis=1))
    fits = (chance.min(axis=1) > _TOO_STRONG) & (chance.max(axis=1) < 1 - _TOO_WEAK)
    return 1 / precision, 2 * precision**2 / spread, fits
