"""`mcuq run`."""

from pathlib import Path
from typing import Any

import click

from mcuq.cli.options import Count, open_study, print_json, progress_bar, sampling_options, study_options


@click.command()
@study_options
@sampling_options
@click.option("--digits", type=int, metavar="N", help="Significant digits of u that must be right. Default: 2.")
@click.option("--max-trials", type=Count(), help="Cap of an adaptive run.")
@click.option("--sampler", type=click.Choice(["random", "sobol", "lhs"]), help="How trials are drawn.")
@click.option("--no-origin", is_flag=True, help="Leave out the shares, stages and variants.")
@click.option("--all", "everything", is_flag=True, help="Print every row of a long output.")
def run(
    path: str,
    variant: str | None,
    plugins: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    no_origin: bool,
    everything: bool,
    **settings: Any,
) -> None:
    """Propagate by both methods, and find the origin."""
    study = open_study(path, plugins, variant)
    if out is not None:
        from mcuq.report.folder import check_folder

        check_folder(out, study.files)
    with progress_bar() as progress:
        result = study.run(origin=not no_origin, progress=progress, **settings)
    files = [] if out is None else result.save(out)
    if as_json:
        print_json(result.to_dict())
        return
    from mcuq.report.console import terminal
    from mcuq.report.terminal import print_result

    print_result(terminal(), result, everything, files)
