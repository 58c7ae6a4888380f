"""Decisions: the probability of conformity (JCGM 106), of being the best, and the repeats that resolve a difference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.compiler.program import Output, Program
from mcuq.expressions.arithmetic import binary
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to, take
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.repeats import make_up_of_repeat, repeats_to_resolve
from mcuq.methods.plan.stated import in_unit, number_and_unit, warn_of_turns
from mcuq.methods.plan.trials import blocks
from mcuq.methods.plan.what_if import keys_of
from mcuq.methods.trials.request import Request
from mcuq.results.plan import Chance, Decision, Repeats
from mcuq.results.records import number
from mcuq.study.plan_schema import DecisionSection
from mcuq.units.stated import split_number
from mcuq.units.unit import parse_unit

TRIALS = 200_000  # a probability is then known to about 0.002
_LARGEST_DOF = 1e12  # keeps the argument of the t distribution finite; it is the normal one long before


@dataclass(frozen=True)
class _Tally:
    """Counts of trials."""

    inside: Array  # (rows,): those in which a row is within its limits
    wins: Array  # (rows,): those in which it is the best, with a tie shared
    valid: int  # those that did not fail


def _is_number(stated: float | str) -> bool:
    """Whether a limit is a number with or without a unit, and no expression."""
    try:
        parse_unit(split_number(str(stated))[1])
    except StudyError:
        return False
    return True


def decide(base: Baseline, name: str, section: DecisionSection) -> Decision:
    """Answer one [plan.decisions] section, for each row of its output."""
    key = f"plan.decisions.{name}"
    sides = {"above": section.above, "below": section.below}
    limits = {side: limit for side, limit in sides.items() if limit is not None}
    if not limits and section.best is None and section.resolve is None:
        raise StudyError("ask something: give above, below, best or resolve.", key)
    rivals = [str(limit) for limit in limits.values() if not _is_number(limit)]  # limits that are results themselves
    with located(key):
        program = base.compile([section.output, *rivals])
    base.pass_on(program, key)
    output = program.outputs[0]
    node = output.node
    margins = _margins(base, program, output, limits, key)
    if len(margins) == 2 and not rivals and (margins[0].value + margins[1].value <= 0).any():
        raise StudyError("the range is empty: above must be less than below.", key)
    if section.best is not None and node.rows < 2:
        raise StudyError(f"{section.output} has one value, so there is nothing to choose from.", f"{key}.best")

    trials = (base.request.settings.trials or TRIALS) if limits or section.best else 0
    tally = _tally(program, node, margins, section.best, base.request, trials)
    if trials and not tally.valid:
        raise StudyError(f"no trial gives a finite value of {section.output}.", key)
    failed = trials - tally.valid
    if failed:
        base.warn("failed_trials", f"{key}: {failed:,} of {trials:,} trials fail, and are left out.")
    linear = _chance_within(program, margins, node.rows, can_cross=bool(rivals))

    repeats: Sequence[Repeats | None] = [None] * node.rows
    if section.resolve is not None:
        with located(f"{key}.resolve"):
            tested = [*margins, _lead(node, section.best)] if section.best else margins
            repeats = repeats_to_resolve(base, program, output, tested or [node], section, key)
    comprises, keeps = ((), ()) if section.resolve is None else make_up_of_repeat(base, program)
    u = np.broadcast_to(program.linearisation.uncertainty(node), node.rows)
    results = tuple(
        Chance(
            output.name,
            labels,
            output.unit.text,
            number(node.value[row, 0]),
            float(tally.inside[row] / tally.valid) if limits else None,
            number(np.maximum(linear[row], 0)) if limits else None,
            float(tally.wins[row] / tally.valid) if section.best else None,
            repeats[row],
            number(u[row]),
        )
        for row, labels in enumerate(keys_of(output))
    )
    above = _as_text(section.above)
    below = _as_text(section.below)
    return Decision(name, above, below, section.best, trials, failed, results, comprises, keeps)


def _as_text(limit: float | str | None) -> str | None:
    return f"{limit:.15g}" if isinstance(limit, float) else limit


def _margins(
    base: Baseline, program: Program, output: Output, limits: Mapping[str, float | str], key: str
) -> list[Node]:
    """The distance of the output from each limit, which is positive on the side that is asked for."""
    node = output.node
    margins = []
    for side, stated in limits.items():
        with located(f"{key}.{side}"):
            if _is_number(stated):
                limit = node.graph.constant(_fixed_limit(base, output, stated, f"{key}.{side}"))
            else:
                limit = _rival(program, output, str(stated))
        margins.append(spread_to(node - limit if side == "above" else limit - node, node.rows))
    return margins


def _fixed_limit(base: Baseline, output: Output, stated: float | str, key: str) -> float:
    """A limit as a number in the output's unit. One in °C or °F is of the output's kind: absolute, or a difference."""
    unit = output.unit
    if not unit.is_temperature:
        warn_of_turns(base.experiment.notices, key, [stated], unit)
        return in_unit(stated, unit)
    kind = output.quantity.kind()
    given = parse_unit(number_and_unit(stated)[1])
    if given.is_difference and kind.is_absolute:
        raise StudyError(f'"{stated}" is a difference, but {output.name} is an absolute temperature.')
    if not (kind.guessed and given.offset) or unit.offset or unit.is_difference:
        return in_unit(stated, unit, difference=not kind.level)
    # Kelvins may be either kind, and a limit is set near the result that it is for.
    limits = {"an absolute temperature": in_unit(stated, unit), "a difference": in_unit(stated, unit, difference=True)}
    taken = min(limits, key=lambda name: np.abs(output.node.value - limits[name]).min())
    base.warn(
        "temperature_guessed",
        f'{key}: by its size, "{stated}" is taken as {taken} of {limits[taken]:g} {unit.text}. '
        'Settle it with temperature = "absolute" or "difference" on the input or the output.',
    )
    return limits[taken]


def _rival(program: Program, output: Output, text: str) -> Node:
    """Another result, in the output's unit and on its rows. The two are compared in SI, as an equation does it."""
    context = program.scope.context
    rival = next(other for other in program.outputs if other.name == text).quantity
    if len(context.join(output.index, rival.index)) != len(output.index):
        raise StudyError(f"{text} has rows that {output.name} has not. Choose one with at().")
    binary(context, "<", output.quantity, rival)  # refuses what cannot be compared
    numbers_in_unit = (context.on(rival, output.index) - output.quantity.zero(output.unit)) * (1 / output.unit.factor)
    return take(numbers_in_unit, output.index.shown)


