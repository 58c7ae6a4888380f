"""The correlation of the means of simultaneous series, group by group (JCGM 100, 5.2.3)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from mcuq.base.arrays import Array
from mcuq.sources.autocorrelation import Scatter
from mcuq.sources.copula import Copula
from mcuq.sources.source import Estimate, Source

_LEAST_BAND = 8  # cosines: a correlation from fewer would be mostly chance
_CLOSE = 0.9  # |r| from which two errors can all but cancel, which separate estimates of their sizes would spoil
_ALIKE = 2.0  # ratio of degrees of freedom within which two series rest on much the same cosines
_SLACK = 1e-10  # an eigenvalue of a singular correlation matrix may round this far below 0
_HALVINGS = 12  # of the step in the search for a matrix that can hold
_PLAIN_LEVEL = 0.001  # at which some pair among independent series counts as correlated
_PLAIN_SCORE = 4.0  # standard deviations of the sum of the pairs' coefficients, whose tail is longer than a normal's
_PLAIN_PAIR = 0.2  # |r| that changes the u of a sum or a difference by a tenth
_PLAIN_MEAN = 0.05  # the mean r that does so for a mean of five


def tie(sources: Sequence[Source], scatters: Sequence[Scatter], dof: Sequence[Array]) -> Copula:
    """The copula of the Type A errors of series on the same rows, which have these degrees of freedom by themselves.

    The sources are given one estimate. Independent readings then have a multivariate t in each group, so that any
    linear result of their means has n - 1 degrees of freedom (JCGM 100, H.2).
    """
    correlation = correlations(scatters)
    declared = np.array([scatter.independent for scatter in scatters])  # these keep their n - 1
    shared = _shared_dof(np.column_stack(dof), correlation * (declared[:, None] == declared))  # (groups, series)
    groups = np.broadcast_to(np.arange(len(shared))[:, None], shared.shape)
    distinct, rows = np.unique(np.column_stack([groups.ravel(), shared.ravel()]), axis=0, return_inverse=True)
    estimate = Estimate(min(source.name for source in sources), distinct[:, 1])
    for source, of_source in zip(sources, rows.reshape(shared.shape).T, strict=True):
        source.estimate, source.estimate_rows = estimate, of_source.copy()
    matrix = correlation[0] if len(correlation) == 1 else correlation
    return Copula(tuple(sources), matrix, matrix)


def are_plainly_correlated(a: Scatter, b: Scatter, of_a: Array, of_b: Array) -> bool:
    """Whether these pairs of groups, each of one size, are plainly correlated. Both scatters have the same groups."""
    r = np.zeros(len(of_a))
    for (members, rows), left, right in zip(a.groups.buckets, a.cosines, b.cosines, strict=True):
        pairs = np.flatnonzero(a.groups.sizes[of_a] == len(rows))
        i, j = np.searchsorted(members, of_a[pairs]), np.searchsorted(members, of_b[pairs])
        # Few long series are multiplied all with all, which copies none of them.
        products = (left @ right.T)[i, j] if len(members) < len(rows) else _dot(left[i], right[j])
        r[pairs] = products / (len(rows) - 1)  # the amplitudes have a mean square of 1
    dof = np.minimum(a.dof[of_a], b.dof[of_b])
    return is_plain(r, dof * (a.s[of_a] > 0) * (b.s[of_b] > 0))


def is_plain(r: Array, dof: Array) -> bool:
    """Whether the coefficients of some pairs of series are beyond chance, and large enough to matter.

    Either one is, by its t test, or all are together. `dof` are those of the means, since two slow wanders often agree
    by chance.
    """
    from scipy.special import betainc

    tested = dof > 1
    if not tested.any():
        return False
    r, dof = r[tested], dof[tested]
    chance = betainc((dof - 1) / 2, 0.5, np.clip(1 - r**2, 0, 1))
    is_one = ((chance < _PLAIN_LEVEL / len(r)) & (np.abs(r) > _PLAIN_PAIR)).any()
    return bool(is_one or (abs(r @ np.sqrt(dof)) > _PLAIN_SCORE * np.sqrt(len(r)) and abs(r.mean()) > _PLAIN_MEAN))


def correlations(scatters: Sequence[Scatter]) -> Array:
    """The correlation matrix of the means in each group, as (groups, series, series).

    Over all the cosines it is that of the readings. A mean of autocorrelated readings goes with the slow ones alone.
    """
    groups = scatters[0].groups
    matrices = np.empty((groups.count, len(scatters), len(scatters)))
    for bucket, (members, rows) in enumerate(groups.buckets):
        bands = np.column_stack([_band(scatter, members, len(rows) - 1) for scatter in scatters])
        patterns, pattern_of = np.unique(bands, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            chosen = np.flatnonzero(pattern_of.ravel() == number)
            cosines = [scatter.cosines[bucket][chosen, :band] for scatter, band in zip(scatters, pattern, strict=True)]
            matrices[members[chosen]] = _of_bands(cosines)
    return matrices


def _band(scatter: Scatter, members: Array, total: int) -> Array:
    """The cosines that tell of each mean. It is a power of two, so that series of one kind mostly have the same."""
    slow = np.maximum(2 ** np.rint(np.log2(scatter.dof[members])), _LEAST_BAND)
    return np.where(scatter.correlated[members], np.minimum(slow, total), total).astype(int)


def _of_bands(cosines: Sequence[Array]) -> Array:
    """For series with these amplitudes, each (groups, its band). A pair is compared over the narrower band.

    Coefficients from different bands need not be able to hold together. They are then moved towards those of
    amplitudes padded with zeros, which always can. Pairs of one band have the same coefficient in both.
    """
    count = len(cosines)
    pairwise, padded = np.tile(np.eye(count), (2, len(cosines[0]), 1, 1))
    whole = [_dot(each, each) for each in cosines]
    for i, j in combinations(range(count), 2):
        band = min(cosines[i].shape[1], cosines[j].shape[1])
        a, b = cosines[i][:, :band], cosines[j][:, :band]
        within = [whole[k] if cosines[k].shape[1] == band else _dot(part, part) for k, part in ((i, a), (j, b))]
        product = _dot(a, b)
        for matrix, squares in ((pairwise, within[0] * within[1]), (padded, whole[i] * whole[j])):
            matrix[:, i, j] = matrix[:, j, i] = np.clip(product / np.sqrt(np.where(squares > 0, squares, 1)), -1, 1)

    def holds(matrices: Array) -> Array:
        return np.linalg.eigvalsh(matrices)[:, 0] > -_SLACK

    if np.array_equal(pairwise, padded) or (can_hold := holds(pairwise)).all():
        return pairwise
    step = pairwise - padded
    for _ in range(_HALVINGS):
        step /= 2
        padded += holds(padded + step)[:, None, None] * step
    return np.where(can_hold[:, None, None], pairwise, padded)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("gi,gi->g", a, b)


def _shared_dof(dof: Array, correlation: Array) -> Array:
    """The degrees of freedom, as (groups, series), where closely correlated series take the fewest among them."""
    ratio = dof[:, :, None] / dof[:, None]
    is_alike = (ratio < _ALIKE) & (ratio > 1 / _ALIKE)
    # A sum of two series of like degrees of freedom has no more than either, unless they are uncorrelated.
    linked = (np.abs(correlation) > _CLOSE) | (is_alike & (np.abs(correlation) > _CLOSE / 2))
    while not np.array_equal(fewest := np.where(linked, dof[:, None], np.inf).min(axis=2), dof):
        dof = fewest
    return dof
