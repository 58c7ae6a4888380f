"""A plan and its parts. Each is frozen, and its fields are those of the JSON. Half-widths are at its coverage."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mcuq.base.messages import Notice
from mcuq.results.document import Document
from mcuq.results.records import NOT_IN_JSON, Interval, Key, Provenance, labelled

Cell = str | int | float | None
_WORSE = 1.01  # the growth of a half-width that is worth telling of
_EXACT = 1e-9  # a half-width within this fraction of its value is rounding error, and its growth means nothing


@dataclass(frozen=True)
class Named:
    """One result: an output or an expression, at one key."""

    output: str
    key: Key
    unit: str

    @property
    def label(self) -> str:
        return labelled(self.output, self.key)


@dataclass(frozen=True)
class SweepPoint:
    """One result at one operating point. `gap` is from Monte Carlo's interval, in its half-widths."""

    at: Mapping[str, float]
    value: float | None
    u: float | None
    half_width: float | None
    relative_half_width: float | None
    monte_carlo_interval: Interval | None
    gap: float | None
    linear_valid: bool
    magnification: Mapping[str, float | None]  # by input: the relative change of the result over that of the input
    shares: Mapping[str, float | None]  # of the variance, by source


@dataclass(frozen=True)
class SweepResult(Named):
    """One result over a sweep. On a grid, the last input changes fastest."""

    points: tuple[SweepPoint, ...]


@dataclass(frozen=True)
class Sweep:
    name: str
    units: Mapping[str, str]  # of the inputs that are swept
    spacing: str
    without: tuple[str, ...]
    tolerance: float
    trials: int
    results: tuple[SweepResult, ...]


@dataclass(frozen=True)
class Gain:
    """The result's u with one source halved or removed. `kind` is "per_run", "scatter" or "shared"."""

    source: str
    kind: str
    share: float | None
    u_halved: float | None
    u_removed: float | None


@dataclass(frozen=True)
class WhatIf(Named):
    """The sources by what their removal gains, and the floor that the shared ones set."""

    value: float | None
    u: float | None
    half_width: float | None
    floor_u: float | None
    floor_half_width: float | None
    sources: tuple[Gain, ...]
    linear_valid: bool | None = None  # by a short Monte Carlo run; None where that cannot tell, or costs too much
    best_repeats: int | None = None  # times the present runs, where a finite number gives the narrowest interval
    least_half_width: float | None = None  # with those repeats


@dataclass(frozen=True)
class Confirmation:
    """What simulated campaigns show of one result. `verdict` is "confirmed", "too_narrow" or "too_wide"."""

    campaigns: int
    failed: int
    bias: float | None  # the mean of estimate - truth
    u: float | None  # the standard deviation of the estimates
    half_width: float | None  # about the truth, holding the coverage's share of the estimates
    reported_half_width: float | None  # the median of what each campaign's own analysis gives
    coverage_planned: float  # of estimate ± the predicted half-width
    coverage_reported: float  # of each campaign's own interval
    margin: float  # by which a coverage may miss through sampling alone
    within_target: float | None  # the share of campaigns whose own half-width meets the target
    verdict: str


@dataclass(frozen=True)
class Prediction(Named):
    """One result of a planned campaign, by the linear model and by simulation."""

    value: float | None
    u: float | None
    half_width: float | None
    present_half_width: float | None  # of the study as it stands
    target: float | None = None
    simulated: Confirmation | None = None


@dataclass(frozen=True)
class RunSheet:
    """The runs to make, in random order, after any that are kept. `edits` are what the study needs to read it."""

    headers: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    edits: tuple[str, ...]


