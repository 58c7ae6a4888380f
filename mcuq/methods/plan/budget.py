"""What to buy: the cheapest plan that meets the targets, or the best one for a given cost."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mcuq.base.messages import StudyError, located
from mcuq.base.rounding import significant
from mcuq.compiler.program import Program
from mcuq.methods.plan import search
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.campaign import Campaign
from mcuq.methods.plan.options import Options
from mcuq.methods.plan.purchase_edits import with_purchases
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.search import Box, Levels
from mcuq.methods.plan.sections import group_keys
from mcuq.methods.plan.sheet import run_sheet, sheet_rows
from mcuq.methods.plan.sums import summed_results
from mcuq.methods.plan.targets import explain_miss, target_ratios, target_widths
from mcuq.methods.run.linear import coverage_factor
from mcuq.results.plan import Budget, Choice, RunSheet
from mcuq.study.plan_schema import BudgetSection

_TRY_ALL = 60  # plans: so few are all tried, with no assumption that more never hurts
_TRY_ALL_WITH_FEW_DOF = 2000  # plans without a design, which take some seconds
_SMALL_VARIANCE = 1e-3  # a step that shows which way a half-width moves
_MAX_TRIED = 20_000  # plans, where all must be tried; each takes a compilation
_ALTERNATIVES = 4  # the most that are shown beside the cheapest plan
_LOOKED_AT = 3 * _ALTERNATIVES  # the next cheapest plans, among which they are sought


@dataclass(frozen=True)
class _Recommendation:
    """The plan that the search chose, and what is to be said of it."""

    levels: Levels
    met: bool | None  # None without a target
    message: str
    blocked_by: tuple[str, ...] = ()
    alternatives: tuple[Choice, ...] = ()


class Budgeter:
    """Weighs the plans of one [plan.budget] section by the linear model."""

    def __init__(self, base: Baseline, section: BudgetSection) -> None:
        if not section.target and section.max_cost is None:
            raise StudyError('give a target, as in target = { y = "1 %" }, or max_cost, or both.')
        self.base = base
        self.section = section
        self.experiment = base.experiment
        spec = self.experiment.spec
        headline = [spec.settings.headline] if spec.settings.headline else []
        self.texts = list(section.target or base.plan.outputs or headline or base.study_outputs)
        fit_keys = [key for fit in spec.fits.values() for key in fit.by]
        self.by = list(dict.fromkeys([*fit_keys, *base.plan.where]))  # the keys that make a group of runs
        if base.designer is None and (made := self.experiment.runs):
            # A repeat stays in the group that the results put its run in, if another key is left to number it.
            used = group_keys(spec, self.texts)
            named = [key for key in made.free_keys(self.by) if key in used]
            if made.free_keys([*self.by, *named]):
                self.by += named
        self.options = Options(base, section)
        self.campaign = cache(self._campaign)
        self.ratio = cache(self._ratio)

    def solve(self) -> Budget:
        """Choose a plan, confirm it by simulation and write its run sheet."""
        chosen = self._recommend()
        if chosen.met is False:
            self.base.warn("target_not_met", chosen.message)
        return self._record(chosen)

    def _runs(self, count: int | None) -> Runs | None:
        """The runs of a plan that adds so many designed runs, or so many repeats of those made."""
        designer = self.base.designer
        if designer is not None and count != 0:
            return designer.lay_out(count or designer.section.points).runs
        made = self.experiment.runs
        if made is None or not count:
            return made
        chosen = np.flatnonzero(made.matching(self.base.plan.where))
        return made.repeated(chosen, count, self.by, keep=self.experiment.measured)

    def _campaign(self, count: int | None) -> Campaign:
        runs = self._runs(count)
        with located("plan.budget.target"):
            return self.base.campaign(runs, self.texts)

    def _program(self, levels: Levels) -> Program:
        return self.campaign(self.options.run_count(levels)).predict(self.options.changes(levels))

    def _ratio(self, levels: Levels) -> float:
        """The largest half-width over its target. A plan meets the targets if this is at most 1."""
        return float(target_ratios(self._program(levels), self.section.target, self.base.coverage).max())

    def _boxes(self) -> list[Box]:
        """The plans. Further runs widen a sum over the rows, so for one each count of runs is searched by itself."""
        boxes = self.options.boxes()
        for at, option in enumerate(self.options.all):
            if option.section.runs and summed_results(self.base.compiler, self.texts):
                boxes = [part for box in boxes for part in search.each_level(box, at)]
        return boxes

    def _is_monotone(self, boxes: Sequence[Box]) -> bool:
        """Whether the search may take it that more never hurts. A correlated error may be cancelling another."""
        total = sum(map(search.size, boxes))
        correlated = {source.name for copula in self.base.inputs.copulas for source in copula.sources}
        if any(correlated & set(option.section.average) for option in self.options.all):
            if total > _MAX_TRIED:
                raise StudyError(
                    f"averaging a correlated source can hurt, so all {total} plans must be tried. Lower up_to."
                )
            return False
        is_quick = total <= _TRY_ALL_WITH_FEW_DOF and self.base.designer is None
        return total > _TRY_ALL and not (is_quick and self._has_few_dof())

    def _has_few_dof(self) -> bool:
        """Whether a source has so few degrees of freedom that lowering another can widen the interval.

        Beside a variance of 1 on ν degrees of freedom, a known variance x gives ν (1 + x)² of them (JCGM 100, G.4.1)
        and the half-width t √(1 + x). That falls with x at first if ν is below about 6, at a coverage of 95 %.
        """
        inputs = set(self.base.needed("inputs", self.texts))
        stated = [source.dof.min() for source in self.base.inputs.sources.values() if inputs & set(source.inputs)]
        dof = min([math.inf, *stated, *(option.section.dof or math.inf for option in self.options.all)])
        if self.experiment.spec.settings.coverage_factor == "truncated":  # t then moves in steps
            return math.isfinite(dof)
        diluted = coverage_factor(dof * (1 + _SMALL_VARIANCE) ** 2, self.base.coverage) * math.sqrt(1 + _SMALL_VARIANCE)
        return bool(diluted < coverage_factor(dof, self.base.coverage))

    def _recommend(self) -> _Recommendation:
        """The cheapest plan that meets the targets, if max_cost allows it; or else the best within max_cost."""
        targets = self.section.target
        cost = self.options.cost
        boxes = self._boxes()
        monotone = self._is_monotone(boxes)
        limit = math.inf if self.section.max_cost is None else self.section.max_cost
        meeting = search.cheapest(boxes, cost, self.ratio, monotone) if targets else iter(())
        cheapest = next(meeting, None)
        if cheapest is not None and cost(cheapest) <= limit:
            if any(cheapest):
                message = f"The cheapest plan that meets the target costs {self._money(cost(cheapest))}."
            else:
                message = "The target is met with nothing bought."
            return _Recommendation(cheapest, True, message, alternatives=self._alternatives(cheapest, meeting))

        best = search.best(boxes, cost, self.ratio, monotone, limit)
        if best is None:
            least = self._money(min(cost(low) for low, _ in boxes))
            raise StudyError(f"the smallest campaign that can be analysed costs {least}.", "plan.budget.max_cost")
        if not targets:
            return _Recommendation(
                best, None, f"The best plan for {self._money(limit)} costs {self._money(cost(best))}."
            )
        if cheapest is not None:
            message = (
                f"No plan meets the target for {self._money(limit)}: the cheapest that does costs "
                f"{self._money(cost(cheapest))}. This is the best within max_cost."
            )
            return _Recommendation(best, False, message, alternatives=(self._choice(cheapest),))
        best_of_all = search.best(boxes, cost, self.ratio, monotone, math.inf) or best
        message, blocked_by = explain_miss(self.base, self._program(best_of_all), targets)
        return _Recommendation(best, False, message, blocked_by)

    def _choice(self, levels: Levels) -> Choice:
        return Choice(self.options.purchases(levels), self.options.cost(levels), self.ratio(levels))

    def _alternatives(self, cheapest: Levels, others: Iterator[Levels]) -> tuple[Choice, ...]:
        """The next cheapest plans that meet the targets, but for those that only add to a cheaper one."""
        kept = [cheapest]
        for levels in itertools.islice(others, _LOOKED_AT):
            if not any(search.includes(levels, cheaper) for cheaper in kept):
                kept.append(levels)
            if len(kept) > _ALTERNATIVES:
                break
        return tuple(map(self._choice, kept[1:]))

    def _money(self, cost: float) -> str:
        return f"{significant(cost, 6)} {self.section.currency}".rstrip()

    def _record(self, chosen: _Recommendation) -> Budget:
        levels = chosen.levels
        count = self.options.run_count(levels)
        campaign = self.campaign(count)
        targets = target_widths(self._program(levels), self.section.target) if self.section.target else None
        results = self.base.predictions(campaign, self.options.changes(levels), "the budget's plan", targets)
        message = chosen.message
        if any(row.simulated and row.simulated.verdict == "too_narrow" for row in results):
            message += " Simulation does not confirm its interval."
        designer = self.base.designer
        design = sheet = None
        if designer is not None and count != 0:
            designed = designer.lay_out(count or designer.section.points)
            design = designer.record(designed)
            sheet = self._with_purchases(design.run_sheet, designed.runs, designer.by, levels)
            design = replace(design, results=results, run_sheet=sheet)
        elif count and campaign.runs is not None:
            sheet = self._with_purchases(self._sheet_of_repeats(campaign.runs), campaign.runs, self.by, levels)
        return Budget(
            met=chosen.met,
            message=message,
            currency=self.section.currency,
            max_cost=self.section.max_cost,
            assumed=any(option.section.assumed for option in self.options.all),
            cost=self.options.cost(levels),
            purchases=self.options.purchases(levels),
            results=results,
            blocked_by=chosen.blocked_by,
            alternatives=chosen.alternatives,
            design=design,
            run_sheet=sheet,
        )

    def _with_purchases(self, sheet: RunSheet, runs: Runs, groups: Sequence[str], levels: Levels) -> RunSheet:
        rows = sheet_rows(self.experiment, runs, groups, self.base.request.seed)
        return with_purchases(sheet, self.base.compiler, runs, rows, self.options.changes(levels))

    def _sheet_of_repeats(self, runs: Runs) -> RunSheet:
        """A run sheet in which each new run names the run that it repeats."""
        made = self.experiment.runs
        aims = {}
        if made is not None and self.experiment.measured:
            aims = {key: made.tags[key][runs.origin[runs.new]] for key in made.keys if key not in self.by}
        return run_sheet(self.experiment, runs, self.by, aims, self.base.request.seed)
