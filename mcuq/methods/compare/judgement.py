"""How far each method is from the reference, and which one to use."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.rounding import percent
from mcuq.compiler.program import Program
from mcuq.methods.compare.sheet import misstated
from mcuq.methods.compare.stepwise import overall
from mcuq.methods.run import validation
from mcuq.methods.run.layout import REPLICATES
from mcuq.methods.run.linear import coverage_factor
from mcuq.methods.run.validation import variance_inflation
from mcuq.results.advice import U_TOO_SMALL
from mcuq.results.comparison import SAMPLERS, TITLES, ComparedRow, Cost, Distance, Figures, LossyStep, Recommendation
from mcuq.results.losses import places, severity
from mcuq.results.records import Row

_SHORTCUTS = ("linear", "second_order", "chaos")  # stepwise RSS is at best linear, so it is never advised
_UNSAMPLED = ("stepwise_rss", "linear", "second_order")  # their u takes the scale of a t for its standard deviation
_WORDS = {True: "agrees", False: "differs", None: "undecided"}

_NOTABLE_T_FACTOR = 1.01  # a sampled u that Student's t enlarges by more than this is remarked on
_FALSE_ALARM = 0.01  # the chance that noise alone makes a good sampler differ, for any result of a study
_FIGURES_JUDGED = 3  # of each result: u and the two ends of the interval
_ROUNDING = 1e-12  # of a result's value: the least tolerance
_CLEAR_GAIN = 3  # what another sampler must save to be advised; 16 replicates give a ratio of variances only roughly
_MOST_STEPWISE = 4  # results that get a finding of stepwise RSS


def judge(
    program: Program, rows: Sequence[ComparedRow], reference: str, sampled: Sequence[Row], coverage: float
) -> list[ComparedRow]:
    """The rows with their tolerances, their distances and the method to use for each. `sampled` is the reference."""
    # Bonferroni's rule shares the chance of a false alarm among all the figures. This is in standard errors.
    critical = float(coverage_factor(REPLICATES - 1, 1 - _FALSE_ALARM / (_FIGURES_JUDGED * len(rows))))
    return [_judged(program, row, reference, run, critical, coverage) for row, run in zip(rows, sampled, strict=True)]


def _judged(
    program: Program, row: ComparedRow, reference: str, run: Row, critical: float, coverage: float
) -> ComparedRow:
    base = row.methods[reference]
    if base.interval is None or run.verdict is None:
        return row
    tolerance = max(run.verdict.tolerance or 0.0, _ROUNDING * abs(row.value or 0))
    inflation = math.sqrt(max(variance_inflation(program, run.linear), 1.0))
    methods = dict(row.methods)
    for name, figures in row.methods.items():
        if name == reference or figures.interval is None:
            continue
        t_factor = inflation if name in _UNSAMPLED and base.u is not None else 1.0
        distance = _distance(figures, base, tolerance, critical, t_factor)
        note = figures.note
        if name == "linear":
            distance = replace(distance, verdict=_WORDS[run.linear_valid])
            if t_factor > _NOTABLE_T_FACTOR:
                note = f"Student's t alone makes the sampled u {percent(t_factor - 1)} larger than this one."
        elif name not in SAMPLERS and run.linear.budget:
            distance = replace(distance, verdict=_as_run(program, run, figures, tolerance, coverage))
        methods[name] = replace(figures, distance=distance, note=note)
    row = replace(row, methods=methods, tolerance=tolerance)
    return replace(row, recommended=_choose([row], reference))


def _as_run(program: Program, run: Row, figures: Figures, tolerance: float, coverage: float) -> str:
    """The verdict that `run` would give this interval if it were the linear one."""
    sampled = run.monte_carlo
    assert sampled is not None
    if figures.interval_error and (errors := sampled.sampling_error.interval):
        low, high = map(math.hypot, figures.interval_error, errors)
        sampled = replace(sampled, sampling_error=replace(sampled.sampling_error, interval=(low, high)))
    linear = replace(run.linear, u=figures.u, interval=figures.interval)
    rounding = 0.0 if run.linear.u else tolerance
    return _WORDS[validation.judge(program, rounding, linear, sampled, tolerance, coverage)[0]]


def _distance(figures: Figures, base: Figures, tolerance: float, critical: float, t_factor: float) -> Distance:
    """How far a method's interval and u are from the reference's. The worse end decides for the interval."""
    assert figures.interval is not None
    assert base.interval is not None
    gaps = [abs(end - base_end) for end, base_end in zip(figures.interval, base.interval, strict=True)]
    noises = map(math.hypot, figures.interval_error or (0, 0), base.interval_error or (math.inf, math.inf))
    ends = {_verdict(gap, noise, tolerance, critical) for gap, noise in zip(gaps, noises, strict=True)}
    verdict = next(word for word in ("differs", "undecided", "agrees") if word in ends)
    if figures.u is None or base.u is None:
        return Distance(None, max(gaps), "undecided", verdict)
    noise = math.hypot(figures.u_error or 0, math.inf if base.u_error is None else base.u_error)
    relative = figures.u / base.u - 1 if base.u > tolerance else None
    u_verdict = _verdict(abs(t_factor * figures.u - base.u), noise, tolerance, critical)
    return Distance(relative, max(gaps), u_verdict, verdict, t_factor)


def _verdict(gap: float, noise: float, tolerance: float, critical: float) -> str:
    """`noise` is the standard error of the gap, of which `critical` are put down to chance."""
    if gap > tolerance + critical * noise:
        return "differs"
    return "agrees" if gap <= tolerance and noise <= tolerance else "undecided"


def _verdicts(rows: Sequence[ComparedRow], method: str) -> Counter[str]:
    distances = (row.methods[method].distance for row in rows)
    return Counter("none" if distance is None else distance.verdict for distance in distances)


def _choose(rows: Sequence[ComparedRow], reference: str) -> str:
    """The cheapest shortcut that is shown to be good; or else one that is not shown to be bad; or else a sampler."""
    if not any(row.methods[reference].failed or row.methods[reference].u is None for row in rows):
        verdicts = {name: _verdicts(rows, name) for name in _SHORTCUTS}
        usable = [name for name, seen in verdicts.items() if not (seen["differs"] or seen["none"])]
        usable = [name for name in usable if not any(_misses_much_of_u(row, name) for row in rows)]
        if usable:
            cost = {name: max(row.methods[name].evaluations for row in rows) for name in usable}
            return min(usable, key=lambda name: (verdicts[name]["undecided"] > verdicts[name]["agrees"], cost[name]))
    gains = {name: _gain(rows, name, reference) for name in SAMPLERS if not _verdicts(rows, name)["differs"]}
    best = max(gains, key=lambda name: gains[name])
    return best if gains[best] >= _CLEAR_GAIN else reference


def _misses_much_of_u(row: ComparedRow, method: str) -> bool:
    """Whether a method's u is far too small, as after a rare jump. `run` does not recommend such a result either."""
    distance = row.methods[method].distance
    return distance is not None and _u_differs(distance) and _u_ratio(distance) < 1 / U_TOO_SMALL


