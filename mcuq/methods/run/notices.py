"""Warnings that follow from the propagated figures."""

import math
from collections.abc import Callable, Iterator, Sequence

from mcuq.base.messages import Notice, listing
from mcuq.methods.run.linear import coverage_factor
from mcuq.methods.run.validation import FEWEST_OUTSIDE
from mcuq.results.records import Failure, Row, labelled
from mcuq.study.schema import Settings

INFLATED = 1.25  # of the normal coverage factor; at 95 % that is under 6 degrees of freedom


def _about(rows: Sequence[Row], code: str, message: Callable[[str], str]) -> Iterator[Notice]:
    if rows:
        yield Notice(
            code, message(listing((row.label for row in rows), 4)), tuple(dict.fromkeys(r.output for r in rows))
        )


def linear_notices(rows: Sequence[Row], coverage: float) -> Iterator[Notice]:
    normal = float(coverage_factor(float("inf"), coverage))
    inflated = [row for row in rows if (row.linear.k or 0) > INFLATED * normal]
    if inflated:
        worst = max(inflated, key=lambda row: row.linear.k or 0).linear
        weakest = max(worst.budget, key=lambda line: (line.share or 0) ** 2 / (line.dof or float("inf")))
        yield from _about(
            inflated,
            "few_dof",
            lambda names: (
                f"few degrees of freedom widen the interval of {names}: the coverage factor is up to "
                f"{worst.k:.3g} in place of {normal:.3g}, mostly because {weakest.source} rests on {weakest.dof:g}. "
                "More readings, or one scatter pooled over the groups of a fit, would narrow it."
            ),
        )


def sampling_notices(rows: Sequence[Row], failures: Sequence[Failure], settings: Settings) -> Iterator[Notice]:
    sampled = [(row, row.monte_carlo) for row in rows if row.monte_carlo is not None]
    trials, digits, adaptive = sampled[0][1].trials, settings.digits, settings.trials is None
    if (outside := (1 - settings.coverage) * trials) < FEWEST_OUTSIDE:
        yield Notice(
            "few_trials",
            f"only about {outside:.2g} of {trials} trials fall outside the interval, so Monte Carlo's ends are rough, "
            f"and likely too narrow. Use at least {math.ceil(100 / (1 - settings.coverage) - 1e-6)} trials.",
        )
    struck = tuple(dict.fromkeys(row.output for row, figures in sampled if figures.failed))
    for failure in failures:
        values = ", ".join(
            f"{name} = {value:.6g} {failure.units[name]}".rstrip() for name, value in failure.values.items()
        )
        example = "; ".join(filter(None, [labelled("", failure.row).strip(" []"), values, failure.error]))
        yield Notice(
            "failed_trials",
            f"{failure.step}: no finite value in {failure.trials} of {trials} trials "
            f"({100 * failure.trials / trials:.3g} %)"
            + (f", as for {example}" if example else "")
            + f". The figures of {listing(struck)} describe only the trials that did not fail.",
            struck,
        )
    yield from _about(
        [row for row, figures in sampled if figures.heavy_tail],
        "heavy_tail",
        lambda names: (
            f"{names}: the tail is too heavy for a standard deviation to exist or to settle, as from a divisor "
            "near zero or an error on one or two degrees of freedom, or from a very wide spread. "
            "Quote the median and the interval."
        ),
    )
    advice = "Raise settings.max_trials, or give --trials" if adaptive else "Use more trials"
    yield from _about(
        [row for row, figures in sampled if not figures.settled and figures.interval],
        "not_settled",
        lambda names: (
            f"after {trials} trials, the last of {digits} digits of the uncertainty is not settled for {names}. "
            f"{advice}, if that digit matters."
        ),
    )
    invalid = [row for row in rows if row.linear_valid is False]
    yield from _about(
        invalid,
        "linear_invalid",
        lambda names: f"the linear interval fails the check of JCGM 101, clause 8, for {names}. Quote Monte Carlo's.",
    )
