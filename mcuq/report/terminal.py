"""A run's result in the terminal."""

import io
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from rich.console import Console

from mcuq.base.rounding import MISSING, percent, rounding, significant
from mcuq.report.console import heading, paragraph, print_warnings, printable, table, terminal
from mcuq.report.result_tables import step_rounding, title
from mcuq.report.wording import level, linear_verdict
from mcuq.results.records import Row
from mcuq.results.rounding import row_rounding
from mcuq.results.run import Result, Waterfall

MOST_ROWS = 20
_NEGLIGIBLE_SHARE = 1e-20  # a contribution under 1e-10 of u is written as 0


def as_text(result: Result) -> str:
    text = io.StringIO()
    print_result(terminal(text), result)
    return text.getvalue()


def print_result(console: Console, result: Result, everything: bool = False, files: Sequence[Path] = ()) -> None:
    """The tables first and the findings last, where they stay on the screen."""
    console.print(printable(title(result)), style="bold")
    sampler = f"adaptive, {result.sampler}" if result.adaptive else result.sampler
    sampling = f"{result.trials:,} trials ({sampler}), seed {result.seed}; " if result.trials else ""
    console.print(f"{sampling}intervals at {level(result)}")
    for name, rows in groupby(result.results, lambda row: row.output):
        _output(console, result, name, list(rows), everything)
    lead = result.results[result.headline]
    _budget(console, lead, result.digits)
    _stages(console, lead)
    for waterfall in result.waterfalls:
        _waterfall(console, result, waterfall)
    print_warnings(console, result.warnings)
    if result.findings:
        heading(console, "Findings")
    for finding in result.findings:
        paragraph(console, finding, "-")
    if files:
        console.print(printable(f"\nWrote {files[0]} and {len(files) - 1} more files."), soft_wrap=True)


def _output(console: Console, result: Result, name: str, rows: list[Row], everything: bool) -> None:
    heading(console, f"{name} [{rows[0].unit}]" if rows[0].unit else name, result.outputs[name])
    shown = rows if everything or len(rows) <= MOST_ROWS else rows[: MOST_ROWS // 2]
    keys = list(rows[0].key)
    if not any(row.linear.u or (row.monte_carlo and row.monte_carlo.u != 0) for row in rows):
        table(
            console,
            [*keys, "exact value"],
            ([*map(str, row.key.values()), significant(row.value, 6)] for row in shown),
            range(len(keys)),
        )
    else:
        _figures(console, result, shown, keys, len(rows) == 1 or everything)
    if len(shown) < len(rows):
        paragraph(console, f"... and {len(rows) - len(shown)} more rows; --all prints them.", style="dim")
    judged = [(row, row.verdict) for row in rows if row.verdict and row.linear_valid is False]
    if judged:
        row, verdict = max(judged, key=lambda pair: pair[1].relative_gap or float("inf"))
        paragraph(console, f"Worst, {row.label}: {verdict.reason}" if len(rows) > 1 else verdict.reason, style="dim")


def _figures(console: Console, result: Result, shown: list[Row], keys: list[str], with_shortest: bool) -> None:
    headers = ["value", "linear u", "interval", "MC mean", "MC u", "interval", "shortest", "linear is"]
    spare = (
        [len(keys) + headers.index(name) for name in ("shortest", "MC mean", "linear u")] if console.is_terminal else []
    )
    cells = [[*map(str, row.key.values()), *_cells(row, result.digits, with_shortest)] for row in shown]
    table(console, [*keys, *headers], cells, [*range(len(keys)), len(keys) + len(headers) - 1], spare)


def _cells(row: Row, digits: int, with_shortest: bool) -> list[str]:
    write = row_rounding(row, digits)
    linear = row.linear
    sampled = row.monte_carlo
    cells = [write(row.value), rounding(linear.u, row.value, digits)(linear.u), write.interval(linear.interval)]
    if sampled is None:
        return [*cells, "", "", "", "", ""]
    centre = f"median {write(sampled.median)}" if sampled.heavy_tail else write(sampled.mean)
    shortest = write.interval(sampled.shortest) if with_shortest else ""
    return [*cells, centre, write(sampled.u), write.interval(sampled.interval), shortest, linear_verdict(row)]


def _budget(console: Console, row: Row, digits: int) -> None:
    shares = {share.source: share for share in row.origin}
    lines = sorted(row.linear.budget, key=lambda line: -(getattr(shares.get(line.source), "share", 0) or 0))
    if not lines:
        return
    dof = "" if row.linear.dof is None else f", {significant(row.linear.dof)} effective degrees of freedom"
    heading(console, f"Budget of {row.label}", f"k = {significant(row.linear.k)}{dof}")
    cells = []
    for line in lines[:MOST_ROWS]:
        share = shares.get(line.source)
        cells.append(
            [
                line.source,
                "" if line.u is None else f"{significant(line.u, digits + 1)} {line.unit}".rstrip(),
                "" if line.dof is None else significant(line.dof),
                "" if line.sensitivity is None else significant(line.sensitivity),
                significant(
                    line.contribution if line.share is None or abs(line.share) > _NEGLIGIBLE_SHARE else 0, digits
                ),
                percent(line.share),
                *([percent(index) for index in (share.share, share.first, share.total)] if share else ["", "", ""]),
            ]
        )
    table(
        console,
        ["source", "u", "dof", "sensitivity", "contribution", "linear share", "share", "first", "total"],
        cells,
        spare=(3, 7, 2, 8),
    )
    if len(lines) > MOST_ROWS:
        paragraph(console, f"... and {len(lines) - MOST_ROWS} smaller sources.", style="dim")
    if row.origin_summary:
        paragraph(console, row.origin_summary.note, style="dim")


def _stages(console: Console, row: Row) -> None:
    if len(row.stages) > 2:
        heading(console, f"Stages of {row.label}")
        cells = [
            [
                stage.name,
                percent(stage.relative_u),
                "" if stage.amplification is None else f"× {significant(stage.amplification, 2)}",
                stage.reason,
            ]
            for stage in row.stages
        ]
        table(console, ["step", "relative u", "growth", "why"], cells, (0, 3))


def _waterfall(console: Console, result: Result, waterfall: Waterfall) -> None:
    row = result.results[waterfall.result]
    heading(console, f"Variants of {row.label}", "linear intervals")
    cells = []
    for step in waterfall.steps:
        write = step_rounding(step, result.digits)
        change = ""
        if step.change is not None:
            change = f"{step.change:+.3g}" if step.change else MISSING
        cells.append([step.title, write(step.value), f"± {write(step.half_width)}", change])
    table(console, ["variant", "value", "half-width", "change"], cells)
