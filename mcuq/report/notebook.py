"""Results as tables in a notebook: no script, and no figures to wait for."""

from collections.abc import Iterable

from mcuq.base.messages import listing
from mcuq.report import origin_tables
from mcuq.report import result_tables as tables
from mcuq.report.escaping import for_html
from mcuq.report.page import warnings_html
from mcuq.results.run import Result

_MOST_ROWS = 20
_MOST_TABLES = 20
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
