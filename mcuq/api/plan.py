"""Planning the next experiment, from a study that may have no data yet."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcuq.api.study import Study
from mcuq.methods.plan.draft import Draft
from mcuq.methods.plan.planner import answer
from mcuq.methods.trials.request import Reporter
from mcuq.parallel.workers import Workers
from mcuq.results.plan import Plan


def make_plan(
    study: Study | Draft | Mapping[str, Any] | str | Path,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | Workers | None = None,
    coverage: float | None = None,
    campaigns: int | None = None,
    progress: Reporter | None = None,
    evaluator: str | None = None,
) -> Plan:
    """Answer a study's [plan] sections. With none, rank its sources by what their removal would gain.

    A study without data does not load, so give its path, or its tables as a dict. `trials` is for each point of a
    sweep, each decision and the check of the ranking, and `campaigns` for the simulation of each plan. Arguments
    override the study's settings.
    """
    stated = {"trials": trials, "seed": seed, "coverage": coverage}
    return answer(_draft(study), stated, workers, campaigns, progress, evaluator)


def _draft(study: Study | Draft | Mapping[str, Any] | str | Path) -> Draft:
    if isinstance(study, Draft):
        return study
    if isinstance(study, Mapping):
        return Draft(study)
    if isinstance(study, Study):
        return Draft(
            study.document,
            study.folder,
            study.file,
            study.plugins,
            study.variant_name,
            study.tables,
            study.protected_files,
        )
    return Draft.read(study)
