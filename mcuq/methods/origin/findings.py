"""The findings: a few sentences about the headline result, made from the numbers."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

from mcuq.base.messages import listing
from mcuq.base.rounding import percent, rounding, significant
from mcuq.results.advice import size_of_fault, why_none, worst_first
from mcuq.results.records import Row
from mcuq.results.rounding import recommended_u, row_rounding
from mcuq.results.run import Result, Waterfall

_NOTABLE = 1.5  # ratio of interval widths, or of relative uncertainties, worth a sentence
_LEAST_SHARE = 0.01  # that a measurement must give to be worth improving
_MUCH_SHARED = 0.25  # the share of the shared errors that is worth a sentence
_LONGEST_DESCRIPTION = 39  # characters that still read as a name within a sentence
_MOST_LISTED = 3  # results that a sentence names
_CAUSES = ("unit_dependent", "few_dof", "extrapolation")  # warnings that can explain a width


def findings(result: Result) -> tuple[str, ...]:
    """The answer, and then what shapes it: the method, the sources, the stages and the other results."""
    row = result.results[result.headline]
    methods = [text for waterfall in result.waterfalls for text in _method(result, waterfall)]
    return (_answer(result, row), *methods[:1], *_sources(result, row), *_stage(row), *methods[1:3], *_others(result))


def _unit(row: Row) -> str:
    return f" {row.unit}" if row.unit else ""


def _answer(result: Result, row: Row) -> str:
    """The figures to quote, and why."""
    write = row_rounding(row, result.digits)
    unit = _unit(row)
    described = result.outputs[row.output]
    name = f"{row.label}, {described}," if described else row.label
    quoted = row.recommended
    if quoted is None:
        return f"{name} has no interval that can be trusted: {why_none(row)}. See the warnings."
    low, high = quoted.interval
    if quoted.u == 0 and not row.needs_monte_carlo:
        order = "" if row.monte_carlo else " to first order"
        return f"{name} is {write(quoted.value)}{unit}, and none of the stated errors moves it{order}."
    u = "" if quoted.u is None else f"u = {recommended_u(row, result.digits)}{unit} and "
    text = f"{name} is {write(quoted.value)}{unit}, with {u}a {100 * result.coverage:g} % interval of "
    text += f"{write(low)} to {write(high)}{unit}"
    if row.monte_carlo is None:
        return f"{text} by linear propagation."
    if not row.needs_monte_carlo:
        return f"{text} by linear propagation. {quoted.reason}"
    text += " by Monte Carlo."
    if linear := row.linear.interval:
        text += f" Linear RSS gives {write(row.value)}{unit}, from {write(linear[0])} to {write(linear[1])}."
    return f"{text} {quoted.reason}"


def _method(result: Result, waterfall: Waterfall) -> Iterator[str]:
    """What a chain of variants does to a result, if that is much."""
    row = result.results[waterfall.result]
    first = waterfall.steps[0]
    last = waterfall.steps[-1]  # the study as it stands
    unit = _unit(row)
    if not first.half_width or not last.half_width or first.value is None or last.value is None:
        return
    write = rounding(first.half_width, first.value, 3 if first.half_width > last.half_width else 2)
    text = f"Under “{first.title}”, {row.label} is {write(first.value)} ± {write(first.half_width)}{unit}"
    ratio = first.half_width / last.half_width
    if ratio > _NOTABLE:
        yield f"{text}, {significant(ratio, 2)} times as wide as here.{_largest_change(result, waterfall, unit)}"
    elif abs(first.value - last.value) > last.half_width:
        here = rounding(last.half_width, last.value, result.digits)
        text += f" in place of {here(last.value)} ± {here(last.half_width)}{unit}"
        yield f"{text}: that choice moves it more than all the errors."
    elif ratio < 1 / _NOTABLE:
        yield f"{text}: {significant(1 / ratio, 2)} times narrower than here."


def _largest_change(result: Result, waterfall: Waterfall, unit: str) -> str:
    """The variant that narrows the interval most, and any warning that goes away with it."""
    before, step = min(pairwise(waterfall.steps), key=lambda pair: pair[1].change or 0)
    width = waterfall.steps[0].half_width
    if not step.name or not width:
        return ""
    text = (
        f" {percent(-(step.change or 0) / width)} of that width goes with one change, "
        f"“{step.title}”, which leaves ± {significant(step.half_width, 2)}{unit}."
    )
    warnings = {variant.name: variant.warnings for variant in result.variants}
    left = {warning.code for warning in warnings[step.name]}
    gone = [warning for warning in warnings[before.name] if warning.code in _CAUSES and warning.code not in left]
    if gone:
        text += f" Until that change, {_without_advice(gone[0].message)}."
    return text


def _without_advice(message: str) -> str:
    """A warning without the key that opens it and the advice that closes it."""
    return re.sub(r"^[\w.]+: ", "", message).rsplit(". ", 1)[0]


def _sources(result: Result, row: Row) -> Iterator[str]:
    """The scatter of the fits, where it leads, and the instrument to improve."""
    summary = row.origin_summary
    if summary is None or not row.origin or any(share.share is None for share in row.origin):
        return
    measure = "variance" if summary.measure == "variance" else "spread"
    lead = row.origin[0]
    fit = next((fit for fit in result.fits if lead.source == f"{fit.name}.scatter"), None)
    if fit is not None:
        text = f"Here, {percent(lead.share)} of the {measure} is the scatter of the runs about the fit “{fit.name}”"
        if fit.scatter == "excess" and fit.chi_square:
            text += f", {significant(fit.chi_square.birge_ratio, 2)} times what the instruments explain"
        yield f"{text}. More runs, a steadier rig or a better curve would narrow that."
    shares = _shares_by_measurement(result, row)
    if not shares or max(shares.values()) < _LEAST_SHARE or len(row.origin) == 1:
        return
    name = max(shares, key=lambda name: shares[name])
    text = f"The measurement to improve is {name}: it gives {percent(shares[name])} of the {measure}"
    if fit is not None:
        text += f", or {percent(shares[name] / sum(shares.values()))} of what the instruments give"
    elif summary.method == "linear" and shares[name] <= 1 and _independent(row):
        gain = 1 - math.sqrt(1 - 0.75 * shares[name])  # halving an error removes three quarters of its variance
        text += f", and halving its error would narrow the interval by about {percent(gain)}"
    text += "."
    shared = summary.by_kind.get("shared", 0)
    has_runs = any(entry.keys for entry in result.inputs)
    if has_runs and shared > _MUCH_SHARED:
        text += f" Shared errors, which no repeats reduce, give {percent(shared)}."
    yield text


def _shares_by_measurement(result: Result, row: Row) -> dict[str, float]:
    """The shares of the inputs' errors, summed by instrument; or by input, where an error names none."""
    errors = {error.source: (entry, error) for entry in result.inputs for error in entry.errors}
    shares: dict[str, float] = {}
    for share in row.origin:
        if share.source not in errors:
            continue
        entry, error = errors[share.source]
        if error.instrument:
            name = error.instrument
        elif 0 < len(entry.description) <= _LONGEST_DESCRIPTION:
            name = f"{entry.description} ({entry.name})"
        else:
            name = entry.name
        shares[name] = shares.get(name, 0) + (share.share or 0)
    return shares


