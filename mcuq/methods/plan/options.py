"""What a budget can buy: its options, the levels of each, and what they change in the study."""

import itertools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from mcuq.base.messages import StudyError, located
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.compiling import Changes
from mcuq.methods.plan.counting import count_sources
from mcuq.methods.plan.design import Designer
from mcuq.methods.plan.search import Box, Levels
from mcuq.methods.plan.sections import error_section
from mcuq.methods.plan.stated import is_bare
from mcuq.results.plan import Purchase
from mcuq.study.plan_schema import BudgetSection, OptionSection

_DEFAULT_UP_TO = 100  # readings, runs or repeats
_MAX_INSTRUMENTS = 12  # every set of them is searched apart, and twelve make 4096 sets


@dataclass(frozen=True)
class Option:
    """Each level of an option has a count and a cost. Level 0 is doing without it."""

    name: str
    section: OptionSection
    kind: str  # "instrument", "average", "runs" of a design, or "repeats" of the runs made
    counts: Sequence[int]
    costs: Sequence[float]
    made: Mapping[str, int] = field(default_factory=dict)  # the readings that each averaged source has already

    @property
    def sources(self) -> set[str]:
        """The sources that an instrument changes."""
        return {*self.section.u, *self.section.scale}

    def readings_kept(self, replaced: Collection[str]) -> int:
        """The readings that further ones join. A source that is `replaced` starts again from one stated reading."""
        return min((1 if source in replaced else count for source, count in self.made.items()), default=0)


class Options:
    """The options of one budget. A plan is a level of each."""

    def __init__(self, base: Baseline, section: BudgetSection) -> None:
        self.base = base
        self.all: list[Option] = []
        for name, stated in section.options.items():
            with located(f"plan.budget.options.{name}"):
                self.all.append(_option(base, name, stated))
        adding = [at for at, option in enumerate(self.all) if option.section.runs]
        if len(adding) > 1:
            raise StudyError("only one option can have runs = true.", "plan.budget.options")
        self._adding = adding[0] if adding else None  # the position of the option that adds runs

    def boxes(self) -> list[Box]:
        """A box for each set of instruments, with and without new runs. Two for one source are alternatives."""
        instruments = [at for at, option in enumerate(self.all) if option.kind == "instrument"]
        if len(instruments) > _MAX_INSTRUMENTS:
            raise StudyError(f"the search takes up to {_MAX_INSTRUMENTS} instruments.", "plan.budget.options")
        boxes = []
        for bought in itertools.product((0, 1), repeat=len(instruments)):
            changed = [name for at in itertools.compress(instruments, bought) for name in self.all[at].sources]
            if len(set(changed)) < len(changed):
                continue
            # Each option has one or two spans, from a lowest to a highest level.
            spans = [[(0, len(option.counts) - 1)] for option in self.all]
            replaced = {name for at in itertools.compress(instruments, bought) for name in self.all[at].section.u}
            for at, option in enumerate(self.all):
                if option.kind == "average":  # up_to counts the readings that are kept
                    spans[at] = [(0, len(option.counts) - option.readings_kept(replaced))]
            for at, level in zip(instruments, bought, strict=True):
                spans[at] = [(level, level)]
            if self._adding is not None:
                some_runs = (1, len(self.all[self._adding].counts) - 1)
                spans[self._adding] = [(0, 0), some_runs] if self.base.experiment.measured else [some_runs]
            for chosen in itertools.product(*spans):
                boxes.append((tuple(low for low, _ in chosen), tuple(high for _, high in chosen)))
        return boxes

    def cost(self, levels: Levels) -> float:
        """The cost of a plan, to 12 digits, so that the rounding of a sum does not take it over max_cost."""
        total = sum(option.costs[level] for option, level in zip(self.all, levels, strict=True))
        return float(f"{total:.12g}")

    def run_count(self, levels: Levels) -> int | None:
        """The runs or repeats that a plan adds, or None if no option adds any."""
        if self._adding is None:
            return None
        return self.all[self._adding].counts[levels[self._adding]]

    def changes(self, levels: Levels) -> Changes:
        """What a plan does to the sources."""
        u: dict[str, float | str] = {}
        dof: dict[str, float | None] = {}
        scale: dict[str, float] = {}
        further: Counter[str] = Counter()
        for option, level in zip(self.all, levels, strict=True):
            if level:
                u |= option.section.u
                dof |= dict.fromkeys(option.section.u, option.section.dof)
                scale |= option.section.scale
                further.update(dict.fromkeys(option.section.average, level))
        changes = Changes(u, dof, scale, further)
        if self._adding is None and self.base.designer is None:
            # With no new runs in the plan, the question is what the same runs would give if they were made again.
            return changes
        per_run = frozenset(name for name, source in self.base.inputs.sources.items() if not source.shared)
        return replace(changes, new_only=per_run)

    def purchases(self, levels: Levels) -> tuple[Purchase, ...]:
        """What a plan buys."""
        purchases = []
        replaced = self.changes(levels).u
        for option, level in zip(self.all, levels, strict=True):
            if level:
                count = option.counts[level] + option.readings_kept(replaced)
                cost = option.costs[level]
                section = option.section
                purchases.append(Purchase(option.name, option.kind, count, cost, section.assumed, section.description))
        return tuple(purchases)


