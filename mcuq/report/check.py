"""What `mcuq check` prints."""

from typing import NamedTuple

from rich.console import Console

from mcuq.base.rounding import significant, span
from mcuq.report.console import heading, paragraph, printable, table
from mcuq.report.notices import print_notices
from mcuq.report.study_tables import fit_noise, fit_size
from mcuq.report.windows import window_columns, window_line, window_title
from mcuq.report.wording import basis
from mcuq.results.check import QuantityRecord, Understanding
from mcuq.results.records import FitRecord, InputRecord

_MOST_WINDOWS = 60  # lines for one call


class Listing(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    left: tuple[int, ...]  # the columns of text


def understood_tables(study: Understanding) -> list[Listing]:
    """The tables that the terminal and a notebook both show."""
    inputs = [_input(entry) for entry in study.inputs]
    errors = [row for entry in study.inputs for row in _errors(entry)]
    quantity = ["name", "nominal", "unit", "rows", "temperature"]
    parts = [
        Listing("Inputs", ["name", "mean", "standard u", "unit", "rows", "note"], inputs, (0, 3, 4, 5)),
        Listing(
            "Errors", ["source", "on", "shape", "standard u", "dof", "drawn", "stated as"], errors, (0, 1, 2, 5, 6)
        ),
        Listing(
            "Correlations", ["between", "and", "r"], [[a, b, f"{r:.4f}"] for a, b, r in study.correlations], (0, 1)
        ),
        Listing("Equations", quantity, [_quantity(entry) for entry in study.equations], (0, 2, 3, 4)),
        Listing("Outputs", quantity, [_quantity(entry) for entry in study.outputs], (0, 2, 3, 4)),
    ]
    return [part for part in parts if part.rows]


def print_understanding(console: Console, study: Understanding) -> None:
    console.print(printable(study.title or "Study"), style="bold")
    for data in study.tables:
        heading(console, f"Table {data.name}", f"{data.file}: {data.rows} rows by {', '.join(data.keys)}")
        paragraph(console, data.understood)
        paragraph(console, f"Columns: {', '.join(data.columns)}")
    for part in understood_tables(study):
        heading(console, part.title)
        table(console, part.headers, part.rows, part.left)
    for window in study.windows:
        heading(console, "Window", window_title(window))
        table(console, window_columns(window), map(window_line, window.groups[:_MOST_WINDOWS]), (0, 1))
        if len(window.groups) > _MOST_WINDOWS:
            paragraph(console, f"There are {len(window.groups) - _MOST_WINDOWS} more, which --json lists.")
    for fit in study.fits:
        heading(console, f"Fit {fit.name}", f"{fit.y} = {fit.formula}, against {', '.join(fit.x)}")
        paragraph(console, fit_summary(fit))
    if study.variants:
        heading(console, "Variants", ", ".join(study.variants))
    print_notices(console, study.warnings)
    console.print("\nThe study is valid.", style="green")


def _shortened(text: str, width: int) -> str:
    return text if len(text) < width else f"{text[: width - len(' ...')]} ..."


def _rows(entry: InputRecord | QuantityRecord) -> str:
    return f"{entry.rows} by {', '.join(entry.keys)}" if entry.keys else ""


def _input(entry: InputRecord) -> list[str]:
    source = _shortened(entry.read_from, 36)
    notes = filter(None, [source, entry.temperature, basis(entry.assumed)])
    u = span(entry.u, 4) if entry.errors else "exact"
    return [entry.name, span(entry.mean, 10 if entry.rows == 1 else 6), u, entry.unit, _rows(entry), "; ".join(notes)]


def _errors(entry: InputRecord) -> list[list[str]]:
    return [
        [
            error.source,
            entry.name,
            error.distribution,
            span(error.u, 4),
            "" if error.dof is None else significant(error.dof),
            f"per {', '.join(error.per)}" if error.per else "once",
            _shortened(error.stated, 44),
        ]
        for error in entry.errors
    ]


def _quantity(entry: QuantityRecord) -> list[str]:
    return [entry.name, span(entry.value, 10 if entry.rows == 1 else 5), entry.unit, _rows(entry), entry.temperature]


def fit_summary(fit: FitRecord) -> str:
    text = f"{fit_size(fit)}{', in logarithms' if fit.logarithmic else ''}; {fit_noise(fit)}."
    if test := fit.chi_square:
        text += (
            f" χ² = {significant(test.value, 4)} on {test.dof} degrees of freedom: {test.verdict.replace('_', ' ')}."
        )
    return text
