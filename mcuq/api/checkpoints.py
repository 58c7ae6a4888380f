"""Checkpoints of a study's runs: what must be unchanged for one to be resumed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from mcuq.api.earlier_readings import autocorrelated, readings_of
from mcuq.backends.choice import COMPILED, NUMPY, Backends
from mcuq.base.messages import StudyError
from mcuq.compiler.program import Program
from mcuq.methods.run.blocks import with_one_backend
from mcuq.methods.run.layout import lay_out
from mcuq.methods.trials.request import Request
from mcuq.parallel.checkpoint import LAYOUT_PART, Checkpoint, RunIdentity, check_checkpoint_folder
from mcuq.parallel.fingerprint import describe_models, digest

if TYPE_CHECKING:
    from mcuq.api.study import Study

SAMPLING = 1  # raised only when a block of one seed comes to hold other numbers; releases in between resume each other
_NO_EFFECT = ("title", "description", "settings", "plan")  # on a block; the settings in force are listed one by one
_AS_RELEASED = (("estimator", "classic"), ("independent", True))


def _identity(document: Mapping[str, Any], study: "Study", request: Request) -> RunIdentity:
    """All that decides the figures of a run. `document` is as the user wrote it, and `study` is one reading of it.

    The names of the parts, their values and their order are the checkpoint format. If one is reworded, moved or added,
    as by a new field of `Settings`, the checkpoints of earlier releases do not resume.
    """
    program = study.program
    parts = {
        "the study": digest(_without_classic({key: value for key, value in document.items() if key not in _NO_EFFECT}))
    }
    for name, table in study.tables.items():
        parts[f"the data of table {name}"] = digest(table.contents)
    if study.book is not None:
        parts["the workbook"] = study.book.digest
    for name, value in request.settings.model_dump(exclude={"seed"}).items():
        parts[f"the setting {name}"] = "not set" if value is None else str(value)
    layout = lay_out(program, request.settings).stored_form
    parts[LAYOUT_PART] = digest((layout, "condensed") if program.is_condensed else layout)
    for name, fit in program.fits.items():
        if fit.refit.departs_from_classic:
            parts[f"the estimator of fits.{name}"] = fit.section.estimator
    for name in autocorrelated(program):
        parts[f"the readings of {name}"] = "autocorrelated"
    if request.backends.wanted != NUMPY:  # each back end has its own random streams
        parts["the evaluator"] = str(request.backends.wanted)
    parts |= describe_models(program.models.values())
    versions = {"mcuq's sampling": str(SAMPLING), "numpy": np.__version__, "scipy": scipy.__version__}
    parts |= {f"the version of {name}": version for name, version in versions.items()}
    return RunIdentity(parts, program.nominal.tolist(), request.seed, any_seed=request.settings.seed is None)


def _without_classic(table: Any) -> Any:
    """A study as mcuq 0.1 read it, which had no keys for its one estimator and its independent readings."""
    if not isinstance(table, dict):
        return table
    return {key: _without_classic(value) for key, value in table.items() if (key, value) not in _AS_RELEASED}


def with_checkpoint(study: "Study", request: Request, folder: str | Path, resume: bool) -> tuple["Study", Request]:
    """The study to run, and the request with a checkpoint in this folder and the seed of the run that it resumes.

    A run that was begun with classic fits, as every run of mcuq 0.1 was, goes on with them. Likewise for the
    other ways of `earlier_readings`.
    """
    refusals = []
    for reading in readings_of(study):
        for settled in _with_each_backend(reading.program, request):
            try:
                checkpoint = Checkpoint(
                    folder, _identity(study.document, reading, settled), resume, request.workers.tell
                )
            except StudyError as refusal:
                refusals.append(refusal)
                continue
            return reading, replace(
                settled, seed=checkpoint.seed, workers=replace(request.workers, checkpoint=checkpoint)
            )
    raise refusals[0]


def _with_each_backend(program: Program, request: Request) -> Iterator[Request]:
    """The request with its own back end. Where the user chose none, a run goes on with the one that began it."""
    usual = with_one_backend(program, request)
    yield usual
    if request.backends.wanted is None:
        other = Backends(COMPILED if usual.backends.wanted == NUMPY else NUMPY)
        with suppress(StudyError):  # no code can be compiled here
            yield with_one_backend(program, replace(request, backends=other))


@contextmanager
def checkpointed(
    study: "Study", request: Request, folder: str | Path | None, resume: bool
) -> Iterator[tuple["Study", Request]]:
    """As `with_checkpoint`, for a folder that the user named. The request's workers end on leaving."""
    if folder is None:
        raise StudyError("there is nothing to resume from. Name the checkpoint's folder too.", "resume")
    check_checkpoint_folder(Path(folder))
    study, request = with_checkpoint(study, request, folder, resume)
    try:
        yield study, request
    finally:
        request.workers.close()
