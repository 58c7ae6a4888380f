"""Decisions: the probability of conformity (JCGM 106), of being the best, and the repeats that resolve a difference."""

from statistics import NormalDist

import numpy as np
from scipy.special import nctdtr, ndtr, stdtr

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, located
from mcuq.compiler.program import Output, Program
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to, take
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.stated import fraction, in_unit
from mcuq.methods.plan.trials import blocks
from mcuq.methods.plan.what_if import keys_of, kinds, shared_part
from mcuq.methods.run.linear import coverage_factor
from mcuq.results.plan import Chance, Decision, Repeats
from mcuq.results.records import labelled, number
from mcuq.study.plan_schema import DecisionSection
from mcuq.units.stated import split_number
from mcuq.units.unit import parse_unit

TRIALS = 200_000  # a probability is then known to about 0.002
_MAX_REPEATS = 10**9


def _is_number(stated: float | str) -> bool:
    """Whether a limit is a number with or without a unit, and no expression."""
    try:
        parse_unit(split_number(str(stated))[1])
    except StudyError:
        return False
    return True


def decide(base: Baseline, name: str, section: DecisionSection) -> Decision:
    key = f"plan.decisions.{name}"
    limits = {side: own for side in ("above", "below") if (own := getattr(section, side)) is not None}
    if not limits and section.best is None and section.resolve is None:
        raise StudyError("ask something: give above, below, best or resolve.", key)
    rivals = [str(own) for own in limits.values() if not _is_number(own)]
    with located(key):
        program = base.compile([section.output, *rivals])
    output = program.outputs[0]
    node = output.node
    margins = {}  # positive where the output is on the right side
    for side, stated in limits.items():
        with located(f"{key}.{side}"):
            limit = _limit(program, output, stated)
        margins[side] = spread_to(node - limit if side == "above" else limit - node, node.rows)
    if len(margins) == 2 and not rivals and (margins["above"].value + margins["below"].value <= 0).any():
        raise StudyError("the range is empty: above must be less than below.", key)
    if section.best is not None and node.rows < 2:
        raise StudyError(f"{section.output} has one value, so there is nothing to choose from.", f"{key}.best")
    trials = (base.request.settings.trials or TRIALS) * bool(limits or section.best)
    inside, wins, counted = _count(program, node, list(margins.values()), section.best, base.request.seed, trials)
    if trials and not counted:
        raise StudyError(f"no trial gives a finite value of {section.output}.", key)
    if counted < trials:
        base.warn("failed_trials", f"{key}: {trials - counted:,} of {trials:,} trials fail, and are left out.")
    linear = sum((_positive(program, margin) for margin in margins.values()), np.full(node.rows, 1.0 - len(margins)))
    repeats: list[Repeats | None] = [None] * node.rows
    if section.resolve is not None:
        with located(f"{key}.resolve"):
            tested = next(iter(margins.values())) if len(margins) == 1 else node
            repeats = [*_repeats(base, program, output, tested, section, key)]
    results = tuple(
        Chance(
            output.name,
            own,
            output.unit.text,
            number(node.value[row, 0]),
            float(inside[row] / counted) if limits else None,
            number(np.maximum(linear[row], 0)) if limits else None,
            float(wins[row] / counted) if section.best else None,
            repeats[row],
        )
        for row, own in enumerate(keys_of(output))
    )
    above, below = (
        None if own is None else f"{own:g}" if isinstance(own, float) else own for own in (section.above, section.below)
    )
    return Decision(name, above, below, section.best, trials, trials - counted, results)


def _limit(program: Program, output: Output, stated: float | str) -> Node:
    """A limit in the output's unit and on its rows."""
    context = program.scope.context
    if _is_number(stated):
        difference = output.unit.is_temperature and not output.quantity.kind().level
        return context.graph.constant(in_unit(stated, output.unit, difference))
    rival = next(own for own in program.outputs if own.name == stated).quantity
    if len(context.join(output.index, rival.index)) != len(output.index):
        raise StudyError(f"{stated} has rows that {output.name} has not. Choose one with at().")
    return take(context.on(rival.with_node(rival.magnitude(output.unit)), output.index), output.index.shown)


