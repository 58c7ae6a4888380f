"""A comparison of methods as tables, and in the terminal."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcuq.base.messages import listing
from mcuq.base.rounding import MISSING, percent, rounding, significant
from mcuq.report import console as out
from mcuq.report.table import Cell, Ends, Number, Table, shown
from mcuq.results.comparison import TITLES, ComparedRow, Comparison
from mcuq.results.losses import places

if TYPE_CHECKING:
    from rich.console import Console

_FEW = 6  # results that are all shown


def leading_rows(comparison: Comparison) -> list[ComparedRow]:
    """Every uncertain result if they are few; or else the headline, and the least certain of each other output."""

    def relative_u(row: ComparedRow) -> float:
        known = (own.u for name in (comparison.reference, "linear", *TITLES) if name and (own := row.methods[name]).u)
        return (next(known, None) or 0) / (abs(row.value or 0) or 1)

    first = comparison.results[comparison.headline]
    rest = [row for row in comparison.results if row is not first and not _is_constant(comparison, row)]
    if len(rest) < _FEW:
        return [first, *rest]
    worst = {row.output: row for row in sorted(rest, key=relative_u) if row.output != first.output}
    return [first, *(row for row in rest if worst.get(row.output) is row)]


def _is_constant(comparison: Comparison, row: ComparedRow) -> bool:
    return all(row.methods[name].u == 0 for name in comparison.costs)


def method_table(comparison: Comparison, row: ComparedRow) -> Table:
    """The methods side by side, with one digit more than must be right."""
    order = (comparison.reference, "chaos", "second_order", "linear", "stepwise_rss")
    figures = [row.methods[name] for name in order if name]
    sizes = (own.u or (own.interval and (own.interval[1] - own.interval[0]) / 4) for own in figures)
    write = rounding(next(filter(None, sizes), None), row.value, comparison.digits + 1)
    lines: list[list[Cell]] = []
    for name in comparison.costs:
        own, distance = row.methods[name], row.methods[name].distance
        off = None if distance is None else distance.u
        lines.append(
            [
                TITLES[name],
                Number(write(own.estimate), own.estimate),
                Number(write(own.u), own.u),
                None if own.u_error is None else Number(significant(own.u_error, 1), own.u_error),
                Ends(write.interval(own.interval), own.interval),
                None if off is None else Number("+" * (off >= 0.0005) + percent(off), off),
                None if distance is None else Number(write(distance.interval), distance.interval),
                "reference" if name == comparison.reference else distance.verdict if distance else "",
                Number(f"{own.evaluations:,}" if own.evaluations else MISSING, own.evaluations),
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
        own = row.methods[name]
        parts = [own.reason, own.note]
        if own.losses:
            parts.append(f"It loses a covariance at {places(own.losses)}.")
        if own.surrogate and own.u:
            fit = own.surrogate
            totals = (f"{' + '.join(i.sources)} {percent(i.total)}" for i in fit.indices if i.total >= 0.001)
            parts.append(
                f"Order {fit.order} in the {fit.variables}, {fit.terms} terms, "
                f"leave-one-out error {fit.leave_one_out:.1g}. "
                f"Total Sobol indices: {listing(totals, 5)}."
            )
        if any(parts):
            lines.append(f"{TITLES[name]}: {' '.join(filter(None, parts))}")
    return lines


def cost_table(comparison: Comparison) -> Table:
    lines: list[list[Cell]] = []
    for name, cost in comparison.costs.items():
        figures = [row.methods[name] for row in comparison.results]
        verdicts = [own.distance.verdict for own in figures if own.distance]
        counts = [verdicts.count(word) if verdicts else None for word in ("agrees", "undecided", "differs")]
        evaluations, seconds = Number(f"{cost.evaluations:,}", cost.evaluations), cost.seconds
        missing = sum(own.interval is None for own in figures)
        lines.append([TITLES[name], evaluations, Number(f"{seconds:.3f}", seconds), *counts, missing or None])
    headers = ["method", "evaluations", "seconds", "agrees", "undecided", "differs", "does not apply"]
    return Table("costs", "Cost of each method, and its results by verdict", headers, lines)


def flat_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """A dict for each result and method. A key that is named like another column gets the prefix key_."""
    lines = [(row, _flat(comparison, row, name)) for row in comparison.results for name in comparison.costs]
    taken = {"output", *lines[0][1]}
    keys = {key: f"key_{key}" if key in taken else key for row in comparison.results for key in row.key}
    return [
        {"output": row.output, **{column: row.key.get(key) for key, column in keys.items()}, **own}
        for row, own in lines
    ]


def _flat(comparison: Comparison, row: ComparedRow, method: str) -> dict[str, Any]:
    own = row.methods[method]
    (low, high), distance = own.interval or (None, None), own.distance
    return {
        "unit": row.unit,
        "method": method,
        "estimate": own.estimate,
        "u": own.u,
        "u_error": own.u_error,
        "low": low,
        "high": high,
        "u_distance": distance and distance.u,
        "interval_distance": distance and distance.interval,
        "tolerance": row.tolerance,
        "verdict": "reference" if method == comparison.reference else distance and distance.verdict,
        "evaluations": own.evaluations,
        "failed": own.failed,
        "seconds": comparison.costs[method].seconds,
        "lossy_step": own.losses[0].step if own.losses else None,
        "leave_one_out": own.surrogate and own.surrogate.leave_one_out,
        "reason": own.reason,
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
    out.print_warnings(console, comparison.warnings)
    out.heading(console, "Recommendation")
    out.paragraph(console, comparison.recommendation.reason)
    if files:
        out.heading(console, "Report", str(files[0]))


def as_text(comparison: Comparison) -> str:
    text = io.StringIO()
    print_comparison(out.terminal(text), comparison)
    return text.getvalue().strip("\n")
