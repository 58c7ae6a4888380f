"""The sentences and tables of a plan, which the terminal and the page both show."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mcuq.base.messages import listing
from mcuq.base.rounding import percent, rounding, significant
from mcuq.report.table import Cell, Number, Table
from mcuq.report.wording import basis, loose, share, with_unit
from mcuq.results.derived import reduction_of_u
from mcuq.results.plan import (
    Budget,
    Decision,
    Design,
    Named,
    Plan,
    Prediction,
    Purchase,
    RunSheet,
    WhatIf,
)
from mcuq.results.records import labelled

Part = str | Table
_KINDS = {"per_run": "each run", "scatter": "scatter", "shared": "shared"}
_LINEAR = {
    True: "The ranking is linear, and Monte Carlo confirms the interval.",
    False: "The ranking is linear, and the interval differs from Monte Carlo's: "
    "the warnings and notes say by how much.",
    None: "The ranking is linear; `mcuq run` checks that method.",
}
_LAYOUTS = {"factorial": "A full factorial", "latin_hypercube": "A Latin hypercube", "sobol": "A Sobol sequence"}


def _probability(value: float | None) -> Number | None:
    return None if value is None else Number(f"{100 * value:.1f} %", value)


def rounded_by(value: float | None, u: float | None) -> Number | None:
    """A value to the place of the second digit of its u."""
    return None if value is None else Number(rounding(u, value)(value), value)


def titled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def _name(row: Named) -> str:
    return f"{row.label}, {row.unit}" if row.unit else row.label


def _amount(value: float | None, unit: str) -> str:
    return f"{significant(value)} {unit}".rstrip()


def subtitle(plan: Plan) -> str:
    data = "" if plan.measured else "; no measured data"
    variant = f"; variant {plan.variant}" if plan.variant else ""
    return f"Plan with seed {plan.seed}; ± is the half-width at {100 * plan.coverage:g} %{data}{variant}"


def _floor(row: WhatIf) -> str:
    """What repeats can and cannot gain."""
    if not row.floor_u:
        return "No error is shared, so repeats lower it without limit."
    if all(gain.kind == "shared" for gain in row.sources):
        return "Every error is shared, so repeats gain nothing; plan.repeatable names those that a repeat draws afresh."
    if row.best_repeats == 1:  # fewer effective dof, or a lost correlation
        return f"Shared errors alone give u = {significant(row.floor_u)}, so repeats do not narrow the interval."
    if row.best_repeats:
        return (
            f"The interval is narrowest, ±{_amount(row.least_half_width, row.unit)}, with {row.best_repeats} times the "
            f"runs. More widen it towards the ±{_amount(row.floor_half_width, row.unit)} of the shared errors alone."
        )
    return f"Shared errors set a floor of ±{_amount(row.floor_half_width, row.unit)}, which no repeats can pass."


def what_if_parts(row: WhatIf) -> list[Part]:
    if not row.sources:
        hidden = " Monte Carlo finds some: see the warnings." if row.linear_valid is False else ""
        return [f"{row.label} has no linear uncertainty.{hidden}"]
    rounded = rounding(row.half_width, row.value)
    text = f"{row.label} = {rounded(row.value)} ± {rounded(row.half_width)} {row.unit}".rstrip()
    text += f" (u = {significant(row.u)}). {_floor(row)}"
    if any(gain.kind == "scatter" for gain in row.sources):
        text += " Scatter about a fit falls with more runs, not with a better instrument."
    text += f" {_LINEAR[row.linear_valid]}"
    rows = [
        [
            gain.source,
            _KINDS[gain.kind],
            share(gain.share),
            loose(gain.u_halved),
            share(reduction_of_u(row, gain.u_halved)),
            loose(gain.u_removed),
            share(reduction_of_u(row, gain.u_removed)),
        ]
        for gain in row.sources
    ]
    headers = ["source", "kind", "share", "u if halved", "gain if halved", "u if removed", "gain if removed"]
    return [text, Table(f"what-if-{row.label}", "", headers, rows)]


def prediction_parts(name: str, results: Sequence[Prediction]) -> list[Part]:
    headers = ["result", "value", "± now", "target", "± predicted", "± simulated", "u predicted", "u simulated"]
    rows: list[list[Cell]] = [
        [
            *(_name(row), rounded_by(row.value, row.u), loose(row.present_half_width), loose(row.target)),
            *(loose(row.half_width), loose(simulated.half_width if simulated else None)),
            *(loose(row.u), loose(simulated.u if simulated else None)),
        ]
        for row in results
        for simulated in [row.simulated]
    ]
    parts: list[Part] = [Table(f"{name}-results", "", headers, rows)] if rows else []
    checked = [(row, row.simulated) for row in results if row.simulated]
    checked = [(row, simulated) for row, simulated in checked if row.u or simulated.verdict != "confirmed"]
    if checked:
        first = checked[0][1]
        parts.append(
            f"Each of {first.campaigns:,} simulated campaigns is analysed afresh. A coverage may miss by "
            f"{100 * first.margin:.1f} points through sampling alone."
        )
        headers = ["result", "predicted ± covers", "own ± covers", "own ±, median", "within target", "bias", "failed"]
        rows = [
            [
                *(_name(row), _probability(simulated.coverage_planned), _probability(simulated.coverage_reported)),
                *(loose(simulated.reported_half_width), share(simulated.within_target), loose(simulated.bias, 2)),
                *(simulated.failed or None, simulated.verdict.replace("_", " ")),
            ]
            for row, simulated in checked
        ]
        parts.append(Table(f"{name}-coverage", "", [*headers, "verdict"], rows))
    return parts


def design_parts(design: Design, name: str) -> list[Part]:
    criterion = design.criterion
    aim = f"{criterion}-optimal" if criterion in ("D", "I") else f"Least variance of {criterion}"
    text = _LAYOUTS.get(design.layout, aim)
    if design.fit:
        text += f" for {design.fit}"
    text += f": {len(design.points)} new runs"
    if groups := listing(labelled("", key).strip(" []") for key in design.groups):
        text += f" for each of {groups}"
    if design.kept:
        text += f", added to the {design.kept} made"
    text += "."
    if design.efficiency is not None:
        now = "" if design.present_efficiency is None else f", and of those made {percent(design.present_efficiency)}"
        kind = f"{criterion}-efficiency" if criterion in ("D", "I") else "efficiency"
        text += f" The {kind} of these runs is {percent(design.efficiency)}{now}."
        text += (
            f" Degrees of freedom: {design.lack_of_fit_dof} for lack of fit, {design.pure_error_dof} from replicates."
        )
    if worse := design.worse_results:
        text += f" They would leave {listing((row.label for row in worse), 4)} less certain than now."
    counts = Counter(point if isinstance(point, tuple) else (point,) for point in design.points)
    rows = [[*(loose(x, 6) for x in point), count] for point, count in counts.items()]
    return [text, Table(f"{name}-points", "", [*map(titled, design.factors, design.units), "runs"], rows)]


def _bought(purchase: Purchase) -> str:
    count = purchase.count
    words = {
        "average": f"mean of {count} readings",
        "runs": f"{count} new runs a group",
        "repeats": f"{count} more of each run",
    }
    return words.get(purchase.kind, "")


def _listed(purchases: Iterable[Purchase]) -> str:
    return ", ".join(with_unit(purchase.option, _bought(purchase)) for purchase in purchases) or "nothing"


def budget_summary(budget: Budget) -> str:
    return f"{budget.message} Costs are assumed." if budget.assumed else budget.message


def budget_parts(budget: Budget) -> list[Part]:
    cost = titled("cost", budget.currency)
    parts: list[Part] = [budget_summary(budget)]
    if budget.purchases:
        rows: list[list[Cell]] = [
            [purchase.option, purchase.description, _bought(purchase), loose(purchase.cost, 6), basis(purchase.assumed)]
            for purchase in budget.purchases
        ]
        parts.append(Table("budget-purchases", "", ["buy", "what", "how many", cost, "the cost is"], rows))
    parts += prediction_parts("budget", budget.results)
    if budget.alternatives:
        rows = [[_listed(other.purchases), loose(other.cost, 6), loose(other.ratio)] for other in budget.alternatives]
        parts.append(Table("budget-alternatives", "", ["other plans that meet it", cost, "± over target"], rows))
    return parts


def _sides(decision: Decision) -> str:
    limits = {"above": decision.above, "below": decision.below}
    return " and ".join(f"{side} {limit}" for side, limit in limits.items() if limit is not None)


def decision_summary(decision: Decision) -> str:
    """Its answers in a few sentences. Of many rows, the extremes."""
    rows = decision.results
    sentences = []

    def chance(value: float | None) -> str:
        return f"{100 * (value or 0):.1f} %"

    if sides := _sides(decision):
        low, high = (end(rows, key=lambda row: row.probability or 0) for end in (min, max))
        if len(rows) == 1:
            sentences.append(f"{low.label} lies {sides} with a probability of {chance(low.probability)}.")
        else:
            sentences.append(
                f"The probability of lying {sides} is between {chance(low.probability)}, for {low.label}, and "
                f"{chance(high.probability)}, for {high.label}."
            )
    if decision.best:
        best = max(rows, key=lambda row: row.probability_best or 0)
        sentences.append(f"{best.label} is the {decision.best} with a probability of {chance(best.probability_best)}.")
    if needs := [(row, row.repeats) for row in rows if row.repeats]:
        row, need = max(needs, key=lambda pair: pair[1].count or math.inf)
        what = f"a difference of {_amount(need.difference, row.unit)} in {row.label}"
        if need.count is None:
            sentences.append(f"No number of repeats resolves {what}.")
        else:
            runs = "the present runs" if need.count == 1 else f"{need.count} times the present runs in all"
            sentences.append(f"It takes {runs} to resolve {what}.")
    return f"Decision {decision.name}: {' '.join(sentences)}"


def _make_up_of_repeat(decision: Decision) -> str:
    if not decision.repeat_comprises:
        return "A repeat draws no error afresh; plan.repeatable names those that it should."
    keeps = f" It keeps the errors of {listing(decision.repeat_keeps)}." if decision.repeat_keeps else ""
    return f"One repeat comprises {listing(decision.repeat_comprises, len(decision.repeat_comprises))}.{keeps}"


def decision_parts(decision: Decision) -> list[Part]:
    sides = _sides(decision)
    asked = [f"of lying {sides}"] if sides else []
    if decision.best:
        asked.append(f"of being the {decision.best}")
    text = f"The probability {' and '.join(asked)}, from {decision.trials:,} trials. " if asked else ""
    if repeats := decision.results[0].repeats:
        text += (
            "Repeats are multiples of the present runs, which count as the first, for a two-sided test with a power of "
            f"{percent(repeats.power)}."
        )
        text += f" {_make_up_of_repeat(decision)}"
    rows: list[list[Cell]] = []
    for row in decision.results:
        chances = map(_probability, (row.probability, row.probability_linear, row.probability_best))
        needs: list[Cell] = [None] * 4
        if need := row.repeats:
            count = Number("never" if need.count is None else str(need.count), need.count)
            needs = [loose(need.difference), share(need.present_power), count, loose(need.smallest or None)]
        rows.append([_name(row), rounded_by(row.value, row.u), *chances, *needs])
    headers = ["result", "value", "probability", "linear", f"P({decision.best or 'best'})", "difference", "power now"]
    return [text.strip(), Table(f"decision-{decision.name}", "", [*headers, "repeats", "least resolvable"], rows)]


def run_sheets(plan: Plan) -> dict[str, RunSheet]:
    """By file name. Where the budget and the design differ, the budget's has a file of its own."""
    designed = plan.design and plan.design.run_sheet
    bought = plan.budget and plan.budget.run_sheet
    if designed and bought and designed != bought:
        return {"run_sheet.csv": designed, "budget_run_sheet.csv": bought}
    sheet = designed or bought
    return {"run_sheet.csv": sheet} if sheet else {}


def sheet_note(name: str, sheet: RunSheet) -> str:
    count = sum(row[0] is not None for row in sheet.rows)
    edits = f" The study then needs these changes: {'; '.join(sheet.edits)}." if sheet.edits else ""
    return f"{name} lists the {count} new runs in random order. Fill it in and use it as the data file.{edits}"


class ShownDesign(NamedTuple):
    """A design as a section of the report."""

    title: str
    stem: str  # of its files' names
    design: Design
    results: Sequence[Prediction]  # those that the budget does not show


def designs(plan: Plan) -> list[ShownDesign]:
    """The budget's design and the plan's, or one where they are the same."""
    bought = plan.budget and plan.budget.design
    shown = []
    if bought and bought != plan.design:
        shown.append(ShownDesign("Design of the budget's plan", "budget-design", bought, ()))
    if plan.design:
        shown.append(ShownDesign("Design", "design", plan.design, () if plan.design == bought else plan.design.results))
    return shown