def _count(
    program: Program, node: Node, margins: list[Node], best: str | None, seed: int, trials: int
) -> tuple[Array, Array, int]:
    """How often each row is within its limits, how often it wins, and the trials that did not fail."""
    inside, wins, counted = np.zeros(node.rows), np.zeros(node.rows), 0
    for values in blocks(program, [node, *margins], seed, trials):
        good = np.all([np.isfinite(own).all(axis=0) for own in values], axis=0)
        own, *sides = (part[:, good] for part in values)
        counted += int(good.sum())
        if sides:
            inside += np.all([side > 0 for side in sides], axis=0).sum(axis=1)
        if best is not None and good.any():
            leads = own == (own.max(axis=0) if best == "highest" else own.min(axis=0))
            wins += (leads / leads.sum(axis=0)).sum(axis=1)  # a tie is shared
    return inside, wins, counted


def _positive(program: Program, margin: Node) -> Array:
    """The probability that each row is above 0, by the linear method's normal or t distribution."""
    variances, value = program.linearisation.variances(margin), margin.value[:, 0]
    with np.errstate(all="ignore"):
        z = value / np.sqrt(variances.total)
        found = np.where(np.isinf(variances.dof), ndtr(z), stdtr(np.minimum(variances.dof, 1e12), z))
    return np.where(variances.total == 0, value > 0, found)


def _repeats(
    base: Baseline, program: Program, output: Output, node: Node, section: DecisionSection, key: str
) -> list[Repeats]:
    """With n times the runs, the variance is shared + fresh / n, and the fresh part has n times its dof."""
    stated, coverage = section.resolve or 0.0, base.coverage
    part = None if output.unit.text in ("%", "percent") else fraction(stated)
    sizes = np.abs(output.node.value[:, 0]) * part if part is not None else in_unit(stated, output.unit, True)
    if not np.all(sizes > 0):
        raise StudyError(f"must be a difference above 0, but is {stated!r}.")
    kind = kinds(base.compiler, program, [own.name for own in program.outputs])
    whole, floor = (
        program.linearisation.variances(own) for own in (node, spread_to(shared_part(node, kind), node.rows))
    )
    reach = NormalDist().inv_cdf((1 + coverage) / 2) + NormalDist().inv_cdf(section.power)
    found, blocked = [], []
    for row, difference in enumerate(np.broadcast_to(sizes, node.rows).tolist()):
        shared = float(floor.total[row])
        fresh = max(float(whole.total[row]) - shared, 0.0)
        welch = float(floor.welch[row]), max(float(whole.welch[row] - floor.welch[row]), 0.0)

        def power(
            n: float, shared: float = shared, fresh: float = fresh, welch: tuple = welch, size: float = difference
        ) -> float:
            variance, terms = shared + fresh / n, welch[0] + welch[1] / n**3
            if not variance > 0:
                return 1.0 if variance == 0 else np.nan
            dof = variance**2 / terms if terms > 0 else np.inf
            critical, shift = float(coverage_factor(dof, coverage)), size / np.sqrt(variance)
            return float(ndtr(shift - critical) if dof > 1e6 or shift > 30 else 1 - nctdtr(dof, shift, critical))

        count = exact = None
        if power(_MAX_REPEATS) >= section.power:
            low, count = 0, _MAX_REPEATS
            while count - low > 1:
                middle = (low + count) // 2
                low, count = (low, middle) if power(middle) >= section.power else (middle, count)
            exact = number(fresh / ((difference / reach) ** 2 - shared))
        else:
            blocked.append(row)
        found.append(
            Repeats(difference, section.power, number(power(1)), count, exact, number(reach * np.sqrt(shared)))
        )
    if blocked:
        row = blocked[0]
        names = [
            floor.sources[at]
            for at in np.argsort(-floor.alone[:, row])
            if floor.alone[at, row] > 0.05 * floor.total[row]
        ]
        others = f" and {len(blocked) - 1} more" * (len(blocked) > 1)
        base.warn(
            "unresolvable",
            f"{key}: no number of repeats resolves this difference in {labelled(output.name, keys_of(output)[row])}"
            f"{others}, since every repeat shares the error of {listing(names) or 'its inputs'}. If a repeat draws "
            "one of these afresh, list it in plan.repeatable.",
        )
    return found
