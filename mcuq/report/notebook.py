"""Results as tables in a notebook: no script, and no figures to wait for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from mcuq.base.messages import Notice, listing
from mcuq.base.rounding import rounding
from mcuq.report import origin_tables, plan_tables
from mcuq.report import result_tables as tables
from mcuq.report.check import fit_summary, understood_tables
from mcuq.report.comparison import cost_table, leading_rows, method_table
from mcuq.report.escaping import for_html
from mcuq.report.page import warnings_html
from mcuq.report.plan_sweeps import sweep_summary, sweep_table
from mcuq.report.table import Cell, Ends, Number, Table
from mcuq.report.windows import window_columns, window_line, window_title
from mcuq.report.wording import loose, method_to_quote, share, with_unit
from mcuq.results.check import Understanding
from mcuq.results.comparison import TITLES, ComparedRow, Comparison
from mcuq.results.indices import Indices
from mcuq.results.plan import Plan
from mcuq.results.records import Interval, Row, labelled
from mcuq.results.run import Result

_MOST_ROWS = 20
_MOST_TABLES = 20
_DIGITS = 2  # of u, in a row that is shown apart from its result
_STYLE = (
    ".mcuq .table{overflow-x:auto}.mcuq table{margin:.6em 0;table-layout:auto}"
    ".mcuq caption{caption-side:top;text-align:left;font-weight:bold;color:inherit}"
    ".mcuq.mcuq td,.mcuq.mcuq th{text-align:left;padding:.25em .6em}"
    ".mcuq.mcuq .n{text-align:right;white-space:nowrap}"
    ".mcuq .note{font-size:85%;opacity:.75}"
)


def notebook_html(parts: Iterable[str]) -> str:
    """Pieces of HTML in the notebook's own colours. The classes keep MathJax away from users' dollar signs."""
    return f'<div class="mcuq tex2jax_ignore mathjax_ignore"><style>{_STYLE}</style>{"".join(parts)}</div>'


def result_html(result: Result) -> str:
    lead = result.results[result.headline]
    groups = list(tables.result_groups(result).items())
    shown = [tables.results_table(result, output, numbers, _MOST_ROWS) for output, numbers in groups[:_MOST_TABLES]]
    notes = [tables.subtitle(result)]
    if any(len(table.rows) > table.most for table in shown) or len(groups) > _MOST_TABLES:
        notes.append(f"to_frame() gives all {len(result.results):,} results.")
    if assumed := [entry.name for entry in result.inputs if entry.assumed]:
        notes.append(f"Assumed, in value or in error: {listing(assumed, 12)}.")
    shown.append(origin_tables.budget_table(result, lead, origin_tables.source_notes(result)))
    shown += [
        origin_tables.origin_table(lead),
        *(tables.waterfall_table(result, chain) for chain in result.waterfalls[:1]),
    ]
    findings = "".join(f"<li>{for_html(finding)}</li>" for finding in result.findings)
    return notebook_html(
        [
            f"<p><strong>{for_html(tables.title(result))}</strong></p>",
            findings and f"<ul>{findings}</ul>",
            *(table.html() for table in shown if table.rows),
            f"<p class=note>{for_html(' '.join(notes))}</p>",
            warnings_html(result.warnings),
        ]
    )


def _html(title: str, parts: Iterable[str | Table], notices: Sequence[Notice] = ()) -> str:
    """Paragraphs and tables under a title, and then the warnings."""
    pieces = [f"<p><strong>{for_html(title)}</strong></p>"]
    for part in parts:
        if isinstance(part, str):
            pieces.append(part and f"<p>{for_html(part)}</p>")
        elif part.rows:
            pieces.append(part.html())
    return notebook_html([*pieces, warnings_html(notices)])


def _first(items: Sequence[object]) -> str:
    return f"These are the first {_MOST_TABLES} of {len(items):,} results." if len(items) > _MOST_TABLES else ""


def understanding_html(study: Understanding) -> str:
    parts: list[str | Table] = [
        f"Table {data.name}: {data.rows} rows by {', '.join(data.keys)}." for data in study.tables
    ]
    parts += [Table("", part.title, part.headers, part.rows) for part in understood_tables(study)]
    for window in study.windows:
        lines = [window_line(group) for group in window.groups]
        parts.append(Table("", window_title(window), window_columns(window), lines, most=_MOST_ROWS))
    parts += [f"Fit {fit.name}: {fit_summary(fit)}" for fit in study.fits]
    parts.append(f"Variants: {', '.join(study.variants)}." if study.variants else "")
    return _html(study.title or "Study", parts, study.warnings)


def comparison_html(comparison: Comparison) -> str:
    rows = leading_rows(comparison)
    methods = [replace(method_table(comparison, row), title=row.label) for row in rows[:_MOST_TABLES]]
    parts: list[str | Table] = [comparison.recommendation.reason, *comparison.findings]
    parts += [*methods, _first(rows), cost_table(comparison)]
    return _html(comparison.title or "Propagation methods compared", parts, comparison.warnings)


def plan_html(plan: Plan) -> str:
    parts: list[str | Table] = [plan_tables.subtitle(plan), *plan.assumptions]
    for row in plan.what_if[:_MOST_TABLES]:
        parts += plan_tables.what_if_parts(row)
    parts.append(_first(plan.what_if))
    for sweep in plan.sweeps:
        for result in sweep.results:
            parts += [sweep_summary(sweep, result), sweep_table(sweep, result, _MOST_ROWS)]
    if plan.budget:
        parts += plan_tables.budget_parts(plan.budget)
    for _, name, design, results in plan_tables.designs(plan):
        parts += [*plan_tables.design_parts(design, name), *plan_tables.prediction_parts(name, results)]
    for decision in plan.decisions:
        parts += plan_tables.decision_parts(decision)
    return _html(plan.title or "Plan", parts, plan.warnings)


def indices_html(results: Sequence[Indices]) -> str:
    parts = []
    for entry in results[:_MOST_TABLES]:
        note = f"{entry.samples:,} samples, seed {entry.seed}{'' if entry.converged else '; not converged'}."
        title = labelled(entry.output, entry.key)
        shares = origin_tables.shares_table(entry.sources.values(), title, note)
        parts.append(shares if shares.rows else f"{title} has no indices.")
    return _html("Sobol indices", [*parts, _first(results)])


def _methods_table(figures: Iterable[tuple[str, float | None, float | None, Interval | None]], unit: str) -> Table:
    """A line for each method, from its name, value, u and interval."""
    lines: list[list[Cell]] = []
    for method, value, u, ends in figures:
        write = rounding(u, value, _DIGITS)
        lines.append([method, Number(write(value), value), Number(write(u), u), Ends(write.interval(ends), ends)])
    return Table("", "", ["method", with_unit("value", unit), "u", "interval"], lines)


def row_html(row: Row) -> str:
    figures = [("linear", row.value, row.linear.u, row.linear.interval)]
    if sampled := row.monte_carlo:
        figures.append(("Monte Carlo", sampled.mean, sampled.u, sampled.interval))
    if quoted := row.recommended:
        figures.insert(0, (f"to quote, by {method_to_quote(row)}", quoted.value, quoted.u, quoted.interval))
    lines: list[list[Cell]] = [
        [line.source, loose(line.sensitivity), loose(line.contribution), share(line.share)]
        for line in row.linear.budget
    ]
    headers = ["source", "sensitivity", with_unit("contribution", row.unit), "share"]
    reason = row.recommended.reason if row.recommended else "Neither method can be trusted."
    budget = Table("", "Linear budget", headers, lines, most=_MOST_ROWS)
    return _html(row.label, [_methods_table(figures, row.unit), reason, budget, origin_tables.origin_table(row)])


def compared_row_html(row: ComparedRow) -> str:
    ran = {name: figures for name, figures in row.methods.items() if figures.u is not None or figures.interval}
    lines = [(TITLES[name], figures.estimate, figures.u, figures.interval) for name, figures in ran.items()]
    return _html(row.label, [_methods_table(lines, row.unit)])
