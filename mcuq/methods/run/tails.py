"""Whether a result has a mean and a variance, judged from its most extreme trials."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.methods.run.statistics import BODY, EXTREMES, Totals
from mcuq.results.records import Linear


def stated_tail_index(program: Program, linear: list[Linear]) -> Array:
    """For each result, the lowest tail index among its sources: the dof of a t, or infinity."""
    indexes = {}
    for name, source in program.sources.items():
        if source.is_scaled or source.shape.name == "t":
            indexes[name] = float(getattr(source.shape, "dof", source.dof.min()))
        if not getattr(source.shape, "has_variance", True):
            indexes[name] = 2.0
    acting = ([line.source for line in result.budget if line.contribution != 0] for result in linear)
    return np.array([min((indexes.get(name, np.inf) for name in names), default=np.inf) for names in acting])


def missing_moments(totals: Totals, stated: Array) -> tuple[Array, Array]:
    """Which results have no usable mean, and which no usable variance.

    A density that falls as |y|^-(a + 1) has a mean for a > 1 and a variance for a > 2. Hill's estimate of a has a
    relative error of 1 / sqrt(k), so the limits leave it room. They are wider where a source itself has such a tail.
    """
    median = totals.body[:, BODY // 2]
    with np.errstate(all="ignore"):
        distances = np.concatenate(
            [median[:, None] - totals.extremes[:, 0], -totals.extremes[:, 1] - median[:, None]], 1
        )
        distances = -np.sort(-np.where(np.isfinite(distances), np.maximum(distances, 0), 0))
        k = np.clip(totals.count // 200, np.minimum(totals.count // 10, 20), EXTREMES - 1).astype(np.intp)
        threshold = distances[np.arange(len(k)), k]
        logs = np.where(np.arange(distances.shape[1]) < k[:, None], np.log(distances / threshold[:, None]), 0)
        index = np.where((threshold > 0) & (k >= 10), k / logs.sum(axis=1), np.inf)
        # A rare, bounded jump looks like a tail until its very end.
        index[np.log(distances[:, :20] / distances[:, 20:21]).mean(axis=1) < 1 / 6] = np.inf
        # A pole that few trials come near shows only as one trial that outweighs the rest.
        dominated = (distances[:, 0] ** 2 > 0.3 * totals.squares) & (totals.count >= 10_000) & (threshold > 0)
    sure = k >= 200
    no_mean = index < np.where(stated <= 1, 3.0, np.where(sure, 1.25, 1.0))
    no_variance = index < np.where(stated <= 2, 4.0, np.where(sure, 2.4, np.where(k >= 50, 1.7, 1.3)))
    return no_mean, no_mean | no_variance | dominated
