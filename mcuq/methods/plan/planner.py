"""A whole plan: every [plan] section of a study, answered in turn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError, located
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.budget import Budgeter
from mcuq.methods.plan.checks import check_gain, check_measured, with_verdicts
from mcuq.methods.plan.compiling import UNCHANGED
from mcuq.methods.plan.decisions import decide
from mcuq.methods.plan.draft import Draft
from mcuq.methods.plan.experiment import Experiment
from mcuq.methods.plan.sweep import sweep
from mcuq.methods.plan.what_if import least_certain, what_if
from mcuq.methods.trials.request import Reporter, make_request
from mcuq.parallel.workers import Workers
from mcuq.results.plan import Design, Plan, WhatIf
from mcuq.results.provenance import provenance_of
from mcuq.study.plan_schema import PlanSection
from mcuq.study.reader import plain, validate_section


def answer(
    draft: Draft,
    stated: Mapping[str, Any],
    workers: int | Workers | None,
    campaigns: int | None,
    progress: Reporter | None,
) -> Plan:
    """The plan of a study. `stated` are the settings that the caller overrides."""
    with located(file=str(draft.file or "")), np.errstate(all="ignore"):
        experiment = Experiment(draft)
        plan = experiment.plan
        if campaigns is not None:
            campaigns = validate_section(PlanSection, plain({"campaigns": campaigns})).campaigns
        written = experiment.spec.settings.model_dump(exclude_unset=True, exclude={"trials"})  # those are for a run
        request = make_request(written, stated, workers, progress)
        base = Baseline(experiment, request, plan.campaigns if campaigns is None else campaigns)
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
                plan = experiment.plan = base.plan = plan.model_copy(
                    update={"design": plan.design.model_copy(update={"points": len(budget.design.points)})}
                )
                design: Design | None = budget.design
            else:
                design = _design(base)
        check_gain(base, design)
        ranking = _what_if(base)
        decisions = tuple(decide(base, name, section) for name, section in plan.decisions.items())
    return Plan(
        title=experiment.spec.title,
        description=experiment.spec.description,
        seed=request.seed,
        coverage=base.coverage,
        measured=experiment.measured,
        what_if=ranking,
        sweeps=sweeps,
        design=design,
        budget=budget,
        decisions=decisions,
        warnings=tuple(dict.fromkeys(experiment.notices)),
        provenance=provenance_of(experiment.files, draft.folder, base.compiler.models),
        variant=draft.variant,
        assumptions=tuple(assumptions),
        input_files=experiment.protected,
    )


def _what_if(base: Baseline) -> tuple[WhatIf, ...]:
    """Every row of the results that the plan names, or else the headline and each output's least certain row."""
    plan, headline = base.plan, base.experiment.spec.settings.headline
    named = plan.outputs or (list(plan.budget.target) if plan.budget else [])
    if named:
        with located("plan.outputs"):
            programs = [base.compile(named)]
    else:
        led = base.compiler.outputs.named_in(headline) if headline else {}
        texts = dict.fromkeys([*filter(None, [headline]), *(text for text in base.study_outputs if text not in led)])
        programs = []
        for group in [[*texts]] if base.experiment.measured else [[text] for text in texts]:
            try:
                programs.append(base.compile(group))
            except StudyError as error:
                if base.experiment.measured or not (plan.design or plan.sweeps or plan.decisions):
                    raise
                base.warn("not_planned", f"{group[0]} is left out of the ranking: {error}")
    found = []
    for program in programs:
        ranked = []
        for output in program.outputs:
            rows = range(output.node.rows) if named else [least_certain(program, output)]
            ranked += what_if(program, output, rows, base.compiler, base.coverage)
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
