"""The schema of a study file, format 1."""

from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr, field_validator

from mcuq.base.section import Section
from mcuq.registry.own import OwnFunction
from mcuq.study.plan_schema import PlanSection
from mcuq.tables import DataSection

FORMAT = 1
MAX_TRIALS = 10**11
Label = str | int | float
Temperature = Literal["absolute", "difference"]

VALUE_KEYS = ("value", "column", "columns", "readings")  # each gives an input its value


class ColumnAmount(Section):
    """The size of an error, read per row."""

    column: str = Field(description="The column that holds it")
    data: str | None = Field(None, description="Its table; default: the input's")


class RepeatsAmount(Section):
    """The size of an error as the standard deviation of repeat readings, pooled over settings."""

    repeats: str | list[str] = Field(description="The column of repeat readings, or one column per setting")
    data: str | None = Field(None, description="Its table")
    by: list[str] = Field([], description="Columns that tell the settings apart")


class ExpressionAmount(Section):
    """The size of an error, or its degrees of freedom, worked out at the nominal values."""

    expression: str = Field(description='In inputs, equations and columns, such as "s / sqrt(n)"')
    data: str | None = Field(None, description="The table of its columns; default: the input's")


class CellsAmount(Section):
    """The size of an error, as the workbook has it."""

    cells: str = Field(description="One cell, or a range of the shape of the input's own")


class ReadingsColumn(Section):
    """Type A readings in a table."""

    column: str = Field(description="The column that holds them")
    data: str | None = Field(None, description="Its table")


class CovarianceColumns(Section):
    """A covariance matrix in a table."""

    columns: list[str] = Field(min_length=1, description="Its columns, one for each reading in the order written")
    data: str | None = Field(None, description="Its table")


Amount = float | str | list[float | str] | ColumnAmount | RepeatsAmount | ExpressionAmount | CellsAmount


class ErrorSection(Section):
    """One error, added to a value."""

    u: Amount | None = Field(None, description='Standard uncertainty: 0.1, "2 %", "+0.2/-0.1 mm", a list, or a column')
    U: Amount | None = Field(None, description="Expanded uncertainty; needs k or confidence")
    k: float | None = Field(None, gt=0, description="Coverage factor of U")
    confidence: float | str | None = Field(None, description='Coverage probability of U: 0.95 or "95 %"')
    half_width: Amount | None = Field(None, description='Half-width of a bounded error: 0.1, "0.5 % + 2 digits"')
    limits: Annotated[list[float | str], Field(min_length=2, max_length=2)] | None = Field(
        None, description="Lower and upper limit"
    )
    resolution: Amount | None = Field(None, description="Step of a display: rectangular, of half this half-width")
    readings: list[float] | str | ReadingsColumn | None = Field(None, description="Type A readings, or their column")
    simultaneous: str | bool | None = Field(None, description="Readings with one label here were taken together")
    independent: bool | None = Field(None, description="true: the readings are not tested for autocorrelation")
    dist: str | None = Field(None, description="Shape of the distribution, or the name of one in scipy.stats")
    parameters: dict[str, float] = Field({}, description="Named parameters of dist")
    dof: float | ColumnAmount | ExpressionAmount | None = Field(None, description="Degrees of freedom")
    per: list[str] | None = Field(None, description="One draw for each combination of these keys; [] for one in all")
    unit: str | None = Field(None, description="Unit of the numbers in this section")
    digit: float | str | None = Field(None, description='Value of the last digit, for "2 digits"')
    full_scale: float | str | None = Field(None, description='Span of the range, for "0.5 % FS"')
    assumed: bool = Field(False, description="The figures are assumed, not stated or measured")
    description: str = Field("", description="Free text for the report")


