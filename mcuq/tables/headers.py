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
_BRACKETS = str.maketrans("（）［］【】", "()[][]")  # as Chinese and Japanese keyboards type them
_NO_UNIT = ("-", "–", "—", "1")
_COMMON = frozenset(["%", "°C", "degC", "K", "s", "m", "mm", "kg", "g", "V", "A", "W", "Pa", "Hz", "m/s"])
_FUNCTIONS = frozenset(["u", "U", "s", "f", "ln", "log", "log10", "exp", "sqrt", "sin", "cos", "std", "sd", "mean"])


class Header(NamedTuple):
    """A column's name, its unit if it gives one, and the two as they were written."""

    name: str
    unit: str | None
    written: str


@lru_cache(maxsize=1024)
def _parsed(text: str) -> tuple[object, ...] | None:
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
    """Whether text is a unit with several meanings, such as C or rpm."""
    return isinstance(unit_problem(text), UnclearUnitError)


def is_unit(text: str) -> bool:
    """Whether text is meant as a unit."""
    if text in _COMMON or text in _NO_UNIT[:3]:
        return True
    if len(text) > 40 or not re.search(r"[^\W\d]|[°%‰℃℉]", text):
        return False
    return _parsed(text) is not None or is_unclear(text)


def same_unit(one: str, other: str) -> bool:
    """Whether two texts spell one unit."""
    return one == other or (_parsed(one) is not None and _parsed(one) == _parsed(other))


def unit_text(text: str) -> str | None:
    """A unit as written in a header or a row of units, without its brackets."""
    text = text.translate(_BRACKETS)
    if text[:1] + text[-1:] == "[]" or (text[:1] + text[-1:] == "()" and _opening(text) == 0):
        text = text[1:-1].strip()
    return DIMENSIONLESS if text in _NO_UNIT else text or None


def _opening(text: str) -> int:
    """Where the bracket that ends the text opens, or -1."""
    if text.endswith("]"):
        return text.rfind("[")
    depth = 0
    for at in reversed(range(len(text) if text.endswith(")") else 0)):
        depth += (text[at] == ")") - (text[at] == "(")
        if depth == 0:
            return at
    return -1


def _split(written: str) -> tuple[str, str]:
    at = _opening(written.translate(_BRACKETS))
    return (written[:at].rstrip(" _"), written[at + 1 : -1].strip()) if at > 0 else (written, "")


def read_headers(texts: Sequence[str]) -> list[Header]:
    """Split `T [degC]` and `T (°C)` into a name and a unit, but leave `T (inlet)`, `u(V)` and `x[2]` whole."""
    parts = [_split(text) for text in texts]
    names = {name for name, _ in parts}
    is_split = []
    for written, (name, inner) in zip(texts, parts, strict=True):
        text = written.translate(_BRACKETS)
        if not name or name == written or (inner.isdigit() and (inner != "1" or text[len(name)] != " ")):
            is_split.append(False)
        elif text.endswith("]"):
            is_split.append(True)
        else:
            argument = text[len(name)] == "(" and inner.isalnum() and (name in _FUNCTIONS or inner in names)
            # A badly written unit, such as W/m2K, is still one: it is refused later, not taken for a pure number.
            meant = text[len(name)] == " " and bool(re.search("[/°^²³]", inner))
            is_split.append(not argument and (meant or is_unit(inner)))
    # Beside "T (out)", the end of "T (in)" is no inch; beside "T (B)", that of "T (A)" is no ampere.
    qualified = {name for (name, inner), split in zip(parts, is_split, strict=True) if inner and not split}
    letters = Counter(name for name, inner in parts if len(inner) == 1 and inner.isalpha() and inner not in "KCF")
    qualified |= {name for name, count in letters.items() if count > 1}
    headers = [
        Header(name, unit_text(inner), text)
        if split and not (name in qualified and text.endswith((")", "）")) and inner.isalpha())
        else Header(text, None, text)
        for text, (name, inner), split in zip(texts, parts, is_split, strict=True)
    ]
    # "T [K]" and "T [degC]" can be told apart only by their whole headers.
    counts = Counter(header.name for header in headers)
    return [header._replace(name=header.written) if counts[header.name] > 1 else header for header in headers]


def matching(name: str, headers: Sequence[Header]) -> list[int]:
    """The columns that a name may mean: exact matches, or else those that differ in letter case and spacing."""
    folded = fold(name)
    for test in (
        lambda header: name in (header.name, header.written),
        lambda header: header.unit is not None and name == _split(header.written)[0],
        lambda header: folded in (fold(header.name), fold(header.written)),
    ):
        if found := [at for at, header in enumerate(headers) if test(header)]:
            return found
    return []


def bare_name(text: str) -> str:
    """A header without its closing brackets, folded, as it is compared when looking for the header row."""
    return fold(_split(text)[0])
