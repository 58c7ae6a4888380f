"""A whole plan: every [plan] section of a study, answered in turn."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcuq.analysis import Request
from mcuq.api import Study
from mcuq.messages import StudyError, located
from mcuq.plan.baseline import Baseline
from mcuq.plan.bench import UNCHANGED
from mcuq.plan.budget import Budgeter
from mcuq.plan.checks import check_gain, check_measured, with_verdicts
from mcuq.plan.decisions import decide
from mcuq.plan.records import Design, Plan, WhatIf
from mcuq.plan.schema import PlanSection
from mcuq.plan.subject import Draft, Subject
from mcuq.plan.sweep import sweep
from mcuq.plan.what_if import least_certain, what_if
from mcuq.propagate.monte_carlo import Reporter
from mcuq.propagate.workers import Workers
from mcuq.study.reader import plain, validate_section
from mcuq.study.schema import Settings


def make_plan(
    study: Study | Draft | Mapping[str, Any] | str | Path,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | Workers | None = None,
    coverage: float | None = None,
    campaigns: int | None = None,
    progress: Reporter | None = None,
) -> Plan:
    """Answer a study's [plan] sections. With none, rank its sources by what their removal would gain.

    A study without data does not load, so give its path, or its tables as a dict. `trials` is for each point of a
    sweep, each decision and the check of the ranking, and `campaigns` for the simulation of each plan. Arguments
    override the study's settings.
    """
    draft = Draft.of(study)
    with located(file=str(draft.file or "")), np.errstate(all="ignore"):
        subject = Subject(draft)
        plan = subject.plan
        if campaigns is not None:
            campaigns = validate_section(PlanSection, plain({"campaigns": campaigns})).campaigns
        request = _request(subject, workers, progress, trials=trials, seed=seed, coverage=coverage)
        base = Baseline(subject, request, plan.campaigns if campaigns is None else campaigns)
        with located("plan.repeatable"):
            base.check_sources(plan.repeatable, scatter=True)
        assumptions = check_measured(base)
        with located("plan.budget"):
            budgeter = None if plan.budget is None else Budgeter(base, plan.budget)
        sweeps = tuple(sweep(base, name, section) for name, section in plan.sweeps.items())
        with located("plan.budget"):
            budget = None if budgeter is None else budgeter.solve()
        with located("plan.design"):
            if budget and budget.design and plan.design and plan.design.points is None:
                plan = subject.plan = base.plan = plan.model_copy(
                    update={"design": plan.design.model_copy(update={"points": len(budget.design.points)})}
                )
                design: Design | None = budget.design
            else:
                design = _design(base)
        check_gain(base, design)
        ranking = _what_if(base)
        decisions = tuple(decide(base, name, section) for name, section in plan.decisions.items())
    return Plan(
        title=subject.spec.title,
        description=subject.spec.description,
        seed=request.seed,
        coverage=base.coverage,
        measured=subject.measured,
        what_if=ranking,
        sweeps=sweeps,
        design=design,
        budget=budget,
        decisions=decisions,
        warnings=tuple(dict.fromkeys(subject.notices)),
        provenance=subject.provenance({name: model.citation for name, model in base.bench.models.items()}),
        variant=draft.variant,
        assumptions=tuple(assumptions),
        input_files=subject.protected,
    )


def _request(subject: Subject, workers: int | Workers | None, progress: Reporter | None, **stated: Any) -> Request:
    """The study's own number of trials is for a run, and is not taken."""
    own = subject.spec.settings.model_dump(exclude_unset=True, exclude={"trials"})
    settings = validate_section(Settings, own | plain({k: v for k, v in stated.items() if v is not None}))
    workers = workers if isinstance(workers, Workers) else Workers(workers)
    return Request(settings, secrets.randbelow(2**31) if settings.seed is None else settings.seed, workers, progress)


def _what_if(base: Baseline) -> tuple[WhatIf, ...]:
    """Every row of the results that the plan names, or else the headline and each output's least certain row."""
    plan, headline = base.plan, base.subject.spec.settings.headline
    named = plan.outputs or (list(plan.budget.target) if plan.budget else [])
    if named:
        with located("plan.outputs"):
            programs = [base.compile(named)]
    else:
        led = base.bench.trees(headline)[1] if headline else {}
        texts = dict.fromkeys([*filter(None, [headline]), *(text for text in base.study_outputs if text not in led)])
        programs = []
        for group in [[*texts]] if base.subject.measured else [[text] for text in texts]:
            try:
                programs.append(base.compile(group))
            except StudyError as error:
                if base.subject.measured or not (plan.design or plan.sweeps or plan.decisions):
                    raise
                base.warn("not_planned", f"{group[0]} is left out of the ranking: {error}")
    found = []
    for program in programs:
        ranked = []
        for output in program.outputs:
            rows = range(output.node.rows) if named else [least_certain(program, output)]
            ranked += what_if(program, output, rows, base.bench, base.coverage)
        found += with_verdicts(base, program, ranked)
    return tuple(found)


def _design(base: Baseline) -> Design | None:
    """The design, with what it would give for the plan's outputs, or else for those that rest on its fit."""
    designer, plan = base.designer, base.plan
    if designer is None or plan.design is None:
        return None
    layout, fit = designer.lay_out(plan.design.points), plan.design.fit
    design = designer.record(layout)
    if not designer.can_analyse(layout):
        message = f"{len(design.points)} points leave no degree of freedom for the scatter of {fit}"
        base.warn("no_dof", f'{message}. Add a point, or give the fit scatter = "none".')
        return design
    texts = [plan.design.criterion] * (fit is not None and plan.design.criterion not in ("D", "I")) + plan.outputs
    if not texts and fit is not None:
        for text in (text for text in base.study_outputs if fit in base.needed("fits", [text])):
            try:
                (output,) = base.campaign(layout.runs, [text]).predict().outputs
            except StudyError as error:
                base.warn("not_planned", f"{text} is left out of the design's results: {error}")
            else:
                texts += [text] * (not set(layout.runs.keys) <= set(output.index.keys))
        texts = texts or base.parameters(fit)
    if not texts:
        return design
    with located("plan.outputs"):
        campaign = base.campaign(layout.runs, list(dict.fromkeys(texts)))
    return replace(design, results=base.predictions(campaign, UNCHANGED, "the design"))
