"""`mcuq plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mcuq.base.messages import StudyError
from mcuq.cli.options import Count, print_json, progress_bar, study_options
from mcuq.cli.saving import check_out, save

if TYPE_CHECKING:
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
        names = ["plan.html", "plan.json"]
        questions = draft.document.get("plan")
        if isinstance(questions, dict) and "design" in questions:  # a budget has a sheet only if it buys runs
            names.append("run_sheet.csv")
        check_out(out, names, [*filter(None, [draft.file]), *draft.plugins, *draft.spared])
    with progress_bar() as progress:
        result = make_plan(draft, progress=progress, **settings)
    try:
        files = save(result, out)
    except StudyError:
        _print(result, as_json, everything, [])
        raise
    _print(result, as_json, everything, files)


def _print(result: "Plan", as_json: bool, everything: bool, files: list[Path]) -> None:
    if as_json:
        print_json(result.to_dict())
        return
    from mcuq.report.console import terminal
    from mcuq.report.plan import print_plan

    print_plan(terminal(), result, everything, files)
