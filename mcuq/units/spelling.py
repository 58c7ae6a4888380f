"""How people spell units, rewritten in pint's names.

Left alone, pint finds some unit in most short words: `amps` are attometres per second, `cfm` is a centifermi and `pa` a
picoyear. So a short symbol or a prefix counts only where it is listed here.
"""

import re
from collections.abc import Callable

from mcuq.base.messages import StudyError


class UnclearUnitError(StudyError):
    """Text that is surely meant as a unit, but has several meanings."""


_SYMBOLS = re.compile(
    "m|g|s|A|K|mol|cd|rad|sr|Hz|N|Pa|J|W|V|ohm|Ω|S|Wb|T|H|lm|lx|lux|Bq|Gy|Sv|kat|L|l|t|bar|eV|Da|min|h|hr|d|day|yr|sec|"
    "deg|gon|ppm|ppb|in|ft|yd|mi|nmi|mph|kph|fps|mps|ha|cc|gal|lb|lbf|kgf|gf|oz|ozf|kip|dyn|erg|psi|ksi|atm|cal|Btu|BTU|"
    "hp|Wh|Ah|VA|P|St|M|Ci|rem|Å|amu|µε|bit"
)
_METRIC = "m|g|s|A|K|mol|cd|rad|Hz|N|Pa|J|W|V|ohm|Ω|S|Wb|T|H|C|F|lm|lx|Bq|Gy|Sv|L|l|bar|eV|Da|cal|Wh|Ah|VA|Ci|sec|torr"
_PREFIXED = re.compile(
    rf"[fpnuµmk](?:{_METRIC})|[pnuµm]M|mdeg|[MGT](?:Hz|N|Pa|J|W|V|ohm|Ω|Bq|eV|Wh|VA)|M[gmALS]|"
    r"[cd][mgLl]|c(?:P|St|N|mol)|h(?:Pa|L|l)|da(?:N|Pa)|dbar|[mc]?m(?:Hg|H2O)|(?:in|ft)(?:Hg|H2O)"
)
_ALIASES = {
    spelling: name
    for name, spellings in {
        "A": "amp amps Amp Amps AMP AMPS",
        "V": "v VDC Vdc VAC Vac Vrms",
        "kg": "Kg KG kgs",
        "kW": "kw KW Kw",
        "kJ": "KJ kj",
        "kN": "KN",
        "kV": "KV kv",
        "km": "Km",
        "Hz": "hz HZ",
        "kHz": "khz KHz Khz",
        "Pa": "pa",
        "kPa": "kpa KPa Kpa KPA",
        "MPa": "Mpa",
        "bar": "Bar BAR bara",
        "mbar": "mBar mbara",
        "psi": "PSI psia psid",
        "mmH2O": "mmWC mmWS mmwc",
        "mtorr": "mTorr",
        "ohm": "Ohm OHM",
        "kohm": "kOhm",
        "Mohm": "MOhm",
        "mohm": "mOhm",
        "deg": "Deg DEG",
        "degC": "centigrade Centigrade",
        "s": "Sec SEC secs",
        "min": "mins",
        "h": "hrs",
        "lb": "lbs lbm",
        "hp": "HP",
        "cP": "cPs",
        "cSt": "cst",
        "µm": "µ",
        "count": "px pixel pixels",
        "millicandela": "mcd",  # to pint, "mc" is micro
        "kilointernational_calorie": "kcal_IT kcal_it",
        # pint's own revolution and cycle are angles, whereas these count as the hertz does.
        "counted_turn": "rev revs revolution revolutions cycle cycles",
        "counted_rpm": "rpm revolutions_per_minute",
        "kilocounted_rpm": "krpm",
        "(counted_turn/s)": "rps revolutions_per_second",
        "(N*m)": "Nm",
        "(kN*m)": "kNm",
        "(mN*m)": "mNm",
        "(N*mm)": "Nmm",
        "(N*cm)": "Ncm",
        "(N*s)": "Ns",
        "(Pa*s)": "Pas",
        "(mPa*s)": "mPas",
        "(km/h)": "kmh kmph",
        "(ft/min)": "fpm FPM",
        "(ft^3/min)": "cfm CFM",
        "(gal/min)": "gpm GPM",
        "(gal/h)": "gph GPH",
        "(L/min)": "lpm LPM Lpm",
        "(L/h)": "lph LPH",
    }.items()
    for spelling in spellings.split()
}
_UNCLEAR = (
    (r"C", 'may be "degC" or "coulomb". Write one of those.'),
    (r"F", 'may be "degF" or "farad". Write one of those.'),
    (r"cps|CPS", 'may be cycles or counts per second, or centipoise. Write "Hz", "1/s" or "cP".'),
    (
        r"(?i:psig|m?barg|[kM]?Pag)",
        "is a gauge pressure. Leave off the g, and add the atmosphere in an equation where the absolute one is needed.",
    ),
    (
        r"(?i:slpm|slm|sccm|scf[mh]|nlpm)",
        'is a flow at standard conditions. Write "L/min" or the like, and use the density at those conditions.',
    ),
    (r"pH", 'is a pure number, unless the picohenry is meant. Write "" or "picohenry".'),
    (r"tons?", 'may be "tonne", "short_ton" or "long_ton". Write one of those.'),
    (r"mils?", 'may be a length or an angle. Write "thou" or "mrad".'),
    (r"[Gg]rad", 'may be "deg" or "gon". Write one of those.'),
    (r"[mk]?G|[Gg]auss|Oe|oersted", 'is a Gaussian unit. Convert it: 1 G is 0.1 "mT", and 1 Oe is 79.577 "A/m".'),
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SIGNS = str.maketrans({"℃": "°C", "℉": "°F", "º": "°", "˚": "°", "−": "-", "⋅": "*", "·": "*", "×": "*", "₂": "2"})
_SIGNS |= str.maketrans({"\u03bc": "µ", "\u2126": "Ω", "\u212a": "K", "\u212b": "Å"})  # signs that look alike
_EXPONENT = re.compile(r"\^(?:-?\d{1,3}(?:\.\d+)?|\(-?\d{1,3}(?:\.\d+|/\d{1,3})?\))(?![\w.^])")
_WORD = re.compile(r"[^\W\d]\w*")
LONGEST_SYMBOL = 3  # letters: a word up to this long counts only where it is listed above


def spell(text: str, is_name: Callable[[str], bool]) -> str:
    """The unit for pint, or "" where it is none. `is_name` tells the full names that pint has."""
    plain = _plain(text)
    bare = _EXPONENT.sub("", plain)
    # pint evaluates arithmetic, so nothing but words, brackets, products, quotients and a lone 1 may reach it.
    if not re.fullmatch(r"[*/()%‰1]*", _WORD.sub("", bare)) or "**" in bare or "//" in bare or "11" in bare:
        return ""
    if re.search(r"\b[NS]m\^3", plain):
        raise UnclearUnitError(f'"{text}" is a volume at standard conditions. Write "m^3", and use the density there.')
    if re.search(r"/\(?mK\b|^ms\^-[12]$", plain) or _has_product_after_slash(bare):
        raise UnclearUnitError(
            f'the unit "{text}" can be read in two ways. Use brackets and stars, as in "W/(m*K)" or "m/s".'
        )
    words = {word: spell_word(word, is_name) for word in _WORD.findall(plain)}
    return _WORD.sub(lambda match: words[match[0]], plain) if all(words.values()) else ""


def _plain(text: str) -> str:
    """With ^ for every power, * for every product, and no blanks."""
    text = " ".join(text.translate(_SIGNS).split()).replace("**", "^")
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda match: "^" + match[0].translate(_RAISED), text)  # m²

    # Temperatures, as in "° C", "degrees Celsius", "oC" and "Δ degC". Any other ° is an angle.
    text = re.sub(r"(?i)(?:° ?|\bdeg(?:rees?)?[ .]*)(celsius|centigrade|fahrenheit|kelvin|[cfkr])\b", _degrees, text)
    text = re.sub(r"\bo([CF])\b", r"deg\1", text).replace("°", " deg ")
    text = re.sub(r"(?:Δ|\bdelta) *deg", "delta_deg", text)

    # Units of several words.
    text = re.sub(r"(?i)% ?r\.?[hf]\b\.?|\b(?:wt|vol|mol)\.? ?%", "%", text)  # %RH, wt%
    text = re.sub(r"\b(mm|cm|m|in|ft) (Hg|H2O)\b", r"\1\2", text)
    text = text.replace(" per ", "/")
    text = re.sub(r"(?i)^(?:r/min|U/min|tr/min|r\.p\.m\.?)$", "rpm", text)  # also as German and French write it
    text = re.sub(r"\b(?:cu|cubic)\.? (\w+)", r"\1^3", text)
    text = re.sub(r"\b(?:sq|square)\.? (\w+)", r"\1^2", text)

    # Products and powers that have no operator.
    text = re.sub(r"(?<=[a-z])\.(?=$|[ /)])", "", text)  # the full stop of "in."
    text = re.sub(r"(?<=[\w)])[.-](?=[^\W\d]|\()", "*", text)  # N.m, N-m
    text = re.sub(r"(?<![\w.])([A-Za-zµ]+)(-?[1-4])(?![\w.])", r"\1^\2", text)  # m2, s-1
    text = re.sub(r" *([*/^]) *|(\() +| +(\))", r"\1\2\3", text.strip())  # blanks beside an operator or a bracket
    return re.sub(r" +", "*", text)


