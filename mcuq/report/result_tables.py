"""The tables of a run's results and of their origin."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from mcuq.base.rounding import MISSING, Rounding, percent, rounding, significant
from mcuq.report.table import Cell, Ends, Number, Table
from mcuq.results.records import Interval, Key, Row, labelled
from mcuq.results.rounding import row_rounding
from mcuq.results.run import Result, Waterfall, WaterfallStep

KINDS = {"shared": "shared by the runs", "per_run": "new in each run", "scatter": "scatter about a fit"}


@dataclass(frozen=True)
class SourceNote:
    """What the study says of a source. `kind` is one of KINDS, or ""."""

    about: str = ""
    kind: str = ""
    assumed: bool = False


@dataclass(frozen=True)
class Part:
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


def parts(row: Row) -> list[Part]:
    """The largest first."""
    if row.origin or row.origin_summary:
        found = [Part(s.source, s.share, s.share_interval) for s in row.origin if s.share]
    else:
        found = [Part(line.source, line.share, None) for line in row.linear.budget if line.share]
    return sorted(found, key=lambda part: -abs(part.share))


def measure(row: Row) -> str:
    """What the shares of `parts` are shares of."""
    if row.origin_summary is None:
        return "variance" if row.origin else "linear variance"
    return "spread" if row.origin_summary.measure == "quantile" else "variance"


def level(result: Result) -> str:
    return f"{100 * result.coverage:g} %"


def with_unit(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text


def key_cells(key: Key) -> list[Cell]:
    return [label if isinstance(label, str) else Number(str(label), label) for label in key.values()]


def share(fraction: float | None) -> Cell:
    return None if fraction is None else Number(percent(fraction), fraction)


def relative(fraction: float | None) -> str:
    """A relative uncertainty, which may be parts in a million."""
    return f"{significant(100 * fraction, 2)} %" if fraction and fraction < 0.01 else percent(fraction)


def loose(value: float | None, digits: int = 3) -> Cell:
    return None if value is None else Number(significant(value, digits), value)


def _number(write: Rounding, value: float | None) -> Number:
    return Number(write(value), value)


def _ends(write: Rounding, ends: Interval | None) -> Ends:
    return Ends(write.interval(ends), ends)


def result_groups(result: Result) -> dict[str, list[int]]:
    """The results' numbers by table: one for each output that has keys, and one, named "", for all that have none."""
    groups: dict[str, list[int]] = {}
    for number, row in enumerate(result.results):
        groups.setdefault(row.output if row.key else "", []).append(number)
    return groups


def results_table(result: Result, output: str, numbers: Sequence[int], most: int) -> Table:
    rows, p = [result.results[number] for number in numbers], level(result)
    headers = ["unit", "value", "linear u", f"{p} linear", "MC mean", "MC median", "MC u", f"{p} symmetric"]
    headers += [f"{p} shortest", "linear is", "largest source", "note"]
    if output:
        title = ": ".join(filter(None, [output, result.outputs.get(output)]))
        cells = [[*key_cells(row.key), *_figures(row, result.digits)] for row in rows]
        return Table(f"results-{output}", title, [*rows[0].key, *headers], cells, most=most)
    cells = [[row.output, *_figures(row, result.digits)] for row in rows]
    note = " ".join(f"{row.output}: {text.rstrip('.')}." for row in rows if (text := result.outputs.get(row.output)))
    title = "Single results" if len(rows) < len(result.results) else ""
    return Table("results", title, ["output", *headers], cells, note, most)


def is_exact(row: Row) -> bool:
    """No method that ran found any uncertainty, and no trial failed."""
    sampled = row.monte_carlo
    steady = sampled is None or not (
        sampled.failed or sampled.heavy_tail or (sampled.u or 0) > 1e-13 * abs(row.value or 0)
    )
    return row.linear.u == 0 and steady


