"""Monte Carlo, Sobol and Latin hypercube sampling, through the machinery of `run`."""

from dataclasses import replace

from mcuq.base.messages import Notice
from mcuq.compiler.program import Program
from mcuq.methods.compare.evaluation import width
from mcuq.methods.compare.outcome import Outcome
from mcuq.methods.run import analysis
from mcuq.methods.run.blocks import REPLICATES, lay_out
from mcuq.methods.trials.request import Request
from mcuq.results.comparison import SAMPLERS, TITLES, Figures, Stage
from mcuq.results.records import Row

SLOW_TRIALS = 256
_LADDER_RESULTS = 2000  # beyond so many results, no shorter runs are made for the plots


def power_of_two(limit: float) -> int:
    """The largest that is within the limit."""
    return 1 << (max(int(limit), 1).bit_length() - 1)


def default_trials(program: Program, request: Request) -> int:
    """A fixed number, so that the three samplers are compared at like cost."""
    settings = request.settings
    usual = SLOW_TRIALS if program.slow else min(max(power_of_two(2**27 / width(program)), 2**14), 2**20)
    return settings.trials or min(usual, settings.max_trials or usual)


def sample(program: Program, rows: list[Row], request: Request, method: str) -> Outcome:
    """A power of two in all gives each replicate a power of two, which Sobol points need for their balance."""
    trials = default_trials(program, request)
    trials = trials if method == "monte_carlo" else power_of_two(trials)
    request = _asking(request, method, trials)
    sampled, simulation, notices = analysis.sample(program, rows, request)
    figures = []
    for row in sampled:
        own = row.monte_carlo
        assert own is not None
        reason = "The tail is too heavy for a standard deviation." if own.heavy_tail else ""
        figures.append(
            Figures(
                own.mean,
                own.u,
                own.interval,
                "Every trial failed." if own.failed == own.trials else reason,
                "The figures describe only the trials that did not fail." if own.failed else "",
                own.trials,
                own.failed,
                own.sampling_error.u,
                own.sampling_error.interval,
            )
        )
    kept = (
        ("failed_trials", "heavy_tail", "not_settled") if method == "monte_carlo" else ("failed_trials", "heavy_tail")
    )
    named = tuple(Notice(n.code, f"{TITLES[method]}: {n.message}", n.outputs) for n in notices if n.code in kept)
    replicates = lay_out(program, request.settings).blocks
    return Outcome(figures, named, tuple(simulation.failures), replicates=replicates, rows=tuple(sampled))


def with_convergence(program: Program, rows: list[Row], request: Request, method: str, outcome: Outcome) -> Outcome:
    """Add shorter runs, for the plot of error against cost. They take a third more at most; a slow model has none."""
    trials = max(own.evaluations for own in outcome.figures)
    sizes = [REPLICATES * 4**k for k in range(1, 7) if 4 * REPLICATES * 4**k <= trials]
    runs = []
    for size in () if program.slow or len(rows) > _LADDER_RESULTS or outcome.failures else sizes:
        runs.append([row.monte_carlo for row in analysis.sample(program, rows, _asking(request, method, size))[0]])
    figures = []
    for own, *shorter in zip(outcome.figures, *runs, strict=True):
        stages = [Stage(run.trials, run.u, run.sampling_error.u) for run in shorter if run is not None]
        figures.append(replace(own, convergence=(*stages, Stage(own.evaluations, own.u, own.u_error))))
    return replace(outcome, figures=figures)


def _asking(request: Request, method: str, trials: int) -> Request:
    settings = request.settings.model_copy(update={"trials": trials, "max_trials": None, "sampler": SAMPLERS[method]})
    report, title = request.progress, TITLES[method]
    progress = None if report is None else lambda _, done, total: report(title, done, total)
    return replace(request, settings=settings, progress=progress)
