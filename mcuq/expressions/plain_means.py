"""The check of a plain `mean`, whose u comes from the stated errors alone, against the scatter of its rows."""

from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.quantity import Quantity
from mcuq.graph.groups import Groups
from mcuq.graph.index import Index
from mcuq.graph.rows import spread_to
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.reach import reaches

LEVEL = 0.05  # of the chi-square test, over all the groups. Five rows at three times their errors then fail 9 in 10
FAR_BEYOND = 1.5  # the ratio of the scatter to the stated errors from which it is worth a warning
_LEAST_WIDENING = 1.1  # of the mean's whole u, which a large shared error may hardly let grow
_ROUNDING = 1e-12  # of the values: a smaller scatter is that of the arithmetic
_PATTERN_LEVEL = 0.001  # at which the groups have one pattern of high and low rows
_OUTLYING = 3.0  # median absolute deviations, which are two standard deviations of normal rows
_LEAST_PROFILE = 7  # rows. By chance, one set of seven in forty has a single peak or trough
_LEAST_SETTINGS = 4  # rows with no error at all, which are set values or times if they run one way


@dataclass(frozen=True)
class PlainMean:
    """A call of `mean` or `median` at a key of the study file. `index` has a row for each of the groups."""

    key: str
    text: str
    x: Quantity
    index: Index
    groups: Groups
    cure: str = (
        "If the rows are repeats of one quantity, write type_a in place of mean. If they truly differ, as stations do, "
        "u is right, and sum(x) / count(x) draws no warning."
    )
    is_median: bool = False


def unexplained_scatter(linearisation: Linearisation, mean: PlainMean) -> str:
    """The message for rows that scatter far beyond their errors, and do not look like a profile; or else ""."""
    from scipy.special import chdtri

    x, groups = mean.x, mean.groups
    is_made_exact = not x.node.leaves and ("uncertainty(" in mean.text or "nominal(" in mean.text)
    if is_made_exact or not x.node.leaves <= set(linearisation.sources):
        return ""
    sizes, dof = groups.sizes, np.maximum(groups.sizes - 1, 1)
    centres = groups.total(x.nominal) / sizes
    deviations = x.nominal - centres[groups.member]
    if mean.is_median:
        deviations = _without_outliers(x.nominal, groups)
    seen = groups.total(deviations**2) / (dof * sizes)  # s²/n
    scatters = seen > (_ROUNDING * centres) ** 2
    if not scatters.any():
        return ""

    expected, stated = np.zeros((2, groups.count))  # s²/n by the stated errors, and the variance of the mean
    for reach in reaches(linearisation, spread_to(x.node, len(x.index)), x.index, groups):
        expected += np.bincount(reach.group, reach.shown * ~reach.is_shared, groups.count)
        stated += np.bincount(reach.group, reach.slope**2, groups.count)
        if reach.by_pivots is not None:
            stated += reach.by_pivots.power(2).sum(axis=1)
    ratio = np.where(scatters, seen / expected, 0)  # of the variances; infinite for rows with no errors of their own
    is_beyond = dof * ratio > chdtri(dof, LEVEL / groups.count)
    is_beyond |= dof @ ratio > chdtri(dof.sum(), LEVEL / groups.count) and dof @ ratio > FAR_BEYOND**2 * dof.sum()
    matters = (ratio > FAR_BEYOND**2) & (seen - expected > (_LEAST_WIDENING**2 - 1) * stated)
    if not (is_beyond & matters).any():
        return ""
    in_order = Groups(groups.member, x.index.written)
    found = np.flatnonzero(is_beyond & matters & ~_is_profile(x, in_order))
    if not len(found) or _have_one_pattern(deviations, in_order):
        return ""

    worst = found[(seen / stated)[found].argmax()]
    unit = x.unit.difference()
    with_scatter = np.sqrt(max(stated[worst] - expected[worst], 0) + seen[worst]) / unit.factor
    how = "with no errors of their own to explain it"
    if expected[worst]:
        how = f"{np.sqrt(ratio[worst]):.3g} times as much as their errors explain"
    if mean.is_median:
        return (
            f"the rows of {mean.text[:200]} scatter{mean.index.where(found)}, {how}. The median has its u from the "
            "stated errors alone. If the rows are repeats of one quantity, state their scatter as an error of each "
            "row, or leave the outliers out and write type_a in place of median. If they truly differ, u is right."
        )
    return (
        f"the rows of {mean.text[:200]} scatter{mean.index.where(found)}, {how}. The mean has "
        f"u = {np.sqrt(stated[worst]) / unit.factor:.3g} from the stated errors alone, where that scatter would give "
        f"{f'{with_scatter:.3g} {unit.text}'.rstrip()}. {mean.cure}"
    )


def _without_outliers(values: Array, groups: Groups) -> Array:
    """The deviations from each group's median. Those far out are drawn in, since a median hardly feels them."""
    deviations = np.empty(len(values))
    for _, rows in groups.buckets:
        about = values[rows] - np.median(values[rows], axis=0)  # (rows, groups)
        limit = _OUTLYING * np.median(np.abs(about), axis=0)
        deviations[rows] = np.clip(about, -limit, limit)
    return deviations


def _is_profile(x: Quantity, groups: Groups) -> Array:
    """Whether each group, in the order written, runs one way or has a single peak or trough."""
    profile = np.zeros(groups.count, dtype=bool)
    for members, rows in groups.buckets:
        steps = np.sign(np.diff(x.nominal[rows], axis=0))  # (rows - 1, groups)
        turns = (steps[1:] != steps[:-1]).sum(axis=0)
        is_set = not x.node.leaves and len(rows) >= _LEAST_SETTINGS
        profile[members] = ((turns <= 1) & (len(rows) >= _LEAST_PROFILE)) | ((turns == 0) & is_set)
    return profile


def _have_one_pattern(deviations: Array, groups: Groups) -> bool:
    """Whether the same places are high and low in every group, by the F test of a two-way analysis of variance."""
    from scipy.special import betainc

    place = groups.places()
    spread = np.sqrt(groups.total(deviations**2) / groups.sizes)
    scaled = deviations / np.where(spread > 0, spread, 1)[groups.member]
    explained = (np.bincount(place, scaled) ** 2 / np.bincount(place)).sum() / (scaled @ scaled)
    between = place.max()
    within = len(place) - groups.count - between
    return within > 0 and betainc(within / 2, between / 2, max(1 - explained, 0)) < _PATTERN_LEVEL