def _gain(rows: Sequence[ComparedRow], method: str, reference: str) -> float:
    """How many times fewer evaluations a sampler needs for the reference's error in u: the median over the results."""
    pairs = [(row.methods[method], row.methods[reference]) for row in rows]
    if any(figures.interval is None or figures.u is None for figures, _ in pairs):
        return 0.0
    # The reference's error falls as 1 / √evaluations.
    gains = [
        (base.u_error / figures.u_error) ** 2 * base.evaluations / figures.evaluations
        for figures, base in pairs
        if figures.u_error and base.u_error
    ]
    return float(np.median(gains)) if gains else 0.0


def recommend(
    rows: Sequence[ComparedRow], reference: str | None, costs: Mapping[str, Cost], digits: int
) -> Recommendation:
    """The method to use for the whole study, and why."""
    if reference is None:
        return Recommendation(None, "No sampling method ran, so there is no reference to judge the others by.")
    rows = [row for row in rows if row.tolerance is not None]
    method = _choose(rows, reference)
    title = TITLES[method]
    base = TITLES[reference]
    if method in _SHORTCUTS:
        seen = _verdicts(rows, method)
        count = costs[method].evaluations
        cost = f"{count:,} evaluation{'' if count == 1 else 's'} against {costs[reference].evaluations:,}"
        name = "the linear method" if method == "linear" else title
        if not seen["undecided"]:
            return Recommendation(
                method,
                f"Use {name}: its interval agrees with {base} to {digits} digits of u, or within the sampling "
                f"error, for {cost}.",
            )
        return Recommendation(
            method,
            f"Nothing speaks against {name}, at {cost}. But for {_count(seen['undecided'], len(rows))} the sampling "
            f"error of {base} is too large to confirm its interval to {digits} digits of u; more trials would decide.",
        )
    if any(row.methods[reference].failed for row in rows):
        why = "the model fails in some trials, which only sampling counts"
    elif any(row.methods[reference].u is None for row in rows):
        why = "a result has a heavy tail, which only sampling shows"
    elif any(name in costs for name in _SHORTCUTS):
        why = "no cheaper method here gives every interval and its u"
    else:
        why = "no cheaper method was tried"
    reason = f"Use {title}: {why}."
    if method != reference:
        gain = float(f"{_gain(rows, method, reference):.1g}")
        reason += f" For its error in u, {base} would need about {gain:,.0f} times the evaluations."
        reason += f" Run it with --sampler {SAMPLERS[method]}."
    return Recommendation(method, reason)


