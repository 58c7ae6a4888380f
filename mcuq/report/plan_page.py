"""The files of a plan: its page, its JSON and its run sheets."""

import json
from pathlib import Path

from mcuq.base.folders import write_files
from mcuq.report import plan_tables as parts
from mcuq.report.page import Block, Bullets, Fold, Page, Section, provenance_section, warnings_section
from mcuq.report.plan_figures import design_picture, sweep_picture, what_if_picture
from mcuq.report.plan_sweeps import sweep_summary, sweep_table
from mcuq.report.table import Table, csv_text
from mcuq.results.plan import Plan

_PICTURES = 10  # of rankings
_UNFOLDED = 3  # rankings that are shown without a click


def plan_page(plan: Plan) -> Page:
    findings = [parts.budget_summary(plan.budget)] if plan.budget else []
    findings += [str(parts.design_parts(plan.design, "")[0])] if plan.design else []
    findings += [*plan.assumptions, *map(parts.decision_summary, plan.decisions)]
    findings += [str(parts.what_if_parts(row)[0]) for row in plan.what_if[:1]]
    findings += [sweep_summary(sweep, result) for sweep in plan.sweeps for result in sweep.results]
    # The budget's message leads the findings, so neither its warning nor its section says it again.
    warnings = [notice for notice in plan.warnings if notice.code != "target_not_met"]
    sections = [Section("Findings", [Bullets(findings, "findings")]), warnings_section(warnings)]
    if plan.budget:
        sections.append(Section("Budget", parts.budget_parts(plan.budget)[1:]))
    for title, name, design, results in parts.designs(plan):
        text, points = parts.design_parts(design, name)
        sections.append(
            Section(title, [text, design_picture(design, name), points, *parts.prediction_parts(name, results)])
        )
    blocks: list[Block] = []
    for name, sheet in parts.run_sheets(plan).items():
        blocks += [parts.sheet_note(name, sheet), Fold(name, [Table("", "", sheet.headers, sheet.rows)])]
    sections.append(Section("Run sheet", blocks))
    blocks = []
    for number, row in enumerate(plan.what_if):
        text, *tables = parts.what_if_parts(row)
        ranking: list[Block] = [text, what_if_picture(row) if number < _PICTURES and row.sources else None, *tables]
        blocks += ranking if number < _UNFOLDED else [Fold(row.label, ranking)]
    sections.append(Section("What if", blocks))
    for sweep in plan.sweeps:
        blocks = []
        for result in sweep.results:
            folded = Fold("Every point", [sweep_table(sweep, result)])
            blocks += [sweep_summary(sweep, result), sweep_picture(sweep, result), folded]
        sections.append(Section(f"Sweep: {sweep.name}", blocks))
    sections += [Section(f"Decision: {decision.name}", parts.decision_parts(decision)) for decision in plan.decisions]
    sections.append(provenance_section(plan.provenance, [("seed", str(plan.seed))]))
    return Page(plan.title or "Plan", sections, parts.subtitle(plan), plan.description)


def save_plan(plan: Plan, folder: Path) -> list[Path]:
    sheets = {name: csv_text([sheet.headers, *sheet.rows]) for name, sheet in parts.run_sheets(plan).items()}
    files = {**plan_page(plan).files("plan.html"), "plan.json": json.dumps(plan.to_dict(), allow_nan=False), **sheets}
    return write_files(folder, files, plan.input_files)
