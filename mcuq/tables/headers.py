"""Column names and the units written beside them."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from mcuq.base.messages import StudyError
from mcuq.tables.cells import fold
from mcuq.units.spelling import UnclearUnitError

DIMENSIONLESS = "1"
BRACKETS = str.maketrans("（）［］【】", "()[][]")  # as Chinese and Japanese keyboards type them
_DASHES = ("-", "–", "—")
_NO_UNIT = (*_DASHES, DIMENSIONLESS)
_LONGEST_UNIT = 40  # characters; longer text is not tried as a unit
# These are known to be units without being parsed.
_COMMON = frozenset(["%", "°C", "degC", "K", "s", "m", "mm", "kg", "g", "V", "A", "W", "Pa", "Hz", "m/s"])
_FUNCTIONS = frozenset(["u", "U", "s", "f", "ln", "log", "log10", "exp", "sqrt", "sin", "cos", "std", "sd", "mean"])
# Checkpoints of format 1 digest a header such as n(r/min) as a whole name, so these are left to loose_units.
_KEPT_IN_NAME = re.compile(r"(?i:t?r/min|U/min|r\.p\.m\.?|krpm|kcal_it)")


class Header(NamedTuple):
    """A column's name, its unit if it gives one, and the two as they were written."""

    name: str
    unit: str | None
    written: str


@lru_cache(maxsize=1024)
def _meaning(text: str) -> tuple[object, ...] | None:
    """What two spellings of one unit share, with its factor and offset cut to 12 digits to hide rounding."""
    from mcuq.units.unit import parse_unit

    try:
        unit = parse_unit(text)
    except StudyError:
        return None
    return f"{unit.factor:.12g}", f"{unit.offset:.12g}", unit.dimension


def unit_problem(text: str) -> StudyError | None:
    """Why text cannot be read as one unit."""
    if text in _COMMON or text in _NO_UNIT:
        return None
    from mcuq.units.unit import parse_unit

    try:
        parse_unit(text)
    except StudyError as error:
        return error
    return None


def is_unclear(text: str) -> bool:
    """Whether text is a unit with several meanings, such as C or mil."""
    return isinstance(unit_problem(text), UnclearUnitError)


def is_unit(text: str) -> bool:
    """Whether text is meant as a unit."""
    if text in _COMMON or text in _DASHES:
        return True
    if len(text) > _LONGEST_UNIT or not re.search(r"[^\W\d]|[°%‰℃℉]", text):
        return False
    return _meaning(text) is not None or is_unclear(text)


def same_unit(one: str, other: str) -> bool:
    """Whether two texts spell one unit."""
    return one == other or (_meaning(one) is not None and _meaning(one) == _meaning(other))


def unit_text(text: str) -> str | None:
    """A unit as written in a header or a row of units, without its brackets."""
    text = text.translate(BRACKETS)
    if text[:1] + text[-1:] == "[]" or (text[:1] + text[-1:] == "()" and _opening(text) == 0):
        text = text[1:-1].strip()
    return DIMENSIONLESS if text in _NO_UNIT else text or None


def _opening(text: str) -> int:
    """Where the bracket that ends the text opens, or -1."""
    if text.endswith("]"):
        return text.rfind("[")
    if not text.endswith(")"):
        return -1
    depth = 0
    for index in reversed(range(len(text))):
        if text[index] == ")":
            depth += 1
        elif text[index] == "(":
            depth -= 1
        if depth == 0:
            return index
    return -1


class _Title(NamedTuple):
    """A header's text, split at its closing brackets. Without any, `name` is all of it."""

    written: str
    name: str
    bracketed: str


def _split(written: str) -> _Title:
    opening = _opening(written.translate(BRACKETS))
    if opening <= 0:
        return _Title(written, written, "")
    return _Title(written, written[:opening].rstrip(" _"), written[opening + 1 : -1].strip())


def _may_end_in_unit(title: _Title, names: set[str]) -> bool:
    """Whether the brackets of a title could hold a unit. `names` are those of all the columns."""
    if not title.name or title.name == title.written:
        return False
    text = title.written.translate(BRACKETS)
    after_name = text[len(title.name)]
    inner = title.bracketed
    if inner.isdigit() and (inner != DIMENSIONLESS or after_name != " "):
        return False  # an index, as in x[2]
    if text.endswith("]"):
        return True
    if after_name == "(" and inner.isalnum() and (title.name in _FUNCTIONS or inner in names):
        return False  # an argument, as in u(V)
    # A badly written unit, such as W/m2K, is still one: it is refused later, not taken for a pure number.
    has_sign_of_unit = after_name == " " and bool(re.search("[/°^²³]", inner))
    return has_sign_of_unit or (is_unit(inner) and not _KEPT_IN_NAME.fullmatch(inner))


def _qualified_names(titles: Sequence[_Title], may_end_in_unit: Sequence[bool]) -> set[str]:
    """The names whose brackets tell columns apart.

    Beside "T (out)", the end of "T (in)" is no inch; beside "T (B)", that of "T (A)" is no ampere. K, C and F are
    taken as scales of temperature.
    """
    names = {title.name for title, may in zip(titles, may_end_in_unit, strict=True) if title.bracketed and not may}
    lettered = Counter(
        title.name
        for title in titles
        if len(title.bracketed) == 1 and title.bracketed.isalpha() and title.bracketed not in "KCF"
    )
    return names | {name for name, count in lettered.items() if count > 1}


def read_headers(texts: Sequence[str]) -> list[Header]:
    """Split `T [degC]` and `T (°C)` into a name and a unit, but leave `T (inlet)`, `u(V)` and `x[2]` whole."""
    titles = [_split(text) for text in texts]
    names = {title.name for title in titles}
    may_end_in_unit = [_may_end_in_unit(title, names) for title in titles]
    qualified = _qualified_names(titles, may_end_in_unit)
    headers = []
    for title, may in zip(titles, may_end_in_unit, strict=True):
        is_qualifier = title.name in qualified and title.written.endswith((")", "）")) and title.bracketed.isalpha()
        if may and not is_qualifier:
            headers.append(Header(title.name, unit_text(title.bracketed), title.written))
        else:
            headers.append(Header(title.written, None, title.written))
    # "T [K]" and "T [degC]" can be told apart only by their whole headers.
    counts = Counter(header.name for header in headers)
    return [header._replace(name=header.written) if counts[header.name] > 1 else header for header in headers]


def matching(name: str, headers: Sequence[Header]) -> list[int]:
    """The columns that a name may mean: exact matches, or else those that differ in letter case and spacing."""
    numbered = list(enumerate(headers))
    if exact := [index for index, header in numbered if name in (header.name, header.written)]:
        return exact
    if bare := [index for index, header in numbered if header.unit is not None and name == _split(header.written).name]:
        return bare
    folded = fold(name)
    return [index for index, header in numbered if folded in (fold(header.name), fold(header.written))]


def bare_name(text: str) -> str:
    """A header without its closing brackets, folded, as it is compared when looking for the header row."""
    return fold(_split(text).name)
