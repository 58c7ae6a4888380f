"""How far each method is from the reference, and which one to use."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcuq.base.rounding import percent
from mcuq.compiler.program import Program
from mcuq.methods.compare.stepwise import misstated, overall
from mcuq.methods.run import validation
from mcuq.methods.run.blocks import REPLICATES
from mcuq.methods.run.linear import coverage_factor
from mcuq.results.comparison import SAMPLERS, TITLES, ComparedRow, Cost, Distance, Figures, LossyStep, Recommendation
from mcuq.results.losses import places, severity
from mcuq.results.records import Linear, Row

_SHORTCUTS = ("linear", "second_order", "chaos")  # stepwise RSS is at best linear, so it is never advised
_UNSAMPLED = ("stepwise_rss", "linear", "second_order")  # their u takes the scale of a t for its standard deviation
_WORDS = {True: "agrees", False: "differs", None: "undecided"}


def judge(
    program: Program, rows: Sequence[ComparedRow], reference: str, sampled: Sequence[Row], coverage: float
) -> list[ComparedRow]:
    """The rows with their tolerances, their distances and the method to use for each. `sampled` is the reference."""
    # So many standard errors that noise alone makes a good sampler differ, for any result, in one study of a hundred.
    sure = float(coverage_factor(REPLICATES - 1, 1 - 0.01 / (3 * len(rows))))
    judged = []
    for row, run in zip(rows, sampled, strict=True):
        base = row.methods[reference]
        if base.interval is None or run.verdict is None:
            judged.append(row)
            continue
        limit = max(run.verdict.tolerance or 0.0, 1e-12 * abs(row.value or 0))
        methods, inflation = dict(row.methods), _t_factor(program, run.linear)
        for name, own in row.methods.items():
            if name == reference or own.interval is None:
                continue
            factor = inflation if name in _UNSAMPLED and base.u is not None else 1.0
            distance = _distance(own, base, limit, sure, factor)
            if name == "linear":
                distance = replace(distance, verdict=_WORDS[run.linear_valid])
            elif name not in SAMPLERS and run.linear.budget:
                distance = replace(distance, verdict=_as_run(program, run, own, limit, coverage))
            note = own.note
            if name == "linear" and factor > 1.01:
                note = f"Student's t alone makes the sampled u {percent(factor - 1)} larger than this one."
            methods[name] = replace(own, distance=distance, note=note)
        row = replace(row, methods=methods, tolerance=limit)
        judged.append(replace(row, recommended=_choose([row], reference)))
    return judged


def _as_run(program: Program, run: Row, own: Figures, limit: float, coverage: float) -> str:
    """The verdict that `run` would give this interval if it were the linear one."""
    sampled = run.monte_carlo
    assert sampled is not None
    if own.interval_error and (errors := sampled.sampling_error.interval):
        low, high = map(math.hypot, own.interval_error, errors)
        sampled = replace(sampled, sampling_error=replace(sampled.sampling_error, interval=(low, high)))
    linear = replace(run.linear, u=own.u, interval=own.interval)
    rounding = 0.0 if run.linear.u else limit
    return _WORDS[validation.judge(program, rounding, linear, sampled, limit, coverage)[0]]


def _t_factor(program: Program, linear: Linear) -> float:
    """The sampled u of a linear model over its stated u. A t has dof / (dof - 2) times the variance of its scale."""
    variance = 1.0
    for line in linear.budget:
        source = program.sources[line.source]
        if line.dof is not None and line.dof > 2 and (source.is_scaled or source.shape.name == "t"):
            variance += (line.share or 0) * 2 / (line.dof - 2)
    return math.sqrt(max(variance, 1.0))


def _distance(own: Figures, base: Figures, limit: float, sure: float, t_factor: float) -> Distance:
    assert own.interval is not None
    assert base.interval is not None
    gaps = [abs(ours - theirs) for ours, theirs in zip(own.interval, base.interval, strict=True)]
    errors = zip(gaps, own.interval_error or (0, 0), base.interval_error or (math.inf, math.inf), strict=True)
    ends = {_verdict(gap, math.hypot(ours, theirs), limit, sure) for gap, ours, theirs in errors}
    verdict = next(word for word in ("differs", "undecided", "agrees") if word in ends)
    if own.u is None or base.u is None:
        return Distance(None, max(gaps), "undecided", verdict)
    noise = math.hypot(own.u_error or 0, math.inf if base.u_error is None else base.u_error)
    relative = own.u / base.u - 1 if base.u > limit else None
    return Distance(
        relative, max(gaps), _verdict(abs(t_factor * own.u - base.u), noise, limit, sure), verdict, t_factor
    )


def _verdict(gap: float, noise: float, limit: float, sure: float) -> str:
    if gap > limit + sure * noise:
        return "differs"
    return "agrees" if gap <= limit and noise <= limit else "undecided"


def _verdicts(rows: Sequence[ComparedRow], method: str) -> Counter[str]:
    distances = (row.methods[method].distance for row in rows)
    return Counter("none" if distance is None else distance.verdict for distance in distances)


def _choose(rows: Sequence[ComparedRow], reference: str) -> str:
    """The cheapest shortcut that is shown to be good; or else one that is not shown to be bad; or else a sampler."""
    if not any(row.methods[reference].failed or row.methods[reference].u is None for row in rows):
        verdicts = {name: _verdicts(rows, name) for name in _SHORTCUTS}
        usable = [name for name, seen in verdicts.items() if not (seen["differs"] or seen["none"])]
        if usable:
            cost = {name: max(row.methods[name].evaluations for row in rows) for name in usable}
            return min(usable, key=lambda name: (verdicts[name]["undecided"] > verdicts[name]["agrees"], cost[name]))
    gains = {name: _gain(rows, name, reference) for name in SAMPLERS if not _verdicts(rows, name)["differs"]}
    best = max(gains, key=lambda name: gains[name])
    return best if gains[best] >= 3 else reference  # 16 replicates give a ratio of variances only roughly


def _gain(rows: Sequence[ComparedRow], method: str, reference: str) -> float:
    """How many times fewer evaluations a sampler needs for the reference's error in u: the median over the results."""
    pairs = [(row.methods[method], row.methods[reference]) for row in rows]
    if any(own.interval is None or own.u is None for own, _ in pairs):
        return 0.0
    gains = [(b.u_error / a.u_error) ** 2 * b.evaluations / a.evaluations for a, b in pairs if a.u_error and b.u_error]
    return float(np.median(gains)) if gains else 0.0


