"""How a study was understood: what `mcuq check` shows."""

from dataclasses import dataclass

from mcuq.base.messages import Notice
from mcuq.results.document import Document
from mcuq.results.records import FitRecord, InputRecord, Interval
from mcuq.results.windows import WindowRecord


@dataclass(frozen=True)
class TableRecord:
    name: str
    file: str
    rows: int
    keys: tuple[str, ...]
    columns: tuple[str, ...]
    understood: str


@dataclass(frozen=True)
class QuantityRecord:
    """An equation or an output. `value` is the lowest and highest nominal value over its rows."""

    name: str
    unit: str
    keys: tuple[str, ...]
    rows: int
    value: Interval
    temperature: str


@dataclass(frozen=True)
class Understanding(Document):
    """A study that is valid, as mcuq reads it."""

    title: str
    tables: tuple[TableRecord, ...]
    inputs: tuple[InputRecord, ...]
    correlations: tuple[tuple[str, str, float], ...]
    equations: tuple[QuantityRecord, ...]
    fits: tuple[FitRecord, ...]
    outputs: tuple[QuantityRecord, ...]
    variants: tuple[str, ...]
    warnings: tuple[Notice, ...]
    windows: tuple[WindowRecord, ...] = ()

    def _repr_html_(self) -> str:
        from mcuq.report.notebook import understanding_html

        return understanding_html(self)
