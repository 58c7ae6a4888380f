"""What each method hands to the comparison."""

from dataclasses import dataclass

from mcuq.base.messages import Notice
from mcuq.results.comparison import Figures, LossyStep
from mcuq.results.records import Failure, Row


@dataclass(frozen=True)
class Outcome:
    """What a method hands to the comparison: figures for each result in turn."""

    figures: list[Figures]
    notices: tuple[Notice, ...] = ()
    failures: tuple[Failure, ...] = ()
    steps: tuple[LossyStep, ...] = ()
    replicates: int | None = None
    rows: tuple[Row, ...] = ()  # of a sampler, as `run` gives them
