"""What is known of each mean with a Type A error, and the notice for one of autocorrelated readings."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.expressions.occasions import Occasions
from mcuq.expressions.plain_means import PlainMean
from mcuq.expressions.quantity import Quantity
from mcuq.expressions.ties import Part
from mcuq.graph.index import Index
from mcuq.graph.node import Node
from mcuq.sources.autocorrelation import Scatter
from mcuq.sources.source import Source

_FEW_EFFECTIVE = 5  # independent readings. A log that is worth fewer may be part of a drift, which has no mean


@dataclass(frozen=True, eq=False)
class Averaged:
    """One call of `type_a`. `mean` has a row for each group. Its Type A error has a source for each of the parts."""

    name: str
    argument: Node
    rows: Index
    options: tuple[bool, bool | str]  # independent, simultaneous
    scatter: Scatter
    occasions: Occasions
    parts: tuple[Part, ...]
    sources: tuple[Source, ...]
    has_too_many_channels: bool  # for them to be correlated
    replaced: dict[str, sparse.csr_array]  # by source, as (groups, draws): the draws that the scatter stands for
    mean: Quantity
    u: Array  # of its Type A error
    whole_u: Array  # with the errors that it keeps
    notices: tuple[tuple[str, str], ...]  # codes and messages
    # The keys of the study file that call it, each with the plain means that are written inside the call.
    calls: list[tuple[str, list[PlainMean]]] = field(default_factory=list)

    @property
    def simultaneous(self) -> bool:
        return bool(self.options[1])

    def has_rows(self, rows: Index, member: Array) -> bool:
        """Whether its rows pair up with these, and are in the same groups."""
        own = self.rows
        if own.keys != rows.keys or len(own) != len(rows) or ("row" in own.keys and own.table != rows.table):
            return False
        is_paired = own is rows or np.array_equal(own.lookup(rows), np.arange(len(rows)))
        return is_paired and np.array_equal(self.scatter.groups.member, member)


def autocorrelation_notices(scatter: Scatter, index: Index, declaration: str) -> Iterator[tuple[str, str]]:
    """The codes and messages for groups of correlated readings. `declaration` would declare them independent."""
    if len(opposed := np.flatnonzero(scatter.is_anticorrelated)):
        yield (
            "anticorrelation",
            f"neighbouring readings are opposed{index.where(opposed)}, with a lag-1 correlation of "
            f"{scatter.lag_one[opposed].min():.2f}. Their errors cancel in the mean, so s/√n overstates u, perhaps "
            "many times. If they are differences of readings, as for a rate, fit a line to those readings and take "
            "its slope.",
        )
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
