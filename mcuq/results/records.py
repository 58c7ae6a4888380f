"""The parts of a result. Each is frozen, and its fields are those of the JSON; None is a figure that does not exist."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

Interval = tuple[float, float]
Key = Mapping[str, str | int | float]
NOT_IN_JSON = {"json": False}  # metadata of a field that only the figures need


def number(value: Any) -> float | None:
    """A float, or None where it is not finite."""
    return float(value) if value is not None and math.isfinite(value) else None


def interval(low: Any, high: Any) -> Interval | None:
    """A pair of floats, or None where an end is not finite."""
    return (float(low), float(high)) if math.isfinite(low) and math.isfinite(high) else None


def to_json(value: Any) -> Any:
    """Records as the dicts, lists and finite numbers of strict JSON."""
    if isinstance(value, float):
        return number(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple | list):
        return [to_json(item) for item in value]
    if is_dataclass(value):
        return {f.name: to_json(getattr(value, f.name)) for f in fields(value) if f.metadata.get("json", True)}
    if isinstance(value, Mapping):
        return {str(key): to_json(item) for key, item in value.items()}
    return to_json(value.tolist())  # a NumPy array or scalar


@dataclass(frozen=True)
class BudgetLine:
    """One source in a linear budget. `u` exists where it has one size, and `sensitivity` where one draw acts."""

    source: str
    contribution: float | None  # in the output's unit, as if the source were alone
    share: float | None  # of the variance, covariances included: they sum to 1, and may be negative
    u: float | None
    unit: str
    sensitivity: float | None  # output's unit per source's unit
    dof: float | None


@dataclass(frozen=True)
class Linear:
    """First-order propagation (JCGM 100). A dof of None is infinite."""

    u: float | None
    dof: float | None
    k: float | None
    interval: Interval | None
    budget: tuple[BudgetLine, ...] = ()


@dataclass(frozen=True)
class SamplingError:
    """Standard deviations that the Monte Carlo figures would show between seeds."""

    mean: float | None
    u: float | None
    interval: Interval | None
    shortest: Interval | None


@dataclass(frozen=True)
class Progress:
    """The Monte Carlo figures after some of the trials."""

    trials: int
    mean: float
    u: float
    interval: Interval


@dataclass(frozen=True)
class MonteCarlo:
    """Propagation of distributions (JCGM 101), over the trials that did not fail."""

    mean: float | None
    u: float | None
    interval: Interval | None
    shortest: Interval | None
    trials: int
    failed: int
    median: float | None
    sampling_error: SamplingError
    settled: bool  # stable to the digits asked for (7.9)
    heavy_tail: bool
    # For figures: values at the probabilities (i + 1/2) / n, and the way there.
    quantiles: tuple[float, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)
    history: tuple[Progress, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)


@dataclass(frozen=True)
class Verdict:
    """Whether the linear interval can be trusted (JCGM 101, clause 8)."""

    gap: float | None  # the larger distance between like ends of the two intervals
    tolerance: float | None
    relative_gap: float | None  # as a fraction of the Monte Carlo half-width
    borderline: bool  # another seed could decide otherwise
    # "", "skew", "curvature", "shape", "dof", "flat", "undefined", "heavy_tail", "failed_trials" or "angle_cut"
    cause: str
    reason: str
    linear_coverage: float | None = None  # the share inside the linear interval, of the trials that did not fail


@dataclass(frozen=True)
class Recommended:
    """The figures to quote.

    Monte Carlo's are the mean, the standard deviation and the symmetric interval of the trials. The median stands in
    for a mean that lies outside the interval, and for that of a result without a variance, whose `u` is None.
    """

    method: str  # "linear" or "monte_carlo"
    value: float
    u: float | None
    interval: Interval
    reason: str


@dataclass(frozen=True)
class SourceShare:
    """How much of a result's uncertainty one source gives, with 95 % confidence intervals where it is sampled."""

    source: str
    share: float | None
    first: float | None
    total: float | None
    share_interval: Interval | None = None
    first_interval: Interval | None = None
    total_interval: Interval | None = None


@dataclass(frozen=True)
class RunShare:
    """The part of a result's linear variance that the errors of one run give."""

    key: Key
    share: float


@dataclass(frozen=True)
class OriginSummary:
    """How a result's shares were found, and their sums."""

    method: str
    measure: str  # "variance", "quantile" or "none"
    note: str
    samples: int
    by_input: Mapping[str, float]
    by_instrument: Mapping[str, float]
    by_kind: Mapping[str, float]  # "shared", "per_run" and "scatter"
    runs: tuple[RunShare, ...]


@dataclass(frozen=True)
class Stage:
    """One step on the way from the readings to a result."""

    name: str
    relative_u: float | None
    amplification: float | None  # relative_u over that of the step before
    cause: str  # a code, or "" where the step amplifies nothing
    reason: str