def _figures(row: Row, digits: int) -> list[Cell]:
    write, linear, sampled = row_rounding(row, digits), row.linear, row.monte_carlo
    if is_exact(row):
        value = Number(significant(row.value, 6), row.value)
        return [row.unit, value, 0, *[None] * 8, "exact" if sampled else "no uncertainty to first order"]
    own = rounding(linear.u, row.value, digits)
    cells: list[Cell] = [row.unit, _number(write, row.value), _number(own, linear.u), _ends(write, linear.interval)]
    largest = "".join(f"{part.source} {percent(part.share)}" for part in parts(row)[:1])
    if sampled is None:
        return [*cells, *[None] * 6, largest, None]
    gap = row.verdict.relative_gap if row.verdict else None
    judged = "valid" if row.linear_valid else "invalid" if gap is None or not linear.u else f"off by {percent(gap)}"
    judged = "undecided" if row.linear_valid is None else judged
    notes = ["heavy tail" * sampled.heavy_tail, f"{sampled.failed:,} trials failed" * bool(sampled.failed)]
    return [
        *cells,
        _number(write, sampled.mean),
        _number(write, sampled.median) if sampled.heavy_tail else None,
        _number(write, sampled.u),
        _ends(write, sampled.interval),
        _ends(write, sampled.shortest),
        judged,
        largest,
        "; ".join(filter(None, notes)),
    ]


def statement(result: Result, row: Row) -> str:
    """One result in a sentence."""
    write, sampled, unit = row_rounding(row, result.digits), row.monte_carlo, f" {row.unit}".rstrip()
    if row.value is None:
        text = f"{row.label} has no value at the nominal inputs"
    else:
        text = f"{row.label} = {write(row.value)}{unit}"
    if is_exact(row):
        return f"{text}, with no uncertainty{'' if sampled else ' to first order'}."
    if sampled and sampled.interval:
        text += f"; its {level(result)} interval by Monte Carlo is {write.interval(sampled.interval)}{unit}"
        return f"{text} (symmetric) or {write.interval(sampled.shortest)}{unit} (shortest)."
    if row.linear.interval:
        text += f"; its linear {level(result)} interval is {write.interval(row.linear.interval)}{unit}"
    return f"{text}."