def _count(some: int, whole: int) -> str:
    return "the result" if whole == 1 else f"{some} of {whole} results"


def findings(
    rows: Sequence[ComparedRow], headline: int, costs: Mapping[str, Cost], steps: Sequence[LossyStep]
) -> Iterator[str]:
    """For each method that ran, its worst interval; or else its worst u."""
    if "stepwise_rss" in costs:
        yield from _stepwise_findings(rows, headline, steps)
    for method in costs:
        if method == "stepwise_rss":
            continue
        distances = [(row, distance) for row in rows if (distance := row.methods[method].distance)]
        wrong_intervals = [(row, distance) for row, distance in distances if distance.verdict == "differs"]
        wrong_us = [(row, distance) for row, distance in distances if _u_differs(distance)]
        if wrong_intervals:
            yield _interval_finding(method, wrong_intervals, len(rows))
        elif wrong_us:
            row, distance = max(wrong_us, key=lambda pair: abs(_u_ratio(pair[1]) - 1))
            yield f"No {TITLES[method]} interval is shown to be off, but u of {row.label} is {_misstated_u(distance)}."


def _interval_finding(method: str, wrong: list[tuple[ComparedRow, Distance]], results: int) -> str:
    row, distance = max(wrong, key=lambda pair: _in_tolerances(*pair))
    title = TITLES[method]
    many = f" for {_count(len(wrong), results)}, most" if results > 1 else ""
    size = f"u is {_misstated_u(distance)} and " if _u_differs(distance) else ""
    gap = f"{distance.interval:.2g} {row.unit}".rstrip()
    text = (
        f"{title[0].upper()}{title[1:]} differs from the reference{many} for {row.label}: {size}an end of the "
        f"interval is off by {gap}, where the tolerance is {row.tolerance:.1g}."
    )
    if method not in SAMPLERS and any(row.methods[name].failed for name in SAMPLERS):
        text += " The model fails in some trials, which this method does not see."
    return text


def _in_tolerances(row: ComparedRow, distance: Distance) -> float:
    return (distance.interval or 0) / (row.tolerance or math.inf)


def _u_differs(distance: Distance) -> bool:
    return bool(distance.u) and distance.u_verdict == "differs"


def _u_ratio(distance: Distance) -> float:
    """A method's u over the reference's, after allowing for Student's t."""
    return (1 + (distance.u or 0)) * distance.t_factor


def _misstated_u(distance: Distance) -> str:
    allowance = " (beyond what t draws explain)" if distance.t_factor > _NOTABLE_T_FACTOR else ""
    return f"{misstated(_u_ratio(distance))}{allowance}"


def _stepwise_findings(rows: Sequence[ComparedRow], headline: int, steps: Sequence[LossyStep]) -> Iterator[str]:
    """The headline result, and the worst of each other output."""
    lossy = [row for row in rows if row.methods["stepwise_rss"].losses]
    if not lossy:
        if any(row.methods["stepwise_rss"].u is not None for row in rows):
            yield "Stepwise RSS loses no covariance here, so its u is that of the linear method."
        return
    ranked = sorted(lossy, key=lambda row: severity(overall(row.methods["stepwise_rss"].losses)))
    worst = {row.output: row for row in ranked}
    chosen = [rows[headline]] if rows[headline].methods["stepwise_rss"].losses else []
    others = [row for row in reversed(ranked) if worst[row.output] is row]
    chosen += [row for row in others if not chosen or row.output != rows[headline].output]
    messages = {step.step: step.message for step in steps}
    for row in chosen[:_MOST_STEPWISE]:
        losses = row.methods["stepwise_rss"].losses
        factor = overall(losses)
        if factor is None:
            effect = f"gives {row.label} an uncertainty where linear propagation finds none"
        else:
            effect = f"makes u of {row.label} {misstated(factor)}"
        # A step is explained only the first time that it leads.
        yield f"Stepwise RSS {effect}. It goes wrong at {places(losses)}. {messages.pop(losses[0].step, '')}".rstrip()
