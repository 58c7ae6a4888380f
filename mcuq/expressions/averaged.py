"""What is known of each mean with a Type A error, and the notice for one of autocorrelated readings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.quantity import Quantity
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.sources.autocorrelation import Scatter
from mcuq.sources.source import Source

_FEW_EFFECTIVE = 5  # independent readings. A log that is worth fewer may be part of a drift, which has no mean


@dataclass(frozen=True, eq=False)
class Averaged:
    """One call of `type_a`. `mean` has a row for each draw of the source."""

    argument: Node
    rows: Index
    options: tuple[bool, bool]  # independent, simultaneous
    scatter: Scatter
    source: Source
    mean: Quantity
    u: Array  # of its Type A error
    whole_u: Array  # with the errors that it keeps
    notices: tuple[tuple[str, str], ...]  # codes and messages

    def has_rows(self, rows: Index, member: Array) -> bool:
        """Whether its rows pair up with these, and are in the same groups."""
        own = self.rows
        if own.keys != rows.keys or len(own) != len(rows) or ("row" in own.keys and own.table != rows.table):
            return False
        is_paired = own is rows or np.array_equal(own.lookup(rows), np.arange(len(rows)))
        return is_paired and np.array_equal(self.scatter.groups.member, member)


def autocorrelation_notices(scatter: Scatter, index: Index, declaration: str) -> Iterator[tuple[str, str]]:
    """The codes and messages for the groups whose u was widened. `declaration` would declare them independent."""
    found = np.flatnonzero(scatter.correlated)
    if not len(found):
        return
    effective, sizes = scatter.effective_size, scatter.groups.sizes
    worst = found[(sizes / effective)[found].argmax()]
    which = f"For {index.name(worst)}, which is widened most, the" if len(found) > 1 else "The"
    yield (
        "autocorrelation",
        f"the readings are autocorrelated{index.where(found)}, and u allows for that. {which} {sizes[worst]} readings "
        f"have a lag-1 correlation of {scatter.lag_one[worst]:.2f} and are worth {float(f'{effective[worst]:.2g}'):g} "
        f"independent ones. So u is {np.sqrt(sizes[worst] / effective[worst]):.3g} times s/√n, with "
        f"{scatter.dof[worst]:.3g} degrees of freedom. If their order means nothing, as in a sorted list, write "
        f"{declaration}.",
    )
    if len(short := found[effective[found] < _FEW_EFFECTIVE]):
        yield (
            "short_series",
            f"the readings drift or wander about as slowly as the series is long{index.where(short)}, so even the "
            "widened u may be too small. Record for longer, choose a steady window, or fit the drift.",
        )
