"""Warnings that follow from the propagated figures."""

import math
from collections.abc import Iterator, Sequence

from mcuq.base.messages import Notice, listing
from mcuq.compiler.program import Program
from mcuq.methods.run.layout import trials_for_interval
from mcuq.methods.run.linear import coverage_factor
from mcuq.methods.run.validation import FEWEST_OUTSIDE
from mcuq.results.advice import size_of_fault, why_none, worst_first
from mcuq.results.records import Failure, Row, labelled
from mcuq.study.schema import Settings

_INFLATED = 1.25  # of the normal coverage factor; at 95 % that is under 6 degrees of freedom
_MOST_NAMED = 4  # results that a warning names
_MOST_SIZED = 8  # results that a warning lists with the size of their fault
_MOST_COUNTED = 12  # results whose failed trials a warning counts; each result's record has its own count
_ROUNDING_SLACK = 1e-6  # so that the rounding of 1 - coverage does not turn 1000 trials into 1001


def _labels(rows: Sequence[Row]) -> str:
    return listing((row.label for row in rows), _MOST_NAMED)


def _outputs(rows: Sequence[Row]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(row.output for row in rows))


def _wraps(row: Row) -> bool:
    return row.verdict is not None and row.verdict.cause == "angle_cut"


def rounding_notices(program: Program, rows: Sequence[Row]) -> Iterator[Notice]:
    """The results that have no linear figures because their derivatives are rounding error."""
    flags = (flag for node in program.nodes for flag in program.linearisation.is_lost(node).tolist())
    lost = [row for row, flag in zip(rows, flags, strict=True) if flag]
    if lost:
        yield Notice(
            "lost_derivative",
            f"the derivatives of {_labels(lost)} are lost to rounding, so there is no linear result. A quotient is "
            "nearly 0/0 at the nominal inputs, as (a - b) / log(a / b) is at a = b, and the nominal value may be off "
            "too. Use a form that holds there, such as averages.log_mean(a, b), or quote Monte Carlo's figures.",
            _outputs(lost),
        )


def linear_notices(rows: Sequence[Row], coverage: float) -> Iterator[Notice]:
    """The warnings that follow from the linear results alone."""
    normal = float(coverage_factor(math.inf, coverage))
    inflated = [row for row in rows if (row.linear.k or 0) > _INFLATED * normal]
    if not inflated:
        return
    worst = max(inflated, key=lambda row: row.linear.k or 0).linear
    # The source with the largest term in the Welch-Satterthwaite sum.
    weakest = max(worst.budget, key=lambda line: (line.share or 0) ** 2 / (line.dof or math.inf))
    yield Notice(
        "few_dof",
        f"few degrees of freedom widen the interval of {_labels(inflated)}: the coverage factor is up to "
        f"{worst.k:.3g} in place of {normal:.3g}, mostly because {weakest.source} rests on {weakest.dof:g}. "
        "More readings, or one scatter pooled over the groups of a fit, would narrow it.",
        _outputs(inflated),
    )


