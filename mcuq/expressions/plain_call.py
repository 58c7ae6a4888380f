"""A study's own function is defined by its plain call. In these trials a quicker way must reproduce it."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcuq.base.arrays import Array
from mcuq.expressions.context import Context
from mcuq.graph.elementwise import Function
from mcuq.graph.node import Node, ancestors
from mcuq.graph.schedule import Schedule
from mcuq.sources.feeds import RandomFeed
from mcuq.sources.sampler import Sampler

_SAME = 1e-9  # of a result's largest value: a trace or an array call may differ from the plain call by rounding
# Each batch has its errors multiplied by one of these. The last three together pass 3.7 standard deviations on a
# given side, as one trial in 10,000 does, with a probability of 99.8 %.
_WIDTHS = (1, 2, 3, 4)
_TRIALS = 18  # in a batch
_ROWS_SPREAD = 20  # rows that are compared in every trial, besides the telling ones


def probe_trials(context: Context, nodes: Sequence[Node]) -> Iterator[list[Array]]:
    """The nodes' values as (rows, trials): at the nominal inputs, then in batches of seeded and ever wider draws."""
    yield [node.value for node in nodes]
    varying = list({node.id: node for node in nodes if node.leaves}.values())
    if not varying:
        return
    schedule = Schedule(varying)
    leaves = {name: leaf for name, leaf in schedule.leaves.items() if name in context.sources}
    sampler = Sampler(context.sources, context.copulas, frozenset(leaves))
    for batch, width in enumerate(_WIDTHS):
        draws = sampler.draw(RandomFeed(0, batch), _TRIALS)
        centres = {name: schedule.nominal[leaf] for name, leaf in leaves.items()}
        wide = {leaves[name]: centre + width * (draws[name] - centre) for name, centre in centres.items()}
        values = dict(zip((node.id for node in varying), schedule.run(schedule.nominal | wide), strict=True))
        yield [np.broadcast_to(values.get(node.id, node.value), (node.rows, _TRIALS)).copy() for node in nodes]


def telling_rows(values: Sequence[Array]) -> Array:
    """Rows spread over these (rows, trials) arrays, with those of each one's extremes and of its first failure."""
    rows = np.linspace(0, max(map(len, values)) - 1, _ROWS_SPREAD).astype(np.intp).tolist()
    for value in values:
        finite = np.nan_to_num(value)
        rows += [finite.min(axis=1).argmin(), finite.max(axis=1).argmax(), np.isfinite(value).all(axis=1).argmin()]
    return np.unique(rows)


def same(quick: Array, plain: Array) -> bool:
    """Whether two arrays of (rows, trials) fail in the same places, and are equal elsewhere."""
    quick, plain = (np.where(np.isfinite(each), each, np.nan) for each in np.broadcast_arrays(quick, plain))
    largest = np.nan_to_num(np.abs(plain)).max(axis=0)
    scale = np.maximum(largest, np.median(largest))  # a trial's own may be near zero by chance
    return bool(np.isclose(quick, plain, rtol=_SAME, atol=_SAME * scale, equal_nan=True).all())


def is_on_a_special_case(context: Context, node: Node) -> bool:
    """Whether the nominal inputs take a branch that no draw takes, as one for `abs(a - b) < 1e-6`.

    Such a branch gives the limit of the formula beside it, but need not have its derivatives.
    """
    steps = (step for step in ancestors([node]) if isinstance(step.operation, Function))
    tests = [step.args[0] for step in steps if getattr(step.operation, "name", "") == "where" and step.args[0].leaves]
    nominal, *batches = probe_trials(context, tests)
    return any(
        ((np.hstack(drawn) != 0) != (answer != 0)).all(axis=1).any()
        for answer, *drawn in zip(nominal, *batches, strict=True)
    )
