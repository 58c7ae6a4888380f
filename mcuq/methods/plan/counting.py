"""Counts in a campaign: their true expectations, and Poisson draws about those."""

from collections.abc import Collection

import numpy as np

from mcuq.base.arrays import Array
from mcuq.compiler.program import Program
from mcuq.fitting.adjustment import Adjustment
from mcuq.fitting.points import Points
from mcuq.graph.index import Index
from mcuq.sources.streams import Streams

_MOST_STEPS = 20  # of Newton's method, which takes one where y is linear in the counts
_MOST_EVENTS = 1e15  # NumPy draws no Poisson count beyond about 1e18, and one of this size is normal


def count_sources(program: Program) -> dict[str, str]:
    """The sources that are the error of a count, each with its input."""
    return {
        use.source: name for name, entry in program.inputs.items() for use in entry.errors if use.stated == "counts"
    }


def steps_to_curve(points: Points, curve: Array) -> dict[str, Array]:
    """What takes each count behind these points to its expectation on a true curve, by input.

    The readings are adjusted as the fit adjusts them to find its weights.
    """
    counted = [entry for entry in points.context.measured if any(term.is_count for term in entry.terms)]
    if not counted:
        return {}
    adjustment = Adjustment(points)
    if not adjustment.has_counts:
        return {}
    target = np.array([curve, *(node.value[:, 0] for node in points.data[1:])])
    for _ in range(_MOST_STEPS):
        before = adjustment.errors
        if adjustment.move_to(target) is before:
            break
    shifts = adjustment.shifts
    return {
        entry.key.removeprefix("inputs."): np.maximum(shifts[entry.key], -entry.readings)
        for entry in counted
        if entry.key in shifts
    }


def draw_recounts(
    program: Program, sources: Collection[str], streams: Streams, size: int
) -> dict[str, tuple[Index, Array]]:
    """The counts of so many campaigns less their expectations, by input and as (campaigns, rows).

    The mean of n counts of expectation μ has u² = μ / n, and is a single count of expectation n μ, over n.
    """
    recounts = {}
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
        recounts[name] = (counts.index, deviation * (drawn - events) / np.sqrt(events))
    return recounts