def sampling_notices(
    program: Program, rows: Sequence[Row], failures: Sequence[Failure], settings: Settings
) -> Iterator[Notice]:
    """The warnings that follow from the Monte Carlo results and their verdicts."""
    sampled = [(row, row.monte_carlo) for row in rows if row.monte_carlo is not None]
    trials = next(figures.trials for _, figures in sampled)

    outside = (1 - settings.coverage) * trials
    if outside < FEWEST_OUTSIDE:
        needed = math.ceil(trials_for_interval(settings.coverage) - _ROUNDING_SLACK)
        yield Notice(
            "few_trials",
            f"only about {outside:.2g} of {trials} trials fall outside the interval, so Monte Carlo's ends are rough, "
            f"and likely too narrow. Use at least {needed} trials.",
        )

    with_failures = [(row, figures.failed) for row, figures in sampled if figures.failed]
    steps = {failure.step for failure in failures}
    # Equations that compute the same thing share one step, so a result may rest on none of these by name.
    causes = {row.output: steps & set(program.needs(f"outputs.{row.output}")) or steps for row, _ in with_failures}
    for failure in failures:
        touched = [(row, count) for row, count in with_failures if failure.step in causes[row.output]]
        yield _failure_notice(failure, trials, touched or with_failures)

    wrapped = [row for row in rows if _wraps(row)]
    if wrapped:
        yield Notice(
            "angle_cut",
            f"{_labels(wrapped)}: the trials fall in two clusters a whole turn apart, as those of an angle do that "
            "straddles the point at which it jumps. Do not quote Monte Carlo's mean, u or interval. For figures that "
            "can be quoted, write the angle as atan2(y, x) and leave its range as it is.",
            _outputs(wrapped),
        )
    rows = [row for row in rows if not _wraps(row)]  # the warnings below would only describe that jump
    sampled = [(row, figures) for row, figures in sampled if not _wraps(row)]

    heavy = [row for row, figures in sampled if figures.heavy_tail]
    if heavy:
        yield Notice(
            "heavy_tail",
            f"{_labels(heavy)}: the tail is too heavy for a standard deviation to exist or to settle, as from a "
            "divisor near zero or an error on one or two degrees of freedom, or from a very wide spread. "
            "Quote the interval, and no multiple of u.",
            _outputs(heavy),
        )

    unsettled = [row for row, figures in sampled if not figures.settled and figures.interval]
    if unsettled:
        advice = "Raise settings.max_trials, or give --trials" if settings.trials is None else "Use more trials"
        yield Notice(
            "not_settled",
            f"after {trials} trials, the last of {settings.digits} digits of the uncertainty is not settled for "
            f"{_labels(unsettled)}. {advice}, if that digit matters.",
            _outputs(unsettled),
            "warning" if any(row.needs_monte_carlo for row in unsettled) else "note",
        )

    yield from _advice_notices(rows)


def _advice_notices(rows: Sequence[Row]) -> Iterator[Notice]:
    """The results whose linear figures are in doubt: by what to quote for them, and the worst first."""
    untrusted = [row for row in rows if row.recommended is None]
    if untrusted:
        first = untrusted[0]
        which = f"For {first.label}, " if len(untrusted) > 1 else "Here "
        yield Notice(
            "linear_invalid",
            f"neither method gives figures to quote for {_labels(untrusted)}. {which}{why_none(first)}.",
            _outputs(untrusted),
        )

    notable = worst_first(row for row in rows if row.needs_monte_carlo)
    if notable:
        sizes = listing((f"{row.label} ({size_of_fault(row)})" for row in notable), _MOST_SIZED)
        yield Notice(
            "linear_invalid",
            f"the linear result is notably off for {sizes}. A percentage is the gap at an end of the interval, "
            "as a part of the half-width. Quote Monte Carlo's.",
            _outputs(notable),
        )

    slight = worst_first(
        row for row in rows if row.linear_valid is False and row.recommended and not row.needs_monte_carlo
    )
    if slight:
        yield Notice(
            "linear_invalid",
            f"the linear interval misses the tolerance of JCGM 101, clause 8, for {_labels(slight)}, by a gap of "
            f"at most {size_of_fault(slight[0])} of the half-width. That is too small, or too near the sampling "
            "error, to change what to quote.",
            _outputs(slight),
            "note",
        )


def _failure_notice(failure: Failure, trials: int, losses: Sequence[tuple[Row, int]]) -> Notice:
    """`losses` holds results, each with the number of trials in which it failed."""
    row = labelled("", failure.row).strip(" []")
    values = ", ".join(f"{name} = {value:.6g} {failure.units[name]}".rstrip() for name, value in failure.values.items())
    example = "; ".join(text for text in (row, values, failure.error) if text)
    percent = 100 * failure.trials / trials
    message = f"{failure.step}: no finite value in {failure.trials} of {trials} trials ({percent:.3g} %)"
    if example:
        message += f", as for {example}"
    most_first = sorted(losses, key=lambda loss: -loss[1])
    counts = listing((f"{result.label} ({count} failed)" for result, count in most_first), _MOST_COUNTED)
    message += f". The figures of {counts} describe only the trials that did not fail."
    return Notice("failed_trials", message, _outputs([result for result, _ in losses]))
