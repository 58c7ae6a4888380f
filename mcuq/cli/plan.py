"""`mcuq plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mcuq.base.messages import StudyError, located
from mcuq.cli.options import Count, evaluator_option, print_json, progress_bar, study_options
from mcuq.cli.saving import check_out, save

if TYPE_CHECKING:
    from mcuq.methods.plan.draft import Draft
    from mcuq.results.plan import Plan


@click.command()
@study_options
@click.option("--campaigns", type=Count(), help="Campaigns to simulate for each plan; 0 for none. Default: 500.")
@click.option("--trials", type=Count(), help="Monte Carlo trials for each point of a sweep and each decision.")
@click.option("--seed", type=int, metavar="N", help="Default: a new one, which is reported.")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Default: every core. It changes no figure.")
@click.option("--coverage", type=float, metavar="P", help="Coverage probability of the intervals. Default: 0.95.")
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the report and run sheet here.")
@click.option("--all", "everything", is_flag=True, help="Print every row of a long table.")
@evaluator_option
def plan(
    path: str,
    variant: str | None,
    plugins: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    everything: bool,
    **settings: Any,
) -> None:
    """Say what to buy, where to measure and how often."""
    from mcuq.api.plan import make_plan
    from mcuq.methods.plan.draft import Draft

    draft = Draft.read(path, plugins, variant)
    if out is not None:
        _check_out(out, draft)
    with progress_bar() as progress:
        result = make_plan(draft, progress=progress, **settings)
    try:
        files = save(result, out)
    except StudyError:
        _print(result, as_json, everything, [])
        raise
    _print(result, as_json, everything, files)


def _check_out(out: Path, draft: "Draft") -> None:
    from mcuq.study.reader import validate
    from mcuq.study.variants import files_of_variants

    with located(file=str(draft.file)):
        questions = validate(draft.document).plan
    names = ["plan.html", "plan.json"]
    if questions and questions.design:  # whether a budget has a sheet is known only at the end
        names.append("run_sheet.csv")
    inputs = [*draft.plugins, *draft.spared, *files_of_variants(draft.document, draft.folder)]
    check_out(out, names, [draft.file, *inputs] if draft.file else inputs)


def _print(result: "Plan", as_json: bool, everything: bool, files: list[Path]) -> None:
    if as_json:
        print_json(result.to_dict())
        return
    from mcuq.report.console import terminal
    from mcuq.report.plan import print_plan

    print_plan(terminal(), result, everything, files)
