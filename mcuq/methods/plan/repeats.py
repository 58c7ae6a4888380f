"""How often the runs must be repeated for a test to resolve a difference."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.special import nctdtr, ndtr

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing
from mcuq.compiler.program import Output, Program
from mcuq.graph.node import Node
from mcuq.graph.rows import spread_to
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.stated import fraction_of_result, in_unit
from mcuq.methods.plan.what_if import keys_of, kinds, shared_part
from mcuq.methods.run.linear import coverage_factor
from mcuq.results.plan import Repeats
from mcuq.results.records import labelled, number
from mcuq.study.plan_schema import DecisionSection

_MAX_REPEATS = 10**9  # a difference that so many do not resolve is unresolvable
_NAMED_SHARE = 0.05  # of the shared variance: the warning names the sources that give more

# Beyond so many degrees of freedom, or a difference of so many standard uncertainties, the normal distribution is
# taken in place of the noncentral t.
_NORMAL_DOF = 1e6
_NORMAL_SHIFT = 30


@dataclass(frozen=True)
class _Test:
    """A two-sided t test of a difference, with n times the runs.

    The variance is shared + fresh / n. The terms Σ u⁴ / ν are the denominator of the Welch-Satterthwaite formula
    (GUM G.4.1). Each fresh u² falls as 1 / n while its ν grows as n, so the fresh terms fall as 1 / n³.
    """

    difference: float
    coverage: float
    shared: float
    fresh: float
    shared_terms: float
    fresh_terms: float

    def power(self, repeats: int) -> float:
        """The probability that the test finds the difference, on its true side."""
        variance = self.shared + self.fresh / repeats
        if not variance > 0:
            return 1.0 if variance == 0 else np.nan
        terms = self.shared_terms + self.fresh_terms / repeats**3
        dof = variance**2 / terms if terms > 0 else np.inf
        critical = float(coverage_factor(dof, self.coverage))
        shift = self.difference / np.sqrt(variance)
        if dof > _NORMAL_DOF or shift > _NORMAL_SHIFT:
            return float(ndtr(shift - critical))
        return float(1 - nctdtr(dof, shift, critical))

    def fewest_repeats(self, power: float) -> int | None:
        """The fewest repeats that give this power, by bisection; or None if no number does."""
        if not self.power(_MAX_REPEATS) >= power:
            return None
        too_few = 0
        enough = _MAX_REPEATS
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if self.power(middle) >= power:
                enough = middle
            else:
                too_few = middle
        return enough


def repeats_to_resolve(
    base: Baseline, program: Program, output: Output, tested: Node, section: DecisionSection, key: str
) -> list[Repeats]:
    """The repeats for each row of an output. `tested` is the output, or its margin to a limit."""
    differences = np.broadcast_to(_differences(output, section.resolve or 0.0), tested.rows)
    kind = kinds(base.compiler, program, [each.name for each in program.outputs])
    whole = program.linearisation.variances(tested)
    floor = program.linearisation.variances(spread_to(shared_part(tested, kind), tested.rows))
    # With a known variance, a difference is resolved if it is so many standard uncertainties.
    z_sum = NormalDist().inv_cdf((1 + base.coverage) / 2) + NormalDist().inv_cdf(section.power)
    repeats = []
    unresolvable = []
    for row, difference in enumerate(differences.tolist()):
        shared = float(floor.total[row])
        test = _Test(
            difference,
            base.coverage,
            shared=shared,
            fresh=max(float(whole.total[row]) - shared, 0.0),
            shared_terms=float(floor.welch[row]),
            fresh_terms=max(float(whole.welch[row] - floor.welch[row]), 0.0),
        )
        count = test.fewest_repeats(section.power)
        if count is None:
            unresolvable.append(row)
            normal_count = None
        else:
            normal_count = number(test.fresh / ((difference / z_sum) ** 2 - shared))
        smallest = number(z_sum * np.sqrt(shared))  # the difference that endless repeats would resolve
        repeats.append(Repeats(difference, section.power, number(test.power(1)), count, normal_count, smallest))
    if unresolvable:
        row = unresolvable[0]
        alone = floor.alone[:, row]
        names = [floor.sources[at] for at in np.argsort(-alone) if alone[at] > _NAMED_SHARE * floor.total[row]]
        others = f" and {len(unresolvable) - 1} more" if len(unresolvable) > 1 else ""
        base.warn(
            "unresolvable",
            f"{key}: no number of repeats resolves this difference in {labelled(output.name, keys_of(output)[row])}"
            f"{others}, since every repeat shares the error of {listing(names) or 'its inputs'}. If a repeat draws "
            "one of these afresh, list it in plan.repeatable.",
        )
    return repeats


def _differences(output: Output, stated: float | str) -> Array | float:
    """The difference to resolve, in the output's unit: one for all rows, or a percentage of each."""
    relative = fraction_of_result(stated, output.unit)
    if relative is None:
        differences: Array | float = in_unit(stated, output.unit, difference=True)
    else:
        differences = np.abs(output.node.value[:, 0]) * relative
    if not np.all(differences > 0):
        raise StudyError(f"must be a difference above 0, but is {stated!r}.")
    return differences
