"""The result of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcuq.base.messages import Notice
from mcuq.results.correlated import correlated_values
from mcuq.results.document import Document, find_row
from mcuq.results.records import NOT_IN_JSON, Correlations, Failure, FitRecord, InputRecord, Provenance, Row
from mcuq.results.windows import WindowRecord

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Variant:
    """The linear results of a study under other choices."""

    name: str
    title: str
    description: str
    after: str | None
    results: tuple[Row, ...]
    warnings: tuple[Notice, ...]
    headline: int | None = None  # the result that it names to lead with, if it names one


@dataclass(frozen=True)
class WaterfallStep:
    """One result under one variant; the study itself has the name ""."""

    name: str
    title: str
    value: float | None
    half_width: float | None  # linear
    change: float | None  # of the half-width, since the step before


@dataclass(frozen=True)
class Waterfall:
    """A chain of variants for the result numbered `result`, ending with the study as it stands."""

    result: int
    steps: tuple[WaterfallStep, ...]


@dataclass(frozen=True, repr=False)
class Result(Document):
    """Everything that a run found. `headline` numbers the result to lead with."""

    title: str
    description: str
    seed: int
    trials: int
    adaptive: bool
    sampler: str
    coverage: float
    digits: int
    results: tuple[Row, ...]
    warnings: tuple[Notice, ...]
    headline: int
    outputs: Mapping[str, str]  # descriptions, by name
    inputs: tuple[InputRecord, ...]
    fits: tuple[FitRecord, ...]
    correlations: Correlations
    failures: tuple[Failure, ...]
    provenance: Provenance
    variant: str | None = None
    findings: tuple[str, ...] = ()
    variants: tuple[Variant, ...] = ()
    waterfalls: tuple[Waterfall, ...] = ()
    input_files: tuple[Path, ...] = field(default=(), compare=False, metadata=NOT_IN_JSON)
    windows: tuple[WindowRecord, ...] = ()

    def get(self, output: str, /, **key: str | float) -> Row:
        """The one result of this output that has these labels."""
        return find_row(self.results, output, key)

    def to_frame(self) -> "pd.DataFrame":
        """One line a result."""
        import pandas as pd

        from mcuq.report.flat import flat_rows

        return pd.DataFrame(flat_rows(self.results))

    def to_uncertainties(self, *outputs: str) -> dict[str, Any]:
        """The figures to quote as correlated values of the package `uncertainties`, by output. Rows give an array."""
        return correlated_values(self.results, self.correlations, outputs)

    def save(self, folder: str | Path) -> list[Path]:
        """Write what `--out` writes, and return the files."""
        from mcuq.report.files import save_result

        return save_result(self, Path(folder))

    def __repr__(self) -> str:
        return f"<Result {self.title!r}: {len(self.results)} results, {self.trials} trials, seed {self.seed}>"

    def _repr_html_(self) -> str:
        from mcuq.report.notebook import result_html

        return result_html(self)

    def __str__(self) -> str:
        from mcuq.report.terminal import as_text

        return as_text(self)
