"""The counts of a simulated campaign, which are Poisson draws about their expectations."""

from collections.abc import Collection

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.graph.index import Index
from mcuq.sources.streams import Streams

_MOST_EVENTS = 1e15  # NumPy draws no Poisson count beyond about 1e18, and one of this size is normal


def count_sources(program: Program) -> dict[str, str]:
    """The sources that are the error of a count, each with its input."""
    return {
        use.source: name for name, entry in program.inputs.items() for use in entry.errors if use.stated == "counts"
    }


def draw_counts(
    program: Program, sources: Collection[str], streams: Streams, size: int
) -> dict[str, tuple[Index, Array]]:
    """The counts of so many campaigns less their expectations, by input and as (campaigns, rows).

    The mean of n counts of expectation μ has u² = μ / n, and is a single count of expectation n μ, over n.
    """
    moves = {}
    for source, name in count_sources(program).items():
        if source not in sources:
            continue
        entry = program.inputs[name]
        counts = entry.reading.numbers
        (u,) = (use.u for use in entry.errors if use.source == source)
        deviation = program.scope.context.on(u, counts.index).value[:, 0]
        with np.errstate(all="ignore"):
            events = np.where(deviation > 0, np.minimum((counts.nominal / deviation) ** 2, _MOST_EVENTS), 1)
        drawn = streams[f"{source} campaign"].poisson(events, (size, len(counts.index)))
        moves[name] = (counts.index, deviation * (drawn - events) / np.sqrt(events))
    return moves
