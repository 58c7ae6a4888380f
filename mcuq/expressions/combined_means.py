"""Results that combine a Type A mean with another, or with its own rows, in a way whose correlation is not known."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from mcuq.base.arrays import Array
from mcuq.expressions.averaged import Averaged
from mcuq.expressions.ties import MOST_CHANNELS
from mcuq.graph.labels import numbered
from mcuq.graph.node import Node
from mcuq.sources.columns import indicator
from mcuq.sources.linearisation import Linearisation
from mcuq.sources.simultaneous import is_plain

_MOSTLY_SHARED = 1.5  # groups that have a label, on average, from which the labels pair their rows


class CombinedMeans:
    """Finds the readings that a result rests on twice over, as if they were independent."""

    def __init__(self, linearisation: Linearisation, means: Sequence[Averaged]) -> None:
        self._linearisation = linearisation
        self._means = [mean for mean in means if mean.simultaneous and mean.scatter.s.any()]
        self._overlaps: dict[tuple[Averaged, Averaged], sparse.csr_array | None] = {}

    def notices(self, result: Node) -> Iterator[tuple[str, str]]:
        """The codes and messages for one result."""
        used = [mean for mean in self._means if any(source.name in result.leaves for source in mean.sources)]
        yield from self._overlapping(result, used)
        for mean in used:
            is_untied = len(mean.parts) == 1 and not mean.has_too_many_channels and 1 < len(mean.u) <= MOST_CHANNELS
            if is_untied and self._combines_groups(result, mean) and _groups_go_together(mean):
                yield (
                    "correlated_groups",
                    f"it combines groups of {mean.name} whose readings are plainly correlated, but their rows do not "
                    "pair up, so their means count as independent. If they are channels that were read together, give "
                    "the table a key, such as the number of the scan, whose labels are the same in every channel. If "
                    "they are not, write simultaneous=false.",
                )

    def _combines_groups(self, result: Node, mean: Averaged) -> bool:
        return bool((np.diff(self._uses(result, mean).indptr) > 1).any())

    def _overlapping(self, result: Node, used: Sequence[Averaged]) -> Iterator[tuple[str, str]]:
        for a, b in combinations_with_replacement(used, 2):
            if (a, b) not in self._overlaps:
                self._overlaps[a, b] = _untied_overlap(a, b)
            overlap = self._overlaps[a, b]
            if overlap is not None and _joins(self._uses(result, a), overlap, self._uses(result, b)):
                names = f"groups of {a.name} that" if a is b else f"{a.name} and {b.name}, which"
                yield (
                    "overlapping_means",
                    f"it combines {names} rest in part on the same rows. Their Type A errors count as independent, so "
                    "u may be too large for a difference and too small for a sum. Take the means over the same rows "
                    "or over separate ones, or take type_a of the whole expression.",
                )
        for mean in used:
            if mean.has_too_many_channels and self._combines_groups(result, mean):
                yield (
                    "overlapping_means",
                    f"it combines channels of {mean.name}, whose correlation is left out since there are over "
                    f"{MOST_CHANNELS} of them. Combine the channels in each row, and take type_a of that.",
                )
            for name in sorted(result.leaves.intersection(mean.replaced)):
                draws = self._linearisation.by_source(result, [name])[name]
                if _joins(self._uses(result, mean), mean.replaced[name], draws):
                    yield (
                        "overlapping_means",
                        f"it combines {mean.name} with rows that this mean averages, and takes them as independent, "
                        f"although the scatter stands for their error {name}. For residuals, write x - mean(x).",
                    )
                    break

    def _uses(self, result: Node, mean: Averaged) -> sparse.csr_array:
        """Whether each row of the result depends on each group of the mean, as (rows, groups)."""
        slopes = self._linearisation.by_source(result, [source.name for source in mean.sources])
        uses = sparse.csr_array((result.rows, len(mean.u)))
        for source, part in zip(mean.sources, mean.parts, strict=True):
            if source.name in slopes:
                uses = uses + abs(slopes[source.name][:, part.slots]) @ indicator(part.groups, len(mean.u))
        return uses


def _joins(left: sparse.csr_array, links: sparse.csr_array, right: sparse.csr_array) -> bool:
    """Whether some row has entries on the left and on the right that are linked."""
    linked = abs(right) @ links.T  # (rows, columns of the left)
    return bool(linked.multiply(left).count_nonzero())


def _groups_go_together(mean: Averaged) -> bool:
    """Whether groups are plainly correlated, paired by the labels that they have in common, or else in their order."""
    groups, scatter = mean.scatter.groups, mean.scatter
    along = [column.codes for key, column in mean.occasions.labels.items() if key not in mean.mean.index.keys]
    place = numbered(along, len(groups.member))
    if np.bincount(place).mean() < _MOSTLY_SHARED:
        place = groups.places()
    elif mean.occasions.numbered_in is not None:
        return False  # row numbers that begin anew in each file
    values = np.broadcast_to(mean.argument.value[:, 0], len(place))
    deviations = values - (groups.total(values) / groups.sizes)[groups.member]
    scaled = deviations / np.where(scatter.s > 0, scatter.s, np.inf)[groups.member]
    readings, present = (sparse.csr_array((each, (groups.member, place))) for each in (scaled, np.ones(len(place))))
    pairs = np.triu_indices(groups.count, 1)
    squares = (readings.power(2) @ present.T).toarray()  # of each group, over the places that it shares with another
    norms = np.sqrt(squares * squares.T)
    r = (readings @ readings.T).toarray() / np.where(norms > 0, norms, 1)
    dof = np.minimum(np.minimum.outer(scatter.dof, scatter.dof), (present @ present.T).toarray() - 1) * (norms > 0)
    return is_plain(r[pairs], dof[pairs])


def _untied_overlap(a: Averaged, b: Averaged) -> sparse.csr_array | None:
    """The pairs of groups that share occasions but no slot of a tie, as (groups of a, groups of b); None for none."""
    ties = {part.tie for mean in (a, b) for part in mean.parts}
    if len(ties) == 1 or (a is b and len(a.parts) == 1):
        return None
    ignored = {key for mean in (a, b) for key in mean.occasions.channel_keys}
    if a.has_too_many_channels or b.has_too_many_channels:
        ignored = set()  # every pair of channels would be an entry
    if (numbers := a.occasions.numbers(b.occasions, ignored)) is None:
        return None
    count = max(of_rows.max() for of_rows in numbers) + 1
    of_a, of_b = (
        sparse.csr_array((np.ones(len(of_rows)), (mean.occasions.member, of_rows)), (len(mean.u), count))
        for mean, of_rows in zip((a, b), numbers, strict=True)
    )
    shared = (of_a @ of_b.T).tocoo()
    number_of = {tie: number for number, tie in enumerate(ties)}

    def places(mean: Averaged) -> Array:
        """The tie and the slot of each group, as (groups, 2)."""
        place = np.empty((len(mean.u), 2), dtype=np.intp)
        for part in mean.parts:
            place[part.groups, 0], place[part.groups, 1] = number_of[part.tie], part.slots
        return place

    untied = (places(a)[shared.row] != places(b)[shared.col]).any(axis=1)
    if not untied.any():
        return None
    return sparse.csr_array((shared.data[untied], (shared.row[untied], shared.col[untied])), shared.shape)