def budget_table(result: Result, row: Row, notes: Mapping[str, SourceNote]) -> Table:
    cells: list[list[Cell]] = [
        [
            line.source,
            "assumed" * notes.get(line.source, SourceNote()).assumed,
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
    if any((line.share or 0) < -5e-4 for line in linear.budget):
        note += " The shares include the covariances, and so may be negative."
    return Table("budget", f"Linear budget of {row.label}", headers, cells, note)


def _points(fraction: float) -> str:
    return f"{round(100 * fraction, 1) + 0.0:.1f}"


def origin_table(row: Row) -> Table:
    def index(fraction: float | None) -> Cell:
        return None if fraction is None else Number(f"{_points(fraction)} %", fraction)

    def within(ends: Interval | None) -> Cell:
        return ends and Ends(f"[{_points(ends[0])}, {_points(ends[1])}]", ends)

    cells: list[list[Cell]] = [
        [
            *(s.source, index(s.share), within(s.share_interval)),
            *(index(s.first), within(s.first_interval), index(s.total), within(s.total_interval)),
        ]
        for s in sorted(row.origin, key=lambda s: -abs(s.share or 0))
    ]
    headers = ["source", "share", "share CI", "first order", "first CI", "total", "total CI"]
    note = row.origin_summary.note if row.origin_summary else ""
    if any(s.share_interval or s.first_interval or s.total_interval for s in row.origin):
        note += " CI: 95 % confidence interval of the estimate."
    return Table("origin", f"Shares of the {measure(row)} of {row.label}", headers, cells, note.strip())


def rollup_tables(row: Row) -> list[Table]:
    """Those that say more than the shares by source do."""
    summary = row.origin_summary
    if summary is None:
        return []

    def table(by: str, title: str, shares: Iterable[tuple[str, float]]) -> Table:
        ranked = sorted(shares, key=lambda pair: -abs(pair[1]))
        return Table(f"origin-by-{by}", title, [by, "share"], [[name, share(part)] for name, part in ranked if part])

    sources = {entry.source for entry in row.origin}
    tables = [
        table(by, f"By {by}", shares.items())
        for by, shares in (("input", summary.by_input), ("instrument", summary.by_instrument))
        if not shares.keys() <= sources and (by == "input" or shares.keys() != summary.by_input.keys())
    ]
    if summary.by_kind.get("per_run") or summary.by_kind.get("scatter"):
        tables.append(table("kind", "By kind of error", ((KINDS.get(k, k), v) for k, v in summary.by_kind.items())))
    runs = ((labelled("", run.key)[2:-1], run.share) for run in summary.runs)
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


def sampling_table(result: Result, row: Row) -> Table:
    sampled, write = row.monte_carlo, row_rounding(row, result.digits + 1)
    cells: list[list[Cell]] = []
    note = ""
    if sampled is not None and write.place is not None:
        error = sampled.sampling_error
        figures = [("mean", sampled.mean, error.mean), ("u", sampled.u, error.u)]
        for name, ends, errors in (
            ("symmetric", sampled.interval, error.interval),
            ("shortest", sampled.shortest, error.shortest),
        ):
            figures += zip((f"{name}, low", f"{name}, high"), ends or (), errors or (None, None), strict=False)
        cells = [[name, _number(write, x), loose(sd, 2) or MISSING] for name, x, sd in figures if x is not None]
        note = f"{'Settled' if sampled.settled else 'Not settled'} to {result.digits} digits of u after "
        note += f"{sampled.trials:,} trials. The sampling error is the standard deviation between seeds."
    headers = ["figure", with_unit("estimate", row.unit), "sampling error"]
    return Table("sampling", f"Sampling error of {row.label}", headers, cells, note)


def step_rounding(step: WaterfallStep, digits: int) -> Rounding:
    return rounding(step.half_width, step.value, digits + 1)


def waterfall_table(result: Result, waterfall: Waterfall) -> Table:
    row = result.results[waterfall.result]
    cells: list[list[Cell]] = []
    for step in waterfall.steps:
        write = step_rounding(step, result.digits)
        change = None if step.change is None else Number(f"{float(f'{step.change:.3g}'):+g}", step.change)
        cells.append([step.name, step.title, _number(write, step.value), _number(write, step.half_width), change])
    headers = ["variant", "step", with_unit("value", row.unit), f"{level(result)} half-width", "change"]
    return Table(f"waterfall-{row.output}", f"Linear interval of {row.label}, step by step", headers, cells)


def variant_rows(result: Result) -> list[dict[tuple[object, ...], Row]]:
    """Each variant's results, by `identity`."""
    return [{identity(row): row for row in variant.results} for variant in result.variants]


def identity(row: Row) -> tuple[object, ...]:
    return (row.output, *row.key.items())


def variants_table(result: Result, row: Row, others: Sequence[Mapping[tuple[object, ...], Row]]) -> Table:
    found = [(v.name, rows.get(identity(row))) for v, rows in zip(result.variants, others, strict=True)]
    cells: list[list[Cell]] = []
    for name, other in [*found, ("(this study)", row)] if found else ():
        if other is not None:
            write, linear = rounding(other.linear.u, other.value, result.digits), other.linear
            cells.append(
                [name, other.unit, _number(write, other.value), _number(write, linear.u), _ends(write, linear.interval)]
            )
    headers = ["variant", "unit", "value", "linear u", f"{level(result)} linear"]
    return Table("variants", f"{row.label} under each variant", headers, cells)


def title(result: Result) -> str:
    return (result.title or "Results") + (f" (variant {result.variant})" if result.variant else "")


def subtitle(result: Result) -> str:
    method = f"{result.trials:,} trials, seed {result.seed}" if result.trials else "Linear propagation only"
    return f"{method}; intervals at {level(result)}."


def key_to_columns(result: Result) -> str:
    text = "The value is the model's at the nominal inputs, and u is a standard uncertainty."
    if result.trials:
        text += (
            " The symmetric and the shortest interval are Monte Carlo's (MC): the first leaves equal probability in"
            " each tail. The linear interval is valid where its ends agree with the symmetric one's (JCGM 101,"
            " clause 8); otherwise the larger gap is given, as a part of the half-width. It is undecided where"
            " the gap is too near the tolerance for these trials to tell."
        )
    return text
