"""A run's result in the terminal."""

import io
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from rich.console import Console

from mcuq.base.rounding import MISSING, percent, rounding, significant
from mcuq.report.console import heading, paragraph, printable, table, terminal
from mcuq.report.notices import print_notices
from mcuq.report.result_tables import step_rounding, title
from mcuq.report.wording import advice, level, linear_verdict, method_to_quote
from mcuq.results.advice import worst_first
from mcuq.results.records import Row
from mcuq.results.rounding import recommended_u, row_rounding
from mcuq.results.run import Result, Waterfall

MOST_ROWS = 20
_COLUMNS = (
    *("value", "u", "interval", "by"),  # what to quote
    *("nominal", "linear u", "linear interval"),
    *("MC mean", "MC u", "MC interval", "shortest", "linear is"),
)
# A narrow terminal drops these in turn.
_SPARE_COLUMNS = ("shortest", "MC mean", "nominal", "linear u", "MC u", "linear interval", "MC interval")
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
    print_notices(console, result.warnings)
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
    if not any(row.linear.u != 0 or (row.monte_carlo and row.monte_carlo.u != 0) for row in rows):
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
    doubted = worst_first(row for row in rows if row.needs_monte_carlo or row.recommended is None)
    if doubted:
        worst = doubted[0]
        paragraph(console, f"Worst, {worst.label}: {advice(worst)}" if len(rows) > 1 else advice(worst), style="dim")


def _figures(console: Console, result: Result, shown: list[Row], keys: list[str], with_shortest: bool) -> None:
    place = {name: len(keys) + i for i, name in enumerate(_COLUMNS)}
    spare = [place[name] for name in _SPARE_COLUMNS] if console.is_terminal else []
    lines = []
    for row in shown:
        cells = _cells(row, result.digits, with_shortest)
        lines.append([*map(str, row.key.values()), *(cells.get(name, "") for name in _COLUMNS)])
    table(console, [*keys, *_COLUMNS], lines, [*range(len(keys)), place["by"], place["linear is"]], spare)


def _cells(row: Row, digits: int, with_shortest: bool) -> dict[str, str]:
    """By column: the figures to quote, and then those of each method that is not the one quoted."""
    write = row_rounding(row, digits)
    quoted = row.recommended
    linear = row.linear
    sampled = row.monte_carlo
    cells = {"by": method_to_quote(row)}
    if quoted is not None:
        cells["value"] = write(quoted.value)
        cells["u"] = recommended_u(row, digits)
        cells["interval"] = write.interval(quoted.interval)
    if quoted is None or row.needs_monte_carlo:
        cells["nominal"] = write(row.value)
        cells["linear u"] = rounding(linear.u, row.value, digits)(linear.u)
        cells["linear interval"] = write.interval(linear.interval)
    if sampled is None:
        return cells
    if not row.needs_monte_carlo:
        cells["MC mean"] = f"median {write(sampled.median)}" if sampled.heavy_tail else write(sampled.mean)
        cells["MC u"] = write(sampled.u)
        cells["MC interval"] = write.interval(sampled.interval)
    if with_shortest:
        cells["shortest"] = write.interval(sampled.shortest)
    cells["linear is"] = linear_verdict(row)
    return cells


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