@dataclass(frozen=True)
class Design:
    """The new runs of each group. A point is a number, or a list of them for several factors.

    An efficiency is per run, against the best that any design in the range does for the criterion.
    """

    fit: str | None
    layout: str
    criterion: str
    factors: tuple[str, ...]
    units: tuple[str, ...]
    range: tuple[Interval, ...]
    points: tuple[float, ...] | tuple[tuple[float, ...], ...]
    groups: tuple[Key, ...]
    kept: int  # runs already made that stay in the campaign
    efficiency: float | None
    present_efficiency: float | None
    lack_of_fit_dof: int | None
    pure_error_dof: int | None
    run_sheet: RunSheet
    results: tuple[Prediction, ...] = ()
    present_points: tuple[tuple[float, ...], ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)

    @property
    def worse_results(self) -> list[Prediction]:
        """Those that would be over 1 % less certain than they are now, the worst first."""
        growth = [
            (row, (row.half_width or 0) / row.present_half_width)
            for row in self.results
            if row.present_half_width and row.present_half_width > _EXACT * abs(row.value or 0)
        ]
        return [row for row, factor in sorted(growth, key=lambda pair: -pair[1]) if factor > _WORSE]


@dataclass(frozen=True)
class Purchase:
    """`count` is 1 for an instrument, or all the readings of a mean, the new runs of a group, or added repeats."""

    option: str
    kind: str  # "instrument", "average", "runs" or "repeats"
    count: int
    cost: float
    assumed: bool
    description: str


@dataclass(frozen=True)
class Choice:
    """A set of purchases. `ratio` is the largest half-width over its target."""

    purchases: tuple[Purchase, ...]
    cost: float
    ratio: float | None


@dataclass(frozen=True)
class Budget:
    """The cheapest plan that meets the targets, or else the nearest one and why it falls short."""

    met: bool | None  # None without targets
    message: str
    currency: str
    max_cost: float | None
    assumed: bool  # some cost is
    cost: float
    purchases: tuple[Purchase, ...]
    results: tuple[Prediction, ...]
    blocked_by: tuple[str, ...]  # sources
    alternatives: tuple[Choice, ...]  # the cheapest that meet the targets with other instruments
    design: Design | None
    run_sheet: RunSheet | None


@dataclass(frozen=True)
class Repeats:
    """What a two-sided test needs to find a difference. `count` is None where shared errors forbid it."""

    difference: float
    power: float
    present_power: float | None
    count: int | None  # times the present runs
    exact: float | None  # the count before rounding up, were every u known; None where repeats change nothing
    smallest: float | None  # the least difference that any number of repeats resolves


@dataclass(frozen=True)
class Chance(Named):
    """The answers to a decision for one result, by Monte Carlo unless the name says linear."""

    value: float | None
    probability: float | None
    probability_linear: float | None
    probability_best: float | None
    repeats: Repeats | None
    u: float | None = None  # by the linear method


@dataclass(frozen=True)
class Decision:
    name: str
    above: str | None
    below: str | None
    best: str | None
    trials: int
    failed: int
    results: tuple[Chance, ...]
    repeat_comprises: tuple[str, ...] = ()  # what is measured again, in words
    repeat_keeps: tuple[str, ...] = ()  # the sources that all repeats share


@dataclass(frozen=True, repr=False)
class Plan(Document):
    """Everything that `mcuq plan` found. Without `measured` data it rests on assumed readings."""

    title: str
    description: str
    seed: int
    coverage: float
    measured: bool
    what_if: tuple[WhatIf, ...]
    sweeps: tuple[Sweep, ...]
    design: Design | None
    budget: Budget | None
    decisions: tuple[Decision, ...]
    warnings: tuple[Notice, ...]
    provenance: Provenance
    variant: str | None = None
    assumptions: tuple[str, ...] = ()  # that the figures rest on, and that the data do not bear out
    input_files: tuple[Path, ...] = field(default=(), compare=False, metadata=NOT_IN_JSON)

    def save(self, folder: str | Path) -> list[Path]:
        """Write what `--out` writes, and return the files."""
        from mcuq.report.plan_page import save_plan

        return save_plan(self, Path(folder))

    def __repr__(self) -> str:
        return f"<Plan {self.title!r}: seed {self.seed}>"

    def __str__(self) -> str:
        from mcuq.report.plan import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from mcuq.report.notebook import plan_html

        return plan_html(self)
