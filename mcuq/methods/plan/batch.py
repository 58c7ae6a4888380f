"""Many simulated campaigns in one compilation: each is a label of one more key, which every quantity then carries."""

from dataclasses import replace

import numpy as np

from mcuq.graph.index import Index
from mcuq.methods.plan.runs import Runs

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
    """The runs of one campaign after another. A count of 0 leaves them as they are."""
    if not count:
        return runs
    tiled = runs.take(np.tile(np.arange(len(runs)), count))
    numbers = np.arange(count).repeat(len(runs)).astype(object)
    return replace(tiled, keys=(KEY, *runs.keys), tags={KEY: numbers, **tiled.tags})
