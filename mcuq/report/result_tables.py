"""The tables of a run's results, of their sampling error and of their variants."""

from collections.abc import Mapping, Sequence

from mcuq.base.rounding import MISSING, Rounding, percent, rounding, significant
from mcuq.report.origin_tables import ranked_shares
from mcuq.report.table import Cell, Ends, Number, Table
from mcuq.report.wording import key_cells, level, linear_verdict, loose, method_to_quote, with_unit
from mcuq.results.advice import why_none
from mcuq.results.records import Interval, Row
from mcuq.results.rounding import recommended_u, row_rounding
from mcuq.results.run import Result, Waterfall, WaterfallStep

_ROUNDING_NOISE = 1e-13  # of the value: a sampled u below this is no uncertainty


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
    rows = [result.results[number] for number in numbers]
    coverage = level(result)
    headers = [
        "unit",
        "quote",
        "u",
        f"{coverage} interval",
        "by",
        "value",
        "linear u",
        f"{coverage} linear",
        "MC mean",
        "MC median",
        "MC u",
        f"{coverage} symmetric",
    ]
    headers += [f"{coverage} shortest", "linear is", "largest source", "note"]
    # Where these matter, they are the figures to quote. A result that has none keeps them on the page.
    is_quoted = all(row.monte_carlo and row.recommended for row in rows)
    files_only = [name for name in ("value", "MC mean", "MC u") if is_quoted and name not in rows[0].key]
    if output:
        title = ": ".join(filter(None, [output, result.outputs.get(output)]))
        cells = [[*key_cells(row.key), *_figures(row, result.digits)] for row in rows]
        return Table(f"results-{output}", title, [*rows[0].key, *headers], cells, "", most, files_only)
    cells = [[row.output, *_figures(row, result.digits)] for row in rows]
    note = " ".join(f"{row.output}: {text.rstrip('.')}." for row in rows if (text := result.outputs.get(row.output)))
    title = "Single results" if len(rows) < len(result.results) else ""
    return Table("results", title, ["output", *headers], cells, note, most, files_only)


def is_exact(row: Row) -> bool:
    """No method that ran found any uncertainty, and no trial failed."""
    sampled = row.monte_carlo
    if sampled is not None:
        varies = (sampled.u or 0) > _ROUNDING_NOISE * abs(row.value or 0)
        if varies or sampled.failed or sampled.heavy_tail:
            return False
    return row.linear.u == 0


def _figures(row: Row, digits: int) -> list[Cell]:
    """A result's cells, from its unit to its note."""
    linear = row.linear
    sampled = row.monte_carlo
    if is_exact(row):
        value = Number(significant(row.value, 6), row.value)
        note = "exact" if sampled else "no uncertainty to first order"
        quoted: list[Cell] = [value, 0] if sampled else [None, None]
        return [row.unit, *quoted, None, None, value, 0, *[None] * 8, note]
    write = row_rounding(row, digits)
    linear_u = _number(rounding(linear.u, row.value, digits), linear.u)
    cells: list[Cell] = [row.unit, *_to_quote(row, digits)]
    cells += [_number(write, row.value), linear_u, _ends(write, linear.interval)]
    shares = ranked_shares(row)
    largest = f"{shares[0].source} {percent(shares[0].share)}" if shares else ""
    if sampled is None:
        return [*cells, *[None] * 6, largest, None]
    notes = ["heavy tail"] if sampled.heavy_tail else []
    if sampled.failed:
        notes.append(f"{sampled.failed:,} trials failed")
    return [
        *cells,
        _number(write, sampled.mean),
        _number(write, sampled.median) if sampled.heavy_tail else None,
        _number(write, sampled.u),
        _ends(write, sampled.interval),
        _ends(write, sampled.shortest),
        linear_verdict(row),
        largest,
        "; ".join(notes),
    ]


def _to_quote(row: Row, digits: int) -> list[Cell]:
    """The recommended value, u, interval and method. Without trials they would only repeat the linear columns."""
    quoted = row.recommended
    if row.monte_carlo is None:
        return [None] * 4
    if quoted is None:
        return [None, None, None, method_to_quote(row)]
    write = row_rounding(row, digits)
    u = Number(recommended_u(row, digits), quoted.u)
    return [_number(write, quoted.value), u, _ends(write, quoted.interval), method_to_quote(row)]


def statement(result: Result, row: Row) -> str:
    """The figures to quote for one result, in a sentence."""
    quoted = row.recommended
    if quoted is None:
        return f"{row.label} has no interval that can be trusted: {why_none(row)}."
    write = row_rounding(row, result.digits)
    sampled = row.monte_carlo
    unit = f" {row.unit}".rstrip()
    text = f"{row.label} = {write(quoted.value)}{unit}"
    if is_exact(row):
        return f"{text}, with no uncertainty{'' if sampled else ' to first order'}."
    if quoted.u is not None:
        text += f", with u = {recommended_u(row, result.digits)}{unit}"
    if sampled and row.needs_monte_carlo:
        text += f"; its {level(result)} interval by Monte Carlo is {write.interval(quoted.interval)}{unit}"
        return f"{text} (symmetric) or {write.interval(sampled.shortest)}{unit} (shortest)."
    return f"{text}; its linear {level(result)} interval is {write.interval(quoted.interval)}{unit}."


def sampling_table(result: Result, row: Row) -> Table:
    sampled = row.monte_carlo
    write = row_rounding(row, result.digits + 1)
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
    versions = [(variant.name, rows.get(identity(row))) for variant, rows in zip(result.variants, others, strict=True)]
    if versions:
        versions.append(("(this study)", row))
    cells: list[list[Cell]] = []
    for name, other in versions:
        if other is not None:
            write = rounding(other.linear.u, other.value, result.digits)
            linear = other.linear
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
        text = f"The first figures are the ones to quote, with the method that gives them. {text}"
        text += (
            " The symmetric and the shortest interval are Monte Carlo's (MC): the first leaves equal probability in"
            " each tail. The linear interval is valid where its ends agree with the symmetric one's (JCGM 101,"
            " clause 8); otherwise the larger gap is given, as a part of the half-width. It is close where that"
            " gap does not change what to quote, and undecided where these trials cannot tell."
        )
    return text
