"""Many simulated campaigns in one compilation: each is a label of one more key, which every quantity then carries."""

from dataclasses import replace

import numpy as np

from mcuq.fitting.fit import Fit
from mcuq.fitting.solution import Scatter, point_variances
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.methods.plan.runs import Runs
from mcuq.sources.source import Estimate

KEY = "simulated campaign"


def batched(index: Index, count: int) -> Index:
    """The rows of an index for one campaign after another. A count of 0 is one campaign, unlabelled."""
    if not count:
        return index
    size = len(index)
    columns = {name: list(column) * count for name, column in index.columns.items()}
    position = (np.arange(count)[:, None] * size + np.argsort(index.shown)).ravel()
    return Index((KEY, *index.keys), {KEY: np.arange(count).repeat(size).tolist(), **columns}, position, index.table)


def batched_runs(runs: Runs, count: int) -> Runs:
    if not count:
        return runs
    tiled = runs.take(np.tile(np.arange(len(runs)), count))
    numbers = np.arange(count).repeat(len(runs)).astype(object)
    return replace(tiled, keys=(KEY, *runs.keys), tags={KEY: numbers, **tiled.tags})


class BatchedFit(Fit):
    """A fit by campaign, whose scatter is pooled within each campaign alone."""

    def _perturbed_points(self) -> list[Node]:
        if self.section.pool:
            points, solution = self.points, self.solution
            own = np.array(self.by.columns[KEY])
            campaign = own[points.groups.member]
            explained = (1 - solution.leverage) * solution.weights * point_variances(points, solution)
            dof = np.bincount(own, points.groups.sizes - solution.estimator.count)
            total = np.bincount(campaign, solution.weights * solution.residuals**2) / dof
            excess = np.maximum(total - np.bincount(campaign, explained) / dof, 0)
            added = {"none": 0 * dof, "residual": total, "excess": excess}[self.mode]
            self.scatter = Scatter(added[own], total[own], dof[own])
            self._estimate = Estimate(self._estimate.name, dof[:1])
        return super()._perturbed_points()
