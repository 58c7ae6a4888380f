"""Sorting the trials of a block, which is most of the work of its quantiles."""

import numpy as np

from mcuq.base.arrays import Array


class Sorter:
    """Sorts with NumPy. A back end may have a quicker one, which must give the very same numbers."""

    def sort(self, values: Array) -> None:
        """Sort each row of values (rows, trials) in place. NaN comes last."""
        values.sort()

    def ends(self, values: Array, cuts: Array, kept: int) -> Array:
        """The `kept` lowest and negated highest values of each row (rows, trials), ascending, as (rows, 2, kept).

        The `cuts` (rows, 2) are a low and a high value beyond which each end probably lies, so that the rest need no
        sorting. They decide the speed, and never the result. A row that holds a NaN has no defined ends.
        """
        ends = np.empty((len(values), 2, kept))
        for row, (low, high), (lowest, highest) in zip(values, cuts, ends, strict=True):
            lowest[:] = _sorted_choice(row, row <= low, kept)[:kept]
            highest[:] = -_sorted_choice(row, row >= high, kept)[: -kept - 1 : -1]
        return ends


def _sorted_choice(row: Array, chosen: Array, fewest: int) -> Array:
    """The chosen values in order, or the whole row where too few were chosen."""
    choice = row.compress(chosen)
    if len(choice) < fewest:
        choice = row.copy()
    choice.sort()
    return choice


NUMPY_SORTER = Sorter()
