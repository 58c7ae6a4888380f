"""The tables of a run's inputs, fits, correlations and failed trials."""

import math

from mcuq.base.rounding import MISSING, rounding, significant, span
from mcuq.report.table import Cell, Ends, Number, Table
from mcuq.report.wording import (
    basis,
    key_cells,
    key_text,
    loose,
    sentences,
    with_unit,
)
from mcuq.results.derived import residual_sd
from mcuq.results.records import ChiSquare, FitRecord, Interval
from mcuq.results.run import Result

_MOST_CORRELATED = 12
_VERDICTS = {
    "consistent": "the errors explain the scatter",
    "too_large": "more scatter than the errors explain",
    "too_small": "less scatter than the errors predict",
}


def _span(ends: Interval, digits: int) -> Ends:
    return Ends(span(ends, digits), ends)


def inputs_table(result: Result) -> Table:
    cells: list[list[Cell]] = [
        [
            entry.name,
            basis(entry.assumed),
            _span(entry.mean, 10 if entry.rows == 1 else 6),
            _span(entry.u, 3) if entry.errors else Ends("exact", entry.u),
            f"{entry.unit} ({entry.temperature})" if entry.temperature else entry.unit,
            f"{entry.rows} by {', '.join(entry.keys)}" if entry.keys else "",
            entry.read_from,
            entry.description,
        ]
        for entry in result.inputs
    ]
    headers = ["input", "basis", "value", "standard u", "unit", "rows", "read from", "description"]
    return Table("inputs", "Inputs as understood", headers, cells)


def errors_table(result: Result) -> Table:
    cells: list[list[Cell]] = [
        [
            *(error.source, basis(error.assumed), entry.name, error.instrument, error.distribution),
            *(_span(error.u, 3), entry.unit, loose(error.dof)),
            *(f"per {', '.join(error.per)}" if error.per else "once", error.stated),
        ]
        for entry in result.inputs
        for error in entry.errors
    ]
    headers = ["source", "basis", "on", "instrument", "shape", "standard u", "unit", "dof", "drawn", "stated as"]
    return Table("errors", "Sources of error", headers, cells)


def _test(test: ChiSquare) -> str:
    return f"χ² = {significant(test.value, 4)} on {test.dof} degrees of freedom: {_VERDICTS[test.verdict]}."


def fit_size(fit: FitRecord) -> str:
    """Such as "3 groups of 5 to 8 points"."""
    sizes = [group.points for group in fit.groups]
    groups = f"{len(sizes)} groups of " if len(sizes) > 1 else ""
    return f"{groups}{span((min(sizes), max(sizes)))} points"


def fit_noise(fit: FitRecord) -> str:
    """The choices of weights and scatter."""
    return f"weights: {fit.weights}; scatter: {fit.scatter}{', pooled' if fit.pool else ''}"


def fit_summary(fit: FitRecord) -> str:
    method = fit_size(fit) + (", fitted in logarithms" if fit.logarithmic else "")
    return sentences(
        fit.description and fit.description.rstrip(".") + ".",
        f"{fit.y} = {fit.formula}, against {', '.join(fit.x)}. {method}; {fit_noise(fit)}; band: {fit.band}.",
        _test(fit.chi_square) if fit.chi_square else "",
    )


def _residual_sds(fit: FitRecord) -> tuple[str, list[float | None]]:
    """A header, and each group's figure. The record has that of the fitted numbers, and the plots the unit of y."""
    recorded = [group.residual_sd for group in fit.groups]
    if fit.logarithmic:
        return f"residual sd of ln {fit.y}", recorded
    shown: list[float | None] = []
    for group in fit.groups:
        if group.plot is None or len(group.plot.y) != group.points:
            return with_unit("residual sd", "SI, or the fit's y_unit" if fit.y_unit else ""), recorded
        shown.append(residual_sd(group.plot, group.dof))
    return with_unit("residual sd", fit.y_unit), shown


def fit_table(fit: FitRecord, digits: int) -> Table:
    cells: list[list[Cell]] = []
    residual, spreads = _residual_sds(fit)
    for group, spread in zip(fit.groups, spreads, strict=True):
        line = [*key_cells(group.key), group.points]
        for parameter in group.parameters:
            write = rounding(parameter.u, parameter.value, digits)
            line += [Number(write(figure), figure) for figure in (parameter.value, parameter.u)]
        r = group.correlation[0][1] if len(group.parameters) == len(group.correlation) == 2 else None
        chi_square = group.chi_square.value if group.chi_square else None
        line += [None if r is None else Number(f"{r:.4f}", r), loose(spread), loose(chi_square)]
        cells.append([*line, group.dof])
    first = fit.groups[0]
    names = [
        name
        for p in first.parameters
        for name in (with_unit(p.name, "SI" if p.unit is None else p.unit), f"u({p.name})")
    ]
    headers = [*first.key, "points", *names, "correlation", residual, "χ²", "dof"]
    note = "u is linear, from all sources. The correlation comes from the layout of the points alone."
    return Table(f"fit-{fit.name}", f"Parameters of {fit.name}", headers, cells, note, most=200)


def correlation_table(result: Result) -> Table | None:
    names = result.correlations.results
    sampled = result.correlations.monte_carlo
    if not 1 < len(names) <= _MOST_CORRELATED:
        return None
    cells: list[list[Cell]] = [
        [name, *(Number(f"{r:.3f}", r) if r is not None and not math.isnan(r) else Number(MISSING, None) for r in line)]
        for name, line in zip(names, sampled or result.correlations.linear, strict=True)
    ]
    title = f"Correlation between results ({'Monte Carlo' if sampled else 'linear'})"
    return Table("correlations", title, ["result", *names], cells)


def failures_table(result: Result) -> Table:
    cells: list[list[Cell]] = [
        [
            *(failure.step, failure.trials, key_text(failure.row)),
            ", ".join(f"{name} = {x:.6g} {failure.units[name]}".rstrip() for name, x in failure.values.items()),
            failure.error,
        ]
        for failure in result.failures
    ]
    headers = ["step", "trials", "example row", "example values", "error"]
    return Table("failures", "Failed trials, which the Monte Carlo figures leave out", headers, cells)


def variant_list(result: Result) -> Table:
    common = {warning.code for warning in result.warnings}
    cells = [
        [
            *(
                variant.name,
                variant.after or "",
                "" if variant.title == variant.name else variant.title,
                variant.description,
            ),
            ", ".join(sorted({warning.code for warning in variant.warnings} - common)),
        ]
        for variant in result.variants
    ]
    headers = ["variant", "after", "title", "description", "new warnings"]
    return Table("", "About the variants", headers, [line for line in cells if any(line[1:])])
