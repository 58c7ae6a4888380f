"""A plan in the terminal."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mcuq.report import plan_tables as parts
from mcuq.report.console import heading, paragraph, printable, table, terminal
from mcuq.report.notices import print_notices
from mcuq.report.plan_sweeps import sweep_summary, sweep_table
from mcuq.report.table import shown
from mcuq.results.plan import Plan

if TYPE_CHECKING:
    from rich.console import Console

# What is printed without --all.
_ROWS = 20
_SWEEP_ROWS = 6
_RANKINGS = 10


def print_plan(console: "Console", plan: Plan, everything: bool = False, files: Sequence[Path] = ()) -> None:
    def show(items: Iterable[parts.Part]) -> None:
        for item in items:
            if isinstance(item, str):
                paragraph(console, item)
            elif item.rows:
                rows = item.rows if everything else item.rows[:_ROWS]
                left = [at for at in range(len(item.headers)) if any(isinstance(row[at], str) for row in rows)]
                table(console, item.headers, ([shown(cell) for cell in row] for row in rows), left)
                more(len(item.rows) - len(rows), "rows")

    def more(count: int, things: str) -> None:
        if count > 0:
            paragraph(console, f"{count} more {things}: --all prints them.", style="dim")

    if plan.title:
        console.print(printable(plan.title), style="bold")
    console.print(printable(parts.subtitle(plan)), style="dim")
    rankings = plan.what_if if everything else plan.what_if[:_RANKINGS]
    for row in rankings:
        heading(console, "What if", row.label)
        show(parts.what_if_parts(row))
    more(len(plan.what_if) - len(rankings), "results")
    for sweep in plan.sweeps:
        heading(console, "Sweep", sweep.name)
        for result in sweep.results:
            points = sweep_table(sweep, result, len(result.points) if everything else _SWEEP_ROWS)
            show([sweep_summary(sweep, result), points])
    if plan.budget:
        heading(console, "Budget")
        show(parts.budget_parts(plan.budget))
    for title, name, design, results in parts.designs(plan):
        heading(console, title)
        show([*parts.design_parts(design, name), *parts.prediction_parts(name, results)])
    for decision in plan.decisions:
        heading(console, "Decision", decision.name)
        show(parts.decision_parts(decision))
    if sheets := parts.run_sheets(plan):
        heading(console, "Run sheet", "" if files else "--out DIR writes it")
        show(parts.sheet_note(name, sheet) for name, sheet in sheets.items())
    if plan.assumptions:
        heading(console, "Findings")
        show(plan.assumptions)
    print_notices(console, plan.warnings)
    if files:
        heading(console, "Report", f"{files[0]}, with {len(files) - 1} more files")


def as_text(plan: Plan) -> str:
    text = io.StringIO()
    print_plan(terminal(text), plan)
    return text.getvalue()
