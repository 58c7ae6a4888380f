"""Traces of a unit in a header that has none of the forms that are read: `U_mV_avg`, `U (mVpp)`, `U, мВ`, `p (mb)`.

They are too weak to convert by, so they only draw a warning. The search is for one kind of unit, the input's, which
keeps most names and subscripts from passing for one.
"""

import math
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from mcuq.tables.headers import BRACKETS, unit_problem
from mcuq.tables.loose_units import holds_no_unit, is_symbol, respelled
from mcuq.units.unit import Unit, parse_unit


class _Word(NamedTuple):
    text: str
    is_bracketed: bool  # it is all that a pair of brackets holds
    follows_a_number: bool  # as in "U at 50 mV", where the unit is that of a setting


_WORD = re.compile(r"(?:[^\W\d_]|[°%])+[1-4]?(?!\d)|(?:[^\W\d_]|[°%])+")
_MOST_WORDS = 3  # in one unit, as in kg_m2_s
# What was taken of a signal. It may follow the unit, with or without a break.
_QUALIFIER = r"(?i:pp|pk|peak|rms|eff|ss|ac|dc|abs|avg|ave|mean|max|std|sd|raw)"
_SUBSCRIPTS = frozenset(["in", "min", "atm", "cal"])  # inlet, minimum, atmospheric and calibrated, unless in brackets

_LATEX = (
    (r"\\(?:si|unit|mathrm|text|textrm|rm)\b|[${}]|\\[,;! ]", " "),
    (r"\\per(?=\\)", "/"),
    (r"\\mu(?![a-z]) *", "µ"),
    (r"\\Omega", "Ω"),
    (r"\\", ""),  # siunitx's \milli\volt is then a unit's full name
)
# Where names run on with no break, as in voltageMv and UmV.
_CAMEL_CASE = re.compile(r"(?<=[a-z]{3})(?=[A-Z])|(?<=^[A-Z])(?=[mkuµ][A-Z])")

_CYRILLIC_PREFIXES = {"": "", "н": "n", "мк": "µ", "м": "m", "с": "c", "г": "h", "к": "k", "М": "M", "Г": "G"}
_CYRILLIC_SYMBOLS = {
    "м": "m", "г": "g", "с": "s", "А": "A", "К": "K", "В": "V", "Вт": "W", "Ом": "ohm", "Гц": "Hz", "Па": "Pa",
    "Н": "N", "Дж": "J", "Тл": "T", "Гн": "H", "л": "L", "бар": "bar", "кал": "cal", "моль": "mol", "ч": "h",
    "мин": "minute", "°С": "°C",
}  # fmt: skip
_CYRILLIC = {
    prefix + symbol: latin_prefix + latin
    for prefix, latin_prefix in _CYRILLIC_PREFIXES.items()
    for symbol, latin in _CYRILLIC_SYMBOLS.items()
}

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}
# Names that people shorten in ways of their own, each with its unit.
_NAMES = {
    "gram": "g", "metre": "m", "litre": "L", "second": "s", "hour": "h", "volt": "V", "ampere": "A", "ohm": "ohm",
    "watt": "W", "joule": "J", "calorie": "cal", "newton": "N", "pascal": "Pa", "bar": "bar", "torr": "torr",
    "tesla": "T", "gauss": "dg/(A*s^2)",  # which is 1e-4 T
}  # fmt: skip

_POWER_OF_TEN = r"10(?:\^|\*\*)[({]?[-−+]?\d+[)}]?|10⁻?[⁰¹²³⁴-⁹]+|1[eE][-+]?\d+"
# A factor on the quantity. One that follows a digit, as in "Re = 2 x 10^5", is part of a number.
_SCALE = re.compile(
    rf"(?<![\d ]) ?(?:[ _(]x|[×*·]) ?(?:{_POWER_OF_TEN}|100+\b)"  # d x 10^-3
    r"|(?<=[)\]]) ?[x×*] ?10\b"  # d (mm) x10, whereas x10 alone is a name
    rf"|^(?:{_POWER_OF_TEN})(?= ?[^\d/])"  # 10³ d
)


def scale_in(name: str) -> str:
    """The power of ten in a name such as `d x 10^-3`, or "". It may have been applied, or be still to apply."""
    match = _SCALE.search(name)
    return match[0].strip(" _(") if match else ""


