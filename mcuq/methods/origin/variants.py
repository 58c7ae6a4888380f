"""Origin by method: the study's variants, and a waterfall of interval widths along each chain of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcuq.compiler.program import Program
from mcuq.methods.run import analysis
from mcuq.results.records import Row
from mcuq.results.run import Variant, Waterfall, WaterfallStep
from mcuq.study.variants import lineage

STUDY_TITLE = "The study as it stands"
_ROUNDING = 1e-9  # of a value: the least half-width against which a move is measured
_TINY = 1e-300  # keeps that measure from zero
_UNMOVED = 1e-6  # of the half-width: a chain that moves a result less leaves it as it is


def run_variant(name: str, section: Mapping[str, Any], program: Program, coverage: float) -> Variant:
    """The linear results of one variant, without their budgets."""
    rows = analysis.linear_rows(program, coverage)
    notices = analysis.diagnose(program, rows, coverage, plots=False).notices
    return Variant(
        name,
        str(section.get("title", name)),
        str(section.get("description", "")),
        section.get("after"),
        tuple(replace(row, linear=replace(row.linear, budget=())) for row in rows),
        tuple(notices),
        analysis.headline(program, rows) if "headline" in section.get("settings", {}) else None,
    )


def _identity(row: Row) -> tuple[Any, ...]:
    return row.output, row.unit, frozenset(row.key.items())


def _half_width(row: Row) -> float | None:
    return None if row.linear.u is None or row.linear.k is None else row.linear.k * row.linear.u


def _distance(row: Row, other: Row) -> float:
    """How far a variant moves the ends of an interval, in units of the wider one."""
    if row.linear.interval is None or other.linear.interval is None:
        return 0.0
    moved = max(abs(a - b) for a, b in zip(row.linear.interval, other.linear.interval, strict=True))
    return moved / max(_half_width(row) or 0, _half_width(other) or 0, _ROUNDING * abs(row.value or 0), _TINY)


def waterfalls(rows: Sequence[Row], headline: int, variants: Sequence[Variant]) -> list[Waterfall]:
    """One for each chain of variants that shares a result with the study."""
    named = {variant.name: variant for variant in variants}
    links = {variant.name: {"after": variant.after} for variant in variants}
    tables = {variant.name: {_identity(row): row for row in variant.results} for variant in variants}
    followed = {variant.after for variant in variants}
    falls = []
    for last in variants:
        if last.name in followed:
            continue
        chain = [named[name] for name in lineage(links, last.name)]
        versions = {}  # of each result that every variant of the chain has
        for i, row in enumerate(rows):
            identity = _identity(row)
            if all(identity in tables[variant.name] for variant in chain):
                versions[i] = [tables[variant.name][identity] for variant in chain]
        if versions:
            chosen = _followed_result(rows, headline, chain, versions)
            labels = [*((variant.name, variant.title) for variant in chain), ("", STUDY_TITLE)]
            falls.append(Waterfall(chosen, _steps(labels, [*versions[chosen], rows[chosen]])))
    return falls


def _followed_result(
    rows: Sequence[Row], headline: int, chain: Sequence[Variant], versions: Mapping[int, Sequence[Row]]
) -> int:
    """The last headline that the chain names; or the study's, if the chain moves it; or the result moved most."""
    headlines = [variant.results[variant.headline] for variant in chain if variant.headline is not None]
    for i in versions:
        if headlines and _identity(rows[i]) == _identity(headlines[-1]):
            return i
    moved = {i: max(_distance(rows[i], version) for version in versions[i]) for i in versions}
    if moved.get(headline, 0) > _UNMOVED:
        return headline
    return max(moved, key=lambda i: moved[i])


def _steps(labels: Sequence[tuple[str, str]], rows: Sequence[Row]) -> tuple[WaterfallStep, ...]:
    widths = [_half_width(row) for row in rows]
    return tuple(
        WaterfallStep(name, title, row.value, width, None if width is None or before is None else width - before)
        for (name, title), row, width, before in zip(labels, rows, widths, [None, *widths], strict=False)
    )
