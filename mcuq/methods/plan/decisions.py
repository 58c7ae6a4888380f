"""Decisions: the probability of conformity (JCGM 106), of being the best, and the repeats that resolve a difference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtr

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, located
from mcuq.compiler.program import Output, Program
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to, take
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.repeats import repeats_to_resolve
from mcuq.methods.plan.stated import in_unit
from mcuq.methods.plan.trials import blocks
from mcuq.methods.plan.what_if import keys_of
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
    output = program.outputs[0]
    node = output.node
    margins = _margins(program, output, limits, key)
    if len(margins) == 2 and not rivals and (margins[0].value + margins[1].value <= 0).any():
        raise StudyError("the range is empty: above must be less than below.", key)
    if section.best is not None and node.rows < 2:
        raise StudyError(f"{section.output} has one value, so there is nothing to choose from.", f"{key}.best")

    trials = (base.request.settings.trials or TRIALS) if limits or section.best else 0
    tally = _tally(program, node, margins, section.best, base.request.seed, trials)
    if trials and not tally.valid:
        raise StudyError(f"no trial gives a finite value of {section.output}.", key)
    failed = trials - tally.valid
    if failed:
        base.warn("failed_trials", f"{key}: {failed:,} of {trials:,} trials fail, and are left out.")
    # No value breaks both limits, so P(within both) = P(above the one) + P(below the other) - 1.
    linear = sum((_chance_positive(program, margin) for margin in margins), np.full(node.rows, 1.0 - len(margins)))

    repeats: Sequence[Repeats | None] = [None] * node.rows
    if section.resolve is not None:
        with located(f"{key}.resolve"):
            tested = margins[0] if len(margins) == 1 else node
            repeats = repeats_to_resolve(base, program, output, tested, section, key)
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
        )
        for row, labels in enumerate(keys_of(output))
    )
    return Decision(name, _as_text(section.above), _as_text(section.below), section.best, trials, failed, results)


def _as_text(limit: float | str | None) -> str | None:
    return f"{limit:g}" if isinstance(limit, float) else limit


def _margins(program: Program, output: Output, limits: Mapping[str, float | str], key: str) -> list[Node]:
    """The distance of the output from each limit, which is positive on the side that is asked for."""
    node = output.node
    margins = []
    for side, stated in limits.items():
        with located(f"{key}.{side}"):
            limit = _limit(program, output, stated)
        margins.append(spread_to(node - limit if side == "above" else limit - node, node.rows))
    return margins


def _limit(program: Program, output: Output, stated: float | str) -> Node:
    """A limit in the output's unit and on its rows."""
    context = program.scope.context
    if _is_number(stated):
        difference = output.unit.is_temperature and not output.quantity.kind().level
        return context.graph.constant(in_unit(stated, output.unit, difference))
    rival = next(other for other in program.outputs if other.name == stated).quantity
    if len(context.join(output.index, rival.index)) != len(output.index):
        raise StudyError(f"{stated} has rows that {output.name} has not. Choose one with at().")
    return take(context.on(rival.with_node(rival.magnitude(output.unit)), output.index), output.index.shown)


def _tally(program: Program, node: Node, margins: list[Node], best: str | None, seed: int, trials: int) -> _Tally:
    """Sample a result and its margins. A trial in which any row is not finite is left out for all."""
    inside = np.zeros(node.rows)
    wins = np.zeros(node.rows)
    valid = 0
    for block in blocks(program, [node, *margins], seed, trials):
        good = np.all([np.isfinite(values).all(axis=0) for values in block], axis=0)
        results, *distances = (values[:, good] for values in block)  # each (rows, trials)
        valid += int(good.sum())
        if distances:
            inside += np.all([distance > 0 for distance in distances], axis=0).sum(axis=1)
        if best is not None and good.any():
            leads = results == (results.max(axis=0) if best == "highest" else results.min(axis=0))
            wins += (leads / leads.sum(axis=0)).sum(axis=1)
    return _Tally(inside, wins, valid)


def _chance_positive(program: Program, margin: Node) -> Array:
    """The probability that each row is above 0, by the linear method's normal or t distribution."""
    variances = program.linearisation.variances(margin)
    value = margin.value[:, 0]
    with np.errstate(all="ignore"):
        z = value / np.sqrt(variances.total)
        chance = np.where(np.isinf(variances.dof), ndtr(z), stdtr(np.minimum(variances.dof, _LARGEST_DOF), z))
    return np.where(variances.total == 0, value > 0, chance)