def _degrees(match: re.Match[str]) -> str:
    scale = match[1][0].upper()
    return (" " if match[0][0] == "°" else "") + ("K" if scale == "K" else f"deg{scale}")


def _has_product_after_slash(bare: str) -> bool:
    """As in W/m*K, whose K most writers mean to be below the line."""
    while True:
        inner = re.search(r"\([^()]*\)", bare)
        if re.search(r"/.*\*", inner[0] if inner else bare):
            return True
        if not inner:
            return False
        bare = f"{bare[: inner.start()]}x{bare[inner.end() :]}"


def spell_word(word: str, is_name: Callable[[str], bool]) -> str:
    """One name or symbol for pint, or "" where it is none."""
    if re.fullmatch(r"(?i:k?rpm|rps|revs?|revolutions?(_per_\w+)?|cycles?)", word):
        word = word.lower()
    for pattern, problem in _UNCLEAR:
        if re.fullmatch(pattern, word):
            raise UnclearUnitError(f'the unit "{word}" {problem}')
    if word in _ALIASES or _SYMBOLS.fullmatch(word) or _PREFIXED.fullmatch(word):
        return _ALIASES.get(word, word)
    return next((name for name in (word, word.lower()) if len(name) > LONGEST_SYMBOL and is_name(name)), "")
