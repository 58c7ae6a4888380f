"""A budget's targets: the half-width that each result should have, and why a plan misses it."""

from collections.abc import Mapping

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, located
from mcuq.base.rounding import percent, significant
from mcuq.compiler.program import Output, Program
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.simulation import widths
from mcuq.methods.plan.stated import amount_of_result, follows_result, require_nonzero
from mcuq.methods.plan.sums import summed_results
from mcuq.methods.plan.what_if import what_if

Targets = Mapping[str, float | str]  # as they are stated, by output

# A missed target is put down to so many sources at most, each with at least this fraction of the first one's share.
_MOST_BLAMED = 4
_LEAST_BLAMED = 0.1


def target_widths(program: Program, targets: Targets) -> Array:
    """The wanted half-width of each result. Without targets it is the result's size, or 1 for a single result."""
    if targets:
        return np.concatenate([_target_of(program, output, targets) for output in program.outputs])
    if len(program.nominal) == 1:
        return np.ones(1)
    with located("plan.outputs"):
        return np.concatenate([_sizes(program, output) for output in program.outputs])


def _target_of(program: Program, output: Output, targets: Targets) -> Array:
    """The wanted half-width of each row of an output, in its unit."""
    stated = targets[output.name]
    with located(f"plan.budget.target.{output.name}"):
        amounts = amount_of_result(program, output, stated)
        if (amounts <= 0).any():
            raise StudyError(f"must be above 0, but is {stated!r}.")
        return amounts


def _sizes(program: Program, output: Output) -> Array:
    """What results without targets are weighed by. A temperature counts from absolute zero."""
    sizes = np.abs(output.node.value[:, 0] + output.quantity.zero(output.unit) / output.unit.factor)
    require_nonzero(program, output, sizes)
    return sizes


def target_ratios(program: Program, targets: Targets, coverage: float) -> Array:
    """Each result's half-width over its target. It is infinite for a result that has no linear uncertainty."""
    half_widths = widths(program, coverage)
    with np.errstate(all="ignore"):
        ratios = half_widths / target_widths(program, targets)
    return np.where(half_widths == 0, 0, np.nan_to_num(ratios, nan=np.inf, posinf=np.inf))


def explain_miss(base: Baseline, program: Program, targets: Targets) -> tuple[str, tuple[str, ...]]:
    """Why the program of the best plan of all misses its targets, and the sources to blame."""
    worst = int(target_ratios(program, targets, base.coverage).argmax())
    output = next(output for output in program.outputs if program.spans[output.name].stop > worst)
    (row,) = what_if(program, output, [worst - program.spans[output.name].start], base.compiler, base.coverage)
    target = target_widths(program, targets)[worst]
    if row.half_width is None:
        return f"No plan meets the target: {row.label} has no linear uncertainty at the nominal inputs.", ()
    is_below_floor = (row.floor_half_width or 0) > target
    gains = [gain for gain in row.sources if gain.kind == "shared" or not is_below_floor]
    large = [gain for gain in gains if (gain.share or 0) >= _LEAST_BLAMED * (gains[0].share or 0)]
    blamed = large[:_MOST_BLAMED] or gains[:1]
    named = listing(f"{gain.source} ({percent(gain.share)} of the variance)" for gain in blamed)
    if is_below_floor:
        cause = (
            f"Shared errors alone give {_plus_minus(row.floor_half_width, row.unit)}, which no repeats can pass: "
            f"{named}. It takes a better instrument or a calibration for these."
        )
    elif _runs_widen(base, program, output, targets):
        cause = (
            f"What is left comes from {named}. Further runs add to the sum in {output.name} and widen it, so average "
            "more readings in each run, or add an option that lowers these."
        )
    else:
        cause = f"What is left comes from {named}. Allow more runs or readings, or add an option that lowers these."
    message = (
        f"No plan meets the target: the best of all gives {row.label} {_plus_minus(row.half_width, row.unit)}, "
        f"not {_plus_minus(target, row.unit)}. {cause}"
    )
    return message, tuple(gain.source for gain in blamed)


def _runs_widen(base: Baseline, program: Program, output: Output, targets: Targets) -> bool:
    """Whether runs take a sum further from its target. They do not where that is a part of the sum, and grows too."""
    is_relative = follows_result(program, output, targets[output.name])
    return not is_relative and bool(summed_results(base.compiler, [output.name]))


def _plus_minus(half_width: float | None, unit: str) -> str:
    return f"±{significant(half_width)} {unit}".rstrip()
