"""The order of work in a run, from the linear results to the findings."""

from dataclasses import replace
from typing import TYPE_CHECKING

from mcuq.methods.origin.findings import findings
from mcuq.methods.origin.sources import attribute
from mcuq.methods.origin.stages import add_stages
from mcuq.methods.origin.variants import run_variant, waterfalls
from mcuq.methods.run import analysis
from mcuq.methods.run.blocks import with_one_backend
from mcuq.methods.run.understanding import describe_inputs
from mcuq.methods.run.windows import describe_windows
from mcuq.methods.trials.request import Request
from mcuq.results.run import Result, Variant
from mcuq.study.variants import within_variant

if TYPE_CHECKING:
    from mcuq.api.study import Study


def run_study(study: "Study", request: Request, origin: bool, monte_carlo: bool) -> Result:
    """Everything that `Study.run` returns."""
    program = study.program
    settings = request.settings
    if monte_carlo:
        analysis.check_memory(program, request)
    rows = analysis.linear_rows(program, settings.coverage)
    headline = analysis.headline(program, rows)
    fits, notices = analysis.diagnose(program, rows, settings.coverage, plots=True)
    variants = _run_variants(study, settings.coverage) if origin else []  # before the trials, in case one is faulty
    inputs = describe_inputs(program)  # before the trials, so that the memory of the two does not add up
    simulation = None
    if monte_carlo:
        request = with_one_backend(program, request)
        for notice in program.notices:
            if notice.code == "costly_trials":  # it is of no use after the wait
                request.workers.tell(f"Note: {notice.message}")
        rows, simulation, sampling_notices = analysis.sample(program, rows, request)
        notices += sampling_notices
    if origin:
        rows, origin_notices = attribute(program, rows, request, monte_carlo)
        notices += origin_notices
        rows = add_stages(program, rows, headline, settings.coverage)
    result = Result(
        title=study.spec.title,
        description=study.spec.description,
        seed=request.seed,
        trials=simulation.trials if simulation else 0,
        adaptive=settings.trials is None,
        sampler=settings.sampler,
        coverage=settings.coverage,
        digits=settings.digits,
        results=tuple(rows),
        warnings=tuple(notices),
        headline=headline,
        outputs={output.name: output.description for output in program.outputs},
        inputs=inputs,
        fits=tuple(fits),
        correlations=analysis.correlations(program, rows, simulation),
        failures=tuple(simulation.failures) if simulation else (),
        provenance=replace(study.provenance, evaluator=request.backends.used),
        variant=study.variant_name,
        variants=tuple(variants),
        waterfalls=tuple(waterfalls(rows, headline, variants)),
        input_files=study.protected_files,
        windows=describe_windows(program, plots=True),
    )
    return replace(result, findings=findings(result))


def _run_variants(study: "Study", coverage: float) -> list[Variant]:
    variants = []
    for name, section in study.spec.variants.items():
        program = study.variant(name).program
        with within_variant(name):
            variants.append(run_variant(name, section, program, coverage))
    return variants