@dataclass(frozen=True)
class Row:
    """One output at one key."""

    output: str
    key: Key
    unit: str
    value: float | None
    linear: Linear
    monte_carlo: MonteCarlo | None = None
    linear_valid: bool | None = None
    verdict: Verdict | None = None
    origin: tuple[SourceShare, ...] = ()
    origin_summary: OriginSummary | None = None
    stages: tuple[Stage, ...] = ()
    recommended: Recommended | None = None  # None where neither method can be trusted

    @property
    def needs_monte_carlo(self) -> bool:
        """Whether Monte Carlo's figures are the ones to quote."""
        return self.recommended is not None and self.recommended.method == "monte_carlo"

    @property
    def label(self) -> str:
        return labelled(self.output, self.key)

    def _repr_html_(self) -> str:
        from mcuq.report.notebook import row_html

        return row_html(self)


def labelled(name: str, key: Key) -> str:
    """Such as `PII [45deg_4]` or `Nu [axial, re_nominal 1100]`."""
    parts = [label if isinstance(label, str) else f"{column} {label}" for column, label in key.items()]
    return f"{name} [{', '.join(parts)}]" if parts else name


@dataclass(frozen=True)
class Correlations:
    """Between the first results, in their order."""

    results: tuple[str, ...]
    linear: tuple[tuple[float, ...], ...]
    monte_carlo: tuple[tuple[float, ...], ...] | None = None


@dataclass(frozen=True)
class Failure:
    """Trials that first went wrong at one key of the study file, and the values that it met in one of them.

    Checkpoints store this class by its name, and its fields by their names and order. None of these may change.
    """

    step: str
    trials: int
    row: Key
    values: Mapping[str, float]  # in `units`
    units: Mapping[str, str]
    error: str  # what a model raised, if one did


@dataclass(frozen=True)
class ErrorRecord:
    """One error of an input. `u` is its lowest and highest standard uncertainty, in the input's unit."""

    source: str
    stated: str
    distribution: str
    u: Interval
    dof: float | None
    per: tuple[str, ...]
    draws: int
    shared: bool
    instrument: str
    assumed: bool


@dataclass(frozen=True)
class InputRecord:
    """An input as it was understood. `mean` and `u` are the lowest and highest over its rows."""

    name: str
    unit: str
    keys: tuple[str, ...]
    rows: int
    mean: Interval
    u: Interval
    read_from: str
    temperature: str  # "absolute" or "difference", and ", by its size" where nothing else says; or ""
    assumed: bool
    description: str
    errors: tuple[ErrorRecord, ...]


@dataclass(frozen=True)
class Parameter:
    """A fitted parameter with its linear standard uncertainty from all sources. A unit of None is SI."""

    name: str
    value: float | None
    u: float | None
    unit: str | None


@dataclass(frozen=True)
class ChiSquare:
    """Residuals against the per-point errors. `verdict` is "consistent", "too_large" or "too_small"."""

    value: float
    dof: int
    p_above: float
    p_below: float
    birge_ratio: float
    verdict: str


@dataclass(frozen=True)
class FitPlot:
    """A group's points and band, in the fit's `x_unit` and `y_unit`. Several x give the first, and no band."""

    labels: tuple[str, ...]
    x: tuple[float, ...]
    y: tuple[float, ...]
    u_x: tuple[float, ...]
    u_y: tuple[float, ...]
    fitted: tuple[float, ...]
    band_x: tuple[float, ...]
    band_y: tuple[float, ...]
    band_half_width: tuple[float, ...]  # linear, from all sources, at the study's coverage


@dataclass(frozen=True)
class FitGroup:
    """One group's fit. `residual_sd` is that of the fitted numbers: of ln y for a fit in logarithms."""

    key: Key
    points: int
    dof: int
    parameters: tuple[Parameter, ...]
    correlation: tuple[tuple[float, ...], ...]  # of the parameters, from the layout of the points alone
    residual_sd: float | None
    chi_square: ChiSquare | None
    plot: FitPlot | None = field(default=None, repr=False, metadata=NOT_IN_JSON)


@dataclass(frozen=True)
class FitRecord:
    """A regression at the nominal inputs. `chi_square` is over all its groups."""

    name: str
    formula: str
    x: tuple[str, ...]
    y: str
    x_unit: str
    y_unit: str
    logarithmic: bool
    weights: str
    scatter: str
    pool: bool
    band: str
    description: str
    chi_square: ChiSquare | None
    groups: tuple[FitGroup, ...]


@dataclass(frozen=True)
class Provenance:
    """What a result was made from."""

    versions: Mapping[str, str]
    files: Mapping[str, str]  # SHA-256, by path relative to the study
    models: Mapping[str, str]  # citations, by name
    evaluator: str = "numpy"  # the back end: "compiled" if any trials ran as machine code
