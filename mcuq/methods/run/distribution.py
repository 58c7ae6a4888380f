"""The distribution function of each result, read from the quantiles and the extreme trials that a run keeps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcuq.base.arrays import Array
from mcuq.methods.run.quantiles import BODY, GRID, HIGH, LOW


@dataclass(frozen=True)
class Distribution:
    """The trials that did not fail. The arrays are as those of a `Summary`: deviations from the `centre` (results,)."""

    centre: Array
    coverage: float
    count: Array
    extremes: Array
    tails: Array
    body: Array

    def probability_below(self, values: Array) -> Array:
        """For one value a result, the share of its trials that are less. It is NaN for a NaN, or without trials."""
        deviations = np.asarray(values, dtype=float) - self.centre
        shares = np.full(len(deviations), np.nan)
        for row in np.flatnonzero((self.count > 0) & ~np.isnan(deviations)).tolist():
            shares[row] = self._share_below(row, deviations[row])
        return shares

    @cached_property
    def _grid(self) -> tuple[Array, Array]:
        """The probabilities (points,) of the tails and the body together, and the quantiles (results, points) there."""
        outside = 1 - self.coverage
        in_tail = np.linspace(0, outside, GRID)
        in_body = (np.arange(BODY) + 0.5) / BODY
        between = (in_body > outside) & (in_body < self.coverage)  # elsewhere the tails are the finer grid
        probabilities = np.concatenate([in_tail, in_body[between], self.coverage + in_tail])
        quantiles = np.hstack([self.tails[:, LOW], self.body[:, between], self.tails[:, HIGH]])
        return np.sort(probabilities), np.sort(quantiles)  # the tails overlap where the coverage is under a half

    def _share_below(self, row: int, value: float) -> float:
        """Among the extremes the trials are counted. Between them, the quantiles are interpolated."""
        count = self.count[row]
        lowest = self.extremes[row, LOW]
        highest = -self.extremes[row, HIGH]  # descending
        if value <= lowest[-1]:
            return float(np.count_nonzero(lowest < value) / count)
        if value > highest[-1]:
            return float(1 - np.count_nonzero(highest >= value) / count)

        probabilities, quantiles = self._grid
        # The innermost extremes take the place of the quantiles beyond them.
        edge = (len(lowest) - 0.5) / count
        inner = slice(probabilities.searchsorted(edge, "right"), probabilities.searchsorted(1 - edge))
        probabilities = np.concatenate([[edge], probabilities[inner], [1 - edge]])
        quantiles = np.concatenate([lowest[-1:], quantiles[row, inner], highest[-1:]])
        quantiles.sort()
        above = int(np.searchsorted(quantiles, value))  # the first that is not less, so that ties are left out
        pair = slice(above - 1, above + 1)
        return float(np.interp(value, quantiles[pair], probabilities[pair]))
