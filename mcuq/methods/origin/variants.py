"""Origin by method: the study's variants, and a waterfall of interval widths along each chain of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcuq.base.messages import Notice
from mcuq.compiler.program import Program
from mcuq.methods.run import analysis
from mcuq.results.records import Row
from mcuq.results.run import Variant, Waterfall, WaterfallStep
from mcuq.study.variants import lineage

STUDY_TITLE = "The study as it stands"


def run_variant(name: str, section: Mapping[str, Any], program: Program, coverage: float) -> Variant:
    """The linear results of one variant, without their budgets."""
    rows = analysis.linear_rows(program, coverage)
    notices: list[Notice] = analysis.diagnose(program, rows, coverage, plots=False)[1]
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
    return moved / max(_half_width(row) or 0, _half_width(other) or 0, 1e-9 * abs(row.value or 0), 1e-300)


def waterfalls(rows: Sequence[Row], headline: int, variants: Sequence[Variant]) -> list[Waterfall]:
    """One for each chain. It follows the chain's own headline; or the study's, or the result that it moves most."""
    named = {variant.name: variant for variant in variants}
    links = {variant.name: {"after": variant.after} for variant in variants}
    tables = {variant.name: {_identity(row): row for row in variant.results} for variant in variants}
    found = []
    for last in (variant for variant in variants if all(other.after != variant.name for other in variants)):
        chain = [named[name] for name in lineage(links, last.name)]
        steps = {i: [tables[variant.name].get(_identity(row)) for variant in chain] for i, row in enumerate(rows)}
        common = {i: [row for row in own if row] for i, own in steps.items() if all(own)}
        moved = {i: max(_distance(rows[i], row) for row in own) for i, own in common.items()}
        wanted = [_identity(v.results[v.headline]) for v in reversed(chain) if v.headline is not None][:1]
        chosen = [i for i in common if _identity(rows[i]) in wanted]
        chosen += [headline] if moved.get(headline, 0) > 1e-6 else sorted(moved, key=lambda i: -moved[i])
        if chosen:
            labels = [*((variant.name, variant.title) for variant in chain), ("", STUDY_TITLE)]
            found.append(Waterfall(chosen[0], _steps(labels, [*common[chosen[0]], rows[chosen[0]]])))
    return found


def _steps(labels: Sequence[tuple[str, str]], rows: Sequence[Row]) -> tuple[WaterfallStep, ...]:
    widths = [_half_width(row) for row in rows]
    return tuple(
        WaterfallStep(name, title, row.value, width, None if width is None or before is None else width - before)
        for (name, title), row, width, before in zip(labels, rows, widths, [None, *widths], strict=False)
    )