def hinted_unit(header: str, beside: Collection[str], stated: Unit) -> str:
    """The part of a header that may be a unit of the stated one's kind but of another size, or ""."""
    if holds_no_unit(header):
        return ""
    words = _words(header)
    others = []
    for text, agrees in (*_spelled_units(words, header, beside, stated), *_shortened_units(words, beside, stated)):
        if agrees:  # the header bears the input out, so anything else in it is a name
            return scale_in(header)
        others.append(text)
    return others[0] if others else scale_in(header)


def _words(header: str) -> list[_Word]:
    """A header's words, without the qualifiers that end it."""
    text = header.translate(BRACKETS)
    if "\\" in text or "$" in text:
        for pattern, plain in _LATEX:
            text = re.sub(pattern, plain, text)
    text = re.sub(r"\.\.([^.]+)\.$", r" (\1)", text)  # R writes "U (mV)" as U..mV.
    text = _CAMEL_CASE.sub("_", text)
    words = []
    for match in _WORD.finditer(text):
        before = text[: match.start()].rstrip()
        after = text[match.end() :].lstrip()
        words.append(_Word(match[0], before[-1:] + after[:1] in ("()", "[]"), bool(re.search(r"\b\d+$|_\d+$", before))))
    while words and re.fullmatch(_QUALIFIER, words[-1].text):
        words.pop()
    return words


def _symbol(word: str) -> str:
    """A word as the unit that it may stand for."""
    return respelled(_CYRILLIC.get(word) or re.sub(rf"(?<=[A-Z]){_QUALIFIER}$", "", word))


def _spelled_units(
    words: list[_Word], header: str, beside: Collection[str], stated: Unit
) -> Iterator[tuple[str, bool]]:
    """Each run of words that spells a unit of the stated kind, and whether it is the stated unit.

    A run of several words is a quotient, as in `v_mm_s_avg`.
    """
    for start, first in enumerate(words):
        is_name = start == 0 or first.text in _SUBSCRIPTS
        if (is_name and not first.is_bracketed) or first.follows_a_number or first.text in beside:
            continue
        for end in range(start + 1, min(start + _MOST_WORDS, len(words)) + 1):
            run = [word.text for word in words[start:end]]
            text = "/".join(map(_symbol, run))
            if unit_problem(text) or not (unit := parse_unit(text)).has_dimension_of(stated):
                continue
            agrees = unit.has_size_of(stated) and not unit.zero_above(stated)
            # A letter or a plain word amid the name is a subscript, as in T_C_in.
            stands_out = end == len(words) or first.is_bracketed or is_symbol(first.text)
            if agrees or (stands_out and not _is_one_of_a_series(first.text, header, beside)):
                yield "/".join(run), agrees


def _is_one_of_a_series(word: str, header: str, beside: Collection[str]) -> bool:
    """Whether a letter tells columns apart, as that of `I-A` does beside `I-B`."""
    if len(word) > 1:
        return False
    before, _, after = header.rpartition(word)
    return any(before + chr(ord(word) + step) + after in beside for step in (-1, 1))


def _shortened_units(words: list[_Word], beside: Collection[str], stated: Unit) -> Iterator[tuple[str, bool]]:
    """The same for closing brackets that hold a prefix alone, as `R (k)`, or a shortened name, as `p (mb)`."""
    if len(words) < 2 or not words[-1].is_bracketed or words[-1].text in beside:
        return
    text = words[-1].text
    if not unit_problem(text) and parse_unit(text).has_dimension_of(stated):
        return
    if text in _PREFIXES and not stated.is_pure and not stated.is_temperature:
        yield text, stated.text.startswith(text) and len(stated.text) > 1
        return
    readings = [(1.0, text)]
    if text[0] in _PREFIXES:
        readings.append((_PREFIXES[text[0]], text[1:]))
    for factor, letters in readings:
        for name, symbol in _NAMES.items():
            if len(text) > 1 and _shortens(letters.lower(), name) and parse_unit(symbol).has_dimension_of(stated):
                yield text, math.isclose(factor * parse_unit(symbol).factor, stated.factor)


def _shortens(letters: str, name: str) -> bool:
    """Whether these are the first letter of a name and some of its others in order, as "gm" is of "gram"."""
    return re.match(".*".join(map(re.escape, letters)), name) is not None
