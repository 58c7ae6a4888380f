"""Units that a header gives in any way but in closing brackets: `U / mV`, `U(mV)`, `I in mA`, `x (cm) Run 1`, `t_ms`.

Each of these forms may also be a ratio, a function or a subscript. So the header stays the column's name, and the unit
counts only as far as the form and the input's own unit bear it out.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from mcuq.tables.cells import fold
from mcuq.tables.headers import BRACKETS, Header, is_unit, matching, unit_problem


class Certainty(IntEnum):
    """How surely a part of a header is its unit."""

    POSSIBLE = 0  # as in T_in or x/L
    LIKELY = 1  # as in t_ms or U/V
    PLAIN = 2  # as in U / mV


class LooseUnit(NamedTuple):
    """A unit in a header, and the name that stands before it."""

    name: str
    text: str
    certainty: Certainty


_LONGEST_HEADER = 200  # characters; a longer text is a remark, and this bounds the search
_USUAL_LETTERS = frozenset("smgAVWKJNΩ")  # any other single letter is more often a symbol, as in x/L and f(T)
_WORDS = frozenset(
    ["in", "min", "sec", "rad", "bar", "mol", "day", "cal", "amp", "atm", "pa", "ft", "mi", "rem", "rev", "cc"]
)
_OF_A_NUMBER = re.compile(r"(?:ln|log|log10|exp|sqrt|sin|cos|tan)\(")  # the column holds no value in any unit
_STATISTICS = ("u", "std", "sd", "mean")  # of another column, whose unit they share
_SCALES = {"C": "degC", "F": "degF"}
# What a header may mean that is all in capitals or all in small letters.
_IN_ONE_CASE = {unit.lower(): unit for unit in ("mV", "mA", "mm", "cm", "ms", "uV", "uA", "um", "mbar")}
_POWER_OF_TEN = re.compile(r"(?:[x×*] ?)?(?:10(?:\^|\*\*)\(?[-−+]?\d+\)?|10⁻?[⁰¹²³⁴-⁹]+|1[eE][-+]?\d+|1000+)[ *·]*(.*)")
_BRACKETED = re.compile(r"\(((?:[^()]|\([^()]*\))+)\)|\[([^][]+)\]|\{([^{}]+)\}|<([^<>]+)>")
# The word of "in mV", but not the inch of "in lbf" or "in s-1".
_IN = re.compile(r"^in (?!lb|oz|kip|Hg|H2O|H₂O|[a-z]+(?:-|\^-|⁻))(?=[^\W\d]|[°%])")
_SEPARATOR = re.compile(r" / ?|/ | in |[,;:] ?")
_DIFFERENCE = re.compile(r"Δ|(?i:delta|d_?t(?![a-z]))")


def names_a_difference(name: str) -> bool:
    """Whether a temperature's name is such as ΔT or dT."""
    return bool(_DIFFERENCE.match(name))


def holds_no_unit(header: str) -> bool:
    """Whether a header is a remark, or a function of a number such as ln(p / kPa)."""
    return len(header) > _LONGEST_HEADER or bool(_OF_A_NUMBER.match(header.translate(BRACKETS)))


def is_symbol(word: str) -> bool:
    """Whether a word is such as mV. A single letter or a plain word is more often a subscript than a unit."""
    return not (word.isascii() and word.isalpha() and (len(word) == 1 or word in _WORDS or len(word) > len("mbar")))


def respelled(word: str) -> str:
    """The unit that a word may mean which has lost its degree sign or its case, as C and MV; or else the word."""
    return _SCALES.get(word) or _IN_ONE_CASE.get(word.lower(), word)


def loose_units(header: str, beside: Collection[str]) -> list[LooseUnit]:
    """The units that a header may give, the surest first. `beside` are the names of the table's columns."""
    found = []
    for unit in _candidates(header):
        if unit.text in beside and unit.text != header:  # as in m(t) or F/A, beside a column t or A
            if unit.name in _STATISTICS:
                continue
            unit = unit._replace(certainty=Certainty.POSSIBLE)
        # T_in beside T_out is no inch.
        is_subscript = unit.text == "in" and any(fold(name) == fold(header).replace("in", "out") for name in beside)
        if not is_subscript:
            found.append(unit)
    return found


def surest(units: Sequence[LooseUnit]) -> LooseUnit | None:
    """The one unit that is likely or plain, and surer than any other."""
    if not units or units[0].certainty < Certainty.LIKELY:
        return None
    rivals = [unit for unit in units if unit.certainty == units[0].certainty and unit.text != units[0].text]
    return None if rivals else units[0]


def named_columns(name: str, headers: Sequence[Header]) -> list[int]:
    """The columns that a name may mean: by their headers, or else by what stands before a unit, as U in `U / mV`."""
    if indices := matching(name, headers):
        return indices
    beside = {header.name for header in headers}
    units = {at: surest(loose_units(header.name, beside)) for at, header in enumerate(headers) if name in header.name}
    # A subscript belongs to the name, so t does not mean t_ms.
    return [at for at, unit in units.items() if unit and unit.name == name and f"{name}_" not in headers[at].name]