class InputSection(ErrorSection):
    """A measured or given quantity, with its errors."""

    value: float | str | list[float] | dict[str, float] | None = Field(None, description="The value, or one a label")
    column: str | None = Field(None, description="The column that holds a value for each row")
    columns: list[str] | None = Field(None, min_length=1, description="Columns to gather along a new key")
    cells: str | None = Field(None, description='The cells of the workbook that it stands on, such as "Runs!B2:B9"')
    typed: float | None = Field(None, description="A number typed in the formulas of those cells, as one quantity")
    typed_at: int | None = Field(None, ge=1, description="Which typed number of each formula, as a reading of its own")
    along: str | None = Field(None, description="The new key of columns, or of a list of values")
    labels: list[Label] | None = Field(None, description="Labels along that key; default 1, 2, 3 ...")
    data: str | None = Field(None, description="The table of the column, where there are several")
    keys: list[str] | None = Field(None, description="Coarser keys, within which the column is constant")
    temperature: Temperature | None = Field(None, description="How to take a temperature whose unit does not say")
    counts: bool = Field(False, description="The values are numbers of random events, which are Poisson")
    covariance: list[list[float]] | CovarianceColumns | None = Field(
        None, description="Covariance matrix of the readings, in the square of their unit"
    )
    instrument: str | list[str] | None = Field(None, description="The instruments whose errors this input shares")
    errors: dict[str, ErrorSection] = Field({}, description="Named errors")


class InstrumentError(ErrorSection):
    """One error of an instrument."""

    shared: bool = Field(True, description="false: each input draws this error for itself, as for noise")


class InstrumentSection(InstrumentError):
    """Errors that several inputs share."""

    errors: dict[str, InstrumentError] = Field({}, description="Named errors")


class CorrelationSection(Section):
    """The correlation coefficient of two sources."""

    between: list[str] = Field(min_length=2, description="Source names; with more than two, r holds for every pair")
    r: float = Field(ge=-1, le=1, description="Pearson correlation coefficient")


class EquationSection(Section):
    """An explicit equation with a description, or an implicit one."""

    expression: str | None = Field(None, description="The explicit form")
    solve: str | None = Field(None, description='The implicit form: "left = right", or an expression that is zero')
    start: float | str | None = Field(None, description="First guess: a number in unit, or an expression")
    bracket: Annotated[list[float | str], Field(min_length=2, max_length=2)] | None = Field(
        None, description="Two values that enclose the root"
    )
    unit: str | None = Field(None, description="Unit of the result")
    description: str = Field("", description="Free text for the report")


Bound = Annotated[float, Field(allow_inf_nan=True)] | str


class FitSection(Section):
    """A regression, refitted in every trial."""

    model: str | None = Field(None, description='"line", "polynomial", "power_law" or a registered regression')
    degree: int | None = Field(None, ge=0, le=20, description="Degree of the polynomial")
    formula: str | None = Field(None, description="Any formula in x and the parameters of start")
    start: dict[str, float | str] = Field({}, description="First guess of each parameter of the formula")
    bounds: dict[str, Annotated[list[Bound], Field(min_length=2, max_length=2)]] = Field(
        {}, description="Lowest and highest value of some parameters of the formula, such as c = [0, inf]"
    )
    x: str | list[str] | dict[str, str] = Field(description="Expression of x, or several")
    y: str = Field(description="Expression of y")
    by: list[str] = Field([], description="One fit for each combination of these keys")
    where: str | None = Field(None, description="A test that chooses the points, at their nominal values")
    weights: str | None = Field(None, description='"none", "uncertainty", "relative" or an expression')
    scatter: Literal["none", "residual", "excess"] | None = Field(None, description="How residuals enter")
    scatter_shape: Literal["auto", "errors", "constant", "relative"] = Field(
        "auto", description="How the excess scatter varies from point to point; default: the residuals decide"
    )
    estimator: Literal["generalised", "classic"] = Field(
        "generalised", description='"classic" weighs each point by its own errors at its readings'
    )
    pool: bool = Field(False, description="Estimate one scatter for all groups")
    space: Literal["linear", "log"] | None = Field(None, description="Least squares on y, or on its logarithm")
    x_unit: str | list[str] | None = Field(None, description="Fit the numbers that x has in this unit")
    y_unit: str | None = Field(None, description="Fit the numbers that y has in this unit")
    band: Literal["confidence", "prediction"] = Field("confidence", description="For the curve, or a new reading")
    new_weight: float | None = Field(None, gt=0, description="Weight of that new reading; default: as the data")
    average: Literal["interval", "band"] = Field("interval", description="The mean's interval, or the band's mean")
    description: str = Field("", description="Free text for the report")


