"""Keeping the rows of a long log out of the results. Each result has a budget, an origin and a line in the report."""

from collections.abc import Sequence

from mcuq.base.messages import StudyError, listing
from mcuq.compiler.program import Output
from mcuq.expressions.scope import Scope
from mcuq.study.schema import StudyFile

_MOST_BY_DEFAULT = 50_000  # rows of a quantity that nobody asked for; so many results take over a gigabyte
MOST_ROWS = 200_000  # of any output


def listed(scope: Scope, study: StudyFile, names: Sequence[str]) -> list[str]:
    """The outputs to report. A study that names none leaves out its long quantities, if it has any others."""
    long = [name for name in names if name in scope.quantities and len(scope.quantities[name].index) > _MOST_BY_DEFAULT]
    if study.outputs or len(long) in (0, len(names)):
        return list(names)
    scope.context.warn(
        "not_listed",
        f"the results leave out what has over {_MOST_BY_DEFAULT:,} rows: {listing(long)}. Choose them with [outputs].",
    )
    return [name for name in names if name not in long]


def check_length(output: Output) -> None:
    if len(output.index) > MOST_ROWS:
        raise StudyError(
            f"{output.name} has {len(output.index):,} rows, and an output may have {MOST_ROWS:,}. "
            f"Report a mean, as in mean({output.name}, by='run'), or a window of its rows."
        )
