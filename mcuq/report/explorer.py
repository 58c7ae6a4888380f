"""The part of a report that its script works: the filter, each result's detail, and each group's fit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mcuq.base.rounding import percent
from mcuq.report import result_tables as tables
from mcuq.report.curves import density, drift, intervals
from mcuq.report.fit_pictures import fit_axes, is_relative, leading_group
from mcuq.report.origin_pictures import source_name
from mcuq.report.page import Markup
from mcuq.report.result_tables import SourceNote
from mcuq.results.records import FitRecord, Row, labelled
from mcuq.results.rounding import row_rounding
from mcuq.results.run import Result

# These bound the size of the page. The files beside it hold everything.
MOST_ROWS = 2000  # in the page's tables at one time
MOST_DETAILS = 800
MOST_POINTS = 20_000  # of all fits, their bands included
_MOST_LINES = 15  # of a table in a detail


def allot(sizes: Sequence[int], total: int) -> int:
    """The most that each of several lists may keep, for all to keep about `total`. Short lists leave more to long."""
    for done, size in enumerate(sorted(sizes)):
        if size > (each := total // (len(sizes) - done)):
            return max(each, 1)
        total -= size
    return max(sizes)


def results_explorer(result: Result, notes: Mapping[str, SourceNote]) -> tuple[Markup, dict[str, Any]]:
    """The tables of results, and what the script needs to filter them and to open a row."""
    groups = tables.result_groups(result)
    sizes = [len(numbers) for numbers in groups.values()]
    most, detailed = allot(sizes, MOST_ROWS), allot(sizes, MOST_DETAILS)
    made, listed = [], []
    for output, numbers in groups.items():
        table = tables.results_table(result, output, numbers, most)
        rows = [result.results[number] for number in numbers]
        made.append(table)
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
    body = "".join(f"<div class=block>{table.html()}</div>" for table in made)
    markup = Markup(f"<div id=filter hidden></div><div id=rows>{body}</div><div id=detail hidden></div>", made)
    return markup, {"tables": listed, "most": most, "details": details}


def _short(values: Iterable[float], digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


def _detail(
    result: Result, row: Row, notes: Mapping[str, SourceNote], others: Sequence[Mapping[tuple[object, ...], Row]]
) -> dict[str, Any]:
    write, found = row_rounding(row, result.digits), tables.parts(row)
    made = [
        *(tables.budget_table(result, row, notes), tables.origin_table(row), *tables.rollup_tables(row)),
        *(tables.stages_table(row), tables.variants_table(result, row, others), tables.sampling_table(result, row)),
    ]
    detail: dict[str, Any] = {
        "statement": tables.statement(result, row),
        "verdict": row.verdict.reason if row.verdict else "",
        "unit": row.unit,
        "axis": tables.with_unit(row.output, row.unit),
        "measure": tables.measure(row),
        "shares": [
            [source_name(part.source, notes), round(part.share, 4), percent(part.share), _short(part.interval or (), 3)]
            for part in found[:6]
        ],
        "tables": [table.plain(0, _MOST_LINES) | {"of": len(table.rows)} for table in made if table.rows],
    }
    if shape := density(row):
        detail["density"] = {
            "range": [shape.low, shape.high],
            "binned": shape.binned,
            "bars": (200 * shape.bars).round().astype(int).tolist(),
            "curve": (200 * shape.curve).round().astype(int).tolist(),
            "value": row.value,
            "cut": shape.cut,
            "intervals": [
                [kind, *ends, f"{tables.level(result)} {kind} {write.interval(ends)}"]
                for kind, ends in intervals(row).items()
            ],
        }
    if way := drift(row):
        lines = {name: _short(line, 2) for name, line in way[1].items()}
        detail["drift"] = {"trials": way[0], "lines": lines, "tolerance": row.verdict and row.verdict.tolerance}
    return detail


def fit_data(result: Result, fit: FitRecord) -> dict[str, Any]:
    """The plots of as many groups as there is room for, those of the headline first."""
    room, lead = MOST_POINTS // len(result.fits), leading_group(fit, result.results[result.headline].key)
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
        "level": tables.level(result),
        "of": len(fit.groups),
        "groups": ordered,
    }
