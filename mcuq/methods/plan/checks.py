"""What a plan takes on trust, checked: the linear method, the measured fits, and that a design is a gain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from mcuq.base.messages import Notice, StudyError, listing
from mcuq.base.rounding import percent, significant
from mcuq.compiler.program import Program
from mcuq.fitting.fit import Fit
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.information import GENERAL_CRITERIA
from mcuq.methods.run import analysis
from mcuq.methods.run.fit_diagnostics import describe_fit
from mcuq.methods.trials.request import Request
from mcuq.parallel.workers import Workers
from mcuq.results.plan import Design, WhatIf
from mcuq.results.records import Row

TRIALS = 2**14
_FEWEST = 2**10  # trials that are worth making
_EFFORT = 2**27  # drawn numbers that a check may cost


def with_verdicts(base: Baseline, program: Program, ranked: Sequence[WhatIf]) -> list[WhatIf]:
    """These results of a program, judged as `mcuq run` does it but on few trials. A costly model is not sampled."""
    stated = base.request.settings.trials
    trials = min(stated or TRIALS, _EFFORT // program.effort)
    if program.slow or trials < min(stated or _FEWEST, _FEWEST):
        return list(ranked)
    settings = base.request.settings.model_copy(update={"trials": trials, "max_trials": None, "sampler": "random"})
    request = Request(settings, base.request.seed, Workers(1), backends=base.request.backends)
    try:
        rows = analysis.sample(program, analysis.linear_rows(program, base.coverage), request).rows
    except StudyError as error:  # every trial failed
        base.warn("failed_trials", f"the ranking cannot be checked by Monte Carlo: {error}")
        return list(ranked)
    by_key = {(row.output, str(row.key)): row for row in rows}
    pairs = [(result, by_key[result.output, str(result.key)]) for result in ranked]
    if invalid := [row for _, row in pairs if row.linear_valid is False]:
        base.experiment.notices.append(_linear_invalid(invalid, trials))
    return [replace(result, linear_valid=row.linear_valid) for result, row in pairs]


def _gap(row: Row) -> float:
    return (row.verdict and row.verdict.relative_gap) or 0.0


def _linear_invalid(rows: Sequence[Row], trials: int) -> Notice:
    """The warning for these rows, with the reason of the one whose linear interval is furthest out."""
    worst = max(rows, key=_gap)
    which = f"Worst, {worst.label}: " if len(rows) > 1 else ""
    assert worst.verdict is not None
    assert worst.monte_carlo is not None
    sizes = ""
    if worst.verdict.cause in ("flat", "curvature") and worst.monte_carlo.u is not None:
        sizes = f" Sampling gives u = {significant(worst.monte_carlo.u)}, not {significant(worst.linear.u)}."
    return Notice(
        "linear_invalid",
        f"the plan's figures are linear, but in {trials:,} trials the linear interval fails the check of JCGM 101, "
        f"clause 8, for {listing((row.label for row in rows), 4)}. {which}"
        f"{worst.verdict.reason}{sizes} `mcuq run` ranks the sources by sampling.",
        tuple(dict.fromkeys(row.output for row in rows)),
        severity="warning" if any(row.needs_monte_carlo or row.recommended is None for row in rows) else "note",
    )


def check_measured(base: Baseline) -> list[str]:
    """Raise or warn as `mcuq run` would of the data. Returns what the plan assumes of the scatter about their fits."""
    experiment = base.experiment
    program = None
    if experiment.measured:
        program = base.compiler.compile(base.study_outputs)
        experiment.notices += program.notices
    plan = base.plan
    texts = [*base.study_outputs, *plan.outputs, *(plan.budget.target if plan.budget else ())]
    texts += [section.output for section in plan.decisions.values()]
    assumptions: list[str] = []
    for name in filter(base.truth.is_measured, experiment.spec.fits):
        if program is not None and name in program.fits:
            fit = program.fits[name]
            _, notices = describe_fit(program, fit, base.coverage, plots=False)
        elif _is_used(base, name, texts):
            # The parameters are compiled only to check the fit, so warnings about them as outputs are dropped.
            alone = base.compiler.compile(base.parameters(name))
            fit = alone.fits[name]
            notices = [*alone.notices, *describe_fit(alone, fit, base.coverage, plots=False)[1]]
            notices = [replace(notice, outputs=()) for notice in notices if notice.code != "collinear_parameters"]
        else:
            continue
        experiment.notices += notices
        if fit.noise.has_pattern:
            assumptions += _pattern(base, fit, {notice.code for notice in notices})
    return assumptions


def _is_used(base: Baseline, fit: str, texts: Sequence[str]) -> bool:
    """Whether these results or the design rest on a fit."""
    designed = [base.plan.design.fit] if base.plan.design and base.plan.design.fit else []
    for text in texts:
        try:
            if f"fits.{fit}" in base.compiler.needed([text], designed):
                return True
        except StudyError:  # the section that holds this text refuses it, with its key
            continue
    return False


def _pattern(base: Baseline, fit: Fit, codes: set[str]) -> Iterator[str]:
    """The shape that a fit's excess scatter is taken to have in new runs, unless the design states the scatter."""
    design = base.plan.design
    name = fit.name
    if "excess_scatter" not in codes or (design and design.fit == name and design.scatter is not None):
        return
    multiples = fit.noise.multiples
    if multiples.constant.any() or multiples.relative.any():
        is_stated = fit.section.scatter_shape != "auto"
        shape = "its stated shape" if is_stated else "the shape that its residuals suggest"
        yield (
            f"The plan rests on the excess scatter of {name} keeping {shape}. With another shape, new runs may give "
            f"less than it promises. Plan a variant with another fits.{name}.scatter_shape before you rely on it."
        )
        return
    text = f"The plan rests on the excess scatter of {name} following the pattern of its weights from point to point."
    if "scatter_shape" in codes:
        text += " The residuals look more even than that, so new runs may give much less than it promises."
    else:
        text += " If the scatter is more even, new runs may give less than it promises."
    yield f'{text} Plan a variant with fits.{name}.weights = "none" before you rely on it.'


def check_gain(base: Baseline, design: Design | None) -> None:
    """Warn of a design that would leave a result less certain than it is."""
    if design is None or not design.worse_results:
        return
    worse = design.worse_results
    row = worse[0]
    assert row.half_width is not None
    assert row.present_half_width is not None
    more = f", and {len(worse) - 1} more results widen" if len(worse) > 1 else ""
    fixes = ["Ask for more points or another range"]
    if design.layout == "optimal" and design.criterion in GENERAL_CRITERIA:
        fixes.append("name the result as criterion")
    if not design.kept:
        fixes.append("add the runs to those made with keep = true")
    base.experiment.notices.append(
        Notice(
            "design_worse",
            f"plan.design: the ± of {row.label} would grow by {percent(row.half_width / row.present_half_width - 1)}, "
            f"from {significant(row.present_half_width)} to {f'{significant(row.half_width)} {row.unit}'.rstrip()}"
            f"{more}. A design does not weigh the errors that its runs share. {', or '.join(fixes)}.",
            tuple(dict.fromkeys(result.output for result in worse)),
        )
    )
