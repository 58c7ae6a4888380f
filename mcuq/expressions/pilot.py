"""How many of the trials will pass a limit, as the compiler can tell before a run. It serves warnings alone."""

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.context import Context
from mcuq.graph.node import Node, ancestors
from mcuq.graph.opaque import Call
from mcuq.graph.schedule import Schedule
from mcuq.sources.feeds import RandomFeed
from mcuq.sources.sampler import Sampler

NOTABLE_SHARE = 0.01  # of the trials: so many in a tail of 2.5 % can move an end of a 95 % interval
_TRIALS = 2000  # which find that share to about a fifth of itself
_MOST_VALUES = 4_000_000  # computed in a pilot run, which then takes some hundredths of a second


def has_nominal(context: Context, *nodes: Node) -> bool:
    """Whether these rest on no unknown and on no parameter in its own formula, whose values are only a start."""
    return all(node.leaves <= set(context.sources) for node in nodes)


def share_negative(context: Context, margin: Node) -> Array:
    """The share of the trials in which each row is below zero, as (rows,).

    A short run of its own counts them where that is cheap. Otherwise the margin is taken as normal, with its linear u.
    """
    nominal = margin.value[:, 0]
    if not margin.leaves:
        return (nominal < 0) * 1.0
    steps = ancestors([margin])
    is_slow = any(isinstance(step.operation, Call) or (step.operation and step.operation.iterates) for step in steps)
    if is_slow or _TRIALS * sum(step.rows for step in steps if step.leaves) > _MOST_VALUES:
        from scipy.special import ndtr  # late, since SciPy is slow to load

        return np.nan_to_num(ndtr(-nominal / context.linearisation.uncertainty(margin)))
    draws = Sampler(context.sources, context.copulas, margin.leaves).draw(RandomFeed(0, 0), _TRIALS)
    schedule = Schedule([margin])
    (margins,) = schedule.run(schedule.nominal | {leaf: draws[name] for name, leaf in schedule.leaves.items()})
    return (margins < 0).mean(axis=1)
