"""The result of a comparison. Each part is frozen, and its fields are those of the JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from mcuq.base.messages import Notice
from mcuq.results.document import Document, find_row
from mcuq.results.records import NOT_IN_JSON, Failure, Interval, Key, Provenance, labelled

if TYPE_CHECKING:
    import pandas as pd

TITLES = {
    "stepwise_rss": "stepwise RSS",
    "linear": "linear",
    "second_order": "second order",
    "monte_carlo": "Monte Carlo",
    "sobol": "Sobol sampling",
    "lhs": "Latin hypercube",
    "chaos": "polynomial chaos",
}
METHODS = tuple(TITLES)
SAMPLERS = {"monte_carlo": "random", "sobol": "sobol", "lhs": "lhs"}


@dataclass(frozen=True)
class Loss:
    """What stepwise RSS gets wrong in one result by dropping a covariance at one step.

    `factor` is how much u grows when RSS starts at this step, and not after it; None where u grows from zero. Over all
    steps, the factors multiply to stepwise u / linear u, and the variances sum to stepwise u² - linear u².
    """

    step: str
    factor: float | None
    variance: float


@dataclass(frozen=True)
class LossyStep:
    """A step whose arguments are correlated. `factor` is u without their covariance over u with it, at worst."""

    step: str
    between: tuple[str, ...]  # one name means between its rows
    sources: tuple[str, ...]
    factor: float | None  # None where the covariance cancels all of the uncertainty
    message: str


@dataclass(frozen=True)
class SobolIndex:
    """Sources that are not independent of each other have one index together."""

    sources: tuple[str, ...]
    first: float
    total: float


@dataclass(frozen=True)
class Surrogate:
    """A chaos expansion. `leave_one_out` is its mean square error of prediction over the result's variance."""

    dimension: int
    variables: str  # "errors", or their "ranks"
    order: int
    terms: int
    leave_one_out: float
    indices: tuple[SobolIndex, ...] = ()


@dataclass(frozen=True)
class Distance:
    """From the reference. A verdict is "agrees", "differs", or "undecided" where sampling error could explain it."""

    u: float | None  # u over the reference's u, less 1
    interval: float | None  # the larger distance between like ends
    u_verdict: str
    verdict: str  # of the interval, as in JCGM 101, clause 8
    t_factor: float = 1.0  # by which t draws alone make the reference's u the larger; `u_verdict` allows for it


@dataclass(frozen=True)
class Stage:
    """A method's u after so many evaluations, with its sampling error if it has one."""

    evaluations: int
    u: float | None
    u_error: float | None = None


@dataclass(frozen=True)
class Figures:
    """One result by one method. `reason` says why figures are missing, and `note` what those given rest on."""

    estimate: float | None = None
    u: float | None = None
    interval: Interval | None = None
    reason: str = ""
    note: str = ""
    evaluations: int = 0
    failed: int = 0
    u_error: float | None = None  # the standard deviation between seeds, from independent replicates
    interval_error: Interval | None = None
    distance: Distance | None = None
    bias: float | None = None  # second order: the mean less the estimate
    losses: tuple[Loss, ...] = ()  # stepwise RSS, the largest first
    surrogate: Surrogate | None = None  # chaos
    convergence: tuple[Stage, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class Cost:
    """What one method took for the whole study."""

    evaluations: int
    seconds: float = field(compare=False)
    replicates: int | None = None
    failures: tuple[Failure, ...] = ()


@dataclass(frozen=True)
class ComparedRow:
    """One output at one key. `tolerance` is half a unit in the last digit of u that must be right."""

    output: str
    key: Key
    unit: str
    value: float | None
    methods: Mapping[str, Figures]
    tolerance: float | None = None
    recommended: str | None = None

    @property
    def label(self) -> str:
        return labelled(self.output, self.key)

    def _repr_html_(self) -> str:
        from mcuq.report.notebook import compared_row_html

        return compared_row_html(self)


@dataclass(frozen=True)
class Recommendation:
    method: str | None
    reason: str


@dataclass(frozen=True, repr=False)
class Comparison(Document):
    """Everything that a comparison found. `costs` has the methods that were asked for."""

    title: str
    description: str
    seed: int
    coverage: float
    digits: int
    reference: str | None
    recommendation: Recommendation
    findings: tuple[str, ...]
    results: tuple[ComparedRow, ...]
    costs: Mapping[str, Cost]
    lossy_steps: tuple[LossyStep, ...]
    warnings: tuple[Notice, ...]
    headline: int
    provenance: Provenance
    variant: str | None = None
    input_files: tuple[Path, ...] = field(default=(), compare=False, metadata=NOT_IN_JSON)

    def get(self, output: str, /, **key: str | float) -> ComparedRow:
        """The one result of this output that has these labels."""
        return find_row(self.results, output, key)

    def to_frame(self) -> "pd.DataFrame":
        """One line for each result and method."""
        import pandas as pd

        from mcuq.report.comparison import flat_rows

        return pd.DataFrame(flat_rows(self))

    def save(self, folder: str | Path) -> list[Path]:
        """Write what `--out` writes, and return the files."""
        from mcuq.report.comparison_page import save_comparison

        return save_comparison(self, Path(folder))

    def __repr__(self) -> str:
        return f"<Comparison {self.title!r}: {len(self.results)} results, {len(self.costs)} methods, seed {self.seed}>"

    def __str__(self) -> str:
        from mcuq.report.comparison import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from mcuq.report.notebook import comparison_html

        return comparison_html(self)
