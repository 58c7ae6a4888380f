"""Arguments and flags that several commands share, and their output."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from mcuq.api import Study
    from mcuq.parallel.workers import Workers


class Count(click.ParamType):
    """A whole number, which may be written as 1e6."""

    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(ValueError):
            if float(value).is_integer():
                return int(float(value))
        raise click.BadParameter(f"{value!r} is not a whole number, such as 100000 or 1e5.", ctx, param)


def _stack(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


plugin_option = click.option(
    "--plugin", "plugins", multiple=True, metavar="FILE.py", help="A Python file that registers models. Repeatable."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else, to standard output.")
study_options = _stack(
    click.argument("path", metavar="STUDY"),
    click.option("--variant", metavar="NAME", help="Take the study as this variant has it."),
    plugin_option,
    json_option,
)
sampling_options = _stack(
    click.option("--trials", type=Count(), help="Number of trials. Default: until the results settle."),
    click.option("--seed", type=int, metavar="N", help="Default: a new one, which is reported."),
    click.option("--workers", type=click.IntRange(1), metavar="N", help="Default: every core. It changes no figure."),
    click.option("--coverage", type=float, metavar="P", help="Coverage probability of the intervals. Default: 0.95."),
    click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the report and tables here."),
)
evaluator_option = click.option(
    "--evaluator",
    type=click.Choice(["compiled", "numpy"]),
    help="What computes the trials. Default: compiled code, unless the run is too short to repay compiling.",
)
worker_options = _stack(
    evaluator_option,
    click.option(
        "--backend",
        type=click.Choice(["threads", "processes"]),
        help="What the workers are. Default: the quickest that suits the study.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run the trials on this Dask cluster."),
)


def tell(remark: str) -> None:
    """A remark on standard error, clear of any progress bar."""
    from mcuq.report.console import printable

    print(printable(remark), file=sys.stderr, flush=True)


def open_workers(count: int | None, backend: str | None, scheduler: str | None) -> "Workers":
    """The workers that --workers and `worker_options` ask for."""
    from mcuq.parallel.workers import Workers

    return Workers(count, backend, scheduler, tell=tell)


def open_study(path: str, plugins: tuple[str, ...], variant: str | None) -> "Study":
    from mcuq.api import load

    study = load(path, plugins=plugins)
    return study if variant is None else study.variant(variant)


def print_json(document: Any) -> None:
    click.echo(json.dumps(document, allow_nan=False))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """A bar on standard error, if that is a terminal. It leaves no trace."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("")

    def report(description: str, done: int, total: int) -> None:
        if done >= total or bar.tasks[0].description != description:
            bar.reset(task, total=total)
        bar.update(task, description=description, completed=done, total=total)
        bar.start()

    try:
        yield report
    finally:
        bar.stop()