class OutputSection(Section):
    """A quantity to report."""

    unit: str | None = Field(None, description="Unit to report it in")
    expression: str | None = Field(None, description="What to report; default: the output's name")
    cells: str | None = Field(None, description='The cells of the workbook to report, such as "Result!B2"')
    u_cells: str | None = Field(None, description="The workbook's own uncertainty of those, to be shown beside ours")
    temperature: Temperature | None = Field(None, description="How to take a temperature whose equation does not say")
    description: str = Field("", description="Free text for the report")


class WorkbookSection(Section):
    """A workbook whose formulas are the model."""

    file: str = Field(description="An xlsx or xlsm file")
    scatter: bool | list[str] = Field(
        False, description="The cells whose AVERAGE or line takes the scatter of its points in; true for all"
    )


class Settings(Section):
    """How to run. Flags override these."""

    trials: int | None = Field(None, ge=2, le=MAX_TRIALS, description="Number of trials; default: adaptive")
    max_trials: int | None = Field(None, ge=2, le=MAX_TRIALS, description="Cap of an adaptive run")
    seed: int | None = Field(None, ge=0, description="Default: a new one, which is reported")
    coverage: float = Field(0.95, ge=0.5, le=0.9999, description="Coverage probability of the intervals")
    digits: int = Field(2, ge=1, le=6, description="Significant digits of u that must be right")
    sampler: Literal["random", "sobol", "lhs"] = Field("random", description="How trials are drawn")
    student_t: bool = Field(True, description="false: draw errors with finite dof as normal")
    coverage_factor: Literal["effective", "truncated", "each"] = Field(
        "effective", description="t at the effective dof, at its whole part, or at each source's own dof before RSS"
    )
    headline: str | None = Field(None, description="The result to lead with, such as \"at(y, config='b')\"")

    @field_validator("trials", "max_trials", mode="before")
    @classmethod
    def _whole(cls, value: Any) -> Any:
        return int(value) if isinstance(value, float) and value.is_integer() else value


class StudyFile(Section):
    """A whole study."""

    format: Literal[1] = Field(1, description="Version of the study format")
    title: str = Field("", description="Heading of the report")
    description: str = Field("", description="Free text for the report")
    data: dict[str, DataSection] = Field({}, description="Tables of measurements")
    workbook: WorkbookSection | None = Field(None, description="A workbook whose formulas are the model")
    inputs: dict[str, InputSection] = Field({}, description="Measured and given quantities")
    instruments: dict[str, InstrumentSection] = Field({}, description="Errors that several inputs share")
    correlations: list[CorrelationSection] = Field([], description="Correlations between sources")
    equations: dict[str, str | EquationSection] = Field({}, description="Data reduction, in any order")
    fits: dict[str, FitSection] = Field({}, description="Regressions")
    outputs: dict[str, OutputSection] = Field({}, description="What to report; default: every equation")
    variants: dict[str, dict[str, Any]] = Field({}, description="Overrides of any part of the study")
    settings: Settings = Field(default_factory=lambda: Settings.model_validate({}), description="How to run")
    plan: PlanSection | None = Field(None, description="Questions for `mcuq plan`")
    _function: OwnFunction | None = PrivateAttr(None)

    @property
    def function(self) -> OwnFunction | None:
        """The model of a study that `from_function` made. No file can state one."""
        return self._function

    def with_function(self, function: OwnFunction) -> "StudyFile":
        study = self.model_copy()
        study._function = function
        return study
