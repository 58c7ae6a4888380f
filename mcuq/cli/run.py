"""`mcuq run`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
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
    tell,
    worker_options,
)
from mcuq.cli.saving import check_out, save

if TYPE_CHECKING:
    from mcuq.api import Study
    from mcuq.methods.trials.request import Request
    from mcuq.parallel.checkpoint import Checkpoint
    from mcuq.results.run import Result


@click.command()
@study_options
@sampling_options
@click.option("--digits", type=int, metavar="N", help="Significant digits of u that must be right. Default: 2.")
@click.option("--max-trials", type=Count(), help="Cap of an adaptive run.")
@click.option("--sampler", type=click.Choice(["random", "sobol", "lhs"]), help="How trials are drawn.")
@click.option("--no-origin", is_flag=True, help="Leave out the shares, stages and variants.")
@click.option("--all", "everything", is_flag=True, help="Print every row of a long output.")
@worker_options
@click.option(
    "--checkpoint",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Save finished blocks here, and keep them. Default: a slow model's are saved until its run succeeds.",
)
@click.option("--resume", is_flag=True, help="Go on with a run that was interrupted.")
def run(
    path: str,
    variant: str | None,
    plugins: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    no_origin: bool,
    everything: bool,
    workers: int | None,
    backend: str | None,
    scheduler: str | None,
    checkpoint: Path | None,
    resume: bool,
    **settings: Any,
) -> None:
    """Propagate by both methods, and find the origin."""
    result = None
    try:
        with redirect_stdout(sys.stderr) if as_json else nullcontext():  # a model may print
            study = open_study(path, plugins, variant)
            if out is not None:
                from mcuq.report.files import usual_run_files

                output_keys = {output.name: output.index.keys for output in study.program.outputs}
                check_out(out, usual_run_files(output_keys), study.protected_files)
            request = study.request(open_workers(workers, backend, scheduler), None, **settings)
            with _resumable(study, request, checkpoint, out, resume) as (study, request):
                with progress_bar() as progress:
                    settings |= {"seed": request.seed, "evaluator": request.backends.wanted}
                    result = study.run(origin=not no_origin, progress=progress, workers=request.workers, **settings)
                request.workers.close()
                files = save(result, out)
    except StudyError:
        if result is not None:  # it could not be saved
            _print(result, as_json, everything, [])
        raise
    _print(result, as_json, everything, files)


def _print(result: "Result", as_json: bool, everything: bool, files: list[Path]) -> None:
    if as_json:
        print_json(result.to_dict())
        return
    from mcuq.report.console import terminal
    from mcuq.report.terminal import print_result

    print_result(terminal(), result, everything, files)


@contextmanager
def _resumable(
    study: "Study", request: "Request", named: Path | None, out: Path | None, resume: bool
) -> Iterator[tuple["Study", "Request"]]:
    """The study, and the request with its checkpoint. One that the user did not name is removed after a success."""
    from mcuq.parallel.pools import WorkerError

    saved = None
    if named or resume or study.program.slow:
        from mcuq.api.checkpoints import with_checkpoint
        from mcuq.parallel.checkpoint import cache_folder, check_checkpoint_folder

        if named:
            check_checkpoint_folder(named)
        folder = named or (out / "mcuq-checkpoint" if out else cache_folder(study.name, study.variant_name))
        study, request = with_checkpoint(study, request, folder, resume)
        saved = request.workers.checkpoint
        assert saved is not None
        _tell_start(saved, folder, resume)
    try:
        yield study, request
    except (KeyboardInterrupt, WorkerError) as error:
        stopped = isinstance(error, WorkerError)
        tell(f"mcuq stopped: {error}" if stopped else "\nInterrupted. No results were written.")
        if saved is not None and saved.saved:
            tell(f"{_blocks(saved)}. To go on, repeat the command with --resume.")
        raise click.exceptions.Exit(1) from error
    except StudyError as error:
        if error.key == "--out" and saved is not None and saved.saved:
            tell(f"{_blocks(saved)}. To use them, repeat the command with --resume.")
        raise
    finally:
        request.workers.close()
    if saved is not None and not named:
        saved.discard()


def _tell_start(checkpoint: "Checkpoint", folder: Path, resume: bool) -> None:
    """Say whether an earlier run is taken up, where there is one or the user expects one."""
    if checkpoint.resumed:
        tell(f"Resuming with seed {checkpoint.seed}: {_blocks(checkpoint)}.")
    elif resume:
        tell(f"There is no checkpoint in {folder}. Starting from the beginning.")
    elif checkpoint.could_resume:
        tell(f"Starting afresh, since --resume was not given. An earlier run is saved in {folder}.")


def _blocks(checkpoint: "Checkpoint") -> str:
    count = checkpoint.saved
    return f"{count} finished {'block is' if count == 1 else 'blocks are'} saved in {checkpoint.folder}"
