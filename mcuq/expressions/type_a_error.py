"""The sources of a Type A error, correlated with those of the other means that were read on the same occasions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError
from mcuq.expressions.context import Context
from mcuq.expressions.occasions import Occasions, correlated_keys
from mcuq.expressions.ties import MOST_CHANNELS, Part, Series, parts_of
from mcuq.graph.node import Node
from mcuq.graph.rows import take
from mcuq.sources.shapes import Normal
from mcuq.sources.simultaneous import tie
from mcuq.sources.source import Estimate, Source
from mcuq.units.unit import Unit


class TypeAError(NamedTuple):
    node: Node  # with a row for each group
    occasions: Occasions
    parts: tuple[Part, ...]
    sources: tuple[Source, ...]  # one for each part
    has_too_many_channels: bool
    notices: tuple[tuple[str, str], ...]


def type_a_error(
    context: Context, name: str, series: Series, simultaneous: bool | str, u: Array, unit: Unit
) -> TypeAError:
    """The error of the means of a series, which have these standard uncertainties."""
    series, inferred = _with_channels(context, series, simultaneous)
    has_too_many_channels = bool(simultaneous) and series.channels().max() >= MOST_CHANNELS
    ties = dict.fromkeys(part.tie for other in context.averaged for part in other.parts if part.tie.series)
    is_tied = bool(simultaneous) and not has_too_many_channels
    parts = tuple(parts_of(series, list(ties))) if is_tied else (series.alone(),)
    names = [name] if len(parts) == 1 else [name + _which(series, part) for part in parts]
    sources = tuple(_source(context, *each, series, u, unit) for each in zip(names, parts, strict=True))
    if is_tied:
        _tie(context, parts, sources)
        inferred |= {key for part in parts for key in part.inferred}
    node = context.graph.constant(0.0)
    for part, source in zip(parts, sources, strict=True):
        node = _with_error(node, part, source, u)
    notices = tuple(_inferred_channels(inferred if is_tied else set()))
    return TypeAError(node, series.occasions, parts, sources, has_too_many_channels, notices)


def _with_channels(context: Context, series: Series, simultaneous: bool | str) -> tuple[Series, set[str]]:
    """The series with the keys of its table that tell channels apart, and those of them that nothing has declared."""
    occasions = series.occasions
    if not simultaneous:
        return series, set()
    possible = [key for key in occasions.labels if key in series.index.keys or key in occasions.fixed]
    if isinstance(simultaneous, str) and simultaneous not in possible:
        raise StudyError(
            f'simultaneous of type_a names "{simultaneous}", which is not a key of its groups. Name the key that tells '
            "the channels apart, and keep it with by."
        )
    # What one mean has shown of a table's layout holds for its other columns too.
    alike = [other for other in context.averaged if other.occasions.labels.keys() == occasions.labels.keys()]
    declared = {simultaneous, *(other.options[1] for other in alike)}.intersection(possible)
    inferred = {key for other in alike for key in other.occasions.channel_keys if key in series.index.keys}
    if not declared:
        inferred.update(correlated_keys(occasions, series.index, series.scatter))
    keys = occasions.channel_keys.union(key for key in possible if key in declared or key in inferred)
    return replace(series, occasions=replace(occasions, channel_keys=keys)), set(
        keys - occasions.channel_keys - declared
    )


def _inferred_channels(keys: set[str]) -> Iterator[tuple[str, str]]:
    for key in sorted(keys):
        yield (
            "taken_as_simultaneous",
            f"rows that differ only in {key} are plainly correlated, so they are taken as simultaneous channels. If "
            f"they are, write simultaneous='{key}'. If they were read at other times, they repeat a pattern such as a "
            "drift, which is no random scatter; simultaneous=false then leaves their means independent.",
        )


def _which(series: Series, part: Part) -> str:
    """Words that tell a part from the others, such as " for station 3"."""
    index = series.index
    fixed = [key for key in index.keys if not np.ptp(index.coded[key].codes[part.groups])]
    channel = ", ".join(f"{key} {index.columns[key][part.groups[0]]}" for key in fixed)
    is_whole = len(part.groups) == (index.group(fixed)[1] == index.group(fixed)[1][part.groups[0]]).sum()
    return f" for {channel}" if fixed and is_whole else index.where(part.groups)


def _source(context: Context, name: str, part: Part, series: Series, u: Array, unit: Unit) -> Source:
    """The Type A error of a part, with a draw for each slot of its tie."""
    count = part.tie.groups.count
    is_own = len(part.groups) == len(series.index) and np.array_equal(part.slots, np.arange(count))
    context.sources[name] = Source(
        name,
        series.index if is_own else part.tie.index,
        Normal(),
        context.graph.leaf(name, np.zeros(count)),
        Estimate(name, part.scatter.dof),
        np.arange(count),
        student_t=context.student_t,
        averages=part.tie.groups.sizes,
        u=None if np.ptp(u[part.groups]) else float(u[part.groups[0]]),
        unit=unit,
    )
    return context.sources[name]


def _with_error(node: Node, part: Part, source: Source, u: Array) -> Node:
    """The node, with the Type A error of the groups in this part."""
    sizes, slots = np.zeros(len(u)), np.full(len(u), part.slots[0])
    sizes[part.groups], slots[part.groups] = u[part.groups], part.slots
    return node + node.graph.constant(sizes) * take(source.leaf, slots) if sizes.any() else node


def _tie(context: Context, parts: Sequence[Part], sources: Sequence[Source]) -> None:
    """Correlate the sources of these parts with the other series of their ties."""
    scattered = [(part, source) for part, source in zip(parts, sources, strict=True) if part.scatter.s.any()]
    for part, source in scattered:
        part.tie.series.append((source, part.scatter))
    for joined in dict.fromkeys(part.tie for part, _ in scattered if len(part.tie.series) > 1):
        members, scatters = zip(*joined.series, strict=True)
        copula = tie(members, scatters, [scatter.dof for scatter in scatters])
        context.copulas[:] = [*(old for old in context.copulas if members[0] not in old.sources), copula]
    if any(len(part.tie.series) > 1 for part in parts):
        # Their new columns make the linearisation read the copulas again.
        context.linearisation.jacobian([source.leaf for source in sources])