def _independent(row: Row) -> bool:
    """Whether no covariance enters the budget."""
    sum_of_squares = sum((line.contribution or 0) ** 2 for line in row.linear.budget)
    return math.isclose(sum_of_squares, (row.linear.u or 0) ** 2, rel_tol=1e-6)


def _stage(row: Row) -> Iterator[str]:
    amplifying = [stage for stage in row.stages if stage.cause not in ("", "other_errors") and stage.amplification]
    if amplifying:
        stage = max(amplifying, key=lambda stage: stage.amplification or 0)
        if (stage.amplification or 0) >= _NOTABLE:
            times = significant(stage.amplification, 2)
            yield f"The relative uncertainty grows most at {stage.name}, {times} times: {stage.reason}."


def _others(result: Result) -> Iterator[str]:
    sampled = [(row, row.monte_carlo) for row in result.results if row.monte_carlo is not None]
    uncertain = [row for row, figures in sampled if figures.u != 0]
    notable = worst_first(row for row in uncertain if row.needs_monte_carlo)
    if notable and len(uncertain) > 1:
        sizes = listing((f"{row.label} ({size_of_fault(row)})" for row in notable), _MOST_LISTED)
        count = f"{len(notable)} of {len(uncertain)} results"
        yield f"Quote Monte Carlo's figures for {count}. Linear RSS is off for {sizes}."
    untrusted = [row for row, _ in sampled if row.recommended is None]
    if untrusted and len(sampled) > 1:
        yield f"Neither method can be trusted for {listing((row.label for row in untrusted), _MOST_LISTED)}."
    heavy = [row for row, figures in sampled if figures.heavy_tail and row.recommended]
    if heavy:
        more = f" and {len(heavy) - 1} more have" if len(heavy) > 1 else " has"
        yield f"{heavy[0].label}{more} no standard deviation: quote the interval, and no multiple of u."
    if result.failures:
        failed = max(row.monte_carlo.failed for row in result.results if row.monte_carlo)
        step = result.failures[0].step
        yield f"Trials failed, first at {step}; a result leaves out as many as {failed} of {result.trials}."
