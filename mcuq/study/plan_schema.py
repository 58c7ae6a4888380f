"""The `[plan]` sections of a study file."""

from typing import Annotated, Literal

from pydantic import Field

from mcuq.base.section import Section

Label = str | int | float
Value = float | str  # a number in the quantity's unit, or text with a unit
Range = Annotated[list[Value], Field(min_length=2, max_length=2)]
MAX_RUNS = 2000
MAX_CAMPAIGNS = 10**6


class SweepSection(Section):
    """The uncertainty over an operating range."""

    range: dict[str, Range] = Field(
        min_length=1, description="Lowest and highest value of each input; several inputs give a grid"
    )
    outputs: list[str] = Field([], description="What to follow; default: the outputs that rest on these inputs")
    points: int | None = Field(None, ge=2, le=1000, description="Values of each input; default: 21, or fewer on a grid")
    spacing: Literal["linear", "log"] = Field("linear", description="Even steps, or even ratios")
    without: list[str] = Field([], description="Sources to leave out")
    tolerance: float = Field(
        0.05,
        gt=0,
        lt=1,
        description="Largest gap to Monte Carlo, in half-widths, at which the linear interval is valid",
    )


class DesignSection(Section):
    """Where to measure."""

    fit: str | None = Field(None, description="The fit to design for; only a fixed layout can do without")
    range: Range | dict[str, Range] = Field(description="[lowest, highest] of x, or a table of them by the name of x")
    points: int | None = Field(
        None, ge=1, le=MAX_RUNS, description="New runs for each group; default: as many as the data or layout have"
    )
    criterion: str = Field("D", description='"D" (the parameters), "I" (the curve over the range) or an output')
    min_d_efficiency: float | None = Field(
        None,
        ge=0,
        le=0.99,
        description="With an output for criterion: the D-efficiency to keep; default: 0.5 if the runs would bunch",
    )
    layout: Literal["optimal", "factorial", "latin_hypercube", "sobol"] = Field(
        "optimal", description="Search for the best points, or take a fixed layout"
    )
    levels: int | None = Field(None, ge=2, le=1001, description="Evenly spaced settings that each x can take")
    keep: bool = Field(False, description="Add the new runs to those already made")
    lack_of_fit: int = Field(0, ge=0, le=100, description="Distinct points beyond those that the parameters need")
    expected: str | None = Field(
        None, description="The curve to assume: a formula in x, on the numbers that x and y have in their units"
    )
    scatter: Value | None = Field(
        None, description='Standard deviation to assume about the curve beyond the stated errors: 0.2, "0.2 K" or "3 %"'
    )


class OptionSection(Section):
    """Something that money can buy. Give one of u, scale, average and runs."""

    cost: float = Field(ge=0, description="Its price; with average, of each further reading; with runs, of each run")
    u: dict[str, Value] = Field({}, description="The new standard uncertainty of each source")
    dof: float | None = Field(None, ge=1, description="Degrees of freedom of the new u; default: infinite")
    scale: dict[str, Annotated[float, Field(gt=0)]] = Field({}, description="A factor on each source's uncertainty")
    average: list[str] = Field([], description="Sources that fall as 1/sqrt(n) when n readings are averaged")
    runs: bool = Field(False, description="New runs: as [plan.design] lays them out, or else repeats of those made")
    up_to: int | None = Field(
        None,
        ge=1,
        le=MAX_RUNS,
        description="Most readings in all, runs of a group or repeats; default: 100, or 100 beyond Type A readings",
    )
    assumed: bool = Field(False, description="The cost is assumed, not quoted")
    description: str = Field("", description="Free text for the report")


class BudgetSection(Section):
    """The cheapest way to a wanted uncertainty, or the best for a given cost."""

    target: dict[str, Value] = Field(
        {}, description='The wanted half-width of the interval, by output: 0.5, "0.5 W" or "2 %" of the value'
    )
    max_cost: float | None = Field(None, ge=0, description="The most to spend")
    currency: str = Field("", description="The unit of the costs, for the report")
    options: dict[str, OptionSection] = Field(min_length=1, description="What can be bought")


class DecisionSection(Section):
    """A question that the results are to settle."""

    output: str = Field(description="An output, or an expression such as \"at(y, config='b')\"")
    above: Value | None = Field(None, description="A limit or another result that it should exceed")
    below: Value | None = Field(None, description="A limit or another result that it should stay under")
    best: Literal["highest", "lowest"] | None = Field(None, description="Which of the output's rows wins")
    resolve: Value | None = Field(None, description="The difference that a test should detect")
    power: float = Field(0.8, ge=0.5, le=0.9999, description="The probability of detecting it")


class PlanSection(Section):
    """Questions for `mcuq plan`."""

    outputs: list[str] = Field([], description="The results to plan for; default: the study's outputs")
    data: str | None = Field(None, description="The table of runs, where the study has several")
    where: dict[str, Label | list[Label]] = Field({}, description="The groups that get new runs; default: all")
    typical: dict[str, Value] = Field({}, description="Before there are data: a typical reading of each input")
    repeatable: list[str] = Field([], description="Further sources that a repeat of the experiment draws afresh")
    campaigns: int = Field(500, ge=0, le=MAX_CAMPAIGNS, description="Campaigns to simulate for each plan; 0 for none")
    sweeps: dict[str, SweepSection] = Field({}, description="The uncertainty over an operating range")
    design: DesignSection | None = Field(None, description="Where to measure")
    budget: BudgetSection | None = Field(None, description="What to buy")
    decisions: dict[str, DecisionSection] = Field({}, description="Questions that the results are to settle")
