"""What to buy: the cheapest plan that meets the targets, or the best one for a given cost."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mcuq.base.arrays import Array
from mcuq.base.messages import StudyError, listing, located
from mcuq.base.rounding import percent, significant
from mcuq.compiler.program import Output, Program
from mcuq.methods.plan import search
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.bench import Changes, fraction, in_unit
from mcuq.methods.plan.campaign import Campaign
from mcuq.methods.plan.runs import Runs
from mcuq.methods.plan.search import Box, Levels
from mcuq.methods.plan.sheet import run_sheet
from mcuq.methods.plan.simulation import widths
from mcuq.methods.plan.what_if import what_if
from mcuq.results.plan import Budget, Choice, Purchase
from mcuq.study.plan_schema import BudgetSection, OptionSection

_UP_TO = 100
_MAX_INSTRUMENTS = 12
_TRY_ALL = 60  # plans: so few are all tried
_MAX_TRIED = 20_000
_ALTERNATIVES = 4


@dataclass(frozen=True)
class _Option:
    """Level 0 is doing without. Each level has a count and a cost."""

    name: str
    section: OptionSection
    kind: str
    counts: Sequence[int]
    costs: Sequence[float]

    @property
    def sources(self) -> set[str]:
        return {*self.section.u, *self.section.scale}


class Budgeter:
    """Weighs the plans of one [plan.budget] section by the linear model."""

    def __init__(self, base: Baseline, section: BudgetSection) -> None:
        self.base, self.section, self.subject = base, section, base.subject
        if not section.target and section.max_cost is None:
            raise StudyError('give a target, as in target = { y = "1 %" }, or max_cost, or both.')
        headline = self.subject.spec.settings.headline
        self.texts = list(section.target or base.plan.outputs or ([headline] if headline else base.study_outputs))
        fits = (fit.by for fit in self.subject.spec.fits.values())
        self.by = list(dict.fromkeys([*itertools.chain(*fits), *base.plan.where]))
        self.options = []
        for name, own in section.options.items():
            with located(f"plan.budget.options.{name}"):
                self.options.append(self._option(name, own))
        adding = [at for at, option in enumerate(self.options) if option.section.runs]
        if len(adding) > 1:
            raise StudyError("only one option can have runs = true.", "plan.budget.options")
        self.adding = adding[0] if adding else None
        self.campaign, self.ratio = cache(self._campaign), cache(self._ratio)

    def _option(self, name: str, own: OptionSection) -> _Option:
        base, is_instrument = self.base, bool(own.u or own.scale)
        if is_instrument + bool(own.average) + own.runs != 1:
            raise StudyError("say what this buys, by one of: u or scale (an instrument), average, runs = true.")
        base.check_sources([*own.u, *own.scale, *own.average])
        if is_instrument:
            if own.up_to is not None:
                raise StudyError("up_to goes with average or runs. An instrument is bought once.")
            try:
                base.bench.compile(list(base.subject.spec.inputs), changes=Changes(own.u, own.scale), outputs=False)
            except StudyError as error:
                raise StudyError(error.problem, f"plan.budget.options.{name}.u") from None
            return _Option(name, own, "instrument", [0, 1], [0.0, own.cost])
        most = own.up_to or _UP_TO
        if own.average:
            for source in filter(self._is_common, own.average):
                raise StudyError(f"{source} is the same in every reading, so averaging does not lower it.")
            return _Option(name, own, "average", range(1, most + 1), [own.cost * more for more in range(most)])
        designer, runs = base.designer, self.subject.runs
        if designer is not None:
            layout = designer.section
            step = (layout.levels or 2) ** len(designer.factors) if layout.layout == "factorial" else 1
            counts = [0, *(count for count in range(step, most + 1, step) if count >= designer.fewest)]
            if len(counts) == 1:
                raise StudyError(f"up_to is {most}, but the design needs {max(designer.fewest, step)} runs or more.")
            return _Option(name, own, "runs", counts, [own.cost * count * len(designer.groups) for count in counts])
        if runs is None:
            raise StudyError('this study has no table of runs to repeat. For single values, write average = ["x"].')
        size = int(runs.matching(base.plan.where).sum())
        return _Option(name, own, "repeats", range(most + 1), [own.cost * size * count for count in range(most + 1)])

    def _is_common(self, name: str) -> bool:
        """Whether the study says that one draw of a source serves several readings."""
        program, spec = self.base.inputs, self.subject.spec
        source = program.sources[name]
        key = next(use.key for entry in program.inputs.values() for use in entry.errors if use.source == name)
        table, owner, *rest = key.split(".", 3)
        section = getattr(spec, table)[owner]
        section = section.errors[rest[1]] if rest else section
        return source.shared and (section.per is not None or getattr(section, "shared", False))

    def boxes(self) -> list[Box]:
        """One for each set of instruments, with and without new runs. Two for one source are alternatives."""
        instruments = [at for at, option in enumerate(self.options) if option.kind == "instrument"]
        if len(instruments) > _MAX_INSTRUMENTS:
            raise StudyError(f"the search takes up to {_MAX_INSTRUMENTS} instruments.", "plan.budget.options")
        boxes = []
        for bought in itertools.product((0, 1), repeat=len(instruments)):
            changed = [name for at in itertools.compress(instruments, bought) for name in self.options[at].sources]
            if len(set(changed)) < len(changed):
                continue
            spans = [[(0, len(option.counts) - 1)] for option in self.options]
            for at, level in zip(instruments, bought, strict=True):
                spans[at] = [(level, level)]
            if self.adding is not None:
                spans[self.adding] = [(0, 0)] * self.subject.measured + [(1, spans[self.adding][0][1])]
            for chosen in itertools.product(*spans):
                boxes.append((tuple(low for low, _ in chosen), tuple(high for _, high in chosen)))
        return boxes

    def cost(self, levels: Levels) -> float:
        return float(f"{sum(option.costs[level] for option, level in zip(self.options, levels, strict=True)):.12g}")

    def _count(self, levels: Levels) -> int | None:
        return None if self.adding is None else self.options[self.adding].counts[levels[self.adding]]

    def _runs(self, count: int | None) -> Runs | None:
        designer, runs = self.base.designer, self.subject.runs
        if designer is not None and count != 0:
            return designer.lay_out(count or designer.section.points).runs
        if runs is None or not count:
            return runs
        new = runs.copies(np.tile(np.flatnonzero(runs.matching(self.base.plan.where)), count))
        return (runs + new if self.subject.measured else new).numbered(self.by)

    def _campaign(self, count: int | None) -> Campaign:
        runs = self._runs(count)
        with located("plan.budget.target"):
            return self.base.campaign(runs, self.texts)

    def changes(self, levels: Levels) -> Changes:
        u: dict[str, float | str] = {}
        scale: dict[str, float] = {}
        for option, level in zip(self.options, levels, strict=True):
            if level:
                u |= option.section.u
                averaged = dict.fromkeys(option.section.average, option.counts[level] ** -0.5)
                for name, factor in (option.section.scale | averaged).items():
                    scale[name] = scale.get(name, 1.0) * factor
        # With no new runs in the plan, the question is what the same runs would give if they were made again.
        adds = self.adding is not None or self.base.designer is not None
        per_run = (name for name, source in self.base.inputs.sources.items() if adds and not source.shared)
        return Changes(u, scale, frozenset(per_run))

    def program(self, levels: Levels) -> Program:
        return self.campaign(self._count(levels)).predict(self.changes(levels))

    def targets(self, program: Program) -> Array:
        """The wanted half-width of each result. Without targets it is the result's size, or 1 for a single one."""
        if not self.section.target:
            if len(program.nominal) == 1:
                return np.ones(1)
            with located("plan.outputs"):
                return np.concatenate([self._sizes(program, output) for output in program.outputs])
        parts = []
        for output in program.outputs:
            with located(f"plan.budget.target.{output.name}"):
                stated = self.section.target[output.name]
                part = None if output.unit.text in ("%", "percent") else fraction(stated)
                size = in_unit(stated, output.unit, difference=True) if part is None else part
                if not size > 0:
                    raise StudyError(f"must be above 0, but is {stated!r}.")
                parts.append(size * (np.ones(output.node.rows) if part is None else self._sizes(program, output)))
        return np.concatenate(parts)

    def _sizes(self, program: Program, output: Output) -> Array:
        """What a relative uncertainty is taken of. A temperature counts from absolute zero."""
        sizes = np.abs(output.node.value[:, 0] + output.quantity.zero(output.unit) / output.unit.factor)
        if (sizes < 1e-9 * program.linearisation.uncertainty(output.node)).any():
            raise StudyError(f"{output.name} is 0, so it has no relative uncertainty. Give it a target in its unit.")
        return sizes

    def _ratios(self, program: Program) -> Array:
        half = widths(program, self.base.coverage)
        with np.errstate(all="ignore"):
            ratios = half / self.targets(program)
        return np.where(half == 0, 0, np.nan_to_num(ratios, nan=np.inf, posinf=np.inf))

    def _ratio(self, levels: Levels) -> float:
        return float(self._ratios(self.program(levels)).max())

    def _is_monotone(self, boxes: Sequence[Box]) -> bool:
        """Whether the search may take it that more never hurts. A correlated error may be cancelling another."""
        total = sum(map(search.size, boxes))
        tied = {source.name for copula in self.base.inputs.copulas for source in copula.sources}
        if not any(tied & set(option.section.average) for option in self.options):
            return total > _TRY_ALL
        if total > _MAX_TRIED:
            raise StudyError(
                f"averaging a correlated source can hurt, so all {total} plans must be tried. Lower up_to."
            )
        return False

    def _purchases(self, levels: Levels) -> tuple[Purchase, ...]:
        return tuple(
            Purchase(
                own.name, own.kind, own.counts[level], own.costs[level], own.section.assumed, own.section.description
            )
            for own, level in zip(self.options, levels, strict=True)
            if level
        )

    def _alternatives(self, first: Levels, others: Iterator[Levels]) -> tuple[Choice, ...]:
        kept = [first]
        for levels in itertools.islice(others, 3 * _ALTERNATIVES):
            if not any(all(a <= b for a, b in zip(old, levels, strict=True)) for old in kept):
                kept.append(levels)
            if len(kept) > _ALTERNATIVES:
                break
        return tuple(Choice(self._purchases(levels), self.cost(levels), self.ratio(levels)) for levels in kept[1:])

    def _money(self, cost: float) -> str:
        return f"{significant(cost, 6)} {self.section.currency}".rstrip()

    def _blockage(self, levels: Levels) -> tuple[str, tuple[str, ...]]:
        """Why the best plan of all misses its target, and the sources to blame."""
        program = self.program(levels)
        at = int(self._ratios(program).argmax())
        output = next(own for own in program.outputs if program.spans[own.name].stop > at)
        (row,) = what_if(program, output, [at - program.spans[output.name].start], self.base.bench, self.base.coverage)
        target = self.targets(program)[at]

        def width(value: float | None) -> str:
            return f"±{significant(value)} {row.unit}".rstrip()

        if row.half_width is None:
            return f"No plan meets the target: {row.label} has no linear uncertainty at the nominal inputs.", ()
        start = (
            f"No plan meets the target: the best of all gives {row.label} {width(row.half_width)}, not {width(target)}."
        )
        floored = (row.floor_half_width or 0) > target
        gains = [gain for gain in row.sources if gain.kind == "shared" or not floored]
        gains = [gain for gain in gains if (gain.share or 0) >= 0.1 * (gains[0].share or 0)][:4] or gains[:1]
        named = listing(f"{gain.source} ({percent(gain.share)} of the variance)" for gain in gains)
        if floored:
            cause = (
                f"Shared errors alone give {width(row.floor_half_width)}, which no repeats can pass: {named}. "
                "It takes a better instrument or a calibration for these."
            )
        else:
            cause = f"What is left comes from {named}. Allow more runs or readings, or add an option that lowers these."
        return f"{start} {cause}", tuple(gain.source for gain in gains)

    def solve(self) -> Budget:
        section, boxes = self.section, self.boxes()
        monotone, limit = self._is_monotone(boxes), math.inf if section.max_cost is None else section.max_cost
        meeting = search.cheapest(boxes, self.cost, self.ratio, monotone) if section.target else iter(())
        first = next(meeting, None)
        blocked: tuple[str, ...] = ()
        alternatives: tuple[Choice, ...] = ()
        met = first is not None and self.cost(first) <= limit
        chosen = first if met else search.best(boxes, self.cost, self.ratio, monotone, limit)
        if chosen is None:
            least = self._money(min(self.cost(low) for low, _ in boxes))
            raise StudyError(f"the smallest campaign that can be analysed costs {least}.", "plan.budget.max_cost")
        if first is not None and met:
            message = f"The cheapest plan that meets the target costs {self._money(self.cost(first))}."
            message = message if any(first) else "The target is met with nothing bought."
            alternatives = self._alternatives(first, meeting)
        elif first is not None:
            message = (
                f"No plan meets the target for {self._money(limit)}: the cheapest that does costs "
                f"{self._money(self.cost(first))}. This is the best within max_cost."
            )
            alternatives = (Choice(self._purchases(first), self.cost(first), self.ratio(first)),)
        elif section.target:
            message, blocked = self._blockage(search.best(boxes, self.cost, self.ratio, monotone, math.inf) or chosen)
        else:
            message = f"The best plan for {self._money(limit)} costs {self._money(self.cost(chosen))}."
        if section.target and not met:
            self.base.warn("target_not_met", message)
        return self._record(chosen, met if section.target else None, message, blocked, alternatives)

    def _record(
        self, levels: Levels, met: bool | None, message: str, blocked: tuple[str, ...], others: tuple[Choice, ...]
    ) -> Budget:
        base, count = self.base, self._count(levels)
        campaign, designer = self.campaign(count), base.designer
        targets = self.targets(self.program(levels)) if self.section.target else None
        results = base.predictions(campaign, self.changes(levels), "the budget's plan", targets)
        if any(row.simulated and row.simulated.verdict == "too_narrow" for row in results):
            message += " Simulation does not confirm its interval."
        design = sheet = None
        if designer is not None and count != 0:
            design = replace(designer.record(designer.lay_out(count or designer.section.points)), results=results)
            sheet = design.run_sheet
        elif count and campaign.runs is not None:
            runs, new = campaign.runs, campaign.runs.new
            made = self.subject.runs
            like = {}
            if made is not None and self.subject.measured:
                like = {key: made.tags[key][runs.origin[new]] for key in made.keys if key not in self.by}
            sheet = run_sheet(self.subject, runs, self.by, like, base.request.seed)
        return Budget(
            met=met,
            message=message,
            currency=self.section.currency,
            max_cost=self.section.max_cost,
            assumed=any(option.section.assumed for option in self.options),
            cost=self.cost(levels),
            purchases=self._purchases(levels),
            results=results,
            blocked_by=blocked,
            alternatives=others,
            design=design,
            run_sheet=sheet,
        )
