"""The files of a comparison: a page, its plots of error against cost, tables and JSON."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mcuq.base.folders import write_files
from mcuq.base.rounding import significant
from mcuq.report.comparison import cost_table, flat_rows, leading_rows, method_table, remarks
from mcuq.report.page import Bullets, Fold, Page, Section, provenance_section, warnings_section
from mcuq.report.picture import (
    BLUE,
    COLOURS,
    FAINT,
    GREEN,
    GREY,
    INK,
    ORANGE,
    Picture,
    label,
    logarithmic,
    panel,
    picture,
)
from mcuq.report.table import Cell, Number, Table, csv_text
from mcuq.results.comparison import SAMPLERS, TITLES, ComparedRow, Comparison
from mcuq.results.derived import BestSampler, best_sampler, relative_errors_of_u

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SECTIONS = 12
_LOOKS = {
    "stepwise_rss": (GREY, "x"),
    "linear": (INK, "+"),
    "second_order": (COLOURS[5], "D"),
    "monte_carlo": (BLUE, "o"),
    "sobol": (ORANGE, "s"),
    "lhs": (GREEN, "^"),
    "chaos": (COLOURS[3], "v"),
}
_FLOOR = 1e-7  # of u: a smaller error is drawn here


def save_comparison(comparison: Comparison, folder: Path) -> list[Path]:
    lines = flat_rows(comparison)
    files = {
        **_page(comparison).files("comparison.html"),
        "comparison.json": json.dumps(comparison.to_dict(), allow_nan=False),
        "comparison.csv": csv_text([list(lines[0]), *(line.values() for line in lines)]),
    }
    return write_files(folder, files, comparison.input_files)


def _page(comparison: Comparison) -> Page:
    sections = [
        Section("Recommendation", [comparison.recommendation.reason, Bullets(comparison.findings, "findings")]),
        Section("Cost", [cost_table(comparison)]),
    ]
    for row in leading_rows(comparison)[:_MOST_SECTIONS]:
        table = method_table(comparison, row)
        named = Table(f"methods {row.label}", table.title, table.headers, table.rows, table.note)
        sections.append(Section(row.label, [named, Bullets(remarks(comparison, row)), _error_plot(comparison, row)]))
    steps: list[list[Cell]] = [
        [step.step, Number(significant(step.factor), step.factor), step.message] for step in comparison.lossy_steps
    ]
    facts = [("seed", str(comparison.seed)), *([("variant", comparison.variant)] if comparison.variant else [])]
    sections += [
        Section("Lost covariances", [Table("lossy_steps", "", ["step", "factor on its own u", "what is lost"], steps)]),
        Section(
            "All results", [Fold("u by each method", [_overview(comparison)])] if len(comparison.results) > 1 else []
        ),
        warnings_section(comparison.warnings),
        provenance_section(comparison.provenance, facts),
    ]
    return Page(
        comparison.title or "Uncertainty study", sections, "Propagation methods compared", comparison.description
    )


def _overview(comparison: Comparison) -> Table:
    lines: list[Sequence[Cell]] = []
    for row in comparison.results:
        sizes = (row.methods[name].u for name in comparison.costs)
        figures = (Number(significant(u, comparison.digits + 1), u) for u in sizes)
        lines.append((row.label, row.unit, *figures, TITLES.get(row.recommended or "", "")))
    return Table("u_by_method", "", ["result", "unit", *(TITLES[name] for name in comparison.costs), "use"], lines)


def _error_plot(comparison: Comparison, row: ComparedRow) -> Picture | None:
    """Errors are measured from the sampler that knows u best, which need not be the reference."""
    best = best_sampler(row)
    if best is None:
        return None
    caption = (
        "Solid lines are sampling errors, from independent replicates. Other marks are distances from the u of "
        f"{TITLES[best.name]}, and mean nothing below its own error. Errors under {100 * _FLOOR:.5f} % are drawn there."
    )
    draw = partial(_draw_errors, methods=list(comparison.costs), row=row, best=best)
    return picture(f"error {row.label}", f"Error in u against cost, for {row.label}", draw, (7.5, 3.8), caption)


def _draw_errors(figure: "Figure", methods: Sequence[str], row: ComparedRow, best: BestSampler) -> None:
    axes = panel(figure, left=0.85, right=1.65)
    for name in methods:
        errors = relative_errors_of_u(row, name, best.u)
        if not errors:
            continue
        evaluations = [count for count, _ in errors]
        percentages = [100 * max(error, _FLOOR) for _, error in errors]
        colour, marker = _LOOKS[name]
        line = ":" if len(errors) > 1 else ""
        if name in SAMPLERS:
            line = "-"
        size = 9 if marker in "x+" else 5
        axes.plot(evaluations, percentages, color=colour, marker=marker, ms=size, ls=line, label=TITLES[name])
    if row.tolerance:
        axes.axhline(100 * row.tolerance / best.u, color=GREY, ls="--", lw=0.9, label="tolerance")
    logarithmic(axes, "x")
    logarithmic(axes, "y")
    low, high = axes.get_ylim()
    if 100 * best.relative_error > low:
        axes.axhspan(low, 100 * best.relative_error, color=FAINT, zorder=0, lw=0, label="not resolved")
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value >= 1 else "")
    axes.set(ylim=(low, high), xlabel="model evaluations", ylabel="error in u, % of u", title=label(row.label, 60))
    axes.grid(True)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
