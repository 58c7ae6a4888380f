"""A comparison of methods as tables, and in the terminal."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcuq.base.messages import listing
from mcuq.base.rounding import MISSING, Rounding, percent, rounding, significant
from mcuq.report import console as out
from mcuq.report.flat import with_keys
from mcuq.report.notices import print_notices
from mcuq.report.table import Cell, Ends, Number, Table, shown
from mcuq.report.wording import (
    loose,
    sentences,
)
from mcuq.results.comparison import TITLES, ComparedRow, Comparison
from mcuq.results.losses import places

if TYPE_CHECKING:
    from rich.console import Console

_FEW = 6  # results that are all shown
_VISIBLY_POSITIVE = 5e-4  # a smaller fraction is written as 0.0 %, and gets no sign
_LEAST_INDEX = 0.001  # a smaller Sobol index is not listed


def leading_rows(comparison: Comparison) -> list[ComparedRow]:
    """Every uncertain result if they are few; or else the headline, and the least certain of each other output."""
    first = comparison.results[comparison.headline]
    rest = [row for row in comparison.results if row is not first and not _is_constant(comparison, row)]
    if len(rest) < _FEW:
        return [first, *rest]
    ranked = sorted(rest, key=lambda row: _relative_u(comparison, row))
    worst = {row.output: row for row in ranked if row.output != first.output}
    return [first, *(row for row in rest if worst.get(row.output) is row)]


def _is_constant(comparison: Comparison, row: ComparedRow) -> bool:
    return all(row.methods[name].u == 0 for name in comparison.costs)


def _relative_u(comparison: Comparison, row: ComparedRow) -> float:
    """By the reference, or else by the first method that gives u. It only ranks the results."""
    uncertainties = (row.methods[name].u for name in (comparison.reference, "linear", *TITLES) if name)
    return next(filter(None, uncertainties), 0) / (abs(row.value or 0) or 1)


def _rounding(comparison: Comparison, row: ComparedRow) -> Rounding:
    """One rounding for all the methods, by the first of these that shows a spread."""
    order = (comparison.reference, "chaos", "second_order", "linear", "stepwise_rss")
    spreads = []
    for name in filter(None, order):
        figures = row.methods[name]
        low, high = figures.interval or (0, 0)
        spreads.append(figures.u or (high - low) / 4)  # a 95 % interval is about 4 u wide
    return rounding(next(filter(None, spreads), None), row.value, comparison.digits + 1)


def _signed_percent(fraction: float | None) -> Cell:
    if fraction is None:
        return None
    return Number(("+" if fraction >= _VISIBLY_POSITIVE else "") + percent(fraction), fraction)


def _verdict(comparison: Comparison, row: ComparedRow, method: str) -> str | None:
    if method == comparison.reference:
        return "reference"
    distance = row.methods[method].distance
    return distance.verdict if distance else None


def method_table(comparison: Comparison, row: ComparedRow) -> Table:
    """The methods side by side, with one digit more than must be right."""
    write = _rounding(comparison, row)
    lines: list[list[Cell]] = []
    for name in comparison.costs:
        figures = row.methods[name]
        distance = figures.distance
        lines.append(
            [
                TITLES[name],
                Number(write(figures.estimate), figures.estimate),
                Number(write(figures.u), figures.u),
                loose(figures.u_error, 1),
                Ends(write.interval(figures.interval), figures.interval),
                None if distance is None else _signed_percent(distance.u),
                None if distance is None else Number(write(distance.interval), distance.interval),
                _verdict(comparison, row, name) or "",
                Number(f"{figures.evaluations:,}" if figures.evaluations else MISSING, figures.evaluations),
            ]
        )
    headers = ["method", "estimate", "u", "error of u", f"{100 * comparison.coverage:g} % interval"]
    headers += ["u off by", "ends off by", "verdict", "evaluations"]
    title = f"{row.label} in {row.unit}" if row.unit else row.label
    return Table("", title, headers, lines, f"Tolerance {significant(row.tolerance, 1)}." if row.tolerance else "")


def remarks(comparison: Comparison, row: ComparedRow) -> list[str]:
    """Why figures are missing, and what the others rest on."""
    lines = []
    for name in comparison.costs:
        figures = row.methods[name]
        notes = [figures.reason, figures.note]
        if figures.losses:
            notes.append(f"It loses a covariance at {places(figures.losses)}.")
        if figures.surrogate and figures.u:
            fit = figures.surrogate
            totals = (f"{' + '.join(i.sources)} {percent(i.total)}" for i in fit.indices if i.total >= _LEAST_INDEX)
            notes.append(
                f"Order {fit.order} in the {fit.variables}, {fit.terms} terms, "
                f"leave-one-out error {fit.leave_one_out:.1g}. "
                f"Total Sobol indices: {listing(totals, 5)}."
            )
        if any(notes):
            lines.append(f"{TITLES[name]}: {sentences(*notes)}")
    return lines


def cost_table(comparison: Comparison) -> Table:
    lines: list[list[Cell]] = []
    for name, cost in comparison.costs.items():
        by_result = [row.methods[name] for row in comparison.results]
        verdicts = [figures.distance.verdict for figures in by_result if figures.distance]
        counts = [verdicts.count(word) if verdicts else None for word in ("agrees", "undecided", "differs")]
        evaluations = Number(f"{cost.evaluations:,}", cost.evaluations)
        seconds = cost.seconds
        missing = sum(figures.interval is None for figures in by_result)
        lines.append([TITLES[name], evaluations, Number(f"{seconds:.3f}", seconds), *counts, missing or None])
    headers = ["method", "evaluations", "seconds", "agrees", "undecided", "differs", "does not apply"]
    return Table("costs", "Cost of each method, and its results by verdict", headers, lines)


def flat_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """A dict for each result and method."""
    return with_keys([(row, _flat(comparison, row, name)) for row in comparison.results for name in comparison.costs])


def _flat(comparison: Comparison, row: ComparedRow, method: str) -> dict[str, Any]:
    figures = row.methods[method]
    low, high = figures.interval or (None, None)
    distance = figures.distance
    return {
        "unit": row.unit,
        "method": method,
        "estimate": figures.estimate,
        "u": figures.u,
        "u_error": figures.u_error,
        "low": low,
        "high": high,
        "u_distance": distance and distance.u,
        "interval_distance": distance and distance.interval,
        "tolerance": row.tolerance,
        "verdict": _verdict(comparison, row, method),
        "evaluations": figures.evaluations,
        "failed": figures.failed,
        "seconds": comparison.costs[method].seconds,
        "lossy_step": figures.losses[0].step if figures.losses else None,
        "leave_one_out": figures.surrogate and figures.surrogate.leave_one_out,
        "reason": figures.reason,
    }


def _print_table(console: "Console", table: Table, left: Sequence[int]) -> None:
    out.heading(console, table.title, table.note)
    out.table(console, table.headers, [[shown(cell) for cell in line] for line in table.rows], left)


def print_comparison(
    console: "Console", comparison: Comparison, everything: bool = False, files: Sequence[Path] = ()
) -> None:
    variant = f"variant {comparison.variant}, " if comparison.variant else ""
    out.heading(console, comparison.title or "Comparison of methods", f"{variant}seed {comparison.seed}")
    rows = comparison.results if everything else leading_rows(comparison)
    for row in rows:
        _print_table(console, method_table(comparison, row), (0, 7))
        for remark in remarks(comparison, row):
            out.paragraph(console, remark, "-", "dim")
    if len(rows) < len(comparison.results):
        console.print()
        out.paragraph(console, f"These are {len(rows)} of {len(comparison.results)} results; --all prints every one.")
    _print_table(console, cost_table(comparison), (0,))
    if comparison.findings:
        out.heading(console, "Findings")
    for finding in comparison.findings:
        out.paragraph(console, finding, "-")
    print_notices(console, comparison.warnings)
    out.heading(console, "Recommendation")
    out.paragraph(console, comparison.recommendation.reason)
    if files:
        out.heading(console, "Report", str(files[0]))


def as_text(comparison: Comparison) -> str:
    text = io.StringIO()
    print_comparison(out.terminal(text), comparison)
    return text.getvalue().strip("\n")
