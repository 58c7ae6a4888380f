"""The tables of where a result's uncertainty comes from."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from mcuq.base.rounding import rounding, significant
from mcuq.report.table import Cell, Ends, Number, Table
from mcuq.report.wording import basis, key_text, loose, relative, share, with_unit
from mcuq.results.records import Interval, Row, SourceShare
from mcuq.results.run import Result

KINDS = {"shared": "shared by the runs", "per_run": "new in each run", "scatter": "scatter (Type A or fit)"}
_VISIBLY_NEGATIVE = -5e-4  # a share below this is written as a negative percentage


@dataclass(frozen=True)
class SourceNote:
    """What the study says of a source. `kind` is one of KINDS, or ""."""

    about: str = ""
    kind: str = ""
    assumed: bool = False


@dataclass(frozen=True)
class Share:
    """One source's share of a result: Monte Carlo's where the origin was found, and otherwise the linear one."""

    source: str
    share: float
    interval: Interval | None


def source_notes(result: Result) -> dict[str, SourceNote]:
    notes = {f"{fit.name}.scatter": SourceNote(f"scatter of {fit.y} about the fit", "scatter") for fit in result.fits}
    for entry in result.inputs:
        for error in entry.errors:
            about = error.instrument if error.source in notes else entry.description or error.instrument
            assumed = error.assumed or (entry.assumed and not any(other.assumed for other in entry.errors))
            notes[error.source] = SourceNote(about, "shared" if error.shared else "per_run", assumed)
    return notes


def ranked_shares(row: Row) -> list[Share]:
    """The largest first."""
    if row.origin or row.origin_summary:
        shares = [Share(entry.source, entry.share, entry.share_interval) for entry in row.origin if entry.share]
    else:
        shares = [Share(line.source, line.share, None) for line in row.linear.budget if line.share]
    return sorted(shares, key=lambda entry: -abs(entry.share))


def measure(row: Row) -> str:
    """What the shares of `ranked_shares` are shares of."""
    if row.origin_summary is None:
        return "variance" if row.origin else "linear variance"
    return "spread" if row.origin_summary.measure == "quantile" else "variance"


def budget_table(result: Result, row: Row, notes: Mapping[str, SourceNote]) -> Table:
    cells: list[list[Cell]] = [
        [
            line.source,
            basis(notes.get(line.source, SourceNote()).assumed),
            loose(line.u, result.digits + 1),
            "" if line.u is None else line.unit,
            loose(line.dof),
            loose(line.sensitivity),
            loose(line.contribution, result.digits + 1),
            share(line.share),
        ]
        for line in row.linear.budget
    ]
    headers = ["source", "basis", "u", "unit", "dof", "sensitivity", with_unit("contribution", row.unit), "share"]
    linear = row.linear
    dof = "infinite" if linear.dof is None else significant(linear.dof)
    u = f"{rounding(linear.u, row.value, result.digits)(linear.u)} {row.unit}".rstrip()
    note = f"u = {u}; k = {significant(linear.k)} on {dof} effective degrees of freedom." if linear.u else ""
    if any((line.share or 0) < _VISIBLY_NEGATIVE for line in linear.budget):
        note += " The shares include the covariances, and so may be negative."
    return Table("budget", f"Linear budget of {row.label}", headers, cells, note)


def _points(fraction: float) -> str:
    return f"{round(100 * fraction, 1) + 0.0:.1f}"


def origin_table(row: Row) -> Table:
    note = row.origin_summary.note if row.origin_summary else ""
    return shares_table(row.origin, f"Shares of the {measure(row)} of {row.label}", note)


def shares_table(shares: Collection[SourceShare], title: str, note: str) -> Table:
    def index(fraction: float | None) -> Cell:
        return None if fraction is None else Number(f"{_points(fraction)} %", fraction)

    def within(ends: Interval | None) -> Cell:
        return ends and Ends(f"[{_points(ends[0])}, {_points(ends[1])}]", ends)

    cells: list[list[Cell]] = [
        [
            *(s.source, index(s.share), within(s.share_interval)),
            *(index(s.first), within(s.first_interval), index(s.total), within(s.total_interval)),
        ]
        for s in sorted(shares, key=lambda s: -abs(s.share or 0))
    ]
    headers = ["source", "share", "share CI", "first order", "first CI", "total", "total CI"]
    if any(s.share_interval or s.first_interval or s.total_interval for s in shares):
        note += " CI: 95 % confidence interval of the estimate."
    return Table("origin", title, headers, cells, note.strip())


def rollup_tables(row: Row) -> list[Table]:
    """Those that say more than the shares by source do."""
    summary = row.origin_summary
    if summary is None:
        return []

    def table(by: str, title: str, shares: Iterable[tuple[str, float]]) -> Table:
        ranked = sorted(shares, key=lambda pair: -abs(pair[1]))
        return Table(f"origin-by-{by}", title, [by, "share"], [[name, share(value)] for name, value in ranked if value])

    sources = {entry.source for entry in row.origin}
    tables = [
        table(by, f"By {by}", shares.items())
        for by, shares in (("input", summary.by_input), ("instrument", summary.by_instrument))
        if not shares.keys() <= sources and (by == "input" or shares.keys() != summary.by_input.keys())
    ]
    if summary.by_kind.get("per_run") or summary.by_kind.get("scatter"):
        tables.append(table("kind", "By kind of error", ((KINDS.get(k, k), v) for k, v in summary.by_kind.items())))
    runs = ((key_text(run.key), run.share) for run in summary.runs)
    return [*tables, table("run", "Runs that matter most, by linear variance", runs)]


def stages_table(row: Row) -> Table:
    cells: list[list[Cell]] = [
        [
            stage.name,
            Number(relative(stage.relative_u), stage.relative_u),
            stage.amplification and Number(f"× {significant(stage.amplification, 2)}", stage.amplification),
            stage.reason,
        ]
        for stage in row.stages
    ]
    return Table("stages", f"Stages of {row.label}", ["step", "relative u", "growth", "why"], cells)
