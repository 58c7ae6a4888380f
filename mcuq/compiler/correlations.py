"""The correlations between the sources of the inputs: those that the study states, and those of its readings."""

from collections.abc import Mapping
from itertools import combinations

from mcuq.base.messages import StudyError, listing, suggest
from mcuq.expressions.context import Context
from mcuq.sources.copula import Copula
from mcuq.sources.correlation import form_copulas
from mcuq.sources.gamma import Gamma
from mcuq.sources.simultaneous import tie
from mcuq.sources.source import Source
from mcuq.sources.type_a import Readings, autocorrelated_sets, simultaneous_correlations
from mcuq.study.schema import StudyFile


def copulas_of(context: Context, study: StudyFile, readings: Mapping[str, Readings]) -> list[Copula]:
    """Of simultaneous readings, and of the coefficients that the study states, which go before theirs."""
    sources = context.sources
    pairs = simultaneous_correlations(readings)
    stated = _stated_correlations(context, study)
    tied = []
    for names in autocorrelated_sets(readings):
        if any(name in pair for pair in stated for name in names):
            raise StudyError(
                f"{listing(names)} are simultaneous and autocorrelated, so their readings give their correlations "
                "and none can be stated. Write simultaneous = false, or independent = true."
            )
        members = [sources[name] for name in names]
        tied.append(tie(members, [readings[name].scatter for name in names], [each.dof for each in members]))
        pairs = {pair: r for pair, r in pairs.items() if pair[0] not in names}
    if any(sources[name].size > 1 for pair in pairs for name in pair):
        context.warn("pooled_correlation", "simultaneous readings have one correlation, pooled over groups.")
    pairs = {(a, b): r for (a, b), r in pairs.items() if (b, a) not in stated}
    return [*form_copulas(sources, pairs | stated), *tied]


def _stated_correlations(context: Context, study: StudyFile) -> dict[tuple[str, str], float]:
    sources = context.sources
    pairs: dict[tuple[str, str], float] = {}
    stated: set[frozenset[str]] = set()
    for number, section in enumerate(study.correlations, 1):
        with context.at(f"correlations.{number}.between"):
            for a, b in combinations((_named_source(sources, name) for name in section.between), 2):
                if a == b or frozenset((a, b)) in stated:
                    raise StudyError(f"{a} with {b} is stated twice, or with itself.")
                for name in (a, b):
                    if sources[name].mixes_rows or isinstance(sources[name].shape, Gamma):
                        raise StudyError(f"{name} is a count or has a covariance matrix, so it takes no r.")
                stated.add(frozenset((a, b)))
                pairs[a, b] = section.r
    return pairs


def _named_source(sources: Mapping[str, Source], name: str) -> str:
    """The source of this name, or the only source of the input of this name."""
    if name in sources:
        return name
    of_input = [source.name for source in sources.values() if name in source.inputs]
    if len(of_input) == 1:
        return of_input[0]
    hint = f" The sources of {name} are {listing(of_input)}." if of_input else suggest(name, sources)
    raise StudyError(f'there is no source "{name}".{hint}')