def header_unit(header: Header, asked_as: str, beside: Collection[str]) -> str | None:
    """A column's unit. A loose one counts where the study leaves it off the name, or the brackets hold no unit."""
    if header.unit is not None and not unit_problem(header.unit):
        return _IN.sub("", header.unit)
    if header.unit is None and matching(asked_as, [header]):
        return None
    unit = surest(loose_units(header.name, beside))
    if header.unit is None:
        return unit.text if unit else None
    # As in "Temp, °F (S/N: 1)". Other brackets, such as (W/mK), hold the unit, though it cannot be read.
    is_remark = ":" in header.unit
    return unit.text if unit and is_remark and unit.certainty is Certainty.PLAIN else header.unit


@lru_cache(maxsize=1024)
def _candidates(header: str) -> tuple[LooseUnit, ...]:
    text = header.translate(BRACKETS)
    if holds_no_unit(text):
        return ()
    units = [*_in_brackets(text), *_after_separator(text), *_at_the_end(text)]
    return tuple(sorted(units, key=lambda unit: -unit.certainty))


def _graded(name: str, text: str, certainty: Certainty) -> Iterator[LooseUnit]:
    """The text as a unit, if it is one."""
    name = name.strip(" _")
    text = text.strip()
    if scaled := _POWER_OF_TEN.fullmatch(text):
        if not scaled[1] or is_unit(scaled[1]):  # it cannot be read, but must not pass unremarked
            yield LooseUnit(name, text, certainty if scaled[1] else Certainty.POSSIBLE)
    elif text in _SCALES:
        yield LooseUnit(name, _SCALES[text], Certainty.POSSIBLE)
    elif (text.isupper() or text.islower()) and (meant := _IN_ONE_CASE.get(text.lower(), text)) != text:
        yield LooseUnit(name, meant, Certainty.POSSIBLE)
    elif is_unit(text) and (not unit_problem(text) or is_unit(re.split(r"[/ ]", text)[0])):  # "on/off flag" is none
        yield LooseUnit(name, text, certainty)


def _is_rare_letter(text: str) -> bool:
    return len(text) == 1 and text.isalpha() and text not in _USUAL_LETTERS


def _in_brackets(header: str) -> Iterator[LooseUnit]:
    """As in `U(mV)`, `x (cm) Run 1`, `U (in mV)` and `p (kPa, abs)`."""
    for match in _BRACKETED.finditer(header):
        name = header[: match.start()]
        inner = next(filter(None, match.groups())).strip()
        if not name:
            continue
        is_doubtful = _is_rare_letter(inner) or inner in ("in", "min")
        whole = list(_graded(name, _IN.sub("", inner), Certainty.POSSIBLE if is_doubtful else Certainty.PLAIN))
        yield from whole
        for word in [] if whole else re.split(r"[,; ]+", inner):
            yield from _graded(name, word, _certainty_of_word(word))


def _after_separator(header: str) -> Iterator[LooseUnit]:
    """As in `U / mV`, `I in mA` and `Temp, °F`."""
    for match in _SEPARATOR.finditer(header):
        rest = header[match.end() :].strip()
        if rest.startswith("(") and rest.endswith(")"):
            rest = rest[1:-1]
        is_doubtful = rest in ("in", "min") and "," in match[0]  # as in "T, in"
        is_letter = _is_rare_letter(rest) and match[0] != " in "
        units = list(
            _graded(header[: match.start()], rest, Certainty.POSSIBLE if is_doubtful or is_letter else Certainty.PLAIN)
        )
        yield from units
        if units:
            return


def _certainty_of_word(word: str) -> Certainty:
    return Certainty.LIKELY if is_symbol(word) else Certainty.POSSIBLE


def _at_the_end(header: str) -> Iterator[LooseUnit]:
    """As in `l/cm`, `t_ms`, `Speed km/h` and `flow_L_min`, or a header that is nothing but a unit."""
    words: list[LooseUnit] = []
    for match in re.finditer(r"[ _]|(?<=\w)(?=[°℃℉%])", header):
        rest = header[match.end() :]
        if "_" in rest:
            quotient = rest.replace("_per_", "/").replace("_", "/")
            words += _graded(header[: match.start()], quotient, Certainty.POSSIBLE)
        elif not rest.startswith(("/", "in ", "(")) and not header[: match.start()].endswith("/"):
            words += _graded(header[: match.start()], rest, _certainty_of_word(rest))
        if words:
            break
    yield from words
    if "_" in header and words and "_" in header[len(words[0].name) + 1 :]:  # T_s_K may be K alone
        name, _, last = header.rpartition("_")
        yield from _graded(name, last, Certainty.POSSIBLE)

    for match in re.finditer(r"(?<=\S)/(?=\S)", header):
        name = header[: match.start()]
        rest = header[match.end() :]
        is_derivative = name.startswith("d") and rest.startswith("d") and not rest.startswith("deg")
        certainty = Certainty.PLAIN
        if is_derivative or _is_rare_letter(rest):
            certainty = Certainty.POSSIBLE
        elif words or rest in _USUAL_LETTERS:  # "Speed m/s" and "Mass m/g" have one form
            certainty = Certainty.LIKELY
        units = list(_graded(name, rest, certainty))
        yield from units
        if units:
            break
    # Pint knows "alpha" as the fine-structure constant, but a column of that name is an angle or a coefficient.
    if len(header) > 1 and header not in _WORDS and header != "alpha":
        yield from _graded("", header, Certainty.POSSIBLE)