def recommend(
    rows: Sequence[ComparedRow], reference: str | None, costs: Mapping[str, Cost], digits: int
) -> Recommendation:
    if reference is None:
        return Recommendation(None, "No sampling method ran, so there is no reference to judge the others by.")
    rows = [row for row in rows if row.tolerance is not None]
    method = _choose(rows, reference)
    title, base, seen = TITLES[method], TITLES[reference], _verdicts(rows, method)
    if method in _SHORTCUTS:
        count = costs[method].evaluations
        cost = f"{count:,} evaluation{'s' * (count != 1)} against {costs[reference].evaluations:,}"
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
        why = "no cheaper method here gives every interval"
    else:
        why = "no cheaper method was tried"
    reason = f"Use {title}: {why}."
    if method != reference:
        gain = float(f"{_gain(rows, method, reference):.1g}")
        reason += f" For its error in u, {base} would need about {gain:,.0f} times the evaluations."
        reason += f" Run it with --sampler {SAMPLERS[method]}."
    return Recommendation(method, reason)


def _count(part: int, whole: int) -> str:
    return "the result" if whole == 1 else f"{part} of {whole} results"


def findings(
    rows: Sequence[ComparedRow], headline: int, costs: Mapping[str, Cost], steps: Sequence[LossyStep]
) -> Iterator[str]:
    if "stepwise_rss" in costs:
        yield from _stepwise_findings(rows, headline, steps)
    for method in (name for name in costs if name != "stepwise_rss"):
        title = TITLES[method]
        distances = [(row, distance) for row in rows if (distance := row.methods[method].distance)]
        if off := [pair for pair in distances if pair[1].verdict == "differs"]:
            row, distance = max(off, key=lambda pair: (pair[1].interval or 0) / (pair[0].tolerance or math.inf))
            size = f"u is {_misstated_u(distance)} and " if distance.u and distance.u_verdict == "differs" else ""
            failing = any(row.methods[name].failed for name in SAMPLERS)
            ends = f"{distance.interval:.2g} {row.unit}".rstrip()
            many = f" for {_count(len(off), len(rows))}, most" * (len(rows) > 1)
            yield (
                f"{title[0].upper()}{title[1:]} differs from the reference{many} for {row.label}: {size}an end of the "
                f"interval is off by {ends}, where the tolerance is {row.tolerance:.1g}."
                + " The model fails in some trials, which this method does not see."
                * (failing and method not in SAMPLERS)
            )
        elif off := [(row, d) for row, d in distances if d.u and d.u_verdict == "differs"]:
            row, distance = max(off, key=lambda pair: abs((1 + (pair[1].u or 0)) * pair[1].t_factor - 1))
            yield f"No {title} interval is shown to be off, but u of {row.label} is {_misstated_u(distance)}."


def _misstated_u(distance: Distance) -> str:
    allowance = " (beyond what t draws explain)" * (distance.t_factor > 1.01)
    return f"{misstated((1 + (distance.u or 0)) * distance.t_factor)}{allowance}"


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
    for row in chosen[:4]:
        losses = row.methods["stepwise_rss"].losses
        factor = overall(losses)
        effect = f"gives {row.label} an uncertainty where linear propagation finds none"
        effect = effect if factor is None else f"makes u of {row.label} {misstated(factor)}"
        yield f"Stepwise RSS {effect}. It goes wrong at {places(losses)}. {messages.pop(losses[0].step, '')}".rstrip()