def _lead(node: Node, best: str) -> Node:
    """Each row less the best of the others, by their nominal values."""
    values = node.value[:, 0]
    first, second, *_ = np.argsort(-values if best == "highest" else values, kind="stable")
    return node - take(node, np.where(np.arange(node.rows) == first, second, first))


def _tally(
    program: Program, node: Node, margins: list[Node], best: str | None, request: Request, trials: int
) -> _Tally:
    """Sample a result and its margins. A trial in which any row is not finite is left out for all."""
    inside = np.zeros(node.rows)
    wins = np.zeros(node.rows)
    valid = 0
    for block in blocks(program, [node, *margins], request, trials):
        good = np.all([np.isfinite(values).all(axis=0) for values in block], axis=0)
        results, *distances = (values[:, good] for values in block)  # each (rows, trials)
        valid += int(good.sum())
        if distances:
            inside += np.all([distance > 0 for distance in distances], axis=0).sum(axis=1)
        if best is not None and good.any():
            leads = results == (results.max(axis=0) if best == "highest" else results.min(axis=0))
            wins += (leads / leads.sum(axis=0)).sum(axis=1)
    return _Tally(inside, wins, valid)


def _chance_within(program: Program, margins: list[Node], rows: int, can_cross: bool) -> Array:
    """The probability that all margins are positive: P(the one) + P(the other) - 1 + P(neither), for two.

    Both can be broken at once only where the limits are results, which `can_cross`.
    """
    chances = [_chance_positive(program, margin) for margin in margins]
    within = sum(chances, np.full(rows, 1.0 - len(margins)))
    if len(margins) < 2 or not can_cross:
        return within
    from scipy.stats import multivariate_normal  # late, since it is slow to load

    linearisation = program.linearisation
    first, second = margins
    r = (
        linearisation.row_covariance(first, second)
        / linearisation.uncertainty(first)
        / linearisation.uncertainty(second)
    )
    scores = -ndtri(np.array(chances))  # (2, rows): the normal scores of the chances that each limit is broken
    for row in range(rows):
        if np.isfinite([r[row], *scores[:, row]]).all():
            correlation = np.clip([[1, r[row]], [r[row], 1]], -1, 1)
            within[row] += multivariate_normal(cov=correlation, allow_singular=True, seed=0).cdf(scores[:, row])
    return within


def _chance_positive(program: Program, margin: Node) -> Array:
    """The probability that each row is above 0, by the linear method's normal or t distribution."""
    variances = program.linearisation.variances(margin)
    value = margin.value[:, 0]
    with np.errstate(all="ignore"):
        z = value / np.sqrt(variances.total)
        chance = np.where(np.isinf(variances.dof), ndtr(z), stdtr(np.minimum(variances.dof, _LARGEST_DOF), z))
    return np.where(variances.total == 0, value > 0, chance)