def _option(base: Baseline, name: str, section: OptionSection) -> Option:
    is_instrument = bool(section.u or section.scale)
    if [is_instrument, bool(section.average), section.runs].count(True) != 1:
        raise StudyError("say what this buys, by one of: u or scale (an instrument), average, runs = true.")
    base.check_sources([*section.u, *section.scale, *section.average])
    if section.dof is not None and not section.u:
        raise StudyError("dof goes with u, and gives the degrees of freedom of the new instrument's uncertainty.")
    if is_instrument:
        return _instrument(base, name, section)
    if section.average:
        return _averaging(base, name, section)
    most = section.up_to or _DEFAULT_UP_TO
    if base.designer is not None:
        return _designed_runs(base.designer, name, section, most)
    return _repeats(base, name, section, most)


def _instrument(base: Baseline, name: str, section: OptionSection) -> Option:
    """An instrument is bought or not. Compiling the inputs with it checks the amounts that it states."""
    if section.up_to is not None:
        raise StudyError("up_to goes with average or runs. An instrument is bought once.")
    for source, u in section.u.items():
        if source in count_sources(base.inputs):
            raise StudyError(
                f"{source} is the error √N of a count, which no instrument replaces. "
                f'To count for longer, write average = ["{source}"].'
            )
        first, *others = (base.inputs.inputs[each].reading.unit for each in base.inputs.sources[source].inputs)
        is_unclear = is_bare(str(u)) and error_section(base.experiment.spec, base.inputs, source).unit is None
        if is_unclear and not all(unit.has_size_of(first) for unit in others):
            raise StudyError(f"the inputs of {source} have different units. Give its new u with a unit.")
    try:
        changes = Changes(u=section.u, scale=section.scale)
        program = base.compiler.compile(list(base.experiment.spec.inputs), changes=changes, outputs=False)
    except StudyError as error:
        raise StudyError(error.problem, f"plan.budget.options.{name}.u") from None
    for key, code, message in program.scope.context.warnings:
        if (key, code, message) not in base.inputs.scope.context.warnings:
            base.warn(code, f"plan.budget.options.{name}: {message}")
    return Option(name, section, "instrument", [0, 1], [0.0, section.cost])


def _averaging(base: Baseline, name: str, section: OptionSection) -> Option:
    """Counts are further readings, beyond those that the study has: one, or its Type A readings."""
    for source in section.average:
        if _is_common(base, source):
            raise StudyError(f"{source} is the same in every reading, so averaging does not lower it.")
        for other in _simultaneous(base, source):
            if other not in section.average:
                raise StudyError(f"{source} and {other} are read together, so name both in average.")
    made = {source: _readings_made(base, source) for source in section.average}
    present = min(made.values())
    most = section.up_to or (_DEFAULT_UP_TO if present == 1 else present + _DEFAULT_UP_TO)
    if most < present:
        raise StudyError(f"up_to is {most}, but it counts the {present} readings that the study has already.")
    counts = range(most)
    return Option(name, section, "average", counts, [section.cost * count for count in counts], made)


def _is_type_a(base: Baseline, source: str) -> bool:
    return error_section(base.experiment.spec, base.inputs, source).readings is not None


def _readings_made(base: Baseline, source: str) -> int:
    """The readings in the mean that a source is the error of; in its smallest group, where it has several."""
    averages = base.inputs.sources[source].averages
    return 1 if averages is None else int(averages.min())


def _simultaneous(base: Baseline, source: str) -> list[str]:
    """The sources whose readings are taken with this one's, and so must be equally many."""
    spec = base.experiment.spec
    stated = {name for section in spec.correlations for name in section.between}
    for copula in base.inputs.copulas:
        together = [name for name in copula.names if _is_type_a(base, name) and name not in stated]
        if source in together:
            return together
    return []


def _designed_runs(designer: Designer, name: str, section: OptionSection, most: int) -> Option:
    """Counts are runs in each group. A factorial grows by whole replicates."""
    design = designer.section
    step = (design.levels or 2) ** len(designer.factors) if design.layout == "factorial" else 1
    counts = [0, *(count for count in range(step, most + 1, step) if count >= designer.fewest)]
    if len(counts) == 1:
        raise StudyError(f"up_to is {most}, but the design needs {max(designer.fewest, step)} runs or more.")
    return Option(name, section, "runs", counts, [section.cost * count * len(designer.groups) for count in counts])


def _repeats(base: Baseline, name: str, section: OptionSection, most: int) -> Option:
    """Counts are repeats of all the runs that plan.where chooses."""
    runs = base.experiment.runs
    if runs is None:
        raise StudyError('this study has no table of runs to repeat. For single values, write average = ["x"].')
    chosen = int(runs.matching(base.plan.where).sum())
    counts = range(most + 1)
    return Option(name, section, "repeats", counts, [section.cost * chosen * count for count in counts])


def _is_common(base: Baseline, source: str) -> bool:
    """Whether the study says that one draw of a source serves several readings."""
    section = error_section(base.experiment.spec, base.inputs, source)
    if section.readings is not None:  # its `per` forms the groups of the readings
        return False
    return base.inputs.sources[source].shared and (section.per is not None or getattr(section, "shared", False))
