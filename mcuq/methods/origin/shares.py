"""One result's shares, and the way from their arrays to the records of a result."""

from collections.abc import Sequence
from dataclasses import dataclass

from mcuq.base.arrays import Array
from mcuq.methods.origin.estimators import FIRST, SHAPLEY, TOTAL
from mcuq.results.records import SourceShare, interval


@dataclass(frozen=True)
class Shares:
    """One result's first-order indices, total indices and Shapley effects, as (3, factors), with 95 % margins."""

    method: str
    note: str
    indices: Array | None = None
    margins: Array | None = None
    measure: str = "variance"
    samples: int = 0
    cautions: tuple[str, ...] = ()  # the codes of warnings


def source_share(name: str, indices: Sequence[float], margins: Sequence[float] | None) -> SourceShare:
    """The record of one source. `indices` and `margins` have one number for each kind, and may lack Shapley's."""
    values = dict(enumerate(indices))
    ends = {kind: interval(values[kind] - margin, values[kind] + margin) for kind, margin in enumerate(margins or ())}
    return SourceShare(
        name, values.get(SHAPLEY), values[FIRST], values[TOTAL], ends.get(SHAPLEY), ends.get(FIRST), ends.get(TOTAL)
    )
