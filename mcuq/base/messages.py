"""What mcuq tells its user: refusals of bad input, and coded warnings."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches


class StudyError(ValueError):
    """Bad input. Prints as `file: key: what is wrong and what would be right`."""

    def __init__(self, problem: str, key: str = "", file: str = "") -> None:
        super().__init__(problem)
        self.problem = problem
        self.key = key
        self.file = file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.problem) if part)


# A note explains figures that can be quoted as they are. Any other code is a warning: a figure may be wrong.
_NOTE_CODES = frozenset(
    {
        "anticorrelation",
        "autocorrelation",
        "bias_corrected",
        "collinear_parameters",
        "costly_trials",
        "exact_property",
        "few_dof",
        "few_points",
        "input_on_formula",
        "no_saved_values",
        "not_listed",
        "noisy_median",
        "not_settled",
        "not_vectorised",
        "on_bound",
        "pooled_correlation",
        "typed_number",
        "unused",
        "workbook_uncertainty",
    }
)


@dataclass(frozen=True)
class Notice:
    """A warning with a stable code, and the outputs that it concerns.

    `severity` is "warning" or "note". Unless it is given, it follows from the code.
    """

    code: str
    message: str
    outputs: tuple[str, ...] = ()
    severity: str = ""

    def __post_init__(self) -> None:
        if not self.severity:
            object.__setattr__(self, "severity", "note" if self.code in _NOTE_CODES else "warning")


def of_severity(notices: Iterable[Notice], severity: str) -> list[Notice]:
    """The warnings alone, or the notes alone, in their order."""
    return [notice for notice in notices if notice.severity == severity]


@contextmanager
def located(key: str = "", file: str = "") -> Iterator[None]:
    """Give a StudyError raised inside the place that it does not name yet."""
    try:
        yield
    except StudyError as error:
        error.key = error.key or key
        error.file = error.file or file
        raise


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items joined by commas, cut short when there are many."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggest(name: object, choices: Iterable[object]) -> str:
    """A closing sentence, with its leading space, that offers the nearest choice or lists them."""
    known = {str(choice).casefold(): str(choice) for choice in choices}
    if close := get_close_matches(str(name).casefold(), known, n=1):
        return f' Did you mean "{known[close[0]]}"?'
    return f" The choices are {listing(known.values(), 12)}." if known else ""
