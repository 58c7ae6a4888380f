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


@dataclass(frozen=True)
class Notice:
    """A warning with a stable code, and the outputs that it concerns."""

    code: str
    message: str
    outputs: tuple[str, ...] = ()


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
