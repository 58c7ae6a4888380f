"""The part of a report that its script works: the filter, each result's detail, and each group's fit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mcuq.base.rounding import percent
from mcuq.report import origin_tables, wording
from mcuq.report import result_tables as tables
from mcuq.report.curves import density, drift, intervals
from mcuq.report.fit_pictures import fit_axes, is_relative, leading_group
from mcuq.report.origin_pictures import source_name
from mcuq.report.origin_tables import SourceNote
from mcuq.report.page import Markup
from mcuq.results.records import FitRecord, Row, labelled
from mcuq.results.rounding import row_rounding
from mcuq.results.run import Result

# These bound the size of the page. The files beside it hold everything.
MOST_ROWS = 2000  # in the page's tables at one time
MOST_DETAILS = 800
MOST_POINTS = 20_000  # of all fits, their bands included
_MOST_LINES = 15  # of a table in a detail
_MOST_SHARES = 6
_PEAK = 200  # a density goes to the script as whole numbers, with this for its peak


def allot(sizes: Sequence[int], total: int) -> int:
    """The most that each of several lists may keep, for all to keep about `total`. Short lists leave more to long."""
    for done, size in enumerate(sorted(sizes)):
        each = total // (len(sizes) - done)
        if size > each:
            return max(each, 1)
        total -= size
    return max(sizes)


def results_explorer(result: Result, notes: Mapping[str, SourceNote]) -> tuple[Markup, dict[str, Any]]:
    """The tables of results, and what the script needs to filter them and to open a row."""
    groups = tables.result_groups(result)
    sizes = [len(numbers) for numbers in groups.values()]
    most = allot(sizes, MOST_ROWS)
    detailed = allot(sizes, MOST_DETAILS)
    built = []
    listed = []
    for output, numbers in groups.items():
        table = tables.results_table(result, output, numbers, most)
        rows = [result.results[number] for number in numbers]
        built.append(table)
        listed.append(
            {
                "keys": list(rows[0].key),
                "rows": [[n, row.output, *map(str, row.key.values())] for n, row in zip(numbers, rows, strict=True)],
                "rest": table.plain(most),
            }
        )
    others = tables.variant_rows(result)
    chosen = {result.headline, *(number for numbers in groups.values() for number in numbers[:detailed])}
    details = {number: _detail(result, result.results[number], notes, others) for number in sorted(chosen)}
    body = "".join(f"<div class=block>{table.html()}</div>" for table in built)
    markup = Markup(f"<div id=filter hidden></div><div id=rows>{body}</div><div id=detail hidden></div>", built)
    return markup, {"tables": listed, "most": most, "details": details}


def _short(values: Iterable[float], digits: int) -> list[float | None]:
    """Numbers cut to so many digits, which keeps the page small. JSON has no NaN, so None stands for it."""
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


def _detail(
    result: Result, row: Row, notes: Mapping[str, SourceNote], others: Sequence[Mapping[tuple[object, ...], Row]]
) -> dict[str, Any]:
    write = row_rounding(row, result.digits)
    shares = origin_tables.ranked_shares(row)
    built = [
        *(
            origin_tables.budget_table(result, row, notes),
            origin_tables.origin_table(row),
            *origin_tables.rollup_tables(row),
        ),
        *(
            origin_tables.stages_table(row),
            tables.variants_table(result, row, others),
            tables.sampling_table(result, row),
        ),
    ]
    detail: dict[str, Any] = {
        "statement": tables.statement(result, row),
        "verdict": row.recommended.reason if row.recommended and row.verdict else "",
        "unit": row.unit,
        "axis": wording.with_unit(row.output, row.unit),
        "measure": origin_tables.measure(row),
        "shares": [
            [
                source_name(entry.source, notes),
                round(entry.share, 4),
                percent(entry.share),
                _short(entry.interval or (), 3),
            ]
            for entry in shares[:_MOST_SHARES]
        ],
        "tables": [table.plain(0, _MOST_LINES) | {"of": len(table.rows)} for table in built if table.rows],
    }
    if shape := density(row):
        detail["density"] = {
            "range": [shape.low, shape.high],
            "binned": shape.binned,
            "bars": (_PEAK * shape.bars).round().astype(int).tolist(),
            "curve": (_PEAK * shape.curve).round().astype(int).tolist(),
            "value": row.value,
            "cut": shape.cut,
            "intervals": [
                [kind, *ends, f"{wording.level(result)} {kind} {write.interval(ends)}"]
                for kind, ends in intervals(row).items()
            ],
        }
    if history := drift(row):
        lines = {name: _short(line, 2) for name, line in history.lines.items()}
        detail["drift"] = {"trials": history.trials, "lines": lines, "tolerance": row.verdict and row.verdict.tolerance}
    return detail


def fit_data(result: Result, fit: FitRecord) -> dict[str, Any]:
    """The plots of as many groups as there is room for, those of the headline first."""
    room = MOST_POINTS // len(result.fits)
    lead = leading_group(fit, result.results[result.headline].key)
    groups = {}
    for number, group in sorted(enumerate(fit.groups), key=lambda pair: pair[1] is not lead):
        plot = group.plot
        if plot is not None and len(plot.x) + len(plot.band_x) <= room:
            room -= len(plot.x) + len(plot.band_x)
            groups[number] = {
                "name": labelled(fit.name, group.key),
                "lead": group is lead,
                "labels": plot.labels,
                **{name: _short(getattr(plot, name), 13) for name in ("x", "y", "fitted", "band_x", "band_y")},
                **{name: _short(getattr(plot, name), 3) for name in ("u_x", "u_y", "band_half_width")},
            }
    ordered = [groups[number] for number in sorted(groups)]
    return {
        "axes": fit_axes(fit),
        "relative": is_relative(fit),
        "level": wording.level(result),
        "of": len(fit.groups),
        "groups": ordered,
    }
