"""A whole plan: every [plan] section of a study, answered in turn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcuq.base.messages import StudyError, located
from mcuq.compiler.program import Program
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.budget import Budgeter
from mcuq.methods.plan.checks import check_gain, check_measured, with_verdicts
from mcuq.methods.plan.compiling import UNCHANGED
from mcuq.methods.plan.decisions import decide
from mcuq.methods.plan.draft import Draft
from mcuq.methods.plan.experiment import Experiment
from mcuq.methods.plan.information import GENERAL_CRITERIA
from mcuq.methods.plan.repeats import with_narrowest
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.sweep import sweep
from mcuq.methods.plan.what_if import least_certain, what_if
from mcuq.methods.trials.request import Reporter, make_request
from mcuq.parallel.workers import Workers
from mcuq.results.plan import Budget, Design, Plan, WhatIf
from mcuq.results.provenance import provenance_of
from mcuq.study.plan_schema import PlanSection
from mcuq.study.reader import plain
from mcuq.study.validation import validate_section


def answer(
    draft: Draft,
    stated: Mapping[str, Any],
    workers: int | Workers | None,
    campaigns: int | None,
    progress: Reporter | None,
    evaluator: str | None,
) -> Plan:
    """The plan of a study. `stated` are the settings that the caller overrides."""
    with located(file=str(draft.file or "")), np.errstate(all="ignore"):
        experiment = Experiment(draft)
        plan = experiment.plan
        if campaigns is not None:
            campaigns = validate_section(PlanSection, plain({"campaigns": campaigns})).campaigns
        written = experiment.spec.settings.model_dump(exclude_unset=True, exclude={"trials"})  # those are for a run
        request = make_request(written, stated, workers, progress, evaluator)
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
            design = _design(base, budget)
        check_gain(base, design)
        ranking = _what_if(base)
        decisions = tuple(decide(base, name, section) for name, section in plan.decisions.items())
    provenance = provenance_of(experiment.files, draft.folder, base.compiler.models)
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
        provenance=replace(provenance, evaluator=request.backends.used),
        variant=draft.variant,
        assumptions=tuple(assumptions),
        input_files=experiment.protected,
    )


def _what_if(base: Baseline) -> tuple[WhatIf, ...]:
    """Every row of the results that the plan names, or else the headline and each output's least certain row."""
    plan = base.plan
    named = plan.outputs or (list(plan.budget.target) if plan.budget else [])
    if named:
        with located("plan.outputs"):
            programs = [base.compile(named)]
        base.pass_on(programs[0], "plan.outputs" if plan.outputs else "plan.budget.target")
    else:
        programs = _default_programs(base)
    ranking = []
    for program in programs:
        ranked = []
        for output in program.outputs:
            rows = range(output.node.rows) if named else [least_certain(program, output)]
            of_output = what_if(program, output, rows, base.compiler, base.coverage)
            ranked += with_narrowest(base, program, output, rows, of_output)
        ranking += with_verdicts(base, program, ranked)
    return tuple(ranking)


def _default_programs(base: Baseline) -> list[Program]:
    """The headline, and the outputs that it does not name. Without data, any that cannot be planned is left out."""
    plan = base.plan
    headline = base.experiment.spec.settings.headline
    texts = base.study_outputs
    if headline:
        in_headline = base.compiler.outputs.named_in(headline)
        texts = list(dict.fromkeys([headline, *(text for text in texts if text not in in_headline)]))
    if base.experiment.measured:
        return [base.compile(texts)]
    programs = []
    for text in texts:
        try:
            programs.append(base.compile([text]))
        except StudyError as error:
            if not (plan.design or plan.sweeps or plan.decisions):
                raise
            base.warn("not_planned", f"{text} is left out of the ranking: {error}")
    return programs


def _design(base: Baseline, budget: Budget | None) -> Design | None:
    """The design, with what it would give for the plan's outputs, or else for those that rest on its fit."""
    designer = base.designer
    section = base.plan.design
    if designer is None or section is None:
        return None
    if budget and budget.design and section.points is None:
        # The budget has chosen the number of runs, and the ranking and the decisions take the same.
        section = section.model_copy(update={"points": len(budget.design.points)})
        base.plan = base.experiment.plan = base.plan.model_copy(update={"design": section})
        return budget.design
    designed = designer.lay_out(section.points)
    design = designer.record(designed)
    if not designer.can_analyse(designed):
        message = f"{len(design.points)} points leave no degree of freedom for the scatter of {section.fit}"
        base.warn("no_dof", f'{message}. Add a point, or give the fit scatter = "none".')
        return design
    texts = list(base.plan.outputs)
    if section.fit is not None:
        if section.criterion not in GENERAL_CRITERIA:
            texts.insert(0, section.criterion)
        texts = texts or _outputs_of_fit(base, section.fit, designed.runs) or base.parameters(section.fit)
    if not texts:
        return design
    with located("plan.outputs"):
        campaign = base.campaign(designed.runs, list(dict.fromkeys(texts)))
    return replace(design, results=base.predictions(campaign, UNCHANGED, "the design"))


def _outputs_of_fit(base: Baseline, fit: str, runs: Runs) -> list[str]:
    """The study's outputs that rest on a fit, but for those that have a row for each run."""
    texts = []
    for text in base.study_outputs:
        if fit not in base.needed("fits", [text]):
            continue
        try:
            (output,) = base.campaign(runs, [text]).predict().outputs
        except StudyError as error:
            base.warn("not_planned", f"{text} is left out of the design's results: {error}")
            continue
        if not set(runs.keys) <= set(output.index.keys):
            texts.append(text)
    return texts
