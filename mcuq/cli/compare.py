"""`mcuq compare`."""

import sys
from contextlib import closing, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mcuq.base.messages import StudyError
from mcuq.cli.options import (
    Count,
    open_study,
    open_workers,
    print_json,
    progress_bar,
    sampling_options,
    study_options,
    worker_options,
)
from mcuq.cli.saving import check_out, save

if TYPE_CHECKING:
    from mcuq.results.comparison import Comparison


@click.command()
@study_options
@sampling_options
@click.option(
    "--methods",
    multiple=True,
    metavar="A,B",
    help="Any of stepwise_rss, linear, second_order, monte_carlo, sobol, lhs and chaos. Default: all.",
)
@click.option("--digits", type=int, metavar="N", help="Significant digits of u that must be right. Default: 2.")
@click.option("--chaos-points", type=Count(), help="Largest design for chaos. Default: 256 to 2048.")
@click.option("--all", "everything", is_flag=True, help="Print every result, and not one of each output.")
@worker_options
def compare(
    path: str,
    variant: str | None,
    plugins: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    methods: tuple[str, ...],
    everything: bool,
    workers: int | None,
    backend: str | None,
    scheduler: str | None,
    **settings: Any,
) -> None:
    """Propagate by every method, and say which is good enough.

    Here --trials is a fixed number: by default 2^20, fewer for a large study, and 256 for a slow model.
    """
    from mcuq.compare import compare_methods

    with redirect_stdout(sys.stderr) if as_json else nullcontext():  # a model may print
        study = open_study(path, plugins, variant)
        if out is not None:
            from mcuq.report.files import table_files

            names = ["comparison.html", "comparison.json", "comparison.csv", *table_files("costs", "u_by_method")]
            check_out(out, names, study.protected_files)
        with closing(open_workers(workers, backend, scheduler)) as pool, progress_bar() as progress:
            comparison = compare_methods(study, methods=methods or None, workers=pool, progress=progress, **settings)
    try:
        files = save(comparison, out)
    except StudyError:
        _print(comparison, as_json, everything, [])
        raise
    _print(comparison, as_json, everything, files)


def _print(comparison: "Comparison", as_json: bool, everything: bool, files: list[Path]) -> None:
    if as_json:
        print_json(comparison.to_dict())
        return
    from mcuq.report.comparison import print_comparison
    from mcuq.report.console import terminal

    print_comparison(terminal(), comparison, everything, files)
