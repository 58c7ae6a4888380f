"""What a budget can buy: its options, the levels of each, and what they change in the study."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from mcuq.base.messages import StudyError, located
from mcuq.methods.plan.baseline import Baseline
from mcuq.methods.plan.compiling import Changes
from mcuq.methods.plan.design import Designer
from mcuq.methods.plan.search import Box, Levels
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

    @property
    def sources(self) -> set[str]:
        """The sources that an instrument changes."""
        return {*self.section.u, *self.section.scale}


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
        """What a plan does to the sources. The mean of n readings has 1/√n of the uncertainty of one (GUM 4.2.3)."""
        u: dict[str, float | str] = {}
        scale: dict[str, float] = {}
        for option, level in zip(self.all, levels, strict=True):
            if level:
                u |= option.section.u
                averaged = dict.fromkeys(option.section.average, option.counts[level] ** -0.5)
                for name, factor in (option.section.scale | averaged).items():
                    scale[name] = scale.get(name, 1.0) * factor
        if self._adding is None and self.base.designer is None:
            # With no new runs in the plan, the question is what the same runs would give if they were made again.
            return Changes(u, scale)
        per_run = frozenset(name for name, source in self.base.inputs.sources.items() if not source.shared)
        return Changes(u, scale, new_only=per_run)

    def purchases(self, levels: Levels) -> tuple[Purchase, ...]:
        """What a plan buys."""
        purchases = []
        for option, level in zip(self.all, levels, strict=True):
            if level:
                count = option.counts[level]
                cost = option.costs[level]
                section = option.section
                purchases.append(Purchase(option.name, option.kind, count, cost, section.assumed, section.description))
        return tuple(purchases)


def _option(base: Baseline, name: str, section: OptionSection) -> Option:
    is_instrument = bool(section.u or section.scale)
    if [is_instrument, bool(section.average), section.runs].count(True) != 1:
        raise StudyError("say what this buys, by one of: u or scale (an instrument), average, runs = true.")
    base.check_sources([*section.u, *section.scale, *section.average])
    if is_instrument:
        return _instrument(base, name, section)
    most = section.up_to or _DEFAULT_UP_TO
    if section.average:
        return _averaging(base, name, section, most)
    if base.designer is not None:
        return _designed_runs(base.designer, name, section, most)
    return _repeats(base, name, section, most)


def _instrument(base: Baseline, name: str, section: OptionSection) -> Option:
    """An instrument is bought or not. Compiling the inputs with it checks the amounts that it states."""
    if section.up_to is not None:
        raise StudyError("up_to goes with average or runs. An instrument is bought once.")
    try:
        changes = Changes(section.u, section.scale)
        base.compiler.compile(list(base.experiment.spec.inputs), changes=changes, outputs=False)
    except StudyError as error:
        raise StudyError(error.problem, f"plan.budget.options.{name}.u") from None
    return Option(name, section, "instrument", [0, 1], [0.0, section.cost])


def _averaging(base: Baseline, name: str, section: OptionSection, most: int) -> Option:
    """The first reading is free, and each further one has the option's cost."""
    for source in section.average:
        if _is_common(base, source):
            raise StudyError(f"{source} is the same in every reading, so averaging does not lower it.")
    return Option(name, section, "average", range(1, most + 1), [section.cost * further for further in range(most)])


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
    program = base.inputs
    key = next(use.key for entry in program.inputs.values() for use in entry.errors if use.source == source)
    # The key is such as "inputs.T" or "instruments.probe.errors.drift".
    table, owner, *error_path = key.split(".", 3)
    section = getattr(base.experiment.spec, table)[owner]
    if error_path:
        section = section.errors[error_path[1]]
    return program.sources[source].shared and (section.per is not None or getattr(section, "shared", False))
