"""Monte Carlo, Sobol and Latin hypercube sampling, through the machinery of `run`."""

from dataclasses import replace

from mcuq.base.messages import Notice
from mcuq.compiler.program import Program
from mcuq.methods.compare.evaluation import width
from mcuq.methods.compare.outcome import Outcome
from mcuq.methods.run import analysis
from mcuq.methods.run.layout import REPLICATES, lay_out
from mcuq.methods.trials.request import Request
from mcuq.results.comparison import SAMPLERS, TITLES, Figures, Stage
from mcuq.results.records import MonteCarlo, Row

SLOW_TRIALS = 256
_USUAL_VALUES = 2**27  # trials times the program's width, which sets the default trials between the next two bounds
_FEWEST_TRIALS = 2**14
_MOST_TRIALS = 2**20
_LADDER = tuple(REPLICATES * 4**k for k in range(1, 7))  # the trials of the shorter runs
_LADDER_RESULTS = 2000  # beyond so many results, no shorter runs are made for the plots


def power_of_two(limit: float) -> int:
    """The largest that is within the limit."""
    return 1 << (max(int(limit), 1).bit_length() - 1)


def default_trials(program: Program, request: Request) -> int:
    """A fixed number, so that the three samplers are compared at like cost."""
    settings = request.settings
    if program.slow:
        usual = SLOW_TRIALS
    else:
        usual = min(max(power_of_two(_USUAL_VALUES / width(program)), _FEWEST_TRIALS), _MOST_TRIALS)
    return settings.trials or min(usual, settings.max_trials or usual)


def sample(program: Program, rows: list[Row], request: Request, method: str) -> Outcome:
    """The figures of one sampler."""
    trials = default_trials(program, request)
    if method != "monte_carlo":
        # A power of two in all gives each replicate a power of two, which Sobol points need for their balance.
        trials = power_of_two(trials)
    request = _asking(request, method, trials)
    sampled, simulation, notices = analysis.sample(program, rows, request)
    kept = {"failed_trials", "heavy_tail", "angle_cut"}
    if method == "monte_carlo":
        kept.add("not_settled")
    named = tuple(Notice(n.code, f"{TITLES[method]}: {n.message}", n.outputs) for n in notices if n.code in kept)
    figures = [_figures(row.monte_carlo) for row in sampled]
    replicates = lay_out(program, request.settings).blocks
    return Outcome(figures, named, tuple(simulation.failures), replicates=replicates, rows=tuple(sampled))


def _figures(run: MonteCarlo | None) -> Figures:
    assert run is not None
    reason = ""
    if run.failed == run.trials:
        reason = "Every trial failed."
    elif run.heavy_tail:
        reason = "The tail is too heavy for a standard deviation."
    return Figures(
        estimate=run.mean,
        u=run.u,
        interval=run.interval,
        reason=reason,
        note="The figures describe only the trials that did not fail." if run.failed else "",
        evaluations=run.trials,
        failed=run.failed,
        u_error=run.sampling_error.u,
        interval_error=run.sampling_error.interval,
    )


def with_convergence(program: Program, rows: list[Row], request: Request, method: str, outcome: Outcome) -> Outcome:
    """Add shorter runs, for the plot of error against cost. They take a third more at most; a slow model has none."""
    trials = max(full.evaluations for full in outcome.figures)
    sizes = [size for size in _LADDER if 4 * size <= trials]
    if program.slow or len(rows) > _LADDER_RESULTS or outcome.failures:
        sizes = []
    runs = []
    for size in sizes:
        sampled, _, _ = analysis.sample(program, rows, _asking(request, method, size))
        runs.append([row.monte_carlo for row in sampled])
    figures = []
    for full, *shorter in zip(outcome.figures, *runs, strict=True):
        stages = [Stage(run.trials, run.u, run.sampling_error.u) for run in shorter if run is not None]
        figures.append(replace(full, convergence=(*stages, Stage(full.evaluations, full.u, full.u_error))))
    return replace(outcome, figures=figures)


def _asking(request: Request, method: str, trials: int) -> Request:
    """The request for so many trials of one sampler, whose progress bears its title."""
    settings = request.settings.model_copy(update={"trials": trials, "max_trials": None, "sampler": SAMPLERS[method]})
    report = request.progress
    progress = None if report is None else lambda _, done, total: report(TITLES[method], done, total)
    return replace(request, settings=settings, progress=progress)
