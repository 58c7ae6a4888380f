"""Which means and lines of a workbook rest on the same readings, or on simultaneous ones."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from mcuq.expressions.ties import MOST_CHANNELS
from mcuq.sheets.places import named
from mcuq.sheets.points import Points
from mcuq.sheets.terms import Number, Term, ancestors, nominal
from mcuq.sources.simultaneous import is_plain

_MOST_COMPARED = 300  # means and lines behind one result, whose pairs are tested for correlation


@dataclass(eq=False)
class Family:
    """Lines that have occasions in common. The source of each has a draw for every occasion of them all."""

    slots: dict[Hashable, int] = field(default_factory=dict)
    lines: dict[Term, list[int]] = field(default_factory=dict)  # the slot of each point


class Pairing:
    """`points` go by the "type_a" term of a mean, or the "excess" of a line."""

    def __init__(self, points: Mapping[Term, Points]) -> None:
        self.points = points
        self._spans = {term: (term.name, frozenset(each.occasions)) for term, each in points.items()}
        self._counts = Counter(self._spans.values())
        self.families = self._families([term for term in points if term.name == "excess"])

    def is_channel(self, term: Term) -> bool:
        """Whether it is simultaneous with those beside it. More rows than columns are specimens with replicates."""
        points = self.points[term]
        is_wide = self._counts[self._spans[term]] <= min(len(points.readings), MOST_CHANNELS)
        return points.along == "row" or (points.along == "column" and is_wide)

    def _families(self, lines: Sequence[Term]) -> dict[Term, Family]:
        from scipy.cluster.hierarchy import DisjointSet

        occasion_of: dict[Hashable, Hashable] = {}  # a reading keeps its occasion wherever it is copied to
        first: dict[Hashable, Term] = {}
        occasions: dict[Term, Sequence[Hashable]] = {}
        joined = DisjointSet(lines)
        for line in lines:
            points = self.points[line]
            own = points.occasions if self.is_channel(line) else points.readings
            occasions[line] = [occasion_of.setdefault(*pair) for pair in zip(points.readings, own, strict=True)]
            if len(set(occasions[line])) < len(own):  # it runs across other lines
                occasions[line] = [(line, at) for at in range(len(own))]
            for occasion in occasions[line]:
                joined.merge(line, first.setdefault(occasion, line))
        by_root: dict[Term, Family] = defaultdict(Family)
        families = {}
        for line in lines:
            family = families[line] = by_root[joined[line] if joined.subset_size(line) <= MOST_CHANNELS else line]
            family.lines[line] = [family.slots.setdefault(each, len(family.slots)) for each in occasions[line]]
        return families

    def notices(self, numbers: Sequence[Number]) -> Iterator[tuple[str, str]]:
        """For a result that takes means or lines as independent, although their readings say otherwise."""
        if len(self.points) < 2:
            return
        found: dict[str, set[Term]] = defaultdict(set)
        for used in self._behind(numbers):
            terms = sorted(used, key=lambda term: term.number)
            holders: dict[Hashable, Term] = {}
            for term in terms:
                for other in {holders.setdefault(reading, term) for reading in self.points[term].readings} - {term}:
                    if not self._are_handled(term, other):
                        found["overlapping_means"] |= {term, other}
            found["correlated_groups"] |= self._correlated(terms[:_MOST_COMPARED])
        why = {
            "overlapping_means": "rest in part on the same cells",
            "correlated_groups": "have plainly correlated readings, but do not lie side by side",
        }
        for code, terms_found in found.items():
            if terms_found:
                cells = (cell for term in terms_found for cell in self.points[term].cells)
                yield (
                    code,
                    f"it combines means or lines in {named(term.cell for term in terms_found)} that {why[code]} "
                    f"({named(cells)}). Their scatter counts as independent, so u may be too large for a difference "
                    "and too small for a sum. Combine the readings of each occasion first, and take one mean or line "
                    "of that; or name in scatter only the formulas whose points are repeats.",
                )

    def _behind(self, numbers: Sequence[Number]) -> set[frozenset[Term]]:
        """The means and lines of each number, without those whose error a later mean replaces."""
        uses: dict[Number, frozenset[Term]] = {}
        for term in ancestors(numbers):
            if term in self.points:
                uses[term] = frozenset([term])
            elif parts := {uses[arg] for arg in term.args if arg in uses}:
                uses[term] = parts.pop() if len(parts) == 1 else frozenset().union(*parts)
        return {uses[number] for number in numbers if len(uses.get(number, ())) > 1}

    def _are_handled(self, a: Term, b: Term) -> bool:
        """Whether two are correlated, or else `type_a` itself warns of their rows."""
        if "excess" in (a.name, b.name):
            return self.families.get(a) is self.families.get(b)
        return self.is_channel(a) and self.is_channel(b) and not self._spans[a][1].isdisjoint(self._spans[b][1])

    def _correlated(self, terms: Sequence[Term]) -> set[Term]:
        """Those of one kind and length that count as independent, if their deviations go together in their order."""
        alike: dict[Hashable, list[Term]] = defaultdict(list)
        for term in terms:
            alike[term.name, len(term.args)].append(term)
        found: set[Term] = set()
        for group in alike.values():
            pairs = [(i, j) for i, j in combinations(range(len(group)), 2) if not self._are_handled(group[i], group[j])]
            if not pairs:
                continue
            with np.errstate(all="ignore"):
                r = np.nan_to_num(np.corrcoef([[nominal(arg) for arg in term.args] for term in group]))
            dof = group[0].detail[0] if group[0].name == "excess" else len(group[0].args) - 1
            if is_plain(r[tuple(np.transpose(pairs))], np.full(len(pairs), float(dof))):
                found.update(group[at] for pair in pairs for at in pair)
        return found
