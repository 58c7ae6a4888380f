"""Keeping the rows of a long log out of the results. Each result has a budget, an origin and a line in the report."""

from collections.abc import Sequence

from mcuq.base.messages import listing
from mcuq.expressions.scope import Scope
from mcuq.study.schema import StudyFile

_MOST_BY_DEFAULT = 50_000  # rows of a quantity that nobody asked for; so many results take over a gigabyte


def listed(scope: Scope, study: StudyFile, names: Sequence[str]) -> list[str]:
    """The outputs to report. A study that names none leaves out the long quantities that lead to its other results.

    That holds only for a study with a window or a `type_a`, since one of mcuq 0.1 must keep all its results.
    """
    reduces_logs = scope.context.windows.known or scope.context.averaged
    long = [name for name in names if name in scope.quantities and len(scope.quantities[name].index) > _MOST_BY_DEFAULT]
    if study.outputs or not reduces_logs or len(long) in (0, len(names)):
        return list(names)
    scope.context.warn(
        "not_listed",
        f"the results leave out what has over {_MOST_BY_DEFAULT:,} rows: {listing(long)}. Choose them with [outputs].",
    )
    return [name for name in names if name not in long]
